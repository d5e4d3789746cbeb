//! Choosing the first point, where the user's start is not feasible.

use crate::run::{Frame, Scales, is_projected};
use jetmin_subproblem::{Bounds, Composite};

/// A first point keeps these shares of the start's distance from each bound, in turn.
const MARGINS: [f64; 3] = [1.0, 1e-2, 1e-4];
/// A start that was on or beyond a bound has none, and this share of its size stands in.
const FROM_OUTSIDE: f64 = 0.1;
/// The nearest point of a set is too far if a variable moves by this many times its size.
const TOO_FAR: f64 = 10.0;

/// The feasible points to try for a first value, given the one that is `nearest` to the user's start.
///
/// Many functions have no value on their bounds. So the first has not been moved onto one, and the others are
/// further inside.
pub(super) fn candidates(composite: &Composite, x0: &[f64], nearest: &[f64]) -> Vec<Vec<f64>> {
    let mut nearest = nearest.to_vec();
    keep_near(composite, x0, &mut nearest);
    let Some(bounds) = composite.bounds().filter(|_| nearest != x0) else { return vec![nearest] };
    let (n, scales) = (x0.len(), Scales::new(&nearest));
    let depth = |i: usize, x: f64| (x - bounds.lower()[i]).min(bounds.upper()[i] - x).max(0.0);
    let inside = |margin: &dyn Fn(usize) -> f64| {
        let margin = |i: usize| margin(i).min(0.25 * (bounds.upper()[i] - bounds.lower()[i]));
        let lower: Vec<f64> = (0..n).map(|i| bounds.lower()[i] + margin(i)).collect();
        let upper: Vec<f64> = (0..n).map(|i| bounds.upper()[i] - margin(i)).collect();
        let (mut x, narrower) = (nearest.clone(), composite.within(Bounds::new(&lower, &upper)));
        narrower.land(&nearest, &vec![0.0; n], &mut x).then_some(x)
    };
    let own = |i: usize| if depth(i, x0[i]).is_finite() { depth(i, x0[i]) } else { 0.0 };
    let is_pressed = |i: usize| depth(i, nearest[i]) < MARGINS[1] * own(i);
    let kept = (0..n).any(is_pressed).then(|| {
        let margin = |share: f64, i: usize| {
            if is_pressed(i) { share * own(i) } else { share * MARGINS[1] * own(i) }
        };
        MARGINS.iter().find_map(|&share| inside(&|i| margin(share, i)))
    });
    let further =
        MARGINS.iter().filter_map(|share| inside(&|i| share * FROM_OUTSIDE * scales.typical[i]));
    let mut all: Vec<Vec<f64>> =
        kept.flatten().into_iter().chain([nearest.clone()]).chain(further).collect();
    all.dedup();
    all
}

/// Improves `nearest`, the feasible point that is nearest to `x0` in the user's units. Those units may
/// make a long way look short, and then the point is found again in the variables' own sizes.
fn keep_near(composite: &Composite, x0: &[f64], nearest: &mut [f64]) {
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
