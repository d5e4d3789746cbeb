//! The functions that likelihoods need, and those that a user adds.

use super::elementary::Elementary;
use super::functions::EXTREME;
use super::series::digamma;
use super::tape::Var;
use std::f64::consts::{FRAC_2_SQRT_PI, PI};

impl Var {
    /// ln |Γ(x)|.
    pub fn ln_gamma(self) -> Self {
        let (a, value) = (self.value, libm::lgamma(self.value));
        let same_derivatives = match a {
            _ if self.is_constant() => self,
            ..0.0 => {
                -(PI * self.with_value(a - a.round())).sin().abs().ln() - (1.0 - self).ln_gamma()
            }
            ..1.0 => (self + 1.0).ln_gamma() - self.ln(),
            EXTREME.. => self * (self.ln() - 1.0),
            _ => self.curve(Elementary::LnGamma, value, digamma(a)),
        };
        same_derivatives.with_value(value)
    }

    /// The error function.
    pub fn erf(self) -> Self {
        let a = self.value;
        self.curve(Elementary::Erf, libm::erf(a), FRAC_2_SQRT_PI * (-a * a).exp())
    }

    /// 1 − erf(x), with all its digits where it is small.
    pub fn erfc(self) -> Self {
        let a = self.value;
        self.curve(Elementary::Erf, libm::erfc(a), -FRAC_2_SQRT_PI * (-a * a).exp())
    }

    /// ln(1 + eˣ), which never overflows.
    #[inline]
    pub fn softplus(self) -> Self {
        let (a, small) = (self.value, (-self.value.abs()).exp());
        let slope = if a < 0.0 { small } else { 1.0 } / (1.0 + small);
        self.curve(Elementary::Softplus, a.max(0.0) + small.ln_1p(), slope)
    }

    /// 1/(1 + e⁻ˣ), with all its digits where it is small.
    #[inline]
    pub fn logistic(self) -> Self {
        let (a, small) = (self.value, (-self.value.abs()).exp());
        let large = 1.0 / (1.0 + small);
        self.curve(
            Elementary::Logistic,
            if a < 0.0 { small * large } else { large },
            small * large * large,
        )
    }

    /// Applies a function of your own, given its value and its derivatives at [`value`](Self::value).
    ///
    /// Derivatives of a higher order than those given are NaN. The default method needs two.
    ///
    /// ```
    /// use jetmin_oracle::Var;
    ///
    /// /// The sine integral, given a routine for its value.
    /// fn si(x: Var, routine: fn(f64) -> f64) -> Var {
    ///     let a = x.value();
    ///     x.apply(&[routine(a), a.sin() / a, (a.cos() - a.sin() / a) / a])
    /// }
    /// ```
    pub fn apply(self, derivatives: &[f64]) -> Self {
        let (offset, known) = (self.with_value(0.0), derivatives.len());
        let mut sum = offset.curve(
            Elementary::UnknownFrom(known),
            0.0,
            if known < 2 { f64::NAN } else { 0.0 },
        );
        let mut term = Self::from(1.0);
        for (derivative, k) in derivatives.iter().skip(1).zip(1..) {
            term *= offset / f64::from(k);
            sum += term.unary(0.0, *derivative, None);
        }
        sum.with_value(derivatives.first().copied().unwrap_or(f64::NAN))
    }
}
