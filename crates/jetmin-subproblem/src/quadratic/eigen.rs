//! The eigendecomposition of a dense matrix, after which each solve takes O(n²).

use super::Problem;
use crate::regularizer::Tangent;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{ColMut, MatMut, MatRef, Par};
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, max_abs, norm, scale};

/// Up to this size Jacobi rotations are used. They cost about the same as faer's method there, and
/// find the small eigenvalues of a badly scaled matrix to full relative accuracy.
const JACOBI: usize = 12;

/// The eigenvalues and eigenvectors of a symmetric matrix, with room for reuse.
pub struct Eigen {
    dimension: usize,
    values: Vec<f64>,
    /// One after another.
    vectors: Vec<f64>,
    full: Vec<f64>,
    scratch: MemBuffer,
    /// The gradient, and the step, in the basis of eigenvectors.
    slopes: Vec<f64>,
    coordinates: Vec<f64>,
    /// The eigenvalues plus the latest shift.
    shifted: Vec<f64>,
}

impl Eigen {
    /// Room for matrices of up to `capacity` rows.
    pub fn new(capacity: usize) -> Self {
        let scratch = match capacity {
            ..=JACOBI => StackReq::EMPTY,
            _ => self_adjoint_evd_scratch::<f64>(
                capacity,
                ComputeEigenvectors::Yes,
                Par::Seq,
                Default::default(),
            ),
        };
        Self {
            dimension: 0,
            values: Vec::with_capacity(capacity),
            vectors: Vec::with_capacity(capacity * capacity),
            full: Vec::with_capacity(capacity * capacity),
            scratch: MemBuffer::new(scratch),
            slopes: Vec::with_capacity(capacity),
            coordinates: Vec::with_capacity(capacity),
            shifted: Vec::with_capacity(capacity),
        }
    }

    /// Decomposes a packed matrix. Returns false if it is not finite.
    pub fn decompose(&mut self, packed: &[f64], dimension: usize) -> bool {
        let n = dimension;
        self.dimension = n;
        for buffer in [&mut self.values, &mut self.slopes, &mut self.coordinates, &mut self.shifted]
        {
            buffer.resize(n, 0.0);
        }
        self.vectors.resize(n * n, 0.0);
        if !all_finite(packed) {
            return false;
        }
        // A power of two, so that scaling is exact.
        let unit = f64::from_bits(max_abs(packed).max(1e-300).to_bits() & f64::INFINITY.to_bits());
        self.full.clear();
        for j in 0..n {
            self.full.extend((0..n).map(|i| packed[matrix_position(i, j)] / unit));
        }
        if n <= JACOBI {
            self.rotate();
        } else {
            let outcome = self_adjoint_evd(
                MatRef::from_column_major_slice(&self.full, n, n),
                ColMut::from_slice_mut(&mut self.values).as_diagonal_mut(),
                Some(MatMut::from_column_major_slice_mut(&mut self.vectors, n, n)),
                Par::Seq,
                MemStack::new(&mut self.scratch),
                Default::default(),
            );
            if outcome.is_err() {
                return false;
            }
        }
        scale(&mut self.values, unit);
        true
    }

    /// The eigenvalues, in no particular order.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The unit eigenvector of the eigenvalue at `index`.
    pub fn vector(&self, index: usize) -> &[f64] {
        &self.vectors[index * self.dimension..][..self.dimension]
    }

    /// The index of the smallest eigenvalue.
    pub fn leftmost(&self) -> usize {
        (0..self.dimension).min_by(|&a, &b| self.values[a].total_cmp(&self.values[b])).unwrap_or(0)
    }

    fn rotate(&mut self) {
        let n = self.dimension;
        let (a, q) = (&mut self.full, &mut self.vectors);
        q.fill(0.0);
        (0..n).for_each(|i| q[i * n + i] = 1.0);
        for _ in 0..40 {
            let mut settled = true;
            for j in 1..n {
                for i in 0..j {
                    let (first, second, off) = (a[i * n + i], a[j * n + j], a[j * n + i]);
                    if off * off <= 1e-33 * (first * second).abs() {
                        continue;
                    }
                    settled = false;
                    let half = 0.5 * (second - first) / off;
                    let tangent = half.signum() / (half.abs() + (1.0 + half * half).sqrt());
                    let cosine = 1.0 / (1.0 + tangent * tangent).sqrt();
                    let sine = tangent * cosine;
                    for columns in [&mut *a, &mut *q] {
                        let (left, right) = columns.split_at_mut(j * n);
                        for (u, v) in left[i * n..][..n].iter_mut().zip(right) {
                            (*u, *v) = (cosine * *u - sine * *v, sine * *u + cosine * *v);
                        }
                    }
                    for k in 0..n {
                        (a[k * n + i], a[k * n + j]) = (a[i * n + k], a[j * n + k]);
                    }
                    (a[i * n + i], a[j * n + j]) = (first - tangent * off, second + tangent * off);
                    (a[i * n + j], a[j * n + i]) = (0.0, 0.0);
                }
            }
            if settled {
                break;
            }
        }
        (0..n).for_each(|i| self.values[i] = a[i * n + i]);
    }

    fn analyse(&mut self, v: &[f64]) {
        (0..self.dimension).for_each(|k| self.slopes[k] = dot(self.vector(k), v));
    }

    fn synthesise(&self, out: &mut [f64]) {
        out.fill(0.0);
        (0..self.dimension).for_each(|k| add_scaled(out, self.coordinates[k], self.vector(k)));
    }

    /// sᵀHs for the latest step.
    pub(super) fn curvature(&self) -> f64 {
        self.values.iter().zip(&self.coordinates).map(|(value, y)| value * y * y).sum()
    }

    /// Writes the minimiser and returns its shift.
    pub(super) fn minimize(&mut self, problem: &Problem, step: &mut [f64]) -> f64 {
        self.analyse(problem.gradient);
        let &Problem { regularizer, offset, ridge, .. } = problem;
        let leftmost = self.leftmost();
        // Counting the shift from the pole keeps the nearly hard case accurate.
        let pole = (-(self.values[leftmost] + ridge)).max(0.0);
        let origin = if pole > 0.0 { -self.values[leftmost] } else { ridge };
        let on_pole = (0..self.dimension).filter(|&k| self.values[k] + origin == 0.0);
        let pole_slope = on_pole.fold(0.0, |sum: f64, k| sum.hypot(self.slopes[k]));

        // Start to the left of the solution, from where the iteration rises to it.
        let mut excess = 0.0;
        if pole_slope > 0.0 {
            let most =
                pole + regularizer.flat_shift(norm(&self.slopes)) + regularizer.shift(offset);
            excess = (pole_slope / regularizer.length(2.0 * most)).clamp(1e-300, 1e300).min(most);
        }
        for round in 0..200 {
            for k in 0..self.dimension {
                self.shifted[k] = (self.values[k] + origin) + excess;
                self.coordinates[k] =
                    if self.slopes[k] == 0.0 { 0.0 } else { -self.slopes[k] / self.shifted[k] };
            }
            let (shift, own) = (pole + excess, norm(&self.coordinates));
            let (length, target) = (problem.length(own), regularizer.length(shift));
            if length <= target && round == 0 && pole_slope == 0.0 && pole > 0.0 {
                // The hard case. Of the two minimisers, take the one that points up its main axis.
                let vector = self.vector(leftmost);
                let sign = if vector.contains(&max_abs(vector)) { 1.0 } else { -1.0 };
                self.coordinates[leftmost] = sign * ((target - length) * (target + length)).sqrt();
                break;
            }
            if own == 0.0 || length <= target && excess == 0.0 {
                break;
            }
            let terms = self.coordinates.iter().zip(&self.shifted).filter(|(y, _)| **y != 0.0);
            let stiffness = 1.0 / terms.map(|(y, value)| (y / length).powi(2) / value).sum::<f64>();
            let change = regularizer.shift_change(Tangent { shift, length, stiffness });
            if change.abs() <= 4.0 * f64::EPSILON * stiffness.min(shift)
                || round > 0 && change <= 0.0
            {
                break;
            }
            excess = if change.is_finite() {
                (excess + change).max(1e-3 * excess)
            } else {
                1e10 * excess + 1e-300
            };
        }
        self.synthesise(step);
        pole + excess
    }

    /// Solves with the latest shift, in place.
    pub(super) fn solve_shifted(&mut self, v: &mut [f64]) -> bool {
        self.analyse(v);
        (0..self.dimension).for_each(|k| self.coordinates[k] = self.slopes[k] / self.shifted[k]);
        self.synthesise(v);
        all_finite(v)
    }
}
