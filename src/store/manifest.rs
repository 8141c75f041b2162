//! The record by which fitmpi can show that it wrote a file, and that nobody has changed it since.
//!
//! `.checksums` has a line `SIZE/CRC32/NAME` for each result that is written. `.files` lists a run's
//! files by name, which is all that there is for a log, or for a store of the first release. Lines
//! are only added, so that `fitmpi report` can write beside a live run.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::atomic;
use crate::error::{OnFile, Result};

const NAMES: &str = ".files";
const CHECKSUMS: &str = ".checksums";
pub const FILES: [&str; 2] = [CHECKSUMS, NAMES];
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

/// The first release listed its plots and exports before it wrote them, so a name alone proves little.
fn looks_like_ours(path: &Path, name: &str) -> bool {
    const MARKS: [(&str, &[u8]); 11] = [
        ("summary.json", b"\"evaluations\""),
        ("-err.json", b"\"best\""),
        (".err", b"Parameter"),
        (".html", b"fitmpi"),
        (".svg", b"<svg"),
        (".png", b"\x89PNG"),
        (".gz", b"\x1f\x8b"),
        (".nc", b"\x89HDF"),
        (".h5", b"\x89HDF"),
        ("-draws.csv", b"chain,draw,logp"),
        ("-points.csv", b"chain,draw,payoff"),
    ];
    let mut start = Vec::new();
    let is_read = path.is_file()
        && File::open(path).and_then(|file| file.take(BYTES_AT_EACH_END).read_to_end(&mut start)).is_ok();
    let mark = MARKS.iter().find(|(ending, _)| name.ends_with(ending));
    is_read && mark.is_none_or(|(_, mark)| start.windows(mark.len()).any(|bytes| bytes == *mark))
}

fn read_lines(store: &Path, file: &str) -> String {
    String::from_utf8_lossy(&std::fs::read(store.join(file)).unwrap_or_default()).into()
}

/// It does not wait for the disk: a file whose line is lost is merely kept as the user's.
fn append(path: &Path, line: &str) -> Result<()> {
    let mut file = File::options().create(true).append(true).open(path).on_file("write", path)?;
    let length = file.metadata().on_file("write", path)?.len();
    // Half a line, on a full disk, would spoil the next.
    let written = file.write_all(format!("{line}\n").as_bytes());
    written.inspect_err(|_| drop(file.set_len(length))).on_file("write", path)
}

impl Manifest {
    pub fn read(store: &Path) -> Manifest {
        let texts = FILES.map(|file| read_lines(store, file));
        let entry = |line: &str| {
            let line = line.strip_suffix('\n')?;
            let (signature, name) =
                line.rsplit_once('/').map_or((None, line), |(signature, name)| (Some(signature), name));
            let is_sound = signature.is_none_or(|signature| signature.matches('/').count() == 1);
            (is_sound && Path::new(name).file_name()? == name)
                .then(|| (name.into(), signature.map(String::from)))
        };
        Manifest {
            entries: texts.iter().flat_map(|text| text.split_inclusive('\n')).filter_map(entry).collect(),
        }
    }

    pub fn add_name(store: &Path, name: &str) -> Result<()> {
        let is_listed = read_lines(store, NAMES).lines().any(|line| line == name);
        if is_listed { Ok(()) } else { append(&store.join(NAMES), name) }
    }

    pub fn add_signature(store: &Path, name: &str, signature: &str) -> Result<()> {
        append(&store.join(CHECKSUMS), &format!("{signature}/{name}"))
    }

    pub fn remove(store: &Path, name: &str) -> Result<()> {
        FILES.into_iter().rev().try_for_each(|file| {
            let text = read_lines(store, file);
            let others = text.lines().filter(|line| line.rsplit('/').next() != Some(name));
            atomic::write(
                &store.join(file),
                others.flat_map(|line| [line, "\n"]).collect::<String>().as_bytes(),
            )
        })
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
            true => self.lists(name) && looks_like_ours(&store.join(name), name),
            false => signature(&store.join(name)).is_ok_and(|found| signatures.contains(&&found)),
        }
    }
}
