//! A BFGS matrix: how it starts, what it learns from a step, and the steps that it gives.

use crate::measure::Spectrum;
use crate::models::request::{Handling, Proposal, StepRequest};
use crate::models::solver::StepSolver;
use crate::run::{Level, Point, Run};
use jetmin_oracle::LimitedBfgs;
use jetmin_subproblem::{DenseQuadratic, Lanczos, Operator, Quadratic};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, dot, max_abs, norm, scale, set_difference, set_scaled};
use std::ops::RangeInclusive;

/// Up to this size the matrix keeps n + `SPARE_PAIRS` pairs, within `MANY_PAIRS`; above it,
/// `FEW_PAIRS`. More pairs save evaluations, and cost time and memory.
pub(super) const LARGEST_WITH_MANY_PAIRS: usize = 1000;
const SPARE_PAIRS: usize = 10;
const MANY_PAIRS: RangeInclusive<usize> = 40..=60;
pub(super) const FEW_PAIRS: usize = 6;
/// Up to this size, a step that meets a bound or a kink is solved for exactly, at O(n³).
const LARGEST_DENSE: usize = 64;
/// With values alone, the variables' sizes serve as their scales to at least this power. More keeps a
/// search along a line from taking a small variable far, and holds back one that must grow.
const TRUST_IN_SIZES: f64 = 0.5;
/// The least balanced eigenvalue taken from a Hessian. More shortens the steps along a flat valley.
const LEAST_EIGENVALUE: f64 = 1e-12;
/// The accuracy of a step on the dense matrix, and of one by products, which is dearer.
const DENSE: Handling = Handling { residual: 1e-8, dense: true };
const BY_PRODUCTS: Handling = Handling { residual: 1e-3, dense: false };
/// The first diagonal is fitted to at most this many variables: time for accuracy.
const MOST_FITTED: usize = 1000;
/// Sizes within this factor of one another say nothing of the scales. Less trusts a start that is
/// merely uneven. A diagonal that is never learnt asks it of their typical spread, since their range
/// grows with their number, and a wrong guess would stay for the whole run.
const UNEVEN: f64 = 10.0;
/// The first step is this many times the target length, so that it is never taken for a Newton step.
const OVERSHOOT: f64 = 1.01;
/// A step that the bounds turn uphill is cut by this factor, at most this often.
const BENT_CUT: f64 = 0.3;
const MOST_BENT_CUTS: usize = 30;
/// The values correct a pair only if its curvature is this many times their noise, and by at most
/// this factor. More correction follows a changing curvature faster, and overshoots more.
const OVER_NOISE: f64 = 1e3;
const LARGEST_CORRECTION: f64 = 10.0;
/// Along negative curvature the matrix is lowered to this share. Less lengthens the next step.
const SOFTENING: f64 = 0.2;

/// The number of pairs to keep for `n` variables.
pub(super) fn pairs_for(n: usize) -> usize {
    match n {
        ..=LARGEST_WITH_MANY_PAIRS => {
            (n + SPARE_PAIRS).clamp(*MANY_PAIRS.start(), *MANY_PAIRS.end())
        }
        _ => FEW_PAIRS,
    }
}

pub(super) struct SecantMatrix {
    bfgs: LimitedBfgs,
    solver: StepSolver,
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

impl SecantMatrix {
    pub fn new(run: &Run, pairs: usize) -> Self {
        let n = run.setup.dimension;
        let plain = run.setup.users_solver.is_none() && run.setup.composite.is_trivial();
        let bfgs = LimitedBfgs::new(n, pairs);
        Self {
            bfgs: if pairs > FEW_PAIRS { bfgs } else { bfgs.with_fixed_diagonal() },
            solver: StepSolver::new(run),
            dense: (!plain && n <= LARGEST_DENSE).then(|| DenseQuadratic::new(n)),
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
    /// out: the exponent is the slope of log|gᵢ| against −log|xᵢ|.
    pub fn restart(&mut self, run: &Run, point: &Point, radius: f64) {
        self.solver.matrix_changed();
        let n = point.x.len();
        let usable = |&i: &usize| point.gradient[i] != 0.0 && point.x[i] != 0.0;
        let (mut count, mut sizes, mut slopes, mut squares, mut products) =
            (0.0, 0.0, 0.0, 0.0, 0.0);
        for i in (0..n).step_by(n.div_ceil(MOST_FITTED).max(1) | 1).filter(usable) {
            let (size, slope) = (run.scales.typical[i].ln(), point.gradient[i].abs().ln());
            count += 1.0;
            sizes += size;
            slopes += slope;
            squares += size * size;
            products += size * slope;
        }
        let (variance, covariance) =
            (squares - sizes * sizes / count, products - sizes * slopes / count);
        let typical = &run.scales.typical;
        let uneven = if self.bfgs.learns_diagonal() {
            max_abs(typical) > UNEVEN * typical.iter().copied().fold(f64::INFINITY, f64::min)
        } else {
            (variance / count).sqrt() > UNEVEN.ln()
        };
        let least = if run.setup.level == Level::Values { TRUST_IN_SIZES } else { 0.0 };
        let exponent = if uneven { (-covariance / variance).max(least).min(1.0) } else { 0.0 };
        let inverse = self.bfgs.restart();
        inverse.fill(1.0);
        if let Some(scaled) = run.evaluator.frame.scaled() {
            inverse
                .iter_mut()
                .zip(&scaled.units)
                .for_each(|(inverse, unit)| *inverse = unit * unit);
        } else if exponent > 0.0 && count > 0.0 {
            (0..n).for_each(|i| {
                inverse[i] = (2.0 * exponent * (run.scales.typical[i].ln() - sizes / count)).exp()
            });
        }
        self.slopes(run, point);
        let inverse = self.bfgs.restart();
        (0..n).for_each(|i| self.moved[i] = inverse[i] * self.image[i]);
        let factor = OVERSHOOT * radius / run.evaluator.frame.length(&self.moved);
        scale(inverse, if factor.is_normal() { factor } else { 1.0 });
    }

    /// Replaces the matrix by this Hessian, made positive. BFGS reproduces a matrix exactly from a full set
    /// of conjugate steps; where there is no room for all, the softest are kept.
    pub fn take(&mut self, hessian: &SymmetricTensor) {
        self.solver.matrix_changed();
        let n = hessian.dimension();
        let is_known = |&i: &usize| (1.0 / hessian.get(&[i, i])).is_normal();
        let known: Vec<usize> = (0..n).filter(is_known).collect();
        let own = (0..n).map(|i| {
            1.0 / if is_known(&i) {
                hessian.get(&[i, i]).abs()
            } else {
                self.bfgs.initial_diagonal(i)
            }
        });
        let inverse: Vec<f64> = own.collect();
        self.bfgs.restart().copy_from_slice(&inverse);
        let part = SymmetricTensor::from_fn(2, known.len(), |at| {
            hessian.get(&[known[at[0]], known[at[1]]])
        });
        let Some(spectrum) = Spectrum::of(&part) else { return };
        let stiffness = |k: usize| spectrum.eigen.values()[k].abs().max(LEAST_EIGENVALUE);
        let mut order: Vec<usize> = (0..known.len()).collect();
        order.sort_by(|&a, &b| stiffness(b).total_cmp(&stiffness(a)));
        self.moved.fill(0.0);
        self.change.fill(0.0);
        for k in order {
            for ((&i, axis), dual) in known.iter().zip(spectrum.axis(k)).zip(spectrum.dual(k)) {
                (self.moved[i], self.change[i]) = (axis, stiffness(k) * dual);
            }
            self.bfgs.remember(&self.moved, &self.change);
        }
    }

    pub fn written_out(&mut self) -> SymmetricTensor {
        let mut matrix = SymmetricTensor::zeros(2, self.image.len());
        self.bfgs.write(&mut matrix);
        matrix
    }

    /// Writes the slopes along the free variables to `image`.
    fn slopes(&mut self, run: &Run, point: &Point) {
        if run.setup.composite.is_trivial() {
            self.image.copy_from_slice(&point.gradient);
        } else {
            run.setup.composite.face(&point.x, &point.gradient, &mut self.free, &mut self.image);
        }
    }

    pub fn propose(&mut self, run: &Run, ask: StepRequest, step: &mut [f64]) -> Proposal {
        let (composite, point, radius) = (run.setup.composite, ask.center, ask.radius);
        let simple = !self.solver.is_users(ask.solver) && composite.is_separable();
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
        let outcome = if let Some(dense) = &mut self.dense {
            self.bfgs.write(dense.matrix_mut());
            let outcome = self.solver.solve(dense, DENSE, &run.evaluator.frame, ask, step);
            dense.apply(step, &mut self.image);
            outcome
        } else {
            let lanczos = self
                .lanczos
                .get_or_insert_with(|| Lanczos::new(step.len(), run.setup.basis_bytes()));
            lanczos.reset();
            let mut unrolled = Unrolled(&mut self.bfgs);
            let outcome = self.solver.solve(
                &mut lanczos.on(&mut unrolled),
                BY_PRODUCTS,
                &run.evaluator.frame,
                ask,
                step,
            );
            self.bfgs.apply(step, &mut self.image);
            outcome
        };
        (self.image_factor, self.proposed_length) = (1.0, norm(step));
        Proposal::new(outcome, step)
    }

    /// Takes in the step that is tried, if it is not the matrix's own.
    pub fn note_step(&mut self, step: &[f64]) {
        self.bfgs.apply(step, &mut self.image);
        (self.image_factor, self.proposed_length) = (1.0, norm(step));
    }

    /// The quasi-Newton step on the free variables, cut to the radius. That is the regularised step
    /// when the regulariser is measured in the norm of B, and it takes no factorisation.
    fn cut_step(&mut self, run: &Run, point: &Point, radius: f64, step: &mut [f64]) -> Proposal {
        self.slopes(run, point);
        set_scaled(step, -1.0, &self.image);
        self.bfgs.solve(step);
        let constrained = !run.setup.composite.is_trivial();
        if constrained {
            step.iter_mut()
                .zip(&self.free)
                .filter(|(_, free)| !**free)
                .for_each(|(step, _)| *step = 0.0);
        }
        let (frame, length) = (&run.evaluator.frame, norm(step));
        let measured = if frame.scaled().is_some() { frame.length(step) } else { length };
        let mut fraction = (radius / measured).min(1.0);
        if fraction < 1.0 {
            scale(step, fraction);
        }
        if constrained {
            // Bending the step at the bounds can turn it uphill; a shorter one bends less.
            self.moved.copy_from_slice(step);
            for _ in 0..MOST_BENT_CUTS {
                run.setup.composite.confine(&point.x, &point.gradient, step);
                if dot(&self.image, step) <= 0.0 {
                    break;
                }
                fraction *= BENT_CUT;
                scale(&mut self.moved, BENT_CUT);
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
        Proposal { predicted: slope * (1.0 - 0.5 * fraction), regularization, curvature: None }
    }

    pub fn learn(&mut self, run: &Run, from: &Point, to: &Point) {
        self.solver.matrix_changed();
        let Self { moved, change, image, .. } = self;
        set_difference(moved, &to.x, &from.x);
        set_difference(change, &to.gradient, &from.gradient);
        let unmasked = dot(moved, change);
        let mut curvature = unmasked;
        if self.dense.is_none() && run.setup.composite.is_separable() && !self.free.is_empty() {
            // Steps are taken on the face alone, so the matrix should be that of the face.
            (0..moved.len())
                .filter(|&i| !self.free[i] && moved[i] == 0.0)
                .for_each(|i| change[i] = 0.0);
            if run.setup.composite.ridge() > 0.0 {
                add_scaled(change, run.setup.composite.ridge(), moved);
                curvature = dot(moved, change);
            }
        }
        // The two values show how the curvature changed along the step; aim for that at its lower end.
        if curvature > OVER_NOISE * run.noise.at(from.value) {
            let toward = if to.total <= from.total { 1.0 } else { -1.0 };
            let gap =
                6.0 * (from.value - to.value) + 3.0 * (2.0 * dot(&from.gradient, moved) + unmasked);
            scale(
                change,
                (1.0 + toward * gap / curvature)
                    .clamp(1.0 / LARGEST_CORRECTION, LARGEST_CORRECTION),
            );
        }
        if !(curvature > 0.0) {
            // Negative curvature: lower the matrix along the step, so that the next is longer.
            set_scaled(
                change,
                SOFTENING * self.image_factor * norm(moved) / self.proposed_length,
                image,
            );
        }
        // Pairs from different faces are not those of one matrix.
        if self.free.is_empty() || self.dense.is_some() {
            self.bfgs.conjugate(moved, change);
        }
        self.bfgs.learn(moved, change);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::{Function, Var};

    #[test]
    fn the_first_step_goes_down_the_gradient_by_the_target_length() {
        with_run(
            settings(Strategy::QuasiNewton),
            Function::automatic(quadratic),
            &[2.0; 3],
            |run, at| {
                let factor = -1.0 / 24f64.sqrt();
                assert_near(
                    &ask(&mut *model(run, at), run, at, 1.0).0,
                    &[4.0 * factor, 2.0 * factor, -2.0 * factor],
                    1e-14,
                );
            },
        );
    }

    #[test]
    fn a_diagonal_that_is_never_learnt_takes_only_sizes_that_are_far_apart() {
        for (start, taken) in [([1.0, 4.0, 16.0], false), ([1e-3, 1.0, 1e3], true)] {
            let logarithms = |x: &[Var]| x.iter().map(|x| x.ln()).sum::<Var>();
            on(Strategy::LimitedMemory, logarithms, &start, |begun| {
                let step = begun.propose();
                let (first, last) = (step[0], step[2]);
                let expected = if taken { start[2] / start[0] } else { start[0] / start[2] };
                assert_near(&[last / first / expected], &[1.0], 1e-9);
            });
        }
    }

    #[test]
    fn on_a_quadratic_the_last_two_secant_equations_hold() {
        on(Strategy::QuasiNewton, quadratic, &[2.0; 3], |begun| {
            let mut matrix = SecantMatrix::new(begun.run, 10);
            let ends = [[1.5, 1.75, 2.0], [1.0, 2.0, 2.5]];
            for x in ends {
                let to = sample(begun.run, &x);
                matrix.learn(begun.run, begun.at, &to);
            }
            for x in ends {
                let [a, b, c] = x.map(|x| x - 2.0);
                let mut image = [0.0; 3];
                matrix.bfgs.apply(&[a, b, c], &mut image);
                assert_near(&image, &[4.0 * a + b, a + 6.0 * b - c, 2.0 * c - b], 1e-12);
            }
        });
    }

    #[test]
    fn a_pair_gives_a_cubics_curvature_at_its_lower_end() {
        for (to, lower_end) in [(1.5, 1.5), (3.0, 2.0)] {
            on(
                Strategy::QuasiNewton,
                |x| x[0].powi(3),
                &[2.0],
                |begun| {
                    let (mut matrix, mut image) = (SecantMatrix::new(begun.run, 10), [0.0]);
                    let to = sample(begun.run, &[to]);
                    matrix.learn(begun.run, begun.at, &to);
                    matrix.bfgs.apply(&[1.0], &mut image);
                    assert_near(&image, &[6.0 * lower_end], 1e-12);
                },
            );
        }
    }

    #[test]
    fn a_step_stops_exactly_on_a_bound() {
        let mut settings = settings(Strategy::QuasiNewton);
        (settings.lower, settings.upper) = (vec![1.75, 0.0, 0.0], vec![9.0; 3]);
        with_run(settings, Function::automatic(quadratic), &[2.0; 3], |run, at| {
            assert_eq!(ask(&mut *model(run, at), run, at, 100.0).0[0], -0.25);
        });
    }
}
