//! Curvature from the changes in the gradient.

use super::model::{Proposal, Request, Stepper};
use super::strategy::SHORT_MEMORY;
use crate::run::{Point, Run};
use jetmin_oracle::LimitedBfgs;
use jetmin_subproblem::{DenseQuadratic, Lanczos, Operator, Quadratic};
use jetmin_tensor::vector::{add_scaled, dot, norm, scale, set_difference, set_scaled};

/// Up to this size, a step that meets a bound or a kink is solved for exactly.
const DENSE: usize = 64;

pub(super) struct QuasiNewton {
    pub bfgs: LimitedBfgs,
    /// For constraints, or a user's solver.
    dense: Option<DenseQuadratic>,
    lanczos: Option<Lanczos>,
    free: Vec<bool>,
    /// B times the latest step is `image_factor` times this; and that step's length.
    image: Vec<f64>,
    image_factor: f64,
    proposed_length: f64,
    moved: Vec<f64>,
    change: Vec<f64>,
}

struct Unrolled<'a>(&'a mut LimitedBfgs);

impl Operator for Unrolled<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.0.apply(v, out);
    }
}

impl QuasiNewton {
    /// `plain` says that there is no ψ and no user's solver.
    pub fn new(n: usize, memory: usize, plain: bool) -> Self {
        let bfgs = LimitedBfgs::new(n, memory);
        Self {
            bfgs: if memory > SHORT_MEMORY { bfgs } else { bfgs.with_fixed_diagonal() },
            dense: (!plain && n <= DENSE).then(|| DenseQuadratic::new(n)),
            lanczos: None,
            free: vec![true; if plain { 0 } else { n }],
            image: vec![0.0; n],
            image_factor: 1.0,
            proposed_length: 0.0,
            moved: vec![0.0; n],
            change: vec![0.0; n],
        }
    }

    /// Starts from a diagonal matrix whose step is about `radius` long.
    ///
    /// The sizes of the variables serve as their scales to the extent that the gradient bears them
    /// out: the exponent is the slope of log|gᵢ| against −log|xᵢ|, and counts only once the sizes
    /// spread over a few orders of magnitude.
    pub fn restart(&mut self, run: &Run, point: &Point, radius: f64) {
        let n = point.x.len();
        let usable = |&i: &usize| point.gradient[i] != 0.0 && point.x[i] != 0.0;
        let (mut count, mut sizes, mut slopes, mut squares, mut products) =
            (0.0, 0.0, 0.0, 0.0, 0.0);
        for i in (0..n).step_by(n.div_ceil(1000).max(1) | 1).filter(usable) {
            let (size, slope) = (run.typical[i].ln(), point.gradient[i].abs().ln());
            count += 1.0;
            sizes += size;
            slopes += slope;
            squares += size * size;
            products += size * slope;
        }
        let (variance, covariance) =
            (squares - sizes * sizes / count, products - sizes * slopes / count);
        let spread = (variance / count).powi(2);
        let exponent = (-covariance / variance).clamp(0.0, 1.0) * spread / (spread + 30.0);
        let inverse = self.bfgs.restart();
        inverse.fill(1.0);
        if exponent > 0.05 {
            (0..n).for_each(|i| {
                inverse[i] = (2.0 * exponent * (run.typical[i].ln() - sizes / count)).exp()
            });
        }
        self.slopes(run, point);
        let inverse = self.bfgs.restart();
        (0..n).for_each(|i| self.moved[i] = inverse[i] * self.image[i]);
        let factor = 1.01 * radius / norm(&self.moved);
        scale(inverse, if factor.is_normal() { factor } else { 1.0 });
    }

    /// Writes the slopes along the free variables to `image`.
    fn slopes(&mut self, run: &Run, point: &Point) {
        if run.composite.is_trivial() {
            self.image.copy_from_slice(&point.gradient);
        } else {
            run.composite.face(&point.x, &point.gradient, &mut self.free, &mut self.image);
        }
    }

    pub fn propose(
        &mut self,
        run: &Run,
        stepper: &mut Stepper,
        point: &Point,
        radius: f64,
        step: &mut [f64],
    ) -> Proposal {
        let composite = run.composite;
        let simple = !stepper.is_custom() && composite.is_separable();
        if simple && (composite.is_trivial() || self.dense.is_none()) {
            return self.cut_step(run, point, radius, step);
        }
        if simple && !composite.has_penalty() {
            // Clear of the bounds, the step is the same as without them.
            let proposal = self.cut_step(run, point, radius, step);
            let inside = |i: usize| {
                composite.bounds().is_none_or(|b| {
                    b.lower()[i] < point.x[i] + step[i] && point.x[i] + step[i] < b.upper()[i]
                })
            };
            if (0..step.len()).all(|i| composite.is_fixed(i) || self.free[i] && inside(i)) {
                return proposal;
            }
        }
        let request =
            Request { composite, point, radius, residual: 1e-8, stored: self.dense.is_some() };
        let outcome = if let Some(dense) = &mut self.dense {
            self.bfgs.write(dense.matrix_mut());
            let outcome = stepper.step(dense, &request, step);
            dense.apply(step, &mut self.image);
            outcome
        } else {
            let lanczos =
                self.lanczos.get_or_insert_with(|| Lanczos::new(step.len(), run.basis_bytes()));
            lanczos.reset();
            let request = Request { residual: 1e-3, ..request };
            let outcome =
                stepper.step(&mut lanczos.on(&mut Unrolled(&mut self.bfgs)), &request, step);
            self.bfgs.apply(step, &mut self.image);
            outcome
        };
        (self.image_factor, self.proposed_length) = (1.0, norm(step));
        Proposal::new(outcome, step)
    }

    /// The quasi-Newton step on the free variables, cut to the radius. That is the regularised step
    /// when the regulariser is measured in the norm of B, and it takes no factorisation.
    fn cut_step(&mut self, run: &Run, point: &Point, radius: f64, step: &mut [f64]) -> Proposal {
        self.slopes(run, point);
        set_scaled(step, -1.0, &self.image);
        self.bfgs.solve(step);
        let constrained = !run.composite.is_trivial();
        if constrained {
            step.iter_mut()
                .zip(&self.free)
                .filter(|(_, free)| !**free)
                .for_each(|(step, _)| *step = 0.0);
        }
        let length = norm(step);
        let mut fraction = (radius / length).min(1.0);
        if fraction < 1.0 {
            scale(step, fraction);
        }
        if constrained {
            // Bending the step at the bounds can turn it uphill; a shorter one bends less.
            self.moved.copy_from_slice(step);
            for _ in 0..30 {
                run.composite.confine(&point.x, &point.gradient, step);
                if dot(&self.image, step) <= 0.0 {
                    break;
                }
                fraction *= 0.3;
                scale(&mut self.moved, 0.3);
                step.copy_from_slice(&self.moved);
            }
        }
        let slope = -dot(&self.image, step);
        self.image_factor = -fraction;
        self.proposed_length = if constrained { norm(step) } else { fraction * length };
        let regularization = if fraction < 1.0 {
            (slope * (1.0 - fraction) / self.proposed_length.powi(3)).max(f64::MIN_POSITIVE)
        } else {
            0.0
        };
        Proposal { predicted: slope * (1.0 - 0.5 * fraction), regularization }
    }

    pub fn learn(&mut self, run: &Run, from: &Point, to: &Point) {
        let Self { moved, change, image, .. } = self;
        set_difference(moved, &to.x, &from.x);
        set_difference(change, &to.gradient, &from.gradient);
        let unmasked = dot(moved, change);
        let mut curvature = unmasked;
        if self.dense.is_none() && run.composite.is_separable() && !self.free.is_empty() {
            // Steps are taken on the face alone, so the matrix should be that of the face.
            (0..moved.len())
                .filter(|&i| !self.free[i] && moved[i] == 0.0)
                .for_each(|i| change[i] = 0.0);
            if run.composite.ridge() > 0.0 {
                add_scaled(change, run.composite.ridge(), moved);
                curvature = dot(moved, change);
            }
        }
        // The two values show how the curvature changed along the step; aim for that at its end.
        if curvature > 1e3 * run.noise(from.value) && to.total <= from.total {
            let gap =
                6.0 * (from.value - to.value) + 3.0 * (2.0 * dot(&from.gradient, moved) + unmasked);
            scale(change, (1.0 + gap / curvature).clamp(0.1, 10.0));
        }
        if !(curvature > 0.0) {
            // Negative curvature: lower the matrix along the step, so that the next is longer.
            set_scaled(change, 0.2 * self.image_factor * norm(moved) / self.proposed_length, image);
        }
        self.bfgs.learn(moved, change);
    }
}
