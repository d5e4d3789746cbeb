//! A point, with what is known there.

use jetmin_oracle::Best;

#[derive(Clone)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// f(x); +∞ outside the domain.
    pub value: f64,
    /// f(x) + ψ(x).
    pub total: f64,
    /// The gradient or its estimate, if `gradient_norm` is set.
    pub gradient: Vec<f64>,
    /// The norm of the proximal gradient.
    pub gradient_norm: Option<f64>,
}

impl Point {
    pub fn new(n: usize) -> Self {
        Self {
            x: vec![0.0; n],
            value: f64::INFINITY,
            total: f64::INFINITY,
            gradient: vec![0.0; n],
            gradient_norm: None,
        }
    }

    pub fn move_to_best(&mut self, best: &Best) {
        self.x.copy_from_slice(&best.x);
        (self.value, self.total, self.gradient_norm) = (best.value, best.total, None);
    }

    /// What the slopes would change f by, if each variable changed by all of itself.
    pub fn terms(&self) -> f64 {
        self.x.iter().zip(&self.gradient).map(|(x, slope)| (x * slope).abs()).sum()
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.gradient.copy_from_slice(&other.gradient);
        (self.value, self.total, self.gradient_norm) =
            (other.value, other.total, other.gradient_norm);
    }
}
