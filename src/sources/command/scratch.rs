//! A worker's scratch folder, which goes however the worker ends.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Child;

use crate::model::Fault;
use crate::sources::child::process::start_shell;

/// Removes the folder when its input closes, and again once the model's processes can no longer write to it.
const CLEANER: &str =
    r#"trap '' HUP INT TERM USR1 USR2; read -r _; rm -rf -- "$1" || { sleep 4; rm -rf -- "$1"; }"#;
/// A worker holds a lock on this file for as long as it lives.
const LOCK: &str = "fitmpi.lock";

pub struct Scratch {
    pub path: PathBuf,
    cleaner: Child,
    _lock: File,
}

/// Removes the folders of workers that were killed together with their cleaners, as SLURM does it.
fn remove_abandoned(parent: &Path, prefix: &str) {
    for folder in parent.read_dir().into_iter().flatten().flatten() {
        let is_abandoned = || {
            let lock = File::options().write(true).open(folder.path().join(LOCK));
            lock.is_ok_and(|lock| lock.try_lock().is_ok())
        };
        let is_ours = folder.file_name().to_string_lossy().starts_with(prefix)
            && folder.file_type().is_ok_and(|kind| kind.is_dir());
        if is_ours && is_abandoned() {
            std::fs::remove_dir_all(folder.path()).ok();
        }
    }
}

impl Scratch {
    pub fn new(parent: &Path) -> Result<Scratch, Fault> {
        // On a shared disk, another host's lock may not be seen from here.
        let prefix = format!("fitmpi-{}+", gethostname::gethostname().to_string_lossy());
        remove_abandoned(parent, &prefix);
        let failed =
            |cause| Fault::Fatal(format!("cannot make a scratch folder in {}: {cause}", parent.display()));
        let folder = tempfile::Builder::new().prefix(&prefix).tempdir_in(parent).map_err(failed)?;
        // It takes its name only once it is locked, lest another worker find it free.
        let lock = tempfile::NamedTempFile::new_in(&folder).map_err(failed)?;
        lock.as_file().try_lock().ok();
        let lock = lock.persist(folder.path().join(LOCK)).map_err(|error| failed(error.error))?;
        let cleaner = start_shell(CLEANER, folder.path().as_os_str())?;
        Ok(Scratch { path: folder.keep(), cleaner, _lock: lock })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if std::fs::remove_dir_all(&self.path).is_ok() {
            self.cleaner.kill().ok();
        }
        self.cleaner.wait().ok();
    }
}
