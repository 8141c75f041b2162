//! `failed-calls/N`: the folders in which a program failed, each with a script that repeats the call.

use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::Store;
use super::checkpoint::NEWEST;
use crate::error::{OnFile, Result};
use crate::model::{CallFolder, FileContent};

pub const FAILED_CALLS: &str = "failed-calls";
/// It is written last, so a file that is newer shows that the user has worked in the folder.
const SCRIPT: &str = "repeat.sh";

fn write_file(path: &Path, bytes: &[u8], is_executable: bool) -> std::io::Result<()> {
    let mode = if is_executable { 0o777 } else { 0o666 };
    let mut file = std::fs::File::options().write(true).create_new(true).mode(mode).open(path)?;
    std::io::Write::write_all(&mut file, bytes)
}

fn last_change(path: &Path) -> std::io::Result<SystemTime> {
    let details = path.symlink_metadata()?;
    let mut inside = details.is_dir().then(|| path.read_dir()).transpose()?.into_iter().flatten();
    inside.try_fold(details.modified()?, |latest, file| Ok(latest.max(last_change(&file?.path())?)))
}

/// The kept folders that are still as we wrote them, by their paths within the store.
pub(super) fn untouched(store: &Path) -> Vec<PathBuf> {
    let is_untouched = |folder: &Path| {
        let script = folder.join(SCRIPT).metadata().ok()?;
        // Where the file system records births, an edit of the script itself shows too.
        let written = script.created().or(script.modified()).ok()? + std::time::Duration::from_millis(200);
        Some(last_change(folder).ok()? <= written)
    };
    let all = store.join(FAILED_CALLS).read_dir().into_iter().flatten().flatten();
    let ours = all
        .filter(|folder| folder.file_name().to_string_lossy().parse::<u32>().is_ok())
        .filter(|folder| is_untouched(&folder.path()) == Some(true));
    ours.map(|folder| Path::new(FAILED_CALLS).join(folder.file_name())).collect()
}

impl Store {
    /// Gives the path at which the folder is kept.
    pub fn keep_failed_call(&mut self, CallFolder { files, script }: &CallFolder) -> Result<PathBuf> {
        self.create()?;
        let all = self.path().join(FAILED_CALLS);
        let free = (1..).map(|number: u32| all.join(number.to_string())).find(|path| !path.exists());
        let home = free.unwrap_or_default();
        let write = || {
            std::fs::create_dir_all(&home)?;
            for (name, content) in files.iter().filter(|(name, _)| name != Path::new(SCRIPT)) {
                match content {
                    FileContent::Bytes { bytes, is_executable } => {
                        write_file(&home.join(name), bytes, *is_executable)?
                    }
                    FileContent::Link(target) => symlink(target, home.join(name))?,
                    FileContent::Folder => std::fs::create_dir(home.join(name))?,
                }
            }
            write_file(&home.join(SCRIPT), script.as_bytes(), true)
        };
        write().on_file("write", &home).map(|()| home)
    }

    /// Removes the folders that an earlier attempt to start has left, so that they do not pile up. Those of a run stay.
    pub fn forget_failed_starts(&self) {
        if self.path().join(NEWEST).exists() {
            return;
        }
        for folder in untouched(self.path()) {
            std::fs::remove_dir_all(self.path().join(folder)).ok();
        }
        std::fs::remove_dir(self.path().join(FAILED_CALLS)).ok();
    }
}
