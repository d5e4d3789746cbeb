//! The loop: model, plan, probe where in doubt, test for the end, and step.

mod outlook;
mod step;
mod verdict;

use crate::Status;
use crate::measure::Standing;
use crate::run::{Outcome, Point, Run, Stall, StepRecord};
use crate::simulation::ending::CHECK_RADIUS;
use crate::simulation::plan::Plan;
use crate::simulation::record::{ROUNDING, Record, Sample, axes};
use crate::simulation::view::View;
use jetmin_tensor::Span;

/// A row holds within this, or within the second share of its size if that is less.
const FEASIBLE: f64 = 1e-8;
const FEASIBLE_SHARE: f64 = 1e-7;
/// The slopes alone may promise this many times that.
const CHECK_FACTOR: f64 = 10.0;
/// The box's first and largest half-width, in units of the sizes.
const FIRST_RADIUS: f64 = 1.0;
const LARGEST_RADIUS: f64 = 1e3;
/// An order of magnitude: the margin over rounding and noise, and the factor by which the box is cut.
const MARGIN: f64 = 10.0;
/// After this many failures in a row every slope is measured, and after this many the noise is.
const FAILURES: usize = 2;
const SUSPICIOUS: usize = 6;
pub(crate) struct Ending {
    pub status: Status,
    pub standing: Standing,
    pub noise: Option<f64>,
}

pub(super) struct Course {
    record: Record,
    view: Option<View>,
    /// Whether a step has had a random part, so that no symmetry can keep the run on the way to a saddle.
    is_kicked: bool,
    start: Sample,
    center: Sample,
    radius: f64,
    penalty: f64,
    /// The furthest that the value has been from its start.
    spread: f64,
    failures: usize,
    /// The directions that have been probed at the center.
    probed: Span,
    /// The center at which the record was last forgotten, and the restarts.
    forgotten: Option<Sample>,
    restarts: usize,
    /// The latest center that was plainly better than the one before, and the steps since.
    mark: Sample,
    idle_steps: usize,
    /// Whether a step has found no outputs since then.
    has_left_domain: bool,
    has_measured_noise: bool,
    /// The value at which the curvature was last sampled.
    sampled_at: Option<f64>,
    multipliers: Vec<f64>,
}

/// A planned step, and what it means.
struct Outlook {
    view: View,
    plan: Plan,
    /// How much each output changes over a unit step, and one over that.
    sizes: Vec<f64>,
    weights: Vec<f64>,
    /// The step's share of the box, times the radius.
    length: f64,
    /// The fall in the penalty function that the models expect, and the least that matters.
    promise: f64,
    tolerance: f64,
    /// Whether the value and its slope are those of a minimum of 0, so that a promise of less is the model's error.
    has_vanished: bool,
    is_ending: bool,
    is_stuck: bool,
}

impl Course {
    pub fn new(run: &Run, mut record: Record, center: Sample) -> Self {
        record.noise[0] = run.noise.real(center.outputs[0]).unwrap_or(0.0);
        Self {
            multipliers: vec![f64::NAN; center.outputs.len() - 1],
            record,
            view: None,
            is_kicked: run.setup.settings.saddle_check == Some(false),
            start: center.clone(),
            mark: center.clone(),
            center,
            radius: FIRST_RADIUS,
            penalty: 0.0,
            spread: 0.0,
            failures: 0,
            probed: Span::default(),
            forgotten: None,
            restarts: 0,
            idle_steps: 0,
            has_left_domain: false,
            has_measured_noise: false,
            sampled_at: None,
        }
    }

    pub fn follow(&mut self, run: &mut Run) -> Outcome<()> {
        self.show(run, StepRecord { regularization: 0.0, length: 0.0, accepted: true })?;
        if self.center.x.is_empty() {
            return if self.record.violation(&self.center) <= FEASIBLE {
                Ok(())
            } else {
                Err(Status::Infeasible.into())
            };
        }
        self.begin(run)?;
        if self.record.noise[0] > 0.0 || self.record.looks_printed(run, &self.center) {
            self.finds_noise(run)?;
        }
        loop {
            let Some(outlook) = self.look(run) else {
                self.recover(run, None)?;
                continue;
            };
            if self.probes(run, &outlook)? {
                continue;
            }
            let Outlook { is_ending, is_stuck, tolerance, .. } = outlook;
            tracing::trace!(target: "jetmin", radius = self.radius, outlook.length, outlook.promise, tolerance, is_ending, is_stuck, outlook.plan.is_finished, violation = self.record.violation(&self.center), "plan");
            if (is_ending || is_stuck) && !outlook.plan.is_finished && self.radius > CHECK_RADIUS {
                // A smaller inner problem is an easier one.
                self.radius /= MARGIN;
                continue;
            }
            if (is_ending || is_stuck)
                && self.record.is_feasible(&self.center)
                && self.is_stationary(run, &outlook)
            {
                if self.has_verified(run, &outlook)? {
                    return Ok(());
                }
            } else if is_stuck
                || is_ending
                    && (self.failures >= SUSPICIOUS
                        || outlook.promise < MARGIN * ROUNDING * self.center.outputs[0].abs())
            {
                self.recover(run, Some(&outlook))?;
            } else {
                let suspects_noise = self.failures == SUSPICIOUS
                    && !self.record.has_derivatives
                    && !self.has_measured_noise;
                if !(suspects_noise && self.finds_noise(run)?) {
                    self.step(run, &outlook)?;
                }
            }
        }
    }

    fn show(&self, run: &mut Run, step: StepRecord) -> Outcome<()> {
        let value = self.center.outputs[0];
        let point = Point {
            x: self.record.completed(&self.center.x),
            value,
            total: value,
            ..Point::new(0)
        };
        run.monitor.notify(&point, step, run.evaluator.gateway.all_calls())
    }

    /// Forgets all but the center.
    fn begin(&mut self, run: &mut Run) -> Outcome<()> {
        axes(self.center.x.len()).iter().for_each(|axis| _ = self.probed.extend(axis, FEASIBLE));
        (self.failures, self.idle_steps, self.radius) = (
            0,
            0,
            self.radius
                .max(CHECK_RADIUS)
                .max(MARGIN * self.record.probe_length())
                .min(LARGEST_RADIUS),
        );
        self.view = None;
        match self.record.begin(run, &self.center)? {
            true => Ok(()),
            false if self.record.has_derivatives => Err(run.evaluator.dead_end()),
            false => Err(Stall::Domain.into()),
        }
    }

    /// Measures the noise. If there is more than was known, it begins again with probes to suit, and says so.
    fn finds_noise(&mut self, run: &mut Run) -> Outcome<bool> {
        self.has_measured_noise = true;
        let is_new = self.record.measure_noise(run, &self.center)?
            || self.record.blur == ROUNDING && self.record.noise[0] > 0.0;
        if is_new {
            // The slopes so far are noise, so the outputs themselves give their sizes.
            let size = |i: usize| {
                self.center.outputs[i].abs().max(self.start.outputs[i].abs()) + self.record.noise[i]
            };
            self.record.blur = (0..self.record.noise.len())
                .map(|i| self.record.noise[i] / size(i))
                .fold(ROUNDING, f64::max);
            self.radius = self.radius.max(FIRST_RADIUS / MARGIN);
            self.begin(run)?;
        }
        Ok(is_new)
    }

    fn has_gained(&self, then: &Sample, tolerance: f64) -> bool {
        let is_mended = !self.record.is_feasible(then)
            && self.record.violation(then) > 2.0 * self.record.violation(&self.center);
        is_mended || then.outputs[0] - self.center.outputs[0] > CHECK_FACTOR * tolerance
    }
}
