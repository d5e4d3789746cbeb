//! Practical rules for σ. From Cartis, Hauser, Liu, Welzel and Zhu, "Efficient implementation of
//! third-order tensor methods with adaptive regularization for unconstrained optimization": the first
//! σ, the rejection of transient steps, and the updates by interpolation. From Birgin, Gardenghi,
//! Martínez and Santos, "On the use of third-order models with fourth-order regularization for
//! unconstrained optimization": the limits on a step that is worth evaluating.

use crate::run::Point;
use jetmin_tensor::vector::max_abs;

// These are the papers' own numbers.
pub(super) const SUCCESSFUL: f64 = 0.01;
const VERY_SUCCESSFUL: f64 = 0.95;
const DECREASE: f64 = 0.5;
pub(super) const INCREASE: f64 = 3.0;
const DECREASE_UNFITTED: f64 = 0.1;
const MOST_INCREASE: f64 = 100.0;
pub(super) const LEAST_SIGMA: f64 = 1e-8;

/// After an extreme success, σ leaves this share of the model's overestimate, on a step of up to this multiple.
const GAP_KEPT: f64 = 0.01;
const FURTHEST: f64 = 2.0;

/// A step is not evaluated if it promises this many times max(1, |f|), or moves this many times max(1, ‖x‖∞).
const MOST_PROMISE: f64 = 1e3;
const MOST_MOVE: f64 = 3.0;

/// The places on a step at which its polynomial is looked at. More finds a narrower bump.
const SAMPLES: u32 = 200;

/// The Taylor polynomial along a step, T(t) − T(0), with the step at t = 1.
pub(super) struct Ray {
    /// From that of t to that of tᵖ.
    pub coefficients: Vec<f64>,
    /// ‖s‖.
    pub length: f64,
}

impl Ray {
    fn order(&self) -> i32 {
        self.coefficients.len() as i32
    }

    fn value(&self, t: f64) -> f64 {
        self.coefficients.iter().rev().fold(0.0, |sum, c| (sum + c) * t)
    }

    /// The weight w = σ·‖s‖ᵖ⁺¹ for which the model is stationary at t.
    fn weight(&self, t: f64) -> f64 {
        -self
            .coefficients
            .iter()
            .zip(1..)
            .map(|(c, k)| c * f64::from(k) * t.powi(k - 1 - self.order()))
            .sum::<f64>()
    }

    /// Whether the step lies on the branch of minimisers that shrinks to 0 as σ grows.
    fn is_persistent(&self) -> bool {
        let weights: Vec<f64> = (1..SAMPLES)
            .map(|k| self.weight((f64::from(k) / f64::from(SAMPLES)).powi(2)))
            .collect();
        weights.is_sorted_by(|nearer, further| nearer >= further)
            && weights.iter().all(|&weight| weight >= 0.0)
    }

    pub fn is_worth_evaluating(&self, from: &Point, step: &[f64]) -> bool {
        -self.value(1.0) <= MOST_PROMISE * from.total.abs().max(1.0)
            && max_abs(step) <= MOST_MOVE * max_abs(&from.x).max(1.0)
            && self.is_persistent()
    }

    /// The σ whose term is the polynomial's whole error, when f changed by `change` over the step.
    pub fn fitting_sigma(&self, change: f64) -> f64 {
        f64::from(self.order() + 1) * (change - self.value(1.0)).abs()
            / self.length.powi(self.order() + 1)
    }

    /// The next σ, after a step with this ρ.
    pub fn next_sigma(&self, sigma: f64, ratio: f64) -> f64 {
        let (power, error) = (self.order() + 1, (ratio - 1.0) * self.value(1.0));
        let own = sigma * self.length.powi(power);
        let term = |weight: f64, t: f64| weight * t.powi(power) / f64::from(power);
        let factor = match ratio {
            _ if error <= term(own, 1.0) && ratio >= SUCCESSFUL => {
                let gap = |weight: f64, t: f64| term(weight, t) - error.max(0.0) * t.powi(power);
                let close = |t: f64| gap(self.weight(t), t) <= GAP_KEPT * gap(own, 1.0);
                first_from_one(FURTHEST, close).map_or(DECREASE_UNFITTED, |t| {
                    (self.weight(t) / own).max(GAP_KEPT / FURTHEST.powi(power)).min(DECREASE)
                })
            }
            VERY_SUCCESSFUL.. => DECREASE,
            SUCCESSFUL.. => 1.0,
            0.0.. => INCREASE,
            _ => {
                let succeeds = |t: f64| {
                    self.value(t) + error * t.powi(power)
                        <= SUCCESSFUL * (self.value(t) + term(self.weight(t), t))
                };
                first_from_one(0.0, succeeds).map_or(MOST_INCREASE, |t| {
                    INCREASE.max(self.weight(t) / own).min(MOST_INCREASE)
                })
            }
        };
        factor * sigma
    }
}

/// The first t from 1 toward `end` at which `holds` does.
fn first_from_one(end: f64, holds: impl Fn(f64) -> bool) -> Option<f64> {
    let place = |k: u32| 1.0 + (end - 1.0) * f64::from(k) / f64::from(SAMPLES);
    let found = (1..SAMPLES).find(|&k| holds(place(k)))?;
    let (mut before, mut after) = (place(found - 1), place(found));
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = 0.5 * (before + after);
        *(if holds(middle) { &mut after } else { &mut before }) = middle;
    }
    Some(after)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_beyond_a_bump_is_transient() {
        // T′ = −(t − a)(t − b): a minimiser at a, and a way down again from b.
        let ray = |a: f64, b: f64| Ray {
            coefficients: vec![-a * b, 0.5 * (a + b), -1.0 / 3.0],
            length: 1.0,
        };
        assert!(ray(1.1, 3.0).is_persistent() && !ray(0.2, 0.4).is_persistent());
    }

    #[test]
    fn a_failure_raises_sigma_until_the_fitted_function_would_fall() {
        // T = −t with σ = 1, and f = −t + 10t². Success needs 10t ≤ 1 − 0.01/2, and σ = 1/t.
        let sigma = Ray { coefficients: vec![-1.0], length: 1.0 }.next_sigma(1.0, -9.0);
        assert!((sigma - 10.0 / 0.995).abs() < 1e-9);
    }
}
