//! The count of what a run has tried in order to recover: restarts where it is, and new attempts from its start.

use crate::run::{BEYOND_LUCK, OWN_ROUNDING, Point, Run, SIGNIFICANT, rounding};
use crate::steps::Caution;

/// A lower point is another place if a variable differs by this share of its resolution.
const ELSEWHERE: f64 = 1e-2;
/// The run gives up at this many restarts in a row that gain nothing. More rarely helps.
const MOST_FRUITLESS: usize = 2;
/// A stall is put down to noise above this share of the value, and no new attempt is made.
const NOISY: f64 = 1e-10;
/// The longest step of each new attempt, as a share of the variables' sizes. Shorter ones follow
/// the slope more closely, and take longer.
const CAUTIONS: [f64; 2] = [0.2, 0.02];
/// An attempt has as many steps to get below the plateau as the run took before it, and at least
/// this many. More finds a slower way round, and costs more where there is none.
const LEAST_STEPS: usize = 100;

pub(crate) struct Restarts {
    /// The value at the latest restart, and how many in a row gained nothing.
    value: f64,
    fruitless: usize,
}

impl Restarts {
    pub fn new() -> Self {
        Self { value: f64::INFINITY, fruitless: 0 }
    }

    pub fn count(&mut self, run: &Run, value: f64) {
        let unseen = OWN_ROUNDING * rounding(value) + SIGNIFICANT * run.noise.at(value);
        self.fruitless = if value < self.value - unseen { 0 } else { self.fruitless + 1 };
        self.value = value;
    }

    pub fn are_fruitless(&self) -> bool {
        self.fruitless >= MOST_FRUITLESS
    }
}

#[derive(Default)]
pub(crate) struct Attempts {
    pub made: usize,
    /// Set while an attempt has yet to get below the plateau.
    behind: Option<Behind>,
}

struct Behind {
    value: f64,
    last_step: usize,
}

impl Attempts {
    /// For going on from the edge of a plateau, which uses up no attempt.
    pub const AT_AN_EDGE: Caution = Caution { share: CAUTIONS[0], fall: f64::INFINITY };

    pub fn are_left(&self) -> bool {
        self.made < CAUTIONS.len()
    }

    /// Counts an attempt from `start`, and says how careful it is to be.
    pub fn begin(&mut self, run: &Run, start: &Point) -> Caution {
        let (steps, value) = (run.monitor.iterations, run.evaluator.gateway.best().total);
        self.behind = Some(Behind { value, last_step: steps + steps.max(LEAST_STEPS) });
        self.made += 1;
        Caution {
            share: CAUTIONS[self.made.min(CAUTIONS.len()) - 1],
            fall: (start.total - value).max(value.abs()),
        }
    }

    /// Takes in a step.
    pub fn follow(&mut self, at: &Point) {
        self.behind.take_if(|behind| at.total < behind.value);
    }

    pub fn is_behind(&self) -> bool {
        self.behind.is_some()
    }

    /// Whether an attempt that is behind has used up its steps.
    pub fn is_spent(&self, run: &Run) -> bool {
        self.behind.as_ref().is_some_and(|behind| run.monitor.iterations > behind.last_step)
    }

    pub fn abandon(&mut self) {
        self.behind = None;
    }
}

pub(crate) fn is_noisy(run: &Run, at: &Point) -> bool {
    run.noise.at(at.total) > NOISY * at.total.abs()
}

/// Whether the best point is lower than `at`, by more than rounding and noise.
pub(crate) fn is_above_best(run: &Run, at: &Point) -> bool {
    let best = run.evaluator.gateway.best().total;
    best < at.total - (OWN_ROUNDING * rounding(best) + BEYOND_LUCK * run.noise.at(best))
}

/// Whether it is also another place.
pub(crate) fn has_passed_lower_point(run: &Run, at: &Point) -> bool {
    let (best, x) = (&run.evaluator.gateway.best().x, &at.x);
    let moved = |i: usize| (best[i] - x[i]).abs() > ELSEWHERE * run.scales.resolution(i, x[i]);
    is_above_best(run, at) && (0..x.len()).any(moved)
}
