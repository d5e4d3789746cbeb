//! The elementary functions of a [`Var`].

use super::elementary::{Elementary, Sample};
use super::node::{Node, Shape};
use super::tape::{CONSTANT, Var, push};
use std::f64::consts::{LN_2, LN_10};

/// Beyond this size or below its inverse, the powers of a number soon leave the range of `f64`.
pub(super) const EXTREME: f64 = 1e30;

impl From<f64> for Var {
    #[inline]
    fn from(value: f64) -> Self {
        Self { value, factor: 1.0, node: CONSTANT, tape: 0 }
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
        let factor = slope * self.factor;
        if shape.is_none() && factor.is_normal() {
            return Self { value, factor, ..self };
        }
        self.with_own_node().recorded(value, slope, shape)
    }

    /// The same number with a factor of 1, as the operand of a nonlinear node must be.
    #[inline(always)]
    pub(super) fn with_own_node(self) -> Self {
        if self.factor == 1.0 || self.is_constant() {
            self
        } else {
            self.recorded(self.value, self.factor, None)
        }
    }

    #[inline(always)]
    fn recorded(self, value: f64, slope: f64, shape: Option<Shape>) -> Self {
        let node = Node { left: self.node, right: CONSTANT, by_left: slope, by_right: 0.0 };
        push([self.tape; 2], value, node, shape)
    }

    #[inline(always)]
    pub(super) fn curve(self, function: Elementary, value: f64, slope: f64) -> Self {
        let argument = self.value;
        let scales = match function {
            Elementary::Power(r) => r < 0.0 || r != f64::from(r as u32),
            _ => matches!(function, Elementary::Logarithm),
        };
        if scales
            && !(1.0 / EXTREME..EXTREME).contains(&argument.abs())
            && argument.is_normal()
            && value.is_normal()
        {
            return self.curve_of_extreme(function, value, slope);
        }
        if function.has_saturated(Sample { argument, value, slope }) {
            return value.into();
        }
        self.unary(value, slope, Some(Shape::Unary { function, argument, value }))
    }

    /// A power or a logarithm, taken of the argument in units of itself.
    #[cold]
    fn curve_of_extreme(self, function: Elementary, value: f64, slope: f64) -> Self {
        let one = self.unary(1.0, 1.0 / self.value, None);
        match function {
            Elementary::Power(r) => one.curve(function, 1.0, r).unary(value, value, None),
            _ => one.curve(function, value, slope * self.value),
        }
    }

    /// The result of multiplying by a constant. At 0 and ∞ it no longer depends on `self`.
    #[inline(always)]
    pub(super) fn scaled(self, value: f64, factor: f64) -> Self {
        // One test passes all ordinary numbers.
        let product = factor * self.factor;
        if product.abs() > 1.0 / EXTREME && value.abs() + product.abs() < f64::INFINITY {
            Self { value, factor: product, ..self }
        } else {
            self.scaled_to_extreme(value, factor)
        }
    }

    #[cold]
    fn scaled_to_extreme(self, value: f64, factor: f64) -> Self {
        if factor == 0.0 || value.is_infinite() && self.value.is_finite() {
            value.into()
        } else {
            self.unary(value, factor, None)
        }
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

    /// As [`f64::asinh`].
    pub fn asinh(self) -> Self {
        let (a, value) = (self.value, self.value.asinh());
        if a.abs() > EXTREME {
            return (self.abs().ln() * a.signum()).with_value(value);
        }
        self.curve(Elementary::Asinh, value, 1.0 / a.hypot(1.0))
    }

    /// As [`f64::acosh`].
    pub fn acosh(self) -> Self {
        let (a, value) = (self.value, self.value.acosh());
        if a > EXTREME {
            return self.ln().with_value(value);
        }
        self.curve(Elementary::Asin, value, 1.0 / (a * a - 1.0).sqrt())
    }

    /// As [`f64::cbrt`].
    pub fn cbrt(self) -> Self {
        let root = self.abs().powf(1.0 / 3.0);
        root.with_value(self.value.abs().cbrt()) * self.value.signum()
    }

    /// As [`f64::ln_1p`].
    #[inline]
    pub fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        sum.curve(Elementary::Logarithm, self.value.ln_1p(), 1.0 / sum.value)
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

    /// As [`f64::mul_add`].
    pub fn mul_add(self, factor: impl Into<Self>, addend: impl Into<Self>) -> Self {
        let (factor, addend) = (factor.into(), addend.into());
        (self * factor + addend).with_value(self.value.mul_add(factor.value, addend.value))
    }
}
