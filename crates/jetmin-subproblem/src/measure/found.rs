//! What was found out about φ.

/// How much is known about φ beyond the decrease that was found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Certainty {
    /// The decrease is φ, up to rounding.
    Exact,
    /// Branch and bound proved that φ is at most this, with an allowance for rounding.
    AtMost(f64),
    /// The decrease is the best of a seeded multistart, and φ may be larger.
    Estimated,
}

/// φ, the paper's (2.6): the largest decrease of a Taylor polynomial over the feasible steps of
/// length at most δ.
///
/// ```
/// use jetmin_subproblem::{Composite, Measure};
/// use jetmin_tensor::Taylor;
///
/// // s² − 2s³ falls by 1 at s = 1.
/// let mut taylor = Taylor::zeros(3, 1);
/// taylor.derivative_mut(2).set(&[0, 0], 2.0);
/// taylor.derivative_mut(3).set(&[0, 0, 0], -12.0);
/// let phi = Measure::of(&taylor, 1.0, &Composite::default(), &[0.0]);
/// assert!((phi.decrease - 1.0).abs() < 1e-9 && phi.upper_bound().unwrap() < 1.0001);
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    /// The largest decrease found. φ is at least this.
    pub decrease: f64,
    /// A feasible step that attains it.
    pub step: Vec<f64>,
    /// What is known from above.
    pub certainty: Certainty,
}
