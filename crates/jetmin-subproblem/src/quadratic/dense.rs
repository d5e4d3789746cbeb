//! A dense matrix: Cholesky factors for its first solve, and eigenvectors for any more.

use super::cholesky::{Cholesky, Factors};
use super::secular::{Secular, Shifted};
use super::{Eigen, Lanczos, Operator, Problem, Quadratic, Solution, update_face};
use crate::Regularizer;
use jetmin_tensor::packing::{self, matrix_position};
use jetmin_tensor::vector::{all_finite, dot};
use jetmin_tensor::{SymmetricTensor, contract_packed};

/// From this size on, a few Lanczos steps estimate the shift for less than a factorisation costs.
const ESTIMATE_FROM: usize = 150;

/// A dense symmetric matrix that solves cubic and trust-region problems exactly.
///
/// The first solve takes a few Cholesky factorisations. A second solve with the same matrix
/// decomposes it once, and from then on each takes O(n²).
pub struct DenseQuadratic {
    matrix: SymmetricTensor,
    face: Vec<bool>,
    /// The free variables, and the matrix restricted to them.
    kept: Vec<usize>,
    restricted: Vec<f64>,
    knowledge: Knowledge,
    factors: Factors,
    secular: Secular,
    eigen: Eigen,
    lanczos: Option<Lanczos>,
    /// shift / length of the latest step, from which the next shift is guessed.
    sigma: f64,
    short_gradient: Vec<f64>,
    short_step: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Knowledge {
    Nothing,
    /// Solved once, but the factors are of no use.
    Spent,
    Factors,
    Eigenvectors,
}

struct Packed<'a>(&'a [f64]);

impl Operator for Packed<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        contract_packed(2, self.0, v, out);
    }
}

impl DenseQuadratic {
    /// The zero matrix of this size.
    pub fn new(dimension: usize) -> Self {
        Self {
            matrix: SymmetricTensor::zeros(2, dimension),
            face: Vec::with_capacity(dimension),
            kept: (0..dimension).collect(),
            restricted: Vec::with_capacity(packing::len(2, dimension)),
            knowledge: Knowledge::Nothing,
            factors: Factors::new(dimension),
            secular: Secular::with_capacity(dimension),
            eigen: Eigen::new(dimension),
            lanczos: None,
            sigma: 0.0,
            short_gradient: Vec::with_capacity(dimension),
            short_step: vec![0.0; dimension],
        }
    }

    /// About how many bytes [`new`](Self::new) takes.
    pub fn bytes(dimension: usize) -> u128 {
        (dimension as u128).pow(2).saturating_mul(9 * 8)
    }

    /// The matrix.
    pub fn matrix(&self) -> &SymmetricTensor {
        &self.matrix
    }

    /// The matrix, for writing. Its factorisations are dropped.
    pub fn matrix_mut(&mut self) -> &mut SymmetricTensor {
        self.knowledge = Knowledge::Nothing;
        &mut self.matrix
    }

    /// Whether H + shift·I is positive definite on the `free` variables, or on all.
    pub fn is_definite(&mut self, shift: f64, free: Option<&[bool]>) -> bool {
        self.restrict(free);
        if self.knowledge == Knowledge::Factors {
            self.knowledge = Knowledge::Spent;
        }
        self.cholesky().factor(shift)
    }

    fn restrict(&mut self, free: Option<&[bool]>) {
        if update_face(&mut self.face, free) {
            self.knowledge = Knowledge::Nothing;
            self.kept.clear();
            let all = 0..self.matrix.dimension();
            self.kept.extend(all.filter(|&i| self.face.get(i) != Some(&false)));
        }
        if self.knowledge == Knowledge::Nothing && !self.face.is_empty() {
            self.restricted.clear();
            for (count, &j) in self.kept.iter().enumerate() {
                let entry = |&i: &usize| self.matrix.as_slice()[matrix_position(i, j)];
                self.restricted.extend(self.kept[..=count].iter().map(entry));
            }
        }
    }

    fn cholesky(&mut self) -> Cholesky<'_> {
        let packed = if self.face.is_empty() { self.matrix.as_slice() } else { &self.restricted };
        Cholesky { packed, dimension: self.kept.len(), factors: &mut self.factors }
    }

    /// Solves in the free variables alone, into `short_step`.
    fn minimize_restricted(&mut self, problem: &Problem) -> Option<Solution> {
        let dimension = self.kept.len();
        let packed = if self.face.is_empty() { self.matrix.as_slice() } else { &self.restricted };
        let step = &mut self.short_step[..dimension];
        if self.knowledge == Knowledge::Nothing {
            let guess = match problem.regularizer {
                Regularizer::Radius(radius) if problem.slack > 0.0 => self.sigma * radius,
                Regularizer::Power { sigma, .. } if sigma > 0.0 && dimension >= ESTIMATE_FROM => {
                    let lanczos = self
                        .lanczos
                        .get_or_insert_with(|| Lanczos::new(self.matrix.dimension(), usize::MAX));
                    lanczos.estimate_shift(&mut Packed(packed), problem)
                }
                _ => 0.0,
            };
            let mut cholesky = Cholesky { packed, dimension, factors: &mut self.factors };
            if let Some(shift) = self.secular.minimize(&mut cholesky, problem, guess, step) {
                self.knowledge = Knowledge::Factors;
                // From (H + λI)s = −g, which spares a pass over the matrix.
                let curvature =
                    -dot(problem.gradient, step) - (shift + problem.ridge) * dot(step, step);
                return Some(Solution { shift, curvature });
            }
        }
        if self.knowledge != Knowledge::Eigenvectors {
            self.knowledge = Knowledge::Spent;
            self.eigen.decompose(packed, dimension).then_some(())?;
            self.knowledge = Knowledge::Eigenvectors;
        }
        let shift = self.eigen.minimize(problem, step);
        all_finite(step).then(|| Solution { shift, curvature: self.eigen.curvature() })
    }

    fn scatter(&self, out: &mut [f64]) {
        out.fill(0.0);
        self.kept.iter().zip(&self.short_step).for_each(|(&i, &entry)| out[i] = entry);
    }
}

impl Quadratic for DenseQuadratic {
    fn dense(&self) -> Option<&SymmetricTensor> {
        Some(&self.matrix)
    }

    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        contract_packed(2, self.matrix.as_slice(), v, out);
    }

    fn minimize(&mut self, problem: &Problem, step: &mut [f64]) -> Solution {
        self.restrict(problem.free);
        let mut gradient = std::mem::take(&mut self.short_gradient);
        gradient.clear();
        gradient.extend(self.kept.iter().map(|&i| problem.gradient[i]));
        let restricted = Problem { gradient: &gradient, free: None, ..*problem };
        let solution =
            if gradient.is_empty() { None } else { self.minimize_restricted(&restricted) };
        self.short_gradient = gradient;
        let Some(solution) = solution else {
            step.fill(0.0);
            return Solution::default();
        };
        self.scatter(step);
        self.sigma =
            if solution.shift > 0.0 { solution.shift / dot(step, step).sqrt() } else { 0.0 };
        self.sigma = if self.sigma.is_finite() { self.sigma } else { 0.0 };
        solution
    }

    fn solve_shifted(&mut self, v: &mut [f64]) -> bool {
        let mut buffer = std::mem::take(&mut self.short_step);
        let short = &mut buffer[..self.kept.len()];
        short.iter_mut().zip(&self.kept).for_each(|(entry, &i)| *entry = v[i]);
        let solved = match self.knowledge {
            Knowledge::Factors => {
                self.cholesky().solve(short);
                all_finite(short)
            }
            Knowledge::Eigenvectors => self.eigen.solve_shifted(short),
            Knowledge::Nothing | Knowledge::Spent => false,
        };
        self.short_step = buffer;
        self.scatter(v);
        solved
    }
}
