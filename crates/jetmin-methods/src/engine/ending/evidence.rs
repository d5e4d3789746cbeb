//! The checks that stand between a short step and `Converged`.

use super::accuracy::{Accuracy, Newton, VANISHED};
use crate::models::{Depth, GradientSource, Inspection, Whose};
use crate::run::{Outcome, Point, Stall};
use crate::steps::Search;
use jetmin_tensor::vector::{dot, scale, set_difference};

/// The probe along the gradient goes this many times the accuracy, so as to pass a near minimiser.
const PROBE_REACH: f64 = 10.0;
/// A variable gets a new scale if it is under `FAR_BELOW` of its size, its step is under `AT_REST`
/// of itself, and it changes f by `MATTERS` of the value there. Looser values chase the digits of
/// more variables that are really 0.
const FAR_BELOW: f64 = 0.03;
const AT_REST: f64 = 0.1;
const MATTERS: f64 = 1e-2;
/// One variable alone may seem to gain this many times what all do, since its curvature can be rough.
const FAR_MORE: f64 = 1e4;
/// Under this share of its size, the probes were too long for it, and the curvature is measured again.
const PROBED_TOO_FAR: f64 = 1e-4;

pub(super) fn is_estimated(search: &Search) -> bool {
    search.model.evidence().gradient != GradientSource::Supplied
}

pub(super) fn is_fitted(search: &Search) -> bool {
    search.model.evidence().gradient == GradientSource::Fitted
}

/// A rough gradient would only lead back to where it vanishes.
pub(super) fn refuse_rough(search: &Search) -> Outcome<()> {
    let rough = search.model.evidence().gradient == GradientSource::Rough;
    if rough { Err(Stall::Rounding.into()) } else { Ok(()) }
}

/// Has the model measure its curvature, and starts afresh if that took it off a saddle.
pub(super) fn inspect(search: &mut Search, depth: Depth) -> Outcome<Inspection> {
    // A variable that has stayed at 0 has only a guess for its scale, until its slope corrects that.
    search.run.scales.follow(search.center);
    let inspection = search.model.inspect(search.run, search.center, depth)?;
    if inspection == Inspection::LeftSaddle {
        search.start_afresh()?;
    }
    Ok(inspection)
}

/// Tests the Newton step on what the model has just measured, and leaves it in `search.step`.
/// `fall` is that of the whole run.
pub(super) fn is_confirmed(
    search: &mut Search,
    inspection: Inspection,
    accuracy: Accuracy,
    fall: f64,
) -> Outcome<bool> {
    let doubt = match inspection {
        Inspection::Measured { doubt } => doubt,
        Inspection::Unmeasured => 1.0,
        Inspection::Corrected | Inspection::LeftSaddle => return Ok(false),
    };
    if !search.run.setup.composite.is_separable() {
        search.balance_units();
    }
    let proposal = search.ask(search.length_of(&search.run.scales.typical), Whose::Own)?;
    let seen = proposal.predicted.abs().max(accuracy.value * search.center.total.abs());
    if one_variable_gains(search, (FAR_MORE * seen).max(VANISHED * fall)) {
        search.adopt_units();
        return Ok(false);
    }
    let newton = Newton { doubt, ..Newton::new(&search.step, proposal) };
    let met = accuracy.is_met(search.run, search.center, newton, fall, search.model.influence());
    if !met || inspection != Inspection::Unmeasured {
        return Ok(met);
    }
    let confirmed = turns_up_along_gradient(search, PROBE_REACH * accuracy.step)?;
    if !confirmed {
        search.adopt_units();
        search.restart();
    }
    Ok(confirmed)
}

/// Whether the Newton step of some variable alone would gain this `much`. If that is far more than
/// the step of all gains, the latter was lost in rounding: the curvatures are too unlike in these units.
fn one_variable_gains(search: &mut Search, much: f64) -> bool {
    let Search { run, center, model, trial, .. } = search;
    let composite = run.setup.composite;
    let Some(influence) = model.influence().filter(|_| composite.is_separable()) else {
        return false;
    };
    // The trial point is not in use.
    let Point { x: steps, gradient: slopes, .. } = trial;
    composite.slopes(&center.x, &center.gradient, slopes);
    for (i, step) in steps.iter_mut().enumerate() {
        let curvature = influence[i] / run.scales.size(i, center.x[i]).powi(2);
        *step = if curvature.is_normal() { -slopes[i] / curvature } else { 0.0 };
    }
    composite.confine(&center.x, &center.gradient, steps);
    steps.iter().zip(slopes).any(|(step, slope)| -step * *slope > much)
}

/// A variable that has come to rest far below its size, and matters there, was judged and probed on
/// the wrong scale. Gives it the right one, and says whether there was any. `search.step` must hold
/// the Newton step.
pub(super) fn rescale_small_variables(search: &mut Search) -> Outcome<bool> {
    let Search { run, center, model, step, .. } = search;
    // Along a flat, every variable may be on its way to 0 together.
    if model.is_degenerate() {
        return Ok(false);
    }
    let (mut smallest, tied) = (1.0, run.tied_variables(center));
    for (i, &x) in center.x.iter().enumerate() {
        let share = x.abs() / run.scales.size(i, x);
        let at_rest = step[i].abs() < AT_REST * x.abs() && !run.setup.composite.is_edge(i, x);
        let own_influence = match model.influence() {
            Some(influence) => influence[i] * share * share,
            None if step[i] == 0.0 => 0.0,
            None => (center.gradient[i] / step[i]).abs() * x * x,
        };
        if share < FAR_BELOW
            && at_rest
            && !tied.contains(&i)
            && own_influence > MATTERS * center.total.abs()
        {
            run.scales.typical[i] = x.abs();
            smallest = share.min(smallest);
        }
    }
    if smallest < PROBED_TOO_FAR {
        search.arrive()?;
    }
    Ok(smallest < 1.0)
}

/// Probes down the gradient, with each variable scaled to its size, by `reach` of a size. The
/// minimum along that line is near if the function has turned upward by its end.
fn turns_up_along_gradient(search: &mut Search, reach: f64) -> Outcome<bool> {
    let estimated = is_estimated(search);
    let Search { run, center, trial, .. } = search;
    let step = &mut vec![0.0; center.x.len()];
    let (composite, n) = (run.setup.composite, step.len());
    let size = |i: usize| run.scales.resolution(i, center.x[i]);
    if composite.is_separable() {
        composite.slopes(&center.x, &center.gradient, step);
        (0..n).for_each(|i| step[i] *= -size(i) * size(i));
    } else {
        // In the units of the projection, which keeps the step downhill.
        (0..n).for_each(|i| step[i] = -center.gradient[i] * run.evaluator.frame.unit(i).powi(2));
    }
    let largest = (0..n).map(|i| step[i].abs() / size(i)).fold(0.0, f64::max);
    if !largest.is_normal() {
        return Ok(true);
    }
    scale(step, reach / largest);
    if !run.evaluator.visit(center, step, trial)? {
        return Ok(true);
    }
    set_difference(step, &trial.x, &center.x);
    let promised = -dot(&center.gradient, step) - composite.change(&center.x, &trial.x);
    let verdict = run.judge(center, trial, promised)?;
    let doubt = if verdict.drowned && estimated { run.noise.at(center.total) } else { 0.0 };
    Ok(verdict.decrease
        <= 0.5 * promised + doubt + run.evaluator.frame.rounding(&center.x, &center.gradient))
}
