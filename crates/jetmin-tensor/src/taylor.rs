//! Taylor polynomials.

use crate::{SymmetricTensor, contract_packed, factorial, packing, vector};

/// The polynomial Σⱼ Dⱼ\[s\]ʲ / j! for j from 0 to the degree, held as its derivatives Dⱼ at 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Taylor {
    derivatives: Vec<SymmetricTensor>,
}

/// Scratch space that lets [`Taylor::expand_into`] run without allocating.
#[derive(Clone, Debug, Default)]
pub struct TaylorWorkspace {
    current: Vec<f64>,
    next: Vec<f64>,
}

impl Taylor {
    /// The zero polynomial.
    pub fn zeros(degree: usize, dimension: usize) -> Self {
        let derivatives = (0..=degree).map(|order| SymmetricTensor::zeros(order, dimension));
        Self { derivatives: derivatives.collect() }
    }

    /// The highest order held.
    pub fn degree(&self) -> usize {
        self.derivatives.len() - 1
    }

    /// The number of variables.
    pub fn dimension(&self) -> usize {
        self.derivatives[0].dimension()
    }

    /// The value at 0.
    pub fn constant(&self) -> f64 {
        self.derivatives[0].as_slice()[0]
    }

    /// The derivative of this order at 0.
    pub fn derivative(&self, order: usize) -> &SymmetricTensor {
        &self.derivatives[order]
    }

    /// The derivative of this order at 0, for writing.
    pub fn derivative_mut(&mut self, order: usize) -> &mut SymmetricTensor {
        &mut self.derivatives[order]
    }

    /// The terms up to `degree`.
    pub fn truncated(&self, degree: usize) -> Self {
        Self { derivatives: self.derivatives[..=degree].to_vec() }
    }

    /// The value at `s`.
    pub fn value(&self, s: &[f64]) -> f64 {
        self.expand(s, 0).constant()
    }

    /// The gradient at `s`.
    pub fn gradient(&self, s: &[f64]) -> Vec<f64> {
        self.expand(s, 1).derivative(1).as_slice().to_vec()
    }

    /// The Hessian at `s`.
    pub fn hessian(&self, s: &[f64]) -> SymmetricTensor {
        self.expand(s, 2).derivatives.swap_remove(2)
    }

    /// The polynomial's own Taylor expansion about `s`, to the given degree.
    pub fn expand(&self, s: &[f64], degree: usize) -> Self {
        let mut out = Self::zeros(degree, self.dimension());
        self.expand_into(s, &mut out, &mut TaylorWorkspace::default());
        out
    }

    /// Writes the derivatives at `s`, up to the degree of `out`, in one pass over each tensor.
    /// Allocates nothing once `workspace` has served a polynomial of this size.
    pub fn expand_into(&self, s: &[f64], out: &mut Self, workspace: &mut TaylorWorkspace) {
        let size = |order| packing::len(order, s.len());
        for (order, target) in out.derivatives.iter_mut().enumerate() {
            match self.derivatives.get(order) {
                Some(source) => target.as_mut_slice().copy_from_slice(source.as_slice()),
                None => target.as_mut_slice().fill(0.0),
            }
        }
        let TaylorWorkspace { current, next } = workspace;
        let largest = size(self.degree().saturating_sub(1)).max(1);
        current.resize(largest, 0.0);
        next.resize(largest, 0.0);
        for (top, tensor) in self.derivatives.iter().enumerate() {
            for order in (0..top).rev() {
                let source =
                    if order + 1 == top { tensor.as_slice() } else { &current[..size(order + 1)] };
                let contracted = &mut next[..size(order)];
                contract_packed(order + 1, source, s, contracted);
                if let Some(target) = out.derivatives.get_mut(order) {
                    let factor = 1.0 / factorial(top - order);
                    vector::add_scaled(target.as_mut_slice(), factor, contracted);
                }
                std::mem::swap(current, next);
            }
        }
    }
}
