//! Packs the folder of a failed call, so that the user can look at it and repeat the call.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::model::{CallFolder, FileContent};
use crate::text::shell_word;

/// The smaller files go first, and the rest are only named.
const MOST_BYTES: u64 = 32 << 20;
const MOST_FILES: usize = 2000;

pub struct FailedRun {
    pub folder: PathBuf,
    pub words: Vec<String>,
    pub cause: String,
}

/// The files that stand beside a call's folder, by their extensions.
pub const STREAMS: [&str; 3] = ["stdin", "stdout", "stderr"];

impl FailedRun {
    pub fn pack(&self, model_folder: &Path) -> CallFolder {
        let mut pending: Vec<(PathBuf, PathBuf)> = vec![(self.folder.clone(), PathBuf::new())];
        pending.extend(
            STREAMS.map(|stream| (self.folder.with_extension(stream), format!("call.{stream}").into())),
        );
        let (mut files, mut plain) = (Vec::new(), Vec::new());
        while let Some((path, name)) = pending.pop().filter(|_| files.len() + plain.len() < MOST_FILES) {
            let Ok(details) = path.symlink_metadata() else { continue };
            if let Ok(target) = path.read_link() {
                files.push((name, FileContent::Link(target)));
            } else if details.is_dir() {
                let inside = path.read_dir().into_iter().flatten().flatten();
                pending.extend(inside.map(|file| (file.path(), name.join(file.file_name()))));
                files.extend(name.file_name().is_some().then_some((name, FileContent::Folder)));
            } else if details.is_file() {
                plain.push((details, path, name));
            }
        }
        plain.sort_by_key(|(details, ..)| details.len());
        let (mut total, mut remarks) = (0, format!("This call failed: {}", self.cause));
        for (details, path, name) in plain {
            total += details.len();
            match (total <= MOST_BYTES).then(|| std::fs::read(path).ok()).flatten() {
                Some(bytes) => {
                    let is_executable = details.permissions().mode() & 0o100 != 0;
                    files.push((name, FileContent::Bytes { bytes, is_executable }))
                }
                None => remarks += &format!("\n{} was too large to keep.", name.display()),
            }
        }
        CallFolder { files, script: self.script(&remarks, model_folder) }
    }

    fn script(&self, remarks: &str, model_folder: &Path) -> String {
        let comments: String = remarks.split(char::is_control).map(|line| format!("# {line}\n")).collect();
        let words: Vec<String> = self.words.iter().map(|word| shell_word(word)).collect();
        format!(
            "#!/bin/sh\n{comments}# What it printed is in call.stdout and call.stderr.\ncd \"$(dirname \"$0\")\" || exit\n\
             export FITMPI_MODEL_DIR={}\nexec {} <call.stdin\n",
            shell_word(&model_folder.to_string_lossy()),
            words.join(" ")
        )
    }
}
