//! The model for general constraints.

use super::matrix::RankOne;
use crate::measure::{self, Known, Source};
use crate::models::model::{Blame, Evidence, Lesson, Model, Resize, Rise, Rules, Summary, Walls};
use crate::models::request::{Handling, Proposal, StepRequest};
use crate::models::solver::StepSolver;
use crate::run::{Level, OWN_ROUNDING, Outcome, Point, Run, rounding};
use jetmin_tensor::vector::{add_scaled, dot, set_difference};

/// The first radius over the norm of the variables' sizes. More solves a linear f sooner.
const FIRST_RADIUS: f64 = 1.0;
/// The radius after a step whose ρ is under `POOR`, over `GOOD`, or within `EXACT` of 1, over that
/// step's length. Faster growth saves steps on tame functions and wastes them on others.
const POOR: f64 = 0.1;
const GOOD: f64 = 0.7;
const EXACT: f64 = 0.01;
const SHRINKAGE: f64 = 0.5;
const GROWTH: f64 = 2.0;
const LEAP: f64 = 10.0;
/// With values, every so many rejected points in a row get a gradient. Fewer learn more, at a higher price.
const PATIENCE: usize = 2;
/// With values, the model's own gradient stands at a new point if it foretold the value there, and then
/// one probe, to this share. More saves differences, and errs.
const FORETOLD: f64 = 1e-6;
/// A rejected point teaches nothing if it rose by this many times the promise: it is on a wall. Less
/// wastes points on badly scaled quadratics.
const WALL: f64 = 1e3;

const EXACTLY: Handling = Handling { residual: 1e-12, dense: true };

pub(super) struct ConstrainedModel {
    matrix: RankOne,
    solver: StepSolver,
    units: Vec<f64>,
    /// The rejected steps in a row.
    failures: usize,
}

impl ConstrainedModel {
    pub fn new(run: &Run) -> Self {
        let n = run.setup.dimension;
        Self {
            matrix: RankOne::new(n),
            solver: StepSolver::new(run),
            units: vec![1.0; n],
            failures: 0,
        }
    }

    /// Gives `trial` the model's gradient if that proves right, and says whether it did.
    fn foretells(&self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        let mut step = vec![0.0; center.x.len()];
        set_difference(&mut step, &trial.x, &center.x);
        let (mut guess, frame) = (self.matrix.times(&step), &run.evaluator.frame);
        let expected = dot(&center.gradient, &step) + 0.5 * dot(&step, &guess);
        let slope = frame.slope(&center.gradient);
        if !((trial.value - center.value - expected).abs()
            <= FORETOLD * slope * frame.length(&step))
        {
            return Ok(false);
        }
        add_scaled(&mut guess, 1.0, &center.gradient);
        let allowed = FORETOLD * slope / frame.slope(&guess);
        if !(allowed < POOR
            && measure::mispredicted(run, trial, &guess, &mut center.clone())? <= allowed)
        {
            return Ok(false);
        }
        trial.gradient = guess;
        Ok(run.evaluator.adopt_gradient(trial))
    }
}

pub(crate) fn resize_in_a_region(ratio: f64) -> Resize {
    match ratio {
        _ if (ratio - 1.0).abs() < EXACT => Resize::AtLeast(LEAP),
        GOOD.. => Resize::AtLeast(GROWTH),
        ..POOR => Resize::To(SHRINKAGE),
        _ => Resize::Keep,
    }
}

impl Model for ConstrainedModel {
    fn rules(&mut self) -> Rules {
        Rules {
            first_radius: FIRST_RADIUS,
            evidence: Evidence::RandomisedTrail,
            resize: resize_in_a_region,
            mildest_cut: SHRINKAGE,
            rise: Rise::Never,
            observed_rise: Some(WALL),
            walls: Walls::Walk,
        }
    }

    fn summary(&self) -> Summary<'_> {
        Summary { units: Some(&self.units), ..Summary::default() }
    }

    fn observe(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        let is_estimated = run.setup.level == Level::Values;
        let unseen =
            rounding(center.value) + run.evaluator.frame.rounding(&center.x, &center.gradient);
        let rose = trial.value > center.value + OWN_ROUNDING * unseen + run.noise.at(center.value);
        if is_estimated && rose && !(self.failures + 1).is_multiple_of(PATIENCE) {
            return Ok(false);
        }
        let before = run.differencing.error;
        if !(is_estimated && self.foretells(run, center, trial)? || measure::gradient(run, trial)?)
        {
            return Ok(false);
        }
        let frame = &run.evaluator.frame;
        let error = before.max(run.differencing.error).max(rounding(frame.slope(&center.gradient)));
        self.matrix.learn(frame, center, trial, error);
        self.solver.matrix_changed();
        Ok(true)
    }

    /// A variable's unit is its size, but it does not follow one that passes through 0.
    fn move_to(&mut self, run: &mut Run, _: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        let finite = to.gradient_norm.is_some() || measure::gradient(run, to)?;
        let least = run.setup.composite.region().map_or(&[][..], |region| region.sizes());
        for (i, least) in least.iter().enumerate() {
            self.units[i] = to.x[i].abs().max(least.min(run.scales.typical[i]));
        }
        Ok(finite)
    }

    fn after_trial(&mut self, _: &mut Run, _: &mut Point, ratio: f64) -> Outcome<Blame> {
        self.failures = if ratio > 0.0 { 0 } else { self.failures + 1 };
        Ok(Blame::Radius)
    }

    fn reset(&mut self, run: &mut Run, center: &mut Point, lesson: Lesson) -> Outcome<()> {
        self.solver.matrix_changed();
        self.failures = 0;
        match lesson {
            Lesson::Afresh { .. } => self.matrix = RankOne::new(center.x.len()),
            Lesson::Remeasure => measure::refresh_gradient(run, center)?,
            Lesson::Hessian(hessian) => self.matrix.quadratic.matrix_mut().clone_from(hessian),
        }
        Ok(())
    }

    fn step(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        let solved =
            self.solver.solve(&mut self.matrix.quadratic, EXACTLY, &run.evaluator.frame, ask, step);
        Ok(Proposal::new(solved, step))
    }

    fn known(&mut self, _: &mut Run, _: &Point) -> Outcome<Known> {
        let hessian = Some(self.matrix.quadratic.matrix().clone());
        Ok(Known { hessian, source: Source::Secants { unexplored: Vec::new() } })
    }
}

#[cfg(test)]
mod tests {
    use crate::fixture::*;
    use crate::{Settings, Strategy};
    use jetmin_oracle::{Function, Var};
    use jetmin_subproblem::{Composite, Constraints, Region};

    fn in_the_unit_disc<R>(
        strategy: Strategy,
        f: fn(&[Var]) -> Var,
        work: impl FnOnce(&mut Begun) -> R,
    ) -> R {
        let (x0, disc) = ([0.1, 0.2], |x: &[f64], c: &mut [f64]| c[0] = x[0] * x[0] + x[1] * x[1]);
        let region =
            Region::new(Constraints::new(&[f64::NEG_INFINITY], &[1.0], disc), None, &x0).unwrap();
        let settings = Settings { saddle_check: Some(false), ..settings(strategy) };
        with_offer(
            settings,
            &Composite::from_region(region),
            Function::automatic(f),
            &x0,
            |run, at, offer| work(&mut Begun::new(run, at, offer)),
        )
    }

    /// The constraint's own curvature is solved for, so the model need not learn it.
    #[test]
    fn a_linear_function_is_minimised_in_one_step() {
        in_the_unit_disc(
            Strategy::QuasiNewton,
            |x| 3.0 * x[0] - 4.0 * x[1],
            |begun| {
                begun.step();
                assert_near(&begun.at.x, &[-0.6, 0.8], 1e-8);
            },
        );
    }

    #[test]
    fn with_values_one_probe_stands_for_a_gradient_that_the_model_foretells() {
        let cost = |f| {
            in_the_unit_disc(Strategy::Values, f, |begun| {
                let before = points(begun.run);
                begun.step();
                assert!(begun.at.x != [0.1, 0.2] && begun.at.gradient_norm.is_some());
                points(begun.run) - before
            })
        };
        assert_eq!(
            [
                cost(|x| 3.0 * x[0] - 4.0 * x[1]),
                cost(|x| (x[0] + 3.0).powi(2) + (x[1] - 4.0).powi(2))
            ],
            [2, 3]
        );
    }
}
