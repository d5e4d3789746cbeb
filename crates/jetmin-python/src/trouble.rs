//! Errors on their way between Python and a run.

use jetmin::{Cancellation, Error, Failure};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

/// The first exception of a run, which ends it. Clones share it.
#[derive(Clone, Default)]
pub struct Trouble {
    first: Arc<OnceLock<PyErr>>,
    pub cancellation: Cancellation,
    /// Set when the run must not wait for the GIL any more.
    pub is_abandoned: Arc<AtomicBool>,
}

impl Trouble {
    /// Runs Python code, unless an exception or a signal is waiting.
    pub fn guard<T>(&self, work: impl FnOnce(Python) -> PyResult<T>) -> Result<T, Failure> {
        if self.is_abandoned.load(Ordering::Relaxed) {
            return Err(Failure::stop("the run was abandoned"));
        }
        if let Some(error) = self.first.get() {
            return Err(Failure::stop(error.to_string()));
        }
        Python::attach(|py| py.check_signals().and_then(|()| work(py))).map_err(|error| {
            self.cancellation.cancel();
            Failure::stop(self.first.get_or_init(|| error).to_string())
        })
    }

    pub fn exception(&self) -> Option<PyErr> {
        self.first.get().map(|error| Python::attach(|py| error.clone_ref(py)))
    }
}

pub fn exception_for(error: Error) -> PyErr {
    match error {
        Error::TooLarge { .. } => PyMemoryError::new_err(error.to_string()),
        Error::NonFiniteValue { .. } | Error::NonFiniteResidual { .. } => PyValueError::new_err(
            format!("{error}. SciPy may go on from such a start; jetmin needs a value there"),
        ),
        Error::Infeasible(_) => PyValueError::new_err(format!(
            "{error}. SciPy would return an infeasible point; jetmin raises"
        )),
        _ => PyValueError::new_err(error.to_string()),
    }
}

pub fn to_json(value: &impl serde::Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(|error| PyValueError::new_err(error.to_string()))
}

pub fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> PyResult<T> {
    serde_json::from_str(text).map_err(|error| PyValueError::new_err(error.to_string()))
}

/// A step with this many operations or more leaves the GIL to other threads. Taking it back for each call of the
/// function can mean a wait of milliseconds, which is not worth it for a shorter step.
const LONG: usize = 100_000;

/// Runs a solver whose steps take about this many operations.
pub fn solving<T: Send>(
    py: Python,
    operations: usize,
    work: impl FnOnce() -> PyResult<T> + Send,
) -> PyResult<T> {
    without_panic(|| if operations >= LONG { py.detach(work) } else { work() })
}

/// Turns a panic into an ordinary exception.
pub fn without_panic<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause was given");
        Err(PyRuntimeError::new_err(format!("jetmin has a bug; please report it: {cause}")))
    })
}
