//! Algorithms 1 and 3 of Doikov and Grapiglia's cubic paper: a series of steps on one Hessian.

use super::lazy::{CENTRAL_FLOOR, LazyModel, SECOND_FLOOR, SeriesEnd, allowance};
use crate::LazyCubic;
use crate::measure::{central_gradient, confirm_gradient};
use crate::run::{FORWARD_FLOOR, Level, Outcome, Point, Run, Stall, StepRecord, Verdict, rounding};
use jetmin_oracle::Request;
use jetmin_subproblem::SubproblemSolver;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::{SymmetricTensor, Taylor};

/// A step that follows the noise has a second difference of this many times the noise, but is at most
/// this share of its variable. More trades noise for truncation.
const CLEAR_OF_NOISE: f64 = 100.0;
const LONGEST_PROBE: f64 = 0.1;

/// The parameters of one series of lazy steps.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    /// 2ˡτₖ.
    pub lipschitz: f64,
    /// m.
    pub reuse: usize,
    /// ε.
    pub epsilon: f64,
    pub goal: Goal,
}

/// What stops a series as a solution.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    /// The run's whole first-order test.
    Stationary,
    /// A gradient of this norm.
    Below(f64),
    /// Nothing, as in Lemma 8.
    None,
}

impl Round {
    /// (54) and (79).
    pub(super) fn sigma(self) -> f64 {
        (16.0f64 * 9.0 * 19.0).cbrt() * self.lipschitz * self.reuse as f64
    }

    /// ε^(3/2)/√σ.
    pub fn scale_of_gain(self) -> f64 {
        self.epsilon * (self.epsilon / self.sigma()).sqrt()
    }

    /// The decrease that Step 4 asks of each step.
    pub fn progress(self) -> f64 {
        self.scale_of_gain() / 384.0
    }

    /// (55) for gradients, and (80) for values.
    fn hessian_step(self, level: Level, n: f64) -> f64 {
        let common = self.sigma().sqrt() * self.epsilon.sqrt() / self.lipschitz;
        match level {
            Level::Gradients => common / ((16.0f64 * 27.0 * 19.0).cbrt() * n.sqrt()),
            Level::Values | Level::Residuals => {
                common / ((std::f64::consts::SQRT_2 + 1.0) * (256.0f64 * 19.0).cbrt() * n)
            }
        }
    }

    /// (64).
    fn gradient_step(self, n: f64) -> f64 {
        (self.epsilon * self.reuse as f64 / (self.sigma() * n.sqrt())).sqrt() / 3f64.cbrt()
    }
}

/// How B is held.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum HessianForm {
    Stored,
    /// The same, but it is the function's own.
    Supplied,
    /// Each product is a difference of gradients at the start of the series.
    Products,
    Zero,
}

impl HessianForm {
    pub(super) fn of(lazy: LazyCubic) -> Self {
        match lazy {
            LazyCubic { matrix_free: true, .. } => Self::Products,
            LazyCubic { supplied_hessian: true, .. } => Self::Supplied,
            _ => Self::Stored,
        }
    }

    fn is_matrix(self) -> bool {
        matches!(self, Self::Stored | Self::Supplied)
    }
}

/// The lengths of the differences.
#[derive(Clone, Copy)]
pub(super) enum Spacing {
    /// The paper's, for an estimate τ of at least `least`.
    Published { least: f64 },
    /// The same, or longer where the noise would swamp them.
    AboveNoise { least: f64 },
    /// The least that rounding allows, which serves every τ.
    Shortest,
}

pub(crate) struct CubicSteps {
    pub(super) model: LazyModel,
    form: HessianForm,
    spacing: Spacing,
    anchor: Point,
    supplied_at: Vec<f64>,
    /// The smallest gradient norm at any point so far, accepted or not.
    pub smallest_norm: f64,
}

impl CubicSteps {
    pub(super) fn new(
        n: usize,
        form: HessianForm,
        spacing: Spacing,
        solver: Box<dyn SubproblemSolver>,
    ) -> Self {
        let taylor = Taylor::zeros(if form.is_matrix() { 2 } else { 1 }, n);
        Self {
            model: LazyModel::new(2, taylor, solver),
            form,
            spacing,
            anchor: Point::new(n),
            supplied_at: Vec::new(),
            smallest_norm: f64::INFINITY,
        }
    }

    /// Steps that depend on nothing of the user's but the function.
    pub fn for_guard(run: &Run, form: HessianForm) -> Self {
        Self::new(run.setup.dimension, form, Spacing::Shortest, run.setup.standard_solver())
    }

    /// The latest estimate, if it is stored.
    pub(super) fn hessian(&self) -> Option<&SymmetricTensor> {
        self.form.is_matrix().then(|| self.model.taylor.derivative(2))
    }

    pub fn latest_step(&self) -> &[f64] {
        &self.model.step
    }

    /// `published` gives the paper's step, and `floor` is a share of each variable's size.
    fn set_steps(
        &self,
        run: &mut Run,
        point: &Point,
        round: Round,
        floor: f64,
        published: impl Fn(Round) -> f64,
    ) {
        let h = match self.spacing {
            Spacing::Published { least } | Spacing::AboveNoise { least } => {
                published(Round { lipschitz: round.lipschitz.max(least), ..round })
            }
            Spacing::Shortest => 0.0,
        };
        run.set_steps(&point.x, h, floor);
        if let (Spacing::AboveNoise { .. }, Some(noise), Some(hessian)) =
            (self.spacing, run.noise.real(point.value), self.hessian())
        {
            for (i, step) in run.evaluator.steps.iter_mut().enumerate() {
                let clear = (CLEAR_OF_NOISE * noise
                    / hessian.as_slice()[matrix_position(i, i)].abs())
                .sqrt();
                *step = step.max(clear.min(LONGEST_PROBE * run.scales.largest_size(i, point.x[i])));
            }
        }
    }

    /// (56) or (81). Says whether the estimate is finite.
    pub fn estimate_hessian(
        &mut self,
        run: &mut Run,
        point: &Point,
        round: Round,
    ) -> Outcome<bool> {
        // A supplied Hessian does not depend on τ, so after a halt it serves again.
        if !self.form.is_matrix() || self.supplied_at == point.x {
            return Ok(true);
        }
        if self.form == HessianForm::Supplied {
            self.model.revision += 1;
            self.supplied_at.clone_from(&point.x);
            let finite = run.evaluator.fetch_derivative(
                point,
                2,
                self.model.taylor.derivative_mut(2).as_mut_slice(),
            )?;
            return if finite { Ok(true) } else { Err(run.evaluator.dead_end()) };
        }
        let (level, n) = (run.setup.level, run.setup.free_count() as f64);
        let floor = if level == Level::Gradients { FORWARD_FLOOR } else { SECOND_FLOOR };
        self.set_steps(run, point, round, floor, |round| round.hessian_step(level, n));
        let hessian = self.model.taylor.derivative_mut(2);
        self.model.revision += 1;
        if level != Level::Gradients {
            return run.evaluator.hessian_from_values(point, hessian);
        }
        let finite = run.evaluator.difference(&point.x, &point.gradient, hessian)?;
        Ok(run.evaluator.screen(finite, Request::Derivative(1)))
    }

    /// (64) and (65). Says whether the estimate is finite.
    fn estimate_gradient(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        round: Round,
    ) -> Outcome<bool> {
        let n = run.setup.free_count() as f64;
        self.set_steps(run, point, round, CENTRAL_FLOOR, |round| round.gradient_step(n));
        let finite = central_gradient(run, point)?;
        self.smallest_norm = self.smallest_norm.min(point.gradient_norm.unwrap_or(f64::INFINITY));
        Ok(finite)
    }

    /// Takes up to m steps on the latest Hessian. After a halt, `point` is as it was.
    pub fn series(&mut self, run: &mut Run, point: &mut Point, round: Round) -> Outcome<SeriesEnd> {
        self.anchor.copy_from(point);
        let ending = self.take_steps(run, point, round)?;
        if ending == SeriesEnd::Halt {
            point.copy_from(&self.anchor);
        }
        Ok(ending)
    }

    fn take_steps(&mut self, run: &mut Run, point: &mut Point, round: Round) -> Outcome<SeriesEnd> {
        let (sigma, supplied) = (round.sigma(), run.setup.level == Level::Gradients);
        let mut gained = 0.0;
        // Step 1.
        for taken in 1..=round.reuse {
            // Step 2 of Algorithm 3.
            if !supplied {
                if !self.estimate_gradient(run, point, round)? {
                    return Err(Stall::Domain.into());
                }
                // The paper's Algorithm 4 runs for ever. Stop where a better estimate agrees.
                if self.is_solution(run, point, round)
                    && (round.goal != Goal::Stationary
                        || confirm_gradient(run, point, round.epsilon)?)
                    && self.is_solution(run, point, round)
                {
                    return Ok(SeriesEnd::Solution);
                }
            }
            // Step 2 of Algorithm 1, (42); Step 3 of Algorithm 3, (66).
            self.model.taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&point.gradient);
            let anchor = (self.form == HessianForm::Products).then_some(&self.anchor);
            let Some(Verdict { decrease, .. }) = self.model.step(run, point, sigma, anchor)? else {
                return match round.goal {
                    Goal::None if taken > 1 => Ok(SeriesEnd::Success),
                    _ if supplied && self.is_solution(run, point, round) => Ok(SeriesEnd::Solution),
                    _ => Err(run.evaluator.dead_end()),
                };
            };
            gained += decrease;
            let usable = decrease.is_finite()
                && (!supplied || run.evaluator.fetch_gradient(&mut self.model.trial)?);
            self.smallest_norm =
                self.smallest_norm.min(self.model.trial.gradient_norm.unwrap_or(f64::INFINITY));
            let progressed =
                usable && gained + allowance(run, point) >= round.progress() * taken as f64;
            // Step 3 of Algorithm 1. A flat spot that is higher than the start is no solution.
            let level_enough = gained + rounding(point.total) + allowance(run, point) >= 0.0;
            let solved = usable && level_enough && self.is_solution(run, &self.model.trial, round);
            let accepted = solved || progressed;
            if accepted {
                std::mem::swap(point, &mut self.model.trial);
            }
            // By Lemma 8 a later halt may only mean that a second-order point was reached.
            let kept = accepted || round.goal == Goal::None && taken > 1;
            let at = if kept { &*point } else { &self.anchor };
            run.record(
                at,
                StepRecord { regularization: sigma, length: self.model.length(), accepted },
            )?;
            // Step 4.
            match round.goal {
                _ if solved => return Ok(SeriesEnd::Solution),
                _ if progressed => continue,
                _ if kept => break,
                // By Lemma 11 the gradient may be small at the very point that halted.
                Goal::Below(_) if usable && !supplied => {
                    _ = self.estimate_gradient(run, &mut self.model.trial.clone(), round)?
                }
                _ => {}
            }
            return Ok(SeriesEnd::Halt);
        }
        Ok(SeriesEnd::Success)
    }

    fn is_solution(&self, run: &mut Run, point: &Point, round: Round) -> bool {
        let is_below = |most: f64| point.gradient_norm.is_some_and(|norm| norm <= most);
        match round.goal {
            Goal::Stationary => is_below(round.epsilon) && run.is_stationary(point, self.hessian()),
            Goal::Below(most) => is_below(most),
            Goal::None => false,
        }
    }
}
