//! The least-squares model, whatever the source of its derivatives.

use super::approach::Approach;
use super::basis::Basis;
use super::columns::Columns;
use super::inner::{EXACTLY, Inner};
use super::linear::{Linear, has_full_rank};
use super::source::Derivatives;
use crate::measure::{self, GaussNewton, Known, Newton, Rank, Source};
use crate::models::model::{Blame, Lesson, Model, Rules, Summary};
use crate::models::request::{Proposal, StepRequest, Whose};
use crate::models::solver::StepSolver;
use crate::run::{Outcome, Point, Run};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{dot, norm};

/// A step explores a direction if it goes this share of a unit, and of itself, along it. Less could take
/// the error of differences for a departure.
const EXPLORES: f64 = 1e-4;

pub(super) struct ResidualModel<S> {
    source: S,
    solver: StepSolver,
    columns: Columns,
    /// The directions in which the run has moved, in units of `sizes`.
    explored: Basis,
    sizes: Vec<f64>,
    /// A Hessian that was measured, where 2JᵀJ fell short. It serves until the center moves.
    measured: Option<DenseQuadratic>,
    began_with_full_rank: bool,
    approach: Approach,
}

impl<S: Derivatives> ResidualModel<S> {
    pub fn new(source: S, run: &Run) -> Self {
        let n = run.setup.dimension;
        Self {
            source,
            solver: StepSolver::new(run),
            columns: Columns::new(n),
            explored: Basis::new(n),
            sizes: Vec::new(),
            measured: None,
            began_with_full_rank: false,
            approach: Approach::new(n),
        }
    }

    fn follow_columns(&mut self, run: &Run, center: &Point) {
        let is_stale = self.source.is_stale();
        self.columns.follow(run, center, is_stale, |j| self.source.quadrics().column_norm(j));
    }

    /// Whether the columns of the variables that are free to move are independent.
    fn has_full_rank(&self, run: &Run, center: &Point) -> bool {
        let (n, quadrics) = (center.x.len(), self.source.quadrics());
        let (mut is_free, mut slopes) = (vec![true; n], vec![0.0; n]);
        run.setup.composite.face(&center.x, &center.gradient, &mut is_free, &mut slopes);
        let free: Vec<usize> = (0..n).filter(|&i| is_free[i]).collect();
        let linear =
            Linear::new(&quadrics.jacobian, &vec![1.0; n], &quadrics.residuals, quadrics.error);
        has_full_rank(&linear.restricted(&free), free.len())
    }
}

impl<S: Derivatives> Model for ResidualModel<S> {
    fn rules(&mut self) -> Rules {
        S::RULES
    }

    fn summary(&self) -> Summary<'_> {
        self.columns.summary(self.source.is_stale())
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        if !self.source.move_to(run, from, to)? {
            return Ok(false);
        }
        self.measured = None;
        match from {
            Some(from) => {
                let step = (0..to.x.len()).map(|i| (to.x[i] - from.x[i]) / self.sizes[i]);
                let step: Vec<f64> = step.collect();
                let share = EXPLORES / norm(&step).min(1.0);
                self.explored.extend_by(step, share);
                self.approach.accept();
            }
            None => {
                (self.explored, self.columns) = (Basis::new(to.x.len()), Columns::new(to.x.len()));
                self.began_with_full_rank |= self.has_full_rank(run, to);
                self.follow_columns(run, to);
                self.sizes.clone_from(&self.columns.units);
            }
        }
        Ok(true)
    }

    fn observe(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        self.source.observe(run, center, trial)
    }

    fn after_trial(&mut self, run: &mut Run, center: &mut Point, ratio: f64) -> Outcome<Blame> {
        let blame = self.source.after_trial(run, center, ratio)?;
        self.follow_columns(run, center);
        Ok(blame)
    }

    fn reset(&mut self, run: &mut Run, center: &mut Point, lesson: Lesson) -> Outcome<()> {
        match lesson {
            Lesson::Afresh { .. } => self.measured = None,
            Lesson::Remeasure => {
                self.source.remeasure(run, center)?;
                self.follow_columns(run, center);
            }
            Lesson::Hessian(hessian) => {
                self.measured
                    .insert(DenseQuadratic::new(center.x.len()))
                    .matrix_mut()
                    .clone_from(hessian);
            }
        }
        Ok(())
    }

    fn step(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        let (frame, solver) = (&run.evaluator.frame, &mut self.solver);
        if let Some(measured) = &mut self.measured {
            solver.matrix_changed();
            return Ok(Proposal::new(solver.solve(measured, EXACTLY, frame, ask, step), step));
        }
        let model = self.source.quadrics();
        let whole = Inner { model, solver, frame, ask }.step(step);
        let Some(limits) = self.approach.review(run, ask.center, step) else { return Ok(whole) };
        let narrower = run.setup.composite.within(limits);
        let part = Inner { model, solver, frame: &frame.for_composite(&narrower), ask }.step(step);
        Ok(Proposal { regularization: part.regularization.max(f64::MIN_POSITIVE), ..part })
    }

    fn known(&mut self, run: &mut Run, center: &Point) -> Outcome<Known> {
        let rank = match self.has_full_rank(run, center) {
            true => Rank::Full,
            false if self.began_with_full_rank && run.setup.composite.region().is_none() => {
                Rank::Lost
            }
            false => Rank::Deficient,
        };
        let (n, model, frame) = (center.x.len(), self.source.quadrics(), &run.evaluator.frame);
        let ask = StepRequest {
            center,
            radius: frame.length(&run.scales.typical),
            solver: Whose::Own,
            rejected: None,
        };
        let mut step = vec![0.0; n];
        let gain =
            Inner { model, solver: &mut self.solver, frame, ask }.linear_step(&mut step).predicted;
        let in_own_units =
            |q: &Vec<f64>| q.iter().zip(&self.sizes).map(|(q, size)| q * size).collect();
        let explored = self.explored.vectors().iter().map(in_own_units).collect();
        let column = |j: usize| model.jacobian.col_as_slice(j);
        let hessian = measure::may_write_out(run)
            .then(|| SymmetricTensor::from_fn(2, n, |at| 2.0 * dot(column(at[0]), column(at[1]))));
        let fit = GaussNewton {
            newton: Newton { step, gain },
            rank,
            error: model.error,
            explored,
            unjittered: None,
            diagonal: self.columns.diagonal.clone(),
        };
        Ok(Known { hessian, source: Source::GaussNewton(fit) })
    }
}
