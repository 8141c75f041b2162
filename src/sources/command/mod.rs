//! `command`: a program that reads a line of numbers and writes a line of numbers.

mod program;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::model::{Builder, Checked, Entry, Experiment, FUNCTION_KEYS, SourceKind, Value};

pub const KIND: SourceKind = SourceKind {
    verbatim_keys: &["command"],
    ..SourceKind::new(&["command"], &[FUNCTION_KEYS, &["inputs", "per_call"]], || Box::new(add))
};

#[derive(Serialize, Deserialize)]
pub struct CommandLine {
    words: Vec<OsString>,
    /// Whether the program is started afresh for each point.
    per_call: bool,
}

fn add(experiment: &Experiment, builder: &mut Builder) -> Checked<()> {
    let (line, files) = read(experiment.source, experiment.entry.is_on("per_call")?, &builder.folder)?;
    files.iter().try_for_each(|file| builder.record_file(file, experiment.source))?;
    experiment
        .add_function(vec![], builder, |scope, graph, _| Ok((line, experiment.listed_inputs(scope, graph)?)))
}

/// The program, and those of its words that name files in the model's folder.
fn read(entry: &Entry, per_call: bool, folder: &Path) -> Checked<(CommandLine, Vec<PathBuf>)> {
    let words = match &entry.value {
        Value::Text(line) => shlex::split(line).unwrap_or_default(),
        _ => entry.texts()?,
    };
    let program =
        words.first().ok_or_else(|| entry.mistake("write `command = [\"./program\", \"argument\"]`"))?;
    let mut files: Vec<PathBuf> = Vec::new();
    let mut resolved: Vec<OsString> = words.iter().map(OsString::from).collect();
    if program.contains('/') || folder.join(program).is_file() {
        let path = entry.existing_file(folder, program)?;
        // A system's own interpreter is not recorded, as it may be updated in the middle of a long fit.
        let is_own = path.starts_with(folder) || Path::new(program).is_relative();
        files.extend(is_own.then(|| path.clone()));
        resolved[0] = path.into();
    }
    for (word, resolved) in words.iter().zip(&mut resolved).skip(1) {
        if let Ok(path) = entry.existing_file(folder, word) {
            // In a scratch folder a relative path would lead nowhere.
            if per_call {
                *resolved = path.clone().into();
            }
            // Other files may be ones that the program writes, such as its log.
            files.extend(Some(path).filter(|path| is_script(path)));
        }
    }
    Ok((CommandLine { words: resolved, per_call }, files))
}

fn is_script(path: &Path) -> bool {
    let extensions = ["py", "sh", "bash", "r", "jl", "m", "pl", "rb", "js", "lua", "awk", "jar", "tcl"];
    path.extension()
        .is_some_and(|extension| extensions.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}
