//! The settings of the two lazy methods.

use super::typed;
use crate::Error;
use crate::error::{require, require_order, require_positive};
use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};

/// The cubic Newton method on a finite-difference Hessian that is reused for m steps, as published
/// by Doikov and Grapiglia.
///
/// With a gradient it is their first-order method (Algorithms 1 and 2); with values alone, their
/// zeroth-order method (Algorithms 3 and 4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[must_use]
pub struct LazyCubic {
    #[serde(deserialize_with = "typed::optional")]
    pub(crate) reuse: Option<usize>,
    #[serde(with = "lossless::optional")]
    pub(crate) lipschitz: Option<f64>,
    pub(crate) second_order: bool,
    pub(crate) matrix_free: bool,
    pub(crate) universal: bool,
    pub(crate) follow_noise: bool,
}

impl LazyCubic {
    /// The method with m = n and τ₀ = 1.
    pub fn new() -> Self {
        Self::default()
    }

    /// m, the number of steps for which each Hessian is used.
    pub fn reuse(self, steps: usize) -> Self {
        Self { reuse: Some(steps), ..self }
    }

    /// τ₀, the first and the smallest estimate of the Hessian's Lipschitz constant.
    pub fn lipschitz(self, estimate: f64) -> Self {
        Self { lipschitz: Some(estimate), ..self }
    }

    /// Seeks a second-order point, by the paper's (43) and (51). That takes one more Hessian at
    /// each point whose gradient is small.
    pub fn second_order(self, second_order: bool) -> Self {
        Self { second_order, ..self }
    }

    /// Never stores the Hessian. Each step meets (42) by Lanczos, whose products are differences of
    /// gradients. It needs a gradient, and O(n) memory.
    pub fn matrix_free(self, matrix_free: bool) -> Self {
        Self { matrix_free, ..self }
    }

    /// Lets τ fall below τ₀. The bound then depends on no guess at the Hessian's Hölder exponent or constant.
    pub fn universal(self, universal: bool) -> Self {
        Self { universal, ..self }
    }

    /// Measures the noise in the values, and keeps the differences long enough to stand clear of it.
    /// It is for a function without a gradient.
    pub fn follow_noise(self, follow_noise: bool) -> Self {
        Self { follow_noise, ..self }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require(
            !(self.matrix_free && self.second_order),
            "second_order",
            true,
            "off with matrix_free, since it needs the whole Hessian",
        )?;
        require(self.reuse != Some(0), "reuse", 0, "at least 1")?;
        require_positive("lipschitz", self.lipschitz)
    }
}

/// A method of order p on derivatives of order p − 1, as published by Doikov and Grapiglia. The
/// top derivative is estimated by finite differences and reused for m steps.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[must_use]
pub struct LazyTensor {
    #[serde(deserialize_with = "typed::plain")]
    pub(crate) order: usize,
    #[serde(deserialize_with = "typed::optional")]
    pub(crate) reuse: Option<usize>,
    #[serde(with = "lossless::optional")]
    pub(crate) lipschitz: Option<f64>,
    pub(crate) secant: bool,
}

/// Order 2, from gradients.
impl Default for LazyTensor {
    fn default() -> Self {
        Self::new(2)
    }
}

impl LazyTensor {
    /// The method of order p ≥ 1, with m = (p − 1)n + 1 and L₀ = 1. It never asks for order p.
    pub fn new(order: usize) -> Self {
        Self { order, reuse: None, lipschitz: None, secant: false }
    }

    /// m, the most steps for which each estimate is used.
    pub fn reuse(self, steps: usize) -> Self {
        Self { reuse: Some(steps), ..self }
    }

    /// L₀, the first estimate of the Lipschitz constant of the pth derivative.
    pub fn lipschitz(self, estimate: f64) -> Self {
        Self { lipschitz: Some(estimate), ..self }
    }

    /// Updates the estimate by the secant equation after each step, and refreshes it only when steps keep failing.
    /// The bound keeps its order. It needs p ≥ 2.
    pub fn secant(self, secant: bool) -> Self {
        Self { secant, ..self }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require_order(self.order)?;
        require(!(self.secant && self.order == 1), "secant", true, "off at order 1")?;
        require(self.reuse != Some(0), "reuse", 0, "at least 1")?;
        require_positive("lipschitz", self.lipschitz)
    }
}
