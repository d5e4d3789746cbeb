//! The choice among the forms of the default method.

use crate::error::require;
use crate::{Error, Minimizer};
use jetmin_oracle::{Oracle, Request};
use jetmin_subproblem::DenseQuadratic;
use serde::{Deserialize, Serialize};

/// Up to this size, a function that offers both is asked for dense Hessians and not for products.
const DENSE: usize = 200;
/// Up to this size, the quasi-Newton matrix has a long memory.
const LONG_MEMORY: usize = 1000;

/// The pairs kept above that size.
pub(super) const SHORT_MEMORY: usize = 6;

/// Where the default method gets its curvature from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Strategy {
    /// The dense Hessian.
    DenseHessian,
    /// The sparse Hessian.
    SparseHessian,
    /// A sparse Hessian estimated from a few gradients, given its pattern.
    ColouredHessian,
    /// Products with the Hessian, in the Lanczos process.
    HessianProducts,
    /// The same, with each product estimated from one gradient.
    GradientDifferences,
    /// A BFGS matrix with a long memory.
    QuasiNewton,
    /// A BFGS matrix with a short memory, for many variables.
    LimitedMemory,
    /// A BFGS matrix, on gradients estimated from values.
    Values,
}

impl std::fmt::Display for Strategy {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::DenseHessian => "dense Hessians",
            Self::SparseHessian => "sparse Hessians",
            Self::ColouredHessian => "sparse Hessians from gradients",
            Self::HessianProducts => "Hessian products",
            Self::GradientDifferences => "Hessian products from gradients",
            Self::QuasiNewton => "quasi-Newton curvature",
            Self::LimitedMemory => "limited-memory curvature",
            Self::Values => "values only",
        })
    }
}

impl Strategy {
    /// The user's choice, or else the first form that suits the function and fits in memory.
    pub(crate) fn choose(
        minimizer: &Minimizer,
        oracle: &dyn Oracle,
        n: usize,
    ) -> Result<Self, Error> {
        let (settings, supplies) = (&minimizer.settings, oracle.supplies());
        if settings.saddle_check == Some(true) && supplies.order == 0 {
            settings.require_memory(DenseQuadratic::bytes(n))?;
        }
        if let Some(strategy) = settings.strategy {
            if let Some(missing) = strategy.missing(oracle) {
                return Err(Error::MissingDerivative {
                    method: format!("the strategy \"{strategy}\""),
                    missing,
                });
            }
            let patterned = strategy != Self::ColouredHessian || oracle.sparsity().is_some();
            require(
                patterned,
                "strategy",
                strategy,
                "another, since the function has no sparsity pattern",
            )?;
            return settings.require_memory(strategy.bytes(oracle, n)).map(|()| strategy);
        }
        let suits = |strategy: Self| match strategy {
            Self::DenseHessian => {
                n <= DENSE || !supplies.hessian_product && !supplies.sparse_hessian
            }
            Self::ColouredHessian => oracle.sparsity().is_some() && !supplies.hessian_product,
            Self::GradientDifferences => minimizer.preconditioner.is_some(),
            Self::QuasiNewton => n <= LONG_MEMORY,
            Self::Values => supplies.order == 0,
            _ => true,
        };
        use Strategy::*;
        let mut outcome = Ok(Values);
        for strategy in [
            SparseHessian,
            DenseHessian,
            ColouredHessian,
            HessianProducts,
            GradientDifferences,
            QuasiNewton,
            LimitedMemory,
            Values,
        ] {
            if strategy.missing(oracle).is_none() && suits(strategy) {
                outcome = settings.require_memory(strategy.bytes(oracle, n)).map(|()| strategy);
                if outcome.is_ok() {
                    break;
                }
            }
        }
        outcome
    }

    fn missing(self, oracle: &dyn Oracle) -> Option<Request> {
        let supplies = oracle.supplies();
        match self {
            Self::Values => None,
            _ if supplies.order == 0 => Some(Request::Derivative(1)),
            Self::DenseHessian if supplies.order < 2 => Some(Request::Derivative(2)),
            Self::SparseHessian if !supplies.sparse_hessian || oracle.sparsity().is_none() => {
                Some(Request::SparseHessian)
            }
            Self::HessianProducts if !supplies.hessian_product => Some(Request::HessianProduct),
            _ => None,
        }
    }

    /// The number of secant pairs to keep.
    pub(super) fn memory(self, n: usize) -> usize {
        if self == Self::LimitedMemory || n > LONG_MEMORY {
            SHORT_MEMORY
        } else {
            (n.min(50) + 10).max(40)
        }
    }

    /// The memory needed, apart from a Lanczos basis and sparse factors, which get a share of the
    /// limit.
    fn bytes(self, oracle: &dyn Oracle, n: usize) -> u128 {
        let entries = oracle.sparsity().map_or(0, |sparsity| sparsity.entries().len()) as u128;
        let vectors = |count: usize| 8 * count as u128 * n as u128;
        vectors(24).saturating_add(match self {
            Self::DenseHessian => (DenseQuadratic::bytes(n) / 4).saturating_mul(5),
            Self::SparseHessian | Self::ColouredHessian => 120 * entries + vectors(10),
            Self::HessianProducts | Self::GradientDifferences => vectors(8),
            Self::QuasiNewton | Self::LimitedMemory => vectors(3 * self.memory(n)),
            Self::Values => vectors(3 * self.memory(n) + 40),
        })
    }
}
