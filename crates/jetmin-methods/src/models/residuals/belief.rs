//! A Gaussian belief about the residuals' first and second derivatives: a Kalman filter.
//!
//! Its covariance depends only on where the points lie, so one serves all the residuals. In units
//! of `reach`, second and third derivatives have the variance 1.

use super::quadrics::{Bend, add_product};
use crate::run::Triangle;
use faer::Mat;
use jetmin_tensor::packing::{self, matrix_position};
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// Up to this many variables the second derivatives are tracked too. A step then takes O(n⁶) time.
const LARGEST_WITH_TENSOR: usize = 20;
/// The deviation of a mixed second derivative, beside that of a pure one.
const MIXED: f64 = 0.7;
/// The deviation of a slope that has just been measured.
const MEASURED: f64 = 1e-8;
/// The slope is blamed for a poor step if the doubt about it is this share of the curvature's. Less
/// keeps the length more often, and measures the Jacobian sooner.
const BLAME: f64 = 0.5;

pub(super) struct Belief {
    n: usize,
    /// The columns of J, and then T's packed upper triangle.
    pub mean: Mat<f64>,
    /// The covariance of those is this matrix's transpose times itself.
    root: Mat<f64>,
    pub reach: Vec<f64>,
}

/// The number of vectors that a belief holds.
pub(super) fn terms(n: usize) -> usize {
    n + if n <= LARGEST_WITH_TENSOR { packing::len(2, n) } else { 0 }
}

impl Belief {
    /// Knows nothing. A column of J has `rows` entries.
    pub fn new(rows: usize, n: usize) -> Self {
        let (mean, root) = (Mat::zeros(rows, terms(n)), Mat::zeros(terms(n), terms(n)));
        Self { n, mean, root, reach: vec![1.0; n] }
    }

    /// Calls `visit` with each tracked second derivative's variables and column.
    fn for_each_pair(&self, mut visit: impl FnMut(usize, usize, usize)) {
        for j in 0..if self.mean.ncols() > self.n { self.n } else { 0 } {
            (0..=j).for_each(|i| visit(i, j, self.n + matrix_position(i, j)));
        }
    }

    /// Deviations for all its terms: `slope` and `curvature` in units of the reach.
    fn deviations(&self, slope: f64, curvature: f64) -> Vec<f64> {
        let mut all: Vec<f64> = self.reach.iter().map(|reach| slope / reach).collect();
        self.for_each_pair(|i, j, _| {
            all.push(curvature * if i == j { 1.0 } else { MIXED } / self.reach[i] / self.reach[j]);
        });
        all
    }

    /// Takes the Jacobian in `mean` as known, and all else as not.
    pub fn begin(&mut self) {
        let deviations = self.deviations(MEASURED, 1.0);
        self.root.fill(0.0);
        deviations.iter().enumerate().for_each(|(k, &deviation)| self.root[(k, k)] = deviation);
    }

    /// What each term is multiplied by in the change over `step`.
    fn weights(&self, step: &[f64]) -> Vec<f64> {
        let mut weights = step.to_vec();
        self.for_each_pair(|i, j, _| {
            weights.push(if i == j { 0.5 } else { 1.0 } * step[i] * step[j])
        });
        weights
    }

    fn distance(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.reach).map(|(step, reach)| (step / reach).powi(2)).sum::<f64>().sqrt()
    }

    /// The deviation of the first term of the Taylor series that is not tracked.
    fn remainder(&self, step: &[f64]) -> f64 {
        let distance = self.distance(step);
        if self.mean.ncols() > self.n { distance.powi(3) / 6.0 } else { 0.5 * distance.powi(2) }
    }

    fn spread(&self, weights: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.root.nrows()];
        add_product(&mut spread, 1.0, &self.root, weights);
        spread
    }

    /// Whether doubt about J, more than about the curvature, would explain an error along `step`.
    pub fn blames_slope(&self, step: &[f64]) -> bool {
        let mut weights = self.weights(step);
        weights[..self.n].fill(0.0);
        let curvature = norm(&self.spread(&weights));
        let curvature = if self.mean.ncols() > self.n { curvature } else { self.remainder(step) };
        norm(&self.spread(step)) > BLAME * curvature
    }

    /// Takes in the `change` in the residuals over `step`. `noise` is its error, in units of the change
    /// that one reach makes.
    pub fn observe(&mut self, step: &[f64], change: Vec<f64>, noise: f64) {
        self.update(&self.weights(step), change, self.remainder(step).hypot(noise));
    }

    /// Takes in a measured column of J.
    pub fn observe_column(&mut self, j: usize, column: Vec<f64>) {
        let weights: Vec<f64> = (0..=j).map(|k| f64::from(k == j)).collect();
        self.update(&weights, column, MEASURED / self.reach[j]);
    }

    /// Potter's square-root update.
    fn update(&mut self, weights: &[f64], mut surprise: Vec<f64>, noise: f64) {
        let seen = self.spread(weights);
        let variance = dot(&seen, &seen) + noise * noise;
        if !variance.is_normal() {
            return;
        }
        add_product(&mut surprise, -1.0, &self.mean, weights);
        for k in 0..self.mean.ncols() {
            let gain = dot(self.root.col_as_slice(k), &seen) / variance;
            add_scaled(self.mean.col_as_slice_mut(k), gain, &surprise);
            add_scaled(
                self.root.col_as_slice_mut(k),
                -gain / (1.0 + noise / variance.sqrt()),
                &seen,
            );
        }
    }

    /// J becomes J + T\[s\], and the unknown derivative above adds doubt to both.
    pub fn advance(&mut self, step: &[f64]) {
        let mut carried = Vec::new();
        self.for_each_pair(|i, j, column| carried.push([i, j, column]));
        for matrix in [&mut self.mean, &mut self.root] {
            for &[i, j, column] in &carried {
                let term = matrix.col_as_slice(column).to_vec();
                add_scaled(matrix.col_as_slice_mut(i), step[j], &term);
                add_scaled(matrix.col_as_slice_mut(j), if i == j { 0.0 } else { step[i] }, &term);
            }
        }
        let distance = self.distance(step);
        let doubts = match carried.is_empty() {
            true => self.deviations(distance, 0.0),
            false => self.deviations(0.5 * distance * distance, distance),
        };
        let mut triangle = Triangle::of_rank(std::mem::replace(&mut self.root, Mat::new()), 0, 0.0);
        triangle.damp(&doubts);
        self.root = triangle.0;
    }

    pub fn jacobian(&self) -> Mat<f64> {
        self.mean.subcols(0, self.n).to_owned()
    }

    pub fn bends(&self) -> Vec<Bend> {
        let mut bends: Vec<Bend> = Vec::new();
        self.for_each_pair(|i, j, column| {
            if i == 0 {
                let direction = (0..self.n).map(|k| f64::from(k == j)).collect();
                bends.push(Bend { direction, matrix: Mat::zeros(self.mean.nrows(), self.n) });
            }
            let share = if i == j { 0.5 } else { 1.0 };
            add_scaled(bends[j].matrix.col_as_slice_mut(i), share, self.mean.col_as_slice(column));
        });
        bends
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quadratic_is_recovered_from_nearby_points() {
        let change =
            |s: [f64; 2]| 2.0 * s[0] - s[1] + 1.5 * s[0] * s[0] + 4.0 * s[0] * s[1] - s[1] * s[1];
        let mut belief = Belief::new(1, 2);
        (belief.mean[(0, 0)], belief.mean[(0, 1)]) = (2.0, -1.0);
        belief.begin();
        for step in [[1e-3, 0.0], [0.0, 1e-3], [1e-3, -1e-3]] {
            belief.observe(&step, vec![change(step)], 0.0);
        }
        belief.advance(&[1.0, 0.0]);
        let mean: Vec<f64> = (0..5).map(|k| belief.mean[(0, k)]).collect();
        crate::fixture::assert_near(&mean, &[5.0, 3.0, 3.0, 4.0, -2.0], 1e-3);
    }
}
