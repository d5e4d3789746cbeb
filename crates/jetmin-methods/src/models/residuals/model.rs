//! The least-squares model on the default method's loop, whatever the source of its derivatives.

use super::basis::Basis;
use super::inner::{EXACTLY, Inner};
use super::inspection::{Inspector, Judge};
use super::source::Source;
use crate::models::local_model::{
    Blame, CurvatureSource, Depth, Evidence, GradientSource, Improvement, Inspection, LocalModel,
    Stepping, Trial,
};
use crate::models::request::{Proposal, StepRequest, Whose};
use crate::models::solver::StepSolver;
use crate::run::{Outcome, Point, Run, write_influence};
use jetmin_tensor::vector::norm;

/// The first target length over ‖x‖. More saves steps from a far start, and risks a first step onto
/// a plateau.
const FIRST_LENGTH: f64 = 1.0;
/// A variable's column counts as at least this share of the typical one, each over its variable's size.
/// More keeps a weak variable from being thrown far, and holds back one that must grow.
const WEAKEST: f64 = 0.1;
/// A step explores a direction if it goes this share of a unit, and of itself, along it. Less could take
/// the error of differences for a departure.
const EXPLORES: f64 = 1e-4;

pub(super) struct ResidualModel<S> {
    source: S,
    solver: StepSolver,
    /// The largest norm that each column has had, and the typical effect of a variable at the start.
    largest: Vec<f64>,
    effect: f64,
    units: Vec<f64>,
    influence: Vec<f64>,
    /// The directions in which the run has moved, in units of `sizes`.
    explored: Basis,
    sizes: Vec<f64>,
    /// What an inspection chose to judge convergence by. It holds until the center moves.
    judge: Option<Judge>,
    began_with_full_rank: bool,
}

impl<S: Source> ResidualModel<S> {
    pub fn new(source: S, run: &Run) -> Self {
        let n = run.setup.dimension;
        Self {
            source,
            solver: StepSolver::new(run),
            largest: vec![0.0; n],
            effect: 0.0,
            units: vec![1.0; n],
            influence: vec![0.0; n],
            explored: Basis::new(n),
            sizes: Vec::new(),
            judge: None,
            began_with_full_rank: false,
        }
    }

    /// Follows the Jacobian with the units, which are Moré's: each column's largest norm so far.
    fn follow_columns(&mut self, run: &Run, center: &Point) {
        let (n, quadrics) = (center.x.len(), self.source.quadrics());
        let size = |i: usize| center.x[i].abs().max(run.scales.typical[i]);
        for i in 0..n {
            let column = quadrics.column_norm(i);
            self.influence[i] = 2.0 * (column * run.scales.size(i, center.x[i])).powi(2);
            if self.source.gradient() != GradientSource::Rough {
                self.largest[i] = self.largest[i].max(column);
            }
        }
        let effects: Vec<f64> = (0..n).map(|i| self.largest[i] * size(i)).collect();
        let effect = norm(&effects) / (n as f64).sqrt();
        if self.effect == 0.0 {
            self.effect = effect;
        }
        for i in 0..n {
            let share = self.effect / effects[i].max(WEAKEST * effect);
            self.units[i] = size(i) * if share.is_normal() { share } else { 1.0 };
        }
    }
}

impl<S: Source> LocalModel for ResidualModel<S> {
    fn stepping(&self) -> Stepping {
        Stepping::ByLength(S::RULES)
    }

    fn first_length(&mut self) -> f64 {
        FIRST_LENGTH
    }

    fn units(&self) -> Option<&[f64]> {
        Some(&self.units)
    }

    fn gradient_at(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        self.source.gradient_at(run, point)
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &Point) -> Outcome<bool> {
        if !self.source.move_to(run, from, to)? {
            return Ok(false);
        }
        self.judge = None;
        match from {
            Some(from) => {
                let step = (0..to.x.len()).map(|i| (to.x[i] - from.x[i]) / self.sizes[i]);
                let step: Vec<f64> = step.collect();
                let share = EXPLORES / norm(&step).min(1.0);
                self.explored.extend_by(step, share);
            }
            None => {
                (self.explored, self.effect) = (Basis::new(to.x.len()), 0.0);
                self.largest.fill(0.0);
                // Constraints make the measured Hessian singular, whatever the rank.
                self.began_with_full_rank |= run.setup.composite.region().is_none()
                    && Inspector::new(self.source.quadrics(), run, to).has_full_rank();
                self.follow_columns(run, to);
                self.sizes.clone_from(&self.units);
            }
        }
        Ok(true)
    }

    fn observe_trial(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        self.source.observe(run, center, trial)
    }

    fn after_trial(&mut self, run: &mut Run, center: &mut Point, trial: Trial) -> Outcome<Blame> {
        let blame = self.source.after_trial(run, center, trial)?;
        self.follow_columns(run, center);
        Ok(blame)
    }

    fn improve(&mut self, run: &mut Run, center: &mut Point) -> Outcome<Improvement> {
        let improvement = self.source.improve(run, center)?;
        self.follow_columns(run, center);
        Ok(improvement)
    }

    fn propose(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        let (frame, solver) = (&run.evaluator.frame, &mut self.solver);
        if let Some(Judge::Hessian { matrix, .. }) = &mut self.judge {
            solver.matrix_changed();
            return Ok(Proposal::new(solver.solve(&mut **matrix, EXACTLY, frame, ask, step), step));
        }
        let mut inner = Inner { model: self.source.quadrics(), solver, frame, ask };
        Ok(match self.judge {
            Some(Judge::Linear) if ask.solver == Whose::Own => inner.linear_step(step),
            _ => inner.step(step),
        })
    }

    fn evidence(&self) -> Evidence {
        Evidence { gradient: self.source.gradient(), curvature: CurvatureSource::Jacobian }
    }

    fn influence(&self) -> Option<&[f64]> {
        Some(&self.influence)
    }

    fn is_degenerate(&self) -> bool {
        self.judge.as_ref().is_some_and(Judge::is_degenerate)
    }

    fn has_lost_rank(&self) -> bool {
        self.began_with_full_rank && self.is_degenerate()
    }

    fn gradient_is_rounding(&self, run: &mut Run, center: &Point) -> bool {
        self.judge.is_none() && Inspector::new(self.source.quadrics(), run, center).is_flat(center)
    }

    fn inspect(&mut self, run: &mut Run, center: &mut Point, depth: Depth) -> Outcome<Inspection> {
        if self.judge.as_ref().is_some_and(|judge| judge.serves(depth)) {
            return Ok(Inspection::whole(false));
        }
        self.judge = None;
        let ask = StepRequest {
            center,
            length: run.evaluator.frame.length(&run.scales.typical),
            solver: Whose::Own,
        };
        let gain = self.propose(run, ask, &mut vec![0.0; center.x.len()])?.predicted;
        let explored: Vec<Vec<f64>> = self
            .explored
            .vectors()
            .iter()
            .map(|q| q.iter().zip(&self.sizes).map(|(q, size)| q * size).collect())
            .collect();
        let inspector = Inspector::new(self.source.quadrics(), run, center);
        self.judge = inspector.inspect(run, center, depth, gain, &explored)?;
        if let Some(Judge::Hessian { matrix, .. }) = &self.judge {
            // Where a column vanishes, the residuals' own curvature is what holds its variable.
            let mut measured = self.influence.clone();
            write_influence(run, center, matrix.matrix(), &mut measured);
            self.influence
                .iter_mut()
                .zip(measured)
                .for_each(|(own, measured)| *own = own.max(measured));
        }
        Ok(Inspection::whole(self.judge.is_none()))
    }
}
