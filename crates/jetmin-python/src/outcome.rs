//! A report in the form that Python reads.

use crate::trouble::{Trouble, exception_for, from_json, to_json};
use jetmin::{Fit, Loss, Parameter, Precision, Report, Status};
use numpy::PyArray1;
use pyo3::exceptions::PyBaseException;
use pyo3::prelude::*;
use std::sync::Arc;

pub type Array = Py<PyArray1<f64>>;

/// `_native.pyi` describes the fields.
#[pyclass(frozen, get_all, module = "jetmin._native")]
pub struct Outcome {
    pub x: Array,
    pub value: f64,
    pub status: String,
    pub message: String,
    pub text: String,
    pub iterations: usize,
    pub values: usize,
    pub gradients: usize,
    pub hessians: usize,
    pub violation: f64,
    pub noise: Option<f64>,
    pub idle: Vec<usize>,
    pub rough: Vec<usize>,
    pub is_single: bool,
    pub multipliers: Array,
    pub inverse_hessian: Option<Array>,
    pub model_hessian: Option<Array>,
    pub gradient_norm: Option<f64>,
    pub guard_steps: usize,
    pub covariance: Option<Array>,
    pub gradient: Option<Array>,
    pub residuals: Option<Array>,
    pub jacobian: Option<Array>,
    pub sparse_errors: Option<SparseErrors>,
    pub minima: Vec<Minimum>,
    pub starts: Option<Starts>,
    pub exception: Option<Py<PyBaseException>>,
}

#[derive(Clone, IntoPyObject, IntoPyObjectRef)]
pub struct Minimum {
    x: Vec<f64>,
    fun: f64,
    count: usize,
}

#[derive(Clone, IntoPyObject, IntoPyObjectRef)]
pub struct Starts {
    tried: usize,
    failed: usize,
    unfinished: usize,
}

/// A sparse fit, whose errors are computed on request. It pickles as its saved form.
#[pyclass(frozen, module = "jetmin._native")]
#[derive(Clone)]
pub struct SparseErrors(Arc<Fit>);

#[pymethods]
impl SparseErrors {
    #[new]
    fn new(saved: &str) -> PyResult<Self> {
        Ok(Self(Arc::new(from_json(saved)?)))
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        Ok((to_json(&*self.0)?,))
    }

    fn covariance(&self, py: Python, parameters: Vec<usize>) -> PyResult<Array> {
        py.detach(|| self.0.covariance_of(&parameters)).map(array).map_err(exception_for)
    }

    fn standard_errors(&self, py: Python, parameters: Vec<usize>) -> PyResult<Array> {
        py.detach(|| self.0.standard_errors_of(&parameters)).map(array).map_err(exception_for)
    }
}

pub fn array(entries: Vec<f64>) -> Array {
    Python::attach(|py| PyArray1::from_vec(py, entries).unbind())
}

/// The status, with its cause or the variables that it concerns.
fn message(report: &Report) -> String {
    const SHOWN: usize = 8;
    let named = |variables: &[usize]| {
        let name = |&i: &usize| report.names.get(i).cloned().unwrap_or_else(|| format!("x[{i}]"));
        let more = (variables.len() > SHOWN).then(|| "and others".into());
        variables.iter().take(SHOWN).map(name).chain(more).collect::<Vec<String>>().join(", ")
    };
    match (report.status, &report.failure) {
        (status @ (Status::FunctionFailed | Status::CheckpointFailed), Some(cause)) => {
            format!("{status}: {cause}")
        }
        (status @ Status::Plateau, _) => {
            format!("{status}; give a better start or bounds for {}", named(&report.idle))
        }
        (status @ Status::NotSmooth, _) => {
            format!("{status}; the kink or jump is in {}", named(&report.rough))
        }
        (status, _) if report.precision == Precision::Single => {
            format!("{status}, in single precision (float32)")
        }
        (status, _) => status.to_string(),
    }
}

impl Outcome {
    pub fn new(mut report: Report, iterations: usize, trouble: &Trouble) -> Self {
        let (text, status, message) = (report.to_string(), report.status, message(&report));
        let sparse = report.fit.take_if(|fit| fit.parameters.contains(&Parameter::OnRequest));
        let minimum = |m: jetmin::Minimum| Minimum { x: m.x, fun: m.value, count: m.count };
        Self {
            sparse_errors: sparse.map(|fit| SparseErrors(Arc::new(fit))),
            minima: report.minima.into_iter().map(minimum).collect(),
            starts: report.starts.map(|s| Starts {
                tried: s.tried,
                failed: s.failed,
                unfinished: s.unfinished,
            }),
            x: array(report.x),
            value: report.value,
            status: format!("{status:?}"),
            message,
            text,
            iterations,
            values: 0,
            gradients: 0,
            hessians: 0,
            violation: report.violation,
            noise: report.noise,
            idle: report.idle,
            rough: report.rough,
            is_single: report.precision == Precision::Single,
            multipliers: array(report.multipliers),
            inverse_hessian: report.inverse_hessian.map(array),
            covariance: report.fit.map(|fit| array(fit.covariance)),
            model_hessian: report.model_hessian.map(array),
            gradient_norm: report.gradient_norm,
            guard_steps: report.guard_steps,
            gradient: report.gradient.map(array),
            residuals: None,
            jacobian: None,
            exception: trouble.exception().map(|error| Python::attach(|py| error.into_value(py))),
        }
    }

    /// As SciPy has them: the gradient of half the value, and a J for which JᵀJ stands for its Hessian.
    pub fn set_linearisation(
        &mut self,
        residuals: Vec<f64>,
        mut jacobian: Vec<f64>,
        places: impl Iterator<Item = [usize; 2]>,
        n: usize,
        loss: Option<Loss>,
    ) {
        let (mut gradient, mut slots) = (vec![0.0; n], jacobian.iter_mut());
        let softened: Vec<_> =
            loss.iter().flat_map(|loss| residuals.iter().map(|&r| loss.soften(r))).collect();
        places.for_each(|[i, j]| match (slots.next(), softened.get(i)) {
            (Some(entry), Some(softened)) => {
                gradient[j] += softened.residual * softened.slope * *entry;
                *entry *= softened.curvature.max(f64::EPSILON).sqrt();
            }
            (entry, _) => gradient[j] += residuals[i] * entry.map_or(0.0, |entry| *entry),
        });
        self.gradient = Some(array(gradient));
        self.residuals = Some(array(residuals));
        self.jacobian = Some(array(jacobian));
    }
}
