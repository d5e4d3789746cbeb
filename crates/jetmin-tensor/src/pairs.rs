//! A symmetric matrix held as the secant pairs that it must fit.

use crate::vector::{add_scaled, dot};

/// A step s and the change y in the gradient over it, with sᵀy > 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pair {
    /// s.
    pub step: Vec<f64>,
    /// y.
    pub change: Vec<f64>,
    /// sᵀy.
    pub curvature: f64,
    weight: f64,
}

/// The latest secant pairs, which define a BFGS matrix on any initial matrix.
#[derive(Clone, Debug)]
pub struct SecantPairs {
    /// Oldest first; those from `count` on are spare.
    pairs: Vec<Pair>,
    count: usize,
}

impl SecantPairs {
    /// Room for `capacity` ≥ 1 pairs. Nothing is allocated after this.
    pub fn new(dimension: usize, capacity: usize) -> Self {
        let zeros = || vec![0.0; dimension];
        let pair = |_| Pair { step: zeros(), change: zeros(), curvature: 0.0, weight: 0.0 };
        Self { pairs: (0..capacity).map(pair).collect(), count: 0 }
    }

    /// The pairs, oldest first.
    pub fn as_slice(&self) -> &[Pair] {
        &self.pairs[..self.count]
    }

    /// Forgets every pair.
    pub fn clear(&mut self) {
        self.count = 0;
    }

    /// Adds a pair, in place of the oldest if there is no room. Returns false, and adds nothing,
    /// unless sᵀy is positive and finite.
    pub fn push(&mut self, step: &[f64], change: &[f64]) -> bool {
        let curvature = dot(step, change);
        if !(curvature > 0.0 && curvature.is_normal()) {
            return false;
        }
        if self.count == self.pairs.len() {
            self.pairs.rotate_left(1);
        } else {
            self.count += 1;
        }
        let pair = &mut self.pairs[self.count - 1];
        pair.step.copy_from_slice(step);
        pair.change.copy_from_slice(change);
        pair.curvature = curvature;
        true
    }

    /// Replaces `v` with B⁻¹v by the two-loop recursion. `initial` applies the inverse of the
    /// initial matrix in place.
    pub fn solve(&mut self, v: &mut [f64], initial: impl FnOnce(&mut [f64])) {
        let pairs = &mut self.pairs[..self.count];
        let Some(newest) = pairs.last() else { return initial(v) };
        let mut product = dot(&newest.step, v);
        for k in (0..pairs.len()).rev() {
            pairs[k].weight = product / pairs[k].curvature;
            let next = k.checked_sub(1).map(|k| &pairs[k].step[..]);
            product = add_then_dot(v, -pairs[k].weight, &pairs[k].change, next);
        }
        initial(v);
        product = dot(&pairs[0].change, v);
        for (k, pair) in pairs.iter().enumerate() {
            let next = pairs.get(k + 1).map(|pair| &pair.change[..]);
            product = add_then_dot(v, pair.weight - product / pair.curvature, &pair.step, next);
        }
    }
}

/// v += factor·x, and then nextᵀv. A block at a time, so that a long v passes through memory once.
#[inline]
fn add_then_dot(v: &mut [f64], factor: f64, x: &[f64], next: Option<&[f64]>) -> f64 {
    const BLOCK: usize = 1024;
    let block = |(number, (v, x)): (usize, (&mut [f64], &[f64]))| {
        add_scaled(v, factor, x);
        next.map_or(0.0, |next| dot(&next[number * BLOCK..][..v.len()], v))
    };
    v.chunks_mut(BLOCK).zip(x.chunks(BLOCK)).enumerate().map(block).sum()
}
