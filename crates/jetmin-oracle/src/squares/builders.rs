//! The ways to make a [`Function`] from residuals.

use super::loss::Loss;
use super::pattern::JacobianPattern;
use super::source::{Residuals, Squares, require_each, require_length};
use crate::automatic::Recorded;
use crate::batch::Threads;
use crate::function::succeed;
use crate::{BatchEvaluator, Failure, Function, FunctionError, Var};

type Outcome = Result<(), Failure>;

impl<'a> Function<'a> {
    /// The sum of the squares of `count` residuals, which the closure writes. The default method
    /// needs far fewer evaluations for this than for the plain sum, and reports standard errors.
    ///
    /// ```
    /// use jetmin_oracle::{Function, Loss};
    ///
    /// let (t, y) = ([0.0, 1.0, 2.0], [2.1, 1.2, 0.7]);
    /// let f = Function::residuals(3, |p: &[f64], r: &mut [f64]| {
    ///     (0..3).for_each(|i| r[i] = p[0] * (-p[1] * t[i]).exp() - y[i]);
    /// });
    /// let robust = f.sigma(&[0.1; 3]).loss(Loss::Huber(1.5));
    /// ```
    pub fn residuals(count: usize, mut residuals: impl FnMut(&[f64], &mut [f64]) + 'a) -> Self {
        Self::try_residuals(count, move |x, out| succeed(|| residuals(x, out)))
    }

    /// As [`residuals`](Self::residuals), for an evaluation that can fail.
    pub fn try_residuals(
        count: usize,
        residuals: impl FnMut(&[f64], &mut [f64]) -> Outcome + 'a,
    ) -> Self {
        Self::from_squares(Squares::new(count, Residuals::Serial(Box::new(residuals))))
    }

    /// Residuals written over [`Var`], with an exact Jacobian.
    pub fn automatic_residuals(
        count: usize,
        mut residuals: impl FnMut(&[Var], &mut [Var]) + 'a,
    ) -> Self {
        Self::try_automatic_residuals(count, move |x, out| succeed(|| residuals(x, out)))
    }

    /// As [`automatic_residuals`](Self::automatic_residuals), for an evaluation that can fail.
    pub fn try_automatic_residuals(
        count: usize,
        residuals: impl FnMut(&[Var], &mut [Var]) -> Outcome + 'a,
    ) -> Self {
        Self::from_recorded(count, Recorded::whole(residuals))
    }

    pub(super) fn from_recorded(count: usize, recorded: Recorded<'a>) -> Self {
        let residuals = Residuals::Automatic(recorded);
        Self::from_squares(Squares::new(count, residuals))
    }

    /// Residuals whose finite-difference probes run side by side, on the current rayon pool.
    pub fn parallel_residuals(
        count: usize,
        residuals: impl Fn(&[f64], &mut [f64]) + Sync + 'a,
    ) -> Self {
        Self::try_parallel_residuals(count, move |x, out| succeed(|| residuals(x, out)))
    }

    /// As [`parallel_residuals`](Self::parallel_residuals), for an evaluation that can fail.
    pub fn try_parallel_residuals(
        count: usize,
        residuals: impl Fn(&[f64], &mut [f64]) -> Outcome + Sync + 'a,
    ) -> Self {
        Self::batched_residuals(count, Threads(residuals))
    }

    /// Residuals that come from a [`BatchEvaluator`], which delivers `count` for each point.
    pub fn batched_residuals(count: usize, evaluator: impl BatchEvaluator + 'a) -> Self {
        Self::from_squares(Squares::new(count, Residuals::Batched(Box::new(evaluator))))
    }

    /// Adds the Jacobian of the residuals, or of a simulation's rows, row by row: ∂rᵢ/∂xⱼ goes at i·n + j.
    pub fn jacobian(self, mut jacobian: impl FnMut(&[f64], &mut [f64]) + 'a) -> Self {
        self.try_jacobian(move |x, out| succeed(|| jacobian(x, out)))
    }

    /// Adds a Jacobian that can fail.
    pub fn try_jacobian(self, jacobian: impl FnMut(&[f64], &mut [f64]) -> Outcome + 'a) -> Self {
        self.with_jacobian(Box::new(jacobian))
    }

    /// Says where the Jacobian can be nonzero, so that a few evaluations can estimate it and nothing is held dense.
    /// It takes the place of any Jacobian that the function had.
    ///
    /// ```
    /// use jetmin_oracle::{Function, JacobianPattern};
    ///
    /// let n = 10_000;
    /// let chain = |x: &[f64], r: &mut [f64]| (1..n).for_each(|i| r[i - 1] = x[i] - x[i - 1].cos());
    /// let pattern = JacobianPattern::new((1..n).flat_map(|i| [[i - 1, i - 1], [i - 1, i]]));
    /// let f = Function::residuals(n - 1, chain).jacobian_pattern(pattern);
    /// ```
    pub fn jacobian_pattern(self, pattern: JacobianPattern) -> Self {
        self.change_squares("jacobian_pattern", |squares| {
            (squares.jacobian, squares.shape.jacobian) = (None, false);
            squares.pattern = Some(pattern);
            Ok(())
        })
    }

    /// Adds a sparse Jacobian: the closure writes one value for each entry of `pattern`.
    pub fn sparse_jacobian(
        self,
        pattern: JacobianPattern,
        mut jacobian: impl FnMut(&[f64], &mut [f64]) + 'a,
    ) -> Self {
        self.try_sparse_jacobian(pattern, move |x, out| succeed(|| jacobian(x, out)))
    }

    /// Adds a sparse Jacobian that can fail.
    pub fn try_sparse_jacobian(
        self,
        pattern: JacobianPattern,
        jacobian: impl FnMut(&[f64], &mut [f64]) -> Outcome + 'a,
    ) -> Self {
        self.with_jacobian(Box::new(jacobian)).change_squares("sparse_jacobian", |squares| {
            squares.pattern = Some(pattern);
            Ok(())
        })
    }

    /// Divides each residual by its standard deviation. The covariance of the fit then takes these
    /// at their word, and is not rescaled by the scatter of the residuals.
    pub fn sigma(self, deviations: &[f64]) -> Self {
        self.change_squares("sigma", |squares| {
            require_length("sigma", deviations.len(), squares.shape.count)?;
            let is_valid = |sigma: f64| sigma.is_normal() && sigma > 0.0;
            require_each("sigma", deviations.iter().copied(), is_valid, "positive and finite")?;
            (squares.sigma, squares.shape.weighted) = (deviations.into(), true);
            Ok(())
        })
    }

    /// Sums this loss in place of the square, after any [`sigma`](Self::sigma).
    pub fn loss(self, loss: Loss) -> Self {
        self.change_squares("loss", |squares| {
            squares.shape.loss = Some(loss);
            let scale = loss.scale();
            let valid = scale > 0.0 && scale.is_finite();
            if valid { Ok(()) } else { Err(FunctionError::BadLossScale { scale }) }
        })
    }
}
