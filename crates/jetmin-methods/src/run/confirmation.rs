//! Measuring an estimated gradient well enough for it to prove convergence.

use super::along::Along;
use super::linearisation::Sides;
use super::outcome::Outcome;
use super::point::Point;
use super::state::Run;
use jetmin_oracle::Section;
use jetmin_tensor::vector::{distance, norm, scale};

/// The steps are long enough for noise to take one part in this many of the tolerance. Longer ones
/// add truncation, so they stop at `LONGEST_STEP`; and they are at least `SHORTEST_STEP` of a size.
const NOISE_MARGIN: f64 = 8.0;
const LONGEST_STEP: f64 = 1e-2;
const SHORTEST_STEP: f64 = 1e-6;
/// The truncation error of fourth-order differences, as a share of their gap to second-order ones,
/// and their noise, in units of noise over step. More confirms fewer gradients.
const TRUNCATION: f64 = 0.3;
const NOISE_GAIN: f64 = 2.0;
/// The error is itself an estimate, and a run may stop at the tolerance's very edge.
const SAFETY: f64 = 2.0;

/// Replaces the point's gradient by fourth-order differences, and says whether it is at most
/// `tolerance` with their error added.
pub(crate) fn confirm_gradient(run: &mut Run, point: &mut Point, tolerance: f64) -> Outcome<bool> {
    let (n, noise) = (point.x.len(), run.noise.at(point.value));
    let mut sections = vec![Section::default(); n];
    let wanted = (NOISE_MARGIN * noise * (n as f64).sqrt() / tolerance).min(LONGEST_STEP);
    run.set_steps(&point.x, wanted, SHORTEST_STEP);
    if run.setup.composite.region().is_some() {
        return confirm_along_constraints(run, point, tolerance);
    }
    if !run.evaluator.sections(point, 4, &mut sections)? {
        return Ok(false);
    }
    point.gradient.iter_mut().zip(&sections).for_each(|(slope, section)| *slope = section.slope);
    run.evaluator.adopt_gradient(point);
    let error = SAFETY * gradient_error(run, point, &sections);
    Ok(point.gradient_norm.is_some_and(|norm| norm + error <= tolerance))
}

/// The same by central differences of two lengths, whose gap is taken for their error.
fn confirm_along_constraints(run: &mut Run, point: &mut Point, tolerance: f64) -> Outcome<bool> {
    let mut error = 0.0;
    for share in [SAFETY, 1.0 / SAFETY] {
        scale(&mut run.evaluator.steps, share);
        let along = Along::new(run, &point.x)?;
        let Some(gradient) =
            along.correct_gradient(run, point, &along.chart.rays_along(), &[], Sides::Central)?
        else {
            return Ok(false);
        };
        error = distance(&gradient, &point.gradient);
        point.gradient = gradient;
    }
    Ok(run.evaluator.adopt_gradient(point)
        && point.gradient_norm.is_some_and(|norm| norm + error <= tolerance))
}

/// A bound on the error of fourth-order differences, over the variables that a bound does not
/// firmly hold.
fn gradient_error(run: &Run, point: &Point, sections: &[Section]) -> f64 {
    let (noise, composite) = (run.noise.at(point.value), run.setup.composite);
    let mut errors = vec![0.0; sections.len()];
    composite.proximal_gradient(&point.x, &point.gradient, &mut errors);
    for (entry, section) in errors.iter_mut().zip(sections) {
        let error = TRUNCATION * section.correction.abs() + NOISE_GAIN * noise / section.step;
        let held = *entry == 0.0 && section.slope.abs() > error && !composite.has_penalty();
        *entry = if section.step == 0.0 || held { 0.0 } else { error };
    }
    norm(&errors)
}
