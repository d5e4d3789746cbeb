//! The residuals at a point, and their Jacobian.

use super::differencing::Sides;
use super::outcome::Outcome;
use faer::Mat;
use jetmin_oracle::{Gateway, LeastSquares};
use jetmin_subproblem::Composite;
use jetmin_tensor::vector::{add_scaled, all_finite};

/// The error of a supplied column, as a share of its norm, with what factorising adds.
const EXACT: f64 = 1e-13;

#[derive(Clone)]
pub(crate) struct Linearisation {
    pub squares: LeastSquares,
    /// Empty while there is none.
    pub x: Vec<f64>,
    /// Before any loss, as is the Jacobian.
    pub residuals: Vec<f64>,
    /// Row by row.
    pub jacobian: Vec<f64>,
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
            self.jacobian.resize(self.squares.count * x.len(), 0.0);
            let finite = gateway.jacobian(x, &mut self.jacobian)?;
            for j in (0..x.len()).filter(|&j| composite.is_fixed(j)) {
                self.jacobian.iter_mut().skip(j).step_by(x.len()).for_each(|entry| *entry = 0.0);
            }
            if (finite || all_finite(&self.jacobian)) && all_finite(&self.residuals) {
                self.x.extend_from_slice(x);
            }
        }
        Ok(self.x == x)
    }

    pub fn write_gradient(&self, gradient: &mut [f64]) {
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

/// Replaces residuals by the numbers whose squares are their losses.
pub(crate) fn soften(squares: LeastSquares, residuals: &mut [f64]) {
    if let Some(loss) = squares.loss {
        residuals.iter_mut().for_each(|r| *r = loss.soften(*r).residual);
    }
}
