//! The plain functions from which the special functions get their derivatives.

/// B₂, B₄, …, B₁₄.
const BERNOULLI: [f64; 7] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];
/// From here on, the asymptotic series with those terms are exact to rounding.
const FAR: f64 = 12.0;

pub(super) fn logistic(a: f64) -> f64 {
    let small = (-a.abs()).exp();
    if a < 0.0 { small / (1.0 + small) } else { 1.0 / (1.0 + small) }
}

/// ψ(a), for a > 0.
pub(super) fn digamma(mut a: f64) -> f64 {
    let mut sum = 0.0;
    while a < FAR {
        sum -= 1.0 / a;
        a += 1.0;
    }
    let terms = BERNOULLI.iter().zip(1..).map(|(b, j)| b / f64::from(2 * j) * a.powi(-2 * j));
    sum + a.ln() - 0.5 / a - terms.sum::<f64>()
}

/// Σ (a + j)⁻ˢ over j ≥ 0, for s > 1 and a > 0, by the formula of Euler and Maclaurin.
pub(super) fn hurwitz_zeta(s: f64, mut a: f64) -> f64 {
    let mut sum = 0.0;
    while a < FAR + s {
        sum += a.powf(-s);
        a += 1.0;
    }
    let (mut series, mut factor) = (1.0 / (s - 1.0) + 0.5 / a, 0.5 * s / (a * a));
    for (bernoulli, j) in BERNOULLI.iter().zip(1..) {
        series += bernoulli * factor;
        let k = f64::from(2 * j);
        factor *= (s + k - 1.0) * (s + k) / ((k + 1.0) * (k + 2.0) * a * a);
    }
    sum + a.powf(1.0 - s) * series
}
