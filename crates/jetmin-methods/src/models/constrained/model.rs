//! The model for general constraints on the default method's loop.

use super::inspection::Inspector;
use super::matrix::RankOne;
use super::slopes::Slopes;
use crate::Curvature;
use crate::models::local_model::{
    Blame, CurvatureSource, Depth, Evidence, GradientSource, Improvement, Inspection, LengthRules,
    Lengthening, LocalModel, Resize, Rise, Stepping, Trial,
};
use crate::models::request::{Handling, Proposal, StepRequest, Whose};
use crate::models::solver::StepSolver;
use crate::run::{
    Level, Outcome, Point, Run, Stall, leave_along_constraints, rounding, write_influence,
};
use jetmin_tensor::vector::{add_scaled, set_difference};

/// The first target length over the norm of the variables' sizes. More solves a linear f sooner.
const FIRST_LENGTH: f64 = 1.0;
/// The target length after a step whose ρ is under `POOR`, over `GOOD`, or within `EXACT` of 1, over
/// that step's. Faster growth saves steps on tame functions and wastes them on others.
const POOR: f64 = 0.1;
const GOOD: f64 = 0.7;
const EXACT: f64 = 0.01;
const SHRINKAGE: f64 = 0.5;
const GROWTH: f64 = 2.0;
const LEAP: f64 = 10.0;

/// With values, every so many rejected points in a row get a gradient. Fewer learn more, at a higher price.
const PATIENCE: usize = 2;

/// An estimated gradient is in doubt once so many steps in a row have failed. Fewer measure the noise oftener.
const DOUBTED: usize = 6;
/// A step under this length is left to the ending, whatever it gains.
const SHORT: f64 = 1e-6;
/// A rejected point teaches nothing if it rose by this many times the promise: it is on a wall. Less
/// wastes points on badly scaled quadratics.
const WALL: f64 = 1e3;
/// A value is clearly higher by this many times its rounding.
const CLEARLY: f64 = 1e4;

const EXACTLY: Handling = Handling { residual: 1e-12, dense: true };

pub(super) struct ConstrainedModel {
    matrix: RankOne,
    /// `None` if the function has a gradient.
    slopes: Option<Slopes>,
    solver: StepSolver,
    units: Vec<f64>,
    /// The rejected steps in a row.
    failures: usize,
    /// Whether a step has gained much of what it promised, which shows that the slopes are not noise.
    is_proven: bool,
    /// It holds until the center moves, or the matrix learns from another point.
    inspected: Option<Inspected>,
}

struct Inspected {
    depth: Depth,
    curvature: Curvature,
    influence: Vec<f64>,
}

impl ConstrainedModel {
    pub fn new(run: &Run) -> Self {
        let (n, slopes) =
            (run.setup.dimension, (run.setup.level == Level::Values).then(|| Slopes::new(run)));
        Self {
            matrix: RankOne::new(n),
            slopes,
            solver: StepSolver::new(run),
            units: vec![1.0; n],
            failures: 0,
            is_proven: false,
            inspected: None,
        }
    }

    /// A variable's unit is its size, but it does not follow one that passes through 0.
    fn follow(&mut self, run: &Run, x: &[f64]) {
        let least = run.setup.composite.region().map_or(&[][..], |region| region.sizes());
        for (i, least) in least.iter().enumerate() {
            self.units[i] = x[i].abs().max(least.min(run.scales.typical[i]));
        }
    }

    fn estimate(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        guess: Option<&[f64]>,
    ) -> Outcome<bool> {
        let Some(slopes) = &mut self.slopes else { return run.evaluator.fetch_gradient(point) };
        self.matrix.was_stale = false;
        let finite = slopes.estimate(run, point, &mut self.matrix, &self.units, guess)?;
        if std::mem::take(&mut self.matrix.was_stale) {
            self.solver.matrix_changed();
            self.inspected = None;
        }
        Ok(finite)
    }

    fn error(&self, run: &Run, center: &Point) -> f64 {
        self.slopes.as_ref().map_or_else(
            || rounding(run.evaluator.frame.slope(&center.gradient)),
            |slopes| slopes.error,
        )
    }
}

fn resize(ratio: f64) -> Resize {
    match ratio {
        _ if (ratio - 1.0).abs() < EXACT => Resize::AtLeast(LEAP),
        GOOD.. => Resize::AtLeast(GROWTH),
        ..POOR => Resize::To(SHRINKAGE),
        _ => Resize::Keep,
    }
}

impl LocalModel for ConstrainedModel {
    fn stepping(&self) -> Stepping {
        Stepping::ByLength(LengthRules {
            resize,
            mildest_cut: SHRINKAGE,
            rise: Rise::Never,
            observed_rise: Some(WALL),
            lengthening: Lengthening::Quartic,
        })
    }

    fn first_length(&mut self) -> f64 {
        FIRST_LENGTH
    }

    fn units(&self) -> Option<&[f64]> {
        Some(&self.units)
    }

    fn gradient_at(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        self.follow(run, &point.x);
        self.estimate(run, point, None)
    }

    fn observe_trial(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        let rose = trial.value
            > center.value
                + CLEARLY
                    * (rounding(center.value)
                        + run.evaluator.frame.rounding(&center.x, &center.gradient));
        let waits = self.slopes.is_some() && !(self.failures + 1).is_multiple_of(PATIENCE);
        // A far point must not overwrite what was measured at the center.
        if rose && (waits || self.inspected.is_some()) {
            return Ok(false);
        }
        let mut step = vec![0.0; center.x.len()];
        set_difference(&mut step, &trial.x, &center.x);
        let expected = self.matrix.change(center, &step);
        let mut guess = self.matrix.times(&step);
        add_scaled(&mut guess, 1.0, &center.gradient);
        let miss =
            (trial.value - center.value - expected).abs() / run.evaluator.frame.length(&step);
        let foretold = self
            .slopes
            .as_ref()
            .is_some_and(|slopes| slopes.allows(miss, run.evaluator.frame.slope(&center.gradient)));
        let before = self.error(run, center);
        let finite = self.estimate(run, trial, foretold.then_some(&guess))?;
        if finite {
            self.matrix.learn(
                &run.evaluator.frame,
                center,
                trial,
                before.max(self.error(run, trial)),
            );
            self.solver.matrix_changed();
            self.inspected = None;
        }
        Ok(finite)
    }

    fn move_to(&mut self, run: &mut Run, _: Option<&Point>, to: &Point) -> Outcome<bool> {
        self.follow(run, &to.x);
        self.inspected = None;
        Ok(true)
    }

    fn after_trial(&mut self, _: &mut Run, _: &mut Point, trial: Trial) -> Outcome<Blame> {
        self.failures = if trial.ratio > 0.0 { 0 } else { self.failures + 1 };
        self.is_proven |= trial.ratio > POOR;
        let doubted =
            self.failures == DOUBTED && self.slopes.as_ref().is_some_and(Slopes::is_untested);
        if doubted { Err(Stall::Rounding.into()) } else { Ok(Blame::Length) }
    }

    fn restart(&mut self, _: &Run, center: &Point, _: f64) {
        (self.matrix, self.failures, self.inspected) = (RankOne::new(center.x.len()), 0, None);
        self.solver.matrix_changed();
    }

    fn propose(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        let frame = &run.evaluator.frame;
        let solved = self.solver.solve(&mut self.matrix.quadratic, EXACTLY, frame, ask, step);
        let length = frame.length(step);
        // Along a flat, the error of differences makes a long step that gains nothing.
        let is_long = length > SHORT && (solved.shift == 0.0 || ask.length > POOR);
        let Some(slopes) = self.slopes.as_ref().filter(|_| is_long) else {
            return Ok(Proposal::new(solved, step));
        };
        let (slope, is_quiet) = (solved.decrease / length, slopes.is_quiet(ask.center.value));
        if is_quiet && slope < slopes.error + if slopes.is_forward() { 0.0 } else { slopes.bias } {
            step.fill(0.0);
            return Ok(Proposal { predicted: 0.0, regularization: 0.0 });
        }
        if slopes.is_forward() && slope < slopes.bias && ask.solver == Whose::Users {
            return Err(Stall::Rounding.into());
        }
        Ok(Proposal::new(solved, step))
    }

    fn evidence(&self) -> Evidence {
        let gradient = if self.slopes.is_some() {
            GradientSource::Estimated
        } else {
            GradientSource::Supplied
        };
        Evidence { gradient, curvature: CurvatureSource::Constrained }
    }

    fn influence(&self) -> Option<&[f64]> {
        self.inspected.as_ref().map(|inspected| &inspected.influence[..])
    }

    fn inspect(&mut self, run: &mut Run, center: &mut Point, depth: Depth) -> Outcome<Inspection> {
        if let Some(slopes) =
            self.slopes.as_ref().filter(|slopes| slopes.is_untested() && !self.is_proven)
        {
            self.is_proven = true;
            if !slopes.is_repeatable(run, center, &mut self.matrix)? {
                return Err(Stall::Rounding.into());
            }
        }
        let known = self
            .inspected
            .as_ref()
            .filter(|known| known.depth == Depth::Whole || depth == Depth::Enough);
        let curvature = match known {
            Some(known) => known.curvature,
            None => Inspector::inspect(run, center, &mut self.matrix, depth)?,
        };
        // The differences were corrected by that matrix, and their error was judged by it.
        if std::mem::take(&mut self.matrix.was_stale) && self.slopes.is_some() {
            self.solver.matrix_changed();
            self.inspected = None;
            return if self.estimate(run, center, None)? {
                Ok(Inspection::Corrected)
            } else {
                Err(Stall::Domain.into())
            };
        }
        let mut influence = vec![0.0; center.x.len()];
        write_influence(run, center, self.matrix.quadratic.matrix(), &mut influence);
        run.tied_variables(center).into_iter().for_each(|i| influence[i] = 0.0);
        self.inspected = Some(Inspected { depth, curvature, influence });
        self.solver.matrix_changed();
        // Otherwise the next step is tested, and it follows any negative curvature.
        let is_level = center.gradient.iter().all(|&slope| slope == 0.0);
        let left = (is_level || run.setup.settings.tolerance.is_some())
            && leave_along_constraints(run, center, self.matrix.quadratic.matrix())?;
        run.findings.curvature = curvature;
        Ok(Inspection::whole(left))
    }

    fn improve(&mut self, run: &mut Run, center: &mut Point) -> Outcome<Improvement> {
        let Some(slopes) = &mut self.slopes else { return Ok(Improvement::Exhausted) };
        let improvement = slopes.improve(run, center, &self.units)?;
        if improvement == Improvement::FoundNoise {
            self.restart(run, center, 0.0);
        }
        let finite = improvement == Improvement::Exhausted || self.estimate(run, center, None)?;
        if finite { Ok(improvement) } else { Err(Stall::Domain.into()) }
    }
}
