//! Derivatives of the elementary functions of one variable.

use super::series;

/// A nonlinear function of one variable, up to a constant factor where the variant says so.
#[derive(Clone, Copy)]
pub(super) enum Elementary {
    /// A multiple of aʳ.
    Power(f64),
    /// exp(k·a), plus any constant.
    Exponential(f64),
    /// A multiple of ln a.
    Logarithm,
    /// sin or cos: f″ = −f.
    Circular,
    /// sinh or cosh: f″ = f.
    Hyperbolic,
    /// f′ = 1 + f².
    Tan,
    /// f′ = 1 − f².
    Tanh,
    /// f′ is a multiple of (1 + a²)^(−1).
    Atan,
    /// f′ is a multiple of (1 + a²)^(−½).
    Asinh,
    /// f′ is a multiple of (1 − a²)^(−1).
    Atanh,
    /// f′ is a multiple of |1 − a²|^(−½): asin, acos and acosh.
    Asin,
    /// f′ is a multiple of exp(−a²).
    Erf,
    /// 1/(1 + exp(−a)), and its integral.
    Logistic,
    Softplus,
    /// ln Γ, for a ≥ 1.
    LnGamma,
    /// Its derivatives are 0 below this order, and not known from there on.
    UnknownFrom(usize),
}

/// What the recording knows of the function at one argument.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub argument: f64,
    pub value: f64,
    pub slope: f64,
}

impl Elementary {
    /// Whether a result has left the range of `f64`, or come to rest on a limit, so that it no longer
    /// follows its argument. Its derivatives would only spread 0·∞.
    #[inline]
    pub fn has_saturated(self, Sample { argument, value, slope }: Sample) -> bool {
        !slope.is_normal()
            && argument.is_finite()
            && match self {
                Self::Power(r) => {
                    argument != 0.0 && (value.is_infinite() || r < 0.0 && value == 0.0)
                }
                Self::Exponential(_) => value.is_infinite() || slope == 0.0,
                Self::Hyperbolic => value.is_infinite(),
                Self::Tanh | Self::Atan | Self::Erf | Self::Logistic | Self::Softplus => {
                    slope == 0.0
                }
                _ => false,
            }
    }

    #[inline]
    pub fn second_derivative(self, at: Sample) -> f64 {
        match self {
            Self::Power(r) if at.argument.abs() > 1e-30 => at.slope * (r - 1.0) / at.argument,
            Self::Exponential(k) => k * at.slope,
            _ => {
                let mut series = [0.0; 3];
                self.series(at, &mut series);
                2.0 * series[2]
            }
        }
    }

    /// The Taylor coefficients f⁽ᵏ⁾/k!, for at least k = 0 and 1.
    pub fn series(self, at: Sample, c: &mut [f64]) {
        let a = at.argument;
        c[0] = at.value;
        c[1] = at.slope;
        for order in 2..c.len() {
            let k = order as f64;
            // Where f′ is a multiple of (1 + sign·a²)ʳ, it solves (1 + sign·a²)f″ = 2r·sign·a·f′.
            let inverse = |sign: f64, r: f64| {
                let last = 2.0 * a * (r - k + 2.0) * (k - 1.0) * c[order - 1];
                let before = (2.0 * r - k + 3.0) * (k - 2.0) * c[order - 2];
                sign * (last + before) / ((1.0 + sign * a * a) * k * (k - 1.0))
            };
            let square = || (0..order).map(|j| c[j] * c[order - 1 - j]).sum::<f64>() / k;
            c[order] = match self {
                // A positive power is recorded with the factor 1, and must not divide by a = 0.
                Self::Power(r) if r > 0.0 => {
                    let binomial: f64 =
                        (0..order).map(|j| (r - j as f64) / (j + 1) as f64).product();
                    if binomial == 0.0 { 0.0 } else { binomial * power(a, r - k) }
                }
                Self::Power(r) => c[order - 1] * (r - k + 1.0) / (k * a),
                Self::Exponential(rate) => c[order - 1] * rate / k,
                Self::Logarithm => c[order - 1] * (1.0 - k) / (k * a),
                Self::Circular => -c[order - 2] / (k * (k - 1.0)),
                Self::Hyperbolic => c[order - 2] / (k * (k - 1.0)),
                Self::Tan => square(),
                Self::Tanh => -square(),
                Self::Atan => inverse(1.0, -1.0),
                Self::Asinh => inverse(1.0, -0.5),
                Self::Atanh => inverse(-1.0, -1.0),
                Self::Asin => inverse(-1.0, -0.5),
                Self::Erf => {
                    -2.0 * (a * (k - 1.0) * c[order - 1] + (k - 2.0) * c[order - 2])
                        / (k * (k - 1.0))
                }
                // f′ = f(1 − f), with 1 − 2f in a form that keeps its digits.
                Self::Logistic => {
                    let inner: f64 = (1..order - 1).map(|j| c[j] * c[order - 1 - j]).sum();
                    -((0.5 * a).tanh() * c[order - 1] + inner) / k
                }
                // The same for its slope, whose coefficient j is (j + 1)·c[j + 1].
                Self::Softplus if order == 2 => 0.5 * series::logistic(a) * series::logistic(-a),
                Self::Softplus => {
                    let slope = |j: usize| (j + 1) as f64 * c[j + 1];
                    let inner: f64 = (1..order - 2).map(|j| slope(j) * slope(order - 2 - j)).sum();
                    -((0.5 * a).tanh() * slope(order - 2) + inner) / (k * (k - 1.0))
                }
                Self::LnGamma => series::hurwitz_zeta(k, a) / if order % 2 == 0 { k } else { -k },
                Self::UnknownFrom(first) => {
                    if order < first {
                        0.0
                    } else {
                        f64::NAN
                    }
                }
            };
        }
    }
}

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 0.0 { 1.0 } else { base.powf(exponent) }
}
