//! Fits a model to data and says how uncertain every parameter is, on a laptop or on a cluster.
//!
//! Most people use the `fitmpi` program and a model file. This library is for a likelihood that is
//! written in Rust. The same program runs on threads when started alone, and on ranks under
//! `mpirun`, with the same draws.
//!
//! ```
//! use fitmpi::{Job, Model, Options, Parameter};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let store = folder.path().display();
//! let heights = [1.2, 0.7, 1.9, 1.4];
//! let model = Model::new("heights", move |p| heights.iter().map(|y| -0.5 * (y - p[0]).powi(2)).sum())
//!     .parameter(Parameter::new("mean", 0.0).range(-10.0, 10.0));
//! let options = Options::new().with("seed", 1)?.with("store", store)?;
//!
//! // Every rank makes this call, and rank 0 gets the result.
//! if let Some(summary) = Job::start()?.fit(&model, &options)? {
//!     let mean = summary.parameter("mean").unwrap();
//!     assert!((mean.mean.unwrap() - 1.3).abs() < 0.05 && (mean.std.unwrap() - 0.5).abs() < 0.05);
//! }
//! # Ok::<(), fitmpi::Error>(())
//! ```

#![warn(missing_docs)]

// Each module uses only those above it.
mod cancel;
mod duration;
mod error;
mod signals;
mod text;

mod math;

mod formula;

mod data;

mod infer;

mod model;

mod sources;

mod model_file;

mod config;

mod pool;

mod store;

mod results;

mod report;

mod session;

mod cli;

mod job;

#[cfg(test)]
mod fuzz;

#[doc(hidden)]
pub use cli::main as program;
pub use config::Options;
pub use error::Error;
pub use infer::custom::{CustomEvaluator as Evaluator, CustomFitter as Fitter, Interrupted};
pub use job::{Job, main};
pub use model_file::{Model, Parameter};
pub use results::{Best, LogEvidence, ParameterSummary, Summary};
pub use sources::scattering::{Amplitudes, FormFactor};

/// For this crate's own benchmarks. It is no part of the interface.
#[doc(hidden)]
pub mod bench {
    /// The log-likelihood of a model file, as a worker evaluates it: many points in, their values out.
    pub fn log_likelihood(path: &std::path::Path) -> Result<impl FnMut(&[f64]) -> Vec<f64>, crate::Error> {
        use crate::infer::Task;
        use crate::model::{Batch, LoadOptions, Worker};
        use crate::model_file::{Document, load};
        let likelihood = load(&Document::read(path)?, &LoadOptions::default())?.likelihood;
        let mut worker = Worker::new(&likelihood, &Default::default())
            .map_err(|fault| crate::Error::Run(format!("{fault:?}")))?;
        Ok(move |points: &[f64]| {
            let batch = Batch::of(Task::Score, points.chunks(likelihood.dimension));
            worker.evaluate(&batch).replies.iter().flatten().map(|reply| reply.score.log_likelihood).collect()
        })
    }
}
