//! How far to stretch each axis of the region: toward equal rises along all of them, and clear of
//! the noise.

use jetmin_subproblem::Eigen;
use jetmin_tensor::vector::{dot, norm};

/// f should change across the region by this many times its noise. Less fits the noise, and more
/// leaves the quadratic's range.
pub(crate) const SIGNAL: f64 = 500.0;
/// An axis widens toward that by at most this factor a step.
const WIDENING: f64 = 1.5;
/// This many of the model's errors count as signal: where it errs widely, noise is not the limit.
const ERRORS: f64 = 4.0;
/// A curvature below this share of the slope says little.
const FLOOR: f64 = 0.3;
/// The shape follows the logarithms of the curvatures at this pace, over n evaluations. More follows their errors too.
const PACE: f64 = 0.7;

/// The factor for each eigenvector of the fitted Hessian. Without noise their geometric mean is `growth`.
/// `pace` is 1 after n evaluations, and less after fewer.
pub(crate) fn stretches(
    eigen: &Eigen,
    slope: &[f64],
    growth: f64,
    pace: f64,
    noise: f64,
    error: f64,
) -> Vec<f64> {
    let n = slope.len() as f64;
    let centered = |v: Vec<f64>| {
        let mean = v.iter().sum::<f64>() / n;
        v.into_iter().map(move |entry| entry - mean)
    };
    let floor = FLOOR * norm(slope) + f64::MIN_POSITIVE.sqrt();
    let stiffness =
        centered(eigen.values().iter().map(|curvature| (curvature.abs() + floor).ln()).collect());
    let stiffness = centered(stiffness.map(|stiffness| stiffness.clamp(-1.0, 1.0)).collect());
    let stretch = |(k, stiffness): (usize, f64)| {
        let signal = eigen.values()[k].abs() + dot(slope, eigen.vector(k)).abs() + ERRORS * error;
        let least = (SIGNAL * noise / signal).sqrt().min(WIDENING);
        (growth * (-PACE * pace * stiffness).exp()).max(least)
    };
    stiffness.enumerate().map(stretch).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stiff_axis_shortens_unless_noise_would_hide_it() {
        let mut eigen = Eigen::new(2);
        assert!(eigen.decompose(&[1.0, 0.0, 100.0], 2));
        let (soft, stiff) = (eigen.leftmost(), 1 - eigen.leftmost());
        let clean = stretches(&eigen, &[0.0, 0.0], 0.5, 0.7, 0.0, 0.0);
        assert!(clean[stiff] < clean[soft] && (clean[0] * clean[1] - 0.25).abs() < 1e-12);
        assert_eq!(stretches(&eigen, &[0.0, 0.0], 0.5, 0.7, 10.0, 0.0), [WIDENING; 2]);
    }
}
