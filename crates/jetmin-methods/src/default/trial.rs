//! One step where gradients are to be had: judge it, adapt the length, and go further if it pays.

use super::model::{Curvature, Proposal};
use super::Search;
use crate::Status;
use crate::run::{Step, Verdict};
use jetmin_oracle::knob;
use jetmin_tensor::vector::{dot, norm, scale, set_difference};
use std::mem::swap;

impl Search<'_, '_> {
    pub(super) fn try_step(&mut self, proposal: Proposal) -> Result<(), Status> {
        if !self.run.visit(self.point, &self.step, &mut self.trial)? {
            return Err(self.run.dead_end());
        }
        let verdict = self.run.judge(self.point, &mut self.trial, proposal.predicted)?;
        let (length, exact) = (norm(&self.step), self.model.is_exact());
        let mut accepted = self.is_acceptable(verdict, proposal);

        // A secant model learns from a rejected step too, unless its value is wild.
        let informative = !exact && -verdict.decrease < knob(40, 100.0) * proposal.predicted;
        if accepted || informative {
            let finite = self.run.fetch_gradient(&mut self.trial)?;
            accepted &= finite;
            if finite {
                self.model.learn(self.run, self.point, &self.trial);
            }
        }
        if accepted && exact && verdict.ratio > knob(41, 1.05) && !verdict.drowned {
            self.extrapolate()?;
        }
        accepted = accepted && self.model.refresh(self.run, Some(self.point), &self.trial)?;

        if accepted {
            self.adapt_radius(verdict.ratio, length);
            swap(self.point, &mut self.trial);
            self.recent.rotate_left(1);
            self.recent[super::RECENT - 1] = self.point.total;
        } else {
            self.shrink(proposal, verdict, length);
        }
        self.run.record(self.point, Step { regularization: proposal.regularization, length, accepted })
    }

    /// The value may rise for a while, as long as it stays below the recent ones.
    fn is_acceptable(&self, verdict: Verdict, proposal: Proposal) -> bool {
        let depth = knob(if self.model.is_exact() { 42 } else { 43 }, 5.0) as usize;
        let highest = self.recent[super::RECENT - depth..].iter().copied().fold(self.point.total, f64::max);
        let allowance = (highest - self.point.total).min(knob(44, 1e30) * proposal.predicted);
        let below_recent = allowance + verdict.decrease >= 0.01 * proposal.predicted && proposal.predicted > 0.0;
        verdict.ratio >= 0.01 || below_recent && !verdict.drowned
    }

    fn adapt_radius(&mut self, ratio: f64, length: f64) {
        if self.model.is_exact() {
            if ratio > knob(45, 0.75) {
                self.radius = self.radius.max(knob(46, 2.5) * length);
            } else if ratio < knob(47, 0.25) {
                self.radius = knob(48, 0.5) * length;
            }
        } else if ratio > knob(49, 0.5) {
            self.radius = self.radius.max(knob(50, 4.0) * length);
        } else if ratio < knob(51, 0.0) {
            self.radius = knob(52, 1.0) * length;
        }
        self.radius = self.radius.min(1e150);
    }

    /// Shortens the step to the minimiser of a cubic through what is known along it.
    fn shrink(&mut self, proposal: Proposal, verdict: Verdict, length: f64) {
        let penalty = self.run.composite.change(&self.point.x, &self.trial.x);
        let (slope, rise) = (dot(&self.point.gradient, &self.step) + penalty, -verdict.decrease);
        // φ(t) = slope·t + second·t² + third·t³.
        let second = match self.trial.gradient_norm {
            Some(_) => 3.0 * rise - 2.0 * slope - (dot(&self.trial.gradient, &self.step) + penalty),
            None => -proposal.predicted - slope,
        };
        let third = rise - slope - second;
        let root = (second * second - 3.0 * third * slope).sqrt();
        let best = if second > 0.0 { -slope / (second + root) } else { (root - second) / (3.0 * third) };
        let (low, high) = if self.model.is_exact() { (knob(53, 0.1), knob(54, 0.5)) } else { (knob(55, 0.1), knob(56, 0.6)) };
        let fraction = if rise.is_finite() { best.max(low).min(high) } else { 0.2 };
        self.radius = fraction * length;

        // Staying on the step's own path needs no new factorisation.
        let plain = self.run.composite.is_trivial() && !self.model.has_custom_solver();
        if let Curvature::Exact(exact) = &mut self.model.curvature && plain && !exact.resolves_cheaply() && knob(57, 1.0) > 0.0 {
            self.retry = Some(exact.shorten(proposal, &self.point.gradient, fraction, &mut self.step));
        }
    }

    /// Where the function is still falling steeply at the end of the step, fits a quartic along it
    /// and tries the quartic's minimiser. This is what a singular or exponential slope needs.
    fn extrapolate(&mut self) -> Result<(), Status> {
        let Curvature::Exact(exact) = &mut self.model.curvature else { return Ok(()) };
        let composite = self.run.composite;
        set_difference(&mut self.step, &self.trial.x, &self.point.x);
        let penalty = composite.change(&self.point.x, &self.trial.x);
        let first = dot(&self.point.gradient, &self.step) + penalty;
        let last = dot(&self.trial.gradient, &self.step) + penalty;
        let solved = self.run.settings.tolerance.zip(self.trial.gradient_norm).is_some_and(|(tolerance, norm)| norm <= tolerance);
        if solved || !composite.is_separable() || !(first < 0.0 && last < knob(58, 0.1) * first) {
            return Ok(());
        }
        let second = 0.5 * exact.curvature_along(self.run, self.point, &self.step)?;
        let value_gap = self.trial.total - self.point.total - first - second;
        let slope_gap = last - first - 2.0 * second;
        let (third, fourth) = (4.0 * value_gap - slope_gap, slope_gap - 3.0 * value_gap);
        let slope = |t: f64| first + t * (2.0 * second + t * (3.0 * third + t * 4.0 * fourth));
        // The first zero of the slope, or the place where it stops easing.
        let most = knob(59, 4.0);
        let mut t = 1.0;
        while t < most && slope(t + 0.02) < 0.0 && (slope(t + 0.02) > slope(t) || knob(60, 0.0) > 0.0) {
            t += 0.02;
        }
        if slope(t + 0.02) < 0.0 && knob(61, 0.0) > 0.0 { t = knob(61, 0.0); }
        if t <= knob(62, 1.5) {
            return Ok(());
        }
        scale(&mut self.step, t);
        if !composite.is_trivial() {
            composite.confine(&self.point.x, &self.point.gradient, &mut self.step);
        }
        let moved = self.run.visit(self.point, &self.step, &mut self.spare)?;
        if moved && self.spare.total < self.trial.total && self.run.fetch_gradient(&mut self.spare)? {
            swap(&mut self.trial, &mut self.spare);
            self.radius = self.radius.max(knob(63, 1.0) * norm(&self.step));
        }
        Ok(())
    }
}
