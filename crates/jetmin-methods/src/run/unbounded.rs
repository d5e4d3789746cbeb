//! Noticing that a run is heading for infinity.

use super::evaluator::Evaluator;
use super::outcome::Outcome;
use super::point::Point;
use crate::Status;
use jetmin_subproblem::Composite;
use jetmin_tensor::vector::{distance, norm, set_difference, set_scaled};

/// A point this many times further out than the start, and still falling, counts as infinitely
/// far. Less ends sooner, and could mistake a far minimiser.
const FAR: f64 = 1e30;
/// A value below this is about to overflow.
const BOTTOM: f64 = -1e290;
/// The accepted steps over which the slope is first averaged. Fewer look ahead more often.
const FIRST_STRETCH: usize = 25;
/// A slope that keeps all but this share from one stretch to the next has not eased.
const EASING: f64 = 1e-7;
/// A positive value within this many stretches' fall of 0 is taken to be heading for 0, which
/// saves the look ahead on most bounded functions.
const NEAR_ZERO: f64 = 1e3;
/// Each look goes this many times further than the last. More takes fewer evaluations.
const LEAP: f64 = 1e4;
/// The looks go this far past the horizon, so that the last one is clearly beyond it.
const BEYOND: f64 = 10.0;
/// A look must keep this share of its length after projection, and this share of the fall that the
/// slope predicts. Less would call a set's edge, or an easing slope, unbounded.
const KEPT_LENGTH: f64 = 0.5;
const KEPT_FALL: f64 = 0.25;

pub(crate) struct UnboundedWatch {
    horizon: f64,
    /// Where the current stretch of accepted steps began.
    anchor: Vec<f64>,
    anchor_value: f64,
    steps: usize,
    stretch: usize,
    previous_slope: f64,
}

impl UnboundedWatch {
    pub fn new(start: &Point) -> Self {
        Self {
            horizon: FAR * norm(&start.x).max(1.0),
            anchor: start.x.clone(),
            anchor_value: start.total,
            steps: 0,
            stretch: FIRST_STRETCH,
            previous_slope: f64::INFINITY,
        }
    }

    /// A regularised method can take for ever to get to infinity, so after a stretch of steps
    /// whose slope has not eased, look far ahead.
    pub fn after_move(
        &mut self,
        evaluator: &mut Evaluator,
        composite: &Composite,
        point: &Point,
    ) -> Outcome<()> {
        self.steps += 1;
        if point.total < BOTTOM || norm(&point.x) > self.horizon {
            return Err(Status::Unbounded.into());
        }
        if self.steps < self.stretch {
            return Ok(());
        }
        let (fall, travelled) = (self.anchor_value - point.total, distance(&self.anchor, &point.x));
        let eased = !(fall / travelled >= (1.0 - EASING) * self.previous_slope);
        self.previous_slope = fall / travelled;
        let near_zero = point.total > 0.0 && point.total < NEAR_ZERO * fall;
        if !eased && fall > 0.0 && !near_zero {
            self.stretch *= 2;
            self.previous_slope = f64::INFINITY;
            if self.falls_for_ever(evaluator, composite, point)? {
                return Err(Status::Unbounded.into());
            }
        }
        self.anchor.copy_from_slice(&point.x);
        (self.anchor_value, self.steps) = (point.total, 0);
        Ok(())
    }

    /// Follows the line of the last stretch out past the horizon.
    fn falls_for_ever(
        &self,
        evaluator: &mut Evaluator,
        composite: &Composite,
        point: &Point,
    ) -> Outcome<bool> {
        let (fall, travelled) = (self.anchor_value - point.total, distance(&self.anchor, &point.x));
        let [mut heading, mut step, mut far] = std::array::from_fn(|_| vec![0.0; point.x.len()]);
        set_difference(&mut heading, &point.x, &self.anchor);
        let mut reach = 1.0;
        while reach * travelled < BEYOND * self.horizon {
            reach *= LEAP;
            set_scaled(&mut step, reach, &heading);
            if !composite.land(&point.x, &step, &mut far)
                || distance(&far, &point.x) < KEPT_LENGTH * reach * travelled
            {
                return Ok(false);
            }
            let total = evaluator.gateway.value(&far)? + composite.value(&far);
            if !(total <= point.total - KEPT_FALL * reach * fall) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
