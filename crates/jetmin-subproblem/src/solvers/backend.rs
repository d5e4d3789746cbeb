//! The Hessian of a model, stored or as products.

use crate::model::Terms;
use crate::{DenseQuadratic, Lanczos, Model, Operator, Quadratic};
use jetmin_tensor::vector::norm;

/// A way to hold the Hessian of a model's smooth part at a step.
pub(super) trait Backend {
    /// Moves to the Hessian at `s`.
    fn load(&mut self, model: &Model, s: &[f64]);
    fn with<R>(&mut self, model: &Model, s: &[f64], run: impl FnOnce(&mut dyn Quadratic) -> R)
    -> R;
    /// Whether no eigenvalue is below −`allowed`, as far as this form can tell.
    fn curves_up(&mut self, allowed: f64) -> bool;

    /// Whether a solve is exact.
    const EXACT: bool;
}

impl Backend for DenseQuadratic {
    const EXACT: bool = true;

    fn curves_up(&mut self, allowed: f64) -> bool {
        self.is_definite(allowed, None)
    }

    fn load(&mut self, model: &Model, s: &[f64]) {
        let matrix = self.matrix_mut().as_mut_slice();
        match model.taylor().filter(|_| norm(s) == 0.0) {
            Some(taylor) => matrix.copy_from_slice(taylor.derivative(2).as_slice()),
            None => model
                .expand(s, 2)
                .iter()
                .for_each(|e| matrix.copy_from_slice(e.derivative(2).as_slice())),
        }
    }

    fn with<R>(&mut self, _: &Model, _: &[f64], run: impl FnOnce(&mut dyn Quadratic) -> R) -> R {
        run(self)
    }
}

pub(super) struct ModelHessian<'a> {
    pub model: &'a Model<'a>,
    pub at: &'a [f64],
}

impl Operator for ModelHessian<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.model.hessian_product(self.at, v, out);
    }

    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> bool {
        matches!(self.model.terms, Terms::Products { products, .. } if products.precondition(v, out))
    }
}

impl Backend for Lanczos {
    const EXACT: bool = false;

    fn curves_up(&mut self, _: f64) -> bool {
        true
    }

    fn load(&mut self, _: &Model, _: &[f64]) {
        self.reset();
    }

    fn with<R>(
        &mut self,
        model: &Model,
        at: &[f64],
        run: impl FnOnce(&mut dyn Quadratic) -> R,
    ) -> R {
        run(&mut self.on(&mut ModelHessian { model, at }))
    }
}
