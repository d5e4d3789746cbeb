//! What a Jacobian cannot show: whether the residuals' own curvature hides a saddle.
//!
//! Steps are driven away from a saddle, so a fit that has moved in every direction and settled is not at
//! one. In the other directions, one value compares the true curvature with 2JᵀJ, and one more looks
//! along those in which J is 0.

use super::axes::{Axis, believed_axes};
use super::base::uneven;
use super::face::Face;
use super::known::{GaussNewton, Rank};
use crate::run::{OWN_ROUNDING, Outcome, Point, Run};
use jetmin_tensor::vector::{combine, dot, norm};
use jetmin_tensor::{Span, SymmetricTensor};

/// The probe changes the residuals by this share of their norm, and no variable by more than this share
/// of its resolution. It may find a curvature that is off by `ALIKE`, shared among the directions.
const PROBE: f64 = 1e-2;
const ALIKE: f64 = 0.5;
/// The probe along a flat is shorter, since a flat that curves rises with its fourth power.
const FLAT_PROBE: f64 = 1e-3;
/// An explored direction counts if this share of it is new.
const NEW: f64 = 1e-6;

pub(crate) fn curves_as_expected(
    run: &mut Run,
    at: &Point,
    face: &Face,
    hessian: &SymmetricTensor,
    fit: &GaussNewton,
) -> Outcome<bool> {
    let is_flat =
        |axis: &Axis| fit.rank != Rank::Full && axis.curvature <= axis.error.max(fit.error);
    let (flat, firm): (Vec<Axis>, Vec<Axis>) =
        believed_axes(run, at, face, Some(hessian), f64::INFINITY).into_iter().partition(is_flat);
    if firm.iter().any(|axis| !(axis.curvature > 0.0)) {
        return Ok(false);
    }
    let unit = |axis: &Axis| axis.direction.iter().map(|d| d / axis.curvature.sqrt()).collect();
    let (firm, mut explored, mut image): (Vec<Vec<f64>>, _, _) =
        (firm.iter().map(unit).collect(), Span::default(), at.x.clone());
    for direction in &fit.explored {
        hessian.apply_into(&[direction], &mut image, &mut []);
        explored.extend(&firm.iter().map(|axis| dot(axis, &image)).collect::<Vec<f64>>(), NEW);
    }
    let unknown = firm.len() - explored.basis().len();
    let is_jittered = run.setup.composite.is_separable()
        && fit.unjittered.as_ref().is_some_and(|left| left.iter().all(|&i| !face.free[i]));
    if unknown > 0 && fit.explored.len() < at.x.len() && !is_jittered {
        let mut mix: Vec<f64> = (0..firm.len()).map(uneven).collect();
        explored.remove_from(&mut mix);
        let direction = combine(&firm, &mix);
        let multiple = PROBE
            * ((2.0 * at.value).sqrt() / norm(&mix)).min(1.0 / run.scales.reach(&at.x, &direction));
        let expected = 0.5 * (multiple * norm(&mix)).powi(2);
        if !(surprise(run, at, face, hessian, &direction, multiple)?
            <= ALIKE / unknown as f64 * expected)
        {
            return Ok(false);
        }
    }
    if flat.is_empty() {
        return Ok(true);
    }
    let mix: Vec<f64> = flat
        .iter()
        .enumerate()
        .map(|(k, axis)| uneven(k) / run.scales.reach(&at.x, &axis.direction))
        .collect();
    let direction = combine(&flat.into_iter().map(|axis| axis.direction).collect::<Vec<_>>(), &mix);
    let multiple = FLAT_PROBE / run.scales.reach(&at.x, &direction);
    let stiffness: f64 =
        (0..at.x.len()).map(|i| hessian.get(&[i, i]) * (multiple * direction[i]).powi(2)).sum();
    let allowed =
        (FLAT_PROBE * FLAT_PROBE + fit.error) * stiffness + OWN_ROUNDING * run.noise.at(at.value);
    Ok(surprise(run, at, face, hessian, &direction, multiple)? <= allowed)
}

/// How far the value at this multiple of a direction is from that of the quadratic; +∞ if it has none.
fn surprise(
    run: &mut Run,
    at: &Point,
    face: &Face,
    hessian: &SymmetricTensor,
    direction: &[f64],
    multiple: f64,
) -> Outcome<f64> {
    let end = face
        .land_either_way(run, at, direction, multiple)
        .map(|end| end.x)
        .or_else(|| face.nearest(run, at, direction, multiple));
    let Some(end) = end.filter(|end| *end != at.x) else { return Ok(f64::INFINITY) };
    let step: Vec<f64> = end.iter().zip(&at.x).map(|(end, x)| end - x).collect();
    let expected = dot(&at.gradient, &step) + 0.5 * hessian.apply(&[&step, &step]).as_slice()[0];
    Ok((run.evaluator.gateway.value(&end)? - at.value - expected).abs())
}
