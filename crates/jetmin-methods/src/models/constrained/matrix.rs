//! Curvature by symmetric rank-one changes, from none.

use crate::run::{Frame, Point};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, scale, set_difference};

/// The values may change the curvature along a step by this share at most, and only if what they
/// say is over this share of themselves. More follows a changing curvature faster, and less safely.
const CUBIC: f64 = 0.9;
const CANCELLED: f64 = 1e-10;
/// A change is skipped if its cosine with the step is under this. Less lets in wilder ones.
const ORTHOGONAL: f64 = 1e-8;
/// A matrix that overstates a change in the gradient by this factor is dropped. Less loses sound ones.
const STALE: f64 = 1e3;
/// The steps that are remembered, for each variable, as evidence of what has been explored.
const MEMORY: usize = 4;

/// A step, and the change in the gradient over it.
pub(super) struct Secant {
    pub from: Vec<f64>,
    pub step: Vec<f64>,
    pub turn: Vec<f64>,
}

pub(super) struct RankOne {
    pub quadratic: DenseQuadratic,
    /// The newest is last.
    pub secants: Vec<Secant>,
    /// Whether it was dropped as stale, since this was last cleared.
    pub was_stale: bool,
}

impl RankOne {
    pub fn new(n: usize) -> Self {
        Self { quadratic: DenseQuadratic::new(n), secants: Vec::new(), was_stale: false }
    }

    pub fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; v.len()];
        self.quadratic.matrix().apply_into(&[v], &mut image, &mut []);
        image
    }

    /// What the model expects a step from `center` to add to the value.
    pub fn change(&self, center: &Point, step: &[f64]) -> f64 {
        dot(&center.gradient, step) + 0.5 * dot(step, &self.times(step))
    }

    /// Takes in a point with its gradient. A change of under `error`, in the frame's units, is none.
    pub fn learn(&mut self, frame: &Frame, center: &Point, sample: &Point, error: f64) {
        let [mut step, mut turn] = std::array::from_fn(|_| vec![0.0; center.x.len()]);
        set_difference(&mut step, &sample.x, &center.x);
        set_difference(&mut turn, &sample.gradient, &center.gradient);
        // The cubic through both values and slopes curves this much more at the sample than on
        // average, and this much less at the center. The lower of the two is the next center.
        let extra = 6.0 * (center.value - sample.value)
            + 3.0 * (dot(&center.gradient, &step) + dot(&sample.gradient, &step));
        let share = if sample.value < center.value { extra } else { -extra } / dot(&step, &turn);
        if extra.abs() > CANCELLED * center.value.abs() + 10.0 * error * frame.length(&step)
            && share.is_finite()
        {
            scale(&mut turn, 1.0 + share.clamp(-CUBIC, CUBIC));
        }

        self.forget_if_stale(frame, &step, frame.slope(&turn) + error);
        let mut miss = turn.clone();
        add_scaled(&mut miss, -1.0, &self.times(&step));
        let (along, size) = (dot(&miss, &step), frame.slope(&miss));
        if size > error && along.abs() > (ORTHOGONAL * size).max(error) * frame.length(&step) {
            self.add_square(1.0 / along, &miss);
        }
        if self.secants.len() >= MEMORY * step.len() {
            self.secants.remove(0);
        }
        self.secants.push(Secant { from: center.x.clone(), step, turn });
    }

    /// Starts from no curvature if the gradient, which turns by `turn` over `step`, was believed to turn far
    /// more. Such a matrix comes from a steep wall, and overstates the directions that no step has tried too.
    pub fn forget_if_stale(&mut self, frame: &Frame, step: &[f64], turn: f64) {
        if frame.slope(&self.times(step)) > STALE * turn {
            *self = Self { was_stale: true, ..Self::new(step.len()) };
        }
    }

    /// The same if the value, which changes by `change` over `step`, was believed to bend by far more.
    pub fn forget_if_belied(&mut self, step: &[f64], change: f64) {
        if 0.5 * dot(step, &self.times(step)).abs() > STALE * change {
            *self = Self { was_stale: true, ..Self::new(step.len()) };
        }
    }

    /// Adds `factor`·vvᵀ.
    pub fn add_square(&mut self, factor: f64, v: &[f64]) {
        let mut changed = self.quadratic.matrix().clone();
        changed.add_scaled(factor, &SymmetricTensor::outer_power(v, 2));
        if all_finite(changed.as_slice()) {
            *self.quadratic.matrix_mut() = changed;
        }
    }
}
