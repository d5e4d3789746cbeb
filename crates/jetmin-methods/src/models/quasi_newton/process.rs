//! A Gaussian process on values and slopes, whose terms are polynomials of degree 2 to 7 that vanish at the center.

use crate::models::covariance::Covariance;
use crate::models::interpolation::Bowl;
use faer::Mat;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, dot};

/// The highest degree. Each degree has this share of the variance of the one below.
const DEGREE: i32 = 7;
const DECAY: f64 = 0.5;
/// The variance of a term of degree 5 that is each point's own, so that far points count for little.
const REMAINDER: f64 = 3e-3;
/// The share of each variance that covers rounding.
const ROUNDING: f64 = 1e-9;

/// The covariance of the values at v and w as a function of t = v·w, and its first three derivatives.
fn kernel(t: f64) -> [f64; 4] {
    let mut sums = [0.0; 4];
    for degree in (3..=DEGREE).rev() {
        let (variance, p) = (DECAY.powi(degree - 2), f64::from(degree));
        let factors = [1.0, p, p * (p - 1.0), p * (p - 1.0) * (p - 2.0)];
        sums = std::array::from_fn(|k| sums[k] * t + variance * factors[k]);
    }
    [(sums[0] * t + 1.0) * t * t, (sums[1] * t + 2.0) * t, sums[2] * t + 2.0, sums[3]]
}

#[derive(Clone)]
pub(super) struct Observation {
    pub at: Vec<f64>,
    pub value: f64,
    pub slope: Vec<f64>,
}

pub(super) struct Process {
    points: Vec<Vec<f64>>,
    /// For each point, the weight of its value and then those of its slopes.
    weights: Vec<f64>,
    /// Minus twice the logarithm of the likelihood, at the best amplitude.
    pub misfit: f64,
}

/// The process's mean near a point.
pub(super) struct Expansion {
    pub value: f64,
    pub bowl: Bowl,
}

impl Process {
    /// `noise` is the deviation of each value. `None` if the fit is not finite.
    pub fn fit(seen: Vec<Observation>, noise: f64) -> Option<Self> {
        let width = seen.first()?.at.len() + 1;
        let mut lower = Mat::zeros(width * seen.len(), width * seen.len());
        for (b, Observation { at: w, .. }) in seen.iter().enumerate() {
            for (a, Observation { at: v, .. }) in seen.iter().enumerate().skip(b) {
                let t = dot(v, w);
                let [mut k0, mut k1, mut k2, _] = kernel(t);
                if a == b {
                    let own = REMAINDER * t.powi(3);
                    (k0, k1, k2) =
                        (k0 + own * t * t + noise * noise, k1 + 5.0 * own * t, k2 + 20.0 * own);
                }
                for j in 0..width {
                    let block = &mut lower.col_as_slice_mut(b * width + j)[a * width..][..width];
                    let [first, rest] =
                        if j == 0 { [k0, k1] } else { [k1 * v[j - 1], k2 * v[j - 1]] };
                    block[0] = first;
                    add_scaled(&mut block[1..], rest, w);
                    block[j] += if j == 0 { 0.0 } else { k1 };
                }
            }
        }
        (0..lower.nrows()).for_each(|j| lower[(j, j)] *= 1.0 + ROUNDING);
        let covariance = Covariance::new(lower)?;
        let mut weights: Vec<f64> =
            seen.iter().flat_map(|o| std::iter::once(&o.value).chain(&o.slope)).copied().collect();
        covariance.whiten(&mut weights);
        let misfit =
            weights.len() as f64 * dot(&weights, &weights).ln() + covariance.log_determinant();
        covariance.weigh(&mut weights);
        misfit.is_finite().then(|| Self {
            points: seen.into_iter().map(|o| o.at).collect(),
            weights,
            misfit,
        })
    }

    pub fn expand(&self, v: &[f64]) -> Expansion {
        let n = v.len();
        let (mut value, mut slope, mut hessian) = (0.0, vec![0.0; n], SymmetricTensor::zeros(2, n));
        for (w, weights) in self.points.iter().zip(self.weights.chunks(n + 1)) {
            let (alpha, beta) = (weights[0], &weights[1..]);
            let ([k0, k1, k2, k3], along) = (kernel(dot(w, v)), dot(beta, v));
            value += alpha * k0 + k1 * along;
            add_scaled(&mut slope, alpha * k1 + k2 * along, w);
            add_scaled(&mut slope, k1, beta);
            let places = (0..n).flat_map(|j| (0..=j).map(move |i| (i, j)));
            for (entry, (i, j)) in hessian.as_mut_slice().iter_mut().zip(places) {
                *entry += k2 * (w[i] * beta[j] + beta[i] * w[j])
                    + (alpha * k2 + k3 * along) * w[i] * w[j];
            }
        }
        Expansion { value, bowl: Bowl { slope, hessian } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::assert_near;

    #[test]
    fn values_and_slopes_near_the_center_give_a_cubic_with_its_derivatives() {
        let observe = |k: i32| {
            let (x, y) = (0.02 * f64::from(k).cos(), 0.03 * f64::from(2 * k).sin());
            let slope = vec![2.0 * x * y + y, x * x + x + 3.0 * y * y];
            Observation { at: vec![x, y], value: x * x * y + x * y + y * y * y, slope }
        };
        let Expansion { value, bowl } =
            Process::fit((1..9).map(observe).collect(), 0.0).unwrap().expand(&[0.01, -0.02]);
        assert_near(&[value], &[-2e-6 - 2e-4 - 8e-6], 1e-8);
        assert_near(&bowl.slope, &[-0.0204, 0.0113], 1e-6);
        assert_near(bowl.hessian.as_slice(), &[-0.04, 1.02, -0.12], 1e-4);
    }
}
