//! A region in which the pieces found so far stand in for each row that has kinks.

use super::edges::{Edge, Part, Region};
use super::pieces::Shape;
use super::rows::Constraints;

/// A point is sought on the pieces at most this often for each variable. Each time finds another piece.
const ROUNDS_PER_VARIABLE: usize = 50;

impl Region {
    /// It holds the true region, less a margin for the pieces' error. `None` if no row has kinks.
    pub(super) fn on_pieces(&self) -> Option<Self> {
        let (mut matrix, mut edges, mut origins) = (Vec::new(), Vec::new(), Vec::new());
        let count = self.constraints.count();
        for block in &self.constraints.blocks {
            block.with_shapes(|shapes| {
                for (i, shape) in shapes.iter().enumerate() {
                    let Shape::Kinked { sign, pieces, margin } = shape else { continue };
                    let limit = if *sign > 0.0 { block.upper[i] } else { block.lower[i] };
                    for piece in pieces {
                        let limit = limit - piece.offset() - sign * margin * piece.terms;
                        edges.push(Edge {
                            of: Part::Row(count + matrix.len()),
                            sign: -sign,
                            limit,
                            equation: false,
                        });
                        matrix.push(piece.slopes.clone());
                        origins.push(block.rows().start + i);
                    }
                }
            });
        }
        if matrix.is_empty() {
            return None;
        }
        let mut outer = self.clone();
        let is_replaced = |edge: &Edge| matches!(edge.of, Part::Row(row) if origins.contains(&row));
        outer.edges.retain(|edge| !is_replaced(edge));
        // The ball stays last.
        let place =
            outer.edges.iter().position(|edge| edge.of == Part::Ball).unwrap_or(outer.edges.len());
        outer.edges.splice(place..place, edges);
        for block in &mut outer.constraints.blocks {
            if block.rows().all(|row| origins.contains(&row)) {
                block.silence();
            }
        }
        let free = vec![f64::INFINITY; matrix.len()];
        outer.constraints = outer.constraints.and(Constraints::linear(&matrix, &free, &free));
        outer.origins = origins;
        Some(outer)
    }

    /// The user's row that a row stands for.
    pub(super) fn origin(&self, row: usize) -> usize {
        let first = self.constraints.count() - self.origins.len();
        row.checked_sub(first).map_or(row, |piece| self.origins[piece])
    }

    /// Repeats `search` on the pieces, until the point that it returns shows no new one. Returns that point.
    pub(super) fn search_on_pieces(
        &self,
        mut search: impl FnMut(&Self) -> Option<Vec<f64>>,
    ) -> Option<Vec<f64>> {
        let revision =
            || self.constraints.blocks.iter().map(|block| block.revision()).sum::<usize>();
        let kinked = || self.constraints.blocks.iter().any(|block| block.has_kinks());
        for _ in 0..ROUNDS_PER_VARIABLE * (self.sizes.len() + 1) {
            let (before, outer) = (revision(), self.on_pieces());
            let end = search(outer.as_ref().unwrap_or(self));
            if outer.is_none() && !kinked() {
                return end;
            }
            let is_finite = end.as_ref().is_some_and(|end| self.slacks(end).is_some());
            if revision() == before {
                return end.filter(|_| is_finite);
            }
        }
        // So many pieces are those of a curve.
        self.constraints.blocks.iter().for_each(|block| block.drop_pieces());
        search(self)
    }
}
