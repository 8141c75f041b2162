//! The store as a folder: who may write in it, and which of its files are ours.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::atomic::{self, PARTIAL};
use super::checkpoint::{Checkpoint, DAMAGED, JournalEntry, NEWEST, OLDER, Snapshot};
use super::draws::SEGMENTS;
use super::lock::Lock;
use crate::error::{Error, OnFile, Result};

/// Lists the result files that we wrote, so that no other file is ever moved or removed.
const MANIFEST: &str = ".files";
const PROGRESS: &str = "progress.json";

/// What becomes of a run that has to make way.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Kept,
    Discarded,
}

impl Fate {
    /// Files gather here first. If a kill interrupts that, the next launch finishes it.
    fn staging(self) -> &'static str {
        if self == Fate::Kept { ".retiring" } else { ".discarding" }
    }
}

/// `name` with nothing in it that a file system or a shell would trip over.
pub fn safe_file_name(name: &str) -> String {
    name.chars().take(60).map(|c| if c.is_alphanumeric() || "._-+".contains(c) { c } else { '_' }).collect()
}

pub struct Store {
    path: PathBuf,
    lock: Option<Lock>,
    files: BTreeSet<String>,
}

impl Store {
    /// For writing results beside a run that may be live. It takes no lock.
    pub fn visit(path: &Path) -> Store {
        let manifest = std::fs::read_to_string(path.join(MANIFEST)).unwrap_or_default();
        let is_plain = |name: &&str| Path::new(name).file_name().is_some_and(|last| last == *name);
        Store {
            path: path.into(),
            lock: None,
            files: manifest.lines().filter(is_plain).map(String::from).collect(),
        }
    }

    /// Locks the store if it exists. One that does not is made only by `create`.
    pub fn open(path: &Path) -> Result<Store> {
        let mut store = Store::visit(path);
        if path.exists() {
            store.create()?;
        }
        Ok(store)
    }

    pub fn create(&mut self) -> Result<()> {
        if self.lock.is_none() {
            let path = self.path.clone();
            std::fs::create_dir_all(&path).map_err(|cause| {
                Error::Input(format!("cannot make the store {}: {cause}", path.display()))
            })?;
            let lock = Lock::take(&path)?;
            *self = Store { lock: Some(lock), ..Store::visit(&path) };
            for fate in
                [Fate::Kept, Fate::Discarded].into_iter().filter(|fate| path.join(fate.staging()).is_dir())
            {
                self.clear(fate)?;
            }
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn load(&self) -> Result<Option<Checkpoint>> {
        Checkpoint::load(&self.path)
    }

    /// Moves a damaged newest checkpoint aside, so that it does not displace the good one before it.
    pub fn set_damage_aside(&self) {
        std::fs::rename(self.path.join(NEWEST), self.path.join(DAMAGED)).ok();
    }

    pub fn save(&self, snapshot: &Snapshot, journal: &[&JournalEntry]) -> Result<()> {
        self.lock.as_ref().map_or(Ok(()), Lock::check)?;
        let advice = "the last good checkpoint is intact, and the same command carries on from it";
        let has_one = self.path.join(NEWEST).exists();
        snapshot
            .write(&self.path, journal)
            .map_err(|error| if has_one { Error::Run(format!("{error}; {advice}")) } else { error })
    }

    pub fn owns(&self, name: &str) -> bool {
        self.files.contains(name)
    }

    /// Notes that these files are about to be ours.
    pub fn claim<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) -> Result<()> {
        let known = self.files.len();
        self.files.extend(names.into_iter().map(String::from));
        if self.files.len() == known { Ok(()) } else { self.write_manifest() }
    }

    /// Notes that a file has become the user's, as our copy of a model does when they fit it.
    pub fn disown(&mut self, name: &str) -> Result<()> {
        if self.files.remove(name) { self.write_manifest() } else { Ok(()) }
    }

    fn write_manifest(&self) -> Result<()> {
        atomic::write(
            &self.path.join(MANIFEST),
            self.files.iter().flat_map(|name| [name, "\n"]).collect::<String>().as_bytes(),
        )
    }

    pub fn write(&mut self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.write_with(name, |file| file.write_all(bytes.as_ref()))
    }

    pub fn write_with(
        &mut self,
        name: &str,
        write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<()> {
        self.claim([name])?;
        let path = self.path.join(name);
        atomic::prepare(&path, write).and_then(|()| atomic::publish(&path))
    }

    /// Removes a result that no longer describes the run.
    pub fn withdraw(&self, name: &str) {
        if self.owns(name) {
            std::fs::remove_file(self.path.join(name)).ok();
        }
    }

    /// Adds a line to a log. Losing it must not end a run.
    pub fn append(&self, name: &str, line: &str) {
        std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path.join(name))
            .and_then(|mut file| writeln!(file, "{line}"))
            .ok();
    }

    /// Leaves a note for `fitmpi status`, or takes it away.
    pub fn post_progress(&self, note: Option<&[u8]>) {
        let path = self.path.join(PROGRESS);
        note.map_or_else(|| std::fs::remove_file(&path), |note| atomic::replace_lightly(&path, note)).ok();
    }

    pub fn read_progress(&self) -> Option<Vec<u8>> {
        std::fs::read(self.path.join(PROGRESS)).ok()
    }

    /// Takes all our files out of the store, and returns the folder in which they are kept, if so.
    pub fn clear(&mut self, fate: Fate) -> Result<Option<PathBuf>> {
        let staging = self.path.join(fate.staging());
        std::fs::create_dir_all(staging.join(SEGMENTS)).on_file("make", &staging)?;
        let is_segment = |name: &String| {
            name.trim_end_matches(PARTIAL)
                .strip_suffix(".h5")
                .is_some_and(|stem| stem.chars().all(|c| c.is_ascii_digit() || c == '-'))
        };
        let listing = std::fs::read_dir(self.path.join(SEGMENTS)).into_iter().flatten().flatten();
        let segments = listing
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(is_segment)
            .map(|name| format!("{SEGMENTS}/{name}"));
        let fixed =
            [NEWEST, OLDER, DAMAGED, PROGRESS, "summary.json", "posterior.nc", MANIFEST].map(String::from);
        for name in segments.chain(self.files.iter().cloned()).chain(fixed) {
            std::fs::remove_file(atomic::partial(&self.path.join(&name))).ok();
            match std::fs::rename(self.path.join(&name), staging.join(&name)) {
                Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
                    return Err(cause).on_file("move", &self.path.join(name));
                }
                _ => {}
            }
        }
        std::fs::remove_dir(self.path.join(SEGMENTS)).ok();
        self.files.clear();
        if fate == Fate::Discarded {
            return std::fs::remove_dir_all(&staging).on_file("remove", &staging).map(|()| None);
        }
        let shelf = self.path.join("previous");
        std::fs::create_dir_all(&shelf).on_file("make", &shelf)?;
        let numbers = std::fs::read_dir(&shelf)
            .on_file("read", &shelf)?
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok());
        let home = shelf.join((u64::from(numbers.max().unwrap_or(0)) + 1).to_string());
        std::fs::rename(&staging, &home).on_file("make", &home).map(|()| Some(home))
    }
}
