//! The covariance of a fit, from the Jacobian at the answer.

use super::restraints::Restraints;
use super::spread::Axes;
use crate::measure::jacobian;
use crate::report::SparseFit;
use crate::run::{Linearisation, Outcome, Point, Run, Sides, Triangle};
use crate::{Fit, Parameter};
use faer::Mat;
use jetmin_oracle::LeastSquares;
use jetmin_tensor::vector::{norm, set_difference};

/// A Jacobian by differences serves if it was taken within this share of each variable.
const NEAR: f64 = 1e-4;
/// Forward differences give way to central ones if they could put this much error in a standard error.
const WANTED: f64 = 1e-3;
/// A singular value under this many times the columns' error is 0.
const RANK_MARGIN: f64 = 4.0;
/// A parameter's share in a direction that the data do not see counts above these, however exact the
/// Jacobian and however inexact.
const LEAST_LEAK: f64 = 1e-9;
const MOST_LEAK: f64 = 1e-3;

/// For a run that gives no errors.
pub(crate) fn unmeasured_fit(run: &Run, squares: LeastSquares) -> Fit {
    let n = run.setup.dimension;
    let fits = run.evaluator.layout.is_none()
        && run.setup.settings.require_memory(8 * (n as u128).pow(2)).is_ok();
    Fit {
        standard_errors: vec![f64::INFINITY; n],
        covariance: vec![f64::INFINITY; if fits { n * n } else { 0 }],
        degrees_of_freedom: squares.count.saturating_sub(run.setup.free_count()),
        rank: 0,
        parameters: vec![Parameter::Unmeasured; n],
        jacobian: Vec::new(),
        scatter: None,
        sparse: None,
    }
}

/// `None` if the Jacobian is too large, or not finite.
pub(crate) fn fit(run: &mut Run, squares: LeastSquares, point: &Point) -> Outcome<Option<Fit>> {
    if run.evaluator.layout.is_some() {
        return sparse_fit(run, point);
    }
    let n = point.x.len() as u128;
    if run.setup.settings.require_memory(16 * n * (squares.count as u128 + 4 * n)).is_err() {
        return Ok(None);
    }
    let mut at = run.evaluator.linearisation.take().unwrap_or(Linearisation::new(squares));
    let restraints = Restraints::at(run, point);
    let mut wanted = at.sides;
    loop {
        if !linearise(run, point, wanted, &mut at)? {
            return Ok(None);
        }
        let Some(analysis) = analyse(run, &at, &restraints, point.value) else { return Ok(None) };
        if squares.jacobian
            || at.sides == Sides::Central
            || analysis.error <= if run.is_single() { WANTED.sqrt() } else { WANTED }
        {
            let jacobian = if run.setup.settings.keep_jacobian { at.jacobian } else { Vec::new() };
            return Ok(Some(Fit { jacobian, ..analysis.fit }));
        }
        wanted = Sides::Central;
    }
}

/// Keeps what the errors can later be computed from.
fn sparse_fit(run: &mut Run, point: &Point) -> Outcome<Option<Fit>> {
    let Some(mut at) = run.evaluator.linearisation.take() else { return Ok(None) };
    let is_finite = run.setup.composite.is_separable() && linearise(run, point, at.sides, &mut at)?;
    let Some(pattern) = run.evaluator.gateway.oracle().jacobian_pattern().filter(|_| is_finite)
    else {
        return Ok(None);
    };
    let mut parameters = Restraints::at(run, point).parameters;
    let rank = parameters.iter().filter(|&&parameter| parameter == Parameter::Determined).count();
    let degrees_of_freedom = at.squares.count.saturating_sub(rank);
    let scatter = scatter(&at, point.value, degrees_of_freedom);
    for parameter in parameters.iter_mut().filter(|p| **p == Parameter::Determined) {
        *parameter = if scatter.is_none_or(f64::is_finite) {
            Parameter::OnRequest
        } else {
            Parameter::Unmeasured
        };
    }
    let weighed = |(&[i, j], entry): (&[usize; 2], &f64)| match at.squares.loss {
        _ if parameters[j] != Parameter::OnRequest => 0.0,
        Some(loss) => entry * loss.soften(at.residuals[i]).curvature.max(0.0).sqrt(),
        None => *entry,
    };
    let values = pattern.entries().iter().zip(&at.jacobian).map(weighed).collect();
    let error =
        |parameter: &Parameter| if *parameter == Parameter::Fixed { 0.0 } else { f64::INFINITY };
    Ok(Some(Fit {
        standard_errors: parameters.iter().map(error).collect(),
        covariance: Vec::new(),
        degrees_of_freedom,
        rank,
        parameters,
        scatter,
        sparse: Some(SparseFit { rows: at.squares.count, pattern: pattern.clone(), values }),
        jacobian: if run.setup.settings.keep_jacobian { at.jacobian } else { Vec::new() },
    }))
}

/// s², unless the residuals come in units of their standard deviations.
fn scatter(at: &Linearisation, value: f64, degrees_of_freedom: usize) -> Option<f64> {
    let Linearisation { squares, residuals, .. } = at;
    (!squares.weighted).then(|| match squares.loss {
        None => value / degrees_of_freedom as f64,
        // Huber, "Robust Statistics", section 7.6.
        Some(loss) => {
            let pulls: f64 = residuals.iter().map(|&r| (0.5 * squares.pull(r)).powi(2)).sum();
            let curvatures: f64 =
                residuals.iter().map(|&r| loss.soften(r).curvature.max(0.0)).sum();
            pulls / degrees_of_freedom as f64 / (curvatures / residuals.len() as f64)
        }
    })
}

fn linearise(run: &mut Run, point: &Point, sides: Sides, at: &mut Linearisation) -> Outcome<bool> {
    let n = point.x.len();
    if at.squares.jacobian {
        return at.fetch(&mut run.evaluator.gateway, &point.x, run.setup.composite);
    }
    if at.x.len() == n && at.sides == sides {
        let mut step = vec![0.0; n];
        set_difference(&mut step, &point.x, &at.x);
        if run.scales.is_negligible(
            &point.x,
            &step,
            NEAR.max(10.0 * run.accuracy()).min(NEAR.sqrt()),
        ) {
            return Ok(true);
        }
    }
    if at.x != point.x {
        run.evaluator.gateway.residuals(&point.x)?.clone_into(&mut at.residuals);
    }
    jacobian(run, &point.x, sides, at)
}

struct Analysis {
    fit: Fit,
    /// What the Jacobian's own error may make of the standard errors, as a share of them.
    error: f64,
}

fn analyse(run: &Run, at: &Linearisation, restraints: &Restraints, value: f64) -> Option<Analysis> {
    let (n, count) = (restraints.parameters.len(), at.residuals.len());
    let curvature = at.squares.loss.map(|loss| move |r: f64| loss.soften(r).curvature.max(0.0));
    let weight = curvature.map(|curvature| move |r: f64| curvature(r).sqrt());
    let Triangle(factor) =
        Triangle::of_tall(count, n, |start, block| at.write_rows(start, weight, block, 0));
    let unit = |j: usize| Some(1.0 / norm(factor.col_as_slice(j))).filter(|unit| unit.is_normal());
    let units: Vec<f64> = (0..n).map(|j| unit(j).unwrap_or(run.scales.typical[j])).collect();
    // Holding a variable that has run off says nothing of it, and does no harm to the others.
    let seen = |j: usize| f64::from(!run.findings.idle.contains(&j));
    let tangents = restraints.tangents(&units);
    let scaled = Mat::from_fn(n, n, |i, j| factor[(i, j)] * units[j] * seen(j)) * &tangents;
    let (values, directions): (Vec<f64>, Mat<f64>) = if tangents.ncols() == 0 {
        (Vec::new(), tangents)
    } else {
        let svd = scaled.thin_svd().ok()?;
        (svd.S().column_vector().iter().copied().collect(), tangents * svd.V())
    };
    let floor = RANK_MARGIN * at.error * (n as f64).sqrt();
    let weakest = values.iter().copied().filter(|&value| value > floor).fold(1.0, f64::min);
    let variances =
        values.iter().map(|&value| if value > floor { value.powi(-2) } else { f64::INFINITY });
    let leak = (floor / weakest).clamp(LEAST_LEAK, MOST_LEAK);
    let axes = Axes { units: &units, directions, variances: variances.collect(), leak };
    let (rank, mut parameters) = (axes.rank(), restraints.parameters.clone());
    axes.mark_undetermined(&mut parameters);
    let degrees_of_freedom = count.saturating_sub(rank);
    let scatter = scatter(at, value, degrees_of_freedom);
    for parameter in parameters
        .iter_mut()
        .filter(|p| **p == Parameter::Determined && !scatter.is_none_or(f64::is_finite))
    {
        *parameter = Parameter::Unmeasured;
    }
    let covariance = axes.covariance(&parameters, scatter.unwrap_or(1.0));
    let standard_errors = (0..n).map(|i| covariance[i * n + i].sqrt()).collect();
    let fit = Fit {
        standard_errors,
        covariance,
        degrees_of_freedom,
        rank,
        parameters,
        jacobian: Vec::new(),
        scatter,
        sparse: None,
    };
    Some(Analysis { fit, error: at.error / weakest })
}
