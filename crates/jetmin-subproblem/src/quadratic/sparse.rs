//! A sparse matrix, on faer's sparse Cholesky factorisation.

use super::secular::{Secular, Shifted};
use super::{Problem, Quadratic, Solution, update_face, zero_fixed};
use crate::Regularizer;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{
    LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};
use jetmin_tensor::vector::{all_finite, dot, norm};

/// A sparse symmetric matrix that solves cubic and trust-region problems exactly. The ordering and
/// the symbolic analysis are done once, for every set of values.
pub struct SparseQuadratic {
    matrix: Matrix,
    secular: Secular,
    sigma: f64,
    factorised: bool,
}

struct Matrix {
    /// The caller's entries, and their values.
    entries: Vec<Slot>,
    values: Vec<f64>,
    /// The upper triangle with a full diagonal.
    pattern: SymbolicSparseColMat<usize>,
    shifted: Vec<f64>,
    face: Vec<bool>,
    symbolic: SymbolicCholesky<usize>,
    factors: Vec<f64>,
    /// The shift at which those hold for the present values and face.
    factored_at: Option<f64>,
    scratch: MemBuffer,
}

struct Slot {
    row: usize,
    column: usize,
    /// Where the entry lies in `pattern`.
    at: usize,
}

impl SparseQuadratic {
    /// The zero matrix with these `[row, column]` entries, each symmetric pair given once. Returns
    /// `None` if the factors would take more than `most_bytes`.
    pub fn new(
        dimension: usize,
        entries: impl Iterator<Item = [usize; 2]>,
        most_bytes: usize,
    ) -> Option<Self> {
        let mut entries: Vec<Slot> =
            entries.map(|[i, j]| Slot { row: i.min(j), column: i.max(j), at: 0 }).collect();
        let given = entries.iter().map(|slot| [slot.column, slot.row]);
        let mut places: Vec<[usize; 2]> = given.chain((0..dimension).map(|i| [i, i])).collect();
        // This sort is quick on the long ordered runs that a pattern mostly has.
        places.sort();
        places.dedup();
        let mut starts = vec![0; dimension + 1];
        places.iter().enumerate().for_each(|(at, place)| starts[place[0] + 1] = at + 1);
        let rows: Vec<usize> = places.into_iter().map(|place| place[1]).collect();
        for slot in &mut entries {
            let column = &rows[starts[slot.column]..starts[slot.column + 1]];
            slot.at = starts[slot.column] + column.partition_point(|&row| row < slot.row);
        }
        let shifted = vec![0.0; rows.len()];
        // The factors lie within the envelope, so no ordering can improve on a band that is full.
        let envelope: usize = (0..dimension).map(|column| column + 1 - rows[starts[column]]).sum();
        let ordering = if envelope == rows.len() {
            SymmetricOrdering::Identity
        } else {
            SymmetricOrdering::Amd
        };
        let pattern = SymbolicSparseColMat::new_checked(dimension, dimension, starts, None, rows);
        let symbolic = factorize_symbolic_cholesky(
            pattern.as_ref(),
            Side::Upper,
            ordering,
            Default::default(),
        )
        .ok()?;
        (symbolic.len_val() <= most_bytes / 8).then_some(())?;
        let to_factor = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let scratch =
            MemBuffer::new(to_factor.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq)));
        let (values, factors) = (vec![0.0; entries.len()], vec![0.0; symbolic.len_val()]);
        let face = Vec::new();
        let matrix = Matrix {
            entries,
            values,
            pattern,
            shifted,
            face,
            symbolic,
            factors,
            factored_at: None,
            scratch,
        };
        Some(Self {
            matrix,
            secular: Secular::with_capacity(dimension),
            sigma: 0.0,
            factorised: false,
        })
    }

    /// The values, in the order of the entries.
    pub fn values(&self) -> &[f64] {
        &self.matrix.values
    }

    /// The values, for writing.
    pub fn values_mut(&mut self) -> &mut [f64] {
        (self.factorised, self.matrix.factored_at) = (false, None);
        &mut self.matrix.values
    }

    /// If the matrix has clearly negative curvature on the `free` variables, writes a unit
    /// direction of it and returns the curvature.
    pub fn negative_curvature(
        &mut self,
        free: Option<&[bool]>,
        direction: &mut [f64],
    ) -> Option<f64> {
        self.matrix.restrict(free);
        self.factorised = false;
        let size = self.matrix.norm_bound();
        if size == 0.0 || self.matrix.factor(1e-10 * size) {
            return None;
        }
        let zero = vec![0.0; direction.len()];
        let problem =
            Problem { free, slack: 1e-3, ..Problem::new(&zero, Regularizer::Radius(1.0)) };
        Some(self.minimize(&problem, direction).curvature).filter(|&curvature| curvature < 0.0)
    }

    /// Writes M·v, for the matrix M with this pattern and other `values`.
    pub fn apply_values(&self, values: &[f64], v: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (&Slot { row, column, .. }, value) in self.matrix.entries.iter().zip(values) {
            out[row] += value * v[column];
            if row != column {
                out[column] += value * v[row];
            }
        }
    }
}

impl Matrix {
    fn restrict(&mut self, free: Option<&[bool]>) {
        if update_face(&mut self.face, free) {
            self.factored_at = None;
        }
    }

    fn is_free(&self, slot: &Slot) -> bool {
        self.face.is_empty() || self.face[slot.row] && self.face[slot.column]
    }
}

impl Shifted for Matrix {
    fn factor(&mut self, shift: f64) -> bool {
        if self.factored_at == Some(shift) {
            return true;
        }
        self.shifted.fill(0.0);
        for (slot, value) in self.entries.iter().zip(&self.values) {
            if self.is_free(slot) {
                self.shifted[slot.at] += value;
            }
        }
        // The diagonal ends each column. A fixed variable becomes a row of the identity.
        for (i, end) in self.pattern.col_ptr()[1..].iter().enumerate() {
            self.shifted[end - 1] += if self.face.get(i) == Some(&false) { 1.0 } else { shift };
        }
        let outcome = self.symbolic.factorize_numeric_llt(
            &mut self.factors,
            SparseColMatRef::new(self.pattern.as_ref(), &self.shifted),
            Side::Upper,
            Default::default(),
            Par::Seq,
            MemStack::new(&mut self.scratch),
            Default::default(),
        );
        self.factored_at = outcome.is_ok().then_some(shift);
        outcome.is_ok()
    }

    fn solve(&mut self, v: &mut [f64]) {
        zero_fixed(&self.face, v);
        let column = MatMut::from_column_major_slice_mut(v, self.pattern.nrows(), 1);
        let stack = MemStack::new(&mut self.scratch);
        LltRef::new(&self.symbolic, &self.factors).solve_in_place_with_conj(
            Conj::No,
            column,
            Par::Seq,
            stack,
        );
    }

    fn smallest_diagonal(&self) -> f64 {
        let slots = self.entries.iter().zip(&self.values);
        let diagonal = slots.filter(|(slot, _)| slot.row == slot.column && self.is_free(slot));
        diagonal.fold(f64::MAX, |smallest, (_, &value)| smallest.min(value))
    }

    fn norm_bound(&self) -> f64 {
        std::f64::consts::SQRT_2 * norm(&self.values)
    }
}

impl Quadratic for SparseQuadratic {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.apply_values(&self.matrix.values, v, out);
    }

    fn minimize(&mut self, problem: &Problem, step: &mut [f64]) -> Solution {
        self.matrix.restrict(problem.free);
        let guess = match problem.regularizer {
            Regularizer::Radius(radius) => self.sigma * radius,
            Regularizer::Power { .. } => 0.0,
        };
        let shift = self.secular.minimize(&mut self.matrix, problem, guess, step);
        self.factorised = shift.is_some();
        let (shift, squared) = (shift.unwrap_or(0.0), dot(step, step));
        self.sigma = if squared > 0.0 { shift / squared.sqrt() } else { 0.0 };
        Solution {
            shift,
            curvature: -dot(problem.gradient, step) - (shift + problem.ridge) * squared,
        }
    }

    fn solve_shifted(&mut self, v: &mut [f64]) -> bool {
        if self.factorised {
            self.matrix.solve(v);
        }
        self.factorised && all_finite(v)
    }
}
