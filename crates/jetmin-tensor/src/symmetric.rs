//! The symmetric tensor type: storage, access, contraction and norms.

use crate::{contract_packed, packing, vector};

/// A symmetric tensor that stores each distinct entry once, in the layout of [`packing`].
#[derive(Clone, Debug, PartialEq)]
pub struct SymmetricTensor {
    order: usize,
    dimension: usize,
    packed: Vec<f64>,
}

impl SymmetricTensor {
    /// The zero tensor with `order` indices, each running over `0..dimension`.
    pub fn zeros(order: usize, dimension: usize) -> Self {
        Self { order, dimension, packed: vec![0.0; packing::len(order, dimension)] }
    }

    /// The tensor whose entry at each ascending list of indices is `entry(indices)`.
    pub fn from_fn(order: usize, dimension: usize, mut entry: impl FnMut(&[usize]) -> f64) -> Self {
        let mut tensor = Self::zeros(order, dimension);
        packing::for_each_index(order, dimension, |at, indices| tensor.packed[at] = entry(indices));
        tensor
    }

    /// Fills a symmetric matrix from its products with the axes. `apply` writes each product.
    pub fn fill_from_products(&mut self, mut apply: impl FnMut(&[f64], &mut [f64])) {
        debug_assert_eq!(self.order, 2);
        let [mut axis, mut column] = std::array::from_fn(|_| vec![0.0; self.dimension]);
        for j in 0..self.dimension {
            axis[j] = 1.0;
            apply(&axis, &mut column);
            axis[j] = 0.0;
            self.packed[packing::matrix_position(0, j)..][..=j].copy_from_slice(&column[..=j]);
        }
    }

    /// A vector, as a tensor of order 1.
    pub fn from_vector(v: &[f64]) -> Self {
        Self { order: 1, dimension: v.len(), packed: v.to_vec() }
    }

    /// The symmetric part of a full tensor with `dimension.pow(order)` entries: the mean over all
    /// permutations of the indices.
    pub fn symmetrize(order: usize, dimension: usize, full: &[f64]) -> Self {
        let mut tensor = Self::zeros(order, dimension);
        assert_eq!(Some(full.len()), dimension.checked_pow(order as u32));
        let mut indices = vec![0; order];
        for (flat, entry) in full.iter().enumerate() {
            unflatten(flat, dimension, &mut indices);
            indices.sort_unstable();
            tensor.packed[packing::position(&indices)] += entry / packing::multiplicity(&indices);
        }
        tensor
    }

    /// All `dimension.pow(order)` entries.
    pub fn to_full(&self) -> Vec<f64> {
        let mut indices = vec![0; self.order];
        let entry = |flat| {
            unflatten(flat, self.dimension, &mut indices);
            self.get(&indices)
        };
        (0..self.dimension.pow(self.order as u32)).map(entry).collect()
    }

    /// The number of indices.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The range of each index.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The stored entries.
    pub fn as_slice(&self) -> &[f64] {
        &self.packed
    }

    /// The stored entries, for writing.
    pub fn as_mut_slice(&mut self) -> &mut [f64] {
        &mut self.packed
    }

    /// The entry at `indices`, given in any order.
    pub fn get(&self, indices: &[usize]) -> f64 {
        assert_eq!(indices.len(), self.order);
        self.packed[packing::position(indices)]
    }

    /// Sets the entry at `indices`, and so at every permutation of them.
    pub fn set(&mut self, indices: &[usize], value: f64) {
        assert_eq!(indices.len(), self.order);
        self.packed[packing::position(indices)] = value;
    }

    /// self += factor · other.
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        assert!(self.order == other.order && self.dimension == other.dimension);
        vector::add_scaled(&mut self.packed, factor, &other.packed);
    }

    /// T\[v₁, …, vₖ\], a tensor whose order is lower by k.
    pub fn apply(&self, vectors: &[&[f64]]) -> Self {
        assert!(vectors.len() <= self.order, "more vectors than indices");
        let mut out = Self::zeros(self.order - vectors.len(), self.dimension);
        self.apply_into(vectors, &mut out.packed, &mut vec![0.0; self.scratch_len()]);
        out
    }

    /// The length of the scratch space that [`apply_into`](Self::apply_into) needs.
    pub fn scratch_len(&self) -> usize {
        (1..self.order).rev().take(2).map(|order| packing::len(order, self.dimension)).sum()
    }

    /// Writes T\[v₁, …, vₖ\], packed, to `out`, and allocates nothing. With one vector, `scratch`
    /// may be empty.
    pub fn apply_into(&self, vectors: &[&[f64]], out: &mut [f64], scratch: &mut [f64]) {
        let size = |order| packing::len(order, self.dimension);
        match vectors {
            [] => out.copy_from_slice(&self.packed),
            [v] => contract_packed(self.order, &self.packed, v, out),
            [first, middle @ .., last] => {
                let mut order = self.order - 1;
                let (mut current, mut next) = scratch.split_at_mut(size(order));
                contract_packed(self.order, &self.packed, first, current);
                for v in middle {
                    let target = &mut next[..size(order - 1)];
                    contract_packed(order, &current[..size(order)], v, target);
                    std::mem::swap(&mut current, &mut next);
                    order -= 1;
                }
                contract_packed(order, &current[..size(order)], last, out);
            }
        }
    }

    /// The root of the sum of squares of all entries of the full tensor. It bounds the operator
    /// norm from above.
    pub fn frobenius_norm(&self) -> f64 {
        let mut weighted = self.packed.clone();
        packing::for_each_index(self.order, self.dimension, |at, indices| {
            weighted[at] *= packing::multiplicity(indices).sqrt();
        });
        vector::norm(&weighted)
    }

    /// A lower bound on the operator norm, the largest |T\[v, …, v\]| over unit vectors v.
    ///
    /// The exact norm is NP-hard from order 3 on. This runs the shifted power method from each
    /// axis, which usually attains it.
    pub fn operator_norm_estimate(&self) -> f64 {
        let shift = self.frobenius_norm();
        if self.order <= 1 || shift == 0.0 {
            return shift;
        }
        let n = self.dimension;
        let (mut image, mut scratch) = (vec![0.0; n], vec![0.0; self.scratch_len()]);
        let mut best: f64 = 0.0;
        for axis in 0..n {
            for sign in [1.0, -1.0] {
                // Tilted off the axis, where a tensor with a zero diagonal can be stationary.
                let tilt = |i: usize| if i == axis { 1.0 } else { 0.3 / (i + 1) as f64 };
                let mut v: Vec<f64> = (0..n).map(tilt).collect();
                for _ in 0..300 {
                    let length = vector::norm(&v);
                    vector::scale(&mut v, 1.0 / length);
                    self.apply_into(&vec![&v[..]; self.order - 1], &mut image, &mut scratch);
                    best = best.max(vector::dot(&image, &v).abs());
                    vector::add_scaled(&mut v, sign * 0.9 / shift, &image);
                }
            }
        }
        best
    }
}

fn unflatten(mut flat: usize, dimension: usize, indices: &mut [usize]) {
    for index in indices {
        *index = flat % dimension;
        flat /= dimension;
    }
}
