//! The built-in solvers of a [`Model`].

mod backend;
mod composite_step;
mod engine;
mod faces;
mod on_region;
mod outcome;
pub(crate) mod proximal;

pub use composite_step::CompositeStep;
pub use outcome::Outcome;

use crate::InnerTest;
use crate::model::Place;
use crate::model::Terms;
use crate::{DenseQuadratic, Lanczos, Model, SubproblemSolver};
use backend::ModelHessian;
use engine::Engine;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_scaled};

/// The Lanczos steps in a search for negative curvature, and the most searches for one step.
const SEARCH_STEPS: usize = 300;
const MOST_SADDLES: usize = 20;

/// The solver that the methods use unless they are given another.
///
/// A quadratic model with a stored Hessian is minimised globally, and its factorisation is kept
/// for as long as the model's revision stays. A model of higher degree is minimised locally, to
/// second order. A model known by products goes to a [`LanczosSolver`]. Over a [`Region`](crate::Region), any
/// model is minimised locally, to second order, along a path of feasible points.
#[derive(Default)]
pub struct StandardSolver {
    dense: Option<Engine<DenseQuadratic>>,
    matrix_free: LanczosSolver,
}

/// A solver that uses only products with the model's Hessian, and no O(n²) memory.
pub struct LanczosSolver {
    basis_bytes: usize,
    engine: Option<Engine<Lanczos>>,
}

impl StandardSolver {
    /// A solver with nothing factorised yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses `solver` for the models that are known by products.
    #[must_use]
    pub fn matrix_free(self, solver: LanczosSolver) -> Self {
        Self { matrix_free: solver, ..self }
    }
}

impl LanczosSolver {
    /// A solver whose basis takes at most 256 MiB.
    pub fn new() -> Self {
        Self::with_basis_bytes(256 << 20)
    }

    /// A solver whose basis takes at most this much memory.
    pub fn with_basis_bytes(basis_bytes: usize) -> Self {
        Self { basis_bytes, engine: None }
    }
}

impl Default for LanczosSolver {
    fn default() -> Self {
        Self::new()
    }
}

/// A clone has the same settings, and nothing factorised.
impl Clone for LanczosSolver {
    fn clone(&self) -> Self {
        Self::with_basis_bytes(self.basis_bytes)
    }
}

/// A clone has the same settings, and nothing factorised.
impl Clone for StandardSolver {
    fn clone(&self) -> Self {
        Self::new().matrix_free(self.matrix_free.clone())
    }
}

impl SubproblemSolver for StandardSolver {
    fn solve(&mut self, model: &Model, step: &mut [f64]) {
        match model.terms {
            _ if on_region::solve_model(model, step) => {}
            Terms::Dense(taylor) if taylor.degree() == 1 => solve_linear(model, step),
            Terms::Dense(_) => {
                Engine::fit(&mut self.dense, step.len(), DenseQuadratic::new).solve(model, step)
            }
            Terms::Products { .. } => self.matrix_free.solve(model, step),
        }
    }
}

impl SubproblemSolver for LanczosSolver {
    fn solve(&mut self, model: &Model, step: &mut [f64]) {
        if on_region::solve_model(model, step) {
            return;
        }
        if model.degree() == 1 {
            return solve_linear(model, step);
        }
        let engine =
            Engine::fit(&mut self.engine, step.len(), |n| Lanczos::new(n, self.basis_bytes));
        let flat = model.slope().iter().all(|&slope| slope == 0.0);
        if (flat || model.expects_negative_curvature) && norm(step) == 0.0 {
            leave_saddle(&mut engine.backend, model, 0.0, step);
        }
        engine.solve(model, step);
        for _ in 0..if model.enough == Some(InnerTest::SecondOrder) { MOST_SADDLES } else { 0 } {
            engine.forget();
            let allowed = model.theta * norm(step).powf(model.power() - 2.0);
            if !leave_saddle(&mut engine.backend, model, allowed, step) {
                break;
            }
            engine.solve(model, step);
        }
    }
}

/// Moves `step` along a direction whose curvature is below −`allowed`, which a Krylov space grown from the
/// gradient may never reach. Says whether that lowered the model.
fn leave_saddle(lanczos: &mut Lanczos, model: &Model, allowed: f64, step: &mut [f64]) -> bool {
    let (from, mut direction, mut slope) = (step.to_vec(), step.to_vec(), step.to_vec());
    model.smooth(&from, &mut slope);
    let mut free = vec![true; step.len()];
    if let Some(Place { composite, x }) = model.place.filter(|_| norm(&from) > 0.0) {
        let mut end = x.to_vec();
        composite.land(x, &from, &mut end);
        composite.face(&end, &slope, &mut free, &mut direction);
    }
    let operator = &mut ModelHessian { model, at: &from };
    let Some(curvature) =
        lanczos.negative_curvature(operator, Some(&free), allowed, SEARCH_STEPS, &mut direction)
    else {
        return false;
    };
    let downhill = if dot(&slope, &direction) > 0.0 { -1.0 } else { 1.0 };
    let (mut length, before) =
        (downhill * model.regularizer().length(-curvature), model.value(&from));
    for _ in 0..60 {
        add_scaled(step, length, &direction);
        model.prox(0.0, step);
        if model.value(step) < before {
            return true;
        }
        step.copy_from_slice(&from);
        length *= -0.7;
    }
    false
}

/// A model of degree 1. With ψ, the step is a proximal-gradient step whose length t satisfies
/// t·σ·‖s‖ʳ⁻² = 1.
fn solve_linear(model: &Model, step: &mut [f64]) {
    let (regularizer, slope) = (model.regularizer(), model.slope());
    let mut take = |t: f64| {
        set_scaled(step, -t, slope);
        model.prox(t, step);
        t * regularizer.shift(norm(step))
    };
    let size = if norm(slope) > 0.0 { norm(slope) } else { 1.0 };
    let first = 1.0 / regularizer.flat_shift(size);
    if take(first) == 0.0 || model.place.is_none() || model.power() == 2.0 {
        return;
    }
    let log = proximal::bisect(first.ln() - 60.0, first.ln() + 60.0, |log| take(log.exp()) <= 1.0);
    take(log.exp());
}
