//! Projecting on a polyhedron that is mostly a box, in O(n) time for each pair of its other rows.
//!
//! Given the rows' multipliers, each variable is only clipped to its bounds. So Newton's method on the dual has
//! one unknown for each row.

use super::dual_qp::{self, Active, Condition, Normal, Solution, identity};
use crate::Eigen;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// The general method is as quick with fewer than this many variables for each row and one more.
const VARIABLES_PER_ROW: usize = 6;
const ROUNDS: usize = 30;
/// A row may be missed by this share of the lengths, which is rounding.
const ROUNDED: f64 = 4.0 * f64::EPSILON;
/// Rows whose Gram matrix has a smaller eigenvalue are left to the general method.
const DEPENDENT: f64 = 1e-8;
const BISECTIONS: usize = 80;

/// Minimises gᵀd + ½‖d‖² under the conditions, whose normals have the length 1.
pub(super) fn nearest(gradient: &[f64], conditions: &[Condition]) -> Solution {
    let by_the_dual = Dual::new(gradient, conditions).and_then(Dual::solve);
    by_the_dual.unwrap_or_else(|| dual_qp::minimize(identity(gradient.len()), gradient, conditions))
}

/// The tightest condition on one side of a variable.
#[derive(Clone, Copy)]
struct Side {
    limit: f64,
    condition: usize,
}

struct Dual<'a> {
    gradient: &'a [f64],
    conditions: &'a [Condition<'a>],
    lower: Vec<Side>,
    upper: Vec<Side>,
    /// The conditions that are not bounds, and their multipliers.
    rows: Vec<usize>,
    multipliers: Vec<f64>,
}

impl<'a> Dual<'a> {
    fn new(gradient: &'a [f64], conditions: &'a [Condition<'a>]) -> Option<Self> {
        let none = |limit: f64| vec![Side { limit, condition: usize::MAX }; gradient.len()];
        let (mut lower, mut upper, mut rows) =
            (none(f64::NEG_INFINITY), none(f64::INFINITY), Vec::new());
        for (condition, Condition { normal, least, equation }) in conditions.iter().enumerate() {
            let &&Normal::Axis { index, sign } = normal else {
                rows.push(condition);
                continue;
            };
            let side = Side { limit: sign * least, condition };
            if (sign > 0.0 || *equation) && side.limit > lower[index].limit {
                lower[index] = side;
            }
            if (sign < 0.0 || *equation) && side.limit < upper[index].limit {
                upper[index] = side;
            }
        }
        let suits = gradient.len() >= VARIABLES_PER_ROW * (rows.len() + 1)
            && lower.iter().zip(&upper).all(|(lower, upper)| lower.limit <= upper.limit);
        suits.then(|| Self {
            gradient,
            conditions,
            lower,
            upper,
            multipliers: vec![0.0; rows.len()],
            rows,
        })
    }

    fn clipped(&self, j: usize, aim: f64) -> f64 {
        aim.max(self.lower[j].limit).min(self.upper[j].limit)
    }

    fn solve(mut self) -> Option<Solution> {
        let (n, conditions) = (self.gradient.len(), self.conditions);
        let mut aim: Vec<f64> = self.gradient.iter().map(|slope| -slope).collect();
        for _ in 0..ROUNDS {
            let step: Vec<f64> = (0..n).map(|j| self.clipped(j, aim[j])).collect();
            let miss = |k: usize| {
                conditions[self.rows[k]].least - conditions[self.rows[k]].normal.dot(&step)
            };
            let allowed = ROUNDED * norm(&step).max(norm(self.gradient));
            let is_working = |&k: &usize| {
                conditions[self.rows[k]].equation || self.multipliers[k] > 0.0 || miss(k) > allowed
            };
            let working: Vec<usize> = (0..self.rows.len()).filter(is_working).collect();
            let misses: Vec<f64> = working.iter().map(|&k| miss(k)).collect();
            let on_free = |&k: &usize| {
                let mut normal = conditions[self.rows[k]].normal.written_out(n);
                (0..n).filter(|&j| step[j] != aim[j]).for_each(|j| normal[j] = 0.0);
                normal
            };
            let normals: Vec<Vec<f64>> = working.iter().map(on_free).collect();
            let gram = SymmetricTensor::from_fn(2, working.len(), |at| {
                dot(&normals[at[0]], &normals[at[1]])
            });
            let mut eigen = Eigen::new(working.len());
            eigen.decompose(gram.as_slice(), working.len()).then_some(())?;
            if misses.iter().all(|miss| miss.abs() <= allowed) {
                let is_independent = eigen.values().iter().all(|&value| value > DEPENDENT);
                return is_independent.then(|| self.solution(&working, &aim, step));
            }
            let mut change = vec![0.0; working.len()];
            for (k, value) in eigen.values().iter().enumerate() {
                add_scaled(
                    &mut change,
                    dot(eigen.vector(k), &misses) / value.max(DEPENDENT * DEPENDENT),
                    eigen.vector(k),
                );
            }
            self.advance(&working, &change, &mut aim)?;
        }
        None
    }

    /// Changes the multipliers by as much of `change` as raises the dual, and keeps their signs.
    fn advance(&mut self, working: &[usize], change: &[f64], aim: &mut [f64]) -> Option<()> {
        let (mut turn, mut wanted, mut length) = (vec![0.0; aim.len()], 0.0, 1.0);
        let room = |own: &Self, k: usize, change: f64| match own.conditions[own.rows[k]].equation
            || change >= 0.0
        {
            true => f64::INFINITY,
            false => own.multipliers[k] / -change,
        };
        // A multiplier that is 0 stays so, where Newton's step would take it below.
        let change: Vec<f64> = working
            .iter()
            .zip(change)
            .map(|(&k, &change)| if room(self, k, change) == 0.0 { 0.0 } else { change })
            .collect();
        for (&k, &change) in working.iter().zip(&change) {
            let row = self.conditions[self.rows[k]];
            row.normal.add_to(&mut turn, change);
            (wanted, length) =
                (wanted + change * row.least, f64::min(length, room(self, k, change)));
        }
        let slope = |t: f64| {
            wanted
                - (0..aim.len())
                    .map(|j| turn[j] * self.clipped(j, aim[j] + t * turn[j]))
                    .sum::<f64>()
        };
        let first = slope(0.0);
        (first > 0.0).then_some(())?;
        let mut low = 0.0;
        for _ in 0..BISECTIONS {
            if slope(length) >= -0.1 * first {
                break;
            }
            let middle = 0.5 * (low + length);
            *if slope(middle) > 0.1 * first { &mut low } else { &mut length } = middle;
        }
        for (&k, &change) in working.iter().zip(&change) {
            let is_spent = room(self, k, change) <= length;
            self.multipliers[k] =
                if is_spent { 0.0 } else { self.multipliers[k] + length * change };
        }
        aim.iter_mut().zip(self.gradient).for_each(|(aim, slope)| *aim = -slope);
        for (&row, &multiplier) in self.rows.iter().zip(&self.multipliers) {
            self.conditions[row].normal.add_to(aim, multiplier);
        }
        Some(())
    }

    fn solution(&self, working: &[usize], aim: &[f64], step: Vec<f64>) -> Solution {
        let on_bound = |j: usize| {
            let side = if step[j] > aim[j]
                || self.lower[j].limit == self.upper[j].limit && step[j] == aim[j]
            {
                self.lower[j]
            } else {
                self.upper[j]
            };
            let is_held = step[j] != aim[j] || self.lower[j].limit == self.upper[j].limit;
            let condition = self.conditions.get(side.condition).filter(|_| is_held)?;
            let Normal::Axis { sign, .. } = condition.normal else { return None };
            Some(Active { condition: side.condition, multiplier: sign * (step[j] - aim[j]) })
        };
        let rows = working
            .iter()
            .map(|&k| Active { condition: self.rows[k], multiplier: self.multipliers[k] });
        Solution {
            active: (0..step.len()).filter_map(on_bound).chain(rows).collect(),
            step,
            consistent: true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use jetmin_tensor::vector::{distance, scale};
    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_dual_agrees_with_the_general_method_and_seldom_gives_up() {
        let (random, n, mut solved) = (&mut rand_chacha::ChaCha8Rng::seed_from_u64(1), 30, 0);
        for case in 0..200 {
            let mut vector = |size: f64| {
                (0..n).map(|_| size * random.random_range(-1.0..1.0)).collect::<Vec<f64>>()
            };
            let gradient = vector(10f64.powi(case % 4 - 2));
            let mut normals: Vec<Normal> = (0..2 * n)
                .map(|k| Normal::Axis { index: k / 2, sign: [1.0, -1.0][k % 2] })
                .collect();
            for _ in 0..1 + case % 3 {
                let mut normal = vector(1.0);
                let length = norm(&normal);
                scale(&mut normal, 1.0 / length);
                normals.push(Normal::Dense(normal));
            }
            let condition = |(k, normal)| Condition {
                normal,
                least: if k % 3 == 0 { 0.0 } else { -0.3 },
                equation: k == 2 * n,
            };
            let conditions: Vec<Condition> = normals.iter().enumerate().map(condition).collect();
            let Some(found) = Dual::new(&gradient, &conditions).and_then(Dual::solve) else {
                continue;
            };
            solved += 1;
            assert!(
                distance(&found.step, &dual_qp::minimize(identity(n), &gradient, &conditions).step)
                    < 1e-11
            );
            let mut left = found.step.clone();
            found
                .active
                .iter()
                .for_each(|active| normals[active.condition].add_to(&mut left, -active.multiplier));
            add_scaled(&mut left, 1.0, &gradient);
            assert!(norm(&left) < 1e-11);
        }
        assert!(solved >= 190, "{solved}");
    }
}
