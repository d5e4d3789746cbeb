//! How a gradient presses on the edges that a point touches.

use super::dual_qp::{Condition, Solution};
use super::edges::{Part, Plane, Region};
use super::face::Face;
use super::projection::nearest;
use jetmin_tensor::vector::{norm, scale};

/// An inequality that bears under this share of the gradient does not hold the point. More leaves
/// further directions to be searched for curvature.
const WEAK: f64 = 1e-7;

/// The first-order state of a feasible point.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contact {
    /// The rows that are at a limit.
    pub active: Vec<usize>,
    /// λ, one for each row, with ∇f = Σ λᵢ∇cᵢ in the free variables at a stationary point. It is at least
    /// 0 on a lower limit, and at most 0 on an upper one.
    pub multipliers: Vec<f64>,
    /// What is left of the gradient. This and the vectors below are in the units that were given.
    pub slope: Vec<f64>,
    /// A unit normal for each active row; 0 if it has none. Those of further pieces of a row with kinks follow.
    pub normals: Vec<Vec<f64>>,
    /// An orthonormal basis of the directions along the equations and the edges that hold the point.
    pub tangents: Vec<Vec<f64>>,
}

/// A gradient, split into what the touched edges bear and what is left.
pub(super) struct Pressure {
    pub slope: Vec<f64>,
    /// Along each edge's unit normal.
    pub loads: Vec<f64>,
    pub face: Face,
}

struct Touch {
    row: usize,
    edge: usize,
}

impl Region {
    /// The state at a feasible `x`, with lengths measured in `units`. `None` if a row is not finite there.
    pub fn contact(&self, x: &[f64], gradient: &[f64], units: &[f64]) -> Option<Contact> {
        let (scaled, n) = (self.on_pieces().as_ref().unwrap_or(self).in_units(units), x.len());
        let x: Vec<f64> = x.iter().zip(units).map(|(x, unit)| x / unit).collect();
        let gradient: Vec<f64> =
            gradient.iter().zip(units).map(|(slope, unit)| slope * unit).collect();
        let planes = scaled.planes(&x, &scaled.slacks(&x)?);
        let Pressure { slope, loads, face } = scaled.pressure(&planes, &gradient);
        let (mut multipliers, mut touched) = (vec![0.0; self.constraints.count()], Vec::new());
        for (e, (edge, plane)) in scaled.edges.iter().zip(&planes).enumerate() {
            let Part::Row(own) = edge.of else { continue };
            if loads[e] != 0.0 {
                multipliers[scaled.origin(own)] += edge.sign * loads[e] / plane.rate;
            }
            touched.extend(
                (edge.equation || plane.is_touched())
                    .then_some(Touch { row: scaled.origin(own), edge: e }),
            );
        }
        touched.sort_by_key(|touch| touch.row);
        let is_first = |&k: &usize| k == 0 || touched[k - 1].row != touched[k].row;
        let (first, more): (Vec<usize>, Vec<usize>) = (0..touched.len()).partition(is_first);
        let active = first.iter().map(|&k| touched[k].row).collect();
        let normals = first
            .iter()
            .chain(&more)
            .map(|&k| planes[touched[k].edge].normal.written_out(n))
            .collect();
        Some(Contact { active, multipliers, slope, normals, tangents: face.span.complement(n) })
    }

    /// [`Contact::slope`] alone, which takes less time, and in the user's units.
    pub fn slope_left(&self, x: &[f64], gradient: &[f64], units: &[f64]) -> Option<Vec<f64>> {
        let scaled = self.on_pieces().as_ref().unwrap_or(self).in_units(units);
        let x: Vec<f64> = x.iter().zip(units).map(|(x, unit)| x / unit).collect();
        let slopes: Vec<f64> =
            gradient.iter().zip(units).map(|(slope, unit)| slope * unit).collect();
        let found = scaled.on_cone(&scaled.planes(&x, &scaled.slacks(&x)?), &slopes);
        let left = |j: usize| {
            if found.active.is_empty() { gradient[j] } else { -found.step[j] / units[j] }
        };
        Some((0..x.len()).map(left).collect())
    }

    /// Projects the way down on the cone of the touched edges. The solution's conditions are the edges' numbers.
    fn on_cone(&self, planes: &[Plane], gradient: &[f64]) -> Solution {
        let is_touched =
            |&e: &usize| planes[e].rate > 0.0 && (self.edges[e].equation || planes[e].is_touched());
        let touched: Vec<usize> = (0..planes.len()).filter(is_touched).collect();
        let condition = |&e: &usize| Condition {
            normal: &planes[e].normal,
            least: 0.0,
            equation: self.edges[e].equation,
        };
        let mut found =
            nearest(gradient, &touched.iter().map(condition).collect::<Vec<Condition>>());
        found.active.iter_mut().for_each(|active| active.condition = touched[active.condition]);
        found
    }

    pub(super) fn pressure(&self, planes: &[Plane], gradient: &[f64]) -> Pressure {
        let mut found = self.on_cone(planes, gradient);
        let mut loads = vec![0.0; planes.len()];
        found.active.iter().for_each(|active| loads[active.condition] = active.multiplier);
        let least = WEAK * norm(gradient);
        let holding = found
            .active
            .iter()
            .map(|active| active.condition)
            .filter(|&e| self.edges[e].equation || loads[e] > least);
        scale(&mut found.step, -1.0);
        Pressure { face: Face::new(planes, holding, gradient.len()), slope: found.step, loads }
    }

    /// Writes x − P(x − g), for the projection P on the region as it is linearised at x.
    pub(crate) fn projected_gradient(&self, x: &[f64], gradient: &[f64], out: &mut [f64]) {
        if let Some(outer) = self.on_pieces() {
            return outer.projected_gradient(x, gradient, out);
        }
        let Some(slacks) = self.slacks(x) else { return out.copy_from_slice(gradient) };
        let planes = self.planes(x, &slacks);
        let found = nearest(gradient, &self.conditions(&planes).all);
        out.iter_mut().zip(found.step).for_each(|(out, step)| *out = -step);
    }

    /// What a step from a feasible point must meet, to first order.
    pub(super) fn conditions<'a>(&self, planes: &'a [Plane]) -> Conditions<'a> {
        let edges: Vec<usize> = (0..planes.len()).filter(|&e| planes[e].rate > 0.0).collect();
        let condition = |&e: &usize| {
            let (plane, equation) = (&planes[e], self.edges[e].equation);
            let least =
                if equation || plane.is_touched() { 0.0 } else { -plane.slack / plane.rate };
            Condition { normal: &plane.normal, least, equation }
        };
        Conditions { all: edges.iter().map(condition).collect(), edges }
    }
}

pub(super) struct Conditions<'a> {
    pub all: Vec<Condition<'a>>,
    /// The edge that each comes from.
    pub edges: Vec<usize>,
}
