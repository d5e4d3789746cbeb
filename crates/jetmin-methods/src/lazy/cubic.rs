//! Doikov and Grapiglia, "First and zeroth-order implementations of the regularized Newton method
//! with lazy approximated Hessians".

use super::{Ending, LazyModel, SECOND_FLOOR, allowance, begin, central_gradient};
use crate::arp::dense_bytes;
use crate::error::{require, require_positive};
use crate::run::{FORWARD_FLOOR, Level, Point, Run, SaddleCheck, Step};
use crate::{Curvature, Error, Method, Settings, Status};
use jetmin_oracle::{Request, Supplies, lossless};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::SymmetricTensor;
use serde::{Deserialize, Serialize};

/// The cubic Newton method on a finite-difference Hessian that is reused for m steps, as published
/// by Doikov and Grapiglia.
///
/// With a gradient it is their first-order method (Algorithms 1 and 2); with values alone, their
/// zeroth-order method (Algorithms 3 and 4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[must_use]
pub struct LazyCubic {
    reuse: Option<usize>,
    #[serde(with = "lossless::optional")]
    lipschitz: Option<f64>,
    second_order: bool,
}

impl From<LazyCubic> for Method {
    fn from(lazy: LazyCubic) -> Self {
        Self::LazyCubic(lazy)
    }
}

impl LazyCubic {
    /// The method with m = n and τ₀ = 1.
    pub fn new() -> Self {
        Self::default()
    }

    /// m, the number of steps for which each Hessian is used.
    pub fn reuse(self, steps: usize) -> Self {
        Self { reuse: Some(steps), ..self }
    }

    /// τ₀, the first and the smallest estimate of the Hessian's Lipschitz constant.
    pub fn lipschitz(self, estimate: f64) -> Self {
        Self { lipschitz: Some(estimate), ..self }
    }

    /// Seeks a second-order point, by the paper's (43) and (51). That takes one more Hessian at
    /// each point whose gradient is small.
    pub fn second_order(self, second_order: bool) -> Self {
        Self { second_order, ..self }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require(self.reuse != Some(0), "reuse", 0, "at least 1")?;
        require_positive("lipschitz", self.lipschitz)
    }

    /// Checks the memory, and says whether gradients are used.
    pub(crate) fn plan(
        &self,
        settings: &Settings,
        supplies: Supplies,
        n: usize,
    ) -> Result<bool, Error> {
        settings.require_memory(dense_bytes(2, n)).map(|()| supplies.order >= 1)
    }

    /// Algorithms 2 and 4.
    pub(crate) fn minimize(&self, run: &mut Run, point: &mut Point) -> Result<(), Status> {
        // Step 0.
        begin(run, point)?;
        let first = self.lipschitz.unwrap_or(run.smallness());
        let reuse = self.reuse.unwrap_or(run.free_count());
        let mut round = Round { lipschitz: first, reuse, epsilon: run.epsilon(), last: true };
        let mut steps = CubicSteps::new(run, point.x.len());
        loop {
            // Steps 1.1 and 1.2.
            match steps.run(run, point, round)? {
                // Step 2.
                Ending::Halt if round.lipschitz > 1e200 => return Err(run.dead_end()),
                Ending::Halt => round.lipschitz *= 2.0,
                // Steps 3 and 4.
                Ending::Success => round.lipschitz = (0.5 * round.lipschitz).max(first),
                Ending::Solution if !self.second_order => return Ok(()),
                Ending::Solution if steps.is_second_order(run, point, round)? => return Ok(()),
                Ending::Solution => {}
            }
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
            Level::Values => {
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
    fn estimate_hessian(
        &mut self,
        run: &mut Run,
        point: &Point,
        round: Round,
    ) -> Result<bool, Status> {
        let h = round.hessian_step(run.level, run.free_count() as f64);
        let hessian = self.model.taylor.derivative_mut(2);
        self.model.revision += 1;
        if run.level == Level::Values {
            run.set_steps(&point.x, h, SECOND_FLOOR);
            return Ok(run.differences.hessian_from_values(
                &mut run.gateway,
                &point.x,
                point.value,
                &run.steps,
                hessian,
            )?);
        }
        run.set_steps(&point.x, h, FORWARD_FLOOR);
        let finite = run.differences.tensor(
            &mut run.gateway,
            &point.x,
            &point.gradient,
            &run.steps,
            hessian,
        )?;
        Ok(run.screen(finite, Request::Derivative(1)))
    }

    /// Takes up to m steps on a fresh Hessian. After a halt, `point` is as it was.
    pub fn run(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        round: Round,
    ) -> Result<Ending, Status> {
        let sigma = round.sigma();
        if !self.estimate_hessian(run, point, round)? {
            return run
                .record(point, Step { regularization: sigma, length: 0.0, accepted: false })
                .map(|()| Ending::Halt);
        }
        self.anchor.copy_from(point);
        let ending = self.take_steps(run, point, round)?;
        if ending == Ending::Halt {
            point.copy_from(&self.anchor);
        }
        Ok(ending)
    }

    fn take_steps(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        round: Round,
    ) -> Result<Ending, Status> {
        let sigma = round.sigma();
        let mut gained = 0.0;
        // Step 1.
        for taken in 1..=round.reuse {
            // Step 2 of Algorithm 3.
            if run.level == Level::Values {
                if !central_gradient(run, point, round.gradient_step(run.free_count() as f64))? {
                    return Err(Status::DomainLimit);
                }
                // The paper's Algorithm 4 runs for ever. Stop where a better estimate agrees.
                let small = self.is_solution(run, point, round);
                if small
                    && (!round.last || run.confirm_gradient(point, round.epsilon)?)
                    && self.is_solution(run, point, round)
                {
                    return Ok(Ending::Solution);
                }
            }
            // Step 2 of Algorithm 1, (42); Step 3 of Algorithm 3, (66).
            self.model.taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&point.gradient);
            let Some(decrease) = self.model.step(run, point, sigma)? else {
                let solved = run.level == Level::Gradients && self.is_solution(run, point, round);
                return if solved { Ok(Ending::Solution) } else { Err(run.dead_end()) };
            };
            gained += decrease;
            let trial = &mut self.model.trial;
            let usable = decrease.is_finite()
                && (run.level == Level::Values || run.fetch_gradient(trial)?);
            let progressed =
                usable && gained + allowance(run, point) >= round.progress() * taken as f64;
            // Step 3 of Algorithm 1. A flat spot that is higher than the start is no solution.
            let level_enough = gained + run.rounding(point.total) + allowance(run, point) >= 0.0;
            let solved = usable && level_enough && self.is_solution(run, &self.model.trial, round);
            let accepted = solved || progressed;
            if accepted {
                std::mem::swap(point, &mut self.model.trial);
            }
            let at = if accepted { &*point } else { &self.anchor };
            run.record(at, Step { regularization: sigma, length: self.model.length(), accepted })?;
            match (solved, progressed) {
                (true, _) => return Ok(Ending::Solution),
                // Step 4.
                (false, false) => return Ok(Ending::Halt),
                (false, true) => {}
            }
        }
        Ok(Ending::Success)
    }

    fn is_solution(&self, run: &mut Run, point: &Point, round: Round) -> bool {
        let small = point.gradient_norm.is_some_and(|norm| norm <= round.epsilon);
        small && (!round.last || run.is_stationary(point, Some(self.hessian())))
    }

    /// The curvature part of (51), ξ² ≤ (3/2)^(10/3)·σ·ε, on a fresh Hessian. If it fails, steps
    /// off the saddle.
    fn is_second_order(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        round: Round,
    ) -> Result<bool, Status> {
        if !self.estimate_hessian(run, point, round)? {
            return Err(run.dead_end());
        }
        let mut matrix = DenseQuadratic::new(point.x.len());
        matrix.matrix_mut().clone_from(self.hessian());
        let allowed = (1.5f64.powf(10.0 / 3.0) * round.sigma() * round.epsilon).sqrt();
        if matrix.is_definite(allowed.max(f64::MIN_POSITIVE), None) && run.composite.is_trivial() {
            run.curvature = Curvature::Checked;
            return Ok(true);
        }
        Ok(!SaddleCheck::leave_with(self.hessian(), run, point)?)
    }
}
