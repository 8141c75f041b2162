//! The library's way in.

use std::process::ExitCode;

use crate::config::Options;
use crate::error::{Error, Result};
use crate::infer::custom::{Fitter, Supplier};
use crate::model_file::Model;
use crate::pool::Cluster;
use crate::results::Summary;
use crate::session::{Ending, Subject, launch};

/// This process's part in a job: all of it when started alone, or one rank under a launcher.
///
/// Make one, on the main thread. It initialises MPI if a launcher started the program, and
/// finalises MPI when dropped. A fit catches SIGINT, SIGTERM and SIGUSR1 for the rest of the
/// program's life: each stops the fit in hand with a checkpoint, or else the job's next fit.
pub struct Job {
    cluster: Cluster,
}

impl Job {
    /// Joins the MPI job, if there is one.
    pub fn start() -> Result<Job> {
        crate::signals::CANCEL.reset();
        Ok(Job { cluster: Cluster::join()? })
    }

    /// Whether this is rank 0, or the only process.
    pub fn is_leader(&self) -> bool {
        self.cluster.is_leader()
    }

    /// Fits the model, or carries on with the run in the store, and writes the result files.
    ///
    /// Every rank must make this call, with the same model. Rank 0's options count, and it alone
    /// gets the summary or the error. Progress goes to the `log` crate.
    pub fn fit(&mut self, model: &Model, options: &Options) -> Result<Option<Summary>> {
        self.lead(model, |cluster| launch(cluster, &Subject::Native(model, None), options)).and_then(summary)
    }

    /// Like `fit`, with a fitter of your own. It starts from `fitter` unless the store has a run.
    pub fn fit_with(
        &mut self,
        model: &Model,
        fitter: impl Fitter,
        options: &Options,
    ) -> Result<Option<Summary>> {
        let (supplier, mut options) = (Supplier::of(fitter), options.clone());
        options.0.insert("fit".into(), format!("custom {}", supplier.name));
        self.lead(model, |cluster| launch(cluster, &Subject::Native(model, Some(supplier)), &options))
            .and_then(summary)
    }

    /// Rank 0 does `work`, and the other ranks serve it meanwhile.
    fn lead(&mut self, model: &Model, work: impl FnOnce(&mut Cluster) -> Result<Ending>) -> Result<Ending> {
        if !self.is_leader() {
            self.cluster.serve(model.problem(&[]).ok().as_ref().map(|problem| &problem.likelihood));
            crate::signals::CANCEL.reset();
            return Ok(Ending::Other);
        }
        let ending = work(&mut self.cluster);
        self.cluster.dismiss();
        crate::signals::CANCEL.reset();
        ending
    }
}

fn summary(ending: Ending) -> Result<Option<Summary>> {
    match ending {
        Ending::Fitted(summary) => Ok(Some(*summary)),
        Ending::Other => Ok(None),
        Ending::StoppedEarly => Err(Error::Run("stopped before the fit began".into())),
    }
}

/// A whole program: fits `model` with the options on the command line, as `fitmpi` fits a model
/// file, with the same messages and exit codes.
pub fn main(model: &Model) -> ExitCode {
    crate::cli::start_logging();
    let work = |cluster: &mut Cluster| match crate::cli::options_from(std::env::args_os().collect())? {
        Ok(options) => launch(cluster, &Subject::Native(model, None), &options),
        Err(help) => {
            crate::report::console::print(&help)?;
            Ok(Ending::Other)
        }
    };
    match Job::start() {
        // The job ends only after the report, lest the launcher cut that short.
        Ok(mut job) => crate::cli::report(job.lead(model, work).map(crate::cli::conclude)),
        Err(error) => crate::cli::report(Err(error)),
    }
}
