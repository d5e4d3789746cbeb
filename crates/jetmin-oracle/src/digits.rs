//! Telling from a function's results that it computes in single precision.

/// A number that fits single precision is evidence of it if it needs more than this many of its last bits.
/// Shorter ones are common in exact arithmetic.
const SPARE_BITS: u32 = 8;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Digits {
    #[default]
    Unknown,
    Single,
    /// One result has needed more, and that is final.
    Double,
}

impl Digits {
    pub fn take(&mut self, results: &[f64]) {
        for &result in results.iter().filter(|result| result.is_finite()) {
            let single = result as f32;
            // Large whole numbers are exact in either precision, unless they are too large to count with.
            let is_count = result.fract() == 0.0 && result.abs() <= f64::from(u32::MAX);
            *self = match *self {
                Self::Double => return,
                _ if f64::from(single) != result => Self::Double,
                _ if single.to_bits().trailing_zeros() < SPARE_BITS && !is_count => Self::Single,
                digits => digits,
            };
        }
    }
}
