//! The errors of functions of the parameters, to first order.

use crate::estimate::Estimate;
use jetmin_methods::{Error, Parameter, require};
use jetmin_oracle::{Differences, Function, Gateway, Limits};

/// A difference step is this share of its parameter, kept within these shares of its standard error, and no shorter
/// than the last share of the parameter, below which rounding takes over.
const STEP: f64 = 1e-5;
const SHORTEST: f64 = 1e-6;
const LONGEST: f64 = 1e-2;
const FINEST: f64 = 1e-11;

/// A function of the parameters, at their best values.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Derived {
    /// Its value.
    pub value: f64,
    /// Its standard error. It is infinite if the value depends on an undetermined parameter. Parameters on a bound
    /// are taken as known.
    pub error: f64,
}

/// A model's values at several places, with a limit below and above each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Band {
    /// The model at the best parameters.
    pub values: Vec<f64>,
    /// The lower limits.
    pub lower: Vec<f64>,
    /// The upper limits.
    pub upper: Vec<f64>,
}

impl Estimate {
    /// The value and the standard error of a function of the parameters. It is called 2n + 1 times, within the bounds.
    pub fn derived(&self, mut quantity: impl FnMut(&[f64]) -> f64) -> Result<Derived, Error> {
        Ok(self.all_derived(1, |p, out| out[0] = quantity(p))?[0])
    }

    /// The same for `count` quantities, which the closure writes.
    pub fn all_derived(
        &self,
        count: usize,
        mut quantities: impl FnMut(&[f64], &mut [f64]),
    ) -> Result<Vec<Derived>, Error> {
        self.require_finished()?;
        let (x, mut values) = (self.values(), vec![0.0; count]);
        quantities(x, &mut values);
        let (n, slopes) = (x.len(), self.slopes(&values, quantities));
        let derived = |(row, &value): (usize, &f64)| {
            let slope = |i: usize| slopes.as_ref().map_or(f64::NAN, |slopes| slopes[row * n + i]);
            let felt: Vec<usize> = (0..n).filter(|&i| slope(i) != 0.0).collect();
            let term = |i: usize, j: usize| slope(i) * self.covariance[i * n + j] * slope(j);
            let variance: f64 =
                felt.iter().flat_map(|&i| felt.iter().map(move |&j| term(i, j))).sum();
            let error = if variance.is_finite() { variance.max(0.0).sqrt() } else { f64::INFINITY };
            Derived { value, error: if value.is_finite() { error } else { f64::NAN } }
        };
        Ok(values.iter().enumerate().map(derived).collect())
    }

    /// The confidence band of a model that writes its values at `count` places. At each place, it covers the true
    /// value with the probability `level`.
    pub fn band(
        &self,
        count: usize,
        model: impl FnMut(&[f64], &mut [f64]),
        level: f64,
    ) -> Result<Band, Error> {
        self.widened(&vec![0.0; count], model, level)
    }

    /// The band that covers a new observation at each place. `sigma` has its standard deviation there, which is
    /// multiplied by the scatter if the fit estimated that: give 1 for each place if the fit had no weights.
    pub fn prediction_band(
        &self,
        sigma: &[f64],
        model: impl FnMut(&[f64], &mut [f64]),
        level: f64,
    ) -> Result<Band, Error> {
        require(
            self.report.fit.is_some(),
            "the function",
            "a likelihood",
            "a sum of squares for a prediction band",
        )?;
        sigma.iter().try_for_each(|sigma| require(*sigma >= 0.0, "sigma", sigma, "at least 0"))?;
        self.widened(sigma, model, level)
    }

    fn widened(
        &self,
        sigma: &[f64],
        model: impl FnMut(&[f64], &mut [f64]),
        level: f64,
    ) -> Result<Band, Error> {
        let (critical, all) = (self.critical_value(level)?, self.all_derived(sigma.len(), model)?);
        let limits = |sign: f64| {
            let spread = |i: usize| all[i].error.hypot(sigma[i] * self.unit().sqrt());
            (0..all.len()).map(|i| all[i].value + sign * critical * spread(i)).collect()
        };
        Ok(Band {
            values: all.iter().map(|derived| derived.value).collect(),
            lower: limits(-1.0),
            upper: limits(1.0),
        })
    }

    /// By central differences, row by row; `None` if the quantities have no values nearby. A parameter that is held
    /// has none, and nor has a quantity that is not finite.
    fn slopes(
        &self,
        values: &[f64],
        mut quantities: impl FnMut(&[f64], &mut [f64]),
    ) -> Option<Vec<f64>> {
        let (x, errors, n) = (self.values(), self.errors(), self.values().len());
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            (0..n).map(|i| (self.lower(i), self.upper(i))).unzip();
        let step = |i: usize| {
            let is_held =
                self.report.fit.as_ref().map_or(x[i] == lower[i] || x[i] == upper[i], |fit| {
                    fit.parameters[i] == Parameter::OnBound
                });
            let scale = if errors[i].is_finite() { errors[i] } else { x[i].abs().max(1.0) };
            let step = (STEP * x[i].abs())
                .clamp(SHORTEST * scale, LONGEST * scale)
                .max(FINEST * x[i].abs());
            if is_held || errors[i] == 0.0 { 0.0 } else { step }
        };
        let mut changes = Function::residuals(values.len(), |p, out| {
            quantities(p, out);
            out.iter_mut()
                .zip(values)
                .for_each(|(out, value)| *out = if value.is_finite() { *out - value } else { 0.0 });
        });
        let (mut gateway, mut differences) =
            (Gateway::new(&mut changes, Limits::default()), Differences::within(&lower, &upper));
        let (mut slopes, mut moved) = (vec![0.0; values.len() * n], vec![0.0; n]);
        for sign in [1.0, -1.0].into_iter().filter(|_| !values.is_empty()) {
            let steps: Vec<f64> = (0..n).map(|i| sign * step(i)).collect();
            let finite =
                differences.probe_residuals(&mut gateway, x, &steps, |j, length, changes| {
                    // The parabola through both probes; the first alone gives a line.
                    let weight = if moved[j] == 0.0 || moved[j] == length {
                        1.0
                    } else {
                        moved[j] / (moved[j] - length)
                    };
                    for (slope, change) in slopes.iter_mut().skip(j).step_by(n).zip(changes) {
                        *slope += weight * (change / length - *slope);
                    }
                    moved[j] = length;
                });
            finite.ok()?.then_some(())?;
        }
        Some(slopes)
    }
}
