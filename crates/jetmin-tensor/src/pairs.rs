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
        let room = || Vec::with_capacity(dimension);
        let pair = |_| Pair { step: room(), change: room(), curvature: 0.0, weight: 0.0 };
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
        step.clone_into(&mut pair.step);
        change.clone_into(&mut pair.change);
        pair.curvature = curvature;
        true
    }

    /// Replaces `v` with B⁻¹v by the two-loop recursion. `initial` applies the inverse of the
    /// initial matrix in place.
    pub fn solve(&mut self, v: &mut [f64], initial: impl FnOnce(&mut [f64])) {
        let pairs = &mut self.pairs[..self.count];
        // A short vector stays in registers if its length is known.
        macro_rules! by_length {
    ($($n:literal)*) => {
        match v.len() {
            $($n => return solve_short::<$n>(pairs, v, initial),)*
            _ => {}
        }
    };
}
        by_length!(1 2 3 4 5 6 7 8 9 10 11 12);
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

/// The same arithmetic, for `N` variables.
fn solve_short<const N: usize>(
    pairs: &mut [Pair],
    out: &mut [f64],
    initial: impl FnOnce(&mut [f64]),
) {
    let load = |v: &[f64]| -> [f64; N] { std::array::from_fn(|i| v[..N][i]) };
    let mut v = load(out);
    for pair in pairs.iter_mut().rev() {
        pair.weight = dot(&pair.step[..N], &v) / pair.curvature;
        add_scaled(&mut v, -pair.weight, &pair.change[..N]);
    }
    out.copy_from_slice(&v);
    initial(out);
    v = load(out);
    for pair in pairs {
        let factor = pair.weight - dot(&pair.change[..N], &v) / pair.curvature;
        add_scaled(&mut v, factor, &pair.step[..N]);
    }
    out.copy_from_slice(&v);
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
