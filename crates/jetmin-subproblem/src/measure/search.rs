//! Lower bounds on φ: local searches over the feasible part of the ball.

use super::found::{Certainty, Measure};
use crate::model::Place;
use crate::region::{Descent, Smooth};
use crate::solvers::proximal::{Objective, Proximal, bisect};
use jetmin_tensor::vector::{norm, scale, set_scaled};
use jetmin_tensor::{SymmetricTensor, Taylor, TaylorWorkspace};
use rand::{RngExt, SeedableRng};

/// The largest dimension in which branch and bound is tried.
pub(super) const CERTIFIABLE: usize = 4;

pub(super) struct Search<'a> {
    pub problem: Restricted<'a>,
    pub decrease: f64,
    step: Vec<f64>,
}

/// The polynomial on the feasible part of the ball.
pub(super) struct Restricted<'a> {
    /// With its constant set to 0.
    pub taylor: Taylor,
    pub radius: f64,
    pub place: Place<'a>,
    expansion: Taylor,
    workspace: TaylorWorkspace,
    point: Vec<f64>,
    wanted: Vec<f64>,
}

impl Objective for Restricted<'_> {
    fn smooth(&mut self, s: &[f64], gradient: &mut [f64]) -> f64 {
        self.taylor.expand_into(s, &mut self.expansion, &mut self.workspace);
        gradient.copy_from_slice(self.expansion.derivative(1).as_slice());
        self.expansion.constant()
    }

    /// With a multiplier for the ball, the projection onto both sets is the projection of a
    /// shorter step onto the feasible set alone.
    fn prox(&mut self, _: f64, s: &mut [f64]) -> f64 {
        if self.place.composite.is_trivial() {
            scale(s, (self.radius / norm(s)).min(1.0));
            return 0.0;
        }
        self.wanted.copy_from_slice(s);
        let mut take = |share: f64| {
            set_scaled(s, share, &self.wanted);
            self.place.prox(0.0, s, &mut self.point);
            norm(s) <= self.radius
        };
        let share = bisect(0.0, 1.0, &mut take);
        if share < 1.0 {
            take(share);
        }
        0.0
    }

    fn origin(&self) -> &[f64] {
        if self.place.composite.has_set() { self.place.x } else { &[] }
    }
}

impl Smooth for Restricted<'_> {
    fn value(&mut self, s: &[f64], gradient: &mut [f64]) -> f64 {
        self.smooth(s, gradient)
    }

    fn hessian(&mut self, s: &[f64], out: &mut SymmetricTensor) {
        *out = self.taylor.hessian(s);
    }
}

impl<'a> Search<'a> {
    pub fn new(taylor: &Taylor, radius: f64, place: Place<'a>) -> Self {
        let zeros = vec![0.0; place.x.len()];
        let mut taylor = taylor.clone();
        taylor.derivative_mut(0).as_mut_slice()[0] = 0.0;
        let problem = Restricted {
            taylor,
            radius,
            place,
            expansion: Taylor::zeros(1, zeros.len()),
            workspace: TaylorWorkspace::default(),
            point: zeros.clone(),
            wanted: zeros.clone(),
        };
        Self { problem, decrease: 0.0, step: zeros }
    }

    pub fn finish(self, certainty: Certainty) -> Measure {
        Measure { decrease: self.decrease, step: self.step, certainty }
    }

    /// Keeps a feasible step if it is the best so far. A tie within rounding keeps the earlier.
    pub fn offer(&mut self, step: &[f64]) -> bool {
        let decrease = -self.problem.smooth(step, &mut vec![0.0; step.len()]);
        let better = decrease > self.decrease * (1.0 + 1e-13);
        if better {
            self.decrease = decrease;
            self.step.copy_from_slice(step);
        }
        better
    }

    /// Searches locally from any step.
    pub fn polish(&mut self, start: &[f64]) {
        let mut step = start.to_vec();
        let Restricted { place: Place { composite, x }, radius, .. } = self.problem;
        if let Some(region) = composite.region() {
            Descent { region, x, radius, reach: radius }.minimize(&mut self.problem, &mut step);
            self.offer(&step);
            return;
        }
        self.problem.prox(0.0, &mut step);
        self.offer(&step);
        Proximal::new(step.len()).minimize(&mut self.problem, radius, 1e-8, &mut step);
        self.offer(&step);
    }

    /// Searches from 0, from `hint`, along the axes and from seeded random steps, until the
    /// decrease exceeds `enough`.
    pub fn multistart(&mut self, hint: &[f64], enough: f64) {
        let (n, radius) = (hint.len(), self.problem.radius);
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let mut start = vec![0.0; n];
        let axes = 2 * n.min(10);
        let randoms = if n > CERTIFIABLE { 30 } else { 2 * n };
        for number in 0..2 + axes + randoms {
            start.fill(0.0);
            match number {
                0 => {}
                1 => start.copy_from_slice(hint),
                _ if number < 2 + axes => {
                    start[number / 2 - 1] = if number % 2 == 0 { radius } else { -radius }
                }
                _ => {
                    start.fill_with(|| random.random_range(-1.0..1.0));
                    let length = radius * random.random_range(0.3..1.0) / norm(&start);
                    scale(&mut start, length);
                }
            }
            self.polish(&start);
            if self.decrease > enough {
                return;
            }
        }
    }
}
