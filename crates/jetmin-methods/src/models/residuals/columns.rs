//! What the norms of a Jacobian's columns say of the variables.

use crate::models::model::Summary;
use crate::run::{Point, Run};
use jetmin_tensor::vector::norm;

/// A variable's column counts as at least this share of the typical one, each over its variable's size.
/// More keeps a weak variable from being thrown far, and holds back one that must grow.
const WEAKEST: f64 = 0.1;

pub(super) struct Columns {
    /// The largest norm that each column has had, and the typical effect of a variable at the start.
    largest: Vec<f64>,
    effect: f64,
    pub units: Vec<f64>,
    /// That of 2JᵀJ.
    pub diagonal: Vec<f64>,
}

impl Columns {
    pub fn new(n: usize) -> Self {
        let (largest, units, diagonal) = (vec![0.0; n], vec![1.0; n], vec![0.0; n]);
        Self { largest, effect: 0.0, units, diagonal }
    }

    /// Follows the Jacobian with the units, which are Moré's: each column's largest norm so far. A stale one,
    /// which was carried to the center from where it was measured, does not count toward that.
    pub fn follow(
        &mut self,
        run: &Run,
        center: &Point,
        is_stale: bool,
        column_norm: impl Fn(usize) -> f64,
    ) {
        let n = center.x.len();
        let size = |i: usize| {
            run.scales.unless_narrow(i, center.x[i], center.x[i].abs().max(run.scales.typical[i]))
        };
        for i in 0..n {
            let column = column_norm(i);
            self.diagonal[i] = 2.0 * column * column;
            if !is_stale {
                self.largest[i] = self.largest[i].max(column);
            }
        }
        let effects: Vec<f64> = (0..n).map(|i| self.largest[i] * size(i)).collect();
        let effect = norm(&effects) / (n as f64).sqrt();
        if self.effect == 0.0 {
            self.effect = effect;
        }
        for i in 0..n {
            let share = self.effect / effects[i].max(WEAKEST * effect);
            self.units[i] = size(i) * if share.is_normal() { share } else { 1.0 };
        }
    }

    pub fn summary(&self, is_stale: bool) -> Summary<'_> {
        Summary {
            units: Some(&self.units),
            diagonal: (!is_stale).then_some(&self.diagonal),
            is_stale,
        }
    }
}
