//! Paying in one batch for points that are about to be asked for one by one.

use super::base::batch;
use crate::run::{Outcome, Run};
use jetmin_tensor::vector::all_finite;

/// Values that have been paid for, and not yet used.
#[derive(Default)]
pub(crate) struct Foreseen {
    points: Vec<Vec<f64>>,
    values: Vec<f64>,
}

impl Foreseen {
    /// With one worker nothing is gained, so it pays for nothing.
    pub fn of(run: &mut Run, points: impl FnOnce(&Run) -> Vec<Vec<f64>>) -> Outcome<Self> {
        let (mut points, mut values) =
            (if run.setup.workers > 1 { points(run) } else { Vec::new() }, Vec::new());
        points.retain(|x| all_finite(x) && run.setup.composite.admits(x, 0.0));
        if let Some(first) = points.first() {
            run.evaluator.gateway.probe(&batch(first, points.iter()), 0, &mut values)?;
        }
        Ok(Self { points, values })
    }

    /// The value at `x`, or +∞ if there is none. Each that was foreseen serves once.
    pub fn value(&mut self, run: &mut Run, x: &[f64]) -> Outcome<f64> {
        let Some(known) = self.points.iter().position(|point| point == x) else {
            return Ok(run.evaluator.gateway.value(x)?);
        };
        self.points.remove(known);
        Ok(Some(self.values.remove(known))
            .filter(|value| value.is_finite())
            .unwrap_or(f64::INFINITY))
    }
}
