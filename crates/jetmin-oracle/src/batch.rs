//! Independent points, handed over together so that they can be evaluated side by side.

use crate::checkpoint::{Call, Checkpoint};
use crate::squares::shape::weigh;
use crate::{Failure, LeastSquares, Limits, Request};
use rayon::prelude::*;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Evaluates the points of a batch in any order, on any hardware.
pub trait BatchEvaluator {
    /// Calls [`Batch::deliver`] once for each point, as soon as its result is known.
    ///
    /// Go on after a failure, so that the counts do not depend on timing. Points may be left out
    /// only once [`Batch::is_interrupted`] is true.
    fn evaluate(&mut self, batch: &Batch);
}

/// A list of points, each held as its changes to a common base point.
#[derive(Clone, Debug, Default)]
pub struct Points {
    base: Vec<f64>,
    changes: Vec<Change>,
    ends: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    index: usize,
    value: f64,
}

impl Points {
    /// Empties the list and sets its base point.
    pub fn reset(&mut self, base: &[f64]) {
        self.base.clear();
        self.base.extend_from_slice(base);
        self.changes.clear();
        self.ends.clear();
    }

    /// Makes room for `points` points with `changes` changes in all.
    pub(crate) fn reserve(&mut self, dimension: usize, points: usize, changes: usize) {
        self.base.reserve(dimension);
        self.ends.reserve(points);
        self.changes.reserve(changes);
    }

    /// Sets a coordinate of the next point.
    pub fn change(&mut self, index: usize, value: f64) -> &mut Self {
        self.changes.push(Change { index, value });
        self
    }

    /// Adds the next point: the base, with the changes made since the last call.
    pub fn push(&mut self) {
        self.ends.push(self.changes.len());
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(crate) fn dimension(&self) -> usize {
        self.base.len()
    }

    pub(crate) fn write(&self, number: usize, x: &mut [f64]) {
        x.copy_from_slice(&self.base);
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.changes[start..self.ends[number]].iter().for_each(|c| x[c.index] = c.value);
    }
}

/// What has become of one point.
#[derive(Clone, Debug)]
pub(crate) enum Fate {
    Pending,
    Evaluated,
    Failed(Failure),
}

/// What a batch asks for at each point.
#[derive(Clone, Copy)]
pub(crate) enum Wanted {
    Derivative {
        order: usize,
        width: usize,
    },
    Residuals(LeastSquares),
    /// Residuals, of which only the value is kept.
    Sum(LeastSquares),
    /// A value and its rows.
    Simulation {
        width: usize,
    },
}

impl Wanted {
    /// What is kept, as a checkpoint names it.
    pub fn request(self) -> Request {
        match self {
            Self::Derivative { order, .. } => Request::Derivative(order),
            Self::Residuals(_) => Request::Residuals,
            Self::Simulation { .. } => Request::Simulation,
            Self::Sum(_) => Request::Derivative(0),
        }
    }

    pub fn delivered_width(self) -> usize {
        match self {
            Self::Derivative { width, .. } | Self::Simulation { width } => width,
            Self::Residuals(squares) | Self::Sum(squares) => squares.count,
        }
    }

    pub fn kept_width(self) -> usize {
        if matches!(self, Self::Sum(_)) { 1 } else { self.delivered_width() }
    }
}

/// The part of a batch that deliveries write to.
pub(crate) struct Inbox<'a> {
    pub results: &'a mut [f64],
    pub fates: &'a mut [Fate],
    pub checkpoint: Option<&'a mut Checkpoint>,
    /// Room for one point and one result.
    pub scratch: &'a mut [f64],
    /// Whether a serial evaluator should go no further.
    pub decided: bool,
    /// What delivered residuals are yet to be divided by; empty for nothing.
    pub sigma: Vec<f64>,
}

/// Points to evaluate, and the place to deliver their results. It can be shared between threads.
pub struct Batch<'a> {
    pub(crate) points: &'a Points,
    /// The numbers in `points` of those that still need evaluating.
    pub(crate) pending: &'a [usize],
    pub(crate) wanted: Wanted,
    /// The checkpoint's number for the call at the first of `points`.
    pub(crate) first_call: u64,
    pub(crate) limits: &'a Limits,
    pub(crate) inbox: Mutex<Inbox<'a>>,
}

impl<'a> Batch<'a> {
    /// The number of points.
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// The order of the derivative wanted: 0 for values or residuals, 1 for gradients.
    pub fn order(&self) -> usize {
        if let Wanted::Derivative { order, .. } = self.wanted { order } else { 0 }
    }

    pub(crate) fn asks_for_residuals(&self) -> bool {
        matches!(self.wanted, Wanted::Residuals(_) | Wanted::Sum(_))
    }

    pub(crate) fn divide_by(&self, sigma: &[f64]) {
        self.inbox().sigma = sigma.into();
    }

    /// The length of each result: 1 for a value, n for a gradient, m for residuals, k + 1 for a simulation.
    pub fn result_len(&self) -> usize {
        self.wanted.delivered_width()
    }

    /// The point with this index, which is below [`len`](Self::len).
    pub fn point(&self, index: usize) -> Vec<f64> {
        let mut x = vec![0.0; self.points.dimension()];
        self.points.write(self.pending[index], &mut x);
        x
    }

    /// The place in the run of the call at this point.
    #[doc(hidden)]
    pub fn call(&self, index: usize) -> u64 {
        self.first_call + self.pending[index] as u64
    }

    /// Hands in the result for one point. With a checkpoint, it is on disk when this returns.
    pub fn deliver(&self, index: usize, result: Result<&[f64], Failure>) {
        self.store(&mut self.inbox(), index, result);
    }

    /// Whether the run was cancelled or is out of time, so that no further point should start.
    pub fn is_interrupted(&self) -> bool {
        self.limits.interruption().is_some()
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox<'a>> {
        self.inbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn store(&self, inbox: &mut Inbox, index: usize, result: Result<&[f64], Failure>) {
        let (number, width) = (self.pending[index], self.result_len());
        if !matches!(inbox.fates[number], Fate::Pending) {
            return;
        }
        let result = result.and_then(|result| match result.len() {
            given if given == width => Ok(result),
            given => Err(Failure::stop(format!("a result has {given} entries instead of {width}"))),
        });
        let (mut weighted, mut sum) = (Vec::new(), [0.0]);
        let result = result.map(|mut result| {
            if !inbox.sigma.is_empty() {
                weighted = result.to_vec();
                weigh(&mut weighted, &inbox.sigma);
                result = &weighted;
            }
            let Wanted::Sum(squares) = self.wanted else { return result };
            sum[0] = squares.value(result);
            &sum
        });
        if let Some(checkpoint) = &mut inbox.checkpoint {
            let request = self.wanted.request();
            let (id, x) = (self.first_call + number as u64, self.point(index));
            checkpoint.save(&Call { id, request, x: &x, vectors: &[] }, result.clone(), 0);
            inbox.decided |= checkpoint.error().is_some();
        }
        inbox.fates[number] = match result {
            Ok(result) => {
                inbox.results[number * result.len()..][..result.len()].copy_from_slice(result);
                Fate::Evaluated
            }
            Err(failure) => {
                inbox.decided |= failure.is_stop();
                Fate::Failed(failure)
            }
        };
    }

    /// Evaluates the points in order, and stops at the first that ends the run.
    pub(crate) fn evaluate_in_turn(
        &self,
        mut evaluate: impl FnMut(&[f64], &mut [f64]) -> Result<(), Failure>,
    ) {
        let mut inbox = self.inbox();
        let (x, out) = std::mem::take(&mut inbox.scratch).split_at_mut(self.points.dimension());
        for (index, &number) in self.pending.iter().enumerate() {
            if inbox.decided || self.is_interrupted() {
                break;
            }
            self.points.write(number, x);
            out.fill(0.0);
            let result = evaluate(x, out).map(|()| &*out);
            self.store(&mut inbox, index, result);
        }
    }

    /// Runs one point through `evaluator`.
    pub(crate) fn single(
        evaluator: &mut dyn BatchEvaluator,
        x: &[f64],
        order: usize,
        out: &mut [f64],
    ) -> Result<(), Failure> {
        let mut points = Points::default();
        points.reset(x);
        points.push();
        let mut fates = [Fate::Pending];
        let (checkpoint, scratch, limits) = (None, &mut [], &Limits::default());
        let (wanted, sigma) = (Wanted::Derivative { order, width: out.len() }, Vec::new());
        let inbox =
            Inbox { results: out, fates: &mut fates, checkpoint, scratch, decided: false, sigma };
        let inbox = Mutex::new(inbox);
        evaluator.evaluate(&Batch {
            points: &points,
            pending: &[0],
            wanted,
            first_call: 0,
            limits,
            inbox,
        });
        match fates {
            [Fate::Evaluated] => Ok(()),
            [Fate::Failed(failure)] => Err(failure),
            [Fate::Pending] => Err(undelivered()),
        }
    }
}

pub(crate) fn undelivered() -> Failure {
    Failure::stop("the batch evaluator returned without delivering every point")
}

/// Evaluates on the current rayon pool.
pub(crate) struct Threads<F>(pub F);

impl<F: Fn(&[f64], &mut [f64]) -> Result<(), Failure> + Sync> BatchEvaluator for Threads<F> {
    fn evaluate(&mut self, batch: &Batch) {
        let function = &self.0;
        let evaluate = |index: usize| {
            if !batch.is_interrupted() {
                let mut out = vec![0.0; batch.result_len()];
                let outcome = function(&batch.point(index), &mut out);
                batch.deliver(index, outcome.map(|()| &out[..]));
            }
        };
        match batch.len() {
            1 => evaluate(0),
            // Evaluations are slow and uneven, so each is a job of its own.
            count => (0..count).into_par_iter().with_max_len(1).for_each(evaluate),
        }
    }
}
