//! Measuring an estimated gradient well enough for it to meet a tolerance.

use super::derivative::central_gradient;
use crate::run::{Outcome, Point, Run};
use jetmin_tensor::vector::{norm, scale};

/// The steps are long enough for noise to take one part in this many of the tolerance. Longer ones
/// add truncation, so they stop at `LONGEST_STEP`; and they are at least `SHORTEST_STEP` of a size.
const NOISE_MARGIN: f64 = 8.0;
const LONGEST_STEP: f64 = 1e-2;
const SHORTEST_STEP: f64 = 1e-6;
/// The truncation error of fourth-order differences, as a share of their gap to second-order ones,
/// and their noise, in units of noise over step. More confirms fewer gradients.
const TRUNCATION: f64 = 1.0;
const NOISE_GAIN: f64 = 4.0;

/// Replaces the point's gradient by Richardson's extrapolation from central differences of two lengths,
/// and says whether it is at most `tolerance` with its error added.
pub(crate) fn confirm_gradient(run: &mut Run, point: &mut Point, tolerance: f64) -> Outcome<bool> {
    let (n, noise, composite) = (point.x.len(), run.noise.at(point.value), run.setup.composite);
    let wanted = (NOISE_MARGIN * noise * (n as f64).sqrt() / tolerance).min(LONGEST_STEP);
    run.set_steps(&point.x, wanted, SHORTEST_STEP);
    // Both lengths must fit in a narrow box, or they would be one.
    for (i, step) in
        run.evaluator.steps.iter_mut().enumerate().filter(|&(i, _)| !composite.is_fixed(i))
    {
        *step = composite.bounds().map_or(*step, |b| step.min((b.upper()[i] - b.lower()[i]) / 8.0));
    }
    let (steps, mut wide) = (run.evaluator.steps.clone(), point.clone());
    scale(&mut run.evaluator.steps, 2.0);
    if !central_gradient(run, &mut wide)? {
        return Ok(false);
    }
    run.evaluator.steps.copy_from_slice(&steps);
    if !central_gradient(run, point)? {
        return Ok(false);
    }
    let corrections: Vec<f64> =
        (0..n).map(|i| (point.gradient[i] - wide.gradient[i]) / 3.0).collect();
    (0..n).for_each(|i| point.gradient[i] += corrections[i]);
    let mut errors = vec![0.0; n];
    composite.proximal_gradient(&point.x, &point.gradient, &mut errors);
    for (i, entry) in errors.iter_mut().enumerate() {
        let error = TRUNCATION * corrections[i].abs() + NOISE_GAIN * noise / steps[i];
        let held = *entry == 0.0 && point.gradient[i].abs() > error && !composite.has_penalty();
        *entry = if composite.is_fixed(i) || held { 0.0 } else { error };
    }
    run.evaluator.adopt_gradient(point);
    Ok(point.gradient_norm.is_some_and(|own| own + norm(&errors) <= tolerance))
}
