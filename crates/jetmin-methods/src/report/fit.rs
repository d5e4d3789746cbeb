//! How well the data determine the parameters of a fit.

use super::sparse::SparseFit;
use crate::Error;
use crate::error::require;
use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};

/// A covariance that is computed on request has at most this many rows.
const MOST_AT_ONCE: usize = 10_000;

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
    /// n × n. It is empty for a sparse fit, or if that would exceed the memory limit.
    #[serde(with = "lossless::list")]
    pub covariance: Vec<f64>,
    /// The number of residuals, less the rank.
    pub degrees_of_freedom: usize,
    /// The number of independent directions that the data determine, among those free to move. A sparse fit takes
    /// its columns to be independent.
    pub rank: usize,
    /// What became of each parameter.
    pub parameters: Vec<Parameter>,
    /// J, row by row, or for a sparse fit in the order of its pattern; after any sigma and before any loss. It is empty unless it was
    /// [asked for](crate::Minimizer::keep_jacobian) and measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty", with = "lossless::list")]
    pub jacobian: Vec<f64>,
    /// s², if it was estimated from the residuals.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "lossless::optional")]
    pub scatter: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sparse: Option<SparseFit>,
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
    /// The fit is sparse, and [`Fit::standard_errors_of`] computes it on request.
    OnRequest,
}

impl Parameter {
    /// The entry of the covariance for two parameters, of which one at least has no standard error.
    pub(crate) fn covariance_without_a_value(kinds: [Self; 2], is_diagonal: bool) -> f64 {
        match kinds {
            [Self::OnBound, _] if is_diagonal => f64::INFINITY,
            [Self::Fixed | Self::OnBound, _] | [_, Self::Fixed | Self::OnBound] => 0.0,
            _ => f64::INFINITY,
        }
    }
}

impl Fit {
    /// The covariance of these parameters alone, row by row. For a sparse fit it takes one factorisation of JᵀJ, a
    /// solve for each parameter, and no evaluation.
    pub fn covariance_of(&self, parameters: &[usize]) -> Result<Vec<f64>, Error> {
        let (n, k) = (self.parameters.len(), parameters.len());
        for &i in parameters {
            require(i < n, "a parameter's index", i, format_args!("below {n}"))?;
        }
        require(
            k <= MOST_AT_ONCE,
            "the number of parameters",
            k,
            format_args!("at most {MOST_AT_ONCE}"),
        )?;
        let inverse =
            self.sparse.as_ref().map(|sparse| sparse.inverse(n, parameters)).transpose()?;
        let entry = |place: usize| {
            let [i, j] = [parameters[place / k], parameters[place % k]];
            match (&inverse, [self.parameters[i], self.parameters[j]]) {
                (None, _) => self.covariance.get(i * n + j).copied().unwrap_or(f64::INFINITY),
                (Some(inverse), [Parameter::OnRequest, Parameter::OnRequest])
                    if inverse[place].is_finite() =>
                {
                    inverse[place] * self.scatter.unwrap_or(1.0)
                }
                (_, kinds) => Parameter::covariance_without_a_value(kinds, i == j),
            }
        };
        Ok((0..k * k).map(entry).collect())
    }

    /// The standard errors of these parameters, in the same way.
    pub fn standard_errors_of(&self, parameters: &[usize]) -> Result<Vec<f64>, Error> {
        let mut errors = Vec::new();
        for some in parameters.chunks(MOST_AT_ONCE / 4) {
            errors.extend(
                self.covariance_of(some)?
                    .iter()
                    .step_by(some.len() + 1)
                    .map(|variance| variance.sqrt()),
            );
        }
        Ok(errors)
    }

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
