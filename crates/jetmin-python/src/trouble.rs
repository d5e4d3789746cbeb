//! Errors on their way between Python and a run.

use jetmin::{Cancellation, Error, Failure};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

/// The first exception of a run, which ends it. Clones share it.
#[derive(Clone, Default)]
pub struct Trouble {
    first: Arc<OnceLock<PyErr>>,
    pub cancellation: Cancellation,
}

impl Trouble {
    /// Runs Python code, unless an exception or a signal is waiting.
    pub fn guard<T>(&self, py: Python, work: impl FnOnce() -> PyResult<T>) -> Result<T, Failure> {
        if let Some(error) = self.first.get() {
            return Err(Failure::stop(error.to_string()));
        }
        py.check_signals().and_then(|()| work()).map_err(|error| {
            self.cancellation.cancel();
            Failure::stop(self.first.get_or_init(|| error).to_string())
        })
    }

    pub fn exception(&self, py: Python) -> Option<PyErr> {
        self.first.get().map(|error| error.clone_ref(py))
    }
}

pub fn exception_for(error: Error) -> PyErr {
    match error {
        Error::TooLarge { .. } => PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Turns a panic into an ordinary exception.
pub fn without_panic<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause was given");
        Err(PyRuntimeError::new_err(format!("jetmin has a bug; please report it: {cause}")))
    })
}
