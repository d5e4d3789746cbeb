//! An orthonormal basis that grows a vector at a time.

use crate::vector::{add_scaled, dot, norm, scale};

/// The span of some vectors, with the triangle that gives them back from its orthonormal basis.
#[derive(Clone, Debug, Default)]
pub struct Span {
    basis: Vec<Vec<f64>>,
    triangle: Vec<Vec<f64>>,
    /// For each vector that lies along an axis, that axis. Its part is taken out at once.
    axes: Vec<Option<usize>>,
}

impl Span {
    /// The orthonormal vectors.
    pub fn basis(&self) -> &[Vec<f64>] {
        &self.basis
    }

    /// Takes the span's part out of `v`, and returns its coordinates.
    pub fn remove_from(&self, v: &mut [f64]) -> Vec<f64> {
        let mut coordinates = vec![0.0; self.basis.len()];
        // The second pass takes off the rounding of the first.
        for _ in 0..2 {
            for ((coordinate, q), axis) in coordinates.iter_mut().zip(&self.basis).zip(&self.axes) {
                let part = axis.map_or(0..v.len(), |j| j..j + 1);
                let share = dot(&q[part.clone()], &v[part.clone()]);
                add_scaled(&mut v[part.clone()], -share, &q[part]);
                *coordinate += share;
            }
        }
        coordinates
    }

    /// Adds `v` if more than this `share` of it is new, and says whether it did.
    pub fn extend(&mut self, v: &[f64], share: f64) -> bool {
        let mut new = v.to_vec();
        let mut column = self.remove_from(&mut new);
        let length = norm(&new);
        let is_new = length > share * norm(v) && length.is_normal() && self.basis.len() < v.len();
        if is_new {
            scale(&mut new, 1.0 / length);
            column.push(length);
            let mut used = (0..new.len()).filter(|&j| new[j] != 0.0);
            self.axes.push(used.next().filter(|_| used.next().is_none()));
            self.basis.push(new);
            self.triangle.push(column);
        }
        is_new
    }

    /// Adds to `out` the shortest vector that has these products with the vectors that were added.
    pub fn add_solution(&self, products: &[f64], out: &mut [f64]) {
        let mut coordinates = Vec::with_capacity(products.len());
        for (k, column) in self.triangle.iter().enumerate() {
            coordinates.push((products[k] - dot(&column[..k], &coordinates)) / column[k]);
            add_scaled(out, coordinates[k], &self.basis[k]);
        }
    }

    /// An orthonormal basis of the rest of the space, as near to the axes as it can be.
    pub fn complement(&self, dimension: usize) -> Vec<Vec<f64>> {
        let mut whole = self.clone();
        let mut covered: Vec<f64> =
            (0..dimension).map(|i| self.basis.iter().map(|q| q[i] * q[i]).sum()).collect();
        for k in self.basis.len()..dimension {
            let least = (0..dimension).min_by(|&a, &b| covered[a].total_cmp(&covered[b]));
            let axis: Vec<f64> = (0..dimension).map(|i| f64::from(Some(i) == least)).collect();
            if !whole.extend(&axis, 0.0) {
                break;
            }
            covered.iter_mut().zip(&whole.basis[k]).for_each(|(covered, q)| *covered += q * q);
        }
        whole.basis.split_off(self.basis.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_has_its_normal_and_the_shortest_solution() {
        let mut span = Span::default();
        assert!(span.extend(&[1.0, 1.0, 0.0], 0.1) && span.extend(&[0.0, 1.0, 1.0], 0.1));
        assert!(!span.extend(&[1.0, 2.0, 1.0], 1e-10));
        let rest = span.complement(3);
        assert!(
            rest.len() == 1 && (dot(&rest[0], &[1.0, -1.0, 1.0]).abs() - 3f64.sqrt()).abs() < 1e-14
        );
        let mut solution = [0.0; 3];
        span.add_solution(&[3.0, 3.0], &mut solution);
        assert!(crate::vector::distance(&solution, &[1.0, 2.0, 1.0]) < 1e-14);
    }
}
