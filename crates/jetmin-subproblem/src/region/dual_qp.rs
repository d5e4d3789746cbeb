//! A strictly convex quadratic under linear conditions, after Goldfarb and Idnani, "A numerically
//! stable dual method for solving strictly convex quadratic programs".

use jetmin_tensor::vector::{add_scaled, dot, norm};

/// A normal with less than this share outside the span of the active ones depends on them.
const DEPENDENT: f64 = 1e-10;
/// A condition may be missed by this share of the solution's length, which is rounding. One that
/// cannot be added and is missed by the second share is in conflict with the others.
const ROUNDED: f64 = 1e-14;
const CONFLICT: f64 = 1e-8;
/// The additions allowed for each variable. The method is finite, so this only guards against rounding.
const ADDITIONS: usize = 20;

pub(super) enum Normal {
    Dense(Vec<f64>),
    Axis { index: usize, sign: f64 },
}

impl Normal {
    pub fn dot(&self, v: &[f64]) -> f64 {
        match self {
            Self::Dense(normal) => dot(normal, v),
            Self::Axis { index, sign } => sign * v[*index],
        }
    }

    pub fn add_to(&self, v: &mut [f64], factor: f64) {
        match self {
            Self::Dense(normal) => add_scaled(v, factor, normal),
            Self::Axis { index, sign } => v[*index] += factor * sign,
        }
    }

    pub fn written_out(&self, n: usize) -> Vec<f64> {
        let mut v = vec![0.0; n];
        self.add_to(&mut v, 1.0);
        v
    }
}

/// normal·d ≥ least, or equal to it.
#[derive(Clone, Copy)]
pub(super) struct Condition<'a> {
    pub normal: &'a Normal,
    pub least: f64,
    pub equation: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Active {
    pub condition: usize,
    pub multiplier: f64,
}

pub(super) struct Solution {
    pub step: Vec<f64>,
    /// Their normals are independent.
    pub active: Vec<Active>,
    /// False if a condition had to be left out, and is not met.
    pub consistent: bool,
}

pub(super) fn identity(n: usize) -> Vec<Vec<f64>> {
    (0..n).map(|index| Normal::Axis { index, sign: 1.0 }.written_out(n)).collect()
}

/// Minimises gᵀd + ½dᵀHd, where H⁻¹ = JJᵀ and `root` holds the columns of J.
pub(super) fn minimize(
    root: Vec<Vec<f64>>,
    gradient: &[f64],
    conditions: &[Condition],
) -> Solution {
    let mut step = vec![0.0; gradient.len()];
    root.iter().for_each(|column| add_scaled(&mut step, -dot(column, gradient), column));
    let mut longest = norm(&step);
    let mut state = State { root, triangle: Vec::new(), active: Vec::new(), step };
    let mut left_out = vec![false; conditions.len()];
    for p in (0..conditions.len()).filter(|&p| conditions[p].equation) {
        left_out[p] = !state.add(conditions, p);
    }
    let miss = |step: &[f64], p: usize| conditions[p].least - conditions[p].normal.dot(step);
    for _ in 0..ADDITIONS * (gradient.len() + 1) {
        longest = longest.max(norm(&state.step));
        let mut closed = left_out.clone();
        state.active.iter().for_each(|active| closed[active.condition] = true);
        let (mut worst, mut most) = (None, ROUNDED * longest);
        for p in (0..conditions.len()).filter(|&p| !closed[p]) {
            let missed = miss(&state.step, p);
            if missed > most {
                (worst, most) = (Some(p), missed);
            }
        }
        let Some(p) = worst else { break };
        left_out[p] = !state.add(conditions, p);
    }
    let is_met = |p: usize| {
        let missed = miss(&state.step, p);
        (if conditions[p].equation { missed.abs() } else { missed }) <= CONFLICT * longest
    };
    Solution {
        consistent: (0..conditions.len()).all(is_met),
        step: state.step,
        active: state.active,
    }
}

#[derive(Clone)]
struct State {
    /// J, turned so that JᵀN is the triangle R on top of zeros, for the active normals N.
    root: Vec<Vec<f64>>,
    /// The columns of R.
    triangle: Vec<Vec<f64>>,
    active: Vec<Active>,
    step: Vec<f64>,
}

impl State {
    /// Step 2 of the paper. Says whether the condition could be met.
    fn add(&mut self, conditions: &[Condition], p: usize) -> bool {
        let Condition { normal, least, equation } = conditions[p];
        let mut multiplier = 0.0;
        // A dependent condition may push others out and then fail, which must leave no trace.
        let mut before = None;
        loop {
            let count = self.active.len();
            let image: Vec<f64> = self.root.iter().map(|column| normal.dot(column)).collect();
            let (outside, mut rates) = (norm(&image[count..]), image[..count].to_vec());
            for k in (0..count).rev() {
                rates[k] /= self.triangle[k][k];
                let rate = rates[k];
                add_scaled(&mut rates[..k], -rate, &self.triangle[k][..k]);
            }
            let independent = outside > DEPENDENT * norm(&image);
            let full = if independent {
                (least - normal.dot(&self.step)) / outside / outside
            } else {
                f64::INFINITY
            };
            let room = |k: usize| self.active[k].multiplier.max(0.0) / rates[k];
            let least_rate = DEPENDENT * norm(&rates);
            let yields = |&k: &usize| {
                !equation && rates[k] > least_rate && !conditions[self.active[k].condition].equation
            };
            let blocking = (0..count)
                .filter(yields)
                .min_by(|&a, &b| room(a).total_cmp(&room(b)))
                .filter(|&k| room(k) < full);
            let length = blocking.map_or(full, room);
            if !length.is_finite() {
                before.into_iter().for_each(|before| *self = before);
                return false;
            }
            let mut direction = vec![0.0; image.len()];
            if independent {
                (count..image.len())
                    .for_each(|k| add_scaled(&mut direction, image[k], &self.root[k]));
                add_scaled(&mut self.step, length, &direction);
            } else if before.is_none() {
                before = Some(self.clone());
            }
            self.active
                .iter_mut()
                .zip(&rates)
                .for_each(|(active, rate)| active.multiplier -= length * rate);
            multiplier += length;
            let Some(k) = blocking else {
                self.extend(image, direction);
                self.active.push(Active { condition: p, multiplier });
                return true;
            };
            self.release(k);
        }
    }

    /// Reflects the inactive columns of J, so that only the first of them sees the new normal.
    fn extend(&mut self, mut image: Vec<f64>, mut direction: Vec<f64>) {
        let count = self.active.len();
        let length = norm(&image[count..]).copysign(image[count]);
        image[count] += length;
        add_scaled(&mut direction, length, &self.root[count]);
        for k in (count..image.len()).filter(|&k| image[k] != 0.0) {
            add_scaled(&mut self.root[k], -image[k] / image[count] / length, &direction);
        }
        image.truncate(count);
        image.push(-length);
        self.triangle.push(image);
    }

    fn release(&mut self, position: usize) {
        self.active.remove(position);
        self.triangle.remove(position);
        for k in position..self.triangle.len() {
            let (a, b) = (self.triangle[k][k], self.triangle[k][k + 1]);
            let (cosine, sine) = (a / a.hypot(b), b / a.hypot(b));
            let turn = |a: f64, b: f64| [cosine * a + sine * b, cosine * b - sine * a];
            for column in &mut self.triangle[k..] {
                [column[k], column[k + 1]] = turn(column[k], column[k + 1]);
            }
            self.triangle[k].pop();
            let (left, right) = self.root.split_at_mut(k + 1);
            left[k].iter_mut().zip(&mut right[0]).for_each(|(a, b)| [*a, *b] = turn(*a, *b));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    /// The conditions of Karush, Kuhn and Tucker prove a convex minimum.
    #[test]
    fn solutions_meet_the_optimality_conditions_with_repeated_rows() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for case in 0..300 {
            let n = 1 + case % 7;
            let mut vector =
                || (0..n).map(|_| random.random_range(-1.0..1.0)).collect::<Vec<f64>>();
            let (inside, gradient) = (vector(), vector());
            let normals: Vec<Normal> = (0..2 * n).map(|_| Normal::Dense(vector())).collect();
            let condition = |p: usize| {
                let (k, normal) = (p / 2, &normals[p / 2]);
                Condition {
                    normal,
                    least: normal.dot(&inside) - 0.1 * (k % 3) as f64,
                    equation: k == 3,
                }
            };
            let conditions: Vec<Condition> = (0..4 * n).map(condition).collect();
            let found = minimize(identity(n), &gradient, &conditions);
            assert!(found.consistent);
            assert!(conditions.iter().all(|c| c.normal.dot(&found.step) > c.least - 1e-10));
            let mut residual = gradient.clone();
            add_scaled(&mut residual, 1.0, &found.step);
            for Active { condition, multiplier } in found.active {
                let c = conditions[condition];
                assert!(
                    (c.equation || multiplier >= 0.0)
                        && (c.normal.dot(&found.step) - c.least).abs() < 1e-10
                );
                c.normal.add_to(&mut residual, -multiplier);
            }
            assert!(norm(&residual) < 1e-9, "case {case}");
        }
    }

    #[test]
    fn conditions_that_conflict_are_reported() {
        let [up, down] = [1.0, -1.0].map(|sign| Normal::Axis { index: 0, sign });
        let conditions =
            [&up, &down].map(|normal| Condition { normal, least: 1.0, equation: false });
        assert!(!minimize(identity(2), &[0.0; 2], &conditions).consistent);
    }
}
