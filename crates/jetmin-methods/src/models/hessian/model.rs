//! The Taylor model of order 2, with a third-order correction to each step.

use super::audit::Audit;
use super::matrix::Matrix;
use crate::Curvature;
use crate::models::local_model::{
    CurvatureSource, Depth, Evidence, GradientSource, Inspection, LengthRules, Lengthening,
    LocalModel, Resize, Rise, Stepping,
};
use crate::models::request::{Handling, Proposal, StepRequest, Whose};
use crate::models::solver::StepSolver;
use crate::models::{constrained, quasi_newton};
use crate::run::{
    Outcome, Point, Run, SaddleCheck, Stall, leave_by_search, with_diagonal_times, write_influence,
};
use jetmin_oracle::SecantTensor;
use jetmin_subproblem::{DenseQuadratic, Outcome as Solved};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale, set_difference};

/// The first target length over ‖x‖, in the user's units and in the variables' sizes. More saves
/// steps from a far start, and risks a first step onto a plateau.
const FIRST_LENGTH: FirstLength = FirstLength { convex: 10.0, otherwise: 1.0 };
const FIRST_LENGTH_IN_SIZES: FirstLength = FirstLength { convex: 3.0, otherwise: 0.1 };
/// With a dense Hessian, steps are measured in the variables' sizes if those are this uneven at
/// the start. Less trusts a start that is merely uneven.
const UNEVEN: f64 = 5.0;
/// Those units follow the sizes at this pace. More lets a variable that is running off run faster.
const FOLLOWING: f64 = 0.1;
/// A Hessian counts as convex if it is so with this share of its norm added, for rounding.
const CONVEX_ROUNDING: f64 = 1e-13;
/// The target length after a step whose ρ is within `EXACT_GAP` of 1, at least `GOOD`, or below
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
const LOOSEST: f64 = 0.01;
const TIGHTEST: f64 = 1e-6;

/// A Hessian is singular if taking this share off its diagonal leaves it indefinite. The same share
/// is then added for judging convergence, so that rounding sends no step along the flat.
const FIRM: f64 = 1e-11;

struct FirstLength {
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
    inspected: Option<Inspected>,
    audit: Audit,
    /// Empty unless the whole Hessian at the center is known.
    influence: Vec<f64>,
    /// Empty unless steps are measured in the variables' sizes.
    units: Vec<f64>,
}

/// What an inspection showed. It holds until the center moves.
struct Inspected {
    /// The Hessian on which convergence is judged.
    judged: DenseQuadratic,
    degenerate: bool,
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
            inspected: None,
            influence: Vec::new(),
            units: if in_sizes { sizes.clone() } else { Vec::new() },
        }
    }

    fn follow_sizes(&mut self, run: &Run) {
        for (unit, size) in self.units.iter_mut().zip(&run.scales.typical) {
            *unit *= (size / *unit).powf(FOLLOWING);
        }
    }

    fn handling(&self, center: &Point) -> Handling {
        let residual = if center.x.len() <= LARGEST_EXACT_SOLVE || self.matrix.is_stored() {
            FULL_ACCURACY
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

impl LocalModel for HessianModel {
    fn stepping(&self) -> Stepping {
        Stepping::ByLength(LengthRules {
            resize,
            mildest_cut: CUT,
            rise: Rise::ToRecentValues,
            observed_rise: None,
            lengthening: Lengthening::Quartic,
        })
    }

    fn first_length(&mut self) -> f64 {
        let shift = self.matrix.as_dense().map(|h| CONVEX_ROUNDING * norm(h.as_slice()));
        let convex = shift.is_some_and(|shift| self.matrix.is_definite(shift));
        let first = if self.units.is_empty() { FIRST_LENGTH } else { FIRST_LENGTH_IN_SIZES };
        if convex { first.convex } else { first.otherwise }
    }

    fn units(&self) -> Option<&[f64]> {
        (!self.units.is_empty()).then_some(&self.units)
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &Point) -> Outcome<bool> {
        self.solver.matrix_changed();
        self.largest_norm = self.largest_norm.max(to.gradient_norm.unwrap_or(0.0));
        self.inspected = None;
        self.third.iter_mut().for_each(SecantTensor::clear);
        if !self.matrix.move_to(run, to)? {
            return Ok(false);
        }
        self.influence.clear();
        if let Some(hessian) = self.matrix.as_dense() {
            self.influence.resize(to.x.len(), 0.0);
            write_influence(run, to, hessian, &mut self.influence);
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

    fn restart(&mut self, _: &Run, _: &Point, _: f64) {
        self.solver.matrix_changed();
    }

    fn propose(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        if self.audit.has_condemned() {
            return Err(Stall::Rounding.into());
        }
        let (center, composite) = (ask.center, run.setup.composite);
        let frame = run.evaluator.frame.clone();
        if let Some(Inspected { judged, .. }) =
            self.inspected.as_mut().filter(|_| ask.solver == Whose::Own)
        {
            self.correction.fill(0.0);
            let handling = Handling { residual: FULL_ACCURACY, dense: true };
            return Ok(Proposal::new(self.solver.solve(judged, handling, &frame, ask, step), step));
        }
        let mut solved = self.solve(run, ask, step)?;
        if let Some(share) = self.wary_share(run, center, solved, step)? {
            let length = share * frame.length(step);
            solved = self.solve(run, StepRequest { length, ..ask }, step)?;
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

    /// Stays on the step's curved path, αs + α²d, which needs no new factorisation. A step that
    /// followed negative curvature is solved for again, since a shorter one should follow it less.
    fn shorten(
        &mut self,
        center: &Point,
        rejected: Proposal,
        fraction: f64,
        step: &mut [f64],
    ) -> Option<Proposal> {
        let convex = rejected.predicted + dot(&center.gradient, step) < 0.0;
        (convex && self.matrix.is_stored()).then(|| {
            add_scaled(step, -1.0, &self.correction);
            let shortened = rejected.shortened(&center.gradient, step, fraction);
            scale(step, fraction);
            scale(&mut self.correction, fraction * fraction);
            add_scaled(step, 1.0, &self.correction);
            shortened
        })
    }

    fn curvature_along(
        &mut self,
        run: &mut Run,
        center: &Point,
        s: &[f64],
    ) -> Outcome<Option<f64>> {
        let image = &mut self.scratch;
        self.matrix.with(run, center, |hessian| hessian.apply(s, image))?;
        Ok(Some(dot(s, image)))
    }

    /// A wrong Hessian is worse than none.
    fn successor(
        &mut self,
        run: &mut Run,
        center: &mut Point,
    ) -> Outcome<Option<Box<dyn LocalModel>>> {
        if !self.audit.has_condemned() {
            return Ok(None);
        }
        tracing::warn!(target: "jetmin", "the Hessian does not match the gradients; going on without it");
        let offer = if run.setup.composite.region().is_some() {
            &constrained::GRADIENTS
        } else {
            &quasi_newton::LONG_MEMORY
        };
        run.findings.strategy = Some(offer.strategy);
        let mut model = (offer.build)(run);
        model.begin(run, center)?;
        Ok(model.move_to(run, None, center)?.then_some(model))
    }

    fn evidence(&self) -> Evidence {
        Evidence { gradient: GradientSource::Supplied, curvature: CurvatureSource::Fresh }
    }

    fn gradient_is_rounding(&self, run: &mut Run, center: &Point) -> bool {
        self.matrix.as_dense().is_some_and(|h| run.stationarity.is_rounding(&run.scales, center, h))
    }

    fn inspect(&mut self, run: &mut Run, center: &mut Point, _: Depth) -> Outcome<Inspection> {
        if let Some(hessian) = self.matrix.written_out(run, center)? {
            self.influence.resize(center.x.len(), 0.0);
            write_influence(run, center, &hessian, &mut self.influence);
            let degenerate = !is_firmly_definite(run, center, &hessian);
            let judged = with_diagonal_times(if degenerate { 1.0 + FIRM } else { 1.0 }, &hessian);
            self.inspected = Some(Inspected { judged, degenerate });
            if !degenerate && run.setup.composite.is_separable() {
                run.findings.curvature = Curvature::Checked;
                return Ok(Inspection::whole(false));
            }
            return SaddleCheck::leave_with(&hessian, run, center).map(Inspection::whole);
        }
        let left = run.setup.settings.saddle_check != Some(false)
            && leave_by_search(run, center, |run, center, free, direction| {
                self.matrix.negative_curvature(run, center, free, direction)
            })?;
        Ok(match left {
            // A Lanczos solve can miss a variable on a much larger scale than the others.
            false if !self.matrix.is_stored() => Inspection::Unmeasured,
            _ => Inspection::whole(left),
        })
    }

    fn influence(&self) -> Option<&[f64]> {
        (!self.influence.is_empty()).then_some(&self.influence)
    }

    fn is_degenerate(&self) -> bool {
        self.inspected.as_ref().is_some_and(|inspected| inspected.degenerate)
    }
}

/// Whether the Hessian on the free variables stays positive definite with a little of its diagonal
/// taken off.
fn is_firmly_definite(run: &Run, center: &Point, hessian: &SymmetricTensor) -> bool {
    let n = center.x.len();
    let (mut free, mut slopes) = (vec![true; n], vec![0.0; n]);
    run.setup.composite.face(&center.x, &center.gradient, &mut free, &mut slopes);
    let mut lowered = with_diagonal_times(1.0 - FIRM, hessian);
    !free.contains(&true) || lowered.is_definite(run.setup.composite.ridge(), Some(&free))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    const FORMS: [Strategy; 4] = [
        Strategy::DenseHessian,
        Strategy::ColouredHessian,
        Strategy::HessianProducts,
        Strategy::GradientDifferences,
    ];

    #[test]
    fn every_form_steps_to_the_minimiser_of_a_quadratic() {
        for strategy in FORMS {
            on(strategy, quadratic, &[2.0; 3], |search| {
                let proposal = search.ask(100.0, Whose::Own).unwrap();
                assert_near(&search.step, &[-1.0, 0.0, 1.0], 1e-6);
                assert_near(&[proposal.predicted, proposal.regularization], &[3.0, 0.0], 1e-6);
                assert!(search.ask(0.1, Whose::Own).unwrap().regularization > 0.0);
                assert_near(&[norm(&search.step)], &[0.1], 0.02);
            });
        }
    }

    /// With a shift of twice its curvature, −x² steps by x.
    #[test]
    fn negative_curvature_is_followed_warily_but_a_saddle_is_left() {
        for (x, length) in [(0.4, 0.4), (1e-9, 0.25)] {
            on(
                Strategy::DenseHessian,
                |x| -x[0] * x[0],
                &[x],
                |search| {
                    search.ask(1.0, Whose::Own).unwrap();
                    assert_near(&search.step, &[length], 0.2 * length);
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
        with_search(settings(Strategy::DenseHessian), cubic, &[3.0], |search| {
            let center = sample(search, &[2.0]);
            search.model.move_to(search.run, Some(search.center), &center).unwrap();
            *search.center = center;
            search.ask(100.0, Whose::Own).unwrap();
            let newton = -3.0 / 4.0;
            assert_near(&search.step, &[newton - newton * newton / 4.0], 1e-14);
        });
    }

    #[test]
    fn every_form_leaves_a_saddle() {
        for strategy in FORMS {
            on(strategy, saddle, &[0.0; 2], |search| {
                assert_eq!(
                    search.model.inspect(search.run, search.center, Depth::Enough),
                    Ok(Inspection::LeftSaddle)
                );
                assert!(search.center.value < -0.1);
            });
        }
    }
}
