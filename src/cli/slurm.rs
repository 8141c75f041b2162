//! `fitmpi slurm`: a job script, made from the ones in `slurm/` with the user's words quoted.

use std::path::Path;

use super::arguments::FitRequest;
use crate::config::catalogue::{ValueKind, find};
use crate::config::{Config, Options};
use crate::error::{Error, Result};
use crate::model::{Checked, Entry};
use crate::model_file::Document;
use crate::text::shell_word;

const SRUN: &str = include_str!("../../slurm/srun.sbatch");
const MPIRUN: &str = include_str!("../../slurm/mpirun.sbatch");
/// The size of a job for which the user gives none.
const CALLS_AT_ONCE: usize = 4;

/// `#SBATCH` lines: each option with the words that follow it. sbatch has its own quoting.
fn directives(words: &[String]) -> Result<Vec<String>> {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        if word.contains(char::is_control) {
            return Err(Error::Input(format!("an sbatch option cannot hold a line break: {word:?}")));
        }
        let (name, value) = word
            .split_once('=')
            .filter(|(name, _)| name.starts_with('-') && shell_word(name) == *name)
            .map_or(("", &**word), |(name, value)| (&word[..=name.len()], value));
        let is_plain = shell_word(&value.replace('%', "")) == value.replace('%', "");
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

/// The most ranks on which a call of the model runs, if any experiment says.
fn tasks(document: &Document) -> Result<Option<usize>> {
    let experiments = document.root.get("experiment").map_or(&[][..], Entry::items);
    let each: Checked<Vec<Option<usize>>> = experiments.iter().map(crate::sources::tasks).collect();
    Ok(each.map_err(|mistake| document.error(mistake))?.into_iter().flatten().max())
}

/// The script for a model with `tasks`, in which no launcher stands between the job and fitmpi.
fn with_job_steps(template: &str) -> String {
    let [first, last] = ["# Each CPU of a task", "launcher=$!"]
        .map(|text| template.find(text).expect("the script has these lines"));
    let launch = "# fitmpi is one process here. It starts each call as a job step, and as many at once as the job has room for.\n\
                  \"${fit[@]}\" \"${arguments[@]}\" &\n";
    [&template[..first], launch, &template[last..]].concat()
}

pub fn script(fit: &FitRequest, launcher: &str, sbatch: &[String]) -> Result<String> {
    // A mistake is better found now than after a day in the queue.
    let document = Document::read(&fit.model)?;
    let (file_options, tasks) = (Options::from_model(&document)?, tasks(&document)?);
    let stated = Config::as_stated(&file_options.overridden_by(&fit.options))?;
    if stated.resume.is_none() {
        Config::resolve(&file_options, &fit.options, "", |_| Ok(None))?;
    }
    if crate::pool::mpi_version().is_none() && tasks.is_none() {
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
    // The script's own --parallel would override that of [fit].
    let parallel = file_options.0.get_key_value("parallel");
    let flags = parallel.into_iter().chain(&fit.options.0).filter(|(name, _)| *name != "store").map(flag);
    let model = text(&fit.model)?;
    let rest: Vec<String> = [model].into_iter().chain(fit.arguments.iter().cloned()).collect();
    let end_of_flags = rest.iter().any(|word| word.starts_with('-')).then(|| "--".to_owned());
    let arguments: Vec<String> =
        flags.chain(end_of_flags).chain(rest).map(|word| shell_word(&word)).collect();

    let mut script = String::new();
    let template = if launcher == "mpirun" { MPIRUN } else { SRUN };
    for line in tasks.map_or(template.into(), |_| with_job_steps(template)).lines() {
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
            "#SBATCH --ntasks" => format!("#SBATCH --ntasks={}", CALLS_AT_ONCE * tasks.unwrap_or(1)),
            "fitmpi" => {
                format!(
                    "cd {} || exit 1\nfitmpi={}",
                    shell_word(&text(&folder)?),
                    shell_word(&text(&program)?)
                )
            }
            "store" => format!("store={}", shell_word(&store)),
            "arguments" => format!("arguments=({})", arguments.join(" ")),
            _ => line.into(),
        };
        script += &(own + "\n");
    }
    Ok(script)
}
