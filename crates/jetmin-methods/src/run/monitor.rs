//! The count of steps, its limit, and those who watch the run.

use super::outcome::Outcome;
use super::point::Point;
use crate::{Control, Iteration, Observer, Settings, Status, Table};
use jetmin_oracle::Calls;

/// A step, as the observer sees it.
#[derive(Clone, Copy)]
pub(crate) struct StepRecord {
    pub regularization: f64,
    pub length: f64,
    pub accepted: bool,
}

pub(crate) struct Monitor<'a> {
    /// Those of this run, and of the runs before it in a search.
    pub iterations: usize,
    pub earlier: usize,
    settings: &'a Settings,
    observer: Option<&'a mut dyn Observer>,
}

impl<'a> Monitor<'a> {
    pub fn new(settings: &'a Settings, observer: Option<&'a mut dyn Observer>) -> Self {
        Self { iterations: 0, earlier: 0, settings, observer }
    }

    /// Call before each step.
    pub fn may_step(&self) -> Outcome<()> {
        let spent =
            self.settings.max_iterations.is_some_and(|most| self.earlier + self.iterations >= most);
        if spent { Err(Status::IterationLimit.into()) } else { Ok(()) }
    }

    pub fn notify(&mut self, point: &Point, step: StepRecord, calls: Calls) -> Outcome<()> {
        let iteration = Iteration {
            number: self.earlier + self.iterations,
            value: point.total,
            gradient_norm: point.gradient_norm.unwrap_or(f64::NAN),
            regularization: step.regularization,
            step_length: step.length,
            accepted: step.accepted,
            calls,
        };
        tracing::debug!(
            target: "jetmin",
            number = iteration.number,
            value = iteration.value,
            gradient_norm = iteration.gradient_norm,
            regularization = step.regularization,
            step_length = step.length,
            accepted = step.accepted,
            evaluations = calls.points,
            "iteration"
        );
        if self.settings.verbose {
            Table::new(std::io::stderr()).observe(&iteration, &point.x);
        }
        match self.observer.as_mut().map(|observer| observer.observe(&iteration, &point.x)) {
            Some(Control::Stop) => Err(Status::Stopped.into()),
            _ => Ok(()),
        }
    }
}
