//! The sets and penalties whose shape changes with the variables' units, in the variables
//! uᵢ = xᵢ/unitsᵢ.

use super::{ElasticNet, FeasibleSet, Penalty};
use jetmin_tensor::vector::{dot, max_abs};

/// Newton's iteration below converges in a few steps, and its safeguard halves at most this often.
const MOST_ITERATIONS: usize = 100;
/// A root that misses its length by more than this share is the hard case.
const MISSED: f64 = 1e-13;

/// The term top/(base + rate·t).
#[derive(Clone, Copy)]
struct Quotient {
    top: f64,
    base: f64,
    rate: f64,
}

/// The t above `pole` at which the terms have this Euclidean length, by Newton's iteration from 0
/// on the length's inverse, which is nearly linear.
fn solve_length(terms: impl Iterator<Item = Quotient> + Clone, length: f64, pole: f64) -> f64 {
    let mut t = 0.0;
    for _ in 0..MOST_ITERATIONS {
        let (mut squares, mut slope) = (0.0, 0.0);
        for Quotient { top, base, rate } in terms.clone() {
            let square = (top / (base + rate * t) / length).powi(2);
            squares += square;
            slope += square * rate / (base + rate * t);
        }
        let gap = squares.sqrt() - 1.0;
        let next = t + gap * squares / slope;
        let next = if next > pole { next } else { 0.5 * (t + pole) };
        if !(gap.abs() > 2.0 * f64::EPSILON && next.is_finite() && next > pole && next != t) {
            break;
        }
        t = next;
    }
    t
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Body {
    Solid,
    Surface,
}

/// A ball or a sphere.
pub(super) struct Ellipsoid {
    pub units: Vec<f64>,
    pub center: Vec<f64>,
    pub radius: f64,
    pub body: Body,
}

impl FeasibleSet for Ellipsoid {
    fn project(&self, u: &mut [f64]) {
        let Self { units, center, radius, body } = self;
        let offset = |u: &[f64], i: usize| units[i] * u[i] - center[i];
        let distance = |u: &[f64]| (0..u.len()).fold(0.0, |sum: f64, i| sum.hypot(offset(u, i)));
        if *body == Body::Solid && distance(u) <= *radius {
            return;
        }
        if *radius == 0.0 {
            return (0..u.len()).for_each(|i| u[i] = center[i] / units[i]);
        }
        let largest = max_abs(units);
        let rate = |i: usize| (units[i] / largest).powi(2);
        let terms = (0..u.len()).map(|i| Quotient { top: offset(u, i), base: 1.0, rate: rate(i) });
        let t = solve_length(terms, *radius, -1.0);
        for i in 0..u.len() {
            // Each form keeps the digits that the other would cancel.
            let (pull, kept) = (rate(i) * t, offset(u, i) / (1.0 + rate(i) * t));
            u[i] = if pull > 1.0 {
                (center[i] + kept) / units[i]
            } else {
                u[i] - pull * kept / units[i]
            };
        }
        // From deep inside a sphere, the rest of the way is along the axis that costs least.
        let short = (radius - distance(u)) * (radius + distance(u));
        let missed = *body == Body::Surface && short.abs() > MISSED * radius * radius;
        if let Some(i) = units.iter().position(|&unit| unit == largest).filter(|_| missed) {
            let own = (offset(u, i).powi(2) + short).max(0.0).sqrt().copysign(offset(u, i));
            u[i] = (center[i] + own) / largest;
        }
    }

    fn is_convex(&self) -> bool {
        self.body == Body::Solid
    }
}

/// u ≥ 0 and Σ unitsᵢ·uᵢ = total.
pub(super) struct WeightedSimplex {
    pub units: Vec<f64>,
    pub total: f64,
}

impl WeightedSimplex {
    /// Michelot's iteration: the level rises until the entries above it no longer change.
    fn lower_to_level(&self, u: &mut [f64]) {
        let (units, mut level) = (&self.units, f64::NEG_INFINITY);
        for _ in 0..=u.len() {
            let above = || (0..u.len()).filter(|&i| u[i] > level * units[i]);
            let excess = above().map(|i| units[i] * u[i]).sum::<f64>() - self.total;
            let next = excess / above().map(|i| units[i] * units[i]).sum::<f64>();
            if !(next > level) {
                break;
            }
            level = next;
        }
        u.iter_mut().zip(units).for_each(|(u, unit)| *u = (*u - level * unit).max(0.0));
    }
}

impl FeasibleSet for WeightedSimplex {
    fn project(&self, u: &mut [f64]) {
        let is_inside = |u: &[f64]| {
            let rounding = u.len() as f64 * f64::EPSILON * self.total;
            u.iter().all(|&u| u >= 0.0) && (dot(&self.units, u) - self.total).abs() <= rounding
        };
        // The second pass takes off the rounding that a far point leaves.
        for _ in 0..2 {
            if !is_inside(u) {
                self.lower_to_level(u);
            }
        }
    }

    fn is_convex(&self) -> bool {
        true
    }
}

pub(super) struct WeightedNet {
    pub units: Vec<f64>,
    pub net: ElasticNet,
}

impl Penalty for WeightedNet {
    fn value(&self, u: &[f64]) -> f64 {
        u.iter().zip(&self.units).map(|(u, unit)| self.net.value(&[u * unit])).sum()
    }

    fn prox(&self, step: f64, u: &mut [f64]) {
        for (u, unit) in u.chunks_mut(1).zip(&self.units) {
            ElasticNet::new(self.net.l1 * unit, self.net.l2 * unit * unit).prox(step, u);
        }
    }
}

pub(super) struct WeightedGroups {
    pub units: Vec<f64>,
    pub weight: f64,
    pub groups: Vec<Vec<usize>>,
}

impl Penalty for WeightedGroups {
    fn value(&self, u: &[f64]) -> f64 {
        let length = |group: &Vec<usize>| {
            group.iter().map(|&i| (self.units[i] * u[i]).powi(2)).sum::<f64>().sqrt()
        };
        self.weight * self.groups.iter().map(length).sum::<f64>()
    }

    fn prox(&self, step: f64, u: &mut [f64]) {
        let (units, pull) = (&self.units, step * self.weight);
        for group in self.groups.iter().filter(|_| pull > 0.0) {
            let drag = |i: usize| pull * units[i] * units[i];
            if group.iter().fold(0.0, |sum: f64, &i| sum.hypot(u[i] / units[i])) <= pull {
                group.iter().for_each(|&i| u[i] = 0.0);
                continue;
            }
            // The group's length after the step. The search starts from that of one variable alone.
            let own = |&i: &usize| (units[i] * u[i]).abs() - drag(i);
            let least = group.iter().map(own).fold(0.0, f64::max);
            let term =
                |&i: &usize| Quotient { top: units[i] * u[i], base: drag(i) + least, rate: 1.0 };
            let length = least + solve_length(group.iter().map(term), 1.0, 0.0);
            group.iter().for_each(|&i| u[i] *= length / (length + drag(i)));
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        AffineSubspace, Ball, Composite, ElasticNet, GroupLasso, HalfSpace, Simplex, Sphere, Union,
    };
    use jetmin_tensor::vector::distance;
    use rand::{RngExt, SeedableRng};
    use std::sync::Arc;

    /// The proximal point in other units must lie in the original domain, and beat its other points.
    #[test]
    fn no_point_of_the_original_beats_the_proximal_point() {
        let (center, units) = ([0.5, -1.0, 0.0], [0.25, 8.0, 1.0]);
        let composites = [
            Composite::from_set(3, Ball::new(&center, 1.5)),
            Composite::from_set(3, Sphere::new(&center, 9.0)),
            Composite::from_set(3, Simplex::new(2.0)),
            Composite::from_set(3, AffineSubspace::new(&[[1.0, 2.0, 3.0]], &[1.0])),
            Composite::from_set(
                3,
                Union::new(HalfSpace::new(&[1.0; 3], -4.0), Ball::new(&center, 0.5)),
            ),
            Composite::new(3, None, None, Some(Arc::new(ElasticNet::new(0.3, 0.2)))),
            Composite::new(3, None, None, Some(Arc::new(GroupLasso::new(0.7, [[0, 1]])))),
        ];
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut draw = || -> [f64; 3] { std::array::from_fn(|_| random.random_range(-2.0..2.0)) };
        for (number, original) in composites.into_iter().map(Result::unwrap).enumerate() {
            let scaled = original.in_units(&units).unwrap();
            // The first is the sphere's hard case.
            for from in [[2.0, -0.125, 0.0], draw(), draw(), draw(), draw()] {
                let cost = |x: &[f64]| {
                    (0..3).map(|i| 0.5 * (x[i] / units[i] - from[i]).powi(2)).sum::<f64>()
                        + original.value(x)
                };
                let mut u = from;
                scaled.prox(1.0, &mut u);
                let found: [f64; 3] = std::array::from_fn(|i| u[i] * units[i]);
                assert!((scaled.value(&u) - original.value(&found)).abs() < 1e-12);
                for reach in [0.0, 1e-3, 0.1, 5.0].repeat(50) {
                    let offset = draw();
                    let mut rival: [f64; 3] = std::array::from_fn(|i| found[i] + reach * offset[i]);
                    original.prox(0.0, &mut rival);
                    assert!(reach > 0.0 || distance(&rival, &found) < 1e-12, "{number}");
                    assert!(cost(&rival) >= cost(&found) - 1e-11, "{number}: {from:?}");
                }
            }
        }
    }
}
