//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::error::{OnFile, Result};

pub const PARTIAL: &str = ".partial";

pub fn partial(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(PARTIAL);
    name.into()
}

/// Removes the partial file for a path when dropped, so that no failure leaves one behind.
pub struct Cleanup(pub PathBuf);

impl Drop for Cleanup {
    fn drop(&mut self) {
        std::fs::remove_file(partial(&self.0)).ok();
    }
}

/// Writes and syncs the partial file for `path`.
pub fn prepare(path: &Path, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<Cleanup> {
    let cleanup = Cleanup(path.into());
    let attempt = || {
        let mut file = BufWriter::new(File::create(partial(path))?);
        write(&mut file)?;
        file.into_inner()?.sync_all()
    };
    attempt().on_file("write", path).map(|()| cleanup)
}

/// Has the disk start on what the partial file holds so far, which shortens the wait for its sync.
pub fn begin_sync(path: &Path) {
    if let Ok(file) = File::open(partial(path)) {
        rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).ok();
    }
}

/// Gives a prepared file its name, for good.
pub fn publish(path: &Path) -> Result<()> {
    std::fs::rename(partial(path), path).on_file("write", path)?;
    let folder = path.parent().unwrap_or(Path::new("."));
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some network file systems cannot sync a folder.
        Err(cause) if !matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {
            Err(cause).on_file("sync", folder)
        }
        _ => Ok(()),
    }
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    prepare(path, |file| file.write_all(bytes)).and_then(|_cleanup| publish(path))
}

/// Replaces a file whose loss would not matter, without waiting for the disk.
pub fn replace_lightly(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let _cleanup = Cleanup(path.into());
    std::fs::write(partial(path), bytes).and_then(|()| std::fs::rename(partial(path), path))
}
