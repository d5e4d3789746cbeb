//! A quadratic in the region's coordinates.

use jetmin_subproblem::{DenseQuadratic, Problem, Quadratic, Regularizer};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, dot};

/// A step may miss the edge of the region by this share. More saves factorisations.
const SLACK: f64 = 0.02;

/// g·u + ½u·H·u.
pub(crate) struct Bowl {
    pub slope: Vec<f64>,
    pub hessian: SymmetricTensor,
}

impl Bowl {
    pub fn bend(&self, u: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; u.len()];
        self.hessian.apply_into(&[u], &mut image, &mut []);
        image
    }

    pub fn slope_at(&self, u: &[f64]) -> Vec<f64> {
        let mut slope = self.bend(u);
        add_scaled(&mut slope, 1.0, &self.slope);
        slope
    }

    pub fn rise(&self, u: &[f64]) -> f64 {
        dot(&self.slope, u) + 0.5 * dot(&self.bend(u), u)
    }

    pub(super) fn minimiser(&self, radius: f64) -> Vec<f64> {
        let (mut dense, mut u) = (DenseQuadratic::new(self.slope.len()), self.slope.clone());
        dense.matrix_mut().clone_from(&self.hessian);
        let mut problem = Problem::new(&self.slope, Regularizer::Radius(radius));
        problem.slack = SLACK;
        dense.minimize(&problem, &mut u);
        u
    }
}
