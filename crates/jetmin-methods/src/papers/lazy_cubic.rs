//! Doikov and Grapiglia, "First and zeroth-order implementations of the regularized Newton method
//! with lazy approximated Hessians".

use super::cubic_steps::{CubicSteps, Goal, HessianForm, Round, Spacing};
use super::lazy::{LARGEST_LIPSCHITZ, SeriesEnd, begin};
use super::lazy_tensor::Iterations;
use crate::measure::{leave_saddle, measure_noise};
use crate::run::{Outcome, Point, Run, StepRecord, Stop};
use crate::{Curvature, LazyCubic, LazyTensor};
use jetmin_subproblem::DenseQuadratic;

/// Algorithms 2 and 4.
pub(super) fn minimize(lazy: LazyCubic, run: &mut Run, point: &mut Point) -> Outcome<()> {
    // Step 0.
    begin(run, point)?;
    let first = lazy.lipschitz.unwrap_or(run.stationarity.smallness());
    let reuse = lazy.reuse.unwrap_or(run.setup.free_count());
    let mut round = Round {
        lipschitz: first,
        reuse,
        epsilon: run.stationarity.epsilon(),
        goal: Goal::Stationary,
    };
    let floor = if lazy.universal { 1.0 / LARGEST_LIPSCHITZ } else { first };

    let spacing = if lazy.follow_noise {
        Spacing::AboveNoise { least: first }
    } else {
        Spacing::Published { least: first }
    };
    let mut steps =
        CubicSteps::new(point.x.len(), HessianForm::of(lazy), spacing, run.setup.solver());
    let mut hedge = lazy.hedge.then(|| Hedge::new(run));
    loop {
        if let Some(hedge) = &mut hedge
            && hedge.catch_up(run, point)?
            && !lazy.second_order
        {
            return Ok(());
        }
        if lazy.follow_noise && run.noise.is_unmeasured(point.value) {
            measure_noise(run, point)?;
        }
        // Steps 1.1 and 1.2.
        let ending = if steps.estimate_hessian(run, point, round)? {
            steps.series(run, point, round)?
        } else {
            run.record(
                point,
                StepRecord { regularization: round.sigma(), length: 0.0, accepted: false },
            )?;
            SeriesEnd::Halt
        };
        round.goal = Goal::Stationary;
        match ending {
            // Step 2.
            SeriesEnd::Halt if round.lipschitz > LARGEST_LIPSCHITZ => {
                return Err(run.evaluator.dead_end());
            }
            SeriesEnd::Halt => round.lipschitz *= 2.0,
            // Steps 3 and 4.
            SeriesEnd::Success => round.lipschitz = (0.5 * round.lipschitz).max(floor),
            SeriesEnd::Solution if !lazy.second_order => return Ok(()),
            SeriesEnd::Solution if is_second_order(&mut steps, run, point, round)? => return Ok(()),
            SeriesEnd::Solution if run.setup.composite.is_trivial() => round.goal = Goal::None,
            SeriesEnd::Solution => {}
        }
    }
}

/// The tensor paper's method of order 1, which takes as many points as the cubic steps have.
struct Hedge {
    method: Iterations,
    /// Its points, and one for each iteration.
    spent: usize,
    is_over: bool,
}

impl Hedge {
    fn new(run: &Run) -> Self {
        Self { method: Iterations::new(LazyTensor::new(1), run), spent: 0, is_over: false }
    }

    /// Says whether it found a solution. If it stalls, the cubic steps go on alone.
    fn catch_up(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        while !self.is_over && 2 * self.spent < run.evaluator.gateway.calls().points {
            let before = run.evaluator.gateway.calls().points;
            let outcome = self.method.iterate(run, point);
            self.spent += run.evaluator.gateway.calls().points - before + 1;
            self.is_over = outcome != Ok(false);
            match outcome {
                Ok(false) => {}
                Err(Stop::Stalled(_)) => run.stall.renew(),
                outcome => return outcome,
            }
        }
        Ok(false)
    }
}

/// The curvature part of (51), ξ² ≤ (3/2)^(10/3)·σ·ε, on a fresh Hessian.
fn is_second_order(
    steps: &mut CubicSteps,
    run: &mut Run,
    point: &mut Point,
    round: Round,
) -> Outcome<bool> {
    let finite = steps.estimate_hessian(run, point, round)?;
    let Some(hessian) = steps.hessian().filter(|_| finite) else {
        return Err(run.evaluator.dead_end());
    };
    // ξ is defined only for a ψ with two derivatives. With any other, look for a way down.
    if !run.setup.composite.is_trivial() {
        return Ok(!leave_saddle(run, point, Some(hessian))?);
    }
    let mut matrix = DenseQuadratic::new(point.x.len());
    matrix.matrix_mut().clone_from(hessian);
    let allowed = (1.5f64.powf(10.0 / 3.0) * round.sigma() * round.epsilon).sqrt();
    let holds = matrix.is_definite(allowed.max(f64::MIN_POSITIVE), None);
    if holds {
        run.findings.curvature = Curvature::Checked;
    }
    Ok(holds)
}
