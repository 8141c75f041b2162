//! Loads and calls a user's compiled function, which cannot be done without `unsafe`.

use std::ffi::c_int;
use std::path::Path;

use ndarray::ArrayView2;

use crate::model::{Fault, RunningSource, Sink, Wanted, rows_of};

type Function = unsafe extern "C" fn(*const f64, usize, *mut f64, usize) -> c_int;

pub struct LoadedFunction {
    function: Function,
    out: Vec<f64>,
    /// Keeps `function` valid.
    _library: libloading::Library,
}

impl LoadedFunction {
    pub fn new(path: &Path, symbol: &str, outputs: usize) -> Result<Self, String> {
        let explain = |error: libloading::Error| {
            let cause = std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("cannot load `{symbol}` from {}: {cause}", path.display())
        };
        // SAFETY: the user asked for this library, and for this symbol as a model function.
        let library = unsafe { libloading::Library::new(path.as_os_str()) }.map_err(explain)?;
        let function = *unsafe { library.get::<Function>(symbol.as_bytes()) }.map_err(explain)?;
        Ok(LoadedFunction { function, out: vec![0.0; outputs], _library: library })
    }

    pub fn call(&mut self, point: &[f64]) -> Result<&[f64], String> {
        // What the function leaves unwritten must not pass for a result.
        self.out.fill(f64::NAN);
        // SAFETY: both pointers are valid for the lengths that go with them.
        match unsafe { (self.function)(point.as_ptr(), point.len(), self.out.as_mut_ptr(), self.out.len()) } {
            0 => Ok(&self.out),
            status => Err(format!("the function returned {status}")),
        }
    }
}

impl RunningSource for LoadedFunction {
    fn evaluate(&mut self, _: Wanted, inputs: ArrayView2<f64>, sink: Sink) -> Result<(), Fault> {
        rows_of(inputs).for_each(|point| sink(self.call(point)));
        Ok(())
    }
}
