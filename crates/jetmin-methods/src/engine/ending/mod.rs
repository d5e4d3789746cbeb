//! What `Converged` must show, whichever model is in use.
//!
//! A short step is only a claim. It is believed once the model has measured its curvature afresh
//! and found no way down, the step on that curvature is short too, and every variable still
//! matters. A run that fails the last test is on a plateau, and goes back to try again.

mod accuracy;
mod drift;
mod evidence;
mod restarts;
mod retreat;

use crate::Status;
use crate::models::{Depth, Improvement, Inspection, Proposal, Whose};
use crate::run::{
    Finding, Outcome, Point, Stall, Stop, confirm_gradient, examine_weak, weak_variables,
};
use crate::steps::Search;
use accuracy::{AT_A_STALL, Accuracy, Newton, SIX_DIGITS};
use drift::{Drift, Sign};
use evidence::{
    inspect, is_confirmed, is_estimated, is_fitted, refuse_rough, rescale_small_variables,
};
use restarts::{Restarts, has_passed_lower_point, is_above_best};
use retreat::Retreat;

/// A variable is probed if it changes f by under this share: where the Newton step has settled, and
/// where the value alone has. More spends evaluations on variables that are merely weak.
const WEAK_IF_SETTLED: f64 = 1e-8;
const WEAK: f64 = 1e-6;
/// However long the steps, the curvature is measured each time the value falls to this share of
/// what it was, and whenever they are under `TINY` of each variable. More looks sooner, and oftener
/// in vain.
const VANISHING: f64 = 1e-22;
const TINY: f64 = 1e-12;
/// A stall is put down to noise above this share of the value, and no new attempt is made.
const NOISY: f64 = 1e-10;
/// A fit whose value is under this share of its fall cannot be bettered by a new attempt.
const PERFECT: f64 = 1e-12;

/// What the loop is to do.
#[derive(Clone, Copy)]
pub(super) enum Next {
    Review,
    Step(Proposal),
    Converged,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Attempt {
    Leading,
    /// The search has gone back uphill on purpose, and must not be moved to the best point.
    Behind,
}

pub(super) struct Ending {
    start: Point,
    drift: Drift,
    retreat: Retreat,
    restarts: Restarts,
    /// The size of the value when it was last seen to be vanishing.
    vanishing_from: f64,
}

impl Ending {
    pub fn new(search: &Search) -> Self {
        Self {
            start: search.center.clone(),
            drift: Drift::new(search),
            retreat: Retreat::new(),
            restarts: Restarts::new(),
            vanishing_from: f64::INFINITY,
        }
    }

    pub fn attempt(&self) -> Attempt {
        if self.is_retreating() { Attempt::Behind } else { Attempt::Leading }
    }

    fn is_retreating(&self) -> bool {
        self.retreat.is_behind()
    }

    /// Tests the center, and proposes a step from it unless it passes.
    pub fn review(&mut self, search: &mut Search) -> Outcome<Next> {
        if is_fitted(search) {
            return search.propose().map(Next::Step);
        }
        if let Some(tolerance) = search.run.setup.settings.tolerance {
            return self.review_gradient(search, tolerance);
        }
        let mut proposal = search.propose()?;
        if self.may_be_the_end(search, proposal) {
            refuse_rough(search)?;
            if search.run.setup.users_solver.is_none() {
                return self.conclude(search);
            }
            // A user's solver may only have been lazy.
            proposal = search.ask(search.length(), Whose::Own)?;
            if self.may_be_the_end(search, proposal) {
                return self.conclude(search);
            }
        }
        Ok(Next::Step(proposal))
    }

    /// Watches for a run that will never settle.
    pub fn after_step(&mut self, search: &mut Search) -> Outcome<Next> {
        if !is_scale_free(search) {
            return Ok(Next::Review);
        }
        if self.retreat.is_spent(search) {
            return self.return_to_best(search);
        }
        match self.drift.after_step(search.center) {
            Some(Sign::RunningOff) => self.leave_plateau(search, self.drift.running()),
            Some(Sign::Crawling) if self.retreat.is_untried() => {
                self.try_again(search).map(|_| Next::Review)
            }
            Some(Sign::Frozen) if !is_fitted(search) => {
                Ok(self.answer_weak(search, WEAK)?.unwrap_or(Next::Review))
            }
            _ => Ok(Next::Review),
        }
    }

    /// Has the last word on a `stop`: it may find a way on, or a truer status.
    pub fn recover(&mut self, search: &mut Search, stop: Stop) -> Outcome<Next> {
        match stop {
            Stop::Stalled(stall) => self.improve(search, stall),
            // Beside a pole, every step gains far less than its slope promised, and yet it gains.
            Stop::Ended(Status::NoDescent) if is_above_best(search) && self.may_restart(search) => {
                self.return_to_best(search)
            }
            // A value that has a limit is not unbounded, however far its variables go.
            Stop::Ended(Status::Unbounded)
                if self.drift.is_easing() && search.run.evaluator.gateway.verdict().is_ok() =>
            {
                Err(search.run.end_on_plateau(self.drift.running()))
            }
            stop => Err(stop),
        }
    }

    /// With a tolerance, the gradient decides. One that is estimated must be confirmed.
    fn review_gradient(&mut self, search: &mut Search, tolerance: f64) -> Outcome<Next> {
        if search.center.gradient_norm.is_some_and(|norm| norm <= tolerance) {
            if !is_estimated(search) || confirm_gradient(search.run, search.center, tolerance)? {
                let moved = self.returns_to_lower_point(search)?
                    || inspect(search, Depth::Whole)? == Inspection::LeftSaddle;
                return Ok(if moved { Next::Review } else { Next::Converged });
            }
            refuse_rough(search)?;
        }
        search.propose().map(Next::Step)
    }

    /// Whether the step is too short to matter, or might be but for a flat direction.
    fn may_be_the_end(&mut self, search: &mut Search, proposal: Proposal) -> bool {
        let (accuracy, fall) = (Accuracy::wanted(&*search.model), self.fall(search));
        let Search { run, center, model, step, .. } = search;
        if center.total.abs() < VANISHING * fall.min(self.vanishing_from) {
            self.vanishing_from = center.total.abs();
            return true;
        }
        let newton = Newton::new(step, proposal);
        center.gradient.iter().all(|&slope| slope == 0.0) && !run.setup.composite.has_penalty()
            || !newton.held_back && run.scales.is_negligible(&center.x, step, TINY)
            || accuracy.is_met(run, center, newton, fall, model.influence())
            || model.gradient_is_rounding(run, center)
    }

    /// The model's step is short. Checks that claim.
    fn conclude(&mut self, search: &mut Search) -> Outcome<Next> {
        if self.returns_to_lower_point(search)? {
            return Ok(Next::Review);
        }
        let asked = search.run.setup.settings.saddle_check == Some(true);
        let inspection = inspect(search, if asked { Depth::Whole } else { Depth::Enough })?;
        if inspection == Inspection::LeftSaddle {
            return Ok(Next::Review);
        }
        let (accuracy, fall) = (Accuracy::wanted(&*search.model), self.fall(search));
        let confirmed = is_confirmed(search, inspection, accuracy, fall)?;
        if inspection != Inspection::Corrected && rescale_small_variables(search)? {
            return Ok(Next::Review);
        }
        if confirmed {
            // The inspection may have come upon a lower point.
            return match self.returns_to_lower_point(search)? {
                true => Ok(Next::Review),
                false => self.converge(search, WEAK_IF_SETTLED),
            };
        }
        if !self.may_restart(search) {
            return Err(Stall::Rounding.into());
        }
        search.reset_length();
        search.run.stall.renew();
        search.propose().map(Next::Step)
    }

    /// The steps have stopped making progress. Tries a better model first.
    fn improve(&mut self, search: &mut Search, stall: Stall) -> Outcome<Next> {
        search.run.stall.renew();
        if search.hand_over()? {
            return Ok(Next::Review);
        }
        match search.model.improve(search.run, search.center) {
            Ok(Improvement::FoundNoise) => search.restart(),
            Ok(Improvement::Sharper) => search.reset_length(),
            Ok(Improvement::Exhausted) => return self.judge_stall(search, stall),
            Err(Stop::Stalled(_)) if is_scale_free(search) && self.try_again(search)? => {}
            Err(stop) => return Err(stop),
        }
        Ok(Next::Review)
    }

    /// Then fresh curvature, for as long as that gains.
    fn judge_stall(&mut self, search: &mut Search, stall: Stall) -> Outcome<Next> {
        let (may_restart, scale_free) = (self.may_restart(search), is_scale_free(search));
        if !may_restart && !scale_free {
            return Err(stall.into());
        }
        let inspection = inspect(search, Depth::Whole)?;
        if inspection == Inspection::LeftSaddle {
            return Ok(Next::Review);
        }
        let (accuracy, fall) =
            (if may_restart { SIX_DIGITS } else { AT_A_STALL }, self.fall(search));
        if scale_free
            && stall == Stall::Rounding
            && is_confirmed(search, inspection, accuracy, fall)?
        {
            return Ok(match self.returns_to_lower_point(search)? {
                true => Next::Review,
                false => self.converge(search, WEAK)?,
            });
        }
        match inspection {
            _ if !may_restart => return self.give_up(search, stall),
            Inspection::Unmeasured => search.restart(),
            _ => search.reset_length(),
        }
        Ok(Next::Review)
    }

    fn give_up(&mut self, search: &mut Search, stall: Stall) -> Outcome<Next> {
        if self.is_retreating() {
            return self.return_to_best(search);
        }
        if search.run.noise.at(search.center.total) > NOISY * search.center.total.abs() {
            return Err(stall.into());
        }
        if let Some(next) = self.answer_weak(search, WEAK)? {
            return Ok(next);
        }
        if self.retreat.is_untried() && self.try_again(search)? {
            Ok(Next::Review)
        } else {
            Err(stall.into())
        }
    }

    /// The Newton step is confirmed. That is the end, unless it is so for a lack of curvature.
    fn converge(&mut self, search: &mut Search, weak: f64) -> Outcome<Next> {
        if let Some(next) = self.answer_weak(search, weak)? {
            return Ok(next);
        }
        // Two terms of a model that have merged are a minimiser, and seldom the one that is wanted.
        let merged =
            search.model.has_lost_rank() && search.center.total > PERFECT * self.fall(search);
        let far_out = self.drift.far_out(search.center);
        let is_perfect = search.center.total.abs() <= PERFECT * self.fall(search);
        let wandered = self.drift.has_crawled() || self.drift.is_long() && !is_perfect;
        if (merged || search.model.is_degenerate() && wandered) && !far_out.is_empty() {
            return self.leave_plateau(search, far_out);
        }
        if merged && self.retreat.is_untried() && self.try_again(search)? {
            return Ok(Next::Review);
        }
        Ok(Next::Converged)
    }

    /// Looks into the variables that change f by under this `share`. `None` if each of them is
    /// determined, or never mattered.
    fn answer_weak(&mut self, search: &mut Search, share: f64) -> Outcome<Option<Next>> {
        if self.drift.has_run_off(search.center) && search.model.is_degenerate() {
            return self.leave_plateau(search, self.drift.running()).map(Some);
        }
        let weak = weak_variables(search.run, search.center, search.model.influence(), share);
        match examine_weak(search.run, search.center, &self.start, &weak)? {
            Finding::Nothing => Ok(None),
            Finding::Idle(variables) => self.leave_plateau(search, variables).map(Some),
            Finding::LowerPoint => {
                self.retreat.go_to_edge(search)?;
                self.begin_again(search);
                Ok(Some(Next::Review))
            }
        }
    }

    fn leave_plateau(&mut self, search: &mut Search, idle: Vec<usize>) -> Outcome<Next> {
        if self.try_again(search)? {
            Ok(Next::Review)
        } else if self.is_retreating() && has_passed_lower_point(search) {
            self.return_to_best(search)
        } else {
            Err(search.run.end_on_plateau(idle))
        }
    }

    /// Says whether an attempt was left.
    fn try_again(&mut self, search: &mut Search) -> Outcome<bool> {
        let begun = self.retreat.go_to_start(search, &self.start)?;
        if begun {
            self.begin_again(search);
        }
        Ok(begun)
    }

    fn begin_again(&mut self, search: &Search) {
        (self.drift, self.restarts) = (Drift::new(search), Restarts::new());
    }

    fn returns_to_lower_point(&mut self, search: &mut Search) -> Outcome<bool> {
        let returns =
            has_passed_lower_point(search) && (self.is_retreating() || self.may_restart(search));
        if returns {
            self.return_to_best(search)?;
        }
        Ok(returns)
    }

    fn return_to_best(&mut self, search: &mut Search) -> Outcome<Next> {
        if self.retreat.abandon(search) {
            self.restarts = Restarts::new();
        }
        search.center.move_to_best(search.run.evaluator.gateway.best());
        search.run.scales.follow(search.center);
        search.start_afresh().map(|()| Next::Review)
    }

    fn may_restart(&mut self, search: &Search) -> bool {
        let best = search.run.evaluator.gateway.best().total;
        let value = if self.is_retreating() { search.center.total } else { best };
        self.restarts.allow(search.run, value)
    }

    fn fall(&self, search: &Search) -> f64 {
        self.start.total - search.center.total
    }
}

fn is_scale_free(search: &Search) -> bool {
    search.run.setup.settings.tolerance.is_none()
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
            let review =
                |x0| on(strategy, quadratic, x0, |search| Ending::new(search).review(search));
            assert!(matches!(review(&[1.0, 2.0, 3.0]), Ok(Next::Converged)));
            assert!(matches!(review(&[1.0, 2.0, 3.001]), Ok(Next::Step(_))));
        }
    }

    #[test]
    fn a_saddle_is_left() {
        for strategy in [Strategy::DenseHessian, Strategy::QuasiNewton] {
            on(strategy, saddle, &[0.0; 2], |search| {
                assert!(matches!(Ending::new(search).review(search), Ok(Next::Review)));
                assert!(search.center.value < -0.1);
            });
        }
    }

    #[test]
    fn a_lower_point_that_was_passed_is_gone_back_to() {
        let wells = |x: &[jetmin_oracle::Var]| (x[0] - 1.0).powi(2).min((x[0] - 5.0).powi(2) - 1.0);
        on(Strategy::DenseHessian, wells, &[1.0], |search| {
            sample(search, &[4.5]);
            assert!(matches!(Ending::new(search).review(search), Ok(Next::Review)));
            assert_eq!(search.center.x, [4.5]);
        });
    }

    #[test]
    fn stalls_that_gain_nothing_end_the_run_unconverged() {
        let mut settings = settings(Strategy::QuasiNewton);
        settings.tolerance = Some(1e-6);
        with_search(settings, Function::automatic(quadratic), &[2.0; 3], |search| {
            let mut ending = Ending::new(search);
            let stop = (0..5).find_map(|_| ending.recover(search, Stall::Rounding.into()).err());
            assert_eq!(stop, Some(Stall::Rounding.into()));
        });
    }

    #[test]
    fn a_variable_lost_on_a_tail_sends_the_run_back_twice_and_is_then_named() {
        on(
            Strategy::DenseHessian,
            |x| 1.0 + (-x[0]).exp(),
            &[1.0],
            |search| {
                let mut ending = Ending::new(search);
                let mut review_far_out = |search: &mut Search| {
                    *search.center = sample(search, &[1000.0]);
                    search.arrive().and_then(|()| ending.review(search))
                };
                for caution in [0.2, 0.02] {
                    assert!(matches!(review_far_out(search), Ok(Next::Review)));
                    assert_eq!((search.center.x[0], search.length()), (1.0, caution));
                }
                assert_eq!(review_far_out(search).err(), Some(Status::Plateau.into()));
                assert_eq!(search.run.findings.idle, [0]);
            },
        );
    }
}
