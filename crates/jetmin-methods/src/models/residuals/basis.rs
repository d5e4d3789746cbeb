//! A few orthonormal vectors that stand for many residuals.

use faer::Mat;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale};

/// A vector adds a direction if this share of it lies outside the others. Less keeps more rounding.
const NEW: f64 = 1e-14;
/// Rows are combined this many at a time, so that they stay in the cache.
const ROWS: usize = 512;

pub(super) struct Basis {
    vectors: Vec<Vec<f64>>,
    capacity: usize,
}

impl Basis {
    pub fn new(capacity: usize) -> Self {
        Self { vectors: Vec::new(), capacity }
    }

    pub fn len(&self) -> usize {
        self.vectors.len()
    }

    pub fn vectors(&self) -> &[Vec<f64>] {
        &self.vectors
    }

    pub fn is_full(&self) -> bool {
        self.len() >= self.capacity
    }

    /// The coordinates of the part of `v` that it spans, with zeros up to its capacity.
    pub fn project(&self, v: &[f64]) -> Vec<f64> {
        let mut coordinates: Vec<f64> = self.vectors.iter().map(|q| dot(q, v)).collect();
        coordinates.resize(self.capacity, 0.0);
        coordinates
    }

    /// Extends it to span `v`, unless under the share `new` of that lies outside or there is no
    /// room, and returns the coordinates.
    pub fn extend_by(&mut self, mut v: Vec<f64>, new: f64) -> Vec<f64> {
        let (mut coordinates, whole) = (vec![0.0; self.capacity], norm(&v));
        // The second pass takes out what rounding left in the first.
        for _ in 0..2 {
            for (q, coordinate) in self.vectors.iter().zip(&mut coordinates) {
                let share = dot(q, &v);
                add_scaled(&mut v, -share, q);
                *coordinate += share;
            }
        }
        let rest = norm(&v);
        if rest > new * whole && rest.is_normal() && !self.is_full() {
            scale(&mut v, 1.0 / rest);
            coordinates[self.len()] = rest;
            self.vectors.push(v);
        }
        coordinates
    }

    pub fn extend(&mut self, v: Vec<f64>) -> Vec<f64> {
        self.extend_by(v, NEW)
    }

    /// Makes room by spanning only as many of the first `columns` as `kept` vectors allow. The
    /// columns are coordinates, and are rewritten in the new basis.
    pub fn shrink(&mut self, columns: &mut Mat<f64>, kept: usize) {
        let mut mixes = Self::new(kept);
        for j in 0..columns.ncols() {
            let mut coordinates = mixes.extend(columns.col_as_slice(j).to_vec());
            coordinates.resize(self.capacity, 0.0);
            columns.col_as_slice_mut(j).copy_from_slice(&coordinates);
        }
        let (count, mut mixed) = (self.vectors.first().map_or(0, Vec::len), vec![0.0; kept * ROWS]);
        for start in (0..count).step_by(ROWS) {
            let rows = start..count.min(start + ROWS);
            mixed.fill(0.0);
            for (mix, out) in mixes.vectors.iter().zip(mixed.chunks_mut(ROWS)) {
                for (q, &share) in self.vectors.iter().zip(mix) {
                    add_scaled(&mut out[..rows.len()], share, &q[rows.clone()]);
                }
            }
            for (q, new) in self.vectors.iter_mut().zip(mixed.chunks(ROWS)) {
                q[rows.clone()].copy_from_slice(&new[..rows.len()]);
            }
        }
        self.vectors.truncate(mixes.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shrinking_keeps_the_first_columns_whole() {
        let vector =
            |k: usize| (0..700).map(|i| ((i * (k + 1)) as f64).cos()).collect::<Vec<f64>>();
        let mut basis = Basis::new(4);
        let coordinates: Vec<Vec<f64>> = (0..4).map(|k| basis.extend(vector(k))).collect();
        let mut columns = Mat::from_fn(4, 3, |i, j| coordinates[3 - j][i]);
        basis.shrink(&mut columns, 2);
        assert_eq!(basis.len(), 2);
        for j in 0..2 {
            crate::fixture::assert_near(
                columns.col_as_slice(j),
                &basis.project(&vector(3 - j)),
                1e-12,
            );
            assert!((norm(columns.col_as_slice(j)) - norm(&vector(3 - j))).abs() < 1e-12);
        }
    }
}
