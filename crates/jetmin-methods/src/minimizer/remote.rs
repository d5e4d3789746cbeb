//! A function that is evaluated by whoever holds the other end of two channels.

use crate::{Error, Report};
use jetmin_oracle::{
    Batch, CostlyRows, Failure, Function, FunctionError, LeastSquares, Loss, Oracle, Progress,
    Supplies,
};
use jetmin_tensor::vector::add_scaled;
use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender};

/// Derivatives come with each point and are wanted later, so the latest are kept in about this many numbers.
const KEPT_NUMBERS: usize = 1 << 22;
const MOST_KEPT: usize = 1000;

/// What each evaluation gives to a [`Solver`](crate::Solver).
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Outputs {
    pub(super) squares: Option<LeastSquares>,
    pub(super) rows: Option<CostlyRows>,
    pub(super) has_derivatives: bool,
}

impl Outputs {
    /// One number.
    pub fn value() -> Self {
        Self { squares: None, rows: None, has_derivatives: false }
    }

    /// This many residuals, with a loss in place of their squares if one is given.
    pub fn residuals(count: usize, loss: Option<Loss>) -> Self {
        let mut squares = LeastSquares::new(count);
        squares.loss = loss;
        Self { squares: Some(squares), ..Self::value() }
    }

    /// The value, and then the rows of the constraints `lower` ≤ c(x) ≤ `upper`.
    pub fn simulation(lower: &[f64], upper: &[f64]) -> Self {
        Self {
            rows: (lower.len() + upper.len() > 0).then(|| CostlyRows::new(lower, upper)),
            ..Self::value()
        }
    }

    /// And after those numbers the gradient of each, one after another.
    pub fn with_derivatives(mut self) -> Self {
        self.has_derivatives = true;
        self.squares.iter_mut().for_each(|squares| squares.jacobian = true);
        self
    }

    pub(super) fn count(&self) -> usize {
        self.squares.map_or(1 + self.rows.as_ref().map_or(0, |rows| rows.lower.len()), |squares| {
            squares.count
        })
    }

    pub(super) fn value_of(&self, numbers: &[f64]) -> f64 {
        self.squares.map_or(numbers[0], |squares| squares.value(&numbers[..squares.count]))
    }
}

/// A point to evaluate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trial {
    /// It names the trial within its run, and is the same after a resumption.
    pub id: u64,
    /// The point.
    pub x: Vec<f64>,
}

/// What the run says, once at its start and once after each answer.
pub(super) enum Event {
    /// The trials that it asked for before are still awaited.
    Waiting,
    Asking {
        trials: Vec<Trial>,
        points: usize,
        lowest: Vec<f64>,
        value: f64,
    },
    Ended(Box<Result<Report, Error>>),
}

pub(super) struct Answer {
    pub id: u64,
    pub numbers: Result<Vec<f64>, Failure>,
}

struct Known {
    x: Vec<f64>,
    numbers: Vec<f64>,
}

pub(super) struct Remote {
    outputs: Outputs,
    events: Sender<Event>,
    answers: Receiver<Answer>,
    known: VecDeque<Known>,
    /// As the gateway last gave them.
    call: u64,
    points: usize,
    lowest: Vec<f64>,
    value: f64,
}

impl Remote {
    pub fn new(outputs: Outputs, events: Sender<Event>, answers: Receiver<Answer>) -> Self {
        Self {
            outputs,
            events,
            answers,
            known: VecDeque::new(),
            call: 0,
            points: 0,
            lowest: Vec::new(),
            value: f64::INFINITY,
        }
    }

    /// Hands out the trials, and shows `take` the place of each with its answer. All fail if the solver is dropped.
    fn exchange(
        &mut self,
        trials: Vec<Trial>,
        mut take: impl FnMut(usize, Result<&[f64], Failure>),
    ) {
        let mut event = Event::Asking {
            trials: trials.clone(),
            points: self.points,
            lowest: self.lowest.clone(),
            value: self.value,
        };
        for _ in 0..trials.len() {
            let answer = self
                .events
                .send(std::mem::replace(&mut event, Event::Waiting))
                .ok()
                .and_then(|()| self.answers.recv().ok());
            let Some(Answer { id, numbers }) = answer else {
                return (0..trials.len())
                    .for_each(|index| take(index, Err(Failure::stop("the solver was dropped"))));
            };
            let index =
                trials.iter().position(|trial| trial.id == id).expect("the solver checks each id");
            take(index, numbers.as_deref().map_err(Failure::clone));
            if let Some(numbers) = numbers.ok().filter(|_| self.outputs.has_derivatives) {
                self.known.truncate((KEPT_NUMBERS / numbers.len()).clamp(2, MOST_KEPT));
                self.known.push_front(Known { x: trials[index].x.clone(), numbers });
            }
        }
    }

    fn ask(&mut self, x: &[f64]) -> Result<Vec<f64>, Failure> {
        let mut answer = Ok(Vec::new());
        self.exchange(vec![Trial { id: self.call, x: x.into() }], |_, numbers| {
            answer = numbers.map(<[f64]>::to_vec)
        });
        answer
    }

    /// The numbers at a point that has been visited.
    fn recall(&mut self, x: &[f64]) -> Result<Vec<f64>, Failure> {
        let known = self.known.iter().find(|known| known.x == x).map(|known| known.numbers.clone());
        known.map_or_else(|| self.ask(x), Ok)
    }
}

fn write_gradient(outputs: &Outputs, numbers: &[f64], out: &mut [f64]) {
    let (own, slopes) = numbers.split_at(outputs.count());
    match outputs.squares {
        Some(squares) => slopes
            .chunks(out.len().max(1))
            .zip(own)
            .for_each(|(row, &r)| add_scaled(out, squares.pull(r), row)),
        None => out.copy_from_slice(&slopes[..out.len()]),
    }
}

impl Oracle for Remote {
    fn supplies(&self) -> Supplies {
        Supplies::up_to(self.outputs.has_derivatives.into())
    }

    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure> {
        match order {
            0 => self.ask(x).map(|numbers| out[0] = self.outputs.value_of(&numbers)),
            _ => self.recall(x).map(|numbers| write_gradient(&self.outputs, &numbers, out)),
        }
    }

    fn least_squares(&self) -> Option<LeastSquares> {
        self.outputs.squares
    }

    fn residuals(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.ask(x).map(|numbers| out.copy_from_slice(&numbers[..out.len()]))
    }

    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.recall(x).map(|numbers| out.copy_from_slice(&numbers[numbers.len() - out.len()..]))
    }

    fn costly_rows(&self) -> Option<&CostlyRows> {
        self.outputs.rows.as_ref()
    }

    fn evaluate_batch(&mut self, batch: &Batch) {
        let (outputs, width) = (self.outputs.clone(), batch.result_len());
        let trials = (0..batch.len())
            .map(|index| Trial { id: batch.call(index), x: batch.point(index) })
            .collect();
        self.exchange(trials, |index, numbers| match numbers {
            Ok(numbers) if batch.order() == 1 => {
                let mut gradient = vec![0.0; width];
                write_gradient(&outputs, numbers, &mut gradient);
                batch.deliver(index, Ok(&gradient));
            }
            numbers => batch.deliver(index, numbers.map(|numbers| &numbers[..width])),
        });
    }

    fn follow(&mut self, progress: Progress) {
        (self.call, self.points, self.value) = (progress.call, progress.points, progress.value);
        progress.x.clone_into(&mut self.lowest);
    }

    /// A function of the same shape has the same mistakes.
    fn validate(&self, dimension: usize) -> Result<(), FunctionError> {
        let twin = match (&self.outputs.rows, self.outputs.squares) {
            (Some(rows), _) => Function::simulation(&rows.lower, &rows.upper, |_, _| 0.0),
            (_, Some(squares)) => squares
                .loss
                .into_iter()
                .fold(Function::residuals(squares.count, |_, _| ()), Function::loss),
            _ => return Ok(()),
        };
        twin.validate(dimension)
    }
}
