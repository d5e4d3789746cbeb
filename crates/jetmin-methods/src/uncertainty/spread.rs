//! Inverting curvature that is known along a few axes, some of which may have none.

use crate::Parameter;
use faer::Mat;
use jetmin_tensor::vector::norm;

/// Directions along which the curvature is independent.
pub(super) struct Axes<'a> {
    pub units: &'a [f64],
    /// In those units.
    pub directions: Mat<f64>,
    /// The variance along each; infinite where there is no curvature to speak of.
    pub variances: Vec<f64>,
    /// A variable takes part in such a direction if it has more than this share of it.
    pub leak: f64,
}

impl Axes<'_> {
    pub fn rank(&self) -> usize {
        self.variances.iter().filter(|variance| variance.is_finite()).count()
    }

    /// Marks the variables that take part in a direction without curvature.
    pub fn mark_undetermined(&self, parameters: &mut [Parameter]) {
        for j in (0..self.variances.len()).filter(|&j| !self.variances[j].is_finite()) {
            let direction = self.directions.col_as_slice(j);
            for i in
                (0..direction.len()).filter(|&i| direction[i].abs() > self.leak * norm(direction))
            {
                parameters[i] = Parameter::Undetermined;
            }
        }
    }

    /// `factor` times the covariance, n × n.
    pub fn covariance(&self, parameters: &[Parameter], factor: f64) -> Vec<f64> {
        let n = self.units.len();
        let deviation =
            |j: usize| if self.variances[j].is_finite() { self.variances[j].sqrt() } else { 0.0 };
        let root =
            Mat::from_fn(n, self.variances.len(), |i, j| self.directions[(i, j)] * deviation(j));
        let scaled = &root * root.transpose();
        let entry = |i: usize, j: usize| match [parameters[i], parameters[j]] {
            [Parameter::Determined, Parameter::Determined] => {
                scaled[(i, j)] * (factor.sqrt() * self.units[i]) * (factor.sqrt() * self.units[j])
            }
            kinds => Parameter::covariance_without_a_value(kinds, i == j),
        };
        (0..n * n).map(|k| entry((k / n).min(k % n), (k / n).max(k % n))).collect()
    }
}
