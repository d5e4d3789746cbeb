//! What the peers share.

use crate::{Done, Level, Task};

/// A task as the peers need it: with forward differences where it has no gradient.
pub(super) struct Adapter<'t, 'a> {
    pub task: &'t Task<'a>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The latest value and its point, so that a difference does not pay for its centre again.
    latest: std::cell::RefCell<Option<Evaluated>>,
    repeats: std::cell::Cell<u64>,
}

struct Evaluated {
    x: Vec<f64>,
    value: f64,
}

impl<'t, 'a> Adapter<'t, 'a> {
    pub fn new(task: &'t Task<'a>) -> Self {
        let (lower, upper) = task.bounds.clone().map(|b| (b.lower, b.upper)).unwrap_or_default();
        Self { task, lower, upper, latest: None.into(), repeats: 0.into() }
    }

    pub fn value(&self, x: &[f64]) -> Result<f64, Done> {
        if self.task.level != Level::Values {
            return self.task.value(x);
        }
        if let Some(latest) = self.latest.borrow().as_ref().filter(|latest| latest.x == x) {
            // A solver that keeps asking for this point must still be stopped.
            self.repeats.set(self.repeats.get() + 1);
            return if self.repeats.get() > MOST_ITERATIONS { Err(Done) } else { Ok(latest.value) };
        }
        let value = self.task.value(x)?;
        self.latest.replace(Some(Evaluated { x: x.to_vec(), value }));
        Ok(value)
    }

    pub fn gradient(&self, x: &[f64]) -> Result<Vec<f64>, Done> {
        let mut out = vec![0.0; x.len()];
        self.gradient_into(x, &mut out).map(|()| out)
    }

    pub fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Done> {
        if self.task.level != Level::Values {
            return self.task.gradient(x, out);
        }
        let (centre, mut moved) = (self.value(x)?, x.to_vec());
        for i in 0..x.len() {
            let step = 1.5e-8 * x[i].abs().max(1.0);
            moved[i] += if self.upper.get(i).is_some_and(|&upper| x[i] + step > upper) {
                -step
            } else {
                step
            };
            out[i] = (self.task.value(&moved)? - centre) / (moved[i] - x[i]);
            moved[i] = x[i];
        }
        Ok(())
    }

    pub fn hessian(&self, x: &[f64]) -> Result<Vec<f64>, Done> {
        let mut out = vec![0.0; x.len() * x.len()];
        self.task.hessian(x, &mut out).map(|()| out)
    }
}

/// More than any budget allows, so that it only ends a peer that spins without evaluating.
pub(super) const MOST_ITERATIONS: u64 = 20_000;
