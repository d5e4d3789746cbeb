//! Telling a value that has vanished from one that has only come down a wall.
//!
//! Where a·eᵇᵗ starts far too high, the first steps take a to nearly 0, and f falls by dozens of orders of magnitude.
//! The size of a and the curvature of b are still those of the wall, and beside them any value would pass for 0.

use super::trial::Trial;
use crate::measure::{Known, Source};
use crate::run::{Outcome, Point};
use jetmin_tensor::vector::max_abs;
use std::ops::Range;

/// The doubt arises where a variable changes f by this many times itself. It is borne out if the fall is as many times
/// more than any variable now changes f by. Less begins again on more problems that are only badly scaled.
const WALL: f64 = 1e12;
/// It is also borne out if one variable has vanished, and the slope of another, over its size, is this multiple of f, as
/// a factor's is. Toward a true zero, slopes fall far slower than f does.
const OF_A_FACTOR: Range<f64> = 0.1..1e3;

impl Trial<'_, '_> {
    /// Notes whether the scales by which the point has passed may be those of a wall. A Hessian
    /// that was supplied at the point owes nothing to the way there.
    pub fn look_for_a_wall(&mut self, known: &Known, influence: Option<&[f64]>) -> Outcome<()> {
        let is_judged = self.tolerance.is_none() && !matches!(known.source, Source::Exact);
        let Some(influence) = influence.filter(|_| is_judged) else { return Ok(()) };
        let (value, scales, x) = (self.at.total.abs(), &self.run.scales, &self.at.x);
        let is_stiff = |i: usize| self.over_resolution(i, influence[i]) > WALL * value;
        let is_a_factor = |i: usize| {
            OF_A_FACTOR.contains(&(self.face.slope[i].abs() * self.size(i) / value))
                || self.face.free[i] && influence[i] == 0.0 && scales.steepest[i] > 0.0
        };
        let is_in_doubt = value > 0.0
            && WALL.sqrt() * value < self.claim.renewed_at.min(self.accuracy.fall(self.at))
            && !self.run.trail.is_slow(value)
            && (0..x.len()).any(is_stiff);
        if !is_in_doubt {
            return Ok(());
        }
        let has_vanished = |i: usize| WALL.sqrt() * x[i].abs() < scales.largest_size(i, x[i]);
        let is_borne_out = WALL * max_abs(influence) < self.accuracy.fall(self.at)
            || (0..x.len()).any(has_vanished) && (0..x.len()).any(is_a_factor);
        if !is_borne_out {
            return Ok(());
        }
        // If f is exactly 0 where those variables are, the wall has no floor.
        let rest: Vec<f64> =
            (0..x.len()).map(|i| if has_vanished(i) { -x[i] } else { 0.0 }).collect();
        let mut end = Point::new(x.len());
        self.is_below_a_wall =
            !(self.run.evaluator.visit(self.at, &rest, &mut end)? && end.total == 0.0);
        Ok(())
    }
}
