//! `.files`: the record by which fitmpi can show that it wrote a file, and that nobody has changed it.
//!
//! Lines are only ever added, so that `fitmpi report` can write beside a live run. A line is
//! `SIZE/CRC32/NAME`; or just a name, for a log, and for every file of the first release.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::atomic;
use crate::error::{OnFile, Result};

pub const NAME: &str = ".files";
/// The checksum covers so much of each end of a file, which for most files is all of it.
const BYTES_AT_EACH_END: u64 = 1 << 20;

pub struct Manifest {
    /// Each name, with its signature if it has one.
    entries: Vec<(String, Option<String>)>,
}

/// `SIZE/CRC32` of a regular file.
pub fn signature(path: &Path) -> std::io::Result<String> {
    let details = path.symlink_metadata()?;
    if !details.is_file() {
        return Err(std::io::ErrorKind::InvalidInput.into());
    }
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    (&file).take(BYTES_AT_EACH_END).read_to_end(&mut bytes)?;
    file.seek(SeekFrom::Start(details.len().saturating_sub(BYTES_AT_EACH_END).max(BYTES_AT_EACH_END)))?;
    file.take(BYTES_AT_EACH_END).read_to_end(&mut bytes)?;
    Ok(format!("{}/{:08x}", details.len(), crc32fast::hash(&bytes)))
}

fn line((name, signature): (&str, Option<&str>)) -> String {
    signature.map_or(format!("{name}\n"), |signature| format!("{signature}/{name}\n"))
}

impl Manifest {
    pub fn read(store: &Path) -> Manifest {
        let bytes = std::fs::read(store.join(NAME)).unwrap_or_default();
        let entry = |line: &str| {
            let line = line.strip_suffix('\n')?;
            let (signature, name) =
                line.rsplit_once('/').map_or((None, line), |(signature, name)| (Some(signature), name));
            let is_sound = signature.is_none_or(|signature| signature.matches('/').count() == 1);
            (is_sound && Path::new(name).file_name()? == name)
                .then(|| (name.into(), signature.map(String::from)))
        };
        Manifest {
            entries: String::from_utf8_lossy(&bytes).split_inclusive('\n').filter_map(entry).collect(),
        }
    }

    /// It does not wait for the disk: a file whose line is lost is merely kept as the user's.
    pub fn add(store: &Path, name: &str, signature: Option<&str>) -> Result<()> {
        let path = store.join(NAME);
        let mut file = File::options().create(true).append(true).open(&path).on_file("write", &path)?;
        let length = file.metadata().on_file("write", &path)?.len();
        // Half a line, on a full disk, would spoil the next.
        let written = file.write_all(line((name, signature)).as_bytes());
        written.inspect_err(|_| drop(file.set_len(length))).on_file("write", &path)
    }

    pub fn remove(self, store: &Path, name: &str) -> Result<()> {
        let others = self.entries.iter().filter(|(other, _)| other != name);
        let text: String = others.map(|(name, signature)| line((name, signature.as_deref()))).collect();
        atomic::write(&store.join(NAME), text.as_bytes())
    }

    pub fn names(&self) -> std::collections::BTreeSet<&str> {
        self.entries.iter().map(|(name, _)| name.as_str()).collect()
    }

    pub fn lists(&self, name: &str) -> bool {
        self.entries.iter().any(|(listed, _)| listed == name)
    }

    /// Whether a fit was begun here. Its log of progress is listed before its first checkpoint is written.
    pub fn shows_a_run(&self) -> bool {
        self.entries.iter().any(|(name, _)| name.ends_with(".mon"))
    }

    /// Whether the file of this name is as we wrote it.
    pub fn vouches_for(&self, store: &Path, name: &str) -> bool {
        let own = self.entries.iter().filter(|(listed, _)| listed == name);
        let signatures: Vec<&String> = own.filter_map(|(_, signature)| signature.as_ref()).collect();
        match signatures.is_empty() {
            true => self.lists(name) && !store.join(name).is_dir(),
            false => signature(&store.join(name)).is_ok_and(|found| signatures.contains(&&found)),
        }
    }
}
