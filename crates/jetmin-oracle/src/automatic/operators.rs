//! Arithmetic, comparison and formatting of [`Var`].

use super::Var;
use super::elementary::Elementary;
use super::functions::EXTREME;
use super::node::{Node, Shape};
use super::tape::push;
use std::cmp::Ordering;
use std::fmt;
use std::iter::{Product, Sum};
use std::ops::{
    Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Rem, RemAssign, Sub, SubAssign,
};

#[inline(always)]
fn binary(a: Var, b: Var, value: f64, slopes: [f64; 2], shape: Option<Shape>) -> Var {
    let node = Node {
        left: a.node,
        right: b.node,
        by_left: slopes[0] * a.factor,
        by_right: slopes[1] * b.factor,
    };
    push([a.tape, b.tape], value, node, shape)
}

#[inline(always)]
fn add(a: Var, b: Var) -> Var {
    let value = a.value + b.value;
    if b.is_constant() {
        a.with_value(value)
    } else if a.is_constant() {
        b.with_value(value)
    } else {
        binary(a, b, value, [1.0, 1.0], None)
    }
}

#[inline]
fn sub(a: Var, b: Var) -> Var {
    let value = a.value - b.value;
    if b.is_constant() {
        a.with_value(value)
    } else if a.is_constant() {
        b.unary(value, -1.0, None)
    } else {
        binary(a, b, value, [1.0, -1.0], None)
    }
}

#[inline(always)]
fn mul(a: Var, b: Var) -> Var {
    let value = a.value * b.value;
    if b.is_constant() {
        a.scaled(value, b.value)
    } else if a.is_constant() {
        b.scaled(value, a.value)
    } else if value.is_infinite() && a.is_finite() && b.is_finite() {
        value.into()
    } else {
        binary(
            a.with_own_node(),
            b.with_own_node(),
            value,
            [b.value, a.value],
            Some(Shape::Product),
        )
    }
}

#[inline]
fn div(a: Var, b: Var) -> Var {
    let value = a.value / b.value;
    if b.is_constant() {
        a.scaled(value, 1.0 / b.value)
    } else if a.is_constant() && a.value == 0.0 {
        value.into()
    } else if b.value.is_normal() && !b.value.recip().is_normal() {
        // The reciprocal would lose its digits.
        ((a / EXTREME) / (b / EXTREME)).with_value(value)
    } else if a.is_constant() {
        b.curve(Elementary::Power(-1.0), value, -value / b.value)
    } else {
        mul(a, b.recip()).with_value(value)
    }
}

fn rem(a: Var, b: Var) -> Var {
    let value = a.value % b.value;
    (a - b * ((a.value - value) / b.value).round()).with_value(value)
}

macro_rules! operator {
    ($Op:ident $op:ident, $Assign:ident $assign:ident) => {
        operator!(@value $Op $op: Var, Var; Var, &Var; &Var, Var; &Var, &Var;
            Var, f64; Var, &f64; &Var, f64; &Var, &f64; f64, Var; f64, &Var; &f64, Var; &f64, &Var);
        operator!(@assign $Assign $assign $op: Var, &Var, f64, &f64);
    };
    (@value $Op:ident $op:ident: $($Left:ty, $Right:ty);*) => {$(
        impl $Op<$Right> for $Left {
            type Output = Var;
            #[inline]
            fn $op(self, other: $Right) -> Var {
                $op(self.to_owned().into(), other.to_owned().into())
            }
        }
    )*};
    (@assign $Assign:ident $assign:ident $op:ident: $($Right:ty),*) => {$(
        impl $Assign<$Right> for Var {
            #[inline]
            fn $assign(&mut self, other: $Right) {
                *self = $op(*self, other.to_owned().into());
            }
        }
    )*};
}

operator!(Add add, AddAssign add_assign);
operator!(Sub sub, SubAssign sub_assign);
operator!(Mul mul, MulAssign mul_assign);
operator!(Div div, DivAssign div_assign);
operator!(Rem rem, RemAssign rem_assign);

impl Neg for Var {
    type Output = Var;
    #[inline]
    fn neg(self) -> Var {
        self.unary(-self.value, -1.0, None)
    }
}

impl Neg for &Var {
    type Output = Var;
    fn neg(self) -> Var {
        -*self
    }
}

macro_rules! folds {
    ($($Item:ty),*) => {$(
        impl<'a> Sum<$Item> for Var {
            fn sum<I: Iterator<Item = $Item>>(items: I) -> Var {
                items.fold(Var::from(0.0), |sum, item| sum + item)
            }
        }
        impl<'a> Product<$Item> for Var {
            fn product<I: Iterator<Item = $Item>>(items: I) -> Var {
                items.fold(Var::from(1.0), |product, item| product * item)
            }
        }
    )*};
}

folds!(Var, &'a Var);

macro_rules! comparisons {
    ($($Left:ty, $Right:ty);*) => {$(
        impl PartialEq<$Right> for $Left {
            #[inline]
            fn eq(&self, other: &$Right) -> bool {
                Var::from(*self).value == Var::from(*other).value
            }
        }
        impl PartialOrd<$Right> for $Left {
            #[inline]
            fn partial_cmp(&self, other: &$Right) -> Option<Ordering> {
                Var::from(*self).value.partial_cmp(&Var::from(*other).value)
            }
        }
    )*};
}

comparisons!(Var, Var; Var, f64; f64, Var);

impl fmt::Debug for Var {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Var").field(&self.value).finish()
    }
}

impl fmt::Display for Var {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.value.fmt(f)
    }
}
