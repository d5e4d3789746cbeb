//! The residuals at a point, and their Jacobian.

use super::differencing::Sides;
use super::outcome::Outcome;
use faer::Mat;
use jetmin_oracle::{Gateway, Layout, LeastSquares, Member};
use jetmin_subproblem::Composite;
use jetmin_tensor::vector::{add_scaled, all_finite};
use std::rc::Rc;

/// The error of a supplied column, as a share of its norm, with what factorising adds.
const EXACT: f64 = 1e-13;

#[derive(Clone)]
pub(crate) struct Linearisation {
    pub squares: LeastSquares,
    /// Empty while there is none.
    pub x: Vec<f64>,
    /// Before any loss, as is the Jacobian.
    pub residuals: Vec<f64>,
    /// Row by row, or as the layout says.
    pub jacobian: Vec<f64>,
    /// Set if the Jacobian is sparse.
    pub layout: Option<Rc<Layout>>,
    /// The largest error of a column, as a share of its norm.
    pub error: f64,
    /// If it was taken by differences: of which kind.
    pub sides: Sides,
}

impl Linearisation {
    pub fn new(squares: LeastSquares) -> Self {
        Self {
            squares,
            x: Vec::new(),
            residuals: Vec::new(),
            jacobian: Vec::new(),
            layout: None,
            error: EXACT,
            sides: Sides::Forward,
        }
    }

    /// Takes over the contents of `other`, in the memory that it has.
    pub fn copy_from(&mut self, other: &Self) {
        self.x.clone_from(&other.x);
        self.residuals.clone_from(&other.residuals);
        self.jacobian.clone_from(&other.jacobian);
    }

    /// Asks for the function's own Jacobian at a visited point, unless it is held, and says whether
    /// it is finite. The columns of fixed variables are zeros.
    pub fn fetch(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        composite: &Composite,
    ) -> Outcome<bool> {
        if self.x != x {
            self.x.clear();
            gateway.residuals(x)?.clone_into(&mut self.residuals);
            self.make_room(x.len());
            let finite = match self.layout {
                Some(_) => gateway.sparse_jacobian(x, &mut self.jacobian)?,
                None => gateway.jacobian(x, &mut self.jacobian)?,
            };
            (0..x.len()).filter(|&j| composite.is_fixed(j)).for_each(|j| self.clear_column(j));
            if (finite || all_finite(&self.jacobian)) && all_finite(&self.residuals) {
                self.x.extend_from_slice(x);
            }
        }
        Ok(self.x == x)
    }

    /// Sizes the Jacobian for `n` variables.
    pub fn make_room(&mut self, n: usize) {
        let count = self.layout.as_ref().map_or(self.squares.count * n, |layout| layout.count());
        self.jacobian.resize(count, 0.0);
    }

    pub fn clear_column(&mut self, j: usize) {
        let n = self.jacobian.len() / self.squares.count;
        let members = column(self.layout.as_deref(), self.squares.count, n, j);
        members.for_each(|member| self.jacobian[member.slot] = 0.0);
    }

    pub fn write_gradient(&self, gradient: &mut [f64]) {
        if let Some(layout) = &self.layout {
            let pulls: Vec<f64> = self.residuals.iter().map(|&r| self.squares.pull(r)).collect();
            return layout.apply_transposed(&self.jacobian, &pulls, gradient);
        }
        gradient.fill(0.0);
        for (row, &residual) in self.jacobian.chunks(gradient.len()).zip(&self.residuals) {
            add_scaled(gradient, self.squares.pull(residual), row);
        }
    }

    /// Writes rows of the Jacobian, from `start` on, to the columns of `block` from `first` on.
    /// Each is multiplied by the `weight` of its residual.
    pub fn write_rows(
        &self,
        start: usize,
        weight: Option<impl Fn(f64) -> f64>,
        block: &mut Mat<f64>,
        first: usize,
    ) {
        let (n, rows) = (self.x.len(), block.nrows());
        let weights: Option<Vec<f64>> = weight
            .map(|weight| self.residuals[start..][..rows].iter().map(|&r| weight(r)).collect());
        for j in 0..n {
            let column = block.col_as_slice_mut(first + j);
            let entries = self.jacobian[start * n..].chunks_exact(n).map(|row| row[j]);
            column.iter_mut().zip(entries).for_each(|(out, entry)| *out = entry);
            column
                .iter_mut()
                .zip(weights.iter().flatten())
                .for_each(|(out, weight)| *out *= weight);
        }
    }

    /// The same with the loss applied, and the residuals in the column after.
    pub fn write_softened(&self, start: usize, block: &mut Mat<f64>, first: usize) {
        let slope = self.squares.loss.map(|loss| move |r: f64| loss.soften(r).slope);
        self.write_rows(start, slope, block, first);
        let column = block.col_as_slice_mut(first + self.x.len());
        column.copy_from_slice(&self.residuals[start..][..column.len()]);
        soften(self.squares, column);
    }
}

/// The entries of column `j`, in a matrix with this layout or else in a dense one of this size.
pub(crate) fn column(
    layout: Option<&Layout>,
    rows: usize,
    columns: usize,
    j: usize,
) -> impl Iterator<Item = Member> {
    let dense = (0..if layout.is_some() { 0 } else { rows })
        .map(move |index| Member { index, slot: index * columns + j });
    dense.chain(layout.map_or(&[][..], |layout| layout.column(j)).iter().copied())
}

/// Replaces residuals by the numbers whose squares are their losses.
pub(crate) fn soften(squares: LeastSquares, residuals: &mut [f64]) {
    if let Some(loss) = squares.loss {
        residuals.iter_mut().for_each(|r| *r = loss.soften(*r).residual);
    }
}
