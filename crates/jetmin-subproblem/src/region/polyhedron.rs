//! Minimising a quadratic within a radius, where all rows are linear and the variables are many.
//!
//! Each round solves the trust-region problem on a face exactly, and projects its way there, so that many edges
//! join at once. Edges leave, also many at once, when the face has been solved.

use super::dual_qp::{Condition, Normal};
use super::projection::nearest;
use crate::{DenseQuadratic, Problem, Quadratic, Regularizer};
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, max_abs, norm, scale};
use jetmin_tensor::{Span, SymmetricTensor};

const ROUNDS: usize = 100;
/// A projected step is cut by this factor until it gains, at most this often.
const CUT: f64 = 0.3;
const MOST_CUTS: usize = 20;
/// The share by which a step on a face may fall short of the radius. More saves factorisations.
const SLACK: f64 = 0.02;
/// This share of the largest curvature is added to all, so that rounding sends no step along a flat.
const RIDGE: f64 = 1e-10;
/// A slope under this share of the gradient is rounding, and so is a row with less than the second that is new.
const ROUNDED: f64 = 1e-14;
const DEPENDENT: f64 = 1e-9;

pub(super) struct Polyhedron<'a> {
    pub matrix: &'a SymmetricTensor,
    pub gradient: &'a [f64],
    /// A step of 0 meets them.
    pub conditions: &'a [Condition<'a>],
    pub radius: f64,
}

#[derive(Clone)]
pub(super) struct Reached {
    pub step: Vec<f64>,
    pub value: f64,
    /// The radius's multiplier.
    pub shift: f64,
    /// For each condition, whether the step is held on it.
    pub held: Vec<bool>,
    slope: Vec<f64>,
}

impl Polyhedron<'_> {
    /// `None` if it gets stuck.
    pub fn minimize(&self) -> Option<Reached> {
        let held = self.conditions.iter().map(|condition| condition.least == 0.0).collect();
        let mut at = self.visit(vec![0.0; self.gradient.len()], held);
        self.release(&mut at);
        for _ in 0..ROUNDS {
            let target = self.on_face(&at);
            let (is_solved, mut way) = (self.admits(&target), target.step.clone());
            add_scaled(&mut way, -1.0, &at.step);
            if is_solved {
                at = Reached {
                    shift: target.shift,
                    ..if target.value <= at.value { target } else { at }
                };
            } else if let Some(next) = self.search(&at, way) {
                at = next;
                continue;
            }
            let before = at.held.clone();
            let downhill = self.release(&mut at);
            if is_solved && at.held == before {
                return Some(at);
            }
            // Negative curvature can put a ridge in the way to the face's minimiser.
            if !is_solved {
                let way = self.to_least_along(&at, downhill);
                let is_nothing = -dot(&at.slope, &way) <= DEPENDENT * at.value.abs();
                let Some(next) = self.search(&at, way) else { return is_nothing.then_some(at) };
                at = next;
            }
        }
        None
    }

    fn visit(&self, step: Vec<f64>, held: Vec<bool>) -> Reached {
        let mut slope = vec![0.0; step.len()];
        self.matrix.apply_into(&[&step], &mut slope, &mut []);
        let value = dot(self.gradient, &step) + 0.5 * dot(&step, &slope);
        add_scaled(&mut slope, 1.0, self.gradient);
        Reached { step, value, shift: 0.0, held, slope }
    }

    fn admits(&self, at: &Reached) -> bool {
        let is_met = |(condition, held): (&Condition, &bool)| {
            *held || condition.normal.dot(&at.step) >= condition.least
        };
        self.conditions.iter().zip(&at.held).all(is_met)
    }

    /// Lets go of the conditions that the slope leads away from, and returns the steepest feasible way down.
    fn release(&self, at: &mut Reached) -> Vec<f64> {
        let held: Vec<usize> = (0..at.held.len()).filter(|&c| at.held[c]).collect();
        let cone: Vec<Condition> =
            held.iter().map(|&c| Condition { least: 0.0, ..self.conditions[c] }).collect();
        let mut slope = at.slope.clone();
        add_scaled(&mut slope, at.shift, &at.step);
        let downhill = nearest(&slope, &cone).step;
        let least = (ROUNDED * norm(self.gradient)).max(DEPENDENT * norm(&downhill));
        for c in held {
            at.held[c] =
                self.conditions[c].equation || self.conditions[c].normal.dot(&downhill) <= least;
        }
        downhill
    }

    fn to_least_along(&self, at: &Reached, mut direction: Vec<f64>) -> Vec<f64> {
        let mut image = vec![0.0; at.step.len()];

        self.matrix.apply_into(&[&direction], &mut image, &mut []);
        let multiple = -dot(&at.slope, &direction) / dot(&direction, &image).max(0.0);
        let multiple = multiple.min(self.radius / norm(&direction));
        scale(&mut direction, if multiple.is_finite() { multiple } else { 0.0 });
        direction
    }

    /// The first point that gains along the projection of `way` on the face.
    fn search(&self, at: &Reached, mut way: Vec<f64>) -> Option<Reached> {
        let from_here = |(condition, &held): (&Condition<'_>, &bool)| {
            if held { 0.0 } else { (condition.least - condition.normal.dot(&at.step)).min(0.0) }
        };
        let leasts = self.conditions.iter().zip(&at.held).map(from_here);
        let face: Vec<Condition> = leasts
            .enumerate()
            .map(|(c, least)| Condition { least, equation: at.held[c], ..self.conditions[c] })
            .collect();
        scale(&mut way, -1.0);
        for _ in 0..if norm(&way) > 0.0 { MOST_CUTS } else { 0 } {
            let (found, mut held) = (nearest(&way, &face), at.held.clone());
            let mut step = found.step;
            add_scaled(&mut step, 1.0, &at.step);
            found.active.iter().for_each(|active| held[active.condition] = true);
            let next = self.visit(step, held);
            if found.consistent
                && next.value < at.value
                && norm(&next.step) <= (1.0 + 2.0 * SLACK) * self.radius
            {
                return Some(Reached { shift: at.shift, ..next });
            }
            scale(&mut way, CUT);
        }
        None
    }

    /// The minimiser within the radius, where the conditions that are held are equations and the others are dropped.
    fn on_face(&self, at: &Reached) -> Reached {
        let (n, held) =
            (at.step.len(), || self.conditions.iter().zip(&at.held).filter(|(_, held)| **held));
        let mut is_free = vec![true; n];
        held().for_each(|(condition, _)| {
            if let Normal::Axis { index, .. } = condition.normal {
                is_free[*index] = false
            }
        });
        let (free, mut rows): (Vec<usize>, _) =
            ((0..n).filter(|&j| is_free[j]).collect(), Span::default());
        let gather = |v: &[f64]| free.iter().map(|&j| v[j]).collect::<Vec<f64>>();
        for (condition, _) in held() {
            if let Normal::Dense(normal) = condition.normal
                && norm(&gather(normal)) > DEPENDENT
            {
                rows.extend(&gather(normal), DEPENDENT);
            }
        }
        // The face's nearest point to 0.
        let (mut along, mut foot) = (gather(&at.step), at.step.clone());
        rows.remove_from(&mut along);
        free.iter().zip(&along).for_each(|(&j, along)| foot[j] -= along);
        let foot = self.visit(foot, at.held.clone());
        let mut slope = gather(&foot.slope);
        rows.remove_from(&mut slope);
        if free.len() == rows.basis().len() {
            return Reached { shift: 0.0, ..at.clone() };
        }
        if norm(&slope) <= ROUNDED * norm(self.gradient) {
            slope.fill(0.0);
        }
        let mut quadratic = self.along_rows(&free, &rows);
        let mut problem =
            Problem::new(&slope, Regularizer::Radius(self.radius.max(norm(&at.step))));
        (problem.offset, problem.slack) = (norm(&foot.step), SLACK);
        problem.ridge = RIDGE * max_abs(quadratic.matrix().as_slice());
        let shift = quadratic.minimize(&problem, &mut along).shift;
        rows.remove_from(&mut along);
        let mut step = foot.step;
        free.iter().zip(&along).for_each(|(&j, along)| step[j] += along);
        Reached { shift, ..self.visit(step, foot.held) }
    }

    /// The matrix in the free variables, with no coupling to the rows' normals and a positive curvature along them.
    fn along_rows(&self, free: &[usize], rows: &Span) -> DenseQuadratic {
        let mut quadratic = DenseQuadratic::new(free.len());
        let (matrix, mut image) = (quadratic.matrix_mut(), vec![0.0; free.len()]);
        let update = |matrix: &mut SymmetricTensor, entry: &dyn Fn(usize, usize) -> f64| {
            for j in 0..free.len() {
                let column = &mut matrix.as_mut_slice()[matrix_position(0, j)..][..=j];
                column.iter_mut().enumerate().for_each(|(i, own)| *own += entry(i, j));
            }
        };
        update(matrix, &|i, j| self.matrix.as_slice()[matrix_position(free[i], free[j])]);
        let across = max_abs(matrix.as_slice());
        for q in rows.basis() {
            matrix.apply_into(&[q], &mut image, &mut []);
            let own = dot(q, &image) + across;
            update(matrix, &|i, j| own * q[i] * q[j] - q[i] * image[j] - image[i] * q[j]);
        }
        quadratic
    }
}
