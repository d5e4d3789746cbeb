//! The one stopping test.

use super::{Level, Point, Run};
use crate::Status;
use jetmin_oracle::Section;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::norm;

impl Run<'_> {
    /// The factor by which the papers' absolute constants shrink for a function with small slopes.
    /// It is 1 when the user has set a tolerance.
    pub fn smallness(&self) -> f64 {
        let first = self.first_norm.filter(|&norm| norm > 0.0 && self.settings.tolerance.is_none());
        first.map_or(1.0, |norm| norm.min(1.0))
    }

    /// ε of the papers' methods.
    pub fn epsilon(&self) -> f64 {
        let unset = if self.level == Level::Values { 1e-6 } else { 1e-8 };
        self.settings.tolerance.unwrap_or(unset * self.smallness())
    }

    /// The papers' first-order test. With no tolerance set, it also asks that no variable's own
    /// Newton step is large, so that a variable on a large scale is not left behind.
    pub fn is_stationary(&mut self, point: &Point, hessian: Option<&SymmetricTensor>) -> bool {
        let Some(slope) = point.gradient_norm else { return false };
        let small = slope <= self.epsilon();
        match hessian {
            _ if self.settings.tolerance.is_some() => small,
            Some(hessian) => small && self.is_flat(point, hessian),
            None => {
                let sensitivity = self.sensitivity(point);
                self.largest_sensitivity = self.largest_sensitivity.max(sensitivity);
                small && sensitivity <= 1e-5 * self.largest_sensitivity.max(point.total.abs())
            }
        }
    }

    /// Whether no variable's own Newton step is over 1e-5 of its largest size. One with no
    /// curvature is left to the test on the gradient.
    fn is_flat(&mut self, point: &Point, hessian: &SymmetricTensor) -> bool {
        self.composite.slopes(&point.x, &point.gradient, &mut self.scratch);
        self.scratch.iter().enumerate().all(|(i, slope)| {
            let curvature = hessian.as_slice()[matrix_position(i, i)].abs();
            curvature == 0.0 || slope.abs() <= 1e-5 * curvature * self.largest_size(i, point.x[i])
        })
    }

    /// Whether the gradient is no more than the rounding of x would make it. At a singular
    /// minimiser that comes long before the Newton step is short.
    pub fn is_rounding(&mut self, point: &Point, hessian: &SymmetricTensor) -> bool {
        self.composite.slopes(&point.x, &point.gradient, &mut self.scratch);
        let limit = |i: usize| {
            1e-14 * hessian.as_slice()[matrix_position(i, i)].abs() * self.size(i, point.x[i])
        };
        self.composite.is_separable()
            && self.scratch.iter().enumerate().all(|(i, slope)| slope.abs() <= limit(i))
    }

    /// Whether `step` changes no variable by more than `fraction` of its size.
    pub fn is_negligible(&self, x: &[f64], step: &[f64], fraction: f64) -> bool {
        (0..x.len()).all(|i| step[i].abs() <= fraction * self.size(i, x[i]))
    }

    /// The change in f + ψ, to first order, from moving the variables by their own sizes.
    pub(super) fn sensitivity(&mut self, point: &Point) -> f64 {
        self.composite.slopes(&point.x, &point.gradient, &mut self.scratch);
        (0..point.x.len()).for_each(|i| self.scratch[i] *= self.largest_size(i, point.x[i]));
        norm(&self.scratch)
    }

    /// Whether a run that rounding has stopped, with no tolerance set, counts as converged: its
    /// sensitivity must be tiny beside both the largest one and the value.
    pub fn is_as_close_as_rounding_allows(&mut self, point: &mut Point) -> Result<bool, Status> {
        if self.settings.tolerance.is_some() {
            return Ok(false);
        }
        if point.gradient_norm.is_none() && self.level == Level::Values {
            self.confirm_gradient(point, self.epsilon())?;
        }
        let Some(slope) = point.gradient_norm else { return Ok(false) };
        let fraction = if self.level == Level::Values { 1e-6 } else { 1e-8 };
        let (sensitivity, size) = (self.sensitivity(point), point.total.abs());
        let fallen = sensitivity <= fraction * self.largest_sensitivity || slope <= self.epsilon();
        Ok(fallen
            && (sensitivity <= 100.0 * fraction * size || size <= 1e-18 * self.largest_sensitivity))
    }

    /// The same for the papers' methods. Their difference steps are absolute, so on a small variable
    /// the estimate can vanish where the gradient does not. So it must pass again when measured
    /// with steps in proportion to the variables.
    pub fn is_close_when_measured_again(&mut self, point: &mut Point) -> Result<bool, Status> {
        let estimated = self.level == Level::Values && self.settings.tolerance.is_none();
        let close = self.is_as_close_as_rounding_allows(point)?;
        if !close || !estimated {
            return Ok(close);
        }
        Ok(self.confirm_gradient(point, f64::INFINITY)?
            && self.is_as_close_as_rounding_allows(point)?)
    }

    /// For values only: replaces the point's gradient by fourth-order differences, and says whether
    /// it is at most `tolerance` with their error added. This is what lets an estimate prove
    /// convergence.
    pub fn confirm_gradient(&mut self, point: &mut Point, tolerance: f64) -> Result<bool, Status> {
        let (n, noise) = (point.x.len(), self.noise(point.value));
        let mut sections = vec![Section::default(); n];
        self.set_steps(&point.x, (8.0 * noise * (n as f64).sqrt() / tolerance).min(1e-2), 1e-6);
        if !self.differences.sections(
            &mut self.gateway,
            &point.x,
            point.value,
            &self.steps,
            4,
            &mut sections,
        )? {
            return Ok(false);
        }
        point
            .gradient
            .iter_mut()
            .zip(&sections)
            .for_each(|(slope, section)| *slope = section.slope);
        self.adopt_gradient(point);
        // The error is itself an estimate, and a run may stop at the tolerance's very edge.
        let error = 2.0 * self.gradient_error(point, &sections);
        Ok(point.gradient_norm.is_some_and(|norm| norm + error <= tolerance))
    }

    /// A bound on the error of fourth-order differences, over the variables that a bound does not
    /// firmly hold.
    fn gradient_error(&mut self, point: &Point, sections: &[Section]) -> f64 {
        let noise = self.noise(point.value);
        self.composite.proximal_gradient(&point.x, &point.gradient, &mut self.scratch);
        for (entry, section) in self.scratch.iter_mut().zip(sections) {
            let error = 0.3 * section.correction.abs() + 2.0 * noise / section.step;
            let held =
                *entry == 0.0 && section.slope.abs() > error && !self.composite.has_penalty();
            *entry = if section.step == 0.0 || held { 0.0 } else { error };
        }
        norm(&self.scratch)
    }
}
