//! What every job has.

use crate::Limits;
use jetmin_oracle::{Function, Var};

pub(super) const INF: f64 = f64::INFINITY;

/// What a job is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The negative logarithm of a likelihood.
    Likelihood,
    /// A sum of squared residuals, with bounds.
    Fit,
    /// The cost of a design or of a control.
    Design,
}

/// The residuals of a fit; otherwise the value alone.
type Outputs = Box<dyn Fn(&[Var]) -> Vec<Var> + Send + Sync>;

/// A function to minimise, with its start and its bounds.
#[non_exhaustive]
pub struct Job {
    /// The family and the number of variables, in snake case.
    pub name: String,
    /// What it is for.
    pub kind: Kind,
    /// The start.
    pub start: Vec<f64>,
    /// The bounds.
    pub bounds: Limits,
    outputs: Outputs,
}

pub(super) fn constants(x: &[f64]) -> Vec<Var> {
    x.iter().map(|&x| x.into()).collect()
}

impl Job {
    pub(super) fn new(
        family: &str,
        kind: Kind,
        start: Vec<f64>,
        outputs: impl Fn(&[Var]) -> Vec<Var> + Send + Sync + 'static,
    ) -> Self {
        let bounds = Limits { lower: vec![-INF; start.len()], upper: vec![INF; start.len()] };
        Self {
            name: format!("{family}_{}", start.len()),
            kind,
            start,
            bounds,
            outputs: Box::new(outputs),
        }
    }

    /// Bounds the first variables.
    pub(super) fn within(mut self, lower: &[f64], upper: &[f64]) -> Self {
        self.bounds.lower[..lower.len()].copy_from_slice(lower);
        self.bounds.upper[..upper.len()].copy_from_slice(upper);
        self
    }

    fn objective(&self, x: &[Var]) -> Var {
        let outputs = (self.outputs)(x).into_iter();
        if self.kind == Kind::Fit { outputs.map(|r| r * r).sum() } else { outputs.sum() }
    }

    /// The value at `x`.
    pub fn value(&self, x: &[f64]) -> f64 {
        self.objective(&constants(x)).value()
    }

    /// The function, with automatic derivatives.
    pub fn function(&self) -> Function<'_> {
        Function::automatic(|x| self.objective(x))
    }

    /// The residuals, with their automatic Jacobian. `None` unless the job is a fit.
    pub fn fit(&self) -> Option<Function<'_>> {
        let count = (self.outputs)(&constants(&self.start)).len();
        let residuals = |x: &[Var], out: &mut [Var]| out.copy_from_slice(&(self.outputs)(x));
        (self.kind == Kind::Fit).then(|| Function::automatic_residuals(count, residuals))
    }
}
