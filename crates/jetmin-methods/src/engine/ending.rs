//! How the default method ends: it distrusts each sign of convergence until it has checked it, and
//! each stall until it has tried afresh.

use crate::models::{CurvatureSource, GradientSource, Improvement, Proposal, Saddle, Whose};
use crate::run::{Outcome, Stall, confirm_gradient, is_as_close_as_rounding_allows, rounding};
use crate::steps::Search;
use jetmin_tensor::vector::{dot, norm, scale};

/// With no tolerance set, a Newton step below this share of each variable ends the run: with a
/// supplied gradient, and with an estimated one. Less gains digits, at more evaluations.
const SETTLED: f64 = 1e-9;
const SETTLED_BY_VALUES: f64 = 1e-7;
/// A step on fresh curvature may be this many times longer, since rounding in the gradient may keep
/// it from ever being so short.
const LEEWAY: f64 = 100.0;
/// The probe along the gradient goes this many times that far, so that it passes a near minimiser.
const PROBE_REACH: f64 = 10.0;
/// A run that rounding has stalled has converged within this share. More would hide real stalls.
const SETTLED_AT_STALL: f64 = 1e-6;
/// A value is lower than another if by this many times the rounding, plus one of these many times
/// the noise: to go back for it, and to count as a restart's gain. Less chases luck.
const OVER_ROUNDING: f64 = 1e3;
const OVER_NOISE_TO_RETURN: f64 = 10.0;
const OVER_NOISE_TO_GAIN: f64 = 3.0;
/// A lower point is another place if a variable differs by this share of its largest size.
const ELSEWHERE: f64 = 1e-2;
/// The run gives up at this many restarts in a row that gain nothing. More rarely helps.
const MOST_FRUITLESS: usize = 2;

/// What the loop is to do.
#[derive(Clone, Copy)]
pub(super) enum Next {
    Review,
    Step(Proposal),
    /// A step that the ending needs, and the guard does not count.
    Verify(Proposal),
    Converged,
}

pub(super) struct Ending {
    /// The lowest value at the latest restart, and how many in a row gained nothing.
    restarted_at: f64,
    fruitless_restarts: usize,
}

impl Ending {
    pub fn new() -> Self {
        Self { restarted_at: f64::INFINITY, fruitless_restarts: 0 }
    }

    /// Tests the center, and proposes a step from it unless it passes.
    pub fn review(&mut self, search: &mut Search) -> Outcome<Next> {
        if meets_tolerance(search)? {
            return self.conclude(search);
        }
        let mut proposal = search.propose()?;
        if has_settled(search, proposal) {
            // A short step proves nothing if it came from a rough gradient or a user's solver.
            refuse_rough(search)?;
            if search.run.setup.users_solver.is_some() {
                proposal = search.ask(search.length(), Whose::Own)?;
            }
            if has_settled(search, proposal) {
                return self.conclude(search);
            }
        }
        Ok(Next::Step(proposal))
    }

    /// The first-order test holds. Rules out a lower point left behind, a saddle, and learnt
    /// curvature that is wrong.
    fn conclude(&mut self, search: &mut Search) -> Outcome<Next> {
        if has_passed_lower_point(search) && self.may_restart(search) {
            search.center.move_to_best(search.run.evaluator.gateway.best());
            return start_afresh(search);
        }
        let saddle = search.model.leave_saddle(search.run, search.center)?;
        if saddle == Saddle::Left {
            return start_afresh(search);
        }
        let doubtful = search.run.setup.settings.tolerance.is_none()
            && search.model.evidence().curvature == CurvatureSource::Learnt
            && search.center.gradient_norm != Some(0.0);
        if !doubtful || self.short_step_is_confirmed(search, saddle)? {
            return Ok(Next::Converged);
        }
        if !self.may_restart(search) {
            return give_up(search, Stall::Rounding);
        }
        search.reset_length();
        search.run.stall.renew();
        search.propose().map(Next::Verify)
    }

    /// The steps have stopped making progress. Tries a better model, then fresh curvature.
    pub fn recover(&mut self, search: &mut Search, stall: Stall) -> Outcome<Next> {
        search.run.stall.renew();
        match search.model.improve(search.run, search.center)? {
            Improvement::FoundNoise => search.restart(),
            Improvement::Sharper => search.reset_length(),
            Improvement::Exhausted => return self.try_fresh_curvature(search, stall),
        }
        Ok(Next::Review)
    }

    fn try_fresh_curvature(&mut self, search: &mut Search, stall: Stall) -> Outcome<Next> {
        let may_restart = self.may_restart(search);
        let saddle = match may_restart {
            true => search.model.leave_saddle(search.run, search.center)?,
            false => Saddle::NoneSeen,
        };
        if saddle == Saddle::Left {
            return start_afresh(search);
        }
        let fresh = saddle == Saddle::NoneInHessian
            || search.model.evidence().curvature == CurvatureSource::Fresh;
        let scale_free = search.run.setup.settings.tolerance.is_none();
        let may_settle = stall == Stall::Rounding && scale_free && fresh;
        if may_settle && newton_step_is_within(search, SETTLED_AT_STALL)? {
            return Ok(Next::Converged);
        }
        if !may_restart {
            return give_up(search, stall);
        }
        match saddle {
            Saddle::NoneInHessian => search.reset_length(),
            _ => search.restart(),
        }
        Ok(Next::Review)
    }

    /// Counts the restarts that gain nothing, and says whether another is allowed.
    fn may_restart(&mut self, search: &Search) -> bool {
        let value = search.run.evaluator.gateway.best().total;
        let noise = OVER_NOISE_TO_GAIN * search.run.noise.at(value);
        let gained = value < self.restarted_at - OVER_ROUNDING * rounding(value) - noise;
        self.fruitless_restarts = if gained { 0 } else { self.fruitless_restarts + 1 };
        self.restarted_at = value;
        self.fruitless_restarts < MOST_FRUITLESS
    }

    /// Checks a short step on learnt curvature against fresh curvature: the whole Hessian if it was
    /// measured, and otherwise that along the gradient.
    fn short_step_is_confirmed(&self, search: &mut Search, saddle: Saddle) -> Outcome<bool> {
        let fraction = LEEWAY * settled_share(search);
        if saddle == Saddle::NoneInHessian {
            let first_time = self.restarted_at.is_infinite();
            return newton_step_is_within(
                search,
                if first_time { fraction / LEEWAY } else { fraction },
            );
        }
        if search.model.refutes_short_step(search.run, search.center, fraction) {
            return Ok(false);
        }
        let confirmed = turns_up_along_gradient(search, PROBE_REACH * fraction)?;
        if !confirmed {
            search.restart();
        }
        Ok(confirmed)
    }
}

fn is_estimated(search: &Search) -> bool {
    search.model.evidence().gradient != GradientSource::Supplied
}

fn settled_share(search: &Search) -> f64 {
    if is_estimated(search) { SETTLED_BY_VALUES } else { SETTLED }
}

/// A rough gradient would only lead back to where it vanishes.
fn refuse_rough(search: &Search) -> Outcome<()> {
    let rough = search.model.evidence().gradient == GradientSource::Rough;
    if rough { Err(Stall::Rounding.into()) } else { Ok(()) }
}

/// An estimated gradient must be confirmed by a better one.
fn meets_tolerance(search: &mut Search) -> Outcome<bool> {
    let tolerance = search.run.setup.settings.tolerance;
    let small = search.center.gradient_norm.is_some_and(|norm| norm <= tolerance.unwrap_or(0.0));
    match tolerance {
        _ if !small || !is_estimated(search) => Ok(small),
        Some(tolerance) if confirm_gradient(search.run, search.center, tolerance)? => Ok(true),
        Some(_) => refuse_rough(search).map(|()| false),
        None => Ok(false),
    }
}

/// The scale-free stopping test.
fn has_settled(search: &mut Search, proposal: Proposal) -> bool {
    let share = settled_share(search);
    let Search { run, center, model, step, .. } = search;
    run.setup.settings.tolerance.is_none()
        && (proposal.regularization == 0.0 && run.scales.is_negligible(&center.x, step, share)
            || model.gradient_is_rounding(run, center))
}

fn has_passed_lower_point(search: &Search) -> bool {
    let Search { run, center, .. } = search;
    let best = run.evaluator.gateway.best();
    let unseen =
        OVER_ROUNDING * rounding(best.total) + OVER_NOISE_TO_RETURN * run.noise.at(best.total);
    let moved = |i: usize| (best.x[i] - center.x[i]).abs() > ELSEWHERE * run.scales.typical[i];
    best.total < center.total - unseen && (0..best.x.len()).any(moved)
}

fn start_afresh(search: &mut Search) -> Outcome<Next> {
    search.arrive()?;
    search.restart();
    search.run.stall.renew();
    Ok(Next::Review)
}

fn newton_step_is_within(search: &mut Search, fraction: f64) -> Outcome<bool> {
    search.ask(norm(&search.run.scales.typical), Whose::Own)?;
    Ok(search.run.scales.is_negligible(&search.center.x, &search.step, fraction))
}

/// Probes down the gradient, with each variable scaled to its size, by `reach` of a size. The
/// minimum along that line is near if the function has turned upward by its end.
fn turns_up_along_gradient(search: &mut Search, reach: f64) -> Outcome<bool> {
    let estimated = is_estimated(search);
    let Search { run, center, step, trial, .. } = search;
    let (composite, n) = (run.setup.composite, step.len());
    composite.slopes(&center.x, &center.gradient, step);
    let size = |i: usize| run.scales.size(i, center.x[i]);
    (0..n).for_each(|i| step[i] *= -size(i) * size(i));
    let largest = (0..n).map(|i| step[i].abs() / size(i)).fold(0.0, f64::max);
    if !largest.is_normal() {
        return Ok(true);
    }
    scale(step, reach / largest);
    if !run.evaluator.visit(center, step, trial)? {
        return Ok(true);
    }
    let promised = -dot(&center.gradient, step) - composite.change(&center.x, &trial.x);
    let verdict = run.judge(center, trial, promised)?;
    let doubt = if verdict.drowned && estimated { run.noise.at(center.total) } else { 0.0 };
    Ok(verdict.decrease <= 0.5 * promised + doubt)
}

fn give_up(search: &mut Search, stall: Stall) -> Outcome<Next> {
    let close =
        stall == Stall::Rounding && is_as_close_as_rounding_allows(search.run, search.center)?;
    if close { Ok(Next::Converged) } else { Err(stall.into()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    #[test]
    fn a_minimiser_passes_and_a_slope_does_not() {
        for strategy in [Strategy::DenseHessian, Strategy::QuasiNewton] {
            let review = |x0| on(strategy, quadratic, x0, |search| Ending::new().review(search));
            assert!(matches!(review(&[1.0, 2.0, 3.0]), Ok(Next::Converged)));
            assert!(matches!(review(&[1.0, 2.0, 3.001]), Ok(Next::Step(_))));
        }
    }

    #[test]
    fn a_saddle_is_left() {
        for strategy in [Strategy::DenseHessian, Strategy::QuasiNewton] {
            on(strategy, saddle, &[0.0; 2], |search| {
                assert!(matches!(Ending::new().review(search), Ok(Next::Review)));
                assert!(search.center.value < -0.1);
            });
        }
    }

    #[test]
    fn a_lower_point_that_was_passed_is_gone_back_to() {
        let wells = |x: &[jetmin_oracle::Var]| (x[0] - 1.0).powi(2).min((x[0] - 5.0).powi(2) - 1.0);
        on(Strategy::DenseHessian, wells, &[1.0], |search| {
            sample(search, &[4.5]);
            assert!(matches!(Ending::new().review(search), Ok(Next::Review)));
            assert_eq!(search.center.x, [4.5]);
        });
    }

    #[test]
    fn stalls_that_gain_nothing_end_the_run_unconverged() {
        let mut settings = settings(Strategy::QuasiNewton);
        settings.tolerance = Some(1e-6);
        with_search(settings, Function::automatic(quadratic), &[2.0; 3], |search| {
            let mut ending = Ending::new();
            let stop = (0..5).find_map(|_| ending.recover(search, Stall::Rounding).err());
            assert_eq!(stop, Some(Stall::Rounding.into()));
        });
    }
}
