//! Ask and tell.

use crate::callback::copied;
use crate::job::{Job, Limits, loss_named};
use crate::outcome::{Array, Outcome, array};
use crate::trouble::{Trouble, exception_for, without_panic};
use jetmin::{Error, Outputs, Solver};
use pyo3::prelude::*;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};

/// The fields of `_job.Shape`.
#[derive(FromPyObject)]
pub struct Shape {
    residuals: Option<usize>,
    loss: String,
    f_scale: f64,
    limits: Option<Limits>,
    has_derivatives: bool,
}

/// A point that is awaited.
#[pyclass(frozen, get_all, module = "jetmin._native")]
pub struct Awaited {
    id: u64,
    x: Array,
}

/// The best point so far.
#[pyclass(frozen, get_all, module = "jetmin._native")]
pub struct Leader {
    x: Array,
    value: f64,
    violation: f64,
    evaluations: usize,
}

/// `_native.pyi` describes the methods.
#[pyclass(frozen, module = "jetmin._native")]
pub struct Dialogue {
    solver: Mutex<Solver>,
    trouble: Trouble,
}

/// The run may call a constraint from its own thread, so the GIL is left to it.
fn waiting<T: Send>(
    py: Python,
    trouble: &Trouble,
    work: impl FnOnce() -> Result<T, Error> + Send,
) -> PyResult<T> {
    let outcome = without_panic(|| Ok(py.detach(work)))?;
    trouble.exception().map_or(outcome.map_err(exception_for), Err)
}

impl Dialogue {
    fn with<T: Send>(&self, py: Python, work: impl FnOnce(&mut Solver) -> T + Send) -> T {
        py.detach(|| work(&mut self.solver.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

#[pymethods]
impl Dialogue {
    #[new]
    fn new(py: Python, mut job: Job, shape: Shape) -> PyResult<Self> {
        let outputs = match (shape.residuals, shape.limits) {
            (Some(count), _) => Outputs::residuals(count, loss_named(&shape.loss, shape.f_scale)?),
            (_, Some(rows)) => Outputs::simulation(&rows.lower, &rows.upper),
            _ => Outputs::value(),
        };
        let (outputs, trouble) = (
            if shape.has_derivatives { outputs.with_derivatives() } else { outputs },
            Trouble::default(),
        );
        let minimizer = job.minimizer(&trouble)?;
        let solver = waiting(py, &trouble, || minimizer.solver(outputs, &job.x0))?;
        Ok(Self { solver: Mutex::new(solver), trouble })
    }

    fn awaited(&self, py: Python) -> Vec<Awaited> {
        let trials = self.with(py, |solver| solver.awaited().to_vec());
        trials.into_iter().map(|trial| Awaited { id: trial.id, x: array(trial.x) }).collect()
    }

    fn tell(
        &self,
        py: Python,
        id: u64,
        #[pyo3(from_py_with = copied)] numbers: Vec<f64>,
    ) -> PyResult<()> {
        waiting(py, &self.trouble, || {
            self.solver.lock().unwrap_or_else(PoisonError::into_inner).tell(id, &numbers)
        })
    }

    fn leader(&self, py: Python) -> Option<Leader> {
        let best = self.with(py, |solver| solver.best().cloned())?;
        let evaluations = self.with(py, |solver| solver.evaluations());
        Some(Leader { x: array(best.x), value: best.value, violation: best.violation, evaluations })
    }

    fn outcome(&self, py: Python) -> Option<Outcome> {
        let report = self.with(py, |solver| solver.report().cloned())?;
        let (calls, iterations) = (report.calls, report.iterations);
        Some(Outcome {
            values: calls.points,
            gradients: calls.gradients,
            ..Outcome::new(report, iterations, &self.trouble)
        })
    }
}

impl Drop for Dialogue {
    /// The GIL is held while the run's thread ends.
    fn drop(&mut self) {
        self.trouble.is_abandoned.store(true, Ordering::Relaxed);
    }
}
