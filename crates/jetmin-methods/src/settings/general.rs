//! The settings that every method reads.

use super::method::Method;
use super::strategy::Strategy;
use super::typed;
use crate::error::require;
use crate::{Error, files};
use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// `Instant::now` panics where there is no system to ask.
const HAS_CLOCK: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

/// Six digits, which is what users publish.
const ACCURACY: f64 = 1e-6;

/// The sequence that spreads the starts has no more points.
const MOST_STARTS: usize = 1 << 16;

fn is_zero(seed: &u64) -> bool {
    *seed == 0
}

fn is_usual_accuracy(accuracy: &f64) -> bool {
    *accuracy == ACCURACY
}

/// Everything about a [`Minimizer`](crate::Minimizer) that is data, and not code.
///
/// Each field has a builder method of the same name there, which documents it. In a file, a missing
/// key takes its default and an unknown key is an error.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The algorithm.
    #[serde(deserialize_with = "typed::plain")]
    pub method: Method,
    /// The form of the default method; `None` lets it choose.
    pub strategy: Option<Strategy>,
    /// The norm of the gradient at which to stop; `None` for the scale-free rule.
    #[serde(with = "lossless::optional")]
    pub tolerance: Option<f64>,
    /// The relative accuracy that the scale-free rule wants in the variables.
    #[serde(with = "lossless::number", skip_serializing_if = "is_usual_accuracy")]
    pub accuracy: f64,
    /// The lower bounds; empty for none.
    #[serde(with = "lossless::list")]
    pub lower: Vec<f64>,
    /// The upper bounds; empty for none.
    #[serde(with = "lossless::list")]
    pub upper: Vec<f64>,
    /// The standard deviation of the noise in the values.
    #[serde(with = "lossless::number")]
    pub noise: f64,
    /// The same, as a fraction of the value.
    #[serde(with = "lossless::number")]
    pub relative_noise: f64,
    /// Whether to spend evaluations on ruling out a saddle; `None` decides by size and method.
    pub saddle_check: Option<bool>,
    /// The most points to evaluate; `None` for the larger of a million and 100(n + 1).
    #[serde(deserialize_with = "typed::optional")]
    pub max_evaluations: Option<usize>,
    /// The most steps to try.
    #[serde(deserialize_with = "typed::optional")]
    pub max_iterations: Option<usize>,
    /// The longest time to run.
    #[serde(deserialize_with = "typed::optional")]
    pub max_time: Option<Duration>,
    /// A value that is low enough to stop at.
    #[serde(with = "lossless::optional")]
    pub target: Option<f64>,
    /// The most bytes that the method may take.
    #[serde(deserialize_with = "typed::plain")]
    pub memory_limit: usize,
    /// The file to save to, and resume from.
    pub checkpoint: Option<PathBuf>,
    /// The points that are evaluated side by side; `None` for 12 if the function is parallel, and otherwise 1.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "typed::optional")]
    pub workers: Option<usize>,
    /// Whether to print a table of iterations.
    pub verbose: bool,
    /// The variables' names; empty for none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    /// Whether to measure the inverse Hessian at the answer.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub inverse_hessian: bool,
    /// Whether a fit reports its Jacobian.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub keep_jacobian: bool,
    /// Whether the report keeps the method's last [gradient](crate::Report::gradient) and
    /// [Hessian](crate::Report::model_hessian).
    #[serde(skip_serializing_if = "super::is_off")]
    pub keep_model: bool,
    /// After the default method has converged to its accuracy, it goes on toward this norm of the gradient, as far as
    /// rounding and the limits allow. The status stays `Converged`. It has no effect with a tolerance.
    #[serde(skip_serializing_if = "Option::is_none", with = "lossless::optional")]
    pub polish: Option<f64>,
    /// The number of starts; `None` for a single run, which lists no minima.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "typed::optional")]
    pub starts: Option<usize>,
    /// The seed from which the starts after the first are drawn.
    #[serde(skip_serializing_if = "is_zero")]
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Default,
            strategy: None,
            tolerance: None,
            accuracy: ACCURACY,
            lower: Vec::new(),
            upper: Vec::new(),
            noise: 0.0,
            relative_noise: 0.0,
            saddle_check: None,
            max_evaluations: None,
            max_iterations: None,
            max_time: None,
            target: None,
            memory_limit: 2 << 30,
            checkpoint: None,
            verbose: false,
            workers: None,
            names: Vec::new(),
            inverse_hessian: false,
            keep_jacobian: false,
            keep_model: false,
            polish: None,
            starts: None,
            seed: 0,
        }
    }
}

impl Settings {
    /// Reads a JSON file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        files::load(path.as_ref())
    }

    /// Writes a JSON file that reads back exactly.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        files::save(self, path.as_ref())
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        let size = |name, value: f64| {
            require(value >= 0.0 && value.is_finite(), name, value, "finite and at least 0")
        };
        size("tolerance", self.tolerance.unwrap_or(0.0))?;
        require(
            self.accuracy > 0.0 && self.accuracy < 1.0,
            "accuracy",
            self.accuracy,
            "above 0 and below 1",
        )?;
        require(
            is_usual_accuracy(&self.accuracy)
                || self.method == Method::Default && self.tolerance.is_none(),
            "accuracy",
            self.accuracy,
            "unset with a tolerance or a paper's method, which stop on the gradient",
        )?;
        let polish = self.polish.unwrap_or(0.0);
        require(polish >= 0.0, "polish", polish, "at least 0")?;
        let workers = self.workers.unwrap_or(1);
        require(workers >= 1, "workers", workers, "at least 1")?;
        let starts = self.starts.unwrap_or(1);
        require(
            (1..=MOST_STARTS).contains(&starts),
            "starts",
            starts,
            format_args!("from 1 to {MOST_STARTS}"),
        )?;
        size("noise", self.noise)?;
        size("relative_noise", self.relative_noise)?;
        require(self.max_evaluations != Some(0), "the budget max_evaluations", 0, "at least 1")?;
        require(!self.target.is_some_and(f64::is_nan), "target", f64::NAN, "a number")?;
        require(
            HAS_CLOCK || self.max_time.is_none(),
            "max_time",
            "set",
            "unset on this target, which has no clock; stop the run from an observer instead",
        )?;
        if let Some(strategy) = self.strategy {
            require(
                self.method == Method::Default,
                "strategy",
                strategy,
                "unset unless the method is the default",
            )?;
        }
        match self.method {
            Method::Default => Ok(()),
            Method::Arp(arp) => arp.validate(),
            Method::LazyCubic(lazy) => lazy.validate(),
            Method::LazyTensor(lazy) => lazy.validate(),
        }
    }

    pub(crate) fn require_memory(&self, needed: u128) -> Result<(), Error> {
        let limit = self.memory_limit;
        if needed <= limit as u128 { Ok(()) } else { Err(Error::TooLarge { needed, limit }) }
    }
}
