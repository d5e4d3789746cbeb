//! The point that probes start from, and evaluating a batch of them.

use crate::run::{Outcome, Run};
use jetmin_oracle::Points;

/// What is asked for at a probe.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Asked {
    Value,
    Residuals,
}

/// A point, and what was `asked` there.
#[derive(Clone, Copy)]
pub(super) struct Base<'b> {
    pub x: &'b [f64],
    pub asked: Asked,
    pub own: &'b [f64],
}

impl<'b> Base<'b> {
    pub fn of_value(x: &'b [f64], value: &'b f64) -> Self {
        Self { x, asked: Asked::Value, own: std::slice::from_ref(value) }
    }
}

/// Numbers between 1 and 2 in magnitude, of either sign, in no pattern that a problem might share.
pub(crate) fn uneven(k: usize) -> f64 {
    let mixed = (k as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ (mixed >> 29)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let share = (mixed >> 12) as f64 / (1u64 << 51) as f64 - 1.0;
    share + share.signum()
}

/// Evaluates points near `base` as one batch. The results lie one after another, and a failed one is NaN.
pub(super) fn evaluate<'e>(
    run: &mut Run,
    base: Base,
    ends: impl Iterator<Item = &'e Vec<f64>>,
) -> Outcome<Vec<f64>> {
    let (points, mut results) = (batch(base.x, ends), Vec::new());
    match base.asked {
        Asked::Value => run.evaluator.gateway.probe(&points, 0, &mut results)?,
        Asked::Residuals => run.evaluator.gateway.probe_residuals(&points, &mut results)?,
    }
    Ok(results)
}

pub(crate) fn batch<'e>(x: &[f64], ends: impl Iterator<Item = &'e Vec<f64>>) -> Points {
    let mut points = Points::default();
    points.reset(x);
    for end in ends {
        (0..x.len()).filter(|&i| end[i] != x[i]).for_each(|i| _ = points.change(i, end[i]));
        points.push();
    }
    points
}
