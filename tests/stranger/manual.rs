//! Runs what README.md and every page of `docs` show, from the top of each page to its end.
//!
//! - A page starts in a fresh folder with `examples`, and with the files of each example beside it.
//!   `model.toml` and `model.py` are the decay example.
//! - A `toml` block must be TOML. One with an `[[experiment]]` becomes `model.toml`, and must pass `--chisq`.
//! - In an `sh` block or an indented one, each line that starts with one of `COMMANDS` must succeed.
//!   Words in square brackets are left out, `mpirun` gets two ranks, and `sbatch` only checks its
//!   script's syntax. A store `NAME.fit` that is read but missing is first fitted from `NAME.toml`.
//! - Any other block, such as `text`, is not run.

use std::path::Path;

use crate::case::{Case, FITMPI, ROOT};

const COMMANDS: [&str; 5] = ["fitmpi", "mpirun", "sbatch", "mkdir", "cd"];

const PRELUDE: &str = r#"set -e -o pipefail
export HOME=$PWD PATH=$1:$PATH
launcher=("${@:2}")
mpirun() { command "${launcher[@]}" -n 2 "${@:3}"; }
sbatch() { bash -n "$@"; }
fitmpi() {
    case $1 in status | report | export) [ -e "$2" ] || command fitmpi "${2%.fit}.toml" --seed=1 --no-plots ;; esac
    command fitmpi "$@"
}
"#;

/// Each block's language and text.
fn blocks(page: &str) -> Vec<(&str, String)> {
    let (mut blocks, mut lines) = (Vec::new(), page.lines());
    while let Some(line) = lines.next() {
        if let Some(language) = line.trim().strip_prefix("```") {
            let inside: Vec<&str> = lines.by_ref().take_while(|line| line.trim() != "```").collect();
            blocks.push((language, inside.join("\n")));
        } else if line.starts_with("    ") {
            blocks.push(("sh", line.into()));
        }
    }
    blocks
}

fn commands(block: &str) -> Vec<String> {
    let is_placeholder = |word: &&str| word.starts_with('[') && word.ends_with(']');
    let is_run = |line: &&str| line.split_whitespace().next().is_some_and(|first| COMMANDS.contains(&first));
    let filled =
        |line: &str| line.split(' ').filter(|word| !is_placeholder(word)).collect::<Vec<_>>().join(" ");
    block.replace("\\\n", " ").lines().filter(is_run).map(filled).collect()
}

/// The shell script that tries a page, a line for each model or command. Model files are left in `case`.
fn script(page: &str, case: &Case) -> Vec<String> {
    let mut script = Vec::new();
    for (number, (language, text)) in blocks(page).into_iter().enumerate() {
        if language == "sh" {
            script.extend(commands(&text));
        } else if language == "toml" && text.parse::<toml::Table>().expect(&text).contains_key("experiment") {
            case.write(&format!("block-{number}"), text);
            script.push(format!("cp ~/block-{number} model.toml; fitmpi model.toml --chisq"));
        }
    }
    script
}

fn try_page(page: &str) -> Result<usize, String> {
    let case = Case::example("decay", "expression.toml");
    let copy = r#"cp -r "$0/examples" . && find examples -mindepth 2 -maxdepth 2 -type f -exec cp {} . \; &&
                  cp m.toml model.toml && cp examples/decay/bumps_model.py model.py"#;
    case.run(&shlex::try_join(["sh", "-c", copy, ROOT]).unwrap()).exits(0);
    let script = script(page, &case);
    case.write("page.sh", format!("{PRELUDE}set -v\n{}\n", script.join("\n")));
    let programs = Path::new(FITMPI).parent().unwrap().to_str().unwrap();
    let run = case.run(&format!("bash page.sh {} mpirun", shlex::try_quote(programs).unwrap()));
    if run.code == Some(0) { Ok(script.len()) } else { Err(run.err) }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "the manual uses mpirun")]
fn the_commands_and_model_files_of_the_manual_work() {
    let docs = Path::new(ROOT).join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let mut tried = 0;
    for path in pages.chain([Path::new(ROOT).join("README.md")]) {
        let page = std::fs::read_to_string(&path).unwrap();
        tried += try_page(&page).unwrap_or_else(|log| panic!("{}:\n{log}", path.display()));
    }
    assert!(tried >= 12, "only {tried} examples were found");
}

#[test]
fn a_wrong_example_is_caught() {
    for (page, message) in [
        ("```sh\nfitmpi model.toml --chisq\nfitmpi model.toml --sed=1 | cat\nfitmpi man\n```", "--sed"),
        ("Text.\n\n    fitmpi none.toml", "none.toml cannot be read"),
        ("```toml\n[[experiment]]\nlogp = 'b'\n```", "unknown name"),
    ] {
        assert!(
            try_page(page)
                .unwrap_err()
                .lines()
                .any(|line| line.starts_with("error") && line.contains(message))
        );
    }
}
