//! Losses that give a large residual less say than its square would.

use crate::Var;

/// A robust loss, as in SciPy's `least_squares`. The number is its `f_scale`, C: the size above
/// which a residual counts as an outlier. Each r² becomes C²·ρ(z), with z = r²/C².
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Loss {
    /// ρ = z up to 1, and 2√z − 1 above.
    Huber(f64),
    /// ρ = 2(√(1 + z) − 1).
    SoftL1(f64),
    /// ρ = ln(1 + z).
    Cauchy(f64),
    /// ρ = arctan z.
    Arctan(f64),
}

/// What a [`Loss`] makes of one residual r.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Softened {
    /// The number with the sign of r whose square is the loss.
    pub residual: f64,
    /// Its derivative by r.
    pub slope: f64,
    /// Half the second derivative of the loss by r.
    pub curvature: f64,
}

/// Below this z, a loss is the square to the last digit.
const PLAIN: f64 = 1e-20;

impl Loss {
    pub(crate) fn scale(self) -> f64 {
        let (Self::Huber(c) | Self::SoftL1(c) | Self::Cauchy(c) | Self::Arctan(c)) = self;
        c
    }

    /// The loss at `residual`, with its derivatives.
    pub fn soften(self, residual: f64) -> Softened {
        let t = (residual / self.scale()).abs();
        let z = t * t;
        if z < PLAIN || matches!(self, Self::Huber(_)) && z <= 1.0 {
            return Softened { residual, slope: 1.0, curvature: 1.0 };
        }
        // ρ, its derivative by z, and the curvature over that derivative.
        let [rho, first, bend] = match self {
            Self::Huber(_) => [2.0 * t - 1.0, 1.0 / t, 0.0],
            Self::SoftL1(_) => {
                let root = t.hypot(1.0);
                [2.0 * t * (t / (root + 1.0)), 1.0 / root, 1.0 / (1.0 + z)]
            }
            Self::Cauchy(_) => [z.ln_1p(), 1.0 / (1.0 + z), 2.0 / (1.0 + z) - 1.0],
            Self::Arctan(_) => [z.atan(), 1.0 / (1.0 + z * z), 4.0 / (1.0 + z * z) - 3.0],
        };
        let root = rho.sqrt();
        let residual = (self.scale() * root).copysign(residual);
        Softened { residual, slope: first * t / root, curvature: first * bend }
    }

    pub(crate) fn recorded(self, residual: Var) -> Var {
        let t = residual / self.scale();
        let z = t.powi(2);
        let rho = match self {
            Self::Huber(_) if z <= 1.0 => z,
            Self::Huber(_) => 2.0 * t.abs() - 1.0,
            Self::SoftL1(_) => 2.0 * z / ((1.0 + z).sqrt() + 1.0),
            Self::Cauchy(_) => z.ln_1p(),
            Self::Arctan(_) => z.atan(),
        };
        self.scale().powi(2) * rho
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::automatic::Automatic;

    #[test]
    fn a_softened_residual_has_the_derivatives_of_the_recorded_loss() {
        for loss in [Loss::Huber, Loss::SoftL1, Loss::Cauchy, Loss::Arctan].map(|loss| loss(1.5)) {
            for r in [0.0, 1e-12, -0.3, 1.2, -2.0, 40.0] {
                let mut recorded = Automatic::new(|x| loss.recorded(x[0]));
                let (value, mut first, mut second) = (recorded.value(&[r]), [0.0], [0.0]);
                recorded.derivative(&[r], 1, &mut first).unwrap();
                recorded.derivative(&[r], 2, &mut second).unwrap();
                let Softened { residual, slope, curvature } = loss.soften(r);
                let found = [residual * residual, 2.0 * residual * slope, 2.0 * curvature];
                for (a, b) in found.into_iter().zip([value, first[0], second[0]]) {
                    assert!((a - b).abs() <= 1e-10 * b.abs(), "{loss:?} at {r}: {a} is not {b}");
                }
            }
        }
    }
}
