//! Minimising the sum of squares of the residuals' models, within a length.

use super::linear::Linear;
use super::quadrics::{Quadrics, add_product};
use crate::models::request::{Handling, Proposal, StepRequest};
use crate::models::solver::StepSolver;
use crate::run::{Frame, Point};
use faer::Mat;
use jetmin_subproblem::{DenseQuadratic, Quadratic};
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_difference};

/// The most steps on the model. They end once one gains under both these shares: of the gain so far,
/// and of the value that is left. More steps follow a bent valley further, and take more time.
const MOST_ROUNDS: usize = 8;
const OF_GAIN: f64 = 1e-3;
const OF_VALUE: f64 = 1e-3;
/// The shares of a step that are tried, until the model falls.
const SHARES: [f64; 6] = [1.0, 0.5, 0.25, 0.1, 0.03, 1e-3];
/// A Gauss–Newton step that misses its promise by this share has met large residuals, and Newton's
/// is tried too. Less takes more time.
const MISSED: f64 = 0.25;
/// A wrong tensor can leave no room for descent. The linear model gets the step if it would gain
/// this many times as much.
const NO_ROOM: f64 = 1e6;
/// A step under this share of the length was not held back by it.
const INSIDE: f64 = 0.8;
pub(super) const EXACTLY: Handling = Handling { residual: 1e-12, dense: true };

/// A step, with what the model says of it.
struct Candidate {
    step: Vec<f64>,
    change: Vec<f64>,
    gain: f64,
    shift: f64,
}

pub(super) struct Inner<'a, 'f> {
    pub model: &'a Quadrics,
    pub solver: &'a mut StepSolver,
    pub frame: &'a Frame<'f>,
    pub ask: StepRequest<'a>,
}

impl Inner<'_, '_> {
    /// The step of Levenberg and Marquardt, which leaves out the tensor.
    pub fn linear_step(&mut self, step: &mut [f64]) -> Proposal {
        let plain = self.plain();
        self.finish(plain, step)
    }

    pub fn step(&mut self, step: &mut [f64]) -> Proposal {
        let plain = self.plain();
        if self.model.bends.is_empty() {
            return self.finish(plain, step);
        }
        let mut best = self.at(vec![0.0; step.len()], 0.0);
        for round in 0..MOST_ROUNDS {
            let next = self.round(&best, (round == 0).then_some(&plain));
            let gained = next.gain - best.gain;
            if !(gained > 0.0) {
                break;
            }
            best = next;
            if gained < OF_GAIN * best.gain
                && gained < OF_VALUE * (self.ask.center.value - best.gain)
            {
                break;
            }
        }
        self.finish(if NO_ROOM * best.gain > plain.gain { best } else { plain }, step)
    }

    fn finish(&self, found: Candidate, step: &mut [f64]) -> Proposal {
        step.copy_from_slice(&found.step);
        let held = self.frame.length(step) > INSIDE * self.ask.radius
            || self.frame.composite().region().is_some() && found.shift > 0.0;
        let regularization = if held { found.shift / self.frame.length(step) } else { 0.0 };
        Proposal { predicted: found.gain, regularization, curvature: None }
    }

    fn plain(&mut self) -> Candidate {
        let model = self.model;
        let mut plain = self.solve_linear(&model.jacobian, &model.residuals);
        plain.change = model.linear_change(&plain.step);
        plain.gain = self.gain(&plain.step, &plain.change);
        plain
    }

    /// One step on the model. `known` is the Gauss–Newton step from there, if that has been found.
    fn round(&mut self, from: &Candidate, known: Option<&Candidate>) -> Candidate {
        let (slope, mut residuals) = (self.model.slope(&from.step), from.change.clone());
        add_scaled(&mut residuals, 1.0, &self.model.residuals);
        let mut offset = residuals.clone();
        add_product(&mut offset, -1.0, &slope, &from.step);
        let target = match known {
            Some(known) => self.at(known.step.clone(), known.shift),
            None => self.solve_linear(&slope, &offset),
        };
        let mut linear = from.change.clone();
        add_product(&mut linear, 1.0, &slope, &target.step);
        add_product(&mut linear, -1.0, &slope, &from.step);
        let promised = self.gain(&target.step, &linear) - from.gain;
        let as_promised = (target.gain - from.gain - promised).abs() <= MISSED * promised;
        let by_gauss = self.toward(from, target);
        if as_promised || !(promised > OF_GAIN * OF_GAIN * from.gain) {
            return by_gauss;
        }
        let target = self.solve_newton(from, &residuals, &slope);
        let by_newton = self.toward(from, target);
        if by_newton.gain > by_gauss.gain { by_newton } else { by_gauss }
    }

    fn toward(&self, from: &Candidate, target: Candidate) -> Candidate {
        let between = |share: f64| {
            let mix = |(a, b): (&f64, &f64)| a + share * (b - a);
            self.at(from.step.iter().zip(&target.step).map(mix).collect(), target.shift)
        };
        if target.gain > from.gain {
            return target;
        }
        SHARES[1..]
            .iter()
            .map(|&share| between(share))
            .find(|c| c.gain > from.gain)
            .unwrap_or(target)
    }

    fn at(&self, mut step: Vec<f64>, shift: f64) -> Candidate {
        if self.frame.composite().region().is_some() {
            // A mix of two feasible steps need not be feasible.
            let (x, mut end) = (&self.ask.center.x, step.clone());
            if self.frame.land(x, &step, &mut end) {
                set_difference(&mut step, &end, x);
            } else {
                step.fill(0.0);
            }
        }
        let change = self.model.change(&step);
        Candidate { gain: self.gain(&step, &change), step, change, shift }
    }

    fn gain(&self, step: &[f64], change: &[f64]) -> f64 {
        let (composite, x) = (self.frame.composite(), &self.ask.center.x);
        if !composite.has_penalty() {
            return self.model.gain(change);
        }
        let mut end = x.clone();
        self.frame.land(x, step, &mut end);
        self.model.gain(change) - composite.change(x, &end)
    }

    fn units(&self) -> Vec<f64> {
        (0..self.ask.center.x.len()).map(|i| self.frame.unit(i)).collect()
    }

    fn solve_linear(&mut self, slope: &Mat<f64>, offset: &[f64]) -> Candidate {
        let mut linear = Linear::new(slope, &self.units(), offset, self.model.error);
        let gradient = linear.gradient.clone();
        self.solve(&mut linear, gradient)
    }

    /// Forming JᵀJ does no harm here, where the residuals' own curvature outweighs its rounding.
    fn solve_newton(&mut self, from: &Candidate, residuals: &[f64], slope: &Mat<f64>) -> Candidate {
        let (n, units) = (from.step.len(), self.units());
        let (mut hessian, mut gradient) = (DenseQuadratic::new(n), vec![0.0; n]);
        self.model.write_hessian(residuals, slope, hessian.matrix_mut());
        hessian.apply(&from.step, &mut gradient);
        let packed = hessian.matrix_mut().as_mut_slice();
        for j in 0..n {
            gradient[j] = units[j] * (2.0 * dot(slope.col_as_slice(j), residuals) - gradient[j]);
            (0..=j).for_each(|i| packed[matrix_position(i, j)] *= units[i] * units[j]);
        }
        self.solve(&mut hessian, gradient)
    }

    /// Both arguments are in the units of the frame.
    fn solve(&mut self, quadratic: &mut dyn Quadratic, gradient: Vec<f64>) -> Candidate {
        let (scaled, x) = (self.frame.scaled(), &self.ask.center.x);
        let mut step = vec![0.0; x.len()];
        let x = scaled.map_or_else(|| x.clone(), |scaled| scaled.over_units(x));
        if !norm(&gradient).is_finite() {
            return self.at(step, 0.0);
        }
        let center = &Point { x, gradient, ..*self.ask.center };
        let frame = Frame::new(scaled.map_or(self.frame.composite(), |scaled| &scaled.composite));
        self.solver.matrix_changed();
        let ask = StepRequest { center, ..self.ask };
        let shift = self.solver.solve(quadratic, EXACTLY, &frame, ask, &mut step).shift;
        self.at(scaled.map(|scaled| scaled.times_units(&step)).unwrap_or(step), shift)
    }
}
