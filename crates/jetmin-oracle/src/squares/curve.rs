//! A model of one observation, to be fitted to many.

use super::source::{require_each, require_length};
use crate::automatic::Recorded;
use crate::{Failure, Function, Var};
use castaway::cast;

impl<'a> Function<'a> {
    /// Fits `model(t[i], parameters)` to `y[i]`: each residual is the first less the second. The
    /// data are copied. `t` may hold anything, such as an array of several predictors.
    ///
    /// ```
    /// use jetmin_oracle::{Function, Var};
    ///
    /// let (t, y) = ([0.0, 1.0, 2.0], [2.1, 1.2, 0.7]);
    /// let f = Function::curve(&t, &y, |t: f64, p: &[Var]| p[0] * (-p[1] * t).exp());
    /// ```
    pub fn curve<T: Copy + 'a>(
        t: &[T],
        y: &[f64],
        mut model: impl FnMut(T, &[Var]) -> Var + 'a,
    ) -> Self {
        Self::try_curve(t, y, move |t, parameters| Ok(model(t, parameters)))
    }

    /// As [`curve`](Self::curve), for a model that can fail.
    pub fn try_curve<T: Copy + 'a>(
        t: &[T],
        y: &[f64],
        mut model: impl FnMut(T, &[Var]) -> Result<Var, Failure> + 'a,
    ) -> Self {
        let checked = require_length("t", t.len(), y.len())
            .and_then(|()| require_each("t", t.iter().map(|&t| worst(t)), f64::is_finite, "finite"))
            .and_then(|()| require_each("y", y.iter().copied(), f64::is_finite, "finite"));
        let count = t.len().min(y.len());
        let (t, y) = (t.to_vec(), y.to_vec());
        let row = move |i: usize, parameters: &[Var]| Ok(model(t[i], parameters)? - y[i]);
        Self::from_recorded(count, Recorded::rows(row)).refuse(checked.err())
    }
}

/// A number in `t` that is not finite, or else 0. Only the usual types can be looked into; in any
/// other, such a number shows as a residual that is not finite.
fn worst<T: Copy>(t: T) -> f64 {
    let among = |all: &[f64]| all.iter().copied().find(|x| !x.is_finite()).unwrap_or(0.0);
    macro_rules! look_into {
        ($($Type:ty => $numbers:expr),*) => {$(
            if let Ok(t) = cast!(t, $Type) {
                return among(&$numbers(t));
            }
        )*};
    }
    look_into!(f64 => |t| [t], f32 => |t| [f64::from(t)]);
    look_into!((f64, f64) => <[f64; 2]>::from, (f64, f64, f64) => <[f64; 3]>::from);
    look_into!([f64; 1] => |t| t, [f64; 2] => |t| t, [f64; 3] => |t| t, [f64; 4] => |t| t);
    0.0
}
