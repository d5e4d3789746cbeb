//! A function with a start, and variations on it.

use crate::Real;
use jetmin_oracle::{Function, Var};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;

/// A function written once for every number type.
pub trait Formula: Send + Sync + 'static {
    /// The value at `x`.
    fn evaluate<T: Real>(&self, x: &[T]) -> T;
}

trait Erased: Send + Sync {
    fn plain(&self, x: &[f64]) -> f64;
    fn recorded(&self, x: &[Var]) -> Var;
}

impl<F: Formula> Erased for F {
    fn plain(&self, x: &[f64]) -> f64 {
        self.evaluate(x)
    }

    fn recorded(&self, x: &[Var]) -> Var {
        self.evaluate(x)
    }
}

/// Bounds on the variables, ±∞ for none.
#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    /// The lower bounds.
    pub lower: Vec<f64>,
    /// The upper bounds.
    pub upper: Vec<f64>,
}

/// A function to minimise, and where to start.
#[derive(Clone)]
#[non_exhaustive]
pub struct Problem {
    /// A name in snake case.
    pub name: String,
    /// The start.
    pub start: Vec<f64>,
    /// The bounds, if any.
    pub bounds: Option<Limits>,
    /// The lowest value, where it is known in closed form or certified.
    pub minimum: Option<f64>,
    /// The value, and each variable, is this many times that of the problem as first stated.
    value_unit: f64,
    units: Vec<f64>,
    formula: Arc<dyn Erased>,
}

impl Problem {
    /// The problem of minimising `formula` from `start`.
    pub fn new(name: impl Into<String>, start: Vec<f64>, formula: impl Formula) -> Self {
        let (name, formula) = (name.into(), Arc::new(formula));
        Self {
            name,
            start,
            bounds: None,
            minimum: None,
            value_unit: 1.0,
            units: Vec::new(),
            formula,
        }
    }

    pub(crate) fn with_minimum(self, minimum: f64) -> Self {
        Self { minimum: Some(minimum), ..self }
    }

    /// The value at `x`.
    pub fn value(&self, x: &[f64]) -> f64 {
        self.in_units(x, |x| self.formula.plain(x))
    }

    /// The function, with automatic derivatives.
    pub fn function(&self) -> Function<'_> {
        Function::automatic(|x| self.in_units(x, |x| self.formula.recorded(x)))
    }

    fn in_units<T: Real>(&self, x: &[T], formula: impl FnOnce(&[T]) -> T) -> T {
        if self.units.is_empty() {
            return formula(x);
        }
        formula(&x.iter().zip(&self.units).map(|(&x, &unit)| x / unit).collect::<Vec<_>>())
            * self.value_unit
    }

    /// The norm of the projected gradient, in the units in which the problem was first stated.
    pub fn stationarity(&self, x: &[f64], gradient: &[f64]) -> f64 {
        let component = |i: usize| {
            let unit = self.units.get(i).copied().unwrap_or(1.0);
            let slope = gradient[i] * unit / self.value_unit;
            let Some(Limits { lower, upper }) = self.bounds.as_ref().filter(|_| !slope.is_nan())
            else {
                return slope;
            };
            slope.max((x[i] - upper[i]) / unit).min((x[i] - lower[i]) / unit)
        };
        (0..x.len()).map(|i| component(i).powi(2)).sum::<f64>().sqrt()
    }

    /// The problem from ten times its start, or from all tens where that is 0.
    #[must_use]
    pub fn far(mut self) -> Self {
        let zero = self.start.iter().all(|&x| x == 0.0);
        self.start.iter_mut().for_each(|x| *x = if zero { 10.0 } else { 10.0 * *x });
        self
    }

    /// The problem from a start whose components are moved at random by up to 30%, or 0.1 from 0.
    #[must_use]
    pub fn perturbed(mut self, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        for x in &mut self.start {
            *x += random.random_range(-1.0..1.0) * if *x == 0.0 { 0.1 } else { 0.3 * *x };
        }
        self
    }

    /// The same problem in other units: its values are `value_unit` times as large, and its
    /// variable i is `units[i]` times as large. Rescale once, and before adding bounds.
    #[must_use]
    pub fn rescaled(mut self, value_unit: f64, units: &[f64]) -> Self {
        self.start.iter_mut().zip(units).for_each(|(x, unit)| *x *= unit);
        Self {
            value_unit,
            units: units.to_vec(),
            minimum: self.minimum.map(|m| m * value_unit),
            ..self
        }
    }

    /// The problem with a bound on every other variable, 70% of the way from the start to
    /// `minimiser`, which is thereby cut off.
    #[must_use]
    pub fn cut_off(self, minimiser: &[f64]) -> Self {
        let n = self.start.len();
        let mut bounds =
            Limits { lower: vec![f64::NEG_INFINITY; n], upper: vec![f64::INFINITY; n] };
        for i in (0..n).step_by(2).filter(|&i| (minimiser[i] - self.start[i]).abs() > 1e-4) {
            let side =
                if minimiser[i] > self.start[i] { &mut bounds.upper } else { &mut bounds.lower };
            side[i] = self.start[i] + 0.7 * (minimiser[i] - self.start[i]);
        }
        Self { bounds: Some(bounds), minimum: None, ..self }
    }
}
