//! What sources share when they run a user's code in a child process. This is not a source itself.
//!
//! With a process of its own, a crash or a timeout costs one point and not the job.

pub mod environment;
pub mod helper;
pub mod process;
pub mod server;

use crate::model::Fault;
pub use helper::HelperModel;

/// Why a child gave no answer.
pub enum ChildError {
    /// It ended, as the text says.
    Ended(String),
    TimedOut,
    /// Anything that a fresh process would not mend.
    Fault(Fault),
}

impl From<Fault> for ChildError {
    fn from(fault: Fault) -> ChildError {
        ChildError::Fault(fault)
    }
}

impl ChildError {
    pub fn into_fault(self, timeout: Option<f64>) -> Fault {
        match self {
            ChildError::Ended(how) => Fault::Point(format!("the model's process {how}")),
            ChildError::TimedOut => {
                let limit = crate::duration::describe(timeout.unwrap_or(0.0));
                Fault::Point(format!("no answer within the timeout of {limit}"))
            }
            ChildError::Fault(fault) => fault,
        }
    }
}

/// Tries once more if a process that `has_worked_before` has ended, since an earlier point may have killed it.
pub fn with_retry<T>(
    timeout: Option<f64>,
    has_worked_before: bool,
    mut attempt: impl FnMut() -> Result<T, ChildError>,
) -> Result<T, Fault> {
    let outcome = match attempt() {
        Err(ChildError::Ended(_)) if has_worked_before => attempt(),
        outcome => outcome,
    };
    outcome.map_err(|error| error.into_fault(timeout))
}
