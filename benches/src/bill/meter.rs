//! A job as a solver sees it, which counts the points that it is asked about.

use anyhow::Result;
use jetmin::{Failure, Function, Minimizer, Oracle};
use jetmin_problems::jobs::Job;
use serde::{Deserialize, Serialize};
use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::time::{Duration, Instant};

/// What the user supplies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Supply {
    Gradients,
    Values,
    Jacobians,
    Residuals,
}

impl Supply {
    pub const ALL: [Self; 4] = [Self::Gradients, Self::Values, Self::Jacobians, Self::Residuals];

    pub fn name(self) -> &'static str {
        match self {
            Self::Gradients => "gradients",
            Self::Values => "values",
            Self::Jacobians => "Jacobians",
            Self::Residuals => "residuals",
        }
    }
}

/// How one solver ended on one job.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Receipt {
    pub job: String,
    pub supply: Supply,
    pub solver: String,
    pub evaluations: usize,
    /// At the point that it returned.
    pub value: f64,
    /// Not on record for SciPy, whose evaluations go through a pipe.
    #[serde(skip)]
    pub time: Time,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Time {
    pub whole: Duration,
    /// The part that was not spent in the job's functions.
    pub own: Duration,
}

pub(super) struct Meter<'j> {
    pub job: &'j Job,
    pub supply: Supply,
    /// The number of residuals, where those are supplied.
    pub count: usize,
    function: RefCell<Function<'j>>,
    points: RefCell<HashSet<Vec<u64>>>,
    evaluating: Cell<Duration>,
}

impl<'j> Meter<'j> {
    /// `None` if the job has no residuals to supply.
    pub fn new(job: &'j Job, supply: Supply) -> Option<Self> {
        let is_fit = matches!(supply, Supply::Jacobians | Supply::Residuals);
        let function = if is_fit { job.fit()? } else { job.function() };
        let count = function.least_squares().map_or(0, |squares| squares.count);
        Some(Self {
            job,
            supply,
            count,
            function: function.into(),
            points: RefCell::default(),
            evaluating: Cell::default(),
        })
    }

    fn metered<T>(&self, x: &[f64], evaluate: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        self.points.borrow_mut().insert(x.iter().map(|x| x.to_bits()).collect());
        let answer = evaluate();
        self.evaluating.update(|sum| sum + began.elapsed());
        answer
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        self.metered(x, || self.job.value(x))
    }

    pub fn residuals(&self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.metered(x, || self.function.borrow_mut().residuals(x, out))
    }

    /// The gradient, or the Jacobian of a fit.
    pub fn derivative(&self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let mut function = self.function.borrow_mut();
        self.metered(x, || {
            if self.count > 0 {
                Oracle::jacobian(&mut *function, x, out)
            } else {
                function.evaluate(x, 1, out)
            }
        })
    }

    pub fn receipt(&self, solver: &str, x: &[f64]) -> Receipt {
        let (job, evaluations) = (self.job.name.clone(), self.points.borrow().len());
        Receipt {
            job,
            supply: self.supply,
            solver: solver.into(),
            evaluations,
            value: self.job.value(x),
            time: Time::default(),
        }
    }

    /// Runs jetmin with its defaults. It also pays for any point that it asks about twice.
    pub fn run_jetmin(&self) -> Result<Receipt> {
        let value = || Function::new(|x| self.value(x));
        let residuals = || Function::try_residuals(self.count, |x, out| self.residuals(x, out));
        let function = match self.supply {
            Supply::Values => value(),
            Supply::Gradients => value().try_gradient(|x, out| self.derivative(x, out)),
            Supply::Residuals => residuals(),
            Supply::Jacobians => residuals().try_jacobian(|x, out| self.derivative(x, out)),
        };
        let minimizer = Minimizer::new().bounds(&self.job.bounds.lower, &self.job.bounds.upper);
        let began = Instant::now();
        let report = minimizer.minimize(function, &self.job.start)?;
        let whole = began.elapsed();
        let time = Time { whole, own: whole.saturating_sub(self.evaluating.get()) };
        Ok(Receipt { evaluations: report.calls.points, time, ..self.receipt("jetmin", &report.x) })
    }
}
