//! Signs that a run will never meet its stopping test.

use super::{Level, Point, Run, Step, Verdict};
use crate::Status;
use jetmin_tensor::vector::{distance, norm, set_difference, set_scaled};

/// A point this many times further out than the start, and still falling, counts as infinitely far.
const FAR: f64 = 1e30;

pub(super) struct Watch {
    /// What spoilt a recent step, other than rounding.
    pub obstacle: Option<Status>,
    /// The rounding error of a value, if the terms of the first one have since cancelled.
    pub cancellation: f64,
    horizon: f64,
    /// The records at the last sign of progress, and the steps since.
    lowest_value: f64,
    lowest_norm: f64,
    idle_steps: usize,
    good_steps: usize,
    /// The first of a series of failed steps whose ρ does not improve as they shorten.
    first_failure: Option<Failure>,
    /// Where the current stretch of accepted steps began.
    anchor: Vec<f64>,
    anchor_value: f64,
    stretch: usize,
    stretch_length: usize,
    previous_slope: f64,
}

#[derive(Clone, Copy)]
struct Failure {
    length: f64,
    ratio: f64,
    /// The number of steps in the series so far.
    count: usize,
}

impl Watch {
    pub fn new(n: usize) -> Self {
        Self {
            obstacle: None,
            cancellation: 0.0,
            horizon: 0.0,
            lowest_value: f64::INFINITY,
            lowest_norm: f64::INFINITY,
            idle_steps: 0,
            good_steps: 0,
            first_failure: None,
            anchor: vec![0.0; n],
            anchor_value: 0.0,
            stretch: 0,
            stretch_length: 25,
            previous_slope: f64::INFINITY,
        }
    }

    pub fn restart(&mut self, start: &Point) {
        let mut anchor = std::mem::take(&mut self.anchor);
        anchor.copy_from_slice(&start.x);
        let horizon = FAR * norm(&start.x).max(1.0);
        *self = Self {
            anchor,
            anchor_value: start.total,
            horizon,
            cancellation: 1e-14 * start.total.abs(),
            ..Self::new(0)
        };
    }
}

impl Run<'_> {
    /// Gives a method a fresh allowance of idle steps, after it has changed its ways.
    pub fn renew_patience(&mut self) {
        self.watch.idle_steps = 0;
        self.watch.lowest_norm = f64::INFINITY;
    }

    /// Ends a run in which neither the value nor the gradient has set a record for long.
    pub(super) fn watch_for_stalling(&mut self, point: &Point, step: Step) -> Result<(), Status> {
        let (margin, watch) = (self.rounding(point.total), &mut self.watch);
        let slope = point.gradient_norm.unwrap_or(f64::INFINITY);
        if step.accepted {
            watch.good_steps += 1;
        } else {
            watch.good_steps = 0;
        }
        if point.total < watch.lowest_value - margin || slope < 0.999 * watch.lowest_norm {
            watch.lowest_value = watch.lowest_value.min(point.total);
            // A new value starts the gradient's record afresh: it may have to rise on the way down.
            watch.lowest_norm = slope;
            watch.idle_steps = 0;
            if watch.good_steps >= 3 {
                watch.obstacle = None;
            }
            return Ok(());
        }
        // A rejected step is the method adapting, which takes many steps when the scale is wrong.
        watch.idle_steps += if step.accepted { 10 } else { 1 };
        if watch.idle_steps > 300 + 10 * point.x.len().min(50) {
            Err(self.dead_end())
        } else {
            Ok(())
        }
    }

    /// With a true gradient, ρ tends to 1 as the step shortens. Ends the run if it has instead
    /// stayed put over three orders of magnitude, down to where rounding takes over.
    pub(super) fn watch_for_inconsistency(
        &mut self,
        from: &Point,
        to: &Point,
        predicted: f64,
        verdict: Verdict,
    ) -> Result<(), Status> {
        let suspect = self.watch.first_failure.take();
        if self.level == Level::Values || verdict.ratio > 0.1 && !verdict.drowned {
            return Ok(());
        }
        // A step that rests on higher terms says nothing about the gradient.
        let by_slope: f64 = (0..to.x.len()).map(|i| from.gradient[i] * (from.x[i] - to.x[i])).sum();
        if by_slope.abs() < 0.5 * predicted && !self.composite.has_penalty() {
            return Ok(());
        }
        let (length, ratio) = (distance(&from.x, &to.x), verdict.ratio);
        let tiny = (0..to.x.len())
            .all(|i| (to.x[i] - from.x[i]).abs() <= 1e-11 * self.largest_size(i, from.x[i]));
        let last_chance = verdict.drowned || tiny || predicted < 1e4 * self.rounding(from.value);
        let steady = |first: &Failure| {
            verdict.drowned || (ratio - first.ratio).abs() < 0.3 * (1.0 - first.ratio)
        };
        match suspect.filter(steady) {
            Some(first) if last_chance && first.count >= 3 && length < 1e-3 * first.length => {
                return Err(Status::NoDescent);
            }
            _ if verdict.drowned => {}
            Some(first) => {
                self.watch.first_failure = Some(Failure { count: first.count + 1, ..first })
            }
            None if predicted < self.watch.cancellation => {}
            None => self.watch.first_failure = Some(Failure { length, ratio, count: 1 }),
        }
        Ok(())
    }

    /// Ends a run that is heading for infinity. A regularised method can take for ever to get
    /// there, so after a stretch of steps whose slope has not eased, look far ahead.
    pub(super) fn watch_for_unboundedness(&mut self, point: &Point) -> Result<(), Status> {
        let watch = &mut self.watch;
        watch.stretch += 1;
        if point.total < -1e290 || norm(&point.x) > watch.horizon {
            return Err(Status::Unbounded);
        }
        if watch.stretch < watch.stretch_length {
            return Ok(());
        }
        let (fall, travelled) =
            (watch.anchor_value - point.total, distance(&watch.anchor, &point.x));
        let eased = !(fall / travelled >= (1.0 - 1e-7) * watch.previous_slope);
        watch.previous_slope = fall / travelled;
        set_difference(&mut self.scratch, &point.x, &watch.anchor);
        watch.anchor.copy_from_slice(&point.x);
        (watch.anchor_value, watch.stretch) = (point.total, 0);
        // Few functions fall by more than their own size at a steady rate, and then stop.
        if eased || !(fall > 0.0) || point.total > 0.0 && point.total < 1e3 * fall {
            return Ok(());
        }
        watch.stretch_length *= 2;
        watch.previous_slope = f64::INFINITY;
        let (mut far, mut reach) = (vec![0.0; point.x.len()], 1.0);
        let mut step = far.clone();
        while reach * travelled < 10.0 * self.watch.horizon {
            reach *= 1e4;
            set_scaled(&mut step, reach, &self.scratch);
            if !self.composite.land(&point.x, &step, &mut far)
                || distance(&far, &point.x) < 0.5 * reach * travelled
            {
                return Ok(());
            }
            let total = self.gateway.value(&far)? + self.composite.value(&far);
            if !(total <= point.total - 0.25 * reach * fall) {
                return Ok(());
            }
        }
        Err(Status::Unbounded)
    }
}
