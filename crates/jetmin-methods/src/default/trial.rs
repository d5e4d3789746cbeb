//! One step where gradients are to be had: judge it, adapt the length, and go further if it pays.

use super::Search;
use super::model::{Curvature, Proposal};
use crate::Status;
use crate::run::{Step, Verdict};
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
        let informative = !exact && -verdict.decrease < 100.0 * proposal.predicted;
        if accepted || informative {
            let finite = self.run.fetch_gradient(&mut self.trial)?;
            accepted &= finite;
            if finite {
                self.model.learn(self.run, self.point, &self.trial);
            }
        }
        if accepted && exact && verdict.ratio > 1.02 && !verdict.drowned {
            self.extrapolate()?;
        }
        if accepted && !exact && self.is_on_a_wall(length) {
            self.gallop()?;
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
        self.run
            .record(self.point, Step { regularization: proposal.regularization, length, accepted })
    }

    /// The value may rise for a while, as long as it stays below the recent ones.
    fn is_acceptable(&self, verdict: Verdict, proposal: Proposal) -> bool {
        let allowance = self.recent.into_iter().fold(self.point.total, f64::max) - self.point.total;
        // A secant model is too rough to be trusted with a rise beyond what it meant to gain.
        let allowance =
            if self.model.is_exact() { allowance } else { allowance.min(proposal.predicted) };
        let below_recent =
            allowance + verdict.decrease >= 0.01 * proposal.predicted && proposal.predicted > 0.0;
        verdict.ratio >= 0.01 || below_recent && !verdict.drowned
    }

    fn adapt_radius(&mut self, ratio: f64, length: f64) {
        let at_least = |factor: f64| self.radius.max(factor * length).min(1e150);
        self.radius = match (self.model.is_exact(), ratio) {
            (true, 0.999..1.001) => at_least(10.0),
            (true, 0.9..) => at_least(3.0),
            (true, ..0.5) => 0.3 * length,
            (false, 0.5..) => at_least(4.0),
            (false, ..0.0) => length,
            _ => self.radius,
        };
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
        let best =
            if second > 0.0 { -slope / (second + root) } else { (root - second) / (3.0 * third) };
        let most: f64 = if self.model.is_exact() { 0.3 } else { 0.6 };
        let fraction = if rise.is_finite() { most.min(best.max(0.1)) } else { 0.2 };
        self.radius = fraction * length;

        // Staying on the step's own path needs no new factorisation. A step that followed negative
        // curvature is solved for again, since a shorter one should follow it less.
        let convex = proposal.predicted + slope < 0.0;
        let plain = self.run.composite.is_trivial() && !self.model.has_custom_solver();
        if let Curvature::Exact(exact) = &mut self.model.curvature
            && plain
            && !exact.is_matrix_free()
            && convex
        {
            self.retry =
                Some(exact.shorten(proposal, &self.point.gradient, fraction, &mut self.step));
        }
    }

    /// On an exponential wall, each secant step is as long as the last, and takes the same share off
    /// the gradient.
    fn is_on_a_wall(&mut self, length: f64) -> bool {
        let shrunk =
            self.trial.gradient_norm.unwrap_or(0.0) / self.point.gradient_norm.unwrap_or(0.0);
        let steady = length > 0.8 * self.last_length && length < 1.3 * self.last_length;
        let wall = steady && shrunk < 0.7 && {
            let left =
                dot(&self.trial.gradient, &self.step) / dot(&self.point.gradient, &self.step);
            left > 0.1 && (shrunk - left).abs() < 0.2
        };
        self.last_length = length;
        self.steps_on_wall = if wall { self.steps_on_wall + 1 } else { 0 };
        self.steps_on_wall >= 2
    }

    /// Lengthens the step for as long as the value falls. The curvature learnt higher up the wall
    /// is then of no use.
    fn gallop(&mut self) -> Result<(), Status> {
        self.steps_on_wall = 0;
        let mut moved = false;
        for _ in 0..20 {
            scale(&mut self.step, 4.0);
            let lower = self.run.visit(self.point, &self.step, &mut self.spare)?
                && self.spare.total < self.trial.total;
            if !lower || !self.run.fetch_gradient(&mut self.spare)? {
                break;
            }
            swap(&mut self.trial, &mut self.spare);
            moved = true;
            if dot(&self.trial.gradient, &self.step) >= 0.0 {
                break;
            }
        }
        if moved {
            self.radius = 0.1 * jetmin_tensor::vector::distance(&self.trial.x, &self.point.x);
            self.model.forget(self.run, &self.trial, self.radius);
            self.recent = [self.trial.total; super::RECENT];
        }
        Ok(())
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
        let solved = self
            .run
            .settings
            .tolerance
            .zip(self.trial.gradient_norm)
            .is_some_and(|(tolerance, norm)| norm <= tolerance);
        if solved || !composite.is_separable() || !(first < 0.0 && last < 0.1 * first) {
            return Ok(());
        }
        let second = 0.5 * exact.curvature_along(self.run, self.point, &self.step)?;
        let value_gap = self.trial.total - self.point.total - first - second;
        let slope_gap = last - first - 2.0 * second;
        let (third, fourth) = (4.0 * value_gap - slope_gap, slope_gap - 3.0 * value_gap);
        let slope = |t: f64| first + t * (2.0 * second + t * (3.0 * third + t * 4.0 * fourth));
        // The first zero of the slope, or the place where it stops easing.
        let (mut t, mut current) = (1.0, last);
        while t < 10.0 {
            let next = slope(t + 0.02);
            if !(current < next && next < 0.0) {
                break;
            }
            (t, current) = (t + 0.02, next);
        }
        if t <= 1.5 {
            return Ok(());
        }
        scale(&mut self.step, t);
        if !composite.is_trivial() {
            composite.confine(&self.point.x, &self.point.gradient, &mut self.step);
        }
        let moved = self.run.visit(self.point, &self.step, &mut self.spare)?;
        if moved
            && self.spare.total < self.trial.total
            && self.run.fetch_gradient(&mut self.spare)?
        {
            swap(&mut self.trial, &mut self.spare);
            self.radius = self.radius.max(norm(&self.step));
        }
        Ok(())
    }
}
