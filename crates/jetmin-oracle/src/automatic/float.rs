//! The `num_traits` interfaces of [`Var`], for functions written over a generic float.

use super::Var;
use num_traits::{Float, FloatConst, FromPrimitive, Num, NumCast, One, ToPrimitive, Zero};
use std::cell::Cell;
use std::num::FpCategory;

thread_local! {
    /// The latest `Var` that was turned into an `f64`. `NumCast` sees its argument only that way.
    static CONVERTED: Cell<Option<Var>> = const { Cell::new(None) };
}

macro_rules! constants {
    ($Trait:ident: $($name:ident)*) => {$(
        fn $name() -> Self {
            <f64 as $Trait>::$name().into()
        }
    )*};
}

macro_rules! inherent {
    ($($name:ident($($argument:ident),*))* -> $Result:ty) => {$(
        #[inline]
        fn $name(self $(, $argument: Self)*) -> $Result {
            Var::$name(self $(, $argument)*)
        }
    )*};
}

impl Float for Var {
    constants!(Float: nan infinity neg_infinity neg_zero min_value min_positive_value max_value epsilon);
    inherent!(is_nan() is_infinite() is_finite() is_sign_positive() is_sign_negative() -> bool);
    inherent!(floor() ceil() round() trunc() fract() abs() signum() recip() sqrt() cbrt() exp()
        exp2() exp_m1() ln() ln_1p() log2() log10() sin() cos() tan() asin() acos() atan() sinh()
        cosh() tanh() asinh() acosh() atanh() powf(exponent) log(base) max(other) min(other)
        hypot(other) atan2(other) mul_add(factor, addend) -> Self);
    inherent!(sin_cos() -> (Self, Self));

    #[inline]
    fn powi(self, exponent: i32) -> Self {
        Var::powi(self, exponent)
    }

    fn abs_sub(self, other: Self) -> Self {
        Var::max(self - other, 0.0)
    }

    fn is_normal(self) -> bool {
        self.value.is_normal()
    }

    fn classify(self) -> FpCategory {
        self.value.classify()
    }

    fn integer_decode(self) -> (u64, i16, i8) {
        self.value.integer_decode()
    }
}

impl FloatConst for Var {
    constants!(FloatConst: E FRAC_1_PI FRAC_1_SQRT_2 FRAC_2_PI FRAC_2_SQRT_PI FRAC_PI_2 FRAC_PI_3
        FRAC_PI_4 FRAC_PI_6 FRAC_PI_8 LN_10 LN_2 LOG10_E LOG2_E PI SQRT_2);
}

impl Zero for Var {
    constants!(Zero: zero);

    /// Only a constant is the additive identity: skipping a variable that happens to be 0 would
    /// drop its derivatives.
    fn is_zero(&self) -> bool {
        self.is_constant() && self.value == 0.0
    }
}

impl One for Var {
    constants!(One: one);

    /// Only a constant is the multiplicative identity.
    fn is_one(&self) -> bool {
        self.is_constant() && self.value == 1.0
    }
}

impl Num for Var {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(Into::into)
    }
}

impl ToPrimitive for Var {
    fn to_i64(&self) -> Option<i64> {
        self.value.to_i64()
    }

    fn to_u64(&self) -> Option<u64> {
        self.value.to_u64()
    }

    fn to_f64(&self) -> Option<f64> {
        CONVERTED.set(Some(*self));
        Some(self.value)
    }
}

impl NumCast for Var {
    #[inline]
    fn from<T: ToPrimitive>(number: T) -> Option<Self> {
        CONVERTED.set(None);
        let value = number.to_f64()?;
        let same = CONVERTED.get().filter(|var| var.value.to_bits() == value.to_bits());
        Some(same.unwrap_or(value.into()))
    }
}

impl FromPrimitive for Var {
    fn from_i64(number: i64) -> Option<Self> {
        NumCast::from(number)
    }

    fn from_u64(number: u64) -> Option<Self> {
        NumCast::from(number)
    }

    fn from_f64(number: f64) -> Option<Self> {
        Some(number.into())
    }
}
