//! What Python asks for, and the minimiser that it describes.

use crate::callback::{Call, copied};
use crate::trouble::Trouble;
use jetmin::{Constraint, Control, Iteration, Loss, Minimizer, Observer, Settings};
use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// The fields of `_job.Job`.
#[derive(FromPyObject)]
pub struct Job {
    #[pyo3(from_py_with = copied)]
    pub x0: Vec<f64>,
    #[pyo3(from_py_with = copied)]
    lower: Vec<f64>,
    #[pyo3(from_py_with = copied)]
    upper: Vec<f64>,
    /// As in a file of settings.
    settings: String,
    blocks: Vec<Block>,
    /// Takes a point and its value, and says whether to stop.
    callback: Option<Py<PyAny>>,
    maxiter: Option<usize>,
}

/// The fields of `_limits.Box`, for the rows of a simulation.
#[derive(FromPyObject)]
pub struct Limits {
    #[pyo3(from_py_with = copied)]
    pub lower: Vec<f64>,
    #[pyo3(from_py_with = copied)]
    pub upper: Vec<f64>,
}

/// The fields of `_sparse.Pattern`.
#[derive(FromPyObject)]
pub struct Pattern {
    #[pyo3(from_py_with = indices)]
    rows: Vec<usize>,
    #[pyo3(from_py_with = indices)]
    columns: Vec<usize>,
}

fn indices(array: &Bound<PyAny>) -> PyResult<Vec<usize>> {
    Ok(array
        .extract::<numpy::PyReadonlyArray1<i64>>()?
        .as_slice()?
        .iter()
        .map(|&index| index as usize)
        .collect())
}

impl Pattern {
    pub fn entries(&self) -> impl Iterator<Item = [usize; 2]> {
        self.rows.iter().zip(&self.columns).map(|(&row, &column)| [row, column])
    }
}

/// The loss that SciPy calls by this name.
pub fn loss_named(name: &str, scale: f64) -> PyResult<Option<Loss>> {
    let loss = match name {
        "linear" => return Ok(None),
        "huber" => Loss::Huber,
        "soft_l1" => Loss::SoftL1,
        "cauchy" => Loss::Cauchy,
        "arctan" => Loss::Arctan,
        other => {
            return Err(PyValueError::new_err(format!(
                "loss is '{other}', but must be 'linear', 'huber', 'soft_l1', 'cauchy' or 'arctan'"
            )));
        }
    };
    Ok(Some(loss(scale)))
}

/// The fields of `_limits.Block`: either rows, or a function.
#[derive(FromPyObject)]
struct Block {
    lower: Vec<f64>,
    upper: Vec<f64>,
    rows: Vec<Vec<f64>>,
    values: Option<Call>,
    jacobian: Option<Call>,
}

impl Block {
    fn constraint(self, trouble: &Trouble) -> Constraint {
        let closure = |call: Call| {
            let trouble = trouble.clone();
            move |x: &[f64], out: &mut [f64]| call.write_or_nan(&trouble, x, out)
        };
        let constraint = match self.values {
            Some(values) => Constraint::new(&self.lower, &self.upper, closure(values)),
            None => Constraint::linear(&self.rows, &self.lower, &self.upper),
        };
        self.jacobian.map(closure).into_iter().fold(constraint, Constraint::jacobian)
    }
}

impl Job {
    pub fn minimizer(&mut self, trouble: &Trouble) -> PyResult<Minimizer> {
        let parsed = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(
            &self.settings,
        ));
        let mut settings: Settings = parsed.map_err(|error| {
            // A place in text that the user never saw would only mislead.
            let message = error.to_string();
            PyValueError::new_err(format!(
                "the option {}",
                message.split(" at line ").next().unwrap_or(&message)
            ))
        })?;
        (settings.lower, settings.upper) = (self.lower.clone(), self.upper.clone());
        settings.max_iterations = self.maxiter.filter(|&most| most == 0);
        let minimizer =
            Minimizer::from_settings(settings).cancellation(trouble.cancellation.clone());
        Ok(self
            .blocks
            .drain(..)
            .map(|block| block.constraint(trouble))
            .fold(minimizer, Minimizer::constraint))
    }

    pub fn watcher<'a>(&'a self, trouble: &'a Trouble) -> Watcher<'a> {
        Watcher { job: self, trouble, moves: 0, is_spent: false }
    }
}

/// Counts iterations as SciPy does: those that move.
pub struct Watcher<'a> {
    job: &'a Job,
    trouble: &'a Trouble,
    pub moves: usize,
    /// Whether it stopped the run for `maxiter`.
    pub is_spent: bool,
}

impl Observer for Watcher<'_> {
    fn observe(&mut self, iteration: &Iteration, x: &[f64]) -> Control {
        if iteration.number == 0 || !iteration.accepted {
            return Control::Continue;
        }
        self.moves += 1;
        let asks_to_stop = |callback: &Py<PyAny>| {
            let call = |py: Python| {
                callback.bind(py).call1((PyArray1::from_slice(py, x), iteration.value))?.is_truthy()
            };
            self.trouble.guard(call).unwrap_or(true)
        };
        if self.job.callback.as_ref().is_some_and(asks_to_stop) {
            return Control::Stop;
        }
        self.is_spent = self.job.maxiter.is_some_and(|most| self.moves >= most);
        if self.is_spent { Control::Stop } else { Control::Continue }
    }
}
