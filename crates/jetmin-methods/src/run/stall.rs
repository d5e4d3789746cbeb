//! Noticing that the steps have stopped making progress.

use super::noise::rounding;
use super::point::Point;

/// A gradient sets a record when it falls to this share of the last. Nearer 1 is more patient.
const RECORD_SHARE: f64 = 0.999;
/// The rejected steps allowed without a record: this many, and more for each variable up to a
/// limit. More waits longer for σ to find the scale, and ends a hopeless run later.
const PATIENCE: usize = 300;
const PATIENCE_PER_VARIABLE: usize = 10;
const MOST_VARIABLES_COUNTED: usize = 50;
/// An accepted step that sets no record counts as this many rejected ones, which are only the
/// method adapting.
const ACCEPTED_WEIGHT: usize = 10;
/// After this many accepted steps in a row, an earlier obstacle is no longer blamed for a stall.
const CLEAR_STEPS: usize = 3;

pub(crate) enum Progress {
    /// A record, at the end of a series of accepted steps.
    Steady,
    Possible,
    Stalled,
}

pub(crate) struct StallWatch {
    /// The records at the last sign of progress, and the weighted steps since.
    lowest_value: f64,
    lowest_norm: f64,
    waited: usize,
    accepted_in_a_row: usize,
}

impl StallWatch {
    pub fn new() -> Self {
        let (lowest_value, lowest_norm) = (f64::INFINITY, f64::INFINITY);
        Self { lowest_value, lowest_norm, waited: 0, accepted_in_a_row: 0 }
    }

    /// Gives a method a fresh allowance of steps, after it has changed its ways.
    pub fn renew(&mut self) {
        (self.waited, self.lowest_norm) = (0, f64::INFINITY);
    }

    /// A run has stalled when neither the value nor the gradient has set a record for long.
    pub fn after_step(&mut self, point: &Point, accepted: bool) -> Progress {
        let slope = point.gradient_norm.unwrap_or(f64::INFINITY);
        self.accepted_in_a_row = if accepted { self.accepted_in_a_row + 1 } else { 0 };
        if point.total < self.lowest_value - rounding(point.total)
            || slope < RECORD_SHARE * self.lowest_norm
        {
            self.lowest_value = self.lowest_value.min(point.total);
            // A new value starts the gradient's record afresh: it may have to rise on the way down.
            (self.lowest_norm, self.waited) = (slope, 0);
            let steady = self.accepted_in_a_row >= CLEAR_STEPS;
            return if steady { Progress::Steady } else { Progress::Possible };
        }
        self.waited += if accepted { ACCEPTED_WEIGHT } else { 1 };
        let patience = PATIENCE + PATIENCE_PER_VARIABLE * point.x.len().min(MOST_VARIABLES_COUNTED);
        if self.waited > patience { Progress::Stalled } else { Progress::Possible }
    }
}
