//! A matrix known only by its products, after Gould, Lucidi, Roma and Toint, "Solving the
//! trust-region subproblem using the Lanczos method".

use super::secular::{Secular, Shifted};
use super::tridiagonal::Tridiagonal;
use super::{Problem, Quadratic, Solution, update_face, zero_fixed};
use crate::Regularizer;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, norm, scale, set_scaled};
use rand::{RngExt, SeedableRng};
use std::mem::swap;

/// Up to this size the basis is kept orthogonal, so that the process ends within n steps.
const REORTHOGONALIZE: usize = 200;
const MOST_STEPS: usize = 2000;

/// A symmetric matrix H, known by its products.
pub trait Operator {
    /// Writes H·v. A result that is not finite ends the solve.
    fn apply(&mut self, v: &[f64], out: &mut [f64]);

    /// Writes M⁻¹v for a positive definite M that resembles H, or returns false if there is none.
    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> bool {
        let _ = (v, out);
        false
    }
}

/// Minimises a regularised quadratic over a growing Krylov space.
///
/// The basis is kept, so a further solve with the same matrix and gradient usually takes no
/// product. Past the memory cap, the basis is generated a second time to assemble the step.
///
/// With a preconditioner M, the space is searched in the norm of M, scaled to agree with the
/// Euclidean norm along the step. That is exact for a Newton step, and an approximation otherwise.
pub struct Lanczos {
    /// The gradient that the space grew from.
    start: Vec<f64>,
    start_norm: f64,
    face: Vec<bool>,
    matrix: Tridiagonal,
    /// Room for the first vectors, one after another.
    basis: Vec<f64>,
    most_kept: usize,
    recurrence: Recurrence,
    /// Whether the space can grow no further.
    complete: bool,
    secular: Secular,
    unit_gradient: Vec<f64>,
    coordinates: Vec<f64>,
    shift: f64,
}

/// The three-term recurrence, on the vectors M·q.
#[derive(Default)]
struct Recurrence {
    previous: Vec<f64>,
    current: Vec<f64>,
    next: Vec<f64>,
    /// q, when it differs from `current`.
    direction: Vec<f64>,
    preconditioned: bool,
}

impl Recurrence {
    fn vector(&self) -> &[f64] {
        if self.preconditioned { &self.direction } else { &self.current }
    }

    fn begin(&mut self, operator: &mut dyn Operator, face: &[bool], start: &[f64]) -> f64 {
        for buffer in [&mut self.previous, &mut self.current, &mut self.next, &mut self.direction] {
            buffer.resize(start.len(), 0.0);
        }
        self.next.copy_from_slice(start);
        self.normalize(operator, face)
    }

    /// Makes `next` the current vector, and returns its norm.
    fn normalize(&mut self, operator: &mut dyn Operator, face: &[bool]) -> f64 {
        swap(&mut self.previous, &mut self.current);
        swap(&mut self.current, &mut self.next);
        self.preconditioned = operator.precondition(&self.current, &mut self.direction);
        let mut length = norm(&self.current);
        if self.preconditioned {
            zero_fixed(face, &mut self.direction);
            length = dot(&self.current, &self.direction).sqrt();
            scale(&mut self.direction, 1.0 / length);
        }
        scale(&mut self.current, 1.0 / length);
        length
    }

    /// Fills `next`, and returns the diagonal entry.
    fn multiply(&mut self, operator: &mut dyn Operator, face: &[bool], link: Option<f64>) -> f64 {
        let vector = if self.preconditioned { &self.direction } else { &self.current };
        operator.apply(vector, &mut self.next);
        zero_fixed(face, &mut self.next);
        if let Some(link) = link {
            add_scaled(&mut self.next, -link, &self.previous);
        }
        let diagonal = dot(vector, &self.next);
        add_scaled(&mut self.next, -diagonal, &self.current);
        diagonal
    }
}

impl Lanczos {
    /// A solver for up to `dimension` variables whose basis takes at most `basis_bytes`.
    pub fn new(dimension: usize, basis_bytes: usize) -> Self {
        let steps = MOST_STEPS.min(4 * dimension + 1);
        let most_kept = (basis_bytes / 8 / dimension.max(1)).min(steps);
        Self {
            start: Vec::with_capacity(dimension),
            start_norm: 0.0,
            face: Vec::with_capacity(dimension),
            matrix: Tridiagonal::with_capacity(steps),
            // Pages that are never written cost nothing.
            basis: Vec::with_capacity(most_kept * dimension),
            most_kept,
            recurrence: Recurrence::default(),
            complete: false,
            secular: Secular::with_capacity(steps),
            unit_gradient: Vec::with_capacity(steps),
            coordinates: Vec::with_capacity(steps),
            shift: 0.0,
        }
    }

    /// Drops the basis. Call this whenever the matrix changes.
    pub fn reset(&mut self) {
        self.start.clear();
    }

    /// This solver, working on `operator`.
    pub fn on<'a>(&'a mut self, operator: &'a mut dyn Operator) -> impl Quadratic + 'a {
        Bound { lanczos: self, operator }
    }

    /// Searches up to `steps` products from a seeded random vector for curvature below
    /// −`threshold`. If it finds some, it writes a unit direction and returns its curvature.
    pub fn negative_curvature(
        &mut self,
        operator: &mut dyn Operator,
        free: Option<&[bool]>,
        threshold: f64,
        steps: usize,
        direction: &mut [f64],
    ) -> Option<f64> {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        direction.fill_with(|| random.random_range(-1.0..1.0));
        update_face(&mut self.face, free);
        zero_fixed(&self.face, direction);
        self.begin(operator, direction);
        let mut last = steps;
        while self.matrix.len() < last && self.grow(operator) {
            let floor = threshold.max(1e-10 * self.matrix.norm_bound());
            if last == steps && !self.matrix.factor(floor) {
                // A few more steps sharpen the direction.
                last = (self.matrix.len() + 3).min(steps - 1);
            }
            // The space is invariant, and what remains of the next vector is rounding.
            self.complete |= self
                .matrix
                .links
                .last()
                .is_some_and(|&link| link <= 1e-7 * self.matrix.norm_bound());
        }
        self.reset();
        let size = if self.matrix.len() > 0 { self.matrix.norm_bound() } else { 0.0 };
        if size == 0.0 || self.matrix.factor(threshold.max(1e-10 * size)) {
            return None;
        }
        self.start_norm = 0.0;
        self.solve_small(&Problem::new(&[], Regularizer::Radius(1.0)));
        self.start.extend_from_slice(direction);
        self.assemble(operator, direction);
        self.reset();
        let length = norm(direction);
        scale(direction, 1.0 / length);
        Some(self.matrix.form(&self.coordinates) / (length * length)).filter(|&c| c < 0.0)
    }

    /// The shift of the minimiser over a small space, as a first guess for a direct solver.
    pub(super) fn estimate_shift(&mut self, operator: &mut dyn Operator, problem: &Problem) -> f64 {
        self.face.clear();
        self.begin(operator, problem.gradient);
        self.search(operator, &Problem { residual: 1e-6, ..*problem }, 40);
        self.shift
    }

    fn begin(&mut self, operator: &mut dyn Operator, start: &[f64]) {
        self.start.clear();
        self.start.extend_from_slice(start);
        self.start_norm = self.recurrence.begin(operator, &self.face, start);
        self.complete = !self.start_norm.is_normal();
        self.matrix.clear();
        self.basis.clear();
        self.coordinates.clear();
        self.shift = 0.0;
    }

    /// Adds a vector to the space, if it can.
    fn grow(&mut self, operator: &mut dyn Operator) -> bool {
        let (n, k) = (self.start.len(), self.matrix.len());
        if self.complete || k >= MOST_STEPS.min(4 * n) {
            return false;
        }
        if k < self.most_kept {
            self.basis.extend_from_slice(self.recurrence.vector());
        }
        let diagonal =
            self.recurrence.multiply(operator, &self.face, self.matrix.links.last().copied());
        if !diagonal.is_finite() {
            self.complete = true;
            return false;
        }
        let exact = n <= REORTHOGONALIZE.min(self.most_kept) && !self.recurrence.preconditioned;
        if exact {
            for vector in self.basis.chunks(n).chain(self.basis.chunks(n)) {
                let overlap = dot(vector, &self.recurrence.next);
                add_scaled(&mut self.recurrence.next, -overlap, vector);
            }
        }
        let link = self.recurrence.normalize(operator, &self.face);
        let fixed = self.face.iter().filter(|free| !**free).count();
        self.complete = !link.is_normal() || exact && k + 1 >= n - fixed;
        self.matrix.diagonal.push(diagonal);
        self.matrix.links.push(if self.complete { 0.0 } else { link });
        true
    }

    fn solve_small(&mut self, problem: &Problem) {
        let k = self.matrix.len();
        self.unit_gradient.clear();
        self.unit_gradient.resize(k, 0.0);
        self.unit_gradient[0] = self.start_norm;
        self.coordinates.resize(k, 0.0);
        let small = Problem { gradient: &self.unit_gradient, free: None, slack: 0.0, ..*problem };
        let shift =
            self.secular.minimize(&mut self.matrix, &small, self.shift, &mut self.coordinates);
        self.shift = shift.unwrap_or(0.0);
    }

    /// Grows the space until the step in it is accurate enough.
    fn search(&mut self, operator: &mut dyn Operator, problem: &Problem, most: usize) {
        if self.matrix.len() == 0 && !self.grow(operator) {
            return;
        }
        loop {
            self.solve_small(problem);
            let k = self.matrix.len();
            let residual = self.matrix.links[k - 1] * self.coordinates[k - 1].abs();
            if residual <= problem.residual * self.start_norm || k >= most {
                return;
            }
            // The small solve is cheap but not free, so a large space grows by several vectors.
            if (0..=k / 12).take_while(|_| self.grow(operator)).count() == 0 {
                return;
            }
        }
    }

    fn assemble(&mut self, operator: &mut dyn Operator, step: &mut [f64]) {
        step.fill(0.0);
        if self.coordinates.len() <= self.most_kept {
            let vectors = self.basis.chunks(step.len());
            vectors.zip(&self.coordinates).for_each(|(vector, &y)| add_scaled(step, y, vector));
            return;
        }
        // This leaves the recurrence where it was, so the space can still grow.
        self.recurrence.begin(operator, &self.face, &self.start);
        for (k, &y) in self.coordinates.iter().enumerate() {
            add_scaled(step, y, self.recurrence.vector());
            let link = k.checked_sub(1).map(|before| self.matrix.links[before]);
            self.recurrence.multiply(operator, &self.face, link);
            self.recurrence.normalize(operator, &self.face);
        }
    }

    fn minimize(
        &mut self,
        operator: &mut dyn Operator,
        problem: &Problem,
        step: &mut [f64],
    ) -> Solution {
        if update_face(&mut self.face, problem.free) || self.start != problem.gradient {
            self.begin(operator, problem.gradient);
        }
        // The Euclidean length of a step, over its length in the preconditioner's norm.
        let mut ratio = 1.0;
        if self.recurrence.preconditioned {
            ratio = norm(self.basis.get(..step.len()).unwrap_or(self.recurrence.vector()));
        }
        let mut shift = 0.0;
        for _ in 0..6 {
            let regularizer = match problem.regularizer {
                Regularizer::Radius(radius) => Regularizer::Radius(radius / ratio),
                Regularizer::Power { sigma, power } => {
                    Regularizer::Power { sigma: sigma * ratio.powf(power), power }
                }
            };
            let (offset, ridge) = (problem.offset / ratio, problem.ridge * ratio * ratio);
            self.search(operator, &Problem { regularizer, offset, ridge, ..*problem }, MOST_STEPS);
            self.assemble(operator, step);
            shift = self.shift / (ratio * ratio);
            let measured = norm(step) / norm(&self.coordinates);
            if !self.recurrence.preconditioned || !((measured / ratio - 1.0).abs() > 0.05) {
                break;
            }
            ratio = measured;
        }
        if !all_finite(step) {
            step.fill(0.0);
            return Solution::default();
        }
        Solution { shift, curvature: self.matrix.form(&self.coordinates) }
    }

    /// Conjugate gradients on H + λI, with as many products as the step took.
    fn solve_shifted(&mut self, operator: &mut dyn Operator, v: &mut [f64]) -> bool {
        if self.recurrence.preconditioned && self.shift > 0.0 || self.start.is_empty() {
            return false;
        }
        // The recurrence's buffers are taken over, so the space cannot grow after this.
        self.complete = true;
        let Recurrence { previous: residual, current: search, next: image, direction, .. } =
            &mut self.recurrence;
        zero_fixed(&self.face, v);
        residual.copy_from_slice(v);
        v.fill(0.0);
        search.fill(0.0);
        let (first, mut before) = (norm(residual), f64::INFINITY);
        for _ in 0..self.matrix.len() {
            if !operator.precondition(residual, direction) {
                direction.copy_from_slice(residual);
            }
            zero_fixed(&self.face, direction);
            let size = dot(residual, direction);
            add_scaled(direction, size / before, search);
            swap(direction, search);
            before = size;
            operator.apply(search, direction);
            zero_fixed(&self.face, direction);
            set_scaled(image, self.shift, search);
            add_scaled(image, 1.0, direction);
            let length = size / dot(search, image);
            if !(length > 0.0 && length.is_finite()) {
                return false;
            }
            add_scaled(v, length, search);
            add_scaled(residual, -length, image);
            if norm(residual) <= 1e-4 * first {
                break;
            }
        }
        true
    }
}

struct Bound<'a> {
    lanczos: &'a mut Lanczos,
    operator: &'a mut dyn Operator,
}

impl Quadratic for Bound<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.operator.apply(v, out);
    }

    fn minimize(&mut self, problem: &Problem, step: &mut [f64]) -> Solution {
        self.lanczos.minimize(self.operator, problem, step)
    }

    fn solve_shifted(&mut self, v: &mut [f64]) -> bool {
        self.lanczos.solve_shifted(self.operator, v)
    }
}
