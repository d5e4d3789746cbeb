//! Watching a run.

use jetmin_oracle::Calls;
use std::io::Write;

/// The state after a step. Number 0 is the start.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// The number of steps tried so far.
    pub number: usize,
    /// The value at the current point, penalty included.
    pub value: f64,
    /// The norm of the (projected or proximal) gradient there, or of its estimate. It is NaN where
    /// the method has none.
    pub gradient_norm: f64,
    /// σ of the step, in the scaling of the method's paper. The default method's term is
    /// (σ/3)·‖s‖³, and its σ is 0 for a full Newton step.
    pub regularization: f64,
    /// The length of the step.
    pub step_length: f64,
    /// Whether the method moved to the end of the step.
    pub accepted: bool,
    /// The calls so far.
    pub calls: Calls,
}

/// What an observer wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Control {
    /// Go on.
    Continue,
    /// End the run with [`Status::Stopped`](crate::Status::Stopped).
    Stop,
}

/// Sees each iteration, and can stop the run. A closure with the arguments of `observe` is one.
pub trait Observer {
    /// Called at the start and after each step, with the current point.
    fn observe(&mut self, iteration: &Iteration, x: &[f64]) -> Control;
}

impl<F: FnMut(&Iteration, &[f64]) -> Control> Observer for F {
    fn observe(&mut self, iteration: &Iteration, x: &[f64]) -> Control {
        self(iteration, x)
    }
}

/// An observer that keeps every iteration.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct History {
    /// The iterations, from the start.
    pub iterations: Vec<Iteration>,
}

impl History {
    /// An empty history.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Observer for History {
    fn observe(&mut self, iteration: &Iteration, _: &[f64]) -> Control {
        self.iterations.push(*iteration);
        Control::Continue
    }
}

/// An observer that writes an aligned table. A failure to write does not disturb the run.
#[derive(Debug)]
pub struct Table<W>(W);

impl<W: Write> Table<W> {
    /// A table that goes to `output`.
    pub fn new(output: W) -> Self {
        Self(output)
    }
}

impl<W: Write> Observer for Table<W> {
    fn observe(&mut self, iteration: &Iteration, _: &[f64]) -> Control {
        let Iteration {
            number,
            value,
            gradient_norm,
            regularization,
            step_length,
            accepted,
            calls,
        } = *iteration;
        if number == 0 {
            let _ = writeln!(
                self.0,
                "{:>9} {:>11} {:>17} {:>10} {:>10} {:>10}",
                "iteration", "evaluations", "value", "gradient", "sigma", "step"
            );
        }
        let (points, note) = (calls.points, if accepted { "" } else { "  rejected" });
        let _ = writeln!(
            self.0,
            "{number:>9} {points:>11} {value:>17.9e} {gradient_norm:>10.2e} {regularization:>10.2e} {step_length:>10.2e}{note}"
        );
        Control::Continue
    }
}
