//! The optimality measure φ of Cartis, Gould and Toint, "Sharp worst-case evaluation complexity
//! bounds for arbitrary-order nonconvex optimization with inexpensive constraints".

mod enclosure;
mod found;
mod search;

pub use found::{Certainty, Measure};

use crate::model::Place;
use crate::solvers::proximal::bisect;
use crate::{Composite, DenseQuadratic, Problem, Quadratic, Regularizer};
use jetmin_tensor::vector::{norm, set_scaled};
use jetmin_tensor::{Taylor, factorial};
use search::{CERTIFIABLE, Search};

/// χ_q(δ) = Σ δˡ/l! for l from 1 to q: the paper's (2.13).
pub fn chi(order: usize, radius: f64) -> f64 {
    (1..=order).map(|l| radius.powi(l as i32) / factorial(l)).sum()
}

#[derive(Clone, Copy)]
enum Goal {
    Value,
    Decide(f64),
    Exceed(f64),
}

impl Measure {
    /// φ for `taylor`, whose degree is q, at the feasible point `x`, with δ = `radius`. Only the
    /// sets of `composite` count, not its penalty.
    ///
    /// It is exact for q = 1 on a convex set and for q = 2 with no constraints. Otherwise it is
    /// bounded for up to four variables, and estimated for more.
    pub fn of(taylor: &Taylor, radius: f64, composite: &Composite, x: &[f64]) -> Self {
        Self::compute(taylor, radius, Place { composite, x }, Goal::Value)
    }

    /// As [`of`](Self::of), but stops as soon as it is known on which side of `threshold` φ lies.
    pub fn against(
        threshold: f64,
        taylor: &Taylor,
        radius: f64,
        composite: &Composite,
        x: &[f64],
    ) -> Self {
        Self::compute(taylor, radius, Place { composite, x }, Goal::Decide(threshold))
    }

    /// As [`against`](Self::against), but never spends time on branch and bound.
    pub fn estimate(
        threshold: f64,
        taylor: &Taylor,
        radius: f64,
        composite: &Composite,
        x: &[f64],
    ) -> Self {
        Self::compute(taylor, radius, Place { composite, x }, Goal::Exceed(threshold))
    }

    /// A proven upper bound on φ, if there is one.
    pub fn upper_bound(&self) -> Option<f64> {
        match self.certainty {
            Certainty::Exact => Some(self.decrease),
            Certainty::AtMost(bound) => Some(bound),
            Certainty::Estimated => None,
        }
    }

    fn compute(taylor: &Taylor, radius: f64, place: Place, goal: Goal) -> Self {
        let mut search = Search::new(taylor, radius, place);
        let mut step = vec![0.0; place.x.len()];
        let composite = place.composite;
        // Alternating projections onto a box and another set are too rough for a proof.
        let exact_projection =
            !(composite.has_set() && composite.bounds().is_some()) && composite.region().is_none();
        if taylor.degree() == 0 || step.is_empty() || radius == 0.0 {
            return search.finish(Certainty::Exact);
        }
        let gradient = taylor.derivative(1).as_slice();
        if taylor.degree() == 1 && composite.is_convex() && composite.region().is_none() {
            steepest_feasible(gradient, radius, place, &mut step);
            search.offer(&step);
            return search.finish(if exact_projection {
                Certainty::Exact
            } else {
                Certainty::Estimated
            });
        }
        if taylor.degree() >= 2 {
            let mut quadratic = DenseQuadratic::new(step.len());
            quadratic.matrix_mut().clone_from(taylor.derivative(2));
            quadratic.minimize(&Problem::new(gradient, Regularizer::Radius(radius)), &mut step);
            if taylor.degree() == 2 && composite.is_trivial() {
                search.offer(&step);
                return search.finish(Certainty::Exact);
            }
        }
        let threshold = match goal {
            Goal::Value => None,
            Goal::Decide(threshold) | Goal::Exceed(threshold) => Some(threshold),
        };
        let enough = threshold.unwrap_or(f64::INFINITY);
        search.multistart(&step, enough);
        let provable =
            step.len() <= CERTIFIABLE && exact_projection && !matches!(goal, Goal::Exceed(_));
        if search.decrease > enough || !provable {
            return search.finish(Certainty::Estimated);
        }
        let bound = enclosure::upper_bound(&mut search, threshold);
        search.finish(if bound.is_finite() {
            Certainty::AtMost(bound)
        } else {
            Certainty::Estimated
        })
    }
}

/// The minimiser of gᵀd over a convex set and a ball lies on the path d(t) = P(x − t·g) − x, where
/// it leaves the ball, or at its end.
fn steepest_feasible(gradient: &[f64], radius: f64, place: Place, step: &mut [f64]) {
    let slope = norm(gradient);
    if slope == 0.0 {
        return;
    }
    let mut point = place.x.to_vec();
    let mut take = |log: f64| {
        set_scaled(step, -radius / slope * log.exp(), gradient);
        place.prox(0.0, step, &mut point);
        norm(step) <= radius
    };
    if place.composite.is_trivial() {
        take(0.0);
    } else {
        // Projecting from further off than e¹⁸ radii adds more rounding error than it gains.
        let farthest = if place.composite.has_set() { 18.0 } else { 80.0 };
        let log = bisect(0.0, farthest, &mut take);
        take(log);
    }
}
