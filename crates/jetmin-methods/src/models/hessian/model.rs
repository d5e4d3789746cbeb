//! The Taylor model of order 2, with a third-order correction to each step.

use super::audit::Audit;
use super::matrix::Matrix;
use super::reuse::Reuse;
use crate::measure::{self, Known, Source};
use crate::models::model::{Evidence, Lesson, Model, Resize, Rise, Rules, Summary, Walls};
use crate::models::request::{Handling, Proposal, Rejected, StepRequest};
use crate::models::solver::StepSolver;
use crate::run::{Outcome, Point, Run, Stall};
use jetmin_oracle::SecantTensor;
use jetmin_subproblem::Outcome as Solved;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale, set_difference};

/// The first radius over ‖x‖, in the user's units and in the variables' sizes. More saves
/// steps from a far start, and risks a first step onto a plateau.
const FIRST_RADIUS: FirstRadius = FirstRadius { convex: 10.0, otherwise: 1.0 };
const FIRST_RADIUS_IN_SIZES: FirstRadius = FirstRadius { convex: 3.0, otherwise: 0.1 };
/// With a dense Hessian, steps are measured in the variables' sizes if those are this uneven at
/// the start. Less trusts a start that is merely uneven.
const UNEVEN: f64 = 5.0;
/// Those units follow the sizes at this pace. More lets a variable that is running off run faster.
const FOLLOWING: f64 = 0.1;
/// A Hessian counts as convex if it is so with this share of its norm added, for rounding.
const CONVEX_ROUNDING: f64 = 1e-13;
/// The radius after a step whose ρ is within `EXACT_GAP` of 1, at least `GOOD`, or below
/// `POOR`, over that step's. Faster growth saves steps on tame functions and wastes them on others.
const EXACT_GAP: f64 = 0.001;
const GOOD: f64 = 0.9;
const POOR: f64 = 0.5;
const GROWTH_IF_EXACT: f64 = 10.0;
const GROWTH_IF_GOOD: f64 = 3.0;
/// The cut after a poor or rejected step. A deeper one is rejected less often, and gains less.
const CUT: f64 = 0.3;
/// Negative curvature promises more than most functions keep, so the shift is at least this many times it.
/// That cuts a step only to between these shares: a deeper cut is slow to leave a saddle, and a milder one
/// is not worth new factors.
const WARINESS: f64 = 2.0;
const DEEPEST_WARY_CUT: f64 = 0.25;
const WORTH_CUTTING: f64 = 0.6;
/// The longest correction, over the step: for a Newton step, and for one that had to be held back.
/// More follows a valley further, on less evidence.
const LONGEST_CORRECTION: f64 = 1.2;
const LONGEST_HELD_CORRECTION: f64 = 0.5;
/// Lanczos solves go to `FULL_ACCURACY` up to this size. Above it their residual falls with the
/// gradient from `LOOSEST` to `TIGHTEST`, which trades products for steps.
const LARGEST_EXACT_SOLVE: usize = 50;
const FULL_ACCURACY: f64 = 1e-12;
const ROUNDINGS: f64 = 100.0;
const LOOSEST: f64 = 0.01;
const TIGHTEST: f64 = 1e-6;

struct FirstRadius {
    convex: f64,
    otherwise: f64,
}

pub(super) struct HessianModel {
    matrix: Matrix,
    solver: StepSolver,
    /// The estimate of the third derivative. `None` if the Hessian is not stored, and the function has
    /// products with the third derivative.
    third: Option<SecantTensor>,
    /// The third-order correction that is part of the latest step.
    correction: Vec<f64>,
    scratch: Vec<f64>,
    /// The largest gradient norm so far, against which a Lanczos solve sets its accuracy.
    largest_norm: f64,
    audit: Audit,
    reuse: Reuse,
    /// Empty unless the Hessian is dense.
    diagonal: Vec<f64>,
    /// Empty unless steps are measured in the variables' sizes.
    units: Vec<f64>,
}

impl HessianModel {
    pub fn new(matrix: Matrix, run: &Run) -> Self {
        let n = run.setup.dimension;
        let estimated =
            matrix.is_stored() || !run.evaluator.gateway.oracle().supplies().third_product;
        let sizes = &run.scales.typical;

        let setup = run.setup;
        let in_sizes = matrix.as_dense().is_some()
            && run.scales.unevenness() >= UNEVEN
            && setup.composite.is_separable()
            && !setup.composite.has_penalty()
            && setup.users_solver.is_none();
        Self {
            third: estimated.then(|| SecantTensor::new(if matrix.is_stored() { n } else { 0 })),
            matrix,
            solver: StepSolver::new(run),
            correction: vec![0.0; n],
            scratch: vec![0.0; n],
            largest_norm: 0.0,
            audit: Audit::default(),
            reuse: Reuse::default(),
            diagonal: Vec::new(),
            units: if in_sizes { sizes.clone() } else { Vec::new() },
        }
    }

    fn follow_sizes(&mut self, run: &Run) {
        for (unit, size) in self.units.iter_mut().zip(&run.scales.typical) {
            *unit *= (size / *unit).powf(FOLLOWING);
        }
    }

    fn handling(&self, center: &Point) -> Handling {
        let residual = if self.matrix.is_stored() {
            FULL_ACCURACY
        } else if center.x.len() <= LARGEST_EXACT_SOLVE {
            // What is left of the gradient in the end is rounding, which would send the step along a flat.
            let rounding = f64::EPSILON * self.largest_norm / center.gradient_norm.unwrap_or(0.0);
            (FULL_ACCURACY + ROUNDINGS * rounding).min(TIGHTEST.sqrt())
        } else {
            let progress = center.gradient_norm.unwrap_or(0.0) / self.largest_norm;
            progress.sqrt().clamp(TIGHTEST, LOOSEST)
        };
        Handling { residual, dense: self.matrix.as_dense().is_some() }
    }

    /// Sets d = −(H + λI)⁻¹·½T\[s, s\], on the factors that gave s, and says whether there is one.
    fn find_correction(&mut self, run: &mut Run, center: &Point, step: &[f64]) -> Outcome<bool> {
        let correction = &mut self.correction;
        match &self.third {
            None if run.evaluator.gateway.third_product(&center.x, [step, step], correction)? => {}
            Some(third) if third.is_ready() => {
                self.matrix.apply_stored(step, &mut self.scratch, correction);
                add_scaled(correction, -1.0, &self.scratch);
                third.apply_twice(step, correction);
            }
            _ => return Ok(false),
        }
        scale(correction, -0.5);
        self.solve_shifted(run, center)
    }

    /// Applies (H + λI)⁻¹ to `self.correction`, on the factors of the latest step, and says whether it could.
    fn solve_shifted(&mut self, run: &mut Run, center: &Point) -> Outcome<bool> {
        if self.solver.own.has_factors() {
            return Ok(self.solver.own.solve_shifted(&run.evaluator.frame, &mut self.correction));
        }
        self.matrix.with(run, center, |hessian| hessian.solve_shifted(&mut self.correction))
    }

    fn solve(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Solved> {
        let (handling, frame) = (self.handling(ask.center), run.evaluator.frame.clone());
        self.matrix.with(run, ask.center, |hessian| {
            self.solver.solve(hessian, handling, &frame, ask, step)
        })
    }

    /// The share of the step that a shift well clear of the negative curvature would leave, if that is a cut.
    /// One inverse iteration from the step estimates that curvature.
    fn wary_share(
        &mut self,
        run: &mut Run,
        center: &Point,
        solved: Solved,
        step: &[f64],
    ) -> Outcome<Option<f64>> {
        if !(solved.shift > 0.0
            && self.matrix.is_stored()
            && (solved.on_face || self.solver.own.has_factors()))
        {
            return Ok(None);
        }
        let frame = run.evaluator.frame.clone();
        (0..step.len()).for_each(|i| self.scratch[i] = step[i] / frame.unit(i).powi(2));
        self.correction.copy_from_slice(&self.scratch);
        if !self.solve_shifted(run, center)? {
            return Ok(None);
        }
        let product = dot(&self.scratch, &self.correction);
        let lowest = product / frame.length(&self.correction).powi(2) - solved.shift;
        let further = -WARINESS * lowest - solved.shift;
        let share = 1.0 / (1.0 + further * product / frame.length(step).powi(2));
        Ok((further > 0.0 && share < WORTH_CUTTING).then(|| share.max(DEEPEST_WARY_CUT)))
    }

    /// Stays on the step's curved path, αs + α²d, which needs no new factorisation. A step that
    /// followed negative curvature is solved for again, since a shorter one should follow it less.
    fn shorten(
        &mut self,
        center: &Point,
        rejected: Rejected,
        step: &mut [f64],
    ) -> Option<Proposal> {
        let Rejected { proposal, fraction } = rejected;
        let convex = proposal.predicted + dot(&center.gradient, step) < 0.0;
        (convex && self.matrix.is_stored()).then(|| {
            add_scaled(step, -1.0, &self.correction);
            let shortened = proposal.shortened(&center.gradient, step, fraction);
            scale(step, fraction);
            scale(&mut self.correction, fraction * fraction);
            add_scaled(step, 1.0, &self.correction);
            shortened
        })
    }

    /// sᵀHs. The promise gives it for a step with no correction, which saves a product.
    fn curvature_along(
        &mut self,
        run: &mut Run,
        center: &Point,
        predicted: f64,
        step: &[f64],
    ) -> Outcome<f64> {
        if !run.setup.composite.has_penalty() && self.correction.iter().all(|&entry| entry == 0.0) {
            return Ok(-2.0 * (predicted + dot(&center.gradient, step)));
        }
        self.matrix.with(run, center, |hessian| hessian.apply(step, &mut self.scratch))?;
        Ok(dot(step, &self.scratch))
    }

    /// The step of the quadratic model, bent by the third derivative.
    fn corrected_step(
        &mut self,
        run: &mut Run,
        ask: StepRequest,
        step: &mut [f64],
    ) -> Outcome<Proposal> {
        let (center, composite, frame) =
            (ask.center, run.setup.composite, run.evaluator.frame.clone());
        let mut solved = self.solve(run, ask, step)?;
        if let Some(share) = self.wary_share(run, center, solved, step)? {
            let radius = share * frame.length(step);
            solved = self.solve(run, StepRequest { radius, ..ask }, step)?;
        }
        let proposal = Proposal::new(solved, step);
        let longest =
            if solved.shift == 0.0 { LONGEST_CORRECTION } else { LONGEST_HELD_CORRECTION };
        let corrected = (solved.on_face || self.solver.own.has_factors())
            && self.find_correction(run, center, step)?
            && frame.length(&self.correction) <= frame.length(step) * longest;
        // The correction knows nothing of the kink at 0, so it must not cross it.
        let end = |i: usize| center.x[i] + step[i];
        let crosses = |i: usize| end(i) * (end(i) + self.correction[i]) < 0.0;
        if corrected && !(composite.has_penalty() && (0..step.len()).any(crosses)) {
            add_scaled(step, 1.0, &self.correction);
        } else {
            self.correction.fill(0.0);
        }
        Ok(proposal)
    }
}

fn resize(ratio: f64) -> Resize {
    match ratio {
        _ if (1.0 - EXACT_GAP..1.0 + EXACT_GAP).contains(&ratio) => {
            Resize::AtLeast(GROWTH_IF_EXACT)
        }
        GOOD.. => Resize::AtLeast(GROWTH_IF_GOOD),
        ..POOR => Resize::To(CUT),
        _ => Resize::Keep,
    }
}

impl Model for HessianModel {
    fn rules(&mut self) -> Rules {
        let shift = self.matrix.as_dense().map(|h| CONVEX_ROUNDING * norm(h.as_slice()));
        let convex = shift.is_some_and(|shift| self.matrix.is_definite(shift));
        let first = if self.units.is_empty() { FIRST_RADIUS } else { FIRST_RADIUS_IN_SIZES };
        Rules {
            first_radius: if convex { first.convex } else { first.otherwise },
            // A Lanczos solve can miss a variable on a much larger scale than the others.
            evidence: if self.matrix.is_stored() { Evidence::None } else { Evidence::Trail },
            resize,
            mildest_cut: CUT,
            rise: Rise::ToRecentValues,
            observed_rise: None,
            walls: Walls::Walk,
        }
    }

    fn summary(&self) -> Summary<'_> {
        let [units, diagonal] =
            [&self.units, &self.diagonal].map(|v| (!v.is_empty()).then_some(&v[..]));
        Summary { units, diagonal, is_stale: false }
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        if !measure::gradient(run, to)? {
            return Ok(false);
        }
        self.solver.matrix_changed();
        self.largest_norm = self.largest_norm.max(to.gradient_norm.unwrap_or(0.0));
        self.third.iter_mut().for_each(SecantTensor::clear);
        if let (Some(from), Matrix::Dense { current, .. }) = (from, &mut self.matrix)
            && self.reuse.carries(run, current, from, to)
        {
            return Ok(true);
        }
        if !self.matrix.move_to(run, to)? {
            return Ok(false);
        }
        let from = from.filter(|from| self.reuse.is_at(from));
        self.reuse.renew(to);
        if let Some(hessian) = self.matrix.as_dense() {
            self.diagonal.clear();
            self.diagonal
                .extend((0..to.x.len()).map(|i| hessian.as_slice()[matrix_position(i, i)]));
            self.follow_sizes(run);
        }
        if let (Some(from), Some(third), true) = (from, &mut self.third, self.matrix.is_stored()) {
            // The correction has served, and the difference steps are set before each use.
            let (step, before, now) =
                (&mut run.evaluator.steps, &mut self.correction, &mut self.scratch);
            set_difference(step, &to.x, &from.x);
            self.matrix.apply_stored(step, before, now);
            if self.matrix.as_dense().is_some() && run.setup.settings.strategy.is_none() {
                self.audit.take(&run.scales, step, [from, to], [before, now]);
            }
            third.update(step, [&from.gradient, &to.gradient], [before, now]);
        }
        Ok(true)
    }

    fn reset(&mut self, _: &mut Run, _: &mut Point, _: Lesson) -> Outcome<()> {
        self.solver.matrix_changed();
        Ok(())
    }

    fn step(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        // A wrong Hessian is worse than none.
        if self.audit.has_condemned() {
            return Err(Stall::Unsuited.into());
        }
        let proposal =
            match ask.rejected.and_then(|rejected| self.shorten(ask.center, rejected, step)) {
                Some(shortened) => shortened,
                None => self.corrected_step(run, ask, step)?,
            };
        let curvature = self.curvature_along(run, ask.center, proposal.predicted, step)?;
        Ok(Proposal { curvature: (!self.reuse.is_stale()).then_some(curvature), ..proposal })
    }

    fn known(&mut self, run: &mut Run, center: &Point) -> Outcome<Known> {
        if self.reuse.is_stale() && !self.move_to(run, None, &mut center.clone())? {
            return Err(run.evaluator.dead_end());
        }
        let hessian = self.matrix.written_out(run, center)?;
        let source =
            if hessian.is_some() { Source::Exact } else { self.matrix.source(run, center) };
        Ok(Known { hessian, source })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    #[test]
    fn every_form_steps_to_the_minimiser_of_a_quadratic() {
        for strategy in [
            Strategy::DenseHessian,
            Strategy::ColouredHessian,
            Strategy::HessianProducts,
            Strategy::GradientDifferences,
        ] {
            with_run(settings(strategy), Function::automatic(quadratic), &[2.0; 3], |run, at| {
                let mut model = model(run, at);
                let (step, proposal) = ask(&mut *model, run, at, 100.0);
                assert_near(&step, &[-1.0, 0.0, 1.0], 1e-6);
                assert_near(&[proposal.predicted, proposal.regularization], &[3.0, 0.0], 1e-6);
                let (step, proposal) = ask(&mut *model, run, at, 0.1);
                assert!(proposal.regularization > 0.0);
                assert_near(&[norm(&step)], &[0.1], 0.02);
            });
        }
    }

    /// With a shift of twice its curvature, −x² steps by x.
    #[test]
    fn negative_curvature_is_followed_warily_but_a_saddle_is_left() {
        for (x, length) in [(0.4, 0.4), (1e-9, 0.25)] {
            with_run(
                settings(Strategy::DenseHessian),
                Function::automatic(|x| -x[0] * x[0]),
                &[x],
                |run, at| {
                    assert_near(
                        &ask(&mut *model(run, at), run, at, 1.0).0,
                        &[length],
                        0.2 * length,
                    );
                },
            );
        }
    }

    /// Two Hessians of a cubic give its third derivative exactly.
    #[test]
    fn the_corrected_step_is_chebyshevs() {
        let cubic = Function::new(|x| x[0].powi(3) / 3.0 - x[0])
            .gradient(|x, g| g[0] = x[0] * x[0] - 1.0)
            .hessian(|x, h| h[0] = 2.0 * x[0]);
        with_run(settings(Strategy::DenseHessian), cubic, &[3.0], |run, at| {
            let (mut model, mut center, newton) = (model(run, at), sample(run, &[2.0]), -3.0 / 4.0);
            model.move_to(run, Some(at), &mut center).unwrap();
            assert_near(
                &ask(&mut *model, run, &center, 100.0).0,
                &[newton - newton * newton / 4.0],
                1e-14,
            );
        });
    }
}
