//! A block of cheap constraints.

use jetmin_oracle::{Function, Oracle, Var};
use jetmin_subproblem::Constraints;
use std::sync::Arc;

/// Constraints `lower` ≤ c(x) ≤ `upper` that are cheap beside the function, with ±∞ for no limit.
/// Equal limits make an equation, and a NaN from c means infeasible.
///
/// They are called freely, though only within the bounds, and those calls are not counted.
///
/// ```
/// use jetmin_methods::{Constraint, Minimizer};
/// use jetmin_oracle::Function;
///
/// let disc = Constraint::automatic(&[f64::NEG_INFINITY], &[2.0], |x, c| c[0] = x[0] * x[0] + x[1] * x[1]);
/// let report = Minimizer::new().constraint(disc).minimize(Function::new(|x| x[0] + x[1]), &[0.0, 0.0])?;
/// assert!((report.value + 2.0).abs() < 1e-9 && (report.multipliers[0] + 0.5).abs() < 1e-6);
/// # Ok::<(), jetmin_methods::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Constraint(pub(super) Constraints);

impl Constraint {
    /// c(x) = A·x, for the rows of A.
    pub fn linear(rows: &[impl AsRef<[f64]>], lower: &[f64], upper: &[f64]) -> Self {
        Self(Constraints::linear(rows, lower, upper))
    }

    /// The closure writes one value for each pair of limits. Its Jacobian is taken by differences,
    /// unless [`jacobian`](Self::jacobian) gives it.
    pub fn new(
        lower: &[f64],
        upper: &[f64],
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self(Constraints::new(lower, upper, values))
    }

    /// The same, written over [`Var`], with an exact Jacobian.
    pub fn automatic(
        lower: &[f64],
        upper: &[f64],
        values: impl Fn(&[Var], &mut [Var]) + Send + Sync + 'static,
    ) -> Self {
        let (count, values) = (lower.len(), Arc::new(values));
        let recorded = Arc::clone(&values);
        let plain = move |x: &[f64], out: &mut [f64]| {
            let (x, mut rows): (Vec<Var>, _) =
                (x.iter().map(|&x| x.into()).collect(), vec![Var::default(); count]);
            values(&x, &mut rows);
            out.iter_mut().zip(rows).for_each(|(out, row)| *out = row.value());
        };
        Self::new(lower, upper, plain).jacobian(move |x, out| {
            if Oracle::jacobian(&mut Function::automatic_residuals(count, &*recorded), x, out)
                .is_err()
            {
                out.fill(f64::NAN);
            }
        })
    }

    /// Adds a closure's Jacobian, row by row: ∂cᵢ/∂xⱼ goes at i·n + j. A linear block needs none.
    pub fn jacobian(self, jacobian: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static) -> Self {
        Self(self.0.jacobian(jacobian))
    }
}

impl std::fmt::Debug for Constraint {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Constraint").finish_non_exhaustive()
    }
}
