//! The settings of adaptive regularisation.

use super::typed;
use crate::Error;
use crate::error::{require, require_order, require_positive};
use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};

use super::is_off;

/// σ_min over σ₀ when it is not set: small enough never to hold a step back.
const LEAST_SIGMA: f64 = 1e-40;

/// The sharp paper's (k + β)! = (1 + β)(2 + β)…(k + β).
pub(crate) fn rising(k: usize, beta: f64) -> f64 {
    (1..=k).map(|l| l as f64 + beta).product()
}

/// Adaptive regularisation with Taylor models of order p, as published by Cartis, Gould and Toint.
///
/// By itself it is Algorithm 2.1 of "A concise second-order complexity analysis": it stops on the
/// gradient and, for p ≥ 2, on the smallest eigenvalue. With [`optimality`](Self::optimality) or
/// [`holder`](Self::holder) it is Algorithm 2.1 of "Sharp worst-case evaluation complexity bounds".
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[must_use]
pub struct Arp {
    #[serde(deserialize_with = "typed::plain")]
    pub(crate) order: usize,
    #[serde(deserialize_with = "typed::optional")]
    pub(crate) optimality: Option<usize>,
    #[serde(with = "lossless::optional")]
    pub(crate) holder: Option<f64>,
    #[serde(with = "lossless::optional")]
    pub(crate) regularization: Option<f64>,
    #[serde(with = "lossless::optional")]
    pub(crate) min_regularization: Option<f64>,
    #[serde(with = "lossless::optional")]
    pub(crate) curvature_tolerance: Option<f64>,
    #[serde(with = "lossless::number")]
    pub(crate) successful: f64,
    #[serde(with = "lossless::number")]
    pub(crate) very_successful: f64,
    #[serde(with = "lossless::number")]
    pub(crate) decrease: f64,
    #[serde(with = "lossless::number")]
    pub(crate) increase: f64,
    #[serde(with = "lossless::number")]
    pub(crate) large_increase: f64,
    #[serde(with = "lossless::number")]
    pub(crate) inner_accuracy: f64,
    #[serde(with = "lossless::number")]
    pub(crate) long_step: f64,
    #[serde(with = "lossless::number")]
    pub(crate) optimality_radius: f64,
    pub(crate) decoupled: bool,
    pub(crate) practical: bool,
    #[serde(skip_serializing_if = "is_off")]
    pub(crate) test_every_trial: bool,
    #[serde(skip_serializing_if = "is_off")]
    pub(crate) every_order: bool,
}

/// The cubic method, p = 2.
impl Default for Arp {
    fn default() -> Self {
        Self::new(2)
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
            decoupled: false,
            practical: false,
            test_every_trial: false,
            every_order: false,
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
    /// With constraints it is the curvature along them. The sharp paper has no ε₂.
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

    /// The variant of the concise paper's section 4: while the gradient is above ε₁, a step need meet
    /// only the first-order part of (22).
    pub fn decoupled(self, decoupled: bool) -> Self {
        Self { decoupled, ..self }
    }

    /// Sets σ by the rules of Cartis, Hauser, Liu, Welzel and Zhu, and of Birgin, Gardenghi, Martínez
    /// and Santos, which make order 3 pay. They replace [`thresholds`](Self::thresholds) and [`factors`](Self::factors).
    pub fn practical(self, practical: bool) -> Self {
        Self { practical, ..self }
    }

    /// The other variant of that section: the stopping test is made at a rejected point too, at the price of its
    /// gradient, unless the value rose there.
    pub fn test_every_trial(self, test_every_trial: bool) -> Self {
        Self { test_every_trial, ..self }
    }

    /// The sharp paper's third remark on (2.12): with [`optimality`](Self::optimality), the test must hold at every
    /// order up to q.
    pub fn every_order(self, every_order: bool) -> Self {
        Self { every_order, ..self }
    }

    /// The most iterations that the paper allows with these settings and ε₁ = `tolerance`. `gap` is f(x₀) − f_low.
    ///
    /// It is Theorem 3.6 of the concise paper, where `lipschitz` is the L of its (4): the Lipschitz constant of the
    /// pth derivative, over (p − 1)!. With [`optimality`](Self::optimality) or [`holder`](Self::holder) it is Theorem
    /// 3.4 of the sharp paper, where `lipschitz` is the Hölder constant itself. Either grows as 1/σ_min, so it says
    /// little unless you set [`min_regularization`](Self::min_regularization).
    ///
    /// # Errors
    ///
    /// If an argument or a setting is out of range, or the settings select a variant that the theorems do not cover.
    pub fn iteration_bound(&self, lipschitz: f64, gap: f64, tolerance: f64) -> Result<f64, Error> {
        self.validate()?;
        let is_variant = self.practical || self.decoupled || self.every_order;
        let covered = (self.order >= 2 || self.sharp_order().is_some()) && !is_variant;
        require(
            covered,
            "method",
            "a variant",
            "Algorithm 2.1 of either paper as published, with p ≥ 2 for the concise one",
        )?;
        require(lipschitz >= 0.0, "lipschitz", lipschitz, "at least 0")?;
        require(gap >= 0.0, "gap", gap, "at least 0")?;
        require_positive("tolerance", Some(tolerance))?;
        let (p, theta, first) =
            (self.order as f64, self.inner_accuracy, self.regularization.unwrap_or(1.0));
        let (least_gain, per_success) = (
            self.successful * self.least_regularization(first),
            1.0 - self.decrease.ln() / self.increase.ln(),
        );
        let most = |lipschitz: f64| {
            first.max(self.large_increase * lipschitz / (1.0 - self.very_successful))
        };
        if let Some(q) = self.sharp_order() {
            // (3.2), (3.4) and (3.8).
            let (most, beta) = (most(lipschitz), self.beta());
            let root = 1.0 / ((self.order - q) as f64 + beta);
            let share = self
                .long_step
                .min((rising(self.order - q, beta) / (lipschitz + most + theta)).powf(root));
            let successful = rising(self.order, beta) / least_gain * gap
                / (share * tolerance.powf(root)).powf(p + beta);
            return Ok(
                ((successful + 1.0) * per_success + (most / first).log(self.increase)).ceil()
            );
        }
        // (26).
        let most = most(lipschitz * (p + 1.0) / p);
        let [by_slope, by_curvature] = [(p + 1.0) / p, (p + 1.0) / (p - 1.0)];
        let kappa = (p + 1.0) / least_gain
            * f64::max(
                (lipschitz + theta + most).powf(by_slope),
                ((p - 1.0) * lipschitz + theta + p * most).powf(by_curvature),
            );
        let accuracy = f64::max(
            tolerance.powf(-by_slope),
            self.curvature_tolerance.unwrap_or(tolerance).powf(-by_curvature),
        );
        Ok((kappa * gap * accuracy).floor() * per_success + (most / first).log(self.increase) + 1.0)
    }

    /// σ_min, for this σ₀.
    pub(crate) fn least_regularization(&self, first: f64) -> f64 {
        self.min_regularization.unwrap_or(LEAST_SIGMA * first)
    }

    /// q, if this is the sharp paper's method.
    pub(crate) fn sharp_order(&self) -> Option<usize> {
        self.optimality.or(self.holder.map(|_| self.order.min(2)))
    }

    pub(crate) fn beta(&self) -> f64 {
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
        require(
            !(self.sharp_order().is_some() && (self.practical || self.decoupled)),
            "practical and decoupled",
            true,
            "off with optimality or holder",
        )?;
        require(
            !self.every_order || self.sharp_order().is_some(),
            "every_order",
            true,
            "off without optimality or holder",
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
}
