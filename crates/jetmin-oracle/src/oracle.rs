//! The interface to a function and its derivatives.

use crate::batch::Wanted;
use crate::{
    Batch, CostlyRows, Failure, FunctionError, JacobianPattern, LeastSquares, Progress, Sparsity,
};

/// A function to minimise. [`Function`](crate::Function) implements it over closures.
///
/// Every output buffer arrives zeroed. A non-finite result means that the point is outside the
/// function's domain, except that a value of −∞ means that the function is unbounded.
pub trait Oracle {
    /// What can be asked for.
    fn supplies(&self) -> Supplies;

    /// Writes the derivative of the given order, packed as in [`jetmin_tensor::packing`].
    /// Order 0 is the value, in `out[0]`; order 1 is the gradient; order 2 is the Hessian's upper
    /// triangle, column by column.
    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure>;

    /// Writes the Hessian times `v`.
    fn hessian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let _ = (x, v, out);
        Err(missing("Hessian products"))
    }

    /// Writes the third derivative applied to `u` and `v`.
    fn third_product(
        &mut self,
        x: &[f64],
        u: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Failure> {
        let _ = (x, u, v, out);
        Err(missing("third-derivative products"))
    }

    /// Where the Hessian can be nonzero, if that is known.
    fn sparsity(&self) -> Option<&Sparsity> {
        None
    }

    /// Writes one Hessian entry for each entry of [`sparsity`](Self::sparsity), in its order.
    fn sparse_hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let _ = (x, out);
        Err(missing("a sparse Hessian"))
    }

    /// Says that the function is a sum of squares. Its value is then asked for as
    /// [`residuals`](Self::residuals).
    fn least_squares(&self) -> Option<LeastSquares> {
        None
    }

    /// Writes the residuals, with any weights applied but before any loss.
    fn residuals(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let _ = (x, out);
        Err(missing("residuals"))
    }

    /// Writes their Jacobian, row by row.
    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let _ = (x, out);
        Err(missing("a Jacobian"))
    }

    /// Where that Jacobian can be nonzero, if that is known.
    fn jacobian_pattern(&self) -> Option<&JacobianPattern> {
        None
    }

    /// Writes one value for each entry of that pattern, in its order. A function with a pattern and a Jacobian must
    /// give it in both forms.
    fn sparse_jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let _ = (x, out);
        Err(missing("a sparse Jacobian"))
    }

    /// Says that each call gives constraints too. Its value is then asked for as a [`simulate`](Self::simulate), and
    /// [`jacobian`](Self::jacobian) is that of the rows.
    fn costly_rows(&self) -> Option<&CostlyRows> {
        None
    }

    /// Writes the value, and then the rows.
    fn simulate(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let _ = (x, out);
        Err(missing("a simulation"))
    }

    /// Evaluates independent points. By default, one after another.
    fn evaluate_batch(&mut self, batch: &Batch) {
        in_turn(self, batch);
    }

    /// Whether [`evaluate_batch`](Self::evaluate_batch) takes values side by side, so that many cost little more
    /// than one.
    fn is_parallel(&self) -> bool {
        false
    }

    /// Tells it how far the run has got, before a call or a batch that is not replayed from a checkpoint.
    #[doc(hidden)]
    fn follow(&mut self, progress: Progress) {
        let _ = progress;
    }

    /// Tells it the most bytes that it may take for its derivatives.
    fn limit_memory(&mut self, bytes: usize) {
        let _ = bytes;
    }

    /// How often a closure over [`Var`](crate::Var) has been run, from which [`Calls::repeats`](crate::Calls::repeats) is counted.
    fn runs(&self) -> usize {
        0
    }

    /// The operations in the latest evaluation of a closure over [`Var`](crate::Var) that gives the Hessian too; 0 for
    /// any other function.
    fn operations(&self) -> usize {
        0
    }

    /// What was plainly wrong with the latest Hessian, although it could be returned. A run ends
    /// with this failure.
    fn flaw(&self) -> Option<Failure> {
        None
    }

    /// Checks, before the first call, that the function can be used with `dimension` variables.
    fn validate(&self, dimension: usize) -> Result<(), FunctionError> {
        validate_patterns(self, dimension)
    }
}

pub(crate) fn validate_patterns(
    oracle: &(impl Oracle + ?Sized),
    dimension: usize,
) -> Result<(), FunctionError> {
    let rows = oracle.least_squares().map_or(0, |squares| squares.count);
    oracle.jacobian_pattern().map_or(Ok(()), |pattern| pattern.validate(rows, dimension))?;
    oracle.sparsity().map_or(Ok(()), |sparsity| sparsity.validate(dimension))
}

pub(crate) fn in_turn(oracle: &mut (impl Oracle + ?Sized), batch: &Batch) {
    batch.evaluate_in_turn(|x, out| match batch.wanted {
        Wanted::Residuals(_) | Wanted::Sum(_) => oracle.residuals(x, out),
        Wanted::Simulation { .. } => oracle.simulate(x, out),
        Wanted::Derivative { .. } => oracle.evaluate(x, batch.order(), out),
    });
}

pub(crate) fn missing(what: &str) -> Failure {
    Failure::stop(format!("the function does not supply {what}"))
}

impl<O: Oracle + ?Sized> Oracle for &mut O {
    fn supplies(&self) -> Supplies {
        (**self).supplies()
    }

    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure> {
        (**self).evaluate(x, order, out)
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        (**self).hessian_product(x, v, out)
    }

    fn third_product(
        &mut self,
        x: &[f64],
        u: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Failure> {
        (**self).third_product(x, u, v, out)
    }

    fn sparsity(&self) -> Option<&Sparsity> {
        (**self).sparsity()
    }

    fn sparse_hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        (**self).sparse_hessian(x, out)
    }

    fn least_squares(&self) -> Option<LeastSquares> {
        (**self).least_squares()
    }

    fn residuals(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        (**self).residuals(x, out)
    }

    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        (**self).jacobian(x, out)
    }

    fn jacobian_pattern(&self) -> Option<&JacobianPattern> {
        (**self).jacobian_pattern()
    }

    fn sparse_jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        (**self).sparse_jacobian(x, out)
    }

    fn costly_rows(&self) -> Option<&CostlyRows> {
        (**self).costly_rows()
    }

    fn simulate(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        (**self).simulate(x, out)
    }

    fn evaluate_batch(&mut self, batch: &Batch) {
        (**self).evaluate_batch(batch);
    }

    fn is_parallel(&self) -> bool {
        (**self).is_parallel()
    }

    fn follow(&mut self, progress: Progress) {
        (**self).follow(progress);
    }

    fn limit_memory(&mut self, bytes: usize) {
        (**self).limit_memory(bytes);
    }

    fn runs(&self) -> usize {
        (**self).runs()
    }

    fn operations(&self) -> usize {
        (**self).operations()
    }

    fn flaw(&self) -> Option<Failure> {
        (**self).flaw()
    }

    fn validate(&self, dimension: usize) -> Result<(), FunctionError> {
        (**self).validate(dimension)
    }
}

/// What an [`Oracle`] can compute. Start from [`Supplies::up_to`] and set the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Supplies {
    /// Every derivative up to this order is available as a dense tensor.
    pub order: usize,
    /// Whether [`Oracle::hessian_product`] works.
    pub hessian_product: bool,
    /// Whether [`Oracle::third_product`] works.
    pub third_product: bool,
    /// Whether [`Oracle::sparse_hessian`] works.
    pub sparse_hessian: bool,
}

impl Supplies {
    /// The value and dense derivatives up to `order`, and nothing else.
    pub fn up_to(order: usize) -> Self {
        Self { order, hessian_product: false, third_product: false, sparse_hessian: false }
    }
}
