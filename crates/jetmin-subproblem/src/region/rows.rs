//! Constraints as the user states them: blocks of rows, each with two limits.

use super::closure::{Closure, Functions, Room};
use super::pieces::{Limits, Shape};
use crate::InvalidConstraint;
use jetmin_tensor::vector::{all_finite, dot};
use std::ops::Range;
use std::sync::Arc;

/// Cheap constraints `lower` ≤ c(x) ≤ `upper`, with ±∞ for no limit. Equal limits make an equation,
/// and a NaN from c means infeasible. Mistakes are reported by [`Region::new`](crate::Region::new).
#[derive(Clone, Default)]
#[must_use]
pub struct Constraints {
    pub(super) blocks: Vec<Block>,
}

#[derive(Clone)]
pub(super) struct Block {
    /// The number of its first row among all.
    first: usize,
    pub lower: Arc<[f64]>,
    pub upper: Arc<[f64]>,
    source: Source,
}

#[derive(Clone)]
enum Source {
    Matrix(Arc<[Vec<f64>]>),
    /// As the user gave it.
    Given(Functions),
    /// A model with a Jacobian, which needs no study.
    Smooth(Functions),
    /// As a region has studied it.
    Closure(Arc<Closure>),
    /// Its rows are all 0, since others stand in for them.
    Silent,
}

impl Constraints {
    /// One row of c for each row of `matrix`.
    pub fn linear(matrix: &[impl AsRef<[f64]>], lower: &[f64], upper: &[f64]) -> Self {
        Self::block(
            lower,
            upper,
            Source::Matrix(matrix.iter().map(|row| row.as_ref().into()).collect()),
        )
    }

    /// The closure writes one value for each pair of limits.
    pub fn new(
        lower: &[f64],
        upper: &[f64],
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self::block(
            lower,
            upper,
            Source::Given(Functions { values: Arc::new(values), jacobian: None }),
        )
    }

    /// Gives the last closure its Jacobian, row by row. Without one, differences are taken.
    pub fn jacobian(mut self, rows: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static) -> Self {
        if let Some(Block { source: Source::Given(Functions { jacobian, .. }), .. }) =
            self.blocks.last_mut()
        {
            *jacobian = Some(Arc::new(rows));
        }
        self
    }

    /// Declares that the last closure is smooth and has its Jacobian, so that no region probes it for kinks.
    #[doc(hidden)]
    pub fn smooth(mut self) -> Self {
        if let Some(block) = self.blocks.last_mut()
            && let Source::Given(functions @ Functions { jacobian: Some(_), .. }) = &block.source
        {
            block.source = Source::Smooth(functions.clone());
        }
        self
    }

    /// These rows, and then those of `more`.
    pub fn and(mut self, more: Self) -> Self {
        let before = self.count();
        self.blocks.extend(
            more.blocks.into_iter().map(|block| Block { first: before + block.first, ..block }),
        );
        self
    }

    fn block(lower: &[f64], upper: &[f64], source: Source) -> Self {
        Self { blocks: vec![Block { first: 0, lower: lower.into(), upper: upper.into(), source }] }
    }

    pub(super) fn count(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.rows().end)
    }
}

impl Block {
    pub fn rows(&self) -> Range<usize> {
        self.first..self.first + self.lower.len()
    }

    pub fn is_linear(&self) -> bool {
        matches!(self.source, Source::Matrix(_))
    }

    /// Has a closure's rows studied around `start`.
    pub fn study(&mut self, start: &[f64], room: &Room) {
        let Source::Given(functions) = &self.source else { return };
        let limits =
            self.lower.iter().zip(&*self.upper).map(|(&lower, &upper)| Limits { lower, upper });
        self.source = Source::Closure(Arc::new(Closure::new(
            functions.clone(),
            limits.collect(),
            start,
            room,
        )));
    }

    pub fn silence(&mut self) {
        self.source = Source::Silent;
    }

    fn closure(&self) -> Option<&Closure> {
        match &self.source {
            Source::Closure(closure) => Some(closure),
            _ => None,
        }
    }

    /// Reads the shapes of a closure's rows. Other blocks have none.
    pub fn with_shapes<T>(&self, read: impl FnOnce(&[Shape]) -> T) -> T {
        match self.closure() {
            Some(closure) => closure.with_shapes(read),
            None => read(&[]),
        }
    }

    pub fn revision(&self) -> usize {
        self.closure().map_or(0, Closure::revision)
    }

    pub fn drop_pieces(&self) {
        self.closure().into_iter().for_each(Closure::drop_pieces);
    }

    pub fn has_kinks(&self) -> bool {
        self.with_shapes(|shapes| shapes.iter().any(|shape| matches!(shape, Shape::Kinked { .. })))
    }

    /// Whether any of the `wanted` rows, counted over all blocks, is curved.
    pub fn curves(&self, wanted: impl Fn(usize) -> bool) -> bool {
        matches!(self.source, Source::Smooth(_)) && self.rows().any(&wanted)
            || self.with_shapes(|shapes| {
                shapes
                    .iter()
                    .zip(self.rows())
                    .any(|(shape, row)| matches!(shape, Shape::Curved) && wanted(row))
            })
    }

    pub fn lacks_jacobian(&self) -> bool {
        self.closure().is_some_and(|closure| !closure.has_jacobian())
    }

    pub fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        let refuse = |row: usize, fault: String| {
            Err(InvalidConstraint::new(format!("constraint row {} {fault}", self.first + row)))
        };
        let (count, uppers) = (self.lower.len(), self.upper.len());
        if count != uppers {
            return refuse(
                count.min(uppers),
                format!(
                    "lacks a limit: its block has {count} lower limits and {uppers} upper ones"
                ),
            );
        }
        for (row, (&lower, &upper)) in self.lower.iter().zip(&*self.upper).enumerate() {
            if !(lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY) {
                return refuse(
                    row,
                    format!(
                        "has lower = {lower} and upper = {upper}, but must have lower <= upper and allow a finite value"
                    ),
                );
            }
        }
        let Source::Matrix(matrix) = &self.source else { return Ok(()) };
        if matrix.len() != count {
            return refuse(
                count.min(matrix.len()),
                format!(
                    "is incomplete: its block has {} rows of coefficients and {count} pairs of limits",
                    matrix.len()
                ),
            );
        }
        for (row, entries) in matrix.iter().enumerate() {
            if entries.len() != dimension {
                return refuse(
                    row,
                    format!(
                        "has {} coefficients, but must have {dimension}, as x0 has",
                        entries.len()
                    ),
                );
            }
            if !all_finite(entries) {
                return refuse(row, "has a coefficient that is NaN or infinite".into());
            }
        }
        Ok(())
    }

    pub fn write_values(&self, x: &[f64], out: &mut [f64]) {
        match &self.source {
            Source::Matrix(matrix) => {
                out.iter_mut().zip(matrix.iter()).for_each(|(out, row)| *out = dot(row, x))
            }
            Source::Closure(closure) => closure.write_values(x, out),
            Source::Smooth(functions) => (functions.values)(x, out),
            Source::Given(_) | Source::Silent => out.fill(0.0),
        }
    }

    /// Row by row.
    pub fn write_jacobian(&self, x: &[f64], room: &Room, out: &mut [f64]) {
        match &self.source {
            Source::Matrix(matrix) => out
                .chunks_mut(x.len())
                .zip(matrix.iter())
                .for_each(|(out, row)| out.copy_from_slice(row)),
            Source::Closure(closure) => closure.write_jacobian(x, room, out),
            Source::Smooth(functions) => functions.jacobian.iter().for_each(|rows| rows(x, out)),
            Source::Given(_) | Source::Silent => out.fill(0.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn differences_keep_to_the_bounds_and_to_where_the_rows_are_defined() {
        let mut rows = Constraints::new(&[0.0; 2], &[1.0; 2], |x, c| {
            assert!(x[0] <= 2.0);
            c[0] = x[0].powi(3) * x[1];
            c[1] = if x[1] < 3.0 { f64::NAN } else { x[1].ln() };
        });
        let room = Room { lower: &[0.0; 2], upper: &[2.0, 9.0], sizes: &[2.0, 3.0] };
        let mut jacobian = [0.0; 4];
        rows.blocks[0].study(&[2.0, 3.0], &room);
        rows.blocks[0].write_jacobian(&[2.0, 3.0], &room, &mut jacobian);
        for (found, exact) in jacobian.iter().zip([36.0, 8.0, 0.0, 1.0 / 3.0]) {
            assert!((found - exact).abs() < 1e-8, "{jacobian:?}");
        }
    }
}
