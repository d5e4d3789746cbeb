//! The factor R of a QR decomposition, taken in a block of rows at a time.

use faer::Mat;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale};

/// A block of a tall matrix has about this many entries, so that it stays in the cache.
const BLOCK_ENTRIES: usize = 4096;
const FEWEST_ROWS: usize = 128;

/// An upper triangular R with RᵀR = AᵀA, where A holds all the rows taken in.
#[derive(Clone)]
pub(crate) struct Triangle(pub Mat<f64>);

impl Triangle {
    pub fn new(columns: usize) -> Self {
        Self(Mat::zeros(columns, columns))
    }

    /// The factor of a matrix that is never held whole. `fill` writes a block from a given row on.
    pub fn of_tall(
        rows: usize,
        columns: usize,
        mut fill: impl FnMut(usize, &mut Mat<f64>),
    ) -> Self {
        let height = (BLOCK_ENTRIES / columns.max(1)).max(FEWEST_ROWS).min(rows).max(1);
        let (mut triangle, mut block) = (Self::new(columns), Mat::zeros(height, columns));
        for start in (0..rows).step_by(height) {
            block.truncate(height.min(rows - start), columns);
            fill(start, &mut block);
            for j in 0..columns {
                triangle.reflect(j, block.nrows(), &mut block);
            }
        }
        triangle
    }

    /// The factor of `matrix`. Each of its first `judged` columns that lies within `error` of the
    /// span of those before it is taken to lie in it, and leaves a row of zeros.
    pub fn of_rank(mut matrix: Mat<f64>, judged: usize, error: f64) -> Self {
        let mut triangle = Self::new(matrix.ncols());
        for j in 0..matrix.ncols() {
            let inside = norm(&triangle.0.col_as_slice(j)[..j]);
            if j >= judged || norm(matrix.col_as_slice(j)) > error * inside {
                triangle.reflect(j, matrix.nrows(), &mut matrix);
            }
        }
        triangle
    }

    /// Takes in the rows of a diagonal matrix, with zeros to its right.
    pub fn damp(&mut self, diagonal: &[f64]) {
        let mut block = Mat::zeros(diagonal.len(), self.0.ncols());
        diagonal.iter().enumerate().for_each(|(i, &entry)| block[(i, i)] = entry);
        (0..diagonal.len()).for_each(|j| self.reflect(j, j + 1, &mut block));
    }

    /// Moves column `j` of the block's first rows into the diagonal, by Householder's reflection.
    fn reflect(&mut self, j: usize, rows: usize, block: &mut Mat<f64>) {
        let (left, mut right) = block.split_at_col_mut(j + 1);
        let vector = &mut column(left, j)[..rows];
        let (head, tail) = (self.0[(j, j)], norm(vector));
        if tail < f64::MIN_POSITIVE {
            return;
        }
        let pivot = -norm(&[head, tail]).copysign(head);
        scale(vector, 1.0 / (head - pivot));
        let weight = (pivot - head) / pivot;
        self.0[(j, j)] = pivot;
        for k in 0..right.ncols() {
            let (top, rest) = (&mut self.0[(j, j + 1 + k)], &mut column(right.as_mut(), k)[..rows]);
            let share = weight * (*top + dot(vector, rest));
            *top -= share;
            add_scaled(rest, -share, vector);
        }
    }

    /// Replaces `v` with R⁻¹v, for the leading part of R that has its size.
    pub fn solve(&self, v: &mut [f64]) {
        for j in (0..v.len()).rev() {
            let (column, (above, own)) = (self.0.col_as_slice(j), v.split_at_mut(j));
            own[0] = if column[j] == 0.0 { 0.0 } else { own[0] / column[j] };
            add_scaled(above, -own[0], &column[..j]);
        }
    }

    /// The same with R⁻ᵀ.
    pub fn solve_transposed(&self, v: &mut [f64]) {
        for j in 0..v.len() {
            let column = self.0.col_as_slice(j);
            let rest = v[j] - dot(&column[..j], &v[..j]);
            v[j] = if column[j] == 0.0 { 0.0 } else { rest / column[j] };
        }
    }
}

fn column(matrix: faer::MatMut<'_, f64>, j: usize) -> &mut [f64] {
    let column = matrix.col_mut(j).try_as_col_major_mut();
    column.expect("a part of a Mat is stored by columns").as_slice_mut()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(i: usize, j: usize) -> f64 {
        ((1 + i * (j + 2)) as f64).sin() * 10f64.powi(5 * j as i32)
    }

    #[test]
    fn blocks_and_damping_give_the_products_of_the_columns() {
        let mut triangle = Triangle::of_tall(3000, 3, |start, block| {
            *block = Mat::from_fn(block.nrows(), 3, |i, j| entry(start + i, j));
        });
        triangle.damp(&[30.0, 0.0, 1e11]);
        for (j, k) in [(0, 0), (0, 2), (1, 1), (1, 2), (2, 2)] {
            let added = if j == k { [900.0, 0.0, 1e22][j] } else { 0.0 };
            let expected = added + (0..3000).map(|i| entry(i, j) * entry(i, k)).sum::<f64>();
            let found = dot(triangle.0.col_as_slice(j), triangle.0.col_as_slice(k));
            assert!((found - expected).abs() < 1e-9 * 10f64.powi(5 * (j + k) as i32));
        }
    }

    #[test]
    fn a_dependent_column_leaves_a_row_of_zeros() {
        let column = |i, j| [entry(i, 0), 0.3 * entry(i, 0), entry(i, 1)][j];
        let Triangle(r) = Triangle::of_rank(Mat::from_fn(7, 3, column), 3, 1e-12);
        assert_eq!([r[(1, 1)], r[(1, 2)]], [0.0; 2]);
        assert!(r[(2, 2)].abs() > 1e4);
    }
}
