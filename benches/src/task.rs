//! A problem as a solver sees it, with a meter that counts from outside.

use jetmin::{Function, Oracle, Report};
use jetmin_problems::large::Large;
use jetmin_problems::{Limits, Problem};
use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

/// What a solver may ask for.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    /// Values, gradients and Hessians.
    Hessians,
    /// Values and gradients.
    Gradients,
    /// Values alone.
    Values,
}

impl Level {
    /// All of them.
    pub const ALL: [Self; 3] = [Self::Hessians, Self::Gradients, Self::Values];

    /// The most evaluations allowed on a problem with `n` variables.
    pub fn budget(self, n: usize) -> usize {
        if self == Self::Values { 500 * (n + 1) } else { 3000 }
    }
}

impl std::fmt::Display for Level {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// The meter's signal that the problem is solved or the budget is spent. Stop on seeing it.
#[derive(Clone, Copy, Debug)]
pub struct Done;

impl std::fmt::Display for Done {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("the benchmark has seen enough")
    }
}

impl std::error::Error for Done {}

/// What the meter saw.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    /// The true value at each evaluation.
    pub values: Vec<f64>,
    /// jetmin's own account of its run.
    pub report: Option<Report>,
}

enum Source<'a> {
    Small { problem: &'a Problem, function: Box<RefCell<Function<'a>>> },
    Large(&'a dyn Large),
}

/// How the meter works.
#[derive(Clone, Copy)]
pub(crate) enum Meter {
    /// Records every distinct point. Values carry this much relative noise, and a run has arrived
    /// once a true value is at most `target`.
    Count { budget: usize, noise: f64, target: f64 },
    /// Does no more than stop the solver, so that it adds next to nothing to the time. Each new
    /// point is made to take at least `cost`. `tolerance` is on the gradient, for a problem whose
    /// least value is not known.
    Time { budget: usize, target: f64, tolerance: Option<f64>, cost: Duration },
}

#[derive(Clone, Copy, PartialEq)]
enum Until {
    Arrival,
    SolverStops,
}

/// A problem to solve. Every call can return [`Done`].
pub struct Task<'a> {
    /// What may be asked for.
    pub level: Level,
    /// The start.
    pub start: Vec<f64>,
    /// The bounds, if any.
    pub bounds: Option<Limits>,
    source: Source<'a>,
    meter: Meter,
    seen: RefCell<HashSet<u64>>,
    trace: RefCell<Trace>,
    last_point: Cell<u64>,
    points: Cell<usize>,
    calls: Cell<usize>,
    /// When a timed run is given up.
    pub(crate) deadline: Cell<Option<Instant>>,
    solved: Cell<bool>,
    until: Cell<Until>,
}

fn digest(x: &[f64]) -> u64 {
    let mut hasher = DefaultHasher::new();
    x.iter().for_each(|x| x.to_bits().hash(&mut hasher));
    hasher.finish()
}

impl<'a> Task<'a> {
    pub(crate) fn new(problem: &'a Problem, level: Level, meter: Meter) -> Self {
        let source =
            Source::Small { problem, function: Box::new(RefCell::new(problem.function())) };
        Self::with_source(source, problem.start.clone(), problem.bounds.clone(), level, meter)
    }

    /// At the level of Hessians, a large problem has only products.
    pub(crate) fn large(problem: &'a dyn Large, level: Level, meter: Meter) -> Self {
        Self::with_source(Source::Large(problem), problem.start(), problem.bounds(), level, meter)
    }

    fn with_source(
        source: Source<'a>,
        start: Vec<f64>,
        bounds: Option<Limits>,
        level: Level,
        meter: Meter,
    ) -> Self {
        let (seen, trace, last_point, points, calls, deadline, solved) = Default::default();
        Self {
            level,
            start,
            bounds,
            source,
            meter,
            seen,
            trace,
            last_point,
            points,
            calls,
            deadline,
            solved,
            until: Cell::new(Until::Arrival),
        }
    }

    pub(crate) fn as_large(&self) -> Option<&'a dyn Large> {
        if let Source::Large(problem) = self.source { Some(problem) } else { None }
    }

    /// If evaluations are being counted, lets the solver go on past its arrival, and says so.
    pub(crate) fn run_to_the_end(&self) -> bool {
        self.until.set(Until::SolverStops);
        matches!(self.meter, Meter::Count { .. })
    }

    pub(crate) fn note_report(&self, report: Report) {
        self.trace.borrow_mut().report = Some(report);
    }

    pub(crate) fn into_trace(self) -> Trace {
        self.trace.into_inner()
    }

    /// Clears a timing meter for another run, and returns the points of a run that solved the task.
    pub(crate) fn finish(&self) -> Option<usize> {
        self.last_point.take();
        self.calls.take();
        let points = self.points.take();
        self.solved.take().then_some(points)
    }

    /// The value at `x`.
    pub fn value(&self, x: &[f64]) -> Result<f64, Done> {
        self.visit(x)?;
        let value = match &self.source {
            Source::Small { problem, .. } => problem.value(x),
            Source::Large(problem) => problem.value(x),
        };
        match self.meter {
            // Uniform, with this standard deviation, and the same each time at one point.
            Meter::Count { noise, .. } if noise > 0.0 => {
                Ok(value
                    * (1.0 + noise * 12f64.sqrt() * (digest(x) as f64 / u64::MAX as f64 - 0.5)))
            }
            Meter::Time { target, .. } if value <= target => self.succeed(),
            _ => Ok(value),
        }
    }

    /// Writes the gradient at `x` to `out`, which must arrive zeroed.
    pub fn gradient(&self, x: &[f64], out: &mut [f64]) -> Result<(), Done> {
        assert!(self.level != Level::Values, "a gradient was asked for at the level of values");
        self.visit(x)?;
        self.differentiate(x, 1, out);
        match self.meter {
            Meter::Time { tolerance: Some(tolerance), .. }
                if self.stationarity(x, out) <= tolerance =>
            {
                self.succeed()
            }
            _ => Ok(()),
        }
    }

    /// Writes the n × n Hessian at `x`.
    pub fn hessian(&self, x: &[f64], out: &mut [f64]) -> Result<(), Done> {
        assert!(self.level == Level::Hessians, "a Hessian was asked for below its level");
        self.visit(x)?;
        let n = x.len();
        // Unpacked in place: each column moves up, the last first.
        self.differentiate(x, 2, &mut out[..n * (n + 1) / 2]);
        (0..n).rev().for_each(|j| out.copy_within(j * (j + 1) / 2..(j + 1) * (j + 2) / 2, j * n));
        (0..n).for_each(|j| (0..j).for_each(|i| out[i * n + j] = out[j * n + i]));
        Ok(())
    }

    fn succeed<T>(&self) -> Result<T, Done> {
        self.solved.set(true);
        Err(Done)
    }

    fn differentiate(&self, x: &[f64], order: usize, out: &mut [f64]) {
        match &self.source {
            Source::Small { function, .. } => {
                function
                    .borrow_mut()
                    .evaluate(x, order, out)
                    .expect("automatic derivatives do not fail");
            }
            Source::Large(problem) => problem.gradient(x, out),
        }
    }

    fn stationarity(&self, x: &[f64], gradient: &[f64]) -> f64 {
        let projected = |bounds: &Limits, i: usize| {
            gradient[i].max(x[i] - bounds.upper[i]).min(x[i] - bounds.lower[i])
        };
        match &self.bounds {
            None => gradient.iter().map(|slope| slope * slope).sum::<f64>().sqrt(),
            Some(bounds) => (0..x.len()).map(|i| projected(bounds, i).powi(2)).sum::<f64>().sqrt(),
        }
    }

    fn visit(&self, x: &[f64]) -> Result<(), Done> {
        // A solver that keeps asking for old points never spends its budget, but must be stopped.
        let (Meter::Count { budget, .. } | Meter::Time { budget, .. }) = self.meter;
        self.calls.set(self.calls.get() + 1);
        let late = self.calls.get().is_multiple_of(32)
            && self.deadline.get().is_some_and(|end| Instant::now() > end);
        if late {
            self.calls.set(10 * budget);
        }
        if self.solved.get() || self.calls.get() >= 10 * budget {
            return Err(Done);
        }
        match (self.meter, &self.source) {
            (Meter::Count { budget, noise, target }, Source::Small { problem, .. }) => {
                let mut trace = self.trace.borrow_mut();
                // With noise, each call counts; otherwise each distinct point.
                if !(self.seen.borrow_mut().insert(digest(x)) || noise > 0.0) {
                    return Ok(());
                }
                if trace.values.len() >= budget {
                    return Err(Done);
                }
                let inside =
                    |b: &Limits| (0..x.len()).all(|i| b.lower[i] <= x[i] && x[i] <= b.upper[i]);
                let value = if self.bounds.as_ref().is_none_or(inside) {
                    problem.value(x)
                } else {
                    f64::NAN
                };
                trace.values.push(value);
                if value <= target && self.until.get() == Until::Arrival {
                    return self.succeed();
                }
                Ok(())
            }
            (Meter::Time { budget, cost, .. }, _) => {
                let sample = x.iter().step_by(x.len().div_ceil(128).max(1));
                let key =
                    sample.fold(1, |key: u64, x| key.rotate_left(5).wrapping_mul(31) ^ x.to_bits());
                if self.last_point.replace(key) != key || self.level == Level::Values {
                    self.points.set(self.points.get() + 1);
                    if !cost.is_zero() {
                        let begun = Instant::now();
                        while begun.elapsed() < cost {}
                    }
                }
                if self.points.get() > budget { Err(Done) } else { Ok(()) }
            }
            (Meter::Count { .. }, Source::Large(_)) => Ok(()),
        }
    }
}
