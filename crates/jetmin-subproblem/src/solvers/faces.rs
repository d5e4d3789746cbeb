//! A regularised quadratic plus a separable ψ, by an active-set method.

use super::outcome::Outcome;
use crate::constraints::Piece;
use crate::model::Place;
use crate::{Problem, Quadratic, Regularizer};
use jetmin_tensor::vector::{add_scaled, dot, norm, set_scaled};

pub(super) struct Faces {
    free: Vec<bool>,
    /// For each free variable, in terms of the step.
    pieces: Vec<Piece>,
    /// H times the current step.
    image: Vec<f64>,
    reduced: Vec<f64>,
    target: Vec<f64>,
    trial: Vec<f64>,
    trial_image: Vec<f64>,
    point: Vec<f64>,
    /// The number of free variables at the latest solve.
    last_count: usize,
}

struct Task<'a> {
    quadratic: &'a mut dyn Quadratic,
    problem: &'a Problem<'a>,
    place: Place<'a>,
    step: &'a mut [f64],
    /// The model at `step`.
    value: f64,
}

fn is_iterative(problem: &Problem) -> bool {
    problem.residual > 1e-9
}

impl Faces {
    pub fn new(n: usize) -> Self {
        let [image, reduced, target, trial, trial_image, point] =
            std::array::from_fn(|_| vec![0.0; n]);
        let pieces = vec![Piece { lower: 0.0, upper: 0.0, slope: 0.0 }; n];
        Self {
            free: vec![false; n],
            pieces,
            image,
            reduced,
            target,
            trial,
            trial_image,
            point,
            last_count: n,
        }
    }

    /// Solves exactly on a face; walks toward that solution, fixing the variables that run into a
    /// bound or a kink; and on reaching one, frees those that pull away from theirs.
    pub fn minimize(
        &mut self,
        quadratic: &mut dyn Quadratic,
        problem: &Problem,
        place: Place,
        step: &mut [f64],
    ) -> Outcome {
        step.fill(0.0);
        self.image.fill(0.0);
        self.free.fill(false);
        // A large problem changes many variables at once, and leaves the rest to later steps.
        let rounds = match step.len() {
            n @ ..=200 => 3 * n + 10,
            _ if is_iterative(problem) => 1,
            _ => 4,
        };
        let task = &mut Task { quadratic, problem, place, step, value: 0.0 };
        let (mut shift, mut on_face) = (0.0, true);
        let mut reached = true;
        for _ in 0..rounds {
            if reached && !self.release(task, shift) {
                break;
            }
            shift = self.solve_face(task);
            let inside = |i: usize| {
                !self.free[i]
                    || (self.pieces[i].lower..=self.pieces[i].upper).contains(&self.target[i])
            };
            reached = (0..self.free.len()).all(inside);
            on_face = reached;
            if reached {
                self.trial.copy_from_slice(&self.target);
                if !self.accept_if_lower(task) {
                    on_face = false;
                    break;
                }
            } else if !self.walk(task) {
                break;
            }
        }
        if !on_face {
            self.secure_descent(task);
        }
        let decrease = problem.regularizer.value(norm(task.step)) - task.value;
        Outcome { shift, decrease, on_face }
    }

    /// Frees the held variables that can lower the model, and says whether there were any.
    fn release(&mut self, task: &Task, shift: f64) -> bool {
        let Place { composite, x } = task.place;
        composite.land(x, task.step, &mut self.point);
        let mut released = false;
        for i in (0..x.len()).rev() {
            let gradient = task.problem.gradient[i] + self.image[i] + shift * task.step[i];
            if let (false, Some(piece)) =
                (self.free[i], composite.piece(i, self.point[i], gradient))
            {
                self.pieces[i] =
                    Piece { lower: piece.lower - x[i], upper: piece.upper - x[i], ..piece };
                self.free[i] = true;
                released = true;
            }
        }
        released
    }

    /// Writes the minimiser over the free variables to `target`, and returns its shift.
    fn solve_face(&mut self, task: &mut Task) -> f64 {
        let Place { composite, x } = task.place;
        (0..x.len()).for_each(|i| self.trial[i] = if self.free[i] { 0.0 } else { task.step[i] });
        let (offset, ridge) = (norm(&self.trial), composite.ridge());
        if offset > 0.0 {
            task.quadratic.apply(&self.trial, &mut self.reduced);
        } else {
            self.reduced.fill(0.0);
        }
        for i in 0..x.len() {
            let slope =
                self.reduced[i] + task.problem.gradient[i] + self.pieces[i].slope + ridge * x[i];
            self.reduced[i] = if self.free[i] { slope } else { 0.0 };
        }
        let regularizer = match task.problem.regularizer {
            Regularizer::Radius(radius) => Regularizer::Radius(radius.max(1.02 * offset)),
            power => power,
        };
        // The slack is on the whole length, and must not swallow what is left of it.
        let slack = task.problem.slack * (1.0 - (offset / regularizer.length(1.0)).min(1.0));
        let face = Problem {
            gradient: &self.reduced,
            free: Some(&self.free),
            regularizer,
            offset,
            ridge,
            slack,
            ..*task.problem
        };
        // While the face keeps changing, an accurate solution on it is wasted.
        let count = self.free.iter().filter(|&&free| free).count();
        let unsettled = std::mem::replace(&mut self.last_count, count) != count && x.len() > 200;
        let face =
            if unsettled && is_iterative(&face) { Problem { residual: 0.3, ..face } } else { face };
        let shift = task.quadratic.minimize(&face, &mut self.target).shift;
        add_scaled(&mut self.target, 1.0, &self.trial);
        shift
    }

    /// Moves along the projected path to `target`, and holds the variables that it stops.
    fn walk(&mut self, task: &mut Task) -> bool {
        let n = self.free.len();
        let stop = |faces: &Self, step: &[f64], i: usize| {
            let end = faces.target[i].clamp(faces.pieces[i].lower, faces.pieces[i].upper);
            if faces.free[i] && end != faces.target[i] {
                (end - step[i]) / (faces.target[i] - step[i])
            } else {
                f64::INFINITY
            }
        };
        let first = (0..n).map(|i| stop(self, task.step, i)).fold(1.0, f64::min).max(0.0);
        for fraction in [1.0, 0.5, 0.2, 0.05, 0.0] {
            let fraction = first.max(fraction);
            for i in 0..n {
                let Piece { lower, upper, .. } = self.pieces[i];
                let stopped = stop(self, task.step, i) <= fraction;
                let moved = task.step[i] + fraction * (self.target[i] - task.step[i]);
                self.trial[i] = if stopped { self.target[i].clamp(lower, upper) } else { moved };
                // Remembered here, since accepting the trial changes the step.
                self.reduced[i] = f64::from(stopped);
            }
            if fraction == 0.0 || self.accept_if_lower(task) {
                (0..n).for_each(|i| self.free[i] &= self.reduced[i] == 0.0);
                return true;
            }
            if fraction == first {
                break;
            }
        }
        false
    }

    /// Takes a proximal-gradient step instead, if that is better. It guarantees progress where
    /// the model is not convex or the search was cut short.
    fn secure_descent(&mut self, task: &mut Task) {
        let Place { composite, x } = task.place;
        composite.face(x, task.problem.gradient, &mut self.free, &mut self.reduced);
        let slope = norm(&self.reduced);
        if slope == 0.0 {
            return;
        }
        set_scaled(&mut self.target, 1.0 / slope, &self.reduced);
        task.quadratic.apply(&self.target, &mut self.trial_image);
        let curvature = dot(&self.target, &self.trial_image).max(0.0) + composite.ridge();
        let mut length = 1.0 / (curvature + task.problem.regularizer.flat_shift(slope));
        for _ in 0..40 {
            set_scaled(&mut self.trial, -length, &self.reduced);
            composite.confine(x, task.problem.gradient, &mut self.trial);
            let promised = dot(&self.reduced, &self.trial);
            if !(0.25 * promised < task.value) || self.accept_if_lower(task) {
                return;
            }
            length *= 0.3;
        }
    }

    fn accept_if_lower(&mut self, task: &mut Task) -> bool {
        let Place { composite, x } = task.place;
        task.quadratic.apply(&self.trial, &mut self.trial_image);
        let mut value =
            dot(task.problem.gradient, &self.trial) + 0.5 * dot(&self.trial, &self.trial_image);
        value += task.problem.regularizer.value(norm(&self.trial))
            + composite.step_change(x, &self.trial);
        let lower = value <= task.value + 4.0 * f64::EPSILON * task.value.abs();
        if lower {
            task.value = value;
            task.step.copy_from_slice(&self.trial);
            std::mem::swap(&mut self.image, &mut self.trial_image);
        }
        lower
    }
}
