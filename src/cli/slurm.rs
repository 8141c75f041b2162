//! `fitmpi slurm`: a job script, made from the ones in `slurm/` with the user's words quoted.

use std::path::Path;

use super::arguments::FitRequest;
use crate::config::catalogue::{ValueKind, find};
use crate::config::{Config, Options};
use crate::error::{Error, Result};
use crate::model_file::Document;

const SRUN: &str = include_str!("../../slurm/srun.sbatch");
const MPIRUN: &str = include_str!("../../slurm/mpirun.sbatch");

/// A word for the shell, in which nothing is expanded.
fn quoted(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./:,+@".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// `#SBATCH` lines: each option with the words that follow it. sbatch has its own quoting.
fn directives(words: &[String]) -> Result<Vec<String>> {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        if word.contains(char::is_control) {
            return Err(Error::Input(format!("an sbatch option cannot hold a line break: {word:?}")));
        }
        let (name, value) = word
            .split_once('=')
            .filter(|(name, _)| name.starts_with('-') && quoted(name) == *name)
            .map_or(("", &**word), |(name, value)| (&word[..=name.len()], value));
        let is_plain = quoted(&value.replace('%', "")) == value.replace('%', "");
        let text = if is_plain {
            word.clone()
        } else {
            format!("{name}\"{}\"", value.replace('\\', r"\\").replace('"', "\\\""))
        };
        match lines.last_mut() {
            _ if word.starts_with('-') => lines.push(format!("#SBATCH {text}")),
            Some(line) => *line += &format!(" {text}"),
            None => {
                return Err(Error::Input(format!(
                    "`{word}` is no sbatch option; give options such as --ntasks=256"
                )));
            }
        }
    }
    Ok(lines)
}

pub fn script(fit: &FitRequest, launcher: &str, sbatch: &[String]) -> Result<String> {
    // A mistake is better found now than after a day in the queue.
    let file_options = Options::from_model(&Document::read(&fit.model)?)?;
    let stated = Config::as_stated(&file_options.overridden_by(&fit.options))?;
    if stated.resume.is_none() {
        Config::resolve(&file_options, &fit.options, "", |_| Ok(None))?;
    }
    if crate::pool::mpi_version().is_none() {
        log::warn!("this fitmpi was built without MPI, so the job can have only one task: give --ntasks=1");
    }
    let text = |path: &Path| {
        path.to_str().map(String::from).ok_or(Error::Input(format!("{} is not valid UTF-8", path.display())))
    };
    let here = |cause| Error::Run(format!("cannot tell where fitmpi is running: {cause}"));
    let (program, folder) = (std::env::current_exe().map_err(here)?, std::env::current_dir().map_err(here)?);
    let stem = fit.model.file_stem().unwrap_or_default().to_string_lossy();
    let store = text(&stated.store_path(&stem))?;

    let flag = |(name, value): (&String, &String)| match find(name).map(|spec| &spec.kind) {
        Some(ValueKind::Switch) if value == "true" => format!("--{name}"),
        _ if value.is_empty() => format!("--{name}"),
        _ => format!("--{name}={value}"),
    };
    let flags = fit.options.0.iter().filter(|(name, _)| *name != "store").map(flag);
    let model = text(&fit.model)?;
    let rest: Vec<String> = [model].into_iter().chain(fit.arguments.iter().cloned()).collect();
    let end_of_flags = rest.iter().any(|word| word.starts_with('-')).then(|| "--".to_owned());
    let arguments: Vec<String> = flags.chain(end_of_flags).chain(rest).map(|word| quoted(&word)).collect();

    let mut script = String::new();
    for line in if launcher == "mpirun" { MPIRUN } else { SRUN }.lines() {
        let own = match line.split('=').next().unwrap_or("") {
            "#SBATCH --job-name" => format!("#SBATCH --job-name={}", crate::store::safe_file_name(&stem)),
            // Of two directives the later wins, so the user's come last.
            "#SBATCH --signal" => [vec![line.to_owned()], directives(sbatch)?].concat().join("\n"),
            "#SBATCH --ntasks"
                if !sbatch.is_empty()
                    && sbatch.iter().any(|word| {
                        ["-n", "-N", "--ntasks", "--nodes"].iter().any(|size| word.starts_with(size))
                    }) =>
            {
                continue;
            }
            "fitmpi" => {
                format!("cd {} || exit 1\nfitmpi={}", quoted(&text(&folder)?), quoted(&text(&program)?))
            }
            "store" => format!("store={}", quoted(&store)),
            "arguments" => format!("arguments=({})", arguments.join(" ")),
            _ => line.into(),
        };
        script += &(own + "\n");
    }
    Ok(script)
}
