//! The arithmetic that the problems need.

use jetmin_oracle::Var;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// A number type that the problems can be evaluated on: `f64`, [`Var`], or another library's.
pub trait Real:
    Copy
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    /// A constant.
    fn constant(value: f64) -> Self;
    /// The plain number, for branching on.
    fn plain(self) -> f64;
    /// eˣ.
    fn exp(self) -> Self;
    /// The natural logarithm.
    fn ln(self) -> Self;
    /// The sine.
    fn sin(self) -> Self;
    /// The cosine.
    fn cos(self) -> Self;
    /// The arctangent.
    fn atan(self) -> Self;
    /// The hyperbolic tangent.
    fn tanh(self) -> Self;
    /// An integer power.
    fn powi(self, exponent: i32) -> Self;
    /// A real power.
    fn powf(self, exponent: f64) -> Self;
}

macro_rules! real {
    ($Type:ty: $($name:ident)*) => {
        impl Real for $Type {
            #[inline]
            fn constant(value: f64) -> Self {
                value.into()
            }
            #[inline]
            fn plain(self) -> f64 {
                Var::from(self).value()
            }
            #[inline]
            fn powi(self, exponent: i32) -> Self {
                <$Type>::powi(self, exponent)
            }
            #[inline]
            fn powf(self, exponent: f64) -> Self {
                <$Type>::powf(self, exponent)
            }
            $(
                #[inline]
                fn $name(self) -> Self {
                    <$Type>::$name(self)
                }
            )*
        }
    };
}

real!(f64: exp ln sin cos atan tanh);
real!(Var: exp ln sin cos atan tanh);

pub(crate) fn sum<T: Real>(terms: impl Iterator<Item = T>) -> T {
    terms.reduce(|sum, term| sum + term).unwrap_or_else(|| T::constant(0.0))
}

pub(crate) fn weighted<T: Real>(x: &[T], weights: &[f64]) -> T {
    sum(x.iter().zip(weights).map(|(&x, &weight)| x * weight))
}

pub(crate) fn abs<T: Real>(x: T) -> T {
    if x.plain() < 0.0 { -x } else { x }
}
