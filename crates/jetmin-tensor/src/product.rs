//! Symmetric outer products.

use crate::SymmetricTensor;
use crate::packing::{for_each_index, multiplicity, position};

impl SymmetricTensor {
    /// v ⊗ … ⊗ v, with `order` factors.
    pub fn outer_power(v: &[f64], order: usize) -> Self {
        Self::from_fn(order, v.len(), |indices| indices.iter().map(|&i| v[i]).product())
    }

    /// The identity matrix.
    pub fn identity(dimension: usize) -> Self {
        Self::from_fn(2, dimension, |indices| f64::from(indices[0] == indices[1]))
    }

    /// Sym(self ⊗ other): the symmetric tensor whose form is the product of the two forms.
    pub fn symmetric_product(&self, other: &Self) -> Self {
        let n = self.dimension();
        assert_eq!(n, other.dimension());
        let mut product = Self::zeros(self.order() + other.order(), n);
        let mut joined = Vec::with_capacity(product.order());
        // An entry times its multiplicity is a monomial's coefficient, and those multiply.
        for_each_index(self.order(), n, |left_at, left| {
            let coefficient = self.as_slice()[left_at] * multiplicity(left);
            if coefficient == 0.0 {
                return;
            }
            for_each_index(other.order(), n, |right_at, right| {
                joined.clear();
                joined.extend(left.iter().chain(right));
                joined.sort_unstable();
                let term = coefficient * other.as_slice()[right_at] * multiplicity(right);
                product.as_mut_slice()[position(&joined)] += term / multiplicity(&joined);
            });
        });
        product
    }
}
