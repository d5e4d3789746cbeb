//! Whether a gradient is small, by the user's tolerance or against the run's own scales.

use super::point::Point;
use super::scales::Scales;
use super::setup::{Level, Setup};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::norm;

/// ε of the papers' methods when no tolerance is set, with gradients and with values. Smaller
/// would often be out of rounding's reach.
const EPSILON: f64 = 1e-8;
const EPSILON_BY_VALUES: f64 = 1e-6;
/// With no tolerance, a variable's own Newton step may be this share of its size. Less keeps
/// the papers' methods going longer on variables of a large scale.
const LEFT_BEHIND: f64 = 1e-5;

pub(crate) struct Stationarity<'a> {
    setup: Setup<'a>,
    /// The gradient norm at the start.
    first_norm: Option<f64>,
    largest_sensitivity: f64,
    slopes: Vec<f64>,
}

impl<'a> Stationarity<'a> {
    pub fn new(setup: Setup<'a>) -> Self {
        let slopes = vec![0.0; setup.dimension];
        Self { setup, first_norm: None, largest_sensitivity: 0.0, slopes }
    }

    /// Takes the scale of the gradient from the first point offered, and says whether this is it.
    pub fn calibrate(&mut self, scales: &Scales, start: &Point) -> bool {
        if self.first_norm.is_some() {
            return false;
        }
        self.first_norm = Some(start.gradient_norm.unwrap_or(0.0));
        if self.setup.settings.tolerance.is_none() {
            self.largest_sensitivity = self.sensitivity(scales, start);
        }
        true
    }

    /// The factor by which the papers' absolute constants shrink for a function with small slopes.
    /// It is 1 when the user has set a tolerance.
    pub fn smallness(&self) -> f64 {
        let unset = self.setup.settings.tolerance.is_none();
        self.first_norm.filter(|&norm| norm > 0.0 && unset).map_or(1.0, |norm| norm.min(1.0))
    }

    fn relative_epsilon(&self) -> f64 {
        if self.setup.level != Level::Gradients { EPSILON_BY_VALUES } else { EPSILON }
    }

    /// ε of the papers' methods.
    pub fn epsilon(&self) -> f64 {
        self.setup.settings.tolerance.unwrap_or(self.relative_epsilon() * self.smallness())
    }

    /// The papers' first-order test. With no tolerance set, it also asks that no variable's own
    /// Newton step is large, so that a variable on a large scale is not left behind.
    pub fn holds(
        &mut self,
        scales: &Scales,
        point: &Point,
        hessian: Option<&SymmetricTensor>,
    ) -> bool {
        let Some(slope) = point.gradient_norm else { return false };
        let small = slope <= self.epsilon();
        match hessian {
            _ if self.setup.settings.tolerance.is_some() => small,
            // A variable with no curvature is left to the test on the gradient.
            Some(hessian) => {
                small
                    && self.slopes_are_within(point, hessian, |i, curvature| match curvature {
                        0.0 => f64::INFINITY,
                        _ => LEFT_BEHIND * curvature * scales.largest_size(i, point.x[i]),
                    })
            }
            None => {
                let sensitivity = self.sensitivity(scales, point);
                self.largest_sensitivity = self.largest_sensitivity.max(sensitivity);
                small
                    && sensitivity <= LEFT_BEHIND * self.largest_sensitivity.max(point.total.abs())
            }
        }
    }

    /// `limit` takes a variable and the magnitude of its curvature.
    fn slopes_are_within(
        &mut self,
        point: &Point,
        hessian: &SymmetricTensor,
        limit: impl Fn(usize, f64) -> f64,
    ) -> bool {
        self.setup.composite.slopes(&point.x, &point.gradient, &mut self.slopes);
        let curvature = |i: usize| hessian.as_slice()[matrix_position(i, i)].abs();
        self.slopes.iter().enumerate().all(|(i, slope)| slope.abs() <= limit(i, curvature(i)))
    }

    /// The change in f + ψ, to first order, from moving the variables by their own sizes.
    fn sensitivity(&mut self, scales: &Scales, point: &Point) -> f64 {
        self.setup.composite.slopes(&point.x, &point.gradient, &mut self.slopes);
        (0..point.x.len()).for_each(|i| self.slopes[i] *= scales.largest_size(i, point.x[i]));
        norm(&self.slopes)
    }
}
