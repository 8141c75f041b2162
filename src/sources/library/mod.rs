//! `library`: a function in a shared library, with the C interface of `include/fitmpi.h`.
//!
//! By default each worker loads the library in a host process of its own, so global state and
//! crashes are both harmless.

mod ffi;
mod host;

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cancel::Cancel;
use crate::model::{Builder, Checked, Experiment, FUNCTION_KEYS, Fault, RunningSource};
use crate::model::{Source, SourceCall, SourceKind};
pub use host::{SERVE_LIBRARY, serve_library};

pub const KIND: SourceKind = SourceKind {
    unrecorded_keys: &["thread_safe"],
    ..SourceKind::new(&["library"], &[FUNCTION_KEYS, &["inputs", "thread_safe", "gradient"]], || {
        Box::new(add)
    })
};

const MOVED_ROWS: &str = "`where` leaves out rows before others, and a library is not told which. Its results are matched in order to the rows that are left, so it must leave out the same ones";

#[derive(Serialize, Deserialize)]
pub struct LibraryFunction {
    path: PathBuf,
    symbol: String,
    /// If so, it is called in this process.
    thread_safe: bool,
}

fn add(experiment: &Experiment, builder: &mut Builder) -> Checked<()> {
    let (path, symbol) = experiment.source.file_and_name(&builder.folder, "libmodel.so:symbol")?;
    let thread_safe = experiment.entry.is_on("thread_safe")?;
    if thread_safe {
        let reason = "with `thread_safe`, as a call inside fitmpi cannot be cut short";
        experiment.entry.refuse_keys(&["timeout"], reason)?;
    }
    builder.record_file(&path, experiment.source)?;
    let gradient = experiment.entry.optional("gradient", |entry| {
        let (path, symbol) = entry.file_and_name(&builder.folder, "libmodel.so:symbol")?;
        builder.record_file(&path, entry)?;
        Ok(LibraryFunction { path, symbol: symbol.into(), thread_safe })
    })?;
    let (curves_before, mut has_moved_rows) = (builder.problem.curves.len(), false);
    experiment.add_function_and_gradient(vec![], builder, |scope, graph, _| {
        has_moved_rows = scope.table.is_some_and(|table| table.has_moved_rows());
        let function = LibraryFunction { path, symbol: symbol.into(), thread_safe };
        Ok((function, gradient, experiment.listed_inputs(scope, graph)?))
    })?;
    if has_moved_rows && builder.problem.curves.len() > curves_before {
        builder.warn(MOVED_ROWS.into());
    }
    Ok(())
}

impl Source for LibraryFunction {
    fn start(self: Arc<Self>, call: &SourceCall, cancel: &Cancel) -> Result<Box<dyn RunningSource>, Fault> {
        let LibraryFunction { path, symbol, thread_safe } = &*self;
        Ok(match thread_safe {
            true => {
                Box::new(ffi::LoadedFunction::new(path, symbol, call.output_count).map_err(Fault::Fatal)?)
            }
            false => Box::new(host::start(path, symbol, call, cancel)?),
        })
    }
}
