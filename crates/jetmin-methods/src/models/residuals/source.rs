//! What the least-squares model asks of the part that knows the residuals' derivatives.

use super::quadrics::Quadrics;
use crate::models::local_model::{Blame, GradientSource, Improvement, LengthRules, Trial};
use crate::run::{Outcome, Point, Run};

/// The methods that [`LocalModel`](crate::models::LocalModel) has too mean the same here.
pub(super) trait Source {
    const RULES: LengthRules;

    /// The model at the center.
    fn quadrics(&self) -> &Quadrics;

    fn gradient(&self) -> GradientSource;

    fn gradient_at(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool>;

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &Point) -> Outcome<bool>;

    fn observe(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool>;

    fn after_trial(
        &mut self,
        _run: &mut Run,
        _center: &mut Point,
        _trial: Trial,
    ) -> Outcome<Blame> {
        Ok(Blame::Length)
    }

    fn improve(&mut self, _run: &mut Run, _center: &mut Point) -> Outcome<Improvement> {
        Ok(Improvement::Exhausted)
    }
}
