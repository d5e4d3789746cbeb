//! The checks of progress that give the default method the lazy cubic method's worst-case bound,
//! whatever its model does. `docs/guarantee.md` has the argument.

use super::course::{Attempt, Next};
use crate::Status;
use crate::measure::measure_noise;
use crate::papers::{
    CubicSteps, Goal, HessianForm, LARGEST_LIPSCHITZ, Round, SeriesEnd, dense_bytes,
    gradient_by_step,
};
use crate::run::{Level, Noise, Outcome, Point, Run, Stall, StallWatch, Stop, rounding};
use jetmin_tensor::vector::norm;

/// Above this many free variables a dense Hessian costs too much, and the lazy steps go without.
const LARGEST: usize = 200;

/// Work is counted in units of n + `SPARE` gradients. A check is due after `WINDOW` units, and work
/// is cut short at `LIMIT`. More interrupts the bold steps less, and has a larger constant in the bound.
const SPARE: usize = 15;
const WINDOW: usize = 2;
const LIMIT: usize = 40;

/// The lazy steps race the model after this many checks in a row that have not halved γ. That doubles with each race
/// that they lose. Fewer overrules a crawl sooner, and costs a long run more.
const FIRST_PATIENCE: usize = 4;
/// They win by gaining this many times as much for each point.
const MARGIN: f64 = 2.0;
/// τ grows by this factor after a halt. More finds the scale in fewer points, and overshoots it.
const GROWTH: f64 = 16.0;

/// Values are noisy if their error is this many times the rounding.
const NOISY: f64 = 1e3;

/// A lazy step under this share of every variable is lost in rounding.
const LOST: f64 = 1e-10;

/// What the loop is to do, once the guard has had its say.
pub(super) enum Order {
    Go(Next),
    /// Bring the model to the center, which may have moved.
    Rejoin,
    /// The same, for a model that gave up or was cut short.
    StartAfresh,
}

pub(super) struct Guard {
    /// The points in a unit of work, and their count at the latest check.
    unit: usize,
    checked_at: usize,
    /// The lowest value and γ at the latest check.
    value: f64,
    norm: f64,
    /// γ: the smallest gradient norm that was supplied, or that the guard has measured itself.
    smallest_norm: f64,
    /// The same over this window alone, so that a plateau that was left behind does not count.
    recent_norm: f64,
    /// The checks since γ was halved or a race was run, and the number at which the next race is due.
    slow_checks: usize,
    patience: usize,
    /// τ.
    lipschitz: f64,
    /// The noise that the user has stated, or that the guard has measured itself.
    noise: Noise,
    /// Where the lazy steps are, and what they would disturb of the search.
    point: Point,
    steps: Vec<f64>,
    typical: Vec<f64>,
}

impl Guard {
    /// Sets τ₀ in the units of the problem.
    pub fn new(run: &mut Run, at: &Point) -> Self {
        let (n, free) = (at.x.len(), run.setup.free_count());
        let scale = at.gradient_norm.unwrap_or(0.0) / norm(&run.scales.typical).powi(2);
        let lipschitz = if scale.is_normal() { scale } else { 1.0 };
        let gradient = if is_supplied(run) { 1 } else { free + 1 };
        // A large problem may never need the room.
        let room = if n <= LARGEST { n } else { 0 };

        let mut guard = Self {
            point: Point::new(room),
            steps: vec![0.0; room],
            typical: vec![0.0; room],
            unit: (free + SPARE).saturating_mul(gradient),
            checked_at: 0,
            value: f64::INFINITY,
            norm: f64::INFINITY,
            smallest_norm: f64::INFINITY,
            lipschitz,
            recent_norm: f64::INFINITY,
            slow_checks: 0,
            patience: FIRST_PATIENCE,
            noise: Noise::stated(run.setup.settings),
        };
        guard.note_gradient(run, at);
        guard.open_window(run);
        guard
    }

    /// Sees the outcome of every piece of work, restarts and verification included.
    pub fn oversee(
        &mut self,
        run: &mut Run,
        at: &mut Point,
        next: Outcome<Next>,
        attempt: Attempt,
    ) -> Outcome<Order> {
        self.note_gradient(run, at);
        let spent = run.evaluator.gateway.calls().points - self.checked_at;
        let gave_up = match &next {
            Ok(Next::End(
                stop @ (Stop::Stalled(Stall::Rounding) | Stop::Ended(Status::NoDescent)),
            )) => Some(*stop),
            // An event must be decided on before the point can be moved.
            Ok(Next::Converged | Next::End(_) | Next::Decide(_)) => return next.map(Order::Go),
            Ok(_) if spent < self.unit.saturating_mul(WINDOW) => return next.map(Order::Go),
            Ok(_) | Err(Stop::Overdue) => None,
            Err(stop) => return Err(*stop),
        };
        run.evaluator.gateway.pause_at(usize::MAX);
        // A search that has gone back uphill is not expected to lower the best value for a while.
        if attempt == Attempt::Behind {
            (self.recent_norm, self.slow_checks) = (self.smallest_norm, 0);
        }
        self.slow_checks += 1;
        let check = match self.check_aside(run, gave_up.is_some())? {
            // A model that does as well as the lazy steps is left undisturbed.
            Check::Outrun if matches!(next, Ok(Next::Review | Next::Step)) => Check::Passed,
            Check::Outrun => Check::Gained,
            check => check,
        };

        match (check, gave_up) {
            (Check::Gained, _) if attempt == Attempt::Leading => at.copy_from(&self.point),
            (Check::Gained, _) | (_, None) => {}
            (_, Some(stop)) => return Err(stop),
        }
        if matches!(next, Err(Stop::Overdue)) && check != Check::Gained {
            at.move_to_best(run.evaluator.gateway.best());
            // Where the lazy steps cannot help, the model must be allowed to finish.
            self.unit = self.unit.saturating_mul(if check == Check::Passed { 1 } else { 2 });
        }
        self.open_window(run);
        Ok(match (next, check) {
            (Err(_) | Ok(Next::End(_)), _) => Order::StartAfresh,
            (Ok(next), Check::Passed | Check::Waived) => Order::Go(next),
            (Ok(_), _) => Order::Rejoin,
        })
    }

    /// Checks, and leaves the search's own steps, scales, noise and patience as they were.
    fn check_aside(&mut self, run: &mut Run, gave_up: bool) -> Outcome<Check> {
        if !gave_up && self.has_passed(run) {
            return Ok(Check::Passed);
        }
        let mut point = std::mem::replace(&mut self.point, Point::new(0));
        point.x.resize(run.setup.dimension, 0.0);
        point.gradient.resize(run.setup.dimension, 0.0);
        point.move_to_best(run.evaluator.gateway.best());
        self.steps.clone_from(&run.evaluator.steps);
        self.typical.clone_from(&run.scales.typical);
        let (before, believed) = (run.monitor.iterations, run.noise);
        (self.noise.epsilon, self.noise.rounds_its_variables) =
            (believed.epsilon, believed.rounds_its_variables);
        run.noise = self.noise;
        let stall = std::mem::replace(&mut run.stall, StallWatch::new());
        let check = self.check(run, &mut point, gave_up, believed);
        self.noise = std::mem::replace(&mut run.noise, believed);
        run.stall = stall;
        run.findings.guard_steps += run.monitor.iterations - before;
        run.evaluator.steps.copy_from_slice(&self.steps);
        run.scales.typical.copy_from_slice(&self.typical);
        self.point = point;
        match check {
            Err(Stop::Stalled(_) | Stop::Ended(Status::NoDescent)) => Ok(Check::Lost),
            check => check,
        }
    }

    /// Makes sure that γ has halved since the last check, or that the value has fallen as much as m
    /// lazy steps would make it. A model that `gave_up` gets no credit for what it gained.
    fn check(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        gave_up: bool,
        believed: Noise,
    ) -> Outcome<Check> {
        let spent = run.evaluator.gateway.calls().points - self.checked_at;
        let pace = (self.value - point.total) / spent.max(1) as f64;
        let is_noisy = |noise: Noise| noise.at(point.total) > NOISY * rounding(point.total);
        // A search may end on the noise that it has found, which the report then states. While it goes on, that is only
        // a reason to measure the noise.
        if gave_up && is_noisy(believed) {
            return Ok(Check::Waived);
        }
        if is_noisy(believed) && !is_noisy(run.noise) && run.noise.is_unmeasured(point.value) {
            measure_noise(run, point)?;
        }
        if is_noisy(run.noise) {
            return Ok(Check::Waived);
        }
        if !is_supplied(run) {
            if !gradient_by_step(run, point, 0.0)? {
                return Ok(Check::Waived);
            }
            self.recent_norm = point.gradient_norm.unwrap_or(f64::INFINITY);
            self.smallest_norm = self.smallest_norm.min(self.recent_norm);
            if !gave_up && self.has_passed(run) {
                return Ok(Check::Passed);
            }
        }
        if !self.is_visible(run, point) {
            return Ok(Check::Waived);
        }
        tracing::debug!(target: "jetmin", lipschitz = self.lipschitz, "progress stalled; taking lazy cubic steps");
        if is_supplied(run) && !run.evaluator.fetch_gradient(point)? {
            return Ok(Check::Lost);
        }
        self.race(run, point, if gave_up { f64::INFINITY } else { pace })
    }

    /// Takes series of lazy steps for as long as they beat the model's `pace`, its gain for each point.
    fn race(&mut self, run: &mut Run, point: &mut Point, pace: f64) -> Outcome<Check> {
        let points = |run: &Run| run.evaluator.gateway.calls().points;
        let (first, mut outcome) = (points(run), Check::Lost);
        loop {
            let (count, value) = (points(run), point.total);
            match self.fall_back(run, point) {
                Ok(Check::Lost) | Err(Stop::Stalled(_) | Stop::Ended(Status::NoDescent)) => break,
                check => _ = check?,
            }
            let wins = value - point.total > MARGIN * pace * (points(run) - count) as f64;
            outcome = if wins || outcome == Check::Gained { Check::Gained } else { Check::Outrun };
            let is_solved =
                run.setup.settings.tolerance.is_some_and(|most| self.smallest_norm <= most);
            if !wins || is_solved || points(run) - first >= WINDOW * self.unit {
                break;
            }
        }
        let was_due = std::mem::take(&mut self.slow_checks) >= self.patience;
        self.patience = if outcome == Check::Gained {
            1
        } else {
            self.patience.saturating_mul(1 + usize::from(was_due))
        };
        Ok(outcome)
    }

    fn has_passed(&self, run: &Run) -> bool {
        let (round, gain) =
            (self.recent_round(run), self.value - run.evaluator.gateway.best().total);
        let has_gained =
            gain >= round.reuse as f64 * round.progress() && self.slow_checks < self.patience;
        self.smallest_norm.is_finite() && (self.has_halved() || has_gained)
    }

    fn has_halved(&self) -> bool {
        self.smallest_norm <= 0.5 * self.norm
    }

    /// Whether the gain that a lazy step promises stands clear of rounding.
    fn is_visible(&self, run: &Run, point: &Point) -> bool {
        self.recent_round(run).scale_of_gain() > rounding(point.total) + run.noise.at(point.total)
            && self.lipschitz < LARGEST_LIPSCHITZ
    }

    /// The inner loop of the paper's Algorithm 2 or 4, on one Hessian.
    fn fall_back(&mut self, run: &mut Run, point: &mut Point) -> Outcome<Check> {
        let (setup, before) = (run.setup, point.total);
        let fits = setup.free_count() <= LARGEST
            && setup.settings.require_memory(dense_bytes(2, setup.dimension)).is_ok();
        // A Hessian's differences would leave the constraints.
        let form = if fits && setup.composite.region().is_none() {
            HessianForm::Stored
        } else {
            HessianForm::Zero
        };
        let mut steps = CubicSteps::for_guard(run, form);
        if !steps.estimate_hessian(run, point, self.round(run))? {
            return Ok(Check::Lost);
        }
        loop {
            let end = steps.series(run, point, self.round(run))?;
            if steps.smallest_norm <= 0.5 * self.smallest_norm {
                self.smallest_norm = steps.smallest_norm;
                return Ok(Check::Gained);
            }
            if end != SeriesEnd::Halt {
                self.lipschitz = (0.5 * self.lipschitz).max(1.0 / LARGEST_LIPSCHITZ);
                return Ok(if point.total < before - rounding(before) {
                    Check::Gained
                } else {
                    Check::Lost
                });
            }
            self.lipschitz *= GROWTH;
            if !self.is_visible(run, point)
                || run.scales.is_negligible(&point.x, steps.latest_step(), LOST)
            {
                return Ok(Check::Lost);
            }
        }
    }

    /// The gap between ε and the goal leaves room for the error of an estimated gradient.
    fn round(&self, run: &Run) -> Round {
        Round {
            lipschitz: self.lipschitz,
            reuse: run.setup.free_count(),
            epsilon: 0.25 * self.smallest_norm,
            goal: Goal::Below(0.5 * self.smallest_norm),
        }
    }

    /// The same for the gradients of this window, which asks for no less.
    fn recent_round(&self, run: &Run) -> Round {
        let norm = if self.recent_norm.is_finite() { self.recent_norm } else { self.smallest_norm };
        Round { epsilon: 0.25 * norm, ..self.round(run) }
    }

    fn note_gradient(&mut self, run: &Run, at: &Point) {
        let norm = at.gradient_norm.filter(|_| is_supplied(run));
        self.recent_norm = self.recent_norm.min(norm.unwrap_or(f64::INFINITY));
        self.smallest_norm = self.smallest_norm.min(self.recent_norm);
    }

    fn open_window(&mut self, run: &mut Run) {
        self.slow_checks *= usize::from(!self.has_halved());
        self.recent_norm = f64::INFINITY;
        let gateway = &mut run.evaluator.gateway;
        (self.checked_at, self.value, self.norm) =
            (gateway.calls().points, gateway.best().total, self.smallest_norm);
        gateway.pause_at(self.checked_at.saturating_add(self.unit.saturating_mul(LIMIT)));
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Check {
    /// The model's own steps gained enough.
    Passed,
    /// Lazy steps did.
    Gained,
    /// They did, but at no better pace than the model.
    Outrun,
    /// Noise or rounding hides what they promise, so none was taken.
    Waived,
    /// The lazy steps were lost in rounding, or left the function's domain.
    Lost,
}

fn is_supplied(run: &Run) -> bool {
    run.setup.level == Level::Gradients
}

#[cfg(test)]
mod tests;
