//! Leaving a saddle or a maximum along the constraints.

use super::monitor::StepRecord;
use super::outcome::Outcome;
use super::point::Point;
use super::setup::Level;
use super::state::Run;
use crate::Curvature;
use jetmin_subproblem::{CompositeStep, DenseQuadratic, Problem, Regularizer};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::norm;

/// The first step is this share of the variables' sizes, and shortens by this factor, this often.
/// More lengths find a narrower way down, at an evaluation each.
const FIRST_REACH: f64 = 0.5;
const SHORTER_REACH: f64 = 0.2;
const REACHES: usize = 8;
/// A way down must promise this many times the noise and the slope's part, and gain this share of
/// its promise. Less would take noise, or a last Newton step, for a saddle.
const CLEAR: f64 = 4.0;
const KEPT_PROMISE: f64 = 0.1;

/// Minimises the quadratic model over the region, which brings in the constraints' own curvature.
/// Moves `point` if that gains what its slope cannot explain.
pub(crate) fn leave_along_constraints(
    run: &mut Run,
    point: &mut Point,
    hessian: &SymmetricTensor,
) -> Outcome<bool> {
    let (n, mut frame) = (point.x.len(), run.evaluator.frame.clone());
    frame.adopt(&(0..n).map(|i| run.scales.largest_size(i, point.x[i])).collect::<Vec<f64>>());
    let Some(scaled) = frame.scaled() else { return Ok(false) };
    let (x, gradient, units) =
        (scaled.over_units(&point.x), scaled.times_units(&point.gradient), &scaled.units);
    let mut quadratic = DenseQuadratic::new(n);
    *quadratic.matrix_mut() =
        SymmetricTensor::from_fn(2, n, |at| hessian.get(at) * units[at[0]] * units[at[1]]);
    let noise = CLEAR * (run.noise.at(point.total) + frame.rounding(&point.x, &point.gradient));
    let (mut step, mut trial, slope) = (vec![0.0; n], Point::new(n), frame.stationarity(point));
    for reach in
        std::iter::successors(Some(FIRST_REACH), |reach| Some(SHORTER_REACH * reach)).take(REACHES)
    {
        let problem = Problem::new(&gradient, Regularizer::Radius(reach));
        let predicted = CompositeStep::new(n)
            .minimize(&mut quadratic, &problem, &scaled.composite, &x, &mut step)
            .decrease;
        if !(predicted > noise + CLEAR * slope * norm(&step)) {
            break;
        }
        run.monitor.may_step()?;
        let step = scaled.times_units(&step);
        let fell = run.evaluator.visit(point, &step, &mut trial)?
            && point.total - trial.total > (KEPT_PROMISE * predicted).max(noise);
        if fell
            && (run.setup.level != Level::Gradients || run.evaluator.fetch_gradient(&mut trial)?)
        {
            *point = trial;
            run.stall.renew();
            run.record(
                point,
                StepRecord { regularization: 0.0, length: norm(&step), accepted: true },
            )?;
            return Ok(true);
        }
    }
    run.findings.curvature = Curvature::Checked;
    Ok(false)
}
