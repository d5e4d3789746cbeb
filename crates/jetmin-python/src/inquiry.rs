//! A fit, and the questions that are asked of it.

use crate::callback::{Call, Counted};
use crate::job::{Job, loss_named};
use crate::outcome::{Array, Outcome, array};
use crate::trouble::{Trouble, exception_for, from_json, to_json, without_panic};
use jetmin::{End, Error, Estimate, Function, Loss};
use pyo3::prelude::*;

/// The fields of `_job.Objective`.
#[derive(FromPyObject)]
pub struct Objective {
    /// The residuals and their Jacobian, or else a negative log-likelihood and its gradient.
    values: Call,
    slopes: Option<Call>,
    is_likelihood: bool,
    loss: String,
    f_scale: f64,
    absolute: bool,
}

impl Objective {
    fn with<T>(
        &self,
        trouble: &Trouble,
        work: impl FnOnce(Function) -> Result<T, Error>,
    ) -> PyResult<T> {
        let loss: Option<Loss> = loss_named(&self.loss, self.f_scale)?;
        let (values, count) = (&Counted::new(&self.values, trouble, 0), self.values.width());
        let slopes = self.slopes.as_ref().map(|call| Counted::new(call, trouble, 0));
        let mut function = match (self.is_likelihood, values.is_mapped()) {
            (true, true) => Function::batched(values),
            (true, false) => Function::try_new(|x| values.number(x)),
            (false, true) => Function::batched_residuals(count, values),
            (false, false) => Function::try_residuals(count, |x, out| values.write(&[x], out)),
        };
        if let Some(slopes) = &slopes {
            let write = |x: &[f64], out: &mut [f64]| slopes.write(&[x], out);
            function = if self.is_likelihood {
                function.try_gradient(write)
            } else {
                function.try_jacobian(write)
            };
        }
        if self.absolute {
            function = function.sigma(&vec![1.0; count]);
        }
        let function = loss.into_iter().fold(function, Function::loss);
        without_panic(|| {
            work(function).map_err(|error| trouble.exception().unwrap_or(exception_for(error)))
        })
    }
}

#[derive(IntoPyObject)]
struct Interval {
    lower: f64,
    upper: f64,
    lower_end: &'static str,
    upper_end: &'static str,
    found_lower: bool,
    nfev: usize,
}

#[derive(IntoPyObject)]
struct Columns {
    first: Array,
    second: Array,
}

/// It lasts for one question. Python keeps its saved form between them, so that a fit can be pickled.
#[pyclass(module = "jetmin._native")]
pub struct Inquiry {
    estimate: Estimate,
    objective: Objective,
    trouble: Trouble,
}

#[pymethods]
impl Inquiry {
    /// Fits, unless there is a saved fit.
    #[new]
    fn new(mut job: Job, objective: Objective, saved: Option<&str>) -> PyResult<Self> {
        let trouble = Trouble::default();
        let minimizer = job.minimizer(&trouble)?;
        let estimate = match saved {
            Some(saved) => {
                Estimate::from_report(minimizer, from_json(saved)?).map_err(exception_for)?
            }
            None => {
                objective.with(&trouble, |function| Estimate::new(&minimizer, function, &job.x0))?
            }
        };
        Ok(Self { estimate, objective, trouble })
    }

    fn saved(&self) -> PyResult<String> {
        to_json(self.estimate.report())
    }

    fn outcome(&self) -> Outcome {
        let report = self.estimate.report();
        Outcome {
            text: self.estimate.to_string(),
            values: report.calls.values,
            covariance: Some(array(self.estimate.covariance().into())),
            ..Outcome::new(report.clone(), report.iterations, &self.trouble)
        }
    }

    fn degrees_of_freedom(&self) -> Option<usize> {
        self.estimate.report().fit.as_ref().map(|fit| fit.degrees_of_freedom)
    }

    fn critical_value(&self, level: f64) -> PyResult<f64> {
        self.estimate.critical_value(level).map_err(exception_for)
    }

    fn interval(&mut self, index: usize, level: f64) -> PyResult<Interval> {
        let found =
            self.objective.with(&self.trouble, |f| self.estimate.interval(f, index, level))?;
        let name = |end: End| match end {
            End::Level => "level",
            End::Bound => "bound",
            End::Unbounded => "unbounded",
            _ => "failure",
        };
        self.unless_raised(Interval {
            lower: found.lower,
            upper: found.upper,
            lower_end: name(found.lower_end),
            upper_end: name(found.upper_end),
            found_lower: found.found_lower,
            nfev: found.evaluations,
        })
    }

    /// The values, and the rises.
    fn profile(&mut self, index: usize, level: f64) -> PyResult<Columns> {
        let points =
            self.objective.with(&self.trouble, |f| self.estimate.profile(f, index, level))?;
        let (values, rises) = points.iter().map(|point| (point.value, point.rise)).unzip();
        self.unless_raised(Columns { first: array(values), second: array(rises) })
    }

    /// The values, and their errors.
    fn derived(&self, quantities: Call) -> PyResult<Columns> {
        let all = self.estimate.all_derived(quantities.width(), self.writer(&quantities));
        let (values, errors) =
            all.map_err(exception_for)?.iter().map(|each| (each.value, each.error)).unzip();
        self.unless_raised(Columns { first: array(values), second: array(errors) })
    }

    /// The lower limits, and the upper. With `sigma`, they are those of a new observation.
    fn band(&self, model: Call, sigma: Option<Vec<f64>>, level: f64) -> PyResult<Columns> {
        let band = match sigma {
            Some(sigma) => self.estimate.prediction_band(&sigma, self.writer(&model), level),
            None => self.estimate.band(model.width(), self.writer(&model), level),
        };
        let band = band.map_err(exception_for)?;
        self.unless_raised(Columns { first: array(band.lower), second: array(band.upper) })
    }
}

impl Inquiry {
    fn writer(&self, call: &Call) -> impl FnMut(&[f64], &mut [f64]) {
        |x, out| call.write_or_nan(&self.trouble, x, out)
    }

    fn unless_raised<T>(&self, answer: T) -> PyResult<T> {
        self.trouble.exception().map_or(Ok(answer), Err)
    }
}
