//! The term that keeps a step short, and the scalar equation that it leads to.

/// What holds a step back. Every method converts its paper's σ to this one scaling.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Regularizer {
    /// Adds (σ/r)·‖s‖ʳ to the model. On a quadratic, r must exceed 2.
    Power {
        /// σ ≥ 0. With 0, the model must be bounded below by itself.
        sigma: f64,
        /// r.
        power: f64,
    },
    /// Confines the step to the ball of this radius: the trust-region problem.
    Radius(f64),
}

/// A step's length, and how it falls as the shift λ of (H + λI)s = −g grows.
#[derive(Clone, Copy)]
pub(crate) struct Tangent {
    pub shift: f64,
    pub length: f64,
    /// ‖s‖² / sᵀ(H + λI)⁻¹s: the curvature that the step mostly sees.
    pub stiffness: f64,
}

impl Regularizer {
    /// (σ/3)·‖s‖³.
    pub fn cubic(sigma: f64) -> Self {
        Self::Power { sigma, power: 3.0 }
    }

    /// The term's value at a step of this length; 0 for a radius.
    pub fn value(self, length: f64) -> f64 {
        match self {
            Self::Power { power, .. } => self.shift(length) * length * length / power,
            Self::Radius(_) => 0.0,
        }
    }

    /// σ·‖s‖ʳ⁻²: the term's gradient is this times s. It is 0 for a radius.
    pub fn shift(self, length: f64) -> f64 {
        match self {
            Self::Power { sigma, power: 3.0 } => sigma * length,
            Self::Power { sigma, power } if length > 0.0 => sigma * length.powf(power - 2.0),
            _ => 0.0,
        }
    }

    /// The length of a minimiser whose shift is `shift`.
    pub(crate) fn length(self, shift: f64) -> f64 {
        match self {
            Self::Power { sigma: 0.0, .. } => f64::INFINITY,
            Self::Power { sigma, power } => (shift / sigma).powf(1.0 / (power - 2.0)),
            Self::Radius(radius) => radius,
        }
    }

    /// The shift of the minimiser when H = 0 and ‖g‖ = `slope`.
    pub(crate) fn flat_shift(self, slope: f64) -> f64 {
        match self {
            Self::Power { sigma, power } => {
                sigma.powf(1.0 / (power - 1.0)) * slope.powf((power - 2.0) / (power - 1.0))
            }
            Self::Radius(radius) => slope / radius,
        }
    }

    /// The change in shift that would be exact if 1/‖s‖ were linear in it. Since 1/‖s‖ is
    /// concave, this never passes the solution from the left.
    pub(crate) fn shift_change(self, at: Tangent) -> f64 {
        let Tangent { shift, length, stiffness } = at;
        let Self::Power { power, .. } = self else {
            return (length / self.length(0.0) - 1.0) * stiffness;
        };
        // With v the factor by which the step shortens, solve v + k = wanted·v^(−e). In ln v, the
        // forms below are convex and concave, so Newton's method converges from anywhere.
        let (e, k, wanted) = (power - 2.0, shift / stiffness - 1.0, self.shift(length) / stiffness);
        if wanted == 0.0 {
            return -shift;
        }
        let v = if e == 1.0 {
            let root = k.hypot(2.0 * wanted.sqrt());
            if k > 0.0 { 2.0 * wanted / (k + root) } else { 0.5 * (root - k) }
        } else {
            let mut log: f64 = 0.0;
            for _ in 0..50 {
                let (v, right) = (log.exp(), wanted * (-e * log).exp());
                let step = if k >= 0.0 {
                    ((v + k) / right).ln() / (v / (v + k) + e)
                } else {
                    (v / (right - k)).ln() / (1.0 + e * right / (right - k))
                };
                log -= step;
                if !(step.abs() > 1e-10) {
                    break;
                }
            }
            log.exp()
        };
        let new_shift = self.shift(length / v);
        if new_shift < stiffness { new_shift - shift } else { (v - 1.0) * stiffness }
    }
}
