//! Leaving a saddle along its negative curvature.

use super::axes::{Axis, Measured};
use super::couplings::Depth;
use super::curvature::{exact_curvature, measure_curvature};
use super::face::Face;
use crate::run::{Level, Outcome, PLAIN, Point, Run, SIGNIFICANT, StepRecord};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{dot, norm, set_difference};

/// The search starts at this share of a variable's size, and shortens by this factor, this often.
/// More lengths find a narrower way down, at an evaluation each.
const FIRST_REACH: f64 = 0.7;
const SHORTER_REACH: f64 = 0.25;
const REACHES: usize = 12;
/// A way down must gain this share of its promise.
const KEPT_PROMISE: f64 = 0.1;

/// The check for a saddle that the papers' methods make, with their own Hessian or with none.
/// Says whether it moved the point.
pub(crate) fn leave_saddle(
    run: &mut Run,
    at: &mut Point,
    hessian: Option<&SymmetricTensor>,
) -> Outcome<bool> {
    let face = Face::at(run, at);
    let measured = match hessian {
        Some(hessian) => exact_curvature(run, at, &face, hessian),
        None => {
            let rise =
                (f64::EPSILON.sqrt() * at.total.abs()).max(PLAIN * PLAIN * run.noise.at(at.total));
            let rise = if rise > 0.0 { rise } else { f64::EPSILON.sqrt() };
            measure_curvature(run, &mut at.clone(), &face, None, rise, Depth::Whole)?
        }
    };
    let Some(measured) = measured else { return Ok(false) };
    let moved = descend(run, at, &face, &measured)?;
    if !moved {
        run.findings.curvature = measured.checked;
    }
    Ok(moved)
}

/// Tries the axes of negative curvature, the steepest first, and moves the point if one leads down.
pub(crate) fn descend(
    run: &mut Run,
    at: &mut Point,
    face: &Face,
    measured: &Measured,
) -> Outcome<bool> {
    let mut negative: Vec<&Axis> = measured
        .axes
        .iter()
        .filter(|axis| axis.curvature < -axis.error && !axis.is_held())
        .collect();
    negative.sort_by(|a, b| a.curvature.total_cmp(&b.curvature));
    let mut image = vec![0.0; at.x.len()];
    for axis in negative {
        let curvature = |step: &[f64]| {
            measured.hessian.apply_into(&[step], &mut image, &mut []);
            dot(step, &image)
        };
        if descend_along(run, at, face, &axis.direction, curvature)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Searches along `direction` for a decrease that is due to curvature, and moves the point if there is
/// one. Only steps that the quadratic model favours are evaluated.
pub(crate) fn descend_along(
    run: &mut Run,
    at: &mut Point,
    face: &Face,
    direction: &[f64],
    mut curvature: impl FnMut(&[f64]) -> f64,
) -> Outcome<bool> {
    let (n, composite) = (at.x.len(), run.setup.composite);
    let relative = |i: usize| direction[i].abs() / run.scales.largest_size(i, at.x[i]);
    let first = (FIRST_REACH / (0..n).map(relative).fold(0.0, f64::max))
        .copysign(-face.slope_along(direction));
    let noise = SIGNIFICANT * run.error_at(at);
    let sides: &[f64] = if composite.is_trivial() { &[1.0] } else { &[1.0, -1.0] };
    let lengths =
        std::iter::successors(Some(first), |length| Some(SHORTER_REACH * length)).take(REACHES);
    let (mut step, mut trial) = (vec![0.0; n], Point::new(n));
    for multiple in lengths.flat_map(|length| sides.iter().map(move |side| side * length)) {
        let Some(end) = face.nearest(run, at, direction, multiple) else { continue };
        set_difference(&mut step, &end, &at.x);
        let predicted =
            -dot(&at.gradient, &step) - 0.5 * curvature(&step) - composite.change(&at.x, &end);
        // A promise that the slope could explain is a last Newton step, and no saddle.
        if !(predicted > noise + SIGNIFICANT * face.slope_along(&step).abs()) {
            continue;
        }
        run.monitor.may_step()?;
        let fell = run.evaluator.visit(at, &step, &mut trial)?
            && at.total - trial.total > (KEPT_PROMISE * predicted).max(noise);
        if fell
            && (run.setup.level != Level::Gradients || run.evaluator.fetch_gradient(&mut trial)?)
        {
            *at = trial;
            run.stall.renew();
            run.record(
                at,
                StepRecord { regularization: 0.0, length: norm(&step), accepted: true },
            )?;
            return Ok(true);
        }
    }
    Ok(false)
}
