//! How well the data determine the parameters of a fit.

use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};

/// The uncertainty of a least-squares fit, from the Jacobian J at the answer.
///
/// The covariance is s²(JᵀJ)⁻¹, where s² is the sum of squares over the degrees of freedom, or 1 if
/// the function has a [`sigma`](jetmin_oracle::Function::sigma). Parameters on a bound are taken as
/// known in the errors of the others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// One for each parameter. It is infinite where there is none to give, and
    /// [`parameters`](Self::parameters) says why.
    #[serde(with = "lossless::list")]
    pub standard_errors: Vec<f64>,
    /// n × n. It is empty if that would exceed the memory limit.
    #[serde(with = "lossless::list")]
    pub covariance: Vec<f64>,
    /// The number of residuals, less the rank.
    pub degrees_of_freedom: usize,
    /// The number of independent directions that the data determine, among those free to move.
    pub rank: usize,
    /// What became of each parameter.
    pub parameters: Vec<Parameter>,
    /// J, row by row, after any sigma and before any loss. It is empty unless it was
    /// [asked for](crate::Minimizer::keep_jacobian) and measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty", with = "lossless::list")]
    pub jacobian: Vec<f64>,
}

/// Whether a parameter of a [`Fit`] has a standard error, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Parameter {
    /// It has one.
    Determined,
    /// It can change, alone or with others, and leave the residuals as they are.
    Undetermined,
    /// It sits on a bound, or an L1 penalty holds it at 0.
    OnBound,
    /// Its bounds are equal. Its standard error is 0.
    Fixed,
    /// The run was cut short, the Jacobian could not be had, or no degrees of freedom were left to
    /// show the scatter of the data.
    Unmeasured,
}

impl Fit {
    /// The correlation between two parameters, if both have a standard error above 0.
    pub fn correlation(&self, i: usize, j: usize) -> Option<f64> {
        let errors = [*self.standard_errors.get(i)?, *self.standard_errors.get(j)?];
        let covariance = self.covariance.get(i * self.standard_errors.len() + j)?;
        errors
            .iter()
            .all(|error| error.is_normal())
            .then(|| (covariance / errors[0] / errors[1]).clamp(-1.0, 1.0))
    }
}
