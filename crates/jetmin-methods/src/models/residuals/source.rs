//! What the least-squares model asks of the part that knows the residuals' derivatives.

use super::quadrics::Quadrics;
use crate::models::model::{Blame, Rules};
use crate::run::{Outcome, Point, Run};

/// The methods that [`Model`](crate::models::Model) has too mean the same here.
pub(super) trait Derivatives {
    const RULES: Rules;

    /// The model at the center.
    fn quadrics(&self) -> &Quadrics;

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool>;

    fn observe(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool>;

    /// Whether the Jacobian was carried to the center from where it was measured.
    fn is_stale(&self) -> bool {
        false
    }

    fn after_trial(&mut self, _run: &mut Run, _center: &mut Point, _ratio: f64) -> Outcome<Blame> {
        Ok(Blame::Radius)
    }

    fn remeasure(&mut self, _run: &mut Run, _center: &mut Point) -> Outcome<()> {
        Ok(())
    }
}
