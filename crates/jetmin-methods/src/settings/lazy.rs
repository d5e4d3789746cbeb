//! The settings of the two lazy methods.

use super::typed;
use crate::Error;
use crate::error::{require, require_order, require_positive};
use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};

use super::is_off;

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
    #[serde(skip_serializing_if = "is_off")]
    pub(crate) supplied_hessian: bool,
    #[serde(skip_serializing_if = "is_off")]
    pub(crate) hedge: bool,
    #[serde(skip_serializing_if = "is_off")]
    pub(crate) accelerated: bool,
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
    /// gradients. It needs a gradient, and O(n) memory. Each product costs a gradient, so reuse then saves no calls.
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

    /// Takes the function's own Hessian, and reuses it for m steps, after Doikov, Chayti and Jaggi, "Second-order
    /// optimization with lazy Hessians".
    pub fn supplied_hessian(self, supplied_hessian: bool) -> Self {
        Self { supplied_hessian, ..self }
    }

    /// Gives half of the evaluations to gradient steps, so that the bound is the better of those for a Lipschitz
    /// gradient and for a Lipschitz Hessian. It is for a function without a gradient.
    pub fn hedge(self, hedge: bool) -> Self {
        Self { hedge, ..self }
    }

    /// Adds Nesterov's momentum, for a convex function with no bounds, set or penalty.
    pub fn accelerated(self, accelerated: bool) -> Self {
        Self { accelerated, ..self }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require(
            !(self.matrix_free && self.supplied_hessian),
            "supplied_hessian",
            true,
            "off with matrix_free",
        )?;
        let has_variant = self.matrix_free || self.second_order || self.follow_noise || self.hedge;
        require(
            !(self.accelerated && has_variant),
            "accelerated",
            true,
            "off with matrix_free, second_order, follow_noise or hedge",
        )?;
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
    #[serde(skip_serializing_if = "is_off")]
    pub(crate) carry_on: bool,
    #[serde(deserialize_with = "typed::optional", skip_serializing_if = "Option::is_none")]
    pub(crate) from_order: Option<usize>,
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
        Self {
            order,
            reuse: None,
            lipschitz: None,
            secant: false,
            carry_on: false,
            from_order: None,
        }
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

    /// The part of [`secant`](Self::secant) that needs no updates: it starts from a zero tensor, and goes on after
    /// each series with a σ of its own until steps keep failing.
    pub fn carry_on(self, carry_on: bool) -> Self {
        Self { carry_on, ..self }
    }

    /// Asks the function for nothing above this order q < p, where 0 is the value. The derivatives between q and p
    /// are taken by differences at every step.
    pub fn from_order(self, order: usize) -> Self {
        Self { from_order: Some(order), ..self }
    }

    /// q.
    pub(crate) fn supplied_order(&self) -> usize {
        self.from_order.unwrap_or(self.order - 1)
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require_order(self.order)?;
        let q = self.supplied_order();
        require(
            q < self.order,
            "from_order",
            q,
            format_args!("below the model order p = {}", self.order),
        )?;
        require(!(self.carry_on && self.order == 1), "carry_on", true, "off at order 1")?;
        require(!(self.secant && self.order == 1), "secant", true, "off at order 1")?;
        require(self.reuse != Some(0), "reuse", 0, "at least 1")?;
        require_positive("lipschitz", self.lipschitz)
    }
}
