//! The outcome of a run.

use crate::{Error, Method, Strategy, files};
use jetmin_oracle::{Calls, Failure, Halt, Request, lossless};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::Path;

/// Why a run ended. It prints as a sentence that says what to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The point meets the stopping test.
    Converged,
    /// The value is at or below the target.
    TargetReached,
    /// The budget of evaluations is spent.
    EvaluationLimit,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The limit on time was reached.
    TimeLimit,
    /// The run's [`Cancellation`](jetmin_oracle::Cancellation) was cancelled.
    Cancelled,
    /// The observer asked to stop.
    Stopped,
    /// Rounding or noise allows no further progress, and the tolerance is not met.
    RoundingLimit,
    /// The function falls without bound.
    Unbounded,
    /// The function does not fall where its derivatives say that it should.
    NoDescent,
    /// Every step from the point leaves the region where the function is finite.
    DomainLimit,
    /// This derivative was NaN or infinite where the value was finite.
    NonFiniteDerivative(Request),
    /// The function returned a stopping error; see [`Report::failure`].
    FunctionFailed,
    /// The checkpoint could not be written; see [`Report::failure`].
    CheckpointFailed,
    /// The value stopped changing, but the point is not shown to be a minimiser; see
    /// [`Report::idle`].
    Plateau,
}

impl From<Halt> for Status {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Evaluations => Self::EvaluationLimit,
            Halt::Time => Self::TimeLimit,
            Halt::Cancelled => Self::Cancelled,
            Halt::Target => Self::TargetReached,
            Halt::Unbounded => Self::Unbounded,
            Halt::Failed => Self::FunctionFailed,
            _ => Self::CheckpointFailed,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Converged => "converged",
            Self::TargetReached => "reached the target value",
            Self::EvaluationLimit => {
                "stopped at the evaluation limit; raise max_evaluations to go on"
            }
            Self::IterationLimit => "stopped at the iteration limit; raise max_iterations to go on",
            Self::TimeLimit => "stopped at the time limit; raise max_time to go on",
            Self::Cancelled => "cancelled",
            Self::Stopped => "stopped by the observer",
            Self::RoundingLimit => {
                "stopped where rounding or noise is the limit; the tolerance is out of reach"
            }
Self::Plateau => "stopped on a plateau: the value no longer changes, but this is not shown to be a minimiser",
            Self::Unbounded => "stopped: the function is unbounded below",
            Self::NoDescent => {
                "stopped: the function does not fall as its derivatives predict; check them with \
                 check_derivatives, and check that the function is smooth here"
            }
            Self::DomainLimit => {
                "stopped at the edge of the region where the function is finite; add bounds"
            }
            Self::NonFiniteDerivative(request) => {
                return write!(
                    f,
                    "stopped: the {request} is NaN or infinite where the value is finite"
                );
            }
            Self::FunctionFailed => "stopped: the function failed",
            Self::CheckpointFailed => "stopped: the checkpoint could not be written",
        })
    }
}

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
    /// The variables' [names](crate::Minimizer::names); empty if none were given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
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

/// Six significant digits, with an exponent only where it helps.
struct Short(f64);

impl fmt::Display for Short {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rounded: f64 = format!("{:.6e}", self.0).parse().unwrap_or(self.0);
        if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
            write!(f, "{rounded}")
        } else {
            write!(f, "{rounded:e}")
        }
    }
}

/// The first few items, and the number of all if there are more.
fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let count = items.len();
    let more = (count > SHOWN).then(|| format!("… {count} in all"));
    items.take(SHOWN).chain(more).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "status      {}", self.status)?;
        if let Some(failure) = &self.failure {
            writeln!(f, "failure     {failure}")?;
        }
        writeln!(f, "value       {}", Short(self.value))?;
        let named = |(i, &x): (usize, &f64)| match self.names.get(i) {
            Some(name) => format!("{name} = {}", Short(x)),
            None => Short(x).to_string(),
        };
        writeln!(f, "x           [{}]", listed(self.x.iter().enumerate().map(named)))?;
        if !self.idle.is_empty() {
            let name = |&i: &usize| self.names.get(i).cloned().unwrap_or_else(|| format!("x[{i}]"));
            writeln!(
                f,
                "idle        {}: stopped mattering, or ran off toward infinity",
                listed(self.idle.iter().map(name))
            )?;
            writeln!(
                f,
                "            do not rely on these; bound them, start nearer, or drop them from the model"
            )?;
        }
        let curvature = match self.curvature {
            Curvature::Unchecked => "not checked",
            Curvature::Checked => "checked",
            Curvature::Sampled => "checked in some directions",
        };
        if let Some(norm) = self.gradient_norm {
            writeln!(f, "gradient    norm {norm:.1e}; curvature {curvature}")?;
        }
        if let Some(Optimality { order, epsilon, delta, phi, certified }) = self.optimality {
            let (sign, kind) = if certified { ("≤", "certified") } else { ("≈", "estimated") };
            writeln!(
                f,
                "optimality  order {order}: ε = {epsilon:.1e}, δ = {}, φ {sign} {phi:.1e} ({kind})",
                Short(delta)
            )?;
        }
        write!(f, "method      {}", self.method)?;
        self.strategy.iter().try_for_each(|strategy| write!(f, ", with {strategy}"))?;
        let calls = self.calls;
        write!(
            f,
            "\nwork        {} iterations, {} evaluations: {} values",
            self.iterations, calls.points, calls.values
        )?;
        let others = [
            (calls.gradients, "gradients"),
            (calls.hessians, "Hessians"),
            (calls.higher, "higher derivatives"),
            (calls.products, "products"),
        ];
        others
            .iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, name)| write!(f, ", {count} {name}"))
    }
}
