//! The rules of docs/architecture.md that can be read off the source.

use std::collections::BTreeMap;

/// Each module of `src` may use only itself and those before it.
const LAYERS: [&str; 21] = [
    "cancel",
    "text",
    "duration",
    "error",
    "signals",
    "math",
    "formula",
    "data",
    "infer",
    "model",
    "sources",
    "model_file",
    "config",
    "pool",
    "store",
    "results",
    "report",
    "session",
    "cli",
    "job",
    "lib",
];

/// A folder, and what its code must not mention although the order of the layers would allow it.
const FORBIDDEN: [(&str, &[&str]); 4] = [
    ("infer", &["crate::data", "std::fs", "std::time", "std::env", "log::info", "log::warn"]),
    (
        "session",
        &["crate::signals", "std::env", "std::io::std", "print", "log::info", "log::warn", "log::error"],
    ),
    ("pool", &["crate::signals"]),
    ("results", &["crate::signals", "crate::pool"]),
];

/// Each file's path within `src`, and its code without comments and tests.
fn sources() -> Vec<(String, String)> {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/src/");
    let paths = glob::glob(&format!("{}**/*.rs", glob::Pattern::escape(root))).unwrap().flatten();
    let read = |path: std::path::PathBuf| {
        let text = std::fs::read_to_string(&path).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        let code: Vec<&str> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        (path.strip_prefix(root).unwrap().to_string_lossy().into_owned(), code.join("\n"))
    };
    let is_test = |name: &str| {
        name.starts_with("fuzz/")
            || name.contains("tests")
            || ["main.rs", "infer/gaussian.rs"].contains(&name)
    };
    let files: Vec<_> = paths.map(read).filter(|(name, _)| !is_test(name)).collect();
    assert!(files.len() > 200);
    files
}

fn word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The first words of a path, or of each path in a list such as `{a::B, c::{D, E}}`.
fn heads(text: &str) -> Vec<&str> {
    if !text.starts_with('{') {
        return vec![word(text)];
    }
    let (mut depth, mut found) = (0, Vec::new());
    for (at, character) in text.char_indices() {
        depth += i32::from(character == '{') - i32::from(character == '}');
        match (depth, character) {
            (0, _) => break,
            (1, '{' | ',') => found.push(word(text[at + 1..].trim_start())),
            _ => {}
        }
    }
    found.retain(|word| !word.is_empty());
    found
}

/// What the file names directly within `folder`, by `crate::` or by enough of `super::`.
fn used_within<'a>(folder: &str, file: &str, code: &'a str) -> Vec<&'a str> {
    let depth = file[folder.len()..].trim_end_matches("/mod.rs").split('/').count();
    let prefixes = [format!("crate::{}", folder.replace('/', "::")), "super::".repeat(depth)];
    prefixes.iter().flat_map(|prefix| code.split(prefix.as_str()).skip(1)).flat_map(heads).collect()
}

fn faults(file: &str, code: &str) -> Vec<String> {
    let (own, mut faults) = (word(file), Vec::new());
    let place =
        LAYERS.iter().position(|layer| *layer == own).unwrap_or_else(|| panic!("{own} is in no layer"));
    // Names that `lib.rs` re-exports would hide where they come from.
    let used = used_within("", file, code).into_iter().filter(|_| own != "lib");
    faults.extend(
        used.filter(|name| !LAYERS[..=place].contains(name)).map(|name| format!("{file} uses {name}")),
    );
    let forbidden = FORBIDDEN.iter().filter(|(folder, _)| *folder == own).flat_map(|(_, texts)| *texts);
    let mentions =
        |text: &str| code.match_indices(text).any(|(at, _)| !code[..at].ends_with(char::is_alphanumeric));
    faults.extend(forbidden.filter(|text| mentions(text)).map(|text| format!("{file} mentions {text}")));
    if let Some((source, _)) = file.strip_prefix("sources/").and_then(|rest| rest.split_once('/')) {
        let is_other_source = |name: &&str| {
            let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src/sources").join(name);
            folder.is_dir() && ![source, "child"].contains(name)
        };
        let others = used_within("sources/", file, code).into_iter().filter(is_other_source);
        faults.extend(others.map(|name| format!("{file} uses the source {name}")));
    }
    faults
}

#[test]
fn no_folder_uses_one_below_it() {
    let found: Vec<String> = sources().iter().flat_map(|(file, code)| faults(file, code)).collect();
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn every_way_of_breaking_the_order_is_caught() {
    for (file, code) in [
        ("infer/mod.rs", "use crate::model::Problem;"),
        ("infer/mod.rs", "use super::store::Store;"),
        ("math/linalg/mod.rs", "fn f() { super::super::infer::g() }"),
        ("model/noise.rs", "use crate::{infer::{Score, Task}, sources::ode};"),
        ("data/table.rs", "use crate::Summary;"),
        ("session/fit.rs", "eprintln!(); println!();"),
        ("sources/bumps/mod.rs", "use super::python::Function;"),
        ("sources/ode/solver.rs", "use crate::sources::scattering::Recipe;"),
    ] {
        assert_eq!(faults(file, code).len(), 1, "{file}: {code}");
    }
    assert!(faults("infer/sample/mod.rs", "use super::Score; use crate::math::{linalg, random};").is_empty());
}

#[test]
fn no_two_public_types_have_one_name() {
    let mut homes: BTreeMap<String, Vec<String>> = BTreeMap::new();
    // A build has either `link.rs` or its stand-in.
    for (file, code) in sources().into_iter().filter(|(file, _)| file != "pool/no_link.rs") {
        for line in code.lines() {
            if let [visibility, "struct" | "enum" | "trait" | "type", name, ..] =
                line.split_whitespace().collect::<Vec<_>>()[..]
                && visibility.starts_with("pub")
                && !name.starts_with('$')
            {
                homes.entry(word(name).into()).or_default().push(file.clone());
            }
        }
    }
    assert!(homes.contains_key("Config"));
    homes.retain(|_, files| files.len() > 1);
    assert!(homes.is_empty(), "{homes:#?}");
}
