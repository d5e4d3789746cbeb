//! The checks of progress that give the default method the lazy cubic method's worst-case bound,
//! whatever its model does. `docs/guarantee.md` has the argument.

use super::course::{Attempt, Next};
use crate::Status;
use crate::papers::{
    CubicSteps, Goal, HessianForm, LARGEST_LIPSCHITZ, Round, SeriesEnd, dense_bytes,
    gradient_by_step,
};
use crate::run::{Level, Outcome, Point, Run, Stall, Stop, rounding};
use jetmin_tensor::vector::norm;

/// Above this size a dense Hessian costs too much, and the lazy steps go without.
const LARGEST: usize = 200;

/// Work is counted in units of n + `SPARE` gradients. A check is due after `WINDOW` units, and work
/// is cut short at `LIMIT`. More interrupts the bold steps less, and has a larger constant in the bound.
const SPARE: usize = 15;
const WINDOW: usize = 2;
const LIMIT: usize = 40;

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
    /// τ, and its floor τ₀.
    lipschitz: f64,
    first_lipschitz: f64,
    /// Where the lazy steps are, and what they would disturb of the search.
    point: Point,
    steps: Vec<f64>,
    typical: Vec<f64>,
}

impl Guard {
    /// Sets τ₀ in the units of the problem.
    pub fn new(run: &mut Run, at: &Point) -> Self {
        let n = at.x.len();
        let scale = at.gradient_norm.unwrap_or(0.0) / norm(&run.scales.typical).powi(2);
        let lipschitz = if scale.is_normal() { scale } else { 1.0 };
        let gradient = if is_supplied(run) { 1 } else { n + 1 };
        // A large problem may never need the room.
        let room = if n <= LARGEST { n } else { 0 };

        let mut guard = Self {
            point: Point::new(room),
            steps: vec![0.0; room],
            typical: vec![0.0; room],
            unit: (n + SPARE).saturating_mul(gradient),
            checked_at: 0,
            value: f64::INFINITY,
            norm: f64::INFINITY,
            smallest_norm: f64::INFINITY,
            lipschitz,
            first_lipschitz: lipschitz,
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
        let check = self.check_aside(run, gave_up.is_some())?;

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

    /// Checks, and leaves the search's own steps and scales as they were.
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
        let check = self.check(run, &mut point, gave_up);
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
    fn check(&mut self, run: &mut Run, point: &mut Point, gave_up: bool) -> Outcome<Check> {
        if run.noise.at(point.total) > NOISY * rounding(point.total) {
            return Ok(Check::Waived);
        }
        if !is_supplied(run) {
            if !gradient_by_step(run, point, 0.0)? {
                return Ok(Check::Waived);
            }
            self.smallest_norm =
                self.smallest_norm.min(point.gradient_norm.unwrap_or(f64::INFINITY));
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
        self.fall_back(run, point)
    }

    fn has_passed(&self, run: &Run) -> bool {
        let (round, gain) = (self.round(run), self.value - run.evaluator.gateway.best().total);
        self.smallest_norm.is_finite()
            && (self.smallest_norm <= 0.5 * self.norm
                || gain >= round.reuse as f64 * round.progress())
    }

    /// Whether the gain that a lazy step promises stands clear of rounding.
    fn is_visible(&self, run: &Run, point: &Point) -> bool {
        self.round(run).scale_of_gain() > rounding(point.total) + run.noise.at(point.total)
            && self.lipschitz < LARGEST_LIPSCHITZ
    }

    /// The inner loop of the paper's Algorithm 2 or 4, on one Hessian.
    fn fall_back(&mut self, run: &mut Run, point: &mut Point) -> Outcome<Check> {
        let (setup, before) = (run.setup, point.total);
        let fits = setup.dimension <= LARGEST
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
                self.lipschitz = (0.5 * self.lipschitz).max(self.first_lipschitz);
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

    fn note_gradient(&mut self, run: &Run, at: &Point) {
        let norm = at.gradient_norm.filter(|_| is_supplied(run));
        self.smallest_norm = self.smallest_norm.min(norm.unwrap_or(f64::INFINITY));
    }

    fn open_window(&mut self, run: &mut Run) {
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
    /// Noise or rounding hides what they promise, so none was taken.
    Waived,
    /// The lazy steps were lost in rounding, or left the function's domain.
    Lost,
}

fn is_supplied(run: &Run) -> bool {
    run.setup.level == Level::Gradients
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Plan, follow};
    use crate::fixture::*;
    use crate::measure::{Known, Source};
    use crate::models::Whose;
    use crate::run::StepRecord;
    use crate::steps::{Outlook, Reset, Slope, Stage};
    use crate::{Settings, Strategy};
    use jetmin_oracle::{Function, Var};
    use std::cell::RefCell;

    #[derive(Clone, Copy, Debug)]
    enum Vice {
        /// Steps uphill for ever.
        Climbs,
        /// Gains a little at each step, so that it never seems to stall.
        Crawls,
        /// Never finishes its first step.
        Spends,
        GivesUp,
    }

    struct Useless(Vice);

    fn measure(run: &mut Run, point: &mut Point) -> Outcome<()> {
        if is_supplied(run) {
            run.evaluator.fetch_gradient(point)
        } else {
            gradient_by_step(run, point, 0.0)
        }
        .map(drop)
    }

    fn minimize(run: &mut Run, at: &mut Point, vice: Vice) -> Outcome<()> {
        measure(run, at)?;
        follow(run, at, at.clone(), Plan { stage: Box::new(Useless(vice)), successor: None })
    }

    impl Stage for Useless {
        fn reset(&mut self, run: &mut Run, at: &mut Point, _: Reset) -> Outcome<()> {
            measure(run, at)
        }

        fn propose(&mut self, _: &mut Run, _: &Point, _: Whose) -> Outcome<Outlook<'_>> {
            Ok(Outlook::Busy)
        }

        fn known(&mut self, _: &mut Run, _: &Point) -> Outcome<Known> {
            Ok(Known { hessian: None, source: Source::Secants { unexplored: Vec::new() } })
        }

        fn slope(&self, run: &Run) -> Slope {
            if is_supplied(run) { Slope::Supplied } else { Slope::Measured }
        }

        fn take(&mut self, run: &mut Run, center: &mut Point) -> Outcome<()> {
            let length = if matches!(self.0, Vice::Crawls) { -1e-9 } else { 1.0 };
            let step: Vec<f64> = center.gradient.iter().map(|g| length * g.signum()).collect();
            let mut trial = center.clone();
            run.evaluator.visit(center, &step, &mut trial)?;
            match self.0 {
                Vice::Climbs => {}
                Vice::Crawls => *center = trial,
                Vice::Spends => loop {
                    run.evaluator.visit(center, &step, &mut trial)?;
                },
                Vice::GivesUp => return Err(Stall::Rounding.into()),
            }
            measure(run, center)?;
            run.record(
                center,
                StepRecord { regularization: 1.0, length: 1.0, accepted: length < 0.0 },
            )
        }
    }

    /// Its Hessian has a Lipschitz constant of at most 2.5, and it is above −3.5.
    fn wavy(x: &[Var]) -> Var {
        x.iter().map(|x| x.cos() + 0.05 * x * x).sum::<Var>() + 0.5 * (x[0] + x[1]).sin()
    }

    const START: [f64; 3] = [0.3, -6.0, 9.0];

    /// The points that a useless model takes to a gradient of ε.
    fn cost(vice: Vice, strategy: Strategy, epsilon: f64, x0: &[f64]) -> usize {
        let settings = Settings {
            tolerance: Some(epsilon),
            max_iterations: Some(100_000),
            ..settings(strategy)
        };
        with_run(settings, Function::automatic(wavy), x0, |run, at| {
            let outcome = minimize(run, at, vice);
            assert_eq!(outcome, Ok(()), "{vice:?} {strategy}");
            let x = &at.x;
            let slope = |i: usize| {
                0.1 * x[i] - x[i].sin() + if i < 2 { 0.5 * (x[0] + x[1]).cos() } else { 0.0 }
            };
            assert!((0..x.len()).map(slope).fold(0.0, f64::hypot) <= epsilon);
            points(run)
        })
    }

    #[test]
    fn a_useless_model_converges_within_the_bound() {
        let (n, lipschitz, gap, first_norm) = (3f64, 2.5, 11.0, 2f64);
        for vice in [Vice::Climbs, Vice::Crawls, Vice::Spends, Vice::GivesUp] {
            for (strategy, gradient) in [(Strategy::QuasiNewton, 1.0), (Strategy::Values, n + 1.0)]
            {
                let [loose, tight] = [1e-2, 1e-5].map(|epsilon| {
                    let checks = 46_000.0 * (lipschitz / n).sqrt() * gap * f64::powf(epsilon, -1.5)
                        + (first_norm / epsilon).log2()
                        + 2.0;
                    let spent = cost(vice, strategy, epsilon, &START);
                    assert!(spent as f64 <= checks * 50.0 * (n + 15.0) * gradient);
                    spent
                });
                // The worst case is far off: near a minimiser, each check halves the gradient.
                let halvings = 1e3f64.log2().ceil();
                assert!(
                    (tight - loose) as f64 <= 2.0 * halvings * 50.0 * (n + 15.0) * gradient,
                    "{vice:?} {strategy}"
                );
            }
        }
    }

    #[test]
    fn it_converges_where_no_hessian_is_stored() {
        let x0: Vec<f64> = (0..=LARGEST).map(|i| 2.0 + 0.01 * i as f64).collect();
        assert!(cost(Vice::GivesUp, Strategy::QuasiNewton, 1e-4, &x0) < 100_000);
    }

    #[test]
    fn no_work_outlasts_the_limit() {
        let visited = RefCell::new(Vec::new());
        let f = |x: &[Var]| {
            visited.borrow_mut().push(x[0].value());
            wavy(x)
        };
        with_run(
            Settings { tolerance: Some(1e-2), ..settings(Strategy::QuasiNewton) },
            Function::automatic(f),
            &START,
            |run, at| minimize(run, at, Vice::Spends).unwrap(),
        );
        let longest = visited.borrow().chunk_by(|a, b| a == b).map(<[f64]>::len).max();
        assert_eq!(longest, Some(40 * (3 + 15)));
    }
}
