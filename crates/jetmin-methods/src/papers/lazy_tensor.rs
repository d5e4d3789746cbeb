//! Doikov and Grapiglia, "On the complexity of lower-order implementations of higher-order
//! methods".

use super::lazy::{LARGEST_LIPSCHITZ, SeriesEnd, begin};
use super::tensor_steps::TensorSteps;
use crate::LazyTensor;
use crate::run::{Outcome, Point, Run, Stall, StepRecord, Stop};

/// The factor on an L₀ whose first step is too short to move.
const LOWER_START: f64 = 1e-10;

/// Algorithm 2.
pub(super) fn minimize(lazy: LazyTensor, run: &mut Run, point: &mut Point) -> Outcome<()> {
    // Step 0.
    begin(run, point)?;
    let mut method = Iterations::new(lazy, run);
    let Iterations { steps, lipschitz, .. } = &mut method;
    // A method that carries on waits with its first refresh until the steps need it.
    if (lazy.secant || lazy.carry_on) && !steps.is_solution(run, point)? {
        steps.follow(lazy, *lipschitz);
        if steps.carry_on(run, point, *lipschitz)? {
            return Ok(());
        }
    }
    while !method.iterate(run, point)? {}
    Ok(())
}

/// What Algorithm 2 keeps from one iteration to the next.
pub(super) struct Iterations {
    lazy: LazyTensor,
    steps: TensorSteps,
    /// Lₖ.
    lipschitz: f64,
    /// The run's count of steps at the start.
    first: usize,
}

impl Iterations {
    pub fn new(lazy: LazyTensor, run: &Run) -> Self {
        let lipschitz = lazy.lipschitz.unwrap_or(run.stationarity.smallness());
        Self { lazy, steps: TensorSteps::new(lazy, run), lipschitz, first: run.monitor.iterations }
    }

    /// Steps 1 to 4. Says whether `point` is a solution.
    pub fn iterate(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        let (lazy, p, steps) = (self.lazy, self.lazy.order, &mut self.steps);
        // Step 1. For p = 1 it is made again once Step 2 has estimated the gradient.
        if steps.is_solution(run, point)? {
            return Ok(true);
        }
        // Step 2: (49) and (50).
        let sigma = 11.0 * (p + 1) as f64 * self.lipschitz * steps.reuse as f64;
        let finite = steps.estimate(run, point, sigma)?;
        if finite {
            steps.follow(lazy, self.lipschitz);
        }
        if p == 1 && finite && steps.is_solution(run, point)? {
            return Ok(true);
        }
        // Step 3: (51).
        let ending = if finite {
            match steps.run(run, point, sigma) {
                // Until a step has moved, an L₀ that was not set is still ours to choose.
                Err(Stop::Stalled(Stall::Rounding))
                    if lazy.lipschitz.is_none()
                        && run.monitor.iterations == self.first
                        && self.lipschitz > 1.0 / LARGEST_LIPSCHITZ =>
                {
                    self.lipschitz *= LOWER_START;
                    return Ok(false);
                }
                ending => ending?,
            }
        } else {
            run.record(point, StepRecord { regularization: sigma, length: 0.0, accepted: false })?;
            SeriesEnd::Halt
        };
        // Step 4: (52).
        self.lipschitz = match ending {
            SeriesEnd::Halt if self.lipschitz > LARGEST_LIPSCHITZ => {
                return Err(run.evaluator.dead_end());
            }
            SeriesEnd::Halt => 2.0 * self.lipschitz,
            SeriesEnd::Solution => return Ok(true),
            SeriesEnd::Success => (0.5 * self.lipschitz).max(1.0 / LARGEST_LIPSCHITZ),
        };
        Ok(finite && steps.carry_on(run, point, sigma)?)
    }
}
