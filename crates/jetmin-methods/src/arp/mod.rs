//! Adaptive regularisation with models of order p, by Cartis, Gould and Toint.
//!
//! "Concise" is "A concise second-order complexity analysis for unconstrained optimization using
//! high-order regularized models". "Sharp" is "Sharp worst-case evaluation complexity bounds for
//! arbitrary-order nonconvex optimization with inexpensive constraints". Each has an Algorithm 2.1;
//! they share Steps 3 and 4.

mod iteration;
mod sharp;

use crate::error::{require, require_order, require_positive};
use crate::{Error, Method, Settings};
use jetmin_oracle::{Request, Supplies, lossless};
use jetmin_subproblem::{Composite, DenseQuadratic};
use jetmin_tensor::packing;
use serde::{Deserialize, Serialize};

/// Adaptive regularisation with Taylor models of order p, as published by Cartis, Gould and Toint.
///
/// By itself it is Algorithm 2.1 of "A concise second-order complexity analysis": it stops on the
/// gradient and, for p ≥ 2, on the smallest eigenvalue. With [`optimality`](Self::optimality) or
/// [`holder`](Self::holder) it is Algorithm 2.1 of "Sharp worst-case evaluation complexity bounds".
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[must_use]
pub struct Arp {
    pub(crate) order: usize,
    optimality: Option<usize>,
    #[serde(with = "lossless::optional")]
    holder: Option<f64>,
    #[serde(with = "lossless::optional")]
    regularization: Option<f64>,
    #[serde(with = "lossless::optional")]
    min_regularization: Option<f64>,
    #[serde(with = "lossless::optional")]
    curvature_tolerance: Option<f64>,
    #[serde(with = "lossless::number")]
    successful: f64,
    #[serde(with = "lossless::number")]
    very_successful: f64,
    #[serde(with = "lossless::number")]
    decrease: f64,
    #[serde(with = "lossless::number")]
    increase: f64,
    #[serde(with = "lossless::number")]
    large_increase: f64,
    #[serde(with = "lossless::number")]
    inner_accuracy: f64,
    #[serde(with = "lossless::number")]
    long_step: f64,
    #[serde(with = "lossless::number")]
    optimality_radius: f64,
}

/// The cubic method, p = 2.
impl Default for Arp {
    fn default() -> Self {
        Self::new(2)
    }
}

impl From<Arp> for Method {
    fn from(arp: Arp) -> Self {
        Self::Arp(arp)
    }
}

impl Arp {
    /// The method with models of order p ≥ 1. The function must supply derivatives up to p.
    pub fn new(order: usize) -> Self {
        Self {
            order,
            optimality: None,
            holder: None,
            regularization: None,
            min_regularization: None,
            curvature_tolerance: None,
            successful: 0.1,
            very_successful: 0.9,
            decrease: 0.25,
            increase: 3.0,
            large_increase: 10.0,
            inner_accuracy: 0.1,
            long_step: 1.0,
            optimality_radius: 1.0,
        }
    }

    /// Seeks a minimiser of order q, from 1 to p: a point where the Taylor polynomial of degree q
    /// cannot fall by more than ε·χ_q(δ) within a radius δ.
    pub fn optimality(self, order: usize) -> Self {
        Self { optimality: Some(order), ..self }
    }

    /// The exponent β in (0, 1] with which the pth derivative is Hölder continuous. Unless it is
    /// set, q is then the smaller of p and 2.
    pub fn holder(self, exponent: f64) -> Self {
        Self { holder: Some(exponent), ..self }
    }

    /// σ₀, in the paper's own scaling; 1 otherwise.
    pub fn regularization(self, sigma: f64) -> Self {
        Self { regularization: Some(sigma), ..self }
    }

    /// σ_min; 1e-40·σ₀ otherwise.
    pub fn min_regularization(self, sigma: f64) -> Self {
        Self { min_regularization: Some(sigma), ..self }
    }

    /// ε₂, the negative curvature that may remain; the same as the tolerance otherwise.
    pub fn curvature_tolerance(self, tolerance: f64) -> Self {
        Self { curvature_tolerance: Some(tolerance), ..self }
    }

    /// η₁ and η₂: the ρ at which a step is accepted, and at which σ falls; 0.1 and 0.9 otherwise.
    pub fn thresholds(self, successful: f64, very_successful: f64) -> Self {
        Self { successful, very_successful, ..self }
    }

    /// γ₁, γ₂ and γ₃: the factors on σ after a very successful step, a rejected one, and one that
    /// raised the value; 0.25, 3 and 10 otherwise.
    pub fn factors(self, decrease: f64, increase: f64, large_increase: f64) -> Self {
        Self { decrease, increase, large_increase, ..self }
    }

    /// θ, the accuracy of the inner tests; 0.1 otherwise.
    pub fn inner_accuracy(self, theta: f64) -> Self {
        Self { inner_accuracy: theta, ..self }
    }

    /// ϖ in (0, 1], which sets the length from which a step needs no inner test; 1 otherwise.
    pub fn long_step(self, factor: f64) -> Self {
        Self { long_step: factor, ..self }
    }

    /// δ₀ in (0, 1], the first radius of the optimality measure; 1 otherwise.
    pub fn optimality_radius(self, radius: f64) -> Self {
        Self { optimality_radius: radius, ..self }
    }

    /// q, if this is the sharp paper's method.
    fn sharp_order(&self) -> Option<usize> {
        self.optimality.or(self.holder.map(|_| self.order.min(2)))
    }

    fn beta(&self) -> f64 {
        self.holder.unwrap_or(1.0)
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require_order(self.order)?;
        let q = self.optimality.unwrap_or(1);
        require(
            (1..=self.order).contains(&q),
            "the optimality order q",
            q,
            format_args!("between 1 and the model order p = {}", self.order),
        )?;
        let unit =
            |name, value: f64| require(value > 0.0 && value <= 1.0, name, value, "in (0, 1]");
        unit("the Hölder exponent β (holder)", self.beta())?;
        unit("long_step", self.long_step)?;
        unit("optimality_radius", self.optimality_radius)?;
        require_positive("regularization", self.regularization)?;
        require_positive("min_regularization", self.min_regularization)?;
        require_positive("curvature_tolerance", self.curvature_tolerance)?;
        require_positive("inner_accuracy", Some(self.inner_accuracy))?;
        let least = self.min_regularization.unwrap_or(0.0);
        require(
            least <= self.regularization.unwrap_or(1.0),
            "min_regularization",
            least,
            "at most regularization",
        )?;
        let Self {
            successful: low,
            very_successful: high,
            decrease,
            increase,
            large_increase: large,
            ..
        } = *self;
        require(
            0.0 < low && low <= high && high < 1.0,
            "thresholds",
            format_args!("({low}, {high})"),
            "such that 0 < η₁ ≤ η₂ < 1",
        )?;
        let ordered = 0.0 < decrease
            && decrease < 1.0
            && 1.0 < increase
            && increase < large
            && large.is_finite();
        require(
            ordered,
            "factors",
            format_args!("({decrease}, {increase}, {large})"),
            "such that 0 < γ₁ < 1 < γ₂ < γ₃",
        )
    }

    /// Checks the function and the memory, and says whether to store the derivatives.
    pub(crate) fn plan(
        &self,
        settings: &Settings,
        supplies: Supplies,
        composite: &Composite,
        n: usize,
    ) -> Result<bool, Error> {
        let sharp = self.sharp_order().is_some();
        require(
            !(sharp && composite.has_penalty()),
            "penalty",
            "set",
            "unset with optimality or holder, whose measure covers feasible sets only",
        )?;
        let by_products = !sharp
            && supplies.order >= 1
            && match self.order {
                2 => supplies.hessian_product,
                3 => supplies.third_product && (supplies.hessian_product || supplies.order >= 2),
                _ => false,
            };
        let stored = settings.require_memory(dense_bytes(self.order, n));
        let small = n <= if self.order == 2 { 500 } else { 100 };
        if by_products && !(supplies.order >= self.order && small && stored.is_ok()) {
            let hessian = if supplies.hessian_product { 0 } else { DenseQuadratic::bytes(n) / 4 };
            return settings.require_memory(hessian + 8 * 40 * n as u128).map(|()| false);
        }
        if supplies.order < self.order {
            let (method, missing) =
                (Method::Arp(*self).to_string(), Request::Derivative(supplies.order + 1));
            return Err(Error::MissingDerivative { method, missing });
        }
        stored.map(|()| true)
    }
}

/// The memory for a method that stores derivatives up to `order`: two copies of them, room to
/// contract or estimate them, and a dense solver.
pub(crate) fn dense_bytes(order: usize, n: usize) -> u128 {
    let entries = |order| packing::checked_len(order, n).map_or(u128::MAX, |len| len as u128);
    let tensors = (0..=order).map(entries).fold(0, u128::saturating_add).saturating_mul(2);
    let probes = entries(order - 1).saturating_mul(if order > 1 { n as u128 + 4 } else { 0 });
    let solver = if order > 1 { DenseQuadratic::bytes(n) } else { 0 };
    tensors
        .saturating_add(probes)
        .saturating_add(30 * n as u128)
        .saturating_mul(8)
        .saturating_add(solver)
}
