//! Some edges that a point is to stay on, and cheap ways back onto them.

use super::edges::{Edge, Part, Plane, ROUNDING, Region};
use crate::FeasibleSet;
use jetmin_tensor::Span;
use jetmin_tensor::vector::norm;

/// A normal with less than this share outside the span of the others is left out.
const DEPENDENT: f64 = 1e-9;
/// Corrections on the old normals go on while each leaves at most this share of the last. More saves
/// Jacobians, and takes more rounds.
const CONTRACTION: f64 = 0.3;
/// An edge that is to be touched may be this many times its rounding away.
pub(super) const TOUCHING: f64 = 3.0;

pub(super) struct Face {
    /// Those with independent normals.
    pub edges: Vec<usize>,
    pub span: Span,
}

/// The slack to aim for. An inequality gets its rounding, so that it holds as the user computes it.
pub(super) fn margin(edge: &Edge, plane: &Plane) -> f64 {
    if edge.equation || matches!(edge.of, Part::Variable(_)) { 0.0 } else { ROUNDING * plane.terms }
}

impl Face {
    pub fn new(planes: &[Plane], edges: impl IntoIterator<Item = usize>, n: usize) -> Self {
        let mut span = Span::default();
        let edges = edges
            .into_iter()
            .filter(|&e| span.extend(&planes[e].normal.written_out(n), DEPENDENT))
            .collect();
        Self { edges, span }
    }

    /// Moves `x` toward these slacks on its edges, by the normals in `planes`. Returns all the slacks there.
    pub fn settle(
        &self,
        region: &Region,
        planes: &[Plane],
        wanted: &[f64],
        x: &mut [f64],
    ) -> Option<Vec<f64>> {
        let visit = |x: &mut [f64]| {
            for (&e, &slack) in self.edges.iter().zip(wanted) {
                if let Edge { of: Part::Variable(j), limit, .. } = region.edges[e]
                    && slack == 0.0
                {
                    x[j] = limit;
                }
            }
            region.bounds.project(x);
            region.slacks(x)
        };
        let gaps = |slacks: &[f64]| -> Vec<f64> {
            let gap = |(&e, wanted): (&usize, &f64)| {
                let gap = wanted - slacks[e];
                if gap.abs() <= 0.5 * ROUNDING * planes[e].terms {
                    0.0
                } else {
                    gap / planes[e].rate
                }
            };
            self.edges.iter().zip(wanted).map(gap).collect()
        };
        let mut slacks = visit(x)?;
        loop {
            let (before, mut trial) = (gaps(&slacks), x.to_vec());
            if norm(&before) == 0.0 {
                return Some(slacks);
            }
            self.span.add_solution(&before, &mut trial);
            match visit(&mut trial) {
                Some(after) if norm(&gaps(&after)) < CONTRACTION * norm(&before) => slacks = after,
                _ => return Some(slacks),
            }
            x.copy_from_slice(&trial);
        }
    }
}
