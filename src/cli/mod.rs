//! The command line: words -> a command -> an exit code.

mod arguments;
mod heap;
mod logging;
mod manual;
mod models;
mod results;
mod slurm;
mod starter;

use std::ffi::OsString;
use std::process::ExitCode;

use crate::error::{Error, Result};
use crate::model_file::Document;
use crate::pool::Cluster;
use crate::report::console;
use crate::session::{Ending, Subject, launch, status};
use arguments::Request;
pub use arguments::options_from;
pub use logging::start_logging;

/// EX_TEMPFAIL: stopped early, with a checkpoint.
const STOPPED: u8 = 75;

/// The `fitmpi` program.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    if words.get(1).is_some_and(|word| word == crate::sources::SERVE_LIBRARY) {
        // The host ends when its channel closes.
        crate::sources::serve_library().ok();
        return ExitCode::SUCCESS;
    }
    heap::keep_freed_buffers();
    start_logging();
    // Only rank 0 reads the command line, so a mistake is reported once.
    let mut cluster = match Cluster::join() {
        Ok(cluster) => cluster,
        Err(error) => return report(Err(error)),
    };
    if !cluster.is_leader() {
        cluster.serve(None);
        return ExitCode::SUCCESS;
    }
    let code = report(arguments::parse(words).and_then(|request| execute(request, &mut cluster)));
    cluster.dismiss();
    code
}

pub fn report(outcome: Result<u8>) -> ExitCode {
    ExitCode::from(outcome.unwrap_or_else(|error| {
        log::error!("{error}");
        error.exit_code()
    }))
}

/// Prints the result, and gives the exit code.
pub fn conclude(ending: Ending) -> u8 {
    match ending {
        Ending::Fitted(summary) => {
            // The store has it all, so the fit has not failed.
            console::print(&console::result(&summary)).unwrap_or_else(|error| log::warn!("{error}"));
            if summary.is_finished() { 0 } else { STOPPED }
        }
        Ending::Other => 0,
        Ending::StoppedEarly => STOPPED,
    }
}

fn execute(request: Request, cluster: &mut Cluster) -> Result<u8> {
    let text = match request {
        Request::Fit(fit)
            if !fit.model.exists() && fit.arguments.first().is_some_and(|word| word.ends_with(".toml")) =>
        {
            let (word, model) = (fit.model.display(), &fit.arguments[0]);
            return Err(Error::Input(format!(
                "`{word}` is neither a file nor a command; `fitmpi {model}` fits that model"
            )));
        }
        Request::Fit(fit) => {
            let subject = Subject::File { document: Document::read(&fit.model)?, arguments: fit.arguments };
            return launch(cluster, &subject, &fit.options).map(conclude);
        }
        Request::Print(text) => text,
        Request::New { data, formula } => starter::model_file(&data, &formula)?,
        Request::Status { store, calls_only: true } => format!("{}\n", status::calls_made(&store)?),
        Request::Status { store, .. } => status::status(&store)?,
        Request::Report { store, filter, options } => {
            crate::session::afterwards::report(&store, &filter, &options)?
        }
        Request::Export { store, format } => crate::session::afterwards::export(&store, &format)?,
        Request::Models(name) => models::listing(name.as_deref())?,
        Request::Slurm { fit, launcher, sbatch } => slurm::script(&fit, &launcher, &sbatch)?,
    };
    console::print(&text).map(|()| 0)
}
