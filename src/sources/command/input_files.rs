//! `files`: what a program needs in its folder besides the templates.

use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::model::{Builder, Checked, Entry};

/// A copy is safe from a program that writes to it, but a larger file would take too long.
const MOST_BYTES_COPIED: u64 = 16 << 20;
const MOST_FILES: usize = 10_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct InputFile {
    pub source: PathBuf,
    /// Its path within the call's folder.
    pub name: PathBuf,
    pub transfer: Transfer,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Transfer {
    Copy,
    Link,
    EmptyFolder,
}

/// A path that stays within the call's folder.
pub fn inner_path(text: &str) -> Result<PathBuf, String> {
    let path: PathBuf = Path::new(text).components().filter(|part| *part != Component::CurDir).collect();
    let is_inner =
        path.components().all(|part| matches!(part, Component::Normal(_))) && path.file_name().is_some();
    is_inner
        .then_some(path)
        .ok_or(format!("`{text}` must be a file within the call's own folder, with no `..` or leading `/`"))
}

/// Each file that `files` names or that is in a folder that it names, but for those at the paths in `made`.
/// The call makes those itself, and an old one must never be taken for its work.
pub fn read(files: &Entry, made: &[&Path], builder: &mut Builder) -> Checked<Vec<InputFile>> {
    let mut found: Vec<InputFile> = Vec::new();
    for item in files.items() {
        let source: PathBuf = builder.folder.join(item.text()?).components().collect();
        let name = inner_path(item.text()?).ok().or(source.file_name().map(PathBuf::from));
        let name = name
            .filter(|_| source != builder.folder)
            .ok_or_else(|| item.mistake("name a file, or a folder of files"))?;
        if made.contains(&&*name) {
            return Err(item.mistake(format!(
                "each call makes its own {}, so it cannot be among `files`",
                name.display()
            )));
        }
        let mut pending = vec![(source, name)];
        while let Some((source, name)) = pending.pop() {
            let unreadable = |cause| item.mistake(format!("cannot read {}: {cause}", source.display()));
            let details = source.metadata().map_err(unreadable)?;
            if found.len() + pending.len() > MOST_FILES {
                return Err(item.mistake(format!(
                    "over {MOST_FILES} files are too many to bring into each call's folder"
                )));
            } else if details.is_dir() {
                let inside = source.read_dir().map_err(unreadable)?.flatten();
                pending.extend(inside.map(|file| (file.path(), name.join(file.file_name()))));
                found.push(InputFile::new(source, name, &details));
            } else if let Some(other) = found.iter().find(|other| other.name == name) {
                if other.source != source {
                    return Err(item.mistake(format!("two of `files` would be called {}", name.display())));
                }
            } else if details.is_file() && !made.contains(&&*name) {
                builder.record_file(&source, item)?;
                found.push(InputFile::new(source, name, &details));
            }
        }
    }
    found.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(found)
}

impl InputFile {
    pub fn new(source: PathBuf, name: PathBuf, details: &std::fs::Metadata) -> InputFile {
        let transfer = match details.len() > MOST_BYTES_COPIED {
            _ if details.is_dir() => Transfer::EmptyFolder,
            true => Transfer::Link,
            false => Transfer::Copy,
        };
        InputFile { source, name, transfer }
    }

    pub fn put_at(&self, path: &Path) -> std::io::Result<()> {
        match self.transfer {
            Transfer::Copy => std::fs::copy(&self.source, path).map(drop),
            Transfer::Link => std::os::unix::fs::symlink(&self.source, path),
            Transfer::EmptyFolder => std::fs::create_dir_all(path),
        }
    }
}
