//! Curvature by symmetric rank-one changes, from none.

use crate::run::{Frame, Point};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, scale, set_difference};

/// The values may change the curvature along a step by this share at most, and only if what they
/// say is over this share of themselves. More follows a changing curvature faster, and less safely.
const CUBIC: f64 = 0.9;
const CANCELLED: f64 = 1e-10;
/// A change is skipped if its cosine with the step is under this. Less lets in wilder ones.
const ORTHOGONAL: f64 = 1e-8;
/// A matrix that overstates a change in the gradient by this factor is dropped. Less loses sound ones.
const STALE: f64 = 1e3;

/// With this many variables, the steps would take long to try every direction. So each begins with this share of
/// the first curvature that is seen. More holds back the steps along softer ones.
const MANY: usize = 16;
const UNSEEN: f64 = 0.8;

pub(super) struct RankOne {
    pub quadratic: DenseQuadratic,
}

impl RankOne {
    pub fn new(n: usize) -> Self {
        Self { quadratic: DenseQuadratic::new(n) }
    }

    pub fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; v.len()];
        self.quadratic.matrix().apply_into(&[v], &mut image, &mut []);
        image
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

        // A matrix that far overstates the change comes from a steep wall, and overstates the directions that
        // no step has tried too.
        if frame.slope(&self.times(&step)) > STALE * (frame.slope(&turn) + error) {
            *self = Self::new(step.len());
        }
        let own = dot(&step, &turn) / frame.length(&step).powi(2);
        let is_first = self.quadratic.matrix().as_slice().iter().all(|&entry| entry == 0.0);
        if is_first && step.len() >= MANY && own * frame.length(&step) > STALE * error {
            let packed = self.quadratic.matrix_mut().as_mut_slice();
            (0..step.len())
                .for_each(|i| packed[matrix_position(i, i)] = UNSEEN * own / frame.unit(i).powi(2));
        }
        let mut miss = turn.clone();
        add_scaled(&mut miss, -1.0, &self.times(&step));
        let (along, size) = (dot(&miss, &step), frame.slope(&miss));
        if size > error && along.abs() > (ORTHOGONAL * size).max(error) * frame.length(&step) {
            self.add_square(1.0 / along, &miss);
        }
    }

    /// Adds `factor`·vvᵀ.
    fn add_square(&mut self, factor: f64, v: &[f64]) {
        if !(factor * dot(v, v)).is_finite() {
            return;
        }
        let packed = self.quadratic.matrix_mut().as_mut_slice();
        for j in 0..v.len() {
            add_scaled(&mut packed[matrix_position(0, j)..][..=j], factor * v[j], &v[..=j]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;

    #[test]
    fn three_steps_recover_a_quadratic_and_one_an_indefinite_curvature() {
        on(Strategy::QuasiNewton, quadratic, &[2.0; 3], |Begun { run, at, .. }| {
            let mut matrix = RankOne::new(3);
            for x in [[1.0, 2.5, 2.0], [2.0, 1.0, 3.0], [3.0, 3.0, 4.0]] {
                let to = sample(run, &x);
                matrix.learn(&run.evaluator.frame, at, &to, 0.0);
            }
            assert_near(
                matrix.quadratic.matrix().as_slice(),
                &[4.0, 1.0, 6.0, 0.0, -1.0, 2.0],
                1e-12,
            );
        });
        on(
            Strategy::QuasiNewton,
            |x| -x[0] * x[0],
            &[1.0],
            |Begun { run, at, .. }| {
                let (mut matrix, to) = (RankOne::new(1), sample(run, &[2.0]));
                matrix.learn(&run.evaluator.frame, at, &to, 0.0);
                assert_near(&matrix.times(&[1.0]), &[-2.0], 1e-12);
            },
        );
    }

    #[test]
    fn curvature_from_a_wall_is_dropped_in_every_direction() {
        on(Strategy::QuasiNewton, quadratic, &[2.0; 3], |Begun { run, at, .. }| {
            let (mut matrix, to) = (RankOne::new(3), sample(run, &[3.0, 2.0, 2.0]));
            matrix.add_square(1e9, &[1.0, 0.0, 0.0]);
            matrix.add_square(1e9, &[0.0, 0.0, 1.0]);
            matrix.learn(&run.evaluator.frame, at, &to, 0.0);
            assert_near(&matrix.times(&[1.0, 0.0, 1.0]), &[4.0, 1.0, 0.0], 1e-12);
        });
    }
}
