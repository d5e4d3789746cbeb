//! The directions in which the answer is free to move.

use crate::Parameter;
use crate::run::{Point, Run};
use faer::Mat;
use jetmin_tensor::vector::{add_scaled, max_abs, norm, scale};

/// A set's edge is found by projecting from this far outside, and its normals by differences this long,
/// both in the frame's units. Less drowns in the projection's rounding.
const OUTSIDE: f64 = 1e-5;
const DIFFERENCE: f64 = 1e-7;
/// Normals that are this near to dependence count as dependent.
const DEPENDENT: f64 = 1e-8;

pub(super) struct Restraints {
    /// `Determined` for each variable that no bound holds.
    pub parameters: Vec<Parameter>,
    /// The normals of any other edges that the answer lies on.
    normals: Vec<Vec<f64>>,
}

impl Restraints {
    pub fn at(run: &Run, point: &Point) -> Self {
        let composite = run.setup.composite;
        let state = |(i, &x): (usize, &f64)| match composite.is_edge(i, x) {
            _ if composite.is_fixed(i) => Parameter::Fixed,
            true => Parameter::OnBound,
            false => Parameter::Determined,
        };
        let in_users_units = |normal: Vec<f64>| {
            (0..normal.len()).map(|i| normal[i] / run.evaluator.frame.unit(i)).collect()
        };
        let normals = match run.contact(point) {
            Some(contact) => contact.normals.into_iter().map(in_users_units).collect(),
            None if composite.has_set() => set_normals(run, point),
            None => Vec::new(),
        };
        Self { parameters: point.x.iter().enumerate().map(state).collect(), normals }
    }

    pub fn has_edges(&self) -> bool {
        !self.normals.is_empty()
    }

    /// An orthonormal basis of the free directions, in the variables xᵢ/`units`ᵢ.
    pub fn tangents(&self, units: &[f64]) -> Mat<f64> {
        let free: Vec<usize> =
            (0..units.len()).filter(|&i| self.parameters[i] == Parameter::Determined).collect();
        let axes = Mat::from_fn(units.len(), free.len(), |i, j| f64::from(i == free[j]));
        let mut normals = Mat::from_fn(free.len(), self.normals.len(), |i, j| {
            self.normals[j][free[i]] * units[free[i]]
        });
        for j in 0..normals.ncols() {
            let length = norm(normals.col_as_slice(j)).max(f64::MIN_POSITIVE);
            scale(normals.col_as_slice_mut(j), 1.0 / length);
        }
        let decomposed =
            (self.has_edges() && !free.is_empty()).then(|| normals.svd().ok()).flatten();
        let Some(svd) = decomposed else { return axes };
        let rank = svd.S().column_vector().iter().filter(|&&value| value > DEPENDENT).count();
        axes * svd.U().subcols(rank, free.len() - rank)
    }
}

/// The projection, from just beyond the edge that the gradient presses on, takes away the normals.
fn set_normals(run: &Run, point: &Point) -> Vec<Vec<f64>> {
    let (frame, n) = (&run.evaluator.frame, point.x.len());
    let reach = frame.length(&run.scales.typical);
    let mut outside: Vec<f64> =
        (0..n).map(|i| -point.gradient[i] * frame.unit(i).powi(2)).collect();
    let pressed = point.gradient_norm.is_some_and(|free| free < 0.5 * norm(&point.gradient));
    let length = if pressed { OUTSIDE * reach / frame.length(&outside) } else { 0.0 };
    scale(&mut outside, length);
    let mut removed = Mat::<f64>::identity(n, n);
    for j in 0..n {
        for side in [1.0, -1.0] {
            let (mut step, mut end) = (outside.clone(), vec![0.0; n]);
            step[j] += side * DIFFERENCE * reach * frame.unit(j);
            frame.land(&point.x, &step, &mut end);
            (0..n).for_each(|i| end[i] = (end[i] - point.x[i]) / frame.unit(i));
            add_scaled(removed.col_as_slice_mut(j), -0.5 * side / (DIFFERENCE * reach), &end);
        }
    }
    let Ok(svd) = removed.svd() else { return Vec::new() };
    let normal = |j: usize| (0..n).map(|i| svd.U()[(i, j)] / frame.unit(i)).collect::<Vec<f64>>();
    (0..n)
        .filter(|&j| svd.S()[j] > 0.75)
        .map(normal)
        .filter(|normal| max_abs(normal) > 0.0)
        .collect()
}
