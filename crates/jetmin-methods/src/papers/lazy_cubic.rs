//! Doikov and Grapiglia, "First and zeroth-order implementations of the regularized Newton method
//! with lazy approximated Hessians".

use super::lazy::{
    LARGEST_LIPSCHITZ, LazyModel, SECOND_FLOOR, SeriesEnd, allowance, begin, central_gradient,
};
use crate::run::{
    FORWARD_FLOOR, Level, Outcome, Point, Run, SaddleCheck, Stall, StepRecord, confirm_gradient,
    rounding,
};
use crate::{Curvature, LazyCubic};
use jetmin_oracle::Request;
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::SymmetricTensor;

/// Algorithms 2 and 4.
pub(super) fn minimize(lazy: LazyCubic, run: &mut Run, point: &mut Point) -> Outcome<()> {
    // Step 0.
    begin(run, point)?;
    let first = lazy.lipschitz.unwrap_or(run.stationarity.smallness());
    let reuse = lazy.reuse.unwrap_or(run.setup.free_count());
    let mut round =
        Round { lipschitz: first, reuse, epsilon: run.stationarity.epsilon(), last: true };
    let mut steps = CubicSteps::new(run, point.x.len());
    loop {
        // Steps 1.1 and 1.2.
        match steps.run(run, point, round)? {
            // Step 2.
            SeriesEnd::Halt if round.lipschitz > LARGEST_LIPSCHITZ => {
                return Err(run.evaluator.dead_end());
            }
            SeriesEnd::Halt => round.lipschitz *= 2.0,
            // Steps 3 and 4.
            SeriesEnd::Success => round.lipschitz = (0.5 * round.lipschitz).max(first),
            SeriesEnd::Solution if !lazy.second_order => return Ok(()),
            SeriesEnd::Solution if steps.is_second_order(run, point, round)? => return Ok(()),
            SeriesEnd::Solution => {}
        }
    }
}

/// The parameters of one series of lazy steps.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    /// 2ˡτₖ.
    pub lipschitz: f64,
    /// m.
    pub reuse: usize,
    /// ε.
    pub epsilon: f64,
    /// Whether a solution would end the run, so that it must pass the whole stopping test.
    pub last: bool,
}

impl Round {
    /// (54) and (79).
    fn sigma(self) -> f64 {
        (16.0f64 * 9.0 * 19.0).cbrt() * self.lipschitz * self.reuse as f64
    }

    /// The decrease that Step 4 of Algorithms 1 and 3 asks of each step.
    pub fn progress(self) -> f64 {
        self.epsilon * (self.epsilon / self.sigma()).sqrt() / 384.0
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

/// Algorithms 1 and 3, with the estimate of the Hessian that comes before them.
pub(crate) struct CubicSteps {
    model: LazyModel,
    anchor: Point,
}

impl CubicSteps {
    pub fn new(run: &Run, n: usize) -> Self {
        Self { model: LazyModel::new(run, 2, n), anchor: Point::new(n) }
    }

    /// The latest estimate.
    pub fn hessian(&self) -> &SymmetricTensor {
        self.model.taylor.derivative(2)
    }

    /// (56) or (81).
    fn estimate_hessian(&mut self, run: &mut Run, point: &Point, round: Round) -> Outcome<bool> {
        let h = round.hessian_step(run.setup.level, run.setup.free_count() as f64);
        let hessian = self.model.taylor.derivative_mut(2);
        self.model.revision += 1;
        if run.setup.level != Level::Gradients {
            run.set_steps(&point.x, h, SECOND_FLOOR);
            return run.evaluator.hessian_from_values(point, hessian);
        }
        run.set_steps(&point.x, h, FORWARD_FLOOR);
        let finite = run.evaluator.difference(&point.x, &point.gradient, hessian)?;
        Ok(run.evaluator.screen(finite, Request::Derivative(1)))
    }

    /// Takes up to m steps on a fresh Hessian. After a halt, `point` is as it was.
    pub fn run(&mut self, run: &mut Run, point: &mut Point, round: Round) -> Outcome<SeriesEnd> {
        let sigma = round.sigma();
        if !self.estimate_hessian(run, point, round)? {
            return run
                .record(point, StepRecord { regularization: sigma, length: 0.0, accepted: false })
                .map(|()| SeriesEnd::Halt);
        }
        self.anchor.copy_from(point);
        let ending = self.take_steps(run, point, round)?;
        if ending == SeriesEnd::Halt {
            point.copy_from(&self.anchor);
        }
        Ok(ending)
    }

    fn take_steps(&mut self, run: &mut Run, point: &mut Point, round: Round) -> Outcome<SeriesEnd> {
        let sigma = round.sigma();
        let mut gained = 0.0;
        // Step 1.
        for taken in 1..=round.reuse {
            // Step 2 of Algorithm 3.
            if run.setup.level != Level::Gradients {
                if !central_gradient(
                    run,
                    point,
                    round.gradient_step(run.setup.free_count() as f64),
                )? {
                    return Err(Stall::Domain.into());
                }
                // The paper's Algorithm 4 runs for ever. Stop where a better estimate agrees.
                let small = self.is_solution(run, point, round);
                if small
                    && (!round.last || confirm_gradient(run, point, round.epsilon)?)
                    && self.is_solution(run, point, round)
                {
                    return Ok(SeriesEnd::Solution);
                }
            }
            // Step 2 of Algorithm 1, (42); Step 3 of Algorithm 3, (66).
            self.model.taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&point.gradient);
            let Some(decrease) = self.model.step(run, point, sigma)? else {
                let solved =
                    run.setup.level == Level::Gradients && self.is_solution(run, point, round);
                return if solved {
                    Ok(SeriesEnd::Solution)
                } else {
                    Err(run.evaluator.dead_end())
                };
            };
            gained += decrease;
            let trial = &mut self.model.trial;
            let usable = decrease.is_finite()
                && (run.setup.level != Level::Gradients || run.evaluator.fetch_gradient(trial)?);
            let progressed =
                usable && gained + allowance(run, point) >= round.progress() * taken as f64;
            // Step 3 of Algorithm 1. A flat spot that is higher than the start is no solution.
            let level_enough = gained + rounding(point.total) + allowance(run, point) >= 0.0;
            let solved = usable && level_enough && self.is_solution(run, &self.model.trial, round);
            let accepted = solved || progressed;
            if accepted {
                std::mem::swap(point, &mut self.model.trial);
            }
            let at = if accepted { &*point } else { &self.anchor };
            run.record(
                at,
                StepRecord { regularization: sigma, length: self.model.length(), accepted },
            )?;
            match (solved, progressed) {
                (true, _) => return Ok(SeriesEnd::Solution),
                // Step 4.
                (false, false) => return Ok(SeriesEnd::Halt),
                (false, true) => {}
            }
        }
        Ok(SeriesEnd::Success)
    }

    fn is_solution(&self, run: &mut Run, point: &Point, round: Round) -> bool {
        let small = point.gradient_norm.is_some_and(|norm| norm <= round.epsilon);
        small && (!round.last || run.is_stationary(point, Some(self.hessian())))
    }

    /// The curvature part of (51), ξ² ≤ (3/2)^(10/3)·σ·ε, on a fresh Hessian. If it fails, steps
    /// off the saddle.
    fn is_second_order(&mut self, run: &mut Run, point: &mut Point, round: Round) -> Outcome<bool> {
        if !self.estimate_hessian(run, point, round)? {
            return Err(run.evaluator.dead_end());
        }
        let mut matrix = DenseQuadratic::new(point.x.len());
        matrix.matrix_mut().clone_from(self.hessian());
        let allowed = (1.5f64.powf(10.0 / 3.0) * round.sigma() * round.epsilon).sqrt();
        if matrix.is_definite(allowed.max(f64::MIN_POSITIVE), None)
            && run.setup.composite.is_trivial()
        {
            run.findings.curvature = Curvature::Checked;
            return Ok(true);
        }
        Ok(!SaddleCheck::leave_with(self.hessian(), run, point)?)
    }
}
