//! Ask and tell: a run that hands out its points.
//!
//! The run has a thread of its own, but works only while the caller waits in a method here. So every method returns as
//! soon as the run has made up its mind, and nothing depends on timing.

use super::driver;
use super::job::Job;
use super::remote::{Answer, Event, Outputs, Remote, Trial};
use crate::error::require;
use crate::{Error, Report};
use jetmin_oracle::Failure;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

/// A point that misses the rows by no more than this counts as feasible.
const FEASIBLE: f64 = 1e-8;

/// The best point so far: the lowest that is feasible, or else the one that misses least.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The point.
    pub x: Vec<f64>,
    /// Its value.
    pub value: f64,
    /// The most by which it misses a row of a simulation.
    pub violation: f64,
}

/// A run that hands out its points, from [`Minimizer::solver`](crate::Minimizer::solver).
///
/// The result does not depend on the order of the answers. With a [checkpoint](crate::Minimizer::checkpoint), each is on
/// disk when `tell` returns, and a new solver on the same file awaits the same trials. Dropping it ends the run.
///
/// ```
/// use jetmin_methods::{Minimizer, Outputs};
///
/// let mut solver = Minimizer::new().workers(4).solver(Outputs::value(), &[0.0, 0.0])?;
/// while solver.report().is_none() {
///     for trial in solver.ask() {
///         solver.tell(trial.id, &[(trial.x[0] - 1.0).cosh() + (trial.x[1] - 2.0).powi(2)])?;
///     }
/// }
/// assert!((solver.report().unwrap().x[1] - 2.0).abs() < 1e-6);
/// # Ok::<(), jetmin_methods::Error>(())
/// ```
pub struct Solver {
    outputs: Outputs,
    batch: usize,
    /// Whether any point of the function may be the best, as it may not beside a set, a penalty or cheap constraints.
    is_plain: bool,
    awaited: Vec<Trial>,
    points: usize,
    best: Option<Candidate>,
    report: Option<Report>,
    link: Option<Link>,
}

struct Link {
    answers: Sender<Answer>,
    events: Receiver<Event>,
    thread: JoinHandle<()>,
}

impl Solver {
    pub(super) fn start(job: Job, outputs: Outputs, x0: Vec<f64>) -> Result<Self, Error> {
        let ((tell, answers), (announce, events)) = (channel(), channel());
        let is_plain = outputs.rows.is_some()
            || job.set.is_none() && job.penalty.is_none() && job.constraints.is_none();
        let (batch, mut remote) = (
            job.settings.workers.unwrap_or(1),
            Remote::new(outputs.clone(), announce.clone(), answers),
        );
        let run = move || {
            _ = announce.send(Event::Ended(Box::new(driver::minimize(
                &job,
                &mut remote,
                &x0,
                None,
            ))))
        };
        let thread = std::thread::Builder::new()
            .name("jetmin".into())
            .spawn(run)
            .map_err(|error| Error::NoThread(error.to_string()))?;
        let link = Some(Link { answers: tell, events, thread });
        let mut solver = Self {
            outputs,
            batch,
            is_plain,
            awaited: Vec::new(),
            points: 0,
            best: None,
            report: None,
            link,
        };
        solver.listen().map(|()| solver)
    }

    /// The next trials, which are those not yet told if it is called again. There are none once the run has ended.
    pub fn ask(&self) -> Vec<Trial> {
        self.awaited.iter().take(self.batch).cloned().collect()
    }

    /// Hands in the numbers that the [`Outputs`] describe, in any order of the trials. NaN means that there are none.
    ///
    /// # Errors
    ///
    /// If the trial is not awaited or the numbers are too many or too few, after which the run goes on; or if the start
    /// has no value, after which it is over.
    pub fn tell(&mut self, id: u64, numbers: &[f64]) -> Result<(), Error> {
        let trial =
            self.awaited.iter().find(|trial| trial.id == id).ok_or(Error::NotAwaited { id })?;
        let width =
            self.outputs.count() * (1 + trial.x.len() * usize::from(self.outputs.has_derivatives));
        let numbers = if matches!(numbers, [one] if one.is_nan()) {
            vec![f64::NAN; width]
        } else {
            numbers.to_vec()
        };
        require(numbers.len() == width, "the count of numbers told", numbers.len(), width)?;
        if self.is_plain && numbers[..self.outputs.count()].iter().all(|number| number.is_finite())
        {
            let miss = |rows: &jetmin_oracle::CostlyRows| {
                (0..rows.lower.len())
                    .map(|i| (rows.lower[i] - numbers[i + 1]).max(numbers[i + 1] - rows.upper[i]))
                    .fold(0.0, f64::max)
            };
            let violation = self.outputs.rows.as_ref().map_or(0.0, miss);
            self.rank(Candidate {
                x: trial.x.clone(),
                value: self.outputs.value_of(&numbers),
                violation,
            });
        }
        self.answer(Answer { id, numbers: Ok(numbers) })
    }

    /// Says that a trial has failed, and why. The errors are those of [`tell`](Self::tell).
    pub fn fail(&mut self, id: u64, failure: Failure) -> Result<(), Error> {
        self.awaited.iter().find(|trial| trial.id == id).ok_or(Error::NotAwaited { id })?;
        self.answer(Answer { id, numbers: Err(failure) })
    }

    /// Every trial that can be told now, which may be more than [`ask`](Self::ask) gives at a time.
    pub fn awaited(&self) -> &[Trial] {
        &self.awaited
    }

    /// The best point so far.
    pub fn best(&self) -> Option<&Candidate> {
        self.best.as_ref()
    }

    /// The evaluations so far, with those before a resumption.
    pub fn evaluations(&self) -> usize {
        self.points
    }

    /// The result, once the run has ended.
    pub fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    fn rank(&mut self, new: Candidate) {
        let key = |candidate: &Candidate| [candidate.violation.max(FEASIBLE), candidate.value];
        if new.value.is_finite() && self.best.as_ref().is_none_or(|best| key(&new) < key(best)) {
            self.best = Some(new);
        }
    }

    fn answer(&mut self, answer: Answer) -> Result<(), Error> {
        self.awaited.retain(|trial| trial.id != answer.id);
        self.points += 1;
        // If the run is gone, listening finds out why.
        let _ = self.link.as_ref().map(|link| link.answers.send(answer));
        self.listen()
    }

    fn listen(&mut self) -> Result<(), Error> {
        match self.link.as_ref().and_then(|link| link.events.recv().ok()) {
            Some(Event::Waiting) => {}
            Some(Event::Asking { trials, points, lowest, value }) => {
                (self.awaited, self.points) = (trials, points);
                self.rank(Candidate { x: lowest, value, violation: 0.0 });
            }
            Some(Event::Ended(outcome)) => {
                self.close();
                let report = (*outcome)?;
                self.best = Some(Candidate {
                    x: report.x.clone(),
                    value: report.value,
                    violation: report.violation,
                });
                (self.points, self.report) = (report.calls.points, Some(report));
            }
            // A closure of the caller's has panicked on the run's thread.
            None => {
                if let Some(panic) = self.close() {
                    std::panic::resume_unwind(panic)
                }
            }
        }
        Ok(())
    }

    /// Ends the thread, which frees the checkpoint, and returns its panic if it had one.
    fn close(&mut self) -> Option<Box<dyn std::any::Any + Send>> {
        self.awaited.clear();
        let Link { answers, events, thread } = self.link.take()?;
        drop((answers, events));
        thread.join().err()
    }
}

impl Drop for Solver {
    fn drop(&mut self) {
        self.close();
    }
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Solver")
            .field("awaited", &self.awaited)
            .field("best", &self.best)
            .finish_non_exhaustive()
    }
}
