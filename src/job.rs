//! The library's way in.

use std::process::ExitCode;

use crate::cli;
use crate::config::Options;
use crate::error::{Error, Result};
use crate::infer::custom::{CustomFitter as Fitter, CustomRun};
use crate::model_file::Model;
use crate::pool::Cluster;
use crate::report::console;
use crate::results::Summary;
use crate::session::{Conclusion, FitterFactory, ModelInput};
use crate::signals::{self, CANCEL};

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
        CANCEL.reset();
        Ok(Job { cluster: Cluster::join(signals::catch)? })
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
        self.fit_input(model, None, options)
    }

    /// Like `fit`, with a fitter of your own. It starts from `fitter` unless the store has a run.
    pub fn fit_with(
        &mut self,
        model: &Model,
        fitter: impl Fitter,
        options: &Options,
    ) -> Result<Option<Summary>> {
        fn name_of<F: Fitter>(_: &F) -> &str {
            F::NAME
        }
        let mut options = options.clone();
        options.0.insert("fit".into(), format!("custom {}", name_of(&fitter)));
        let factory = move |seed| {
            Box::new(CustomRun { fitter: fitter.clone(), seed, steps: 0, is_done: false, uncertainty: None })
                as _
        };
        self.fit_input(model, Some(Box::new(factory)), &options)
    }

    fn fit_input(
        &mut self,
        model: &Model,
        fitter: Option<FitterFactory>,
        options: &Options,
    ) -> Result<Option<Summary>> {
        let work = |cluster: &mut Cluster| cli::run(cluster, &ModelInput::Native(model, fitter), options);
        match self.lead(model, work).transpose()? {
            Some(Conclusion::Fitted(summary)) => Ok(Some(*summary)),
            Some(Conclusion::StoppedEarly) => Err(Error::Run("stopped before the fit began".into())),
            Some(evaluated) => cli::conclude(evaluated).map(|_| None),
            None => Ok(None),
        }
    }

    /// Rank 0 does `work` and gets its result. The other ranks serve it meanwhile.
    fn lead<R>(&mut self, model: &Model, work: impl FnOnce(&mut Cluster) -> R) -> Option<R> {
        let result = self.is_leader().then(|| work(&mut self.cluster));
        match result {
            Some(_) => self.cluster.dismiss(),
            None => self
                .cluster
                .serve(model.problem(&[]).ok().as_ref().map(|problem| &problem.likelihood), &CANCEL),
        }
        CANCEL.reset();
        result
    }
}

/// A whole program: fits `model` with the options on the command line, as `fitmpi` fits a model
/// file, with the same messages and exit codes.
pub fn main(model: &Model) -> ExitCode {
    cli::start_logging();
    let work = |cluster: &mut Cluster| match cli::options_from(std::env::args_os().collect())? {
        Ok(options) => cli::run(cluster, &ModelInput::Native(model, None), &options).and_then(cli::conclude),
        Err(help) => console::print(&help).map(|()| 0),
    };
    ExitCode::from(match Job::start() {
        Ok(mut job) => {
            // The job ends only after the report, lest the launcher cut that short.
            let code = cli::report(job.lead(model, work).unwrap_or(Ok(0)));
            job.cluster.leave(code);
            code
        }
        Err(error) => cli::report(Err(error)),
    })
}
