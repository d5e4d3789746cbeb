//! The builder that users start from.

use super::constraint::Constraint;
use super::driver;
use super::job::Job;
use super::remote::Outputs;
use super::solver::Solver;
use crate::{Continuation, Error, Method, Observer, Report, Settings, Strategy};
use jetmin_oracle::{Cancellation, Oracle};
use jetmin_subproblem::{FeasibleSet, Penalty, SubproblemSolver};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Finds a local minimiser. Set it up once, and use it for any number of runs.
///
/// Settings are checked when a run starts.
#[derive(Clone, Default)]
#[must_use]
pub struct Minimizer {
    job: Job,
}

impl Minimizer {
    /// The default method, with no constraints.
    pub fn new() -> Self {
        Self::default()
    }

    /// A minimiser with these settings, as from [`Settings::load`].
    pub fn from_settings(settings: Settings) -> Self {
        Self { job: Job { settings, ..Job::default() } }
    }

    /// The settings so far.
    pub fn settings(&self) -> &Settings {
        &self.job.settings
    }

    #[doc(hidden)]
    pub fn settings_mut(&mut self) -> &mut Settings {
        &mut self.job.settings
    }

    #[doc(hidden)]
    pub fn continuation(mut self, continuation: Continuation) -> Self {
        self.job.continuation = Some(continuation);
        self
    }

    /// Minimises `function` from `x0`, which is first moved into the feasible set.
    pub fn minimize(&self, mut function: impl Oracle, x0: &[f64]) -> Result<Report, Error> {
        driver::minimize(&self.job, &mut function, x0, None)
    }

    /// As [`minimize`](Self::minimize), and shows each iteration to `observer`.
    pub fn minimize_observed(
        &self,
        mut function: impl Oracle,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Report, Error> {
        driver::minimize(&self.job, &mut function, x0, Some(observer))
    }

    /// Starts a run that hands out its points, for a function that you evaluate wherever you like. It asks for up to
    /// [`workers`](Self::workers) at a time, or else for one.
    pub fn solver(&self, outputs: Outputs, x0: &[f64]) -> Result<Solver, Error> {
        Solver::start(self.job.clone(), outputs, x0.into())
    }

    /// Uses one of the papers' methods in place of the default.
    pub fn method(mut self, method: impl Into<Method>) -> Self {
        self.job.settings.method = method.into();
        self
    }

    /// Overrides the form that the default method chooses by size and by what is supplied.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.job.settings.strategy = Some(strategy);
        self
    }

    /// Sets the relative accuracy wanted in the variables, whatever their units; 1e-6 otherwise.
    ///
    /// The default method stops when a Newton step would change no variable by more than this share of
    /// its size. A looser accuracy saves evaluations. It cannot be combined with a
    /// [`tolerance`](Self::tolerance) or a paper's method, which stop on the gradient instead.
    pub fn accuracy(mut self, accuracy: f64) -> Self {
        self.job.settings.accuracy = accuracy;
        self
    }

    /// Stops when the Euclidean norm of the (projected or proximal) gradient is at most this.
    ///
    /// Without it, the default method stops at the [`accuracy`](Self::accuracy), which does not depend on
    /// the units of f or of x, and it tells a minimiser from a plateau.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.job.settings.tolerance = Some(tolerance);
        self
    }

    /// Keeps `lower` ≤ x ≤ `upper`, with ±∞ for no bound. The function is never called outside.
    pub fn bounds(mut self, lower: &[f64], upper: &[f64]) -> Self {
        self.job.settings.lower = lower.to_vec();
        self.job.settings.upper = upper.to_vec();
        self
    }

    /// Keeps every iterate in `set`, as well as within the bounds. Finite-difference probes may
    /// leave the set by their small step, unless it is a box.
    pub fn feasible_set(mut self, set: impl FeasibleSet + 'static) -> Self {
        self.job.set = Some(Arc::new(set));
        self
    }

    /// Adds a block of cheap constraints, to any before it and to the bounds. Rows count from 0 over all blocks.
    ///
    /// A feasible point is found first, without calling the function, and every step is feasible. They serve the
    /// default method and [`Arp`](crate::Arp), for up to 300 variables and 1,000 rows, and cannot be combined with a
    /// feasible set or a penalty.
    pub fn constraint(mut self, constraint: Constraint) -> Self {
        self.job.constraints =
            Some(self.job.constraints.take().unwrap_or_default().and(constraint.0));
        self
    }

    /// Minimises the function plus `penalty`.
    pub fn penalty(mut self, penalty: impl Penalty + 'static) -> Self {
        self.job.penalty = Some(Arc::new(penalty));
        self
    }

    /// Takes the steps of any method from `solver`. Each run starts with a clone of it.
    pub fn subproblem(
        mut self,
        solver: impl SubproblemSolver + Clone + Send + Sync + 'static,
    ) -> Self {
        self.job.solver = Some(Arc::new(move || Box::new(solver.clone())));
        self
    }

    /// Speeds up matrix-free steps. The closure takes `x`, `v` and the output, and writes M⁻¹v for
    /// a positive definite M that resembles the Hessian at `x`.
    pub fn preconditioner(
        mut self,
        solve: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        self.job.preconditioner = Some(Arc::new(solve));
        self
    }

    /// Gives the standard deviation of the noise in the values. Without it, the default method
    /// measures the noise when a function known by values alone shows signs of any.
    pub fn noise(mut self, deviation: f64) -> Self {
        self.job.settings.noise = deviation;
        self
    }

    /// As [`noise`](Self::noise), for noise that is this fraction of the value. The two add.
    pub fn relative_noise(mut self, fraction: f64) -> Self {
        self.job.settings.relative_noise = fraction;
        self
    }

    /// Whether to rule out a saddle before converging, where the Hessian must be estimated for it.
    ///
    /// `true` measures the whole Hessian, at n gradients or n(n + 3)/2 values. Unasked, the default method
    /// measures only what its own steps have left in doubt, and the papers' methods measure nothing.
    pub fn saddle_check(mut self, check: bool) -> Self {
        self.job.settings.saddle_check = Some(check);
        self
    }

    /// Searches for the lowest of several minima, from this many starts. The first is `x0`. The others are spread over
    /// the bounds, or around `x0` by factors of up to 10 where there are none.
    ///
    /// The report is that of the lowest run, and [`Report::minima`] lists each distinct minimum. A run that is heading
    /// for a known minimum is stopped early, and a start with no value is skipped. The limits, the workers and the
    /// checkpoint cover the whole search.
    pub fn starts(mut self, count: usize) -> Self {
        self.job.settings.starts = Some(count);
        self
    }

    /// Chooses other places for the further [`starts`](Self::starts); 0 otherwise. One seed always gives the same search.
    pub fn seed(mut self, seed: u64) -> Self {
        self.job.settings.seed = seed;
        self
    }

    /// Limits the number of points at which the function is asked for anything.
    pub fn max_evaluations(mut self, points: usize) -> Self {
        self.job.settings.max_evaluations = Some(points);
        self
    }

    /// Says how many points a parallel or batched function evaluates side by side; 12 otherwise.
    ///
    /// With values alone, the default method fills each round with that many, which takes more evaluations and fewer
    /// rounds. It starts no thread itself.
    pub fn workers(mut self, count: usize) -> Self {
        self.job.settings.workers = Some(count);
        self
    }

    /// Limits the number of steps tried.
    pub fn max_iterations(mut self, steps: usize) -> Self {
        self.job.settings.max_iterations = Some(steps);
        self
    }

    /// Starts no call once this time has passed. The start is always evaluated.
    pub fn max_time(mut self, time: Duration) -> Self {
        self.job.settings.max_time = Some(time);
        self
    }

    /// Stops as soon as the value, penalty included, is at most this.
    pub fn target(mut self, value: f64) -> Self {
        self.job.settings.target = Some(value);
        self
    }

    /// Lets another thread stop the run, through a clone of `cancellation`.
    pub fn cancellation(mut self, cancellation: Cancellation) -> Self {
        self.job.cancellation = Some(cancellation);
        self
    }

    /// Limits the bytes that the method may take; 2 GiB otherwise. The default method falls back on
    /// a leaner form where it can.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.job.settings.memory_limit = bytes;
        self
    }

    /// Saves every evaluation to this file. If the file exists, the run resumes from it.
    ///
    /// The start and the settings must be those of the saved run, except that limits may change.
    /// So must the function, which the file cannot check.
    pub fn checkpoint(mut self, path: impl Into<PathBuf>) -> Self {
        self.job.settings.checkpoint = Some(path.into());
        self
    }

    /// Names the variables, one each, for the printed report.
    pub fn names(mut self, names: &[impl AsRef<str>]) -> Self {
        self.job.settings.names = names.iter().map(|name| name.as_ref().into()).collect();
        self
    }

    /// Measures the inverse Hessian at the answer, for [`Report::inverse_hessian`]. For a negative
    /// log-likelihood, that is the covariance of the parameters.
    ///
    /// It costs one Hessian, about 6n gradients, or about 3n² values, which count toward the limits.
    pub fn inverse_hessian(mut self, wanted: bool) -> Self {
        self.job.settings.inverse_hessian = wanted;
        self
    }

    /// Keeps the Jacobian that a fit's covariance came from, in [`Fit::jacobian`](crate::Fit::jacobian).
    pub fn keep_jacobian(mut self, wanted: bool) -> Self {
        self.job.settings.keep_jacobian = wanted;
        self
    }

    /// Prints a table of iterations to standard error.
    pub fn verbose(mut self, verbose: bool) -> Self {
        self.job.settings.verbose = verbose;
        self
    }
}

impl std::fmt::Debug for Minimizer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Minimizer").field("settings", &self.job.settings).finish_non_exhaustive()
    }
}
