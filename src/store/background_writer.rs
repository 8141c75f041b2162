//! Writes one file at a time on a thread of its own, so that the fit need not wait for the disk.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use crate::error::{Error, Result};

#[derive(Default)]
struct State {
    writing: Option<JoinHandle<Result<()>>>,
    /// A failure is never forgotten, so that no checkpoint can come to rest on a missing file.
    failure: Option<String>,
}

/// Its clones share the one thread.
#[derive(Clone, Default)]
pub struct BackgroundWriter(Arc<Mutex<State>>);

impl BackgroundWriter {
    pub fn begin(&self, write: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
        self.finish()?;
        let writing = std::thread::Builder::new().spawn(write);
        let mut state = self.0.lock().map_err(|cause| Error::Run(cause.to_string()))?;
        state.writing = Some(writing.map_err(|cause| Error::Run(format!("cannot start a thread: {cause}")))?);
        Ok(())
    }

    /// Returns once all that was begun is on the disk.
    pub fn finish(&self) -> Result<()> {
        let mut state = self.0.lock().map_err(|cause| Error::Run(cause.to_string()))?;
        if let Some(writing) = state.writing.take() {
            let outcome =
                writing.join().unwrap_or_else(|_| Err(Error::Run("the writer of draws panicked".into())));
            state.failure = outcome.err().map(|error| error.to_string());
        }
        state.failure.clone().map_or(Ok(()), |failure| Err(Error::Run(failure)))
    }
}
