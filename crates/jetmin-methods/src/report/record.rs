//! What a run hands back.

use super::fit::Fit;
use super::minima::{Minimum, Starts};
use super::status::Status;
use crate::error::require;
use crate::settings::rising;
use crate::{Error, Method, Strategy, files};
use jetmin_oracle::{Calls, Failure, lossless};
use serde::{Deserialize, Serialize};
use std::path::Path;

/// Whether a saddle or a maximum was ruled out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Curvature {
    /// It was not: the point is only known to be stationary.
    Unchecked,
    /// The whole Hessian, exact or by differences, showed no way down.
    Checked,
    /// A search of some directions showed no way down.
    Sampled,
}

/// The precision of a function's arithmetic, as its results show it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Precision {
    /// That of `f64`, or nothing showed otherwise.
    #[default]
    Double,
    /// That of `f32`. The default method then asks for three to four digits of each variable, and no more.
    Single,
}

impl Precision {
    fn is_double(&self) -> bool {
        *self == Self::Double
    }
}

/// The optimality measure of [`Arp::optimality`](crate::Arp::optimality) at the final point. The
/// test is φ ≤ ε·χ_q(δ).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Optimality {
    /// q.
    pub order: usize,
    /// ε.
    #[serde(with = "lossless::number")]
    pub epsilon: f64,
    /// δ.
    #[serde(with = "lossless::number")]
    pub delta: f64,
    /// If `certified`, a proven upper bound on φ. Otherwise the largest decrease that a search
    /// found, which φ may exceed.
    #[serde(with = "lossless::number")]
    pub phi: f64,
    /// Whether the test is proven, and not estimated.
    pub certified: bool,
}

impl Optimality {
    /// The radius (2.15) of the sharp paper's Theorem 2.2: within it, no feasible point is lower by more than
    /// 2ε·χ_q(δ). The derivative of order q must be Hölder continuous with this `constant` and `exponent` β, which
    /// is 1 for a Lipschitz constant.
    ///
    /// # Errors
    ///
    /// If the constant is negative, or the exponent is not in (0, 1].
    pub fn radius(&self, constant: f64, exponent: f64) -> Result<f64, Error> {
        require(constant >= 0.0, "constant", constant, "at least 0")?;
        require(exponent > 0.0 && exponent <= 1.0, "exponent", exponent, "in (0, 1]")?;
        let power = self.order as f64 + exponent - 1.0;
        Ok(self
            .delta
            .min((rising(self.order, exponent) * self.epsilon / constant).powf(1.0 / power)))
    }
}

/// The outcome of a run. It prints as a few lines.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The point that met the stopping test, or else the lowest point evaluated.
    #[serde(with = "lossless::list")]
    pub x: Vec<f64>,
    /// The value at `x`, penalty included.
    #[serde(with = "lossless::number")]
    pub value: f64,
    /// Why the run ended.
    pub status: Status,
    /// The norm of the (projected or proximal) gradient at `x`, if it was computed or estimated.
    #[serde(with = "lossless::optional")]
    pub gradient_norm: Option<f64>,
    /// The number of steps tried, rejected ones included. A search along a line is one step.
    pub iterations: usize,
    /// Those of them that the default method's guard took, since its model had not gained enough.
    #[serde(default, skip_serializing_if = "is_none")]
    pub guard_steps: usize,
    /// The calls to the function, with those before a resumption.
    pub calls: Calls,
    /// The algorithm.
    pub method: Method,
    /// The form that the default method took.
    pub strategy: Option<Strategy>,
    /// Whether a saddle was ruled out.
    pub curvature: Curvature,
    /// The measure of higher-order optimality, if the method converged by one.
    pub optimality: Option<Optimality>,
    /// The latest error from the function, or from writing the checkpoint.
    pub failure: Option<Failure>,
    /// On a [plateau](Status::Plateau), the variables that stopped mattering or run off to infinity.
    /// Their values in `x` mean nothing. It is empty for any other status.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub idle: Vec<usize>,
    /// Where the function is [not smooth](Status::NotSmooth), the variables in which it has a kink or a jump.
    /// It is empty for any other status.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rough: Vec<usize>,
    /// The precision in which the function was found to compute.
    #[serde(default, skip_serializing_if = "Precision::is_double")]
    pub precision: Precision,
    /// The variables' [names](crate::Minimizer::names); empty if none were given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    /// Standard errors and their covariance, if the function has residuals.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fit: Option<Fit>,
    /// The n × n inverse of the Hessian at `x`, if [asked for](crate::Minimizer::inverse_hessian) and
    /// the run was not cut short. A variable on a bound, or in a direction with no curvature, has an
    /// infinite entry on the diagonal.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "lossless::optional_list")]
    pub inverse_hessian: Option<Vec<f64>>,
    /// The method's last gradient or estimate of it, if [kept](crate::Settings::keep_model) and known at `x`. An
    /// estimate may be from one short step earlier.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "lossless::optional_list")]
    pub gradient: Option<Vec<f64>>,
    /// The n × n Hessian of the default method's model at the end, if it is kept and the model has a matrix. It cost no
    /// evaluation, and may be far from the function's own.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "lossless::optional_list")]
    pub model_hessian: Option<Vec<f64>>,
    /// The most by which a [constraint](crate::Minimizer::constraint) is missed at `x`; 0 with none.
    #[serde(default, skip_serializing_if = "is_zero", with = "lossless::number")]
    pub violation: f64,
    /// λ, one for each constraint row in the order given, with ∇f = Σ λᵢ∇cᵢ in the variables that are not on a bound.
    /// It is the rate at which the least value rises with the row's limit: at least 0 on a lower limit, and at most 0 on
    /// an upper one. That of an active row is NaN if the run was cut short before it was known.
    #[serde(default, skip_serializing_if = "Vec::is_empty", with = "lossless::list")]
    pub multipliers: Vec<f64>,
    /// The constraint rows that are at a limit, equations among them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub active: Vec<usize>,
    /// The standard deviation of the noise in the values near `x`, as stated or as measured, if the run did not
    /// converge in spite of it. `x` is then the point that the method chose, which need not have had the lowest value.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "lossless::optional")]
    pub noise: Option<f64>,
    /// Each distinct minimum of a search from several [starts](crate::Minimizer::starts), the lowest first. It is empty
    /// for a single run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub minima: Vec<Minimum>,
    /// What became of those starts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starts: Option<Starts>,
}

fn is_none(count: &usize) -> bool {
    *count == 0
}

fn is_zero(value: &f64) -> bool {
    *value == 0.0
}

impl Report {
    /// Reads a JSON file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        files::load(path.as_ref())
    }

    /// Writes a JSON file that reads back exactly.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        files::save(self, path.as_ref())
    }
}
