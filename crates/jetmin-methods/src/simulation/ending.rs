//! The tests between a step that promises nothing and `Converged`.

use super::plan::Problem;
use super::record::{Record, Sample};
use super::view::View;
use crate::run::{Outcome, Run};
use jetmin_tensor::vector::{distance, dot, norm, scale};

/// The slopes alone are tested within this share of each size.
pub(super) const CHECK_RADIUS: f64 = 1e-3;
/// Curvature is measured at this share of the sizes.
const REACH: f64 = 1e-2;
/// A variable that has grown by this factor is tried further out, by the second.
const FAR_OUT: f64 = 10.0;
const FURTHER: f64 = 1.25;

/// The most that the slopes alone promise within a small share of the `wide` sizes, with no row further from its limits than it is. It is the
/// first-order condition of Karush, Kuhn and Tucker, and trusts no curvature.
pub(super) fn linear_gain(
    record: &Record,
    view: &View,
    center: &Sample,
    wide: &[f64],
) -> Option<f64> {
    let Sample { x, outputs } = center;
    let models = view.models.linearised(
        &wide.iter().zip(&view.sizes).map(|(wide, size)| wide / size).collect::<Vec<f64>>(),
    );
    let weights: Vec<f64> = models
        .sizes(0.0)
        .iter()
        .map(|&size| if size.is_normal() { 1.0 / size } else { 1.0 })
        .collect();
    let room = |i: usize, limit: f64| {
        if record.least[i] == record.most[i] { 0.0 } else { limit - outputs[i] }
    };
    let problem = Problem {
        models: &models,
        weights: &weights,
        least: (0..outputs.len()).map(|i| room(i, record.least[i]).min(0.0)).collect(),
        most: (0..outputs.len()).map(|i| room(i, record.most[i]).max(0.0)).collect(),
        lower: (0..x.len()).map(|j| (record.lower[j] - x[j]) / wide[j]).collect(),
        upper: (0..x.len()).map(|j| (record.upper[j] - x[j]) / wide[j]).collect(),
        radius: CHECK_RADIUS,
    };
    problem.solve().filter(|plan| plan.is_finished).map(|plan| -models.changes(&plan.step)[0])
}

/// Pays for points that show the curvature in the span of these directions. The models then see any way down.
/// Returns the lowest that is feasible.
pub(super) fn sample_curvature(
    run: &mut Run,
    record: &mut Record,
    center: &Sample,
    basis: &[Vec<f64>],
) -> Outcome<Option<Sample>> {
    let mut directions = basis.to_vec();
    for j in 0..if record.has_derivatives { 0 } else { basis.len() } {
        directions.extend(
            basis[..j]
                .iter()
                .map(|other| other.iter().zip(&basis[j]).map(|(a, b)| a + b).collect()),
        );
    }
    let (sizes, reach) = (record.sizes(&center.x), REACH.max(record.probe_length()));
    let end = |mut direction: Vec<f64>| {
        let length = norm(&direction);
        scale(&mut direction, reach / length);
        let ahead = record.moved(&center.x, &sizes, &direction);
        scale(&mut direction, -1.0);
        let back = record.moved(&center.x, &sizes, &direction);
        if distance(&back, &center.x) > FURTHER * distance(&ahead, &center.x) {
            back
        } else {
            ahead
        }
    };
    let ends: Vec<Vec<f64>> = directions.into_iter().map(end).collect();
    let mut lowest: Option<Sample> = None;
    for sample in record.pay(run, &ends)?.into_iter().filter(Sample::is_defined) {
        if record.learn(run, &sample)?
            && record.is_feasible(&sample)
            && lowest.as_ref().is_none_or(|lowest| sample.outputs[0] < lowest.outputs[0])
        {
            lowest = Some(sample);
        }
    }
    Ok(lowest)
}

/// The variables that have grown far beyond their first `sizes`, and can grow further at no cost.
pub(super) fn run_off(
    run: &mut Run,
    record: &mut Record,
    center: &Sample,
    sizes: &[f64],
    tangents: &[Vec<f64>],
    tolerance: f64,
) -> Outcome<Vec<usize>> {
    let (x, mut idle) = (&center.x, Vec::new());
    for j in (0..x.len()).filter(|&j| x[j].abs() > FAR_OUT * sizes[j]) {
        let share: Vec<f64> = tangents.iter().map(|tangent| tangent[j]).collect();
        let mut further = x.clone();
        further[j] *= FURTHER;
        if dot(&share, &share) > 1.0 - CHECK_RADIUS
            && (record.lower[j]..=record.upper[j]).contains(&further[j])
        {
            let sample = record.pay(run, &[further])?.remove(0);
            idle.extend(
                (record.is_feasible(&sample) && sample.outputs[0] <= center.outputs[0] + tolerance)
                    .then_some(record.free[j]),
            );
        }
    }
    Ok(idle)
}
