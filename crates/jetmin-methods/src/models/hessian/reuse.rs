//! Keeping a dense Hessian for several steps, where it costs many gradients. The choice rests on counted work, so
//! that a run repeats exactly.

use crate::run::{Point, Run};
use jetmin_subproblem::DenseQuadratic;
use jetmin_subproblem::Quadratic;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, scale};

/// A function of fewer operations is too quick for its Hessians to matter, and keeps the fewest points.
const LONG: usize = 250_000;
/// An automatic Hessian costs a gradient for about this many variables.
const VARIABLES_A_GRADIENT: f64 = 2.0;
/// A Hessian that costs fewer gradients than this is not worth saving.
const DEAR: f64 = 3.0;
/// A matrix is kept while its steps, since it was taken, have each cut the gradient to this share on average. It has
/// as many steps' grace as a new one would cost.
const CONTRACTION: f64 = 0.5;

/// A Hessian is still that of the center within this share of the resolutions.
const NEAR: f64 = 1e-3;
/// After a step under this share, the end is that near, so a new Hessian serves the last steps and verification too.
const CLOSING: f64 = 1e-2;

#[derive(Default)]
pub(super) struct Reuse {
    /// Where the Hessian was taken, the norm of the gradient there, and the updates since.
    x: Vec<f64>,
    norm: f64,
    age: usize,
}

impl Reuse {
    /// Whether the matrix is not the Hessian at the center.
    pub fn is_stale(&self) -> bool {
        self.age > 0
    }

    /// Whether the matrix is the Hessian at this very point.
    pub fn is_at(&self, point: &Point) -> bool {
        self.x == point.x
    }

    pub fn renew(&mut self, at: &Point) {
        self.x.clone_from(&at.x);
        (self.age, self.norm) = (0, at.gradient_norm.unwrap_or(0.0));
    }

    /// Carries the matrix over a step by the BFGS update if that is the cheaper way, and says whether it did.
    pub fn carries(
        &mut self,
        run: &Run,
        matrix: &mut DenseQuadratic,
        from: &Point,
        to: &Point,
    ) -> bool {
        let price = run.setup.dimension as f64 / VARIABLES_A_GRADIENT;
        let is_dear = run.evaluator.gateway.oracle().operations() >= LONG && price >= DEAR;
        let expected = self.norm * CONTRACTION.powf(self.age as f64 + 1.0 - price);
        if !(is_dear && to.gradient_norm.is_some_and(|norm| norm <= expected)) {
            return false;
        }
        let less = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<f64>>();
        let (step, change) = (less(&to.x, &from.x), less(&to.gradient, &from.gradient));
        if run.scales.is_negligible(&to.x, &less(&to.x, &self.x), NEAR) {
            return self.age == 0;
        }
        if self.age > 0 && run.scales.is_negligible(&to.x, &step, CLOSING) || to.total >= from.total
        {
            return false;
        }
        let mut image = step.clone();
        matrix.apply(&step, &mut image);
        let (believed, seen) = (dot(&step, &image), dot(&step, &change));
        if !(seen > 0.0 && matrix.is_definite(0.0, None)) {
            return false;
        }
        // The first step shows how the Hessian's size has changed, which is most of its change from afar.
        let factor = if self.age == 0 { seen / believed } else { 1.0 };
        let packed = matrix.matrix_mut().as_mut_slice();
        scale(packed, factor);
        for j in 0..step.len() {
            let column = &mut packed[matrix_position(0, j)..][..=j];
            add_scaled(column, change[j] / seen, &change[..=j]);
            add_scaled(column, -factor * image[j] / believed, &image[..=j]);
        }
        self.age += 1;
        true
    }
}
