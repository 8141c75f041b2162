//! The two ways in which a run can go wrong, which differ in who must act.

use std::fmt::Display;
use std::path::Path;

/// Why a fit could not be done.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The model, the data or an option is wrong. The program exits with 2.
    #[error("{0}")]
    Input(String),
    /// The input was sound, but the run failed. The program exits with 1.
    #[error("{0}")]
    Run(String),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The exit code that the `fitmpi` program gives for this error.
    pub fn exit_code(&self) -> u8 {
        match self {
            Error::Input(_) => 2,
            Error::Run(_) => 1,
        }
    }
}

/// Turns a failed file operation into an error that names the file.
pub(crate) trait OnFile<T> {
    fn on_file(self, action: &str, path: &Path) -> Result<T>;
}

impl<T, E: Display> OnFile<T> for std::result::Result<T, E> {
    fn on_file(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::Run(format!("cannot {action} {}: {cause}", path.display())))
    }
}
