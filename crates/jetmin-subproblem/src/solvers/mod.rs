//! The built-in solvers of a [`Model`].

mod composite_step;
mod faces;
mod high_order;
pub(crate) mod proximal;

pub use composite_step::{CompositeStep, Outcome};

use crate::model::Terms;
use crate::{DenseQuadratic, Lanczos, Model, Operator, Problem, Quadratic, SubproblemSolver};
use jetmin_tensor::vector::{add_scaled, dot, norm, set_scaled};

/// The solver that the methods use unless they are given another.
///
/// A quadratic model with a stored Hessian is minimised globally, and its factorisation is kept
/// for as long as the model's revision stays. A model of higher degree is minimised locally, to
/// second order. A model known by products goes to a [`LanczosSolver`].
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
        if model.degree() == 1 {
            return solve_linear(model, step);
        }
        let engine =
            Engine::fit(&mut self.engine, step.len(), |n| Lanczos::new(n, self.basis_bytes));
        let flat = model.slope().iter().all(|&slope| slope == 0.0);
        if (flat || model.expects_negative_curvature) && norm(step) == 0.0 {
            leave_saddle(&mut engine.backend, model, step);
        }
        engine.solve(model, step);
    }
}

/// Starts `step` along a direction of negative curvature, which a Krylov space grown from the
/// gradient may never reach.
fn leave_saddle(lanczos: &mut Lanczos, model: &Model, step: &mut [f64]) {
    let mut direction = vec![0.0; step.len()];
    let operator = &mut ModelHessian { model, at: step };
    let Some(curvature) = lanczos.negative_curvature(operator, None, 0.0, 300, &mut direction)
    else {
        return;
    };
    let downhill = if dot(model.slope(), &direction) > 0.0 { -1.0 } else { 1.0 };
    let mut length = downhill * model.regularizer().length(-curvature);
    for _ in 0..60 {
        set_scaled(step, length, &direction);
        model.prox(0.0, step);
        if model.value(step) < 0.0 {
            return;
        }
        length *= -0.7;
    }
    step.fill(0.0);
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

/// A way to hold the Hessian of a model's smooth part at a step.
trait Backend {
    /// Moves to the Hessian at `s`.
    fn load(&mut self, model: &Model, s: &[f64]);
    fn with<R>(&mut self, model: &Model, s: &[f64], run: impl FnOnce(&mut dyn Quadratic) -> R)
    -> R;
    /// Whether a solve is exact, so that it pays to converge fully.
    const EXACT: bool;
}

impl Backend for DenseQuadratic {
    const EXACT: bool = true;

    fn load(&mut self, model: &Model, s: &[f64]) {
        let matrix = self.matrix_mut().as_mut_slice();
        match model.taylor().filter(|_| norm(s) == 0.0) {
            Some(taylor) => matrix.copy_from_slice(taylor.derivative(2).as_slice()),
            None => model
                .expand(s, 2)
                .iter()
                .for_each(|e| matrix.copy_from_slice(e.derivative(2).as_slice())),
        }
    }

    fn with<R>(&mut self, _: &Model, _: &[f64], run: impl FnOnce(&mut dyn Quadratic) -> R) -> R {
        run(self)
    }
}

struct ModelHessian<'a> {
    model: &'a Model<'a>,
    at: &'a [f64],
}

impl Operator for ModelHessian<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.model.hessian_product(self.at, v, out);
    }

    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> bool {
        matches!(self.model.terms, Terms::Products { products, .. } if products.precondition(v, out))
    }
}

impl Backend for Lanczos {
    const EXACT: bool = false;

    fn load(&mut self, _: &Model, _: &[f64]) {
        self.reset();
    }

    fn with<R>(
        &mut self,
        model: &Model,
        at: &[f64],
        run: impl FnOnce(&mut dyn Quadratic) -> R,
    ) -> R {
        run(&mut self.on(&mut ModelHessian { model, at }))
    }
}

struct Engine<B> {
    backend: B,
    stepper: CompositeStep,
    zero: Vec<f64>,
    /// The revision whose Hessian at 0 the backend holds.
    loaded: Option<u64>,
}

impl<B: Backend> Engine<B> {
    fn fit(slot: &mut Option<Self>, n: usize, backend: impl FnOnce(usize) -> B) -> &mut Self {
        slot.take_if(|engine| engine.zero.len() != n);
        slot.get_or_insert_with(|| Self {
            backend: backend(n),
            stepper: CompositeStep::new(n),
            zero: vec![0.0; n],
            loaded: None,
        })
    }

    fn solve(&mut self, model: &Model, step: &mut [f64]) {
        if norm(step) > 0.0 {
            return self.descend(model, step);
        }
        // The terms up to order 2 give the whole answer for p = 2, and a first step otherwise.
        if model.revision().is_none() || model.revision() != self.loaded {
            self.backend.load(model, &self.zero);
            self.loaded = model.revision();
        }
        let mut problem = Problem::new(model.slope(), model.regularizer());
        problem.residual = if B::EXACT || step.len() <= 50 { 1e-12 } else { 1e-3 };
        let place = model.place;
        let stepper = &mut self.stepper;
        self.backend
            .with(model, &self.zero, |quadratic| stepper.run(quadratic, &problem, place, step));
        if model.degree() == 2 && (B::EXACT && place.is_none() || model.is_solved(step)) {
            return;
        }
        let mut first = step.to_vec();
        for _ in 0..100 {
            if model.value(step) < 0.0 {
                return self.descend(model, step);
            }
            add_scaled(&mut first, -0.5, step);
            step.copy_from_slice(&first);
            model.prox(0.0, step);
            if model.place.is_some_and(|place| !place.composite.is_separable()) {
                break;
            }
        }
        // On a set that is not a box, rounding can hide a true decrease, or a shorter step be
        // infeasible. The local method copes with both.
        step.fill(0.0);
        if norm(&first) > 0.0 {
            self.descend_from(model, step, norm(&first));
        }
    }

    fn descend(&mut self, model: &Model, step: &mut [f64]) {
        self.descend_from(model, step, 0.5 * norm(step));
    }
}
