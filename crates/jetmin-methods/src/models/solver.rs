//! Turning a quadratic into a step, with the user's subproblem solver if there is one.

use super::own_solver::OwnSolver;
use super::request::{Handling, StepRequest, Whose};
use crate::run::{Frame, Point, Run};
use jetmin_subproblem::{Model, Outcome as Solved, Products, Quadratic, SubproblemSolver};
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::{dot, norm};
use std::cell::RefCell;

/// Even a Newton step gets a cubic term, of this share of the slope at the radius, so that a user's solver sees
/// a coercive model. More would bend the step.
const LEAST_CUBIC_SHARE: f64 = 1e-8;
const LEAST_SIGMA: f64 = 1e-300;
/// A user's step may miss the radius by this factor. It is solved for at most this often, on the same matrix.
const SLACK: f64 = 1.25;
const MOST_SOLVES: usize = 8;

pub(super) struct StepSolver {
    pub own: OwnSolver,
    users: Option<Box<dyn SubproblemSolver>>,
    revision: u64,
    /// σ‖s‖ for the user's latest step, or 0 if it was Newton's.
    shift: f64,
}

impl StepSolver {
    pub fn new(run: &Run) -> Self {
        Self {
            own: OwnSolver::new(run),
            users: run.setup.users_solver.map(|create| create()),
            revision: 0,
            shift: 0.0,
        }
    }

    /// Tells a user's solver that what it has factorised is out of date.
    pub fn matrix_changed(&mut self) {
        self.revision += 1;
    }

    pub fn is_users(&self, whose: Whose) -> bool {
        whose == Whose::Users && self.users.is_some()
    }

    /// Finds the σ that gives the wanted length, and the step for it. A user's solver does all of that work.
    pub fn solve(
        &mut self,
        quadratic: &mut dyn Quadratic,
        handling: Handling,
        frame: &Frame,
        ask: StepRequest,
        step: &mut [f64],
    ) -> Solved {
        let Point { x, gradient, .. } = ask.center;
        let Some(solver) = self.users.as_mut().filter(|_| ask.solver == Whose::Users) else {
            return self.own.solve(quadratic, handling, frame, ask, step);
        };
        let taylor = handling.dense.then(|| written_out(quadratic, gradient));
        let products = AsProducts(RefCell::new(quadratic));
        let least = (LEAST_CUBIC_SHARE * norm(gradient) / ask.radius.powi(2)).max(LEAST_SIGMA);
        let (mut sigma, mut solved) = ((self.shift / ask.radius).max(least), Solved::default());
        for _ in 0..MOST_SOLVES {
            let model = match &taylor {
                Some(taylor) => Model::new(taylor, sigma, 3.0),
                None => Model::from_products(gradient, &products, sigma, 3.0),
            };
            let model = model.with_composite(frame.composite(), x).with_revision(self.revision);
            step.fill(0.0);
            solver.solve(&model, step);
            let length = norm(step);
            (solved.decrease, solved.shift) =
                (model.decrease(step), if sigma > least { sigma * length } else { 0.0 });
            if !(length > SLACK * ask.radius || length * SLACK < ask.radius && sigma > least) {
                break;
            }
            // The shift that would bring a step along the same line to the radius.
            let stiffness = (dot(gradient, step) / (length * length)).abs();
            sigma = ((sigma * length + stiffness * (length / ask.radius - 1.0)) / ask.radius)
                .max(least);
        }
        self.shift = solved.shift;
        solved
    }
}

fn written_out(quadratic: &mut dyn Quadratic, gradient: &[f64]) -> Taylor {
    let mut taylor = Taylor::zeros(2, gradient.len());
    taylor.derivative_mut(1).as_mut_slice().copy_from_slice(gradient);
    taylor.derivative_mut(2).fill_from_products(|v, out| quadratic.apply(v, out));
    taylor
}

struct AsProducts<'a>(RefCell<&'a mut dyn Quadratic>);

impl Products for AsProducts<'_> {
    fn hessian(&self, v: &[f64], out: &mut [f64]) {
        self.0.borrow_mut().apply(v, out);
    }
}
