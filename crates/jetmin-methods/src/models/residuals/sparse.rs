//! The Gauss–Newton model on a sparse Jacobian, which is supplied or differenced by colours.

use super::columns::Columns;
use super::normal::Normal;
use super::secant::Secant;
use super::source::Derivatives;
use crate::measure::{self, GaussNewton, Known, Newton, Rank, Source};
use crate::models::model::{Blame, Lesson, Model, Rules, Summary};
use crate::models::request::{Handling, Proposal, StepRequest};
use crate::models::solver::StepSolver;
use crate::run::{Frame, Level, Linearisation, Outcome, Point, Run, Stall};
use jetmin_oracle::{Layout, LeastSquares};
use jetmin_subproblem::{Problem, Regularizer};
use jetmin_tensor::vector::{all_finite, norm};
use std::rc::Rc;

/// Each diagonal entry grows by at least this share, so that dependent columns can be factorised.
const LEAST_DAMPING: f64 = 1e-14;
/// The damping keeps the Jacobian's own error from moving the variables along a flat by more than this share of
/// their sizes. More leaves more for `find_false_slope` to take out, and less slows the weakest directions.
const DRIFT: f64 = 1e-3;
/// A supplied Jacobian is taken to have this relative error, since many are made by central differences.
const LEAST_ERROR: f64 = 1e-9;
/// A loss's stiffness falls by this factor after a step whose ρ is at least `GOOD`, down to the least, and
/// rises by its square after one below `POOR`.
const EASING: f64 = 4.0;
const LEAST_STIFFNESS: f64 = 1e-3;
const GOOD: f64 = 0.75;
const POOR: f64 = 0.25;

pub(super) struct SparseModel {
    /// At the center.
    at: Linearisation,
    columns: Columns,
    normal: Normal,
    solver: StepSolver,
    /// The frame's units when `normal` was last filled; empty if it is out of date.
    filled_in: Vec<f64>,
    /// The part of the gradient that the Jacobian's error has made along a flat.
    false_slope: Vec<f64>,
    /// A residual's weight goes from the true curvature of its loss, at 0, to one that never overshoots, at 1.
    stiffness: f64,
}

impl SparseModel {
    pub fn new(squares: LeastSquares, run: &mut Run) -> Self {
        let (n, evaluator) = (run.setup.dimension, &mut run.evaluator);
        let entries =
            evaluator.gateway.oracle().jacobian_pattern().map_or(&[][..], |p| p.entries());
        let layout = Rc::new(Layout::new(entries, squares.count, n));
        if run.setup.level == Level::Residuals {
            evaluator.differences.group_by(layout.colours());
        }
        let at = Linearisation { layout: Some(Rc::clone(&layout)), ..Linearisation::new(squares) };
        (evaluator.linearisation, evaluator.layout) = (Some(at.clone()), at.layout.clone());
        Self {
            at,
            columns: Columns::new(n),
            normal: Normal::new(layout, squares.count, run),
            solver: StepSolver::new(run),
            filled_in: Vec::new(),
            false_slope: vec![0.0; n],
            stiffness: 1.0,
        }
    }

    /// Takes the Jacobian at a point, if it is finite there.
    fn linearise(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        let finite = measure::gradient(run, point)?
            && (run.setup.level == Level::Residuals || run.evaluator.fetch_jacobian(&point.x)?);
        let Some(own) = run.evaluator.linearisation.as_ref().filter(|_| finite) else {
            return Ok(false);
        };
        self.at.copy_from(own);
        self.at.error = own.error.max(LEAST_ERROR);
        self.weigh(1.0);
        let (layout, values) = (&self.normal.products.layout, &self.normal.products.values);
        self.columns.follow(run, point, false, |j| layout.column_norm(values, j));
        Ok(all_finite(&self.columns.diagonal))
    }

    /// Writes the Jacobian to `normal`, with its rows weighted for any loss.
    fn weigh(&mut self, stiffness: f64) {
        let (products, Linearisation { residuals, jacobian, squares, .. }) =
            (&mut self.normal.products, &self.at);
        products.values.copy_from_slice(jacobian);
        self.filled_in.clear();
        let Some(loss) = squares.loss else { return };
        for (i, &residual) in residuals.iter().enumerate().filter(|(_, r)| **r != 0.0) {
            let softened = loss.soften(residual);
            let (own, safe) =
                (softened.curvature.max(0.0), softened.residual * softened.slope / residual);
            let weight = (own + stiffness * (safe - own)).sqrt();
            products.layout.row(i).iter().for_each(|member| products.values[member.slot] *= weight);
        }
    }

    /// Brings `normal` into the frame's units.
    fn fill(&mut self, run: &Run, center: &Point) {
        let (n, frame) = (center.x.len(), &run.evaluator.frame);
        let units: Vec<f64> = (0..n).map(|i| frame.unit(i)).collect();
        if units == self.filled_in {
            return;
        }
        self.weigh(self.stiffness);
        let diagonal = &self.columns.diagonal;
        // The error of J makes a false slope along a flat, in proportion to the residuals.
        let effects: Vec<f64> =
            (0..n).map(|i| diagonal[i].sqrt() * run.scales.size(i, center.x[i])).collect();
        let misfit = center.value.sqrt() / norm(&effects);
        let share = LEAST_DAMPING.max(self.at.error * (misfit / DRIFT).min(1.0));
        let products = &mut self.normal.products;
        for (j, unit) in units.iter().enumerate() {
            products
                .layout
                .column(j)
                .iter()
                .for_each(|member| products.values[member.slot] *= unit);
            products.damping[j] =
                if diagonal[j] > 0.0 { share * diagonal[j] * unit * unit } else { 1.0 };
        }
        self.normal.update();
        self.solver.matrix_changed();
        self.find_false_slope(center, &units);
        self.filled_in = units;
    }

    /// A model that a rotation or a change of scale leaves as it is has a flat that curves. A step along it spoils
    /// the fit, and so the steps would never settle.
    ///
    /// With the damping Λ, the slope that Λ alone holds is Λ(2JᵀJ + Λ)⁻¹g. It is false as far as the error of J can
    /// have made it.
    fn find_false_slope(&mut self, center: &Point, units: &[f64]) {
        let (all, slope) = (0..units.len(), &mut self.false_slope);
        let gradient: Vec<f64> = all.clone().map(|j| center.gradient[j] * units[j]).collect();
        let mut problem = Problem::new(&gradient, Regularizer::Radius(f64::MAX.sqrt()));
        problem.residual = self.normal.residual();
        self.normal.with(|matrix| matrix.minimize(&problem, slope));
        all.clone().for_each(|j| slope[j] *= -self.normal.products.damping[j] / units[j]);
        let diagonal = &self.columns.diagonal;
        let squares = all.filter(|&j| diagonal[j] > 0.0).map(|j| slope[j].powi(2) / diagonal[j]);
        let share = self.at.error * (center.value / squares.sum::<f64>()).sqrt();
        slope
            .iter_mut()
            .for_each(|slope| *slope = if share > 0.0 { *slope * share.min(1.0) } else { 0.0 });
    }
}

impl Model for SparseModel {
    fn rules(&mut self) -> Rules {
        Secant::RULES
    }

    fn summary(&self) -> Summary<'_> {
        self.columns.summary(false)
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        if from.is_none() {
            (self.columns, self.stiffness) = (Columns::new(to.x.len()), 1.0);
        }
        self.linearise(run, to)
    }

    fn after_trial(&mut self, _: &mut Run, _: &mut Point, ratio: f64) -> Outcome<Blame> {
        let before = self.stiffness;
        self.stiffness = match ratio {
            _ if self.at.squares.loss.is_none() => before,
            _ if ratio >= GOOD => (before / EASING).max(LEAST_STIFFNESS),
            _ if ratio < POOR => (before * EASING * EASING).min(1.0),
            _ => before,
        };
        if self.stiffness != before {
            self.filled_in.clear();
        }
        Ok(if self.stiffness > before { Blame::Model } else { Blame::Radius })
    }

    fn reset(&mut self, run: &mut Run, center: &mut Point, lesson: Lesson) -> Outcome<()> {
        let is_lost = matches!(lesson, Lesson::Remeasure) && !self.linearise(run, center)?;
        if is_lost { Err(Stall::Domain.into()) } else { Ok(()) }
    }

    fn step(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        self.fill(run, ask.center);
        let slopes = ask.center.gradient.iter().zip(&self.false_slope);
        let gradient: Vec<f64> = slopes.map(|(slope, wrong)| slope - wrong).collect();
        let residual = self.normal.residual();
        let (frame, handling) = (&run.evaluator.frame, Handling { residual, dense: false });
        let mut solve = |frame: &Frame, ask: StepRequest, step: &mut [f64]| {
            self.normal.with(|matrix| self.solver.solve(matrix, handling, frame, ask, step))
        };
        let Some(scaled) = frame.scaled() else {
            let center = &Point { x: ask.center.x.clone(), gradient, ..*ask.center };
            return Ok(Proposal::new(solve(frame, StepRequest { center, ..ask }, step), step));
        };
        let (x, gradient) = (scaled.over_units(&ask.center.x), scaled.times_units(&gradient));
        let center = &Point { x, gradient, ..*ask.center };
        let solved = solve(&Frame::new(&scaled.composite), StepRequest { center, ..ask }, step);
        step.copy_from_slice(&scaled.times_units(step));
        Ok(Proposal::new(solved, step))
    }

    /// Its steps already keep off any flat, so there is no need to find the rank.
    fn known(&mut self, _: &mut Run, center: &Point) -> Outcome<Known> {
        let fit = GaussNewton {
            newton: Newton { step: vec![0.0; center.x.len()], gain: 0.0 },
            rank: Rank::Full,
            error: self.at.error,
            explored: Vec::new(),
            unjittered: None,
            diagonal: self.columns.diagonal.clone(),
        };
        Ok(Known { hessian: None, source: Source::GaussNewton(fit) })
    }
}
