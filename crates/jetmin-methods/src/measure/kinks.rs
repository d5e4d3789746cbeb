//! Finding the variables in which a function has a kink or a jump at a point.
//!
//! Five values along a line give three second differences. They are alike if the function is smooth. A kink or
//! a jump between the middle values makes the middle one stand out from that on its smooth side.

use super::{Face, uneven};
use crate::run::{OWN_ROUNDING, Outcome, PLAIN, Point, Run, rounding};
use jetmin_tensor::vector::combine;

/// The spacing of the values, as a share of the resolutions. A kink must be nearer than this, so it is wider at a low accuracy.
const SPACING: f64 = 1e-4;
/// The middle difference stands out at this many times the other. Less takes more noise for a kink.
const STANDS_OUT: f64 = 300.0;
/// Or at this many times both others, where there are kinks on either side.
const STANDS_OUT_OF_BOTH: f64 = 5.0;
/// With more directions than this, they are tried in as many groups.
const MOST_LINES: usize = 100;
/// Above this many variables, the directions of a face would take too much memory. The axes stand in, in fewer groups.
const LARGEST: usize = 1000;
const LINES_IF_LARGE: usize = 10;
/// A variable takes part in a direction if it has this share of it.
const TAKES_PART: f64 = 0.3;

fn spacing(run: &Run) -> f64 {
    (10.0 * run.accuracy()).clamp(SPACING, SPACING.sqrt())
}

/// `values` are evenly spaced, and each has about this error.
fn is_rough(values: [f64; 5], error: f64) -> bool {
    let [left, middle, right] = [0, 1, 2].map(|k| values[k] - 2.0 * values[k + 1] + values[k + 2]);
    let (smooth, other) = if left.abs() < right.abs() { (left, right) } else { (right, left) };
    // A wall is steeper beyond the middle. A kink adds less there, and a jump takes back what it added.
    let is_local = other.abs() <= middle.abs() || (other + middle).abs() <= 0.1 * middle.abs();
    let is_level = values[0] == values[2] || values[2] == values[4];
    let error = if is_level { PLAIN * error } else { 0.0 } + OWN_ROUNDING * rounding(values[2]);
    is_local
        && middle.abs() > (STANDS_OUT * smooth.abs()).min(STANDS_OUT_OF_BOTH * other.abs()) + error
}

/// The variables in which f, or an active constraint, is not smooth at `at`.
pub(crate) fn rough_variables(run: &mut Run, at: &Point) -> Outcome<Vec<usize>> {
    let face = Face::at(run, at);
    let directions =
        if at.x.len() <= LARGEST { face.directions(run, at) } else { grouped_axes(run, at, &face) };
    let mut rough = rough_in_rows(run, at);
    let mix =
        |group: &[Vec<f64>]| combine(group, &(0..group.len()).map(uneven).collect::<Vec<f64>>());
    let inside = |direction: &Vec<f64>| {
        [-4.0, 4.0].iter().all(|k| face.land(run, at, direction, k * spacing(run)).is_some())
    };
    let directions: Vec<Vec<f64>> = directions.iter().filter(|d| inside(d)).cloned().collect();
    if !directions.is_empty() && is_rough_along(run, at, &face, &mix(&directions))? {
        for group in directions.chunks(directions.len().div_ceil(MOST_LINES)) {
            let direction = mix(group);
            if group.len() == directions.len() || is_rough_along(run, at, &face, &direction)? {
                rough.extend(run.scales.taking_part(&at.x, &direction, TAKES_PART));
            }
        }
    }
    rough.sort_unstable();
    rough.dedup();
    Ok(rough)
}

fn grouped_axes(run: &Run, at: &Point, face: &Face) -> Vec<Vec<f64>> {
    let (n, resolution) = (at.x.len(), |i: usize| run.scales.resolution(i, at.x[i]));
    let has_room = |i: usize| run.setup.room(i, at.x[i]) > 10.0 * spacing(run) * resolution(i);
    let line = |group: usize| {
        let takes_part = |i: usize| i * LINES_IF_LARGE / n == group && face.free[i] && has_room(i);
        (0..n).map(|i| if takes_part(i) { uneven(i) * resolution(i) } else { 0.0 }).collect()
    };
    (0..LINES_IF_LARGE).map(line).filter(|line: &Vec<f64>| line.iter().any(|&v| v != 0.0)).collect()
}

fn is_rough_along(run: &mut Run, at: &Point, face: &Face, direction: &[f64]) -> Outcome<bool> {
    let (spacing, mut values) = (spacing(run) / run.scales.reach(&at.x, direction), [at.value; 5]);
    for k in [0, 1, 3, 4] {
        let Some(end) = face.land(run, at, direction, (k as f64 - 2.0) * spacing) else {
            return Ok(false);
        };
        values[k] = run.evaluator.gateway.value(&end.x)?;
    }
    let error = run.noise.at(at.value);
    let is_seen = (values[1] - 2.0 * values[2] + values[3]).abs()
        > PLAIN * run.noise.epsilon * at.value.abs();
    Ok(values.iter().all(|value| value.is_finite()) && is_seen && is_rough(values, error))
}

/// Rows are cheap, so each variable is tried.
fn rough_in_rows(run: &Run, at: &Point) -> Vec<usize> {
    let (Some(region), Some(contact)) = (run.setup.composite.region(), run.contact(at)) else {
        return Vec::new();
    };
    let is_rough_in = |&i: &usize| {
        let (spacing, mut x) = (spacing(run) * run.scales.resolution(i, at.x[i]), at.x.clone());
        run.setup.room(i, at.x[i]) >= 3.0 * spacing && {
            let rows = [-2.0, -1.0, 0.0, 1.0, 2.0].map(|k| {
                x[i] = at.x[i] + k * spacing;
                region.curved_rows(&x)
            });
            let is_kinked = |&row: &usize| {
                let values = rows.each_ref().map(|values| values[row]);
                let change = (values[4] - values[2]).abs().max((values[0] - values[2]).abs());
                is_rough(values, 0.0)
                    && (values[1] - 2.0 * values[2] + values[3]).abs() > SPACING * change
            };
            contact.active.iter().any(is_kinked)
        }
    };
    (0..at.x.len()).filter(is_rough_in).collect()
}

#[cfg(test)]
mod tests {
    use super::is_rough;

    #[test]
    fn kinks_and_jumps_stand_out_and_smooth_shapes_do_not() {
        let sampled = |f: fn(f64) -> f64| is_rough([-2.0, -1.0, 0.0, 1.0, 2.0].map(f), 0.0);
        assert!(sampled(|t| t.abs() + 1e-4 * t * t));
        assert!(sampled(|t| (t - 0.2).max(0.0)));
        assert!(sampled(|t| if t > 0.5 { 1.0 } else { -1e-3 * t }));
        assert!(!sampled(|t| t * t) && !sampled(|t| t.powi(4)) && !sampled(|t| t.max(0.0).powi(2)));
        assert!(!sampled(|t| (20.0 * t).exp()) && !sampled(|t| 3.0 * t));
    }
}
