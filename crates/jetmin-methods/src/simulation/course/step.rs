//! Taking a planned step, and judging it.

use super::{Course, FEASIBLE, LARGEST_RADIUS, Outlook};
use crate::Status;
use crate::measure::uneven;
use crate::models::{Resize, resize_in_a_region};
use crate::run::{Outcome, Run, SIGNIFICANT, StepRecord};
use crate::simulation::doubt::span_of;
use crate::simulation::ending::CHECK_RADIUS;
use crate::simulation::record::{ROUNDING, Sample};
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, combine, distance, max_abs, norm};

/// A point that misses by this many promises teaches nothing.
const WILD: f64 = 1e4;
/// The random part of the first step, as a share of it.
const KICK: f64 = 0.1;
/// A variable this many times its first size is infinitely far.
const HORIZON: f64 = 1e30;

impl Course {
    /// Pays for the nearest point that meets the cheap constraints, if there is one, and then for its probes along these
    /// directions.
    pub(super) fn visit(
        &mut self,
        run: &mut Run,
        x: Vec<f64>,
        directions: &[Vec<f64>],
    ) -> Outcome<Vec<Sample>> {
        let mut whole = self.record.completed(&x);
        if run.setup.composite.region().is_some_and(|region| !region.approach(&mut whole)) {
            return Ok(Vec::new());
        }
        let mut points = vec![self.record.gather(&whole)];
        for direction in directions {
            let end = self.record.probe_ends(&points[0], direction).into_iter().next();
            points.extend(end);
        }
        self.record.pay(run, &points)
    }

    pub(super) fn step(&mut self, run: &mut Run, outlook: &Outlook) -> Outcome<()> {
        run.monitor.may_step()?;
        let (Outlook { view, plan, weights, length, .. }, record) = (outlook, &self.record);
        let mut step = plan.step.clone();
        let tangents = if self.is_kicked {
            Vec::new()
        } else {
            span_of(self.edges(outlook).iter()).complement(step.len())
        };
        let is_kick = !tangents.is_empty() && *length > CHECK_RADIUS;
        if is_kick {
            let part = combine(&tangents, &(0..tangents.len()).map(uneven).collect::<Vec<f64>>());
            // No variable may be carried toward 0 by more than the step's own limit.
            add_scaled(&mut step, KICK * length.min(1.0) / norm(&part), &part);
            step.iter_mut().zip(&plan.step).zip(&record.is_positive).for_each(
                |((step, own), is)| *step = if *is { step.max(own.min(-0.5)) } else { *step },
            );
        }
        let mut end = record.moved(&self.center.x, &view.sizes, &step);
        for j in 0..end.len() {
            let is_near = |bound: &f64| {
                (end[j] - bound).abs() <= 100.0 * ROUNDING * self.radius * view.sizes[j]
            };
            end[j] = [record.lower[j], record.upper[j]].into_iter().find(is_near).unwrap_or(end[j]);
        }
        // Spare workers take the differences that the next step is likeliest to want.
        let mut spare = Vec::new();
        if run.setup.workers > 1 && !record.has_derivatives {
            let span = span_of(self.edges(outlook).iter());
            spare.extend(
                span.complement(end.len())
                    .into_iter()
                    .chain(span.basis().iter().cloned())
                    .take(run.setup.workers - 1),
            );
        }
        let (moved, mut probes) =
            (distance(&end, &self.center.x), self.visit(run, end, &spare)?.into_iter());
        let (trial, mut probed) = (probes.next(), Span::default());
        let merit =
            |sample: &Sample| self.penalty * self.weighted_violation(weights, &sample.outputs);
        let luck = 0.1 * ROUNDING * self.center.outputs[0].abs();
        let mut ratio =
            trial.as_ref().filter(|trial| trial.is_defined()).map_or(f64::NEG_INFINITY, |trial| {
                (self.center.outputs[0] - trial.outputs[0] + merit(&self.center) - merit(trial)
                    + luck)
                    / outlook.promise
            });
        self.has_left_domain |= trial.as_ref().is_some_and(|trial| !trial.is_defined());
        match &trial {
            Some(trial) if ratio > -WILD && self.record.learn(run, trial)? => {
                for (probe, direction) in probes.zip(&spare).filter(|(probe, _)| probe.is_defined())
                {
                    self.record.take_difference(trial, &probe);
                    probed.extend(direction, FEASIBLE);
                }
            }
            _ => ratio = f64::NEG_INFINITY,
        }
        self.radius = match resize_in_a_region(ratio) {
            Resize::To(factor) => factor * length,
            Resize::AtLeast(factor) => self.radius.max(factor * length),
            Resize::Keep => self.radius,
        }
        .min(LARGEST_RADIUS);
        (self.failures, self.idle_steps) = (self.failures + 1, self.idle_steps + 1);
        if let Some(trial) = trial.filter(|_| ratio > 0.0) {
            (self.center, self.failures, self.probed) = (trial, 0, probed);
            self.is_kicked |= is_kick;
        }
        if self.has_gained(&self.mark, SIGNIFICANT * outlook.tolerance) {
            (self.mark, self.idle_steps) = (self.center.clone(), 0);
        }
        run.monitor.iterations += 1;
        self.show(run, StepRecord { regularization: 0.0, length: moved, accepted: ratio > 0.0 })?;
        let is_far = max_abs(&self.center.x) > HORIZON * max_abs(&self.start.x).max(1.0);
        if is_far { Err(Status::Unbounded.into()) } else { Ok(()) }
    }
}
