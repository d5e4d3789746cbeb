//! The Hessian, from the changes in the gradient over recent steps.

use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, scale};
use jetmin_tensor::{SecantPairs, SymmetricTensor};

/// One step changes a diagonal entry by at most this factor. More learns the scales in fewer steps,
/// and follows a misleading one further.
const LARGEST_CHANGE: f64 = 10.0;

/// An entry's old value weighs as much as this many variables' shares of a pair. Less learns faster, and less safely.
const PRIOR: f64 = 3.0;

/// Two pairs are made conjugate if their skew is at most the first share of the curvature that is then
/// left, and that is at least the second share of the whole. Looser takes more functions for quadratics.
const MOST_SKEW: f64 = 0.01;
const LEAST_LEFT: f64 = 1e-3;
/// The new part of a pair teaches the diagonal if it has this share of the curvature. Less is mostly error.
const LEAST_NEW: f64 = 1e-4;

/// A BFGS matrix B, rebuilt for each use from the latest pairs on a fresh diagonal matrix.
#[derive(Clone, Debug)]
pub struct LimitedBfgs {
    pairs: SecantPairs,
    /// The inverse of the initial matrix.
    inverse_diagonal: Vec<f64>,
    /// Multiplies `inverse_diagonal`.
    scale: f64,
    learns_diagonal: bool,
    /// For each pair, Bₖsₖ / √(sₖᵀBₖsₖ) for the matrix before it. Empty until needed.
    removed: Vec<f64>,
    /// Room for a step and its change.
    new_part: [Vec<f64>; 2],
}

impl LimitedBfgs {
    /// The identity, with room for `memory` ≥ 1 pairs.
    pub fn new(dimension: usize, memory: usize) -> Self {
        Self {
            pairs: SecantPairs::new(dimension, memory),
            inverse_diagonal: vec![1.0; dimension],
            scale: 1.0,
            learns_diagonal: true,
            removed: Vec::with_capacity(dimension * memory),
            new_part: [(); 2].map(|()| Vec::with_capacity(dimension)),
        }
    }

    /// Fits only the scale of the initial matrix, as sᵀy/yᵀDy, which suits a short memory.
    #[must_use]
    pub fn with_fixed_diagonal(self) -> Self {
        Self { learns_diagonal: false, removed: Vec::new(), new_part: Default::default(), ..self }
    }

    /// Whether [`learn`](Self::learn) fits each entry of the initial matrix, and not only its scale.
    pub fn learns_diagonal(&self) -> bool {
        self.learns_diagonal
    }

    /// Forgets every pair, and starts again from the inverse of the diagonal matrix that the
    /// caller writes to the result.
    pub fn restart(&mut self) -> &mut [f64] {
        self.scale = 1.0;
        self.pairs.clear();
        self.removed.clear();
        &mut self.inverse_diagonal
    }

    /// Entry `i` of the diagonal matrix that the pairs are added to.
    pub fn initial_diagonal(&self, i: usize) -> f64 {
        1.0 / (self.scale * self.inverse_diagonal[i])
    }

    /// Takes in a step and the change in the gradient over it, and fits the initial matrix to
    /// them. Returns false, and changes nothing, unless their product is positive.
    pub fn learn(&mut self, step: &[f64], change: &[f64]) -> bool {
        if !self.remember(step, change) {
            return false;
        }
        let Some((newest, earlier)) = self.pairs.as_slice().split_last() else { return false };
        let mut curvature = newest.curvature;
        if !self.learns_diagonal {
            let scale = curvature / weighted_square(&self.inverse_diagonal, change);
            self.scale = if scale.is_normal() { scale } else { self.scale };
            return true;
        }
        // The diagonal matters only where no pair reaches, so it learns from the part of this one that is new.
        let [new_step, new_change] = &mut self.new_part;
        step.clone_into(new_step);
        change.clone_into(new_change);
        for pair in earlier.iter().rev() {
            let (of_step, of_change) = (dot(new_step, &pair.change), dot(new_change, &pair.step));
            add_scaled(new_step, -of_step / pair.curvature, &pair.step);
            add_scaled(new_change, -of_change / pair.curvature, &pair.change);
        }
        let (mut step, mut change, left) = (step, change, dot(new_step, new_change));
        if left > LEAST_NEW * curvature {
            (step, change, curvature) = (new_step, new_change, left);
        }
        // Scale the diagonal so that the step and the change are equally long in its norms. Then move each
        // entry toward balancing them in its own variable, as far as that variable took part.
        let diagonal = &mut self.inverse_diagonal;
        let along_step: f64 = step.iter().zip(&*diagonal).map(|(s, d)| s / d * s).sum();
        let factor = (along_step / weighted_square(diagonal, change)).sqrt();
        if factor.is_normal() {
            let prior = PRIOR * curvature / step.len() as f64;
            for ((entry, s), y) in diagonal.iter_mut().zip(step).zip(change) {
                let scaled = *entry * factor;
                let growth = ((prior + scaled * y * y) / (prior + s / scaled * s)).sqrt();
                *entry = (scaled / growth.min(LARGEST_CHANGE)).clamp(1e-290, 1e290);
            }
        }
        true
    }

    /// If a pair and the newest one could come from one quadratic, takes the newest one's part out of it.
    ///
    /// Learning it then keeps both secant equations, as an exact search along each step would.
    pub fn conjugate(&self, step: &mut [f64], change: &mut [f64]) {
        let Some(pair) = self.pairs.as_slice().last() else { return };
        let (of_step, of_change) =
            (dot(step, &pair.change) / pair.curvature, dot(change, &pair.step) / pair.curvature);
        let whole = dot(step, change);
        let left = whole - of_step * of_change * pair.curvature;
        let skew = (of_step - of_change).powi(2) * pair.curvature;
        if whole > 0.0 && left > LEAST_LEFT * whole && skew <= MOST_SKEW * left {
            add_scaled(step, -of_step, &pair.step);
            add_scaled(change, -of_change, &pair.change);
        }
    }

    /// As [`learn`](Self::learn), but leaves the initial matrix alone.
    pub fn remember(&mut self, step: &[f64], change: &[f64]) -> bool {
        self.removed.clear();
        self.pairs.push(step, change)
    }

    /// Replaces `v` with B⁻¹v, in O(memory·n).
    pub fn solve(&mut self, v: &mut [f64]) {
        self.pairs.solve(v, |v| {
            v.iter_mut().zip(&self.inverse_diagonal).for_each(|(v, d)| *v *= d * self.scale)
        });
    }

    /// Writes B·v. The first use after a change takes O(memory²·n).
    pub fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.unroll();
        self.apply_first(&self.removed, v, out);
    }

    /// Writes B.
    pub fn write(&mut self, matrix: &mut SymmetricTensor) {
        self.unroll();
        let n = self.inverse_diagonal.len();
        for j in 0..n {
            let column = &mut matrix.as_mut_slice()[matrix_position(0, j)..][..=j];
            column.fill(0.0);
            column[j] = 1.0 / (self.scale * self.inverse_diagonal[j]);
            for (pair, removed) in self.pairs.as_slice().iter().zip(self.removed.chunks(n)) {
                add_scaled(column, -removed[j], &removed[..=j]);
                add_scaled(column, pair.change[j] / pair.curvature, &pair.change[..=j]);
            }
        }
    }

    /// Applies the matrix of as many pairs as `removed` covers.
    fn apply_first(&self, removed: &[f64], v: &[f64], out: &mut [f64]) {
        (0..v.len()).for_each(|i| out[i] = v[i] / (self.scale * self.inverse_diagonal[i]));
        for (pair, removed) in self.pairs.as_slice().iter().zip(removed.chunks(v.len())) {
            add_scaled(out, -dot(removed, v), removed);
            add_scaled(out, dot(&pair.change, v) / pair.curvature, &pair.change);
        }
    }

    fn unroll(&mut self) {
        if !self.removed.is_empty() {
            return;
        }
        let n = self.inverse_diagonal.len();
        let mut removed = std::mem::take(&mut self.removed);
        removed.resize(n * self.pairs.as_slice().len(), 0.0);
        for (k, pair) in self.pairs.as_slice().iter().enumerate() {
            let (earlier, own) = removed[..(k + 1) * n].split_at_mut(k * n);
            self.apply_first(earlier, &pair.step, own);
            let form = dot(own, &pair.step);
            scale(own, if form > 0.0 { 1.0 / form.sqrt() } else { 0.0 });
        }
        self.removed = removed;
    }
}

/// Σ wᵢvᵢ², in four running sums to hide the latency of the additions.
fn weighted_square(weights: &[f64], v: &[f64]) -> f64 {
    let mut sums = [0.0; 4];
    for (weights, v) in weights.chunks(4).zip(v.chunks(4)) {
        sums.iter_mut().zip(weights.iter().zip(v)).for_each(|(sum, (w, v))| *sum += w * v * v);
    }
    sums.iter().sum()
}
