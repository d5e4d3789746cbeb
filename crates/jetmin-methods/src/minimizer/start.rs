//! Choosing the first point, where the user's start is not feasible.

use crate::run::{Frame, Scales, is_projected};
use jetmin_subproblem::Composite;

/// The nearest point of a set is too far if a variable moves by this many times its size.
const TOO_FAR: f64 = 10.0;

/// Improves `nearest`, the feasible point that is nearest to `x0` in the user's units. Those units may
/// make a long way look short, and then the point is found again in the variables' own sizes.
pub(super) fn keep_near(composite: &Composite, x0: &[f64], nearest: &mut [f64]) {
    if !is_projected(composite) {
        return;
    }
    let (scales, mut frame) = (Scales::new(x0), Frame::new(composite));
    let furthest = |x: &[f64]| {
        let moved = (0..x.len()).filter(|&i| x0[i] != 0.0);
        moved.map(|i| ((x[i] - x0[i]) / x0[i]).abs()).fold(0.0, f64::max)
    };
    if furthest(nearest) <= TOO_FAR || !frame.adopt(&scales.typical) {
        return;
    }
    let mut other = vec![0.0; x0.len()];
    if frame.land(x0, &vec![0.0; x0.len()], &mut other)
        && composite.value(&other).is_finite()
        && furthest(&other) < furthest(nearest)
    {
        nearest.copy_from_slice(&other);
    }
}
