//! When the run may start afresh, and when it must go back for a point that it passed.

use crate::run::{Run, rounding};
use crate::steps::Search;

/// A value is lower than another if by this many times the rounding, plus one of these many times
/// the noise: to go back for it, and to count as a restart's gain. Less chases luck.
const OVER_ROUNDING: f64 = 1e3;
const OVER_NOISE_TO_RETURN: f64 = 10.0;
const OVER_NOISE_TO_GAIN: f64 = 3.0;
/// A lower point is another place if a variable differs by this share of its size.
const ELSEWHERE: f64 = 1e-2;
/// The run gives up at this many restarts in a row that gain nothing. More rarely helps.
const MOST_FRUITLESS: usize = 2;

pub(super) struct Restarts {
    /// The value at the latest restart, and how many in a row gained nothing.
    value: f64,
    fruitless: usize,
}

impl Restarts {
    pub fn new() -> Self {
        Self { value: f64::INFINITY, fruitless: 0 }
    }

    /// Counts one at this value, and says whether it is allowed.
    pub fn allow(&mut self, run: &Run, value: f64) -> bool {
        let unseen = OVER_ROUNDING * rounding(value) + OVER_NOISE_TO_GAIN * run.noise.at(value);
        self.fruitless = if value < self.value - unseen { 0 } else { self.fruitless + 1 };
        self.value = value;
        self.fruitless < MOST_FRUITLESS
    }
}

/// Whether the best point is lower than the center, by more than rounding and noise.
pub(super) fn is_above_best(search: &Search) -> bool {
    let (run, best) = (&search.run, search.run.evaluator.gateway.best().total);
    best < search.center.total
        - (OVER_ROUNDING * rounding(best) + OVER_NOISE_TO_RETURN * run.noise.at(best))
}

/// Whether it is also another place.
pub(super) fn has_passed_lower_point(search: &Search) -> bool {
    let (best, x) = (&search.run.evaluator.gateway.best().x, &search.center.x);
    let moved =
        |i: usize| (best[i] - x[i]).abs() > ELSEWHERE * search.run.scales.resolution(i, x[i]);
    is_above_best(search) && (0..x.len()).any(moved)
}
