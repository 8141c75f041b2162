//! Checks the keys of an `[[experiment]]`, and makes one experiment for each of its data files or blocks.

use std::path::{Path, PathBuf};

use super::entry::{Checked, Entry, Value};
use super::experiment::Experiment;
use super::{scattering, table};
use crate::text::count;

const SOURCES: [&str; 7] = ["theory", "logp", "python", "library", "command", "sas", "bumps"];
pub const NOISE_KEYS: [&str; 4] = ["observed", "noise", "sigma", "sigma_x"];
const OTHER_KEYS: [&str; 10] = [
    "name",
    "data",
    "weight",
    "parameters",
    "timeout",
    "returns",
    "inputs",
    "per_call",
    "thread_safe",
    "args",
];

/// One experiment for each data file of `entry`. `before` experiments precede them.
pub fn expand<'a>(entry: &'a Entry, folder: &Path, before: usize) -> Checked<Vec<Experiment<'a>>> {
    let scattering_keys = scattering::keys(entry);
    let keys = [&SOURCES[..], &OTHER_KEYS, &table::KEYS, &NOISE_KEYS, &scattering_keys].concat();
    entry.allow_keys(&keys, "an experiment")?;
    let source = entry.one_of(&SOURCES)?;
    let source = source
        .ok_or_else(|| entry.mistake(format!("an experiment needs one of {}", crate::text::list(SOURCES))))?;
    for (key, sources) in [
        ("timeout", &SOURCES[2..]),
        ("returns", &SOURCES[2..5]),
        ("inputs", &SOURCES[3..5]),
        ("per_call", &["command"]),
        ("thread_safe", &["library"]),
        ("args", &["bumps"]),
        ("sigma_x", &SOURCES[..5]),
        ("data", &SOURCES[..6]),
        ("weight", &SOURCES[..6]),
    ] {
        if !sources.contains(&source.key.as_str()) {
            entry.refuse_keys(&[key], &format!("with `{}`", source.key))?;
        }
    }
    if source.key != "sas" {
        entry.refuse_keys(&scattering_keys, &format!("with `{}`", source.key))?;
    }
    let files: Vec<Option<PathBuf>> = match entry.get("data") {
        Some(data) => data_files(data, folder)?.into_iter().map(Some).collect(),
        None if source.key == "theory" => {
            return Err(source.key_mistake("a `theory` needs `data`; a log-likelihood is given as `logp`"));
        }
        None if source.key == "sas" => vec![None],
        None => entry
            .refuse_keys(&[&table::KEYS[..], &NOISE_KEYS].concat(), "without `data`")
            .map(|()| vec![None])?,
    };
    let files = in_blocks(entry, files)?;
    let numbers = 1..=files.len();
    let names: Vec<String> = match (entry.get("name"), entry.optional("name", Entry::texts)?) {
        (_, Some(names)) if names.len() == files.len() && !names.contains(&String::new()) => names,
        (Some(Entry { value: Value::Text(stem), .. }), _) if !stem.is_empty() => {
            numbers.map(|n| format!("{stem}{n}")).collect()
        }
        (Some(name), _) => {
            let all = count(files.len(), if table::is_each_block(entry) { "block" } else { "file" });
            return Err(name.mistake(format!("give one name, or one for each of the {all}")));
        }
        (None, _) => numbers.map(|n| (before + n).to_string()).collect(),
    };
    Ok(names
        .into_iter()
        .zip(files)
        .map(|(name, (file, block))| Experiment {
            entry,
            source,
            name,
            file,
            block,
            script: None,
            scattering: None,
        })
        .collect())
}

/// Each file, or with `block = "each"` each of its blocks.
fn in_blocks(entry: &Entry, files: Vec<Option<PathBuf>>) -> Checked<Vec<(Option<PathBuf>, Option<usize>)>> {
    let mut all = Vec::new();
    for file in files {
        match file.as_ref().filter(|_| table::is_each_block(entry)) {
            Some(path) => {
                all.extend((1..=table::count_blocks(entry, path)?).map(|block| (file.clone(), Some(block))))
            }
            None => all.push((file, None)),
        }
    }
    Ok(all)
}

fn data_files(data: &Entry, folder: &Path) -> Checked<Vec<PathBuf>> {
    let mut files = Vec::new();
    for item in data.items() {
        let pattern = item.text()?;
        if folder.join(pattern).exists() || !pattern.contains(['*', '?', '[']) {
            files.push(folder.join(pattern));
            continue;
        }
        let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let found = glob::glob_with(&whole.to_string_lossy(), options)
            .map_err(|error| item.mistake(format!("this is not a valid pattern: {}", error.msg)))?;
        let found: Vec<PathBuf> =
            found.collect::<Result<_, _>>().map_err(|error| item.mistake(error.to_string()))?;
        if found.is_empty() {
            return Err(item.mistake(format!("no file matches `{pattern}`")));
        }
        files.extend(found);
    }
    if files.is_empty() { Err(data.mistake("`data` names no file")) } else { Ok(files) }
}
