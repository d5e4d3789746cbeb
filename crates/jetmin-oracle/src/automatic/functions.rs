//! The elementary functions of a [`Var`].

use super::elementary::Elementary;
use super::tape::{CONSTANT, Node, Shape, Var, push};
use std::f64::consts::{LN_2, LN_10};

impl From<f64> for Var {
    #[inline]
    fn from(value: f64) -> Self {
        Self { value, node: CONSTANT, tape: 0 }
    }
}

/// Defines methods of one argument from their slope, in terms of the argument and the value.
macro_rules! elementary {
    ($($name:ident: $function:expr, |$a:pat_param, $value:pat_param| $slope:expr;)*) => {$(
        #[doc = concat!("As [`f64::", stringify!($name), "`].")]
        #[inline]
        pub fn $name(self) -> Self {
            let value = self.value.$name();
            let ($a, $value) = (self.value, value);
            self.curve($function, value, $slope)
        }
    )*};
}

/// Defines methods whose results are piecewise constant.
macro_rules! flat {
    ($($name:ident -> $result:ty),*) => {$(
        #[doc = concat!("As [`f64::", stringify!($name), "`].")]
        #[inline]
        pub fn $name(self) -> $result {
            self.value.$name().into()
        }
    )*};
}

impl Var {
    /// The plain number, with no derivatives.
    #[inline]
    pub fn value(self) -> f64 {
        self.value
    }

    #[inline]
    pub(super) fn is_constant(self) -> bool {
        self.node == CONSTANT
    }

    /// A result with the same derivatives, which needs no node of its own.
    #[inline]
    pub(super) fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline(always)]
    pub(super) fn unary(self, value: f64, slope: f64, shape: Option<Shape>) -> Self {
        if self.is_constant() {
            return value.into();
        }
        let node = Node { left: self.node, right: CONSTANT, by_left: slope, by_right: 0.0 };
        push([self.tape; 2], value, node, shape)
    }

    #[inline]
    pub(super) fn curve(self, function: Elementary, value: f64, slope: f64) -> Self {
        self.unary(value, slope, Some(Shape::Unary { function, argument: self.value, value }))
    }

    elementary! {
        sqrt: Elementary::Power(0.5), |_, root| 0.5 / root;
        recip: Elementary::Power(-1.0), |_, inverse| -inverse * inverse;
        exp: Elementary::Exponential(1.0), |_, value| value;
        exp2: Elementary::Exponential(LN_2), |_, value| LN_2 * value;
        exp_m1: Elementary::Exponential(1.0), |a, _| a.exp();
        ln: Elementary::Logarithm, |a, _| 1.0 / a;
        log2: Elementary::Logarithm, |a, _| 1.0 / (a * LN_2);
        log10: Elementary::Logarithm, |a, _| 1.0 / (a * LN_10);
        sin: Elementary::Circular, |a, _| a.cos();
        cos: Elementary::Circular, |a, _| -a.sin();
        tan: Elementary::Tan, |_, value| 1.0 + value * value;
        asin: Elementary::Asin, |a, _| 1.0 / (1.0 - a * a).sqrt();
        acos: Elementary::Asin, |a, _| -1.0 / (1.0 - a * a).sqrt();
        atan: Elementary::Atan, |a, _| 1.0 / (1.0 + a * a);
        sinh: Elementary::Hyperbolic, |a, _| a.cosh();
        cosh: Elementary::Hyperbolic, |a, _| a.sinh();
        tanh: Elementary::Tanh, |a, value| if a.abs() < 2.0 { 1.0 - value * value } else { a.cosh().powi(-2) };
        asinh: Elementary::Asinh, |a, _| 1.0 / a.hypot(1.0);
        acosh: Elementary::Asin, |a, _| 1.0 / (a * a - 1.0).sqrt();
        atanh: Elementary::Atanh, |a, _| 1.0 / (1.0 - a * a);
    }

    flat!(floor -> Self, ceil -> Self, round -> Self, trunc -> Self, signum -> Self);
    flat!(is_nan -> bool, is_finite -> bool, is_infinite -> bool);
    flat!(is_sign_positive -> bool, is_sign_negative -> bool);

    /// As [`f64::powi`].
    #[inline]
    pub fn powi(self, exponent: i32) -> Self {
        let a = self.value;
        let r = f64::from(exponent);
        match exponent {
            0 => 1.0.into(),
            1 => self,
            2 => self.curve(Elementary::Power(r), a * a, 2.0 * a),
            3.. => self.curve(Elementary::Power(r), a.powi(exponent), r * a.powi(exponent - 1)),
            _ => {
                let value = a.powi(exponent);
                self.curve(Elementary::Power(r), value, r * value / a)
            }
        }
    }

    /// As [`f64::powf`]. The exponent is an `f64` or a `Var`.
    #[inline]
    pub fn powf(self, exponent: impl Into<Self>) -> Self {
        let exponent = exponent.into();
        let (a, r) = (self.value, exponent.value);
        let value = a.powf(r);
        if !exponent.is_constant() && a != 0.0 {
            (exponent * self.ln()).curve(Elementary::Exponential(1.0), value, value)
        } else if r == 0.0 {
            value.into()
        } else {
            let slope = if value.is_normal() { r * value / a } else { r * a.powf(r - 1.0) };
            self.curve(Elementary::Power(r), value, slope)
        }
    }

    /// As [`f64::cbrt`].
    pub fn cbrt(self) -> Self {
        let root = self.abs().powf(1.0 / 3.0);
        root.with_value(self.value.abs().cbrt()) * self.value.signum()
    }

    /// As [`f64::ln_1p`].
    pub fn ln_1p(self) -> Self {
        (self + 1.0).ln().with_value(self.value.ln_1p())
    }

    /// As [`f64::log`].
    pub fn log(self, base: impl Into<Self>) -> Self {
        self.ln() / base.into().ln()
    }

    /// As [`f64::abs`]. At 0 it takes the derivatives of the side that the sign bit gives.
    #[inline]
    pub fn abs(self) -> Self {
        if self.value.is_sign_negative() { -self } else { self }
    }

    /// As [`f64::fract`].
    pub fn fract(self) -> Self {
        self.with_value(self.value.fract())
    }

    /// As [`f64::max`]. A tie gives `self`.
    pub fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        if other.value > self.value || self.is_nan() { other } else { self }
    }

    /// As [`f64::min`]. A tie gives `self`.
    pub fn min(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        if other.value < self.value || self.is_nan() { other } else { self }
    }

    /// As [`f64::clamp`].
    pub fn clamp(self, lower: impl Into<Self>, upper: impl Into<Self>) -> Self {
        if self.is_nan() { self } else { self.max(lower).min(upper) }
    }

    /// As [`f64::hypot`].
    pub fn hypot(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        let length = self.value.hypot(other.value);
        let unit = if length.is_normal() { length } else { 1.0 };
        (((self / unit).powi(2) + (other / unit).powi(2)).sqrt() * unit).with_value(length)
    }

    /// As [`f64::atan2`].
    pub fn atan2(self, other: impl Into<Self>) -> Self {
        let x = other.into();
        // Each form differs from the angle by a constant; take the one with the safer quotient.
        let angle =
            if x.value.abs() >= self.value.abs() { (self / x).atan() } else { -(x / self).atan() };
        angle.with_value(self.value.atan2(x.value))
    }

    /// As [`f64::sin_cos`].
    pub fn sin_cos(self) -> (Self, Self) {
        (self.sin(), self.cos())
    }

    /// `self * factor + addend`.
    pub fn mul_add(self, factor: impl Into<Self>, addend: impl Into<Self>) -> Self {
        self * factor.into() + addend.into()
    }
}
