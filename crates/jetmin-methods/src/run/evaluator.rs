//! Values and derivatives at feasible points, from the function or by differences.

use super::frame::Frame;
use super::linearisation::Linearisation;
use super::outcome::{Outcome, Stall, Stop};
use super::point::Point;
use crate::Status;
use jetmin_oracle::{Differences, Gateway, Halt, Layout, Request};
use jetmin_subproblem::Composite;
use jetmin_tensor::vector::{all_finite, norm};
use jetmin_tensor::{SymmetricTensor, Taylor, packing};
use std::rc::Rc;

/// The shortest forward difference, as a fraction of its variable's size. Near the square root of
/// the precision of `f64`, it balances rounding against truncation.
pub(crate) const FORWARD_FLOOR: f64 = 1.5e-8;

pub(crate) struct Evaluator<'a> {
    pub gateway: Gateway<'a>,
    pub differences: Differences,
    /// Difference steps, one for each variable.
    pub steps: Vec<f64>,
    pub frame: Frame<'a>,
    /// The latest Jacobian, while the method works on residuals.
    pub linearisation: Option<Linearisation>,
    /// Set while that Jacobian is sparse.
    pub layout: Option<Rc<Layout>>,
    composite: &'a Composite,
    /// What spoilt a recent step, other than rounding.
    obstacle: Option<Stop>,
    projected: Vec<f64>,
}

impl<'a> Evaluator<'a> {
    pub fn new(gateway: Gateway<'a>, composite: &'a Composite, n: usize) -> Self {
        let bounds = composite.bounds();
        Self {
            gateway,
            differences: bounds
                .map_or(Differences::new(n), |b| Differences::within(b.lower(), b.upper())),
            steps: vec![0.0; n],
            frame: Frame::new(composite),
            linearisation: None,
            layout: None,
            composite,
            obstacle: None,
            projected: vec![0.0; if composite.is_trivial() { 0 } else { n }],
        }
    }

    /// Goes on under another ψ with the same bounds.
    pub fn change_to(&mut self, composite: &'a Composite) {
        (self.composite, self.frame) = (composite, Frame::new(composite));
        self.projected.resize(self.steps.len(), 0.0);
    }

    /// Evaluates the end of `step`, and returns false, with no call, if it does not move. A point
    /// that cannot be made feasible gets the value +∞.
    pub fn visit(&mut self, from: &Point, step: &[f64], to: &mut Point) -> Outcome<bool> {
        self.visit_by(Gateway::value, from, step, to)
    }

    /// The same for a probe that may go very far.
    pub fn explore(&mut self, from: &Point, step: &[f64], to: &mut Point) -> Outcome<bool> {
        self.visit_by(Gateway::distant_value, from, step, to)
    }

    fn visit_by(
        &mut self,
        value: fn(&mut Gateway<'a>, &[f64]) -> Result<f64, Halt>,
        from: &Point,
        step: &[f64],
        to: &mut Point,
    ) -> Outcome<bool> {
        (to.value, to.total, to.gradient_norm) = (f64::INFINITY, f64::INFINITY, None);
        if self.frame.land(&from.x, step, &mut to.x) {
            if to.x == from.x {
                return Ok(false);
            }
            to.value = value(&mut self.gateway, &to.x)?;
            to.total = to.value + self.composite.value(&to.x);
        }
        Ok(true)
    }

    /// Asks for the gradient, unless the point has it, and says whether it is finite.
    pub fn fetch_gradient(&mut self, point: &mut Point) -> Outcome<bool> {
        if point.gradient_norm.is_none() {
            let by_jacobian = self.linearisation.is_some();
            if by_jacobian && !self.fetch_jacobian(&point.x)? {
                return Ok(false);
            }
            match &self.linearisation {
                Some(linearisation) => linearisation.write_gradient(&mut point.gradient),
                None => drop(self.gateway.derivative(&point.x, 1, &mut point.gradient)?),
            }
            if self.composite.bounds().is_some() {
                (0..point.x.len())
                    .filter(|&i| self.composite.is_fixed(i))
                    .for_each(|i| point.gradient[i] = 0.0);
            }
            let finite = self.adopt_gradient(point);
            self.screen(finite, Request::Derivative(1));
        }
        Ok(point.gradient_norm.is_some())
    }

    /// Brings `linearisation` to a visited point, and says whether the Jacobian is finite there.
    pub fn fetch_jacobian(&mut self, x: &[f64]) -> Outcome<bool> {
        let Some(linearisation) = &mut self.linearisation else { return Ok(false) };

        let finite = linearisation.fetch(&mut self.gateway, x, self.composite)?;
        Ok(self.screen(finite, Request::Jacobian))
    }

    /// Fills `taylor` up to `degree`, at a point that has its gradient, and says whether the
    /// derivatives are finite.
    pub fn fetch_derivatives(
        &mut self,
        point: &Point,
        degree: usize,
        taylor: &mut Taylor,
    ) -> Outcome<bool> {
        taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&point.gradient);
        for order in 2..=degree {
            let out = taylor.derivative_mut(order).as_mut_slice();
            if !self.fetch_derivative(point, order, out)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Writes a packed derivative above the gradient, and says whether it is finite where it is
    /// needed.
    pub fn fetch_derivative(&mut self, at: &Point, order: usize, out: &mut [f64]) -> Outcome<bool> {
        let mut finite = self.gateway.derivative(&at.x, order, out)?;
        if order == 2 && self.gateway.oracle().flaw().is_some() {
            return Err(Status::FunctionFailed.into());
        }
        if !finite {
            packing::for_each_index(order, at.x.len(), |position, indices| {
                self.excuse(at, indices, &mut out[position]);
            });
            finite = all_finite(out);
        }
        Ok(self.screen(finite, Request::Derivative(order)))
    }

    /// Zeroes an entry of a higher derivative that is not finite, if one of its variables is on a
    /// bound with a slope. Such a variable is held, or leaves on its slope alone; x^1.5 at 0 is one.
    pub fn excuse(&self, at: &Point, indices: &[usize], entry: &mut f64) {
        let on_bound = |&i: &usize| {
            self.composite.is_fixed(i)
                || self.composite.is_edge(i, at.x[i]) && at.gradient[i] != 0.0
        };
        if !entry.is_finite() && indices.iter().any(on_bound) {
            *entry = 0.0;
        }
    }

    /// Takes `point.gradient` as the gradient, if it is finite.
    pub fn adopt_gradient(&mut self, point: &mut Point) -> bool {
        point.gradient_norm = if self.composite.is_trivial() {
            Some(norm(&point.gradient)).filter(|norm| norm.is_finite())
        } else {
            all_finite(&point.gradient).then(|| {
                self.composite.proximal_gradient(&point.x, &point.gradient, &mut self.projected);
                norm(&self.projected)
            })
        };
        point.gradient_norm.is_some()
    }

    /// Estimates the Hessian from values, by `steps`, and says whether it is finite.
    pub fn hessian_from_values(&mut self, at: &Point, out: &mut SymmetricTensor) -> Outcome<bool> {
        let Self { gateway, differences, steps, .. } = self;
        Ok(differences.hessian_from_values(gateway, &at.x, at.value, steps, out)?)
    }

    /// Estimates a derivative from `below`, the one under it at `x`, by `steps`, and says whether
    /// it is finite.
    pub fn difference(
        &mut self,
        x: &[f64],
        below: &[f64],
        out: &mut SymmetricTensor,
    ) -> Outcome<bool> {
        Ok(self.differences.tensor(&mut self.gateway, x, below, &self.steps, out)?)
    }

    /// Makes room for batches of this many derivatives of the given order.
    pub fn reserve(&mut self, points: usize, order: usize) {
        self.differences.reserve(&mut self.gateway, points, order);
    }

    /// Notes that a derivative was not finite, in case that is what ends the run.
    pub fn screen(&mut self, finite: bool, request: Request) -> bool {
        if !finite {
            self.obstacle = Some(Status::NonFiniteDerivative(request).into());
        }
        finite
    }

    /// Says whether the point has a value, and notes it if not, in case that is what ends the run.
    pub fn note_domain(&mut self, point: &Point) -> bool {
        if !point.total.is_finite() {
            self.obstacle = Some(Stall::Domain.into());
        }
        point.total.is_finite()
    }

    pub fn forget_obstacle(&mut self) {
        self.obstacle = None;
    }

    /// Why a run can go no further.
    pub fn dead_end(&self) -> Stop {
        self.obstacle.unwrap_or(Stall::Rounding.into())
    }
}
