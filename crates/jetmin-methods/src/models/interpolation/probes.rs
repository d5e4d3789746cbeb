//! Where to probe: along the directions in which the fitted slope is least certain.

use super::ellipsoid::Ellipsoid;
use super::kernel::Prior;
use super::regression::Regression;
use jetmin_subproblem::Eigen;
use jetmin_tensor::Span;
use jetmin_tensor::vector::{combine, dot, norm, scale};

/// A variable is near a bound within this share of a probe's length.
const NEAR: f64 = 0.3;
/// A variable surely presses on its bound if its slope is this many deviations from 0.
const SURE: f64 = 2.0;

struct Candidate {
    /// Of the slope, in units of the prior's scale.
    deviation: f64,
    direction: Vec<f64>,
}

/// At most so many probes of this `length`, downhill where the bounds allow, for slopes whose deviation is over `least`.
pub(crate) fn probes(
    fit: &Regression,
    region: &Ellipsoid,
    prior: &Prior,
    length: f64,
    least: f64,
    most: usize,
    eigen: &mut Eigen,
) -> Vec<Vec<f64>> {
    let (n, widths, slope) = (region.center.len(), region.widths(), &fit.bowl.slope);
    let (below, above) = (
        |i: usize| region.center[i] - region.lower[i],
        |i: usize| region.upper[i] - region.center[i],
    );
    let mut held = Span::default();
    let is_near = |&i: &usize| {
        below(i).min(above(i)) < NEAR * length * widths[i]
            && held.extend(&region.row(i), f64::EPSILON)
    };
    let near: Vec<usize> = (0..n).filter(is_near).collect();
    // Each such variable goes inward, and the others among them stay.
    let inward = |&i: &usize| {
        let sign = if below(i) < above(i) { 1.0 } else { -1.0 };
        let mut direction = vec![0.0; n];
        held.add_solution(
            &near.iter().map(|&j| sign * f64::from(i == j)).collect::<Vec<f64>>(),
            &mut direction,
        );
        let factor = 1.0 / norm(&direction);
        scale(&mut direction, factor);
        let pressure = dot(slope, &direction).max(0.0) / (SURE * prior.scale);
        Candidate { deviation: norm(&fit.doubt(&direction)) - pressure, direction }
    };
    let mut candidates: Vec<Candidate> = near.iter().map(inward).collect();
    let axis = |k: usize| (0..n).map(|i| f64::from(i == k)).collect();
    let face = if near.is_empty() { (0..n).map(axis).collect() } else { held.complement(n) };
    let doubts: &Vec<Vec<f64>> = &face.iter().map(|direction| fit.doubt(direction)).collect();
    let covariances: Vec<f64> =
        (0..face.len()).flat_map(|j| (0..=j).map(move |i| dot(&doubts[i], &doubts[j]))).collect();
    if eigen.decompose(&covariances, face.len()) {
        candidates.extend((0..face.len()).map(|k| {
            let mut direction = combine(&face, eigen.vector(k));
            let sign = if dot(&direction, slope) > 0.0 { -1.0 } else { 1.0 };
            scale(&mut direction, sign);
            Candidate { deviation: eigen.values()[k].abs().sqrt(), direction }
        }));
    }
    candidates.retain(|candidate| candidate.deviation > least);
    candidates.sort_by(|a, b| b.deviation.total_cmp(&a.deviation));
    candidates.truncate(most);
    candidates
        .into_iter()
        .map(|candidate| region.stride(candidate.direction, length, &widths))
        .collect()
}
