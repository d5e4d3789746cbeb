//! A quadratic model of each residual.

use faer::Mat;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, norm};

/// r + Js + ½T\[s, s\]. The residuals may be in any orthonormal basis, which lets a few rows stand
/// for many.
pub(super) struct Quadrics {
    pub residuals: Vec<f64>,
    pub jacobian: Mat<f64>,
    /// ½T\[s, s\] is the sum of these.
    pub bends: Vec<Bend>,
    /// The error of J's columns, as a share of their norms.
    pub error: f64,
}

/// (direction·s)·matrix·s.
pub(super) struct Bend {
    pub direction: Vec<f64>,
    pub matrix: Mat<f64>,
}

/// out += factor·matrix·v.
pub(super) fn add_product(out: &mut [f64], factor: f64, matrix: &Mat<f64>, v: &[f64]) {
    for (j, v) in v.iter().enumerate().filter(|(_, v)| **v != 0.0) {
        add_scaled(out, factor * v, matrix.col_as_slice(j));
    }
}

impl Quadrics {
    pub fn empty() -> Self {
        Self { residuals: Vec::new(), jacobian: Mat::new(), bends: Vec::new(), error: 0.0 }
    }

    pub fn column_norm(&self, j: usize) -> f64 {
        norm(self.jacobian.col_as_slice(j))
    }

    pub fn is_finite(&self) -> bool {
        self.jacobian.is_all_finite() && all_finite(&self.residuals)
    }

    /// Js.
    pub fn linear_change(&self, step: &[f64]) -> Vec<f64> {
        let mut change = vec![0.0; self.residuals.len()];
        add_product(&mut change, 1.0, &self.jacobian, step);
        change
    }

    /// Js + ½T\[s, s\].
    pub fn change(&self, step: &[f64]) -> Vec<f64> {
        let mut change = self.linear_change(step);
        for Bend { direction, matrix } in &self.bends {
            add_product(&mut change, dot(direction, step), matrix, step);
        }
        change
    }

    /// The fall in the sum of squares from this change, free of cancellation.
    pub fn gain(&self, change: &[f64]) -> f64 {
        -2.0 * dot(&self.residuals, change) - dot(change, change)
    }

    /// J + T\[s\].
    pub fn slope(&self, step: &[f64]) -> Mat<f64> {
        let (mut slope, mut image) = (self.jacobian.clone(), vec![0.0; self.residuals.len()]);
        for Bend { direction, matrix } in &self.bends {
            image.fill(0.0);
            add_product(&mut image, 1.0, matrix, step);
            let along = dot(direction, step);
            for (j, &share) in direction.iter().enumerate() {
                add_scaled(slope.col_as_slice_mut(j), along, matrix.col_as_slice(j));
                if share != 0.0 {
                    add_scaled(slope.col_as_slice_mut(j), share, &image);
                }
            }
        }
        slope
    }

    /// The Hessian of the sum of squares, where the residuals are `at` and have this `slope`.
    pub fn write_hessian(&self, at: &[f64], slope: &Mat<f64>, hessian: &mut SymmetricTensor) {
        let (n, packed) = (slope.ncols(), hessian.as_mut_slice());
        for j in 0..n {
            for i in 0..=j {
                packed[matrix_position(i, j)] =
                    2.0 * dot(slope.col_as_slice(i), slope.col_as_slice(j));
            }
        }
        for Bend { direction, matrix } in &self.bends {
            for j in 0..n {
                let pull = 2.0 * dot(matrix.col_as_slice(j), at);
                (0..n).for_each(|i| packed[matrix_position(i, j)] += pull * direction[i]);
                packed[matrix_position(j, j)] += pull * direction[j];
            }
        }
    }
}
