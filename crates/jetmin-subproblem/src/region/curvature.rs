//! The edges' part in the curvature along them: −Σ λᵢ∇²cᵢ.

use super::edges::{Part, Plane, Region};
use super::rows::Block;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// The step of the Jacobian's differences, as a share of each size. It is long enough for a Jacobian
/// that is itself a difference, and is also the result's error.
pub(super) const DIFFERENCE: f64 = 1e-5;
/// A rank-one change is skipped if its cosine with the step is under this. Less lets in wilder ones.
const ORTHOGONAL: f64 = 1e-6;

/// The rows' multipliers.
pub(super) struct Weights<'a> {
    region: &'a Region,
    rows: Vec<f64>,
}

impl<'a> Weights<'a> {
    pub fn new(region: &'a Region, planes: &[Plane], loads: &[f64]) -> Self {
        let mut rows = vec![0.0; region.constraints.count()];
        for (e, edge) in region.edges.iter().enumerate().filter(|&(e, _)| loads[e] != 0.0) {
            if let Part::Row(row) = edge.of {
                rows[row] += edge.sign * loads[e] / planes[e].rate;
            }
        }
        Self { region, rows }
    }

    fn bends(&self, block: &Block) -> bool {
        block.curves(|row| self.rows[row] != 0.0)
    }

    pub fn are_flat(&self) -> bool {
        !self.region.constraints.blocks.iter().any(|block| self.bends(block))
    }

    /// −Σ λᵢ∇cᵢ over the rows that may be curved.
    fn force(&self, x: &[f64]) -> Vec<f64> {
        let (jacobian, mut force) =
            (self.region.jacobian(x, |block| self.bends(block)), vec![0.0; x.len()]);
        for (row, &weight) in
            jacobian.chunks(x.len()).zip(&self.rows).filter(|(_, weight)| **weight != 0.0)
        {
            add_scaled(&mut force, -weight, row);
        }
        force
    }

    /// By one Jacobian for each variable.
    pub fn measure(&self, x: &[f64], out: &mut SymmetricTensor) {
        let (packed, own, mut point) = (out.as_mut_slice(), self.force(x), x.to_vec());
        packed.fill(0.0);
        for j in 0..x.len() {
            let (up, down) =
                (self.region.bounds.upper()[j] - x[j], x[j] - self.region.bounds.lower()[j]);
            let step = (DIFFERENCE * self.region.size(j, x)).min(0.5 * up.max(down));
            point[j] = if up >= down { x[j] + step } else { x[j] - step };
            if point[j] != x[j] {
                for (i, (force, own)) in self.force(&point).iter().zip(&own).enumerate() {
                    let share = if i == j { 1.0 } else { 0.5 };
                    packed[matrix_position(i, j)] += share * (force - own) / (point[j] - x[j]);
                }
            }
            point[j] = x[j];
        }
    }

    /// By a symmetric rank-one change, for the step between two points.
    pub fn update(&self, from: &[f64], to: &[f64], out: &mut SymmetricTensor) {
        let step: Vec<f64> = to.iter().zip(from).map(|(to, from)| to - from).collect();
        let mut miss = vec![0.0; step.len()];
        out.apply_into(&[&step], &mut miss, &mut []);
        add_scaled(&mut miss, -1.0, &self.force(to));
        add_scaled(&mut miss, 1.0, &self.force(from));
        let along = dot(&miss, &step);
        if along.abs() > ORTHOGONAL * norm(&miss) * norm(&step) {
            out.add_scaled(-1.0 / along, &SymmetricTensor::outer_power(&miss, 2));
        }
    }
}
