//! The two kinds of run.

use crate::callback::{Call, Counted, copied};
use crate::job::{Job, Limits, Pattern, loss_named};
use crate::outcome::{Outcome, array};
use crate::trouble::{Trouble, exception_for, solving};
use jetmin::LeastSquares;
use jetmin::{Function, JacobianPattern, Report, Sparsity, Status, Strategy};
use pyo3::prelude::*;

/// The latest answers are kept in about this many bytes. More saves the last call more often.
const KEPT_BYTES: usize = 2 << 20;

/// As many as a run's last checks take.
fn kept(call: &Call, n: usize) -> usize {
    (KEPT_BYTES / (8 * (call.width() + n).max(1))).min(8 * n + 8).max(1)
}

struct Finished {
    report: Report,
    iterations: usize,
    /// The limit on evaluations.
    most: usize,
}

fn run(job: &mut Job, function: Function, trouble: &Trouble) -> PyResult<Finished> {
    let minimizer = job.minimizer(trouble)?;
    let most = minimizer.settings().max_evaluations.unwrap_or(usize::MAX);
    let mut watcher = job.watcher(trouble);
    let report = minimizer.minimize_observed(function, &job.x0, &mut watcher);
    let mut report = report.map_err(|error| trouble.exception().unwrap_or(exception_for(error)))?;
    if watcher.is_spent {
        report.status = Status::IterationLimit;
    }
    Ok(Finished { report, iterations: watcher.moves, most })
}

/// The fields of `_job.Scalar`.
#[derive(FromPyObject)]
pub struct Scalar {
    value: Call,
    gradient: Option<Call>,
    hessian: Option<Call>,
    product: Option<Call>,
    /// With these, `value` gives the rows of a simulation too.
    limits: Option<Limits>,
    row_jacobian: Option<Call>,
    /// With this, `hessian` gives one value for each of its entries.
    pattern: Option<Pattern>,
}

#[pyfunction]
pub fn minimize(py: Python, mut job: Job, scalar: Scalar) -> PyResult<Outcome> {
    let n = job.x0.len();
    solving(py, n.saturating_pow(3), || {
        let trouble = &Trouble::default();
        let value = &Counted::new(&scalar.value, trouble, 0);
        let gradient =
            scalar.gradient.as_ref().map(|call| Counted::new(call, trouble, kept(call, n)));
        let [hessian, product, row_jacobian] =
            [&scalar.hessian, &scalar.product, &scalar.row_jacobian]
                .map(|call| call.as_ref().map(|call| Counted::new(call, trouble, 0)));
        let mut function = match &scalar.limits {
            Some(rows) if value.is_mapped() => {
                Function::batched_simulation(&rows.lower, &rows.upper, value)
            }
            Some(rows) => Function::try_simulation(&rows.lower, &rows.upper, |x, rows| {
                let mut out = vec![0.0; 1 + rows.len()];
                value.write(&[x], &mut out)?;
                rows.copy_from_slice(&out[1..]);
                Ok(out[0])
            }),
            None if value.is_mapped() => Function::batched(value),
            None => Function::try_new(|x| value.number(x)),
        };
        function = match &gradient {
            Some(gradient) if gradient.is_mapped() => function.batched_gradient(gradient),
            Some(gradient) => function.try_gradient(|x, out| gradient.write(&[x], out)),
            None => function,
        };
        if let Some(jacobian) = &row_jacobian {
            function = function.try_jacobian(|x, out| jacobian.write(&[x], out));
        }
        if let Some(hessian) = &hessian {
            let write = |x: &[f64], out: &mut [f64]| hessian.write(&[x], out);
            function = match &scalar.pattern {
                Some(pattern) => {
                    function.try_sparse_hessian(Sparsity::new(pattern.entries()), write)
                }
                None => function.try_hessian(write),
            };
        }
        if let Some(product) = &product {
            function = function.try_hessian_product(|x, v, out| product.write(&[x, v], out));
        }
        let Finished { report, iterations, .. } = run(&mut job, function, trouble)?;
        let is_known = report.status.is_at_rest() || report.gradient_norm.is_some();
        let slopes = gradient
            .as_ref()
            .filter(|_| is_known)
            .map(|gradient| array(gradient.at(&report.x, usize::MAX)));
        let count =
            |counted: &Option<Counted>| counted.as_ref().map_or(0, |counted| counted.count.get());
        let mut outcome = Outcome::new(report, iterations, trouble);
        Ok(Outcome {
            gradient: slopes.or(outcome.gradient.take()),
            values: value.count.get(),
            gradients: count(&gradient),
            hessians: count(&hessian) + count(&product),
            ..outcome
        })
    })
}

/// The fields of `_job.Squares`.
#[derive(FromPyObject)]
pub struct Squares {
    residuals: Call,
    jacobian: Option<Call>,
    /// The start within the bounds, and the residuals there, which told their number.
    #[pyo3(from_py_with = copied)]
    start: Vec<f64>,
    #[pyo3(from_py_with = copied)]
    first: Vec<f64>,
    loss: String,
    f_scale: f64,
    /// Whether the residuals are in units of their standard deviations.
    absolute: bool,
    /// With this, `jacobian` gives one value for each of its entries, and so does the outcome.
    pattern: Option<Pattern>,
}

#[pyfunction]
pub fn fit(py: Python, mut job: Job, mut squares: Squares) -> PyResult<Outcome> {
    solving(py, job.x0.len().pow(2).saturating_mul(squares.first.len()), || {
        let (trouble, x0, loss) = (
            &Trouble::default(),
            squares.start.clone(),
            loss_named(&squares.loss, squares.f_scale)?,
        );
        let (first, count) = (std::mem::take(&mut squares.first), squares.residuals.width());
        let mut shape = LeastSquares::new(count);
        shape.loss = loss;
        let residuals =
            &Counted::new(&squares.residuals, trouble, kept(&squares.residuals, x0.len()))
                .of_residuals(shape);
        let jacobian = squares.jacobian.as_ref().map(|call| Counted::new(call, trouble, 0));
        residuals.count.set(1);
        residuals.remember(&x0, &first);
        let mut first = Some(first);
        let mut function = match residuals.is_mapped() {
            true => Function::batched_residuals(count, residuals),
            false => {
                Function::try_residuals(count, |x, out| match first.take().filter(|_| x == x0) {
                    Some(first) => {
                        out.copy_from_slice(&first);
                        Ok(())
                    }
                    None => residuals.write(&[x], out),
                })
            }
        };
        let pattern =
            squares.pattern.as_ref().map(|pattern| JacobianPattern::new(pattern.entries()));
        function = match (&jacobian, pattern.clone()) {
            (Some(jacobian), Some(pattern)) => {
                function.try_sparse_jacobian(pattern, |x, out| jacobian.write(&[x], out))
            }
            (Some(jacobian), None) => function.try_jacobian(|x, out| jacobian.write(&[x], out)),
            (None, Some(pattern)) => function.jacobian_pattern(pattern),
            (None, None) => function,
        };
        if squares.absolute {
            function = function.sigma(&vec![1.0; count]);
        }
        let function = loss.into_iter().fold(function, Function::loss);
        let Finished { mut report, iterations, most } = run(&mut job, function, trouble)?;
        let mut slopes =
            report.fit.as_mut().map(|fit| std::mem::take(&mut fit.jacobian)).unwrap_or_default();
        let width = pattern.as_ref().map_or(count * x0.len(), |pattern| pattern.entries().len());
        // A dense strategy may have been chosen in spite of a pattern.
        let is_dense = !matches!(
            report.strategy,
            Some(Strategy::SparseJacobians | Strategy::ColouredJacobians)
        );
        if let Some(pattern) = pattern.as_ref().filter(|_| is_dense && !slopes.is_empty()) {
            slopes = pattern.entries().iter().map(|[i, j]| slopes[i * x0.len() + j]).collect();
        }
        if slopes.is_empty() {
            slopes = jacobian.as_ref().map_or_else(
                || vec![f64::NAN; width],
                |jacobian| jacobian.at(&report.x, usize::MAX),
            );
        }
        let last = residuals.at(&report.x, most);
        let mut outcome = Outcome {
            values: residuals.count.get(),
            gradients: jacobian.map_or(0, |jacobian| jacobian.count.get()),
            ..Outcome::new(report, iterations, trouble)
        };
        let (n, entries) = (x0.len(), pattern.as_ref().map(JacobianPattern::entries));
        match entries {
            Some(entries) => {
                outcome.set_linearisation(last, slopes, entries.iter().copied(), n, loss)
            }
            None => {
                let places = (0..count).flat_map(|i| (0..n).map(move |j| [i, j]));
                outcome.set_linearisation(last, slopes, places, n, loss);
            }
        }
        Ok(outcome)
    })
}
