//! The tridiagonal matrix that the Lanczos process builds.

use super::secular::Shifted;
use jetmin_tensor::vector::max_abs;

#[derive(Clone, Debug)]
pub(super) struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// Entry k links rows k and k + 1. The last one links to the row that would come next.
    pub links: Vec<f64>,
    pivots: Vec<f64>,
}

impl Tridiagonal {
    pub fn with_capacity(rows: usize) -> Self {
        let room = || Vec::with_capacity(rows);
        Self { diagonal: room(), links: room(), pivots: room() }
    }

    pub fn len(&self) -> usize {
        self.diagonal.len()
    }

    pub fn clear(&mut self) {
        self.diagonal.clear();
        self.links.clear();
    }

    /// yᵀTy.
    pub fn form(&self, y: &[f64]) -> f64 {
        let next = |k: usize| y.get(k + 1).copied().unwrap_or(0.0);
        (0..y.len()).map(|k| y[k] * (self.diagonal[k] * y[k] + 2.0 * self.links[k] * next(k))).sum()
    }
}

impl Shifted for Tridiagonal {
    fn factor(&mut self, shift: f64) -> bool {
        self.pivots.clear();
        let mut carried = 0.0;
        for (diagonal, link) in self.diagonal.iter().zip(&self.links) {
            let pivot = diagonal + shift - carried;
            if !(pivot > 0.0) {
                return false;
            }
            self.pivots.push(pivot);
            carried = link / pivot * link;
        }
        true
    }

    fn solve(&mut self, v: &mut [f64]) {
        for k in 1..v.len() {
            v[k] -= self.links[k - 1] / self.pivots[k - 1] * v[k - 1];
        }
        let mut next = 0.0;
        for k in (0..v.len()).rev() {
            next = (v[k] - self.links[k] * next) / self.pivots[k];
            v[k] = next;
        }
    }

    fn smallest_diagonal(&self) -> f64 {
        self.diagonal.iter().copied().fold(f64::INFINITY, f64::min)
    }

    fn norm_bound(&self) -> f64 {
        max_abs(&self.diagonal) + 2.0 * max_abs(&self.links[..self.len() - 1])
    }
}
