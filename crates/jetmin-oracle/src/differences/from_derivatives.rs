//! A derivative from forward differences of the one below it.

use super::{Differences, Probed};
use crate::{Colouring, Entry, Gateway, Halt};
use jetmin_tensor::{SymmetricTensor, packing, vector};

impl Differences {
    /// The derivative of order p = `out.order()` ≥ 1, from n calls of order p − 1. `base` is the
    /// packed derivative of order p − 1 at `x`.
    ///
    /// This is the symmetric part of the lazy tensor paper's (22); for p = 2 it is the lazy cubic
    /// paper's (28) and (29). With a step h, and a pth derivative whose Lipschitz constant is L,
    /// the error is at most L·h·√n / 2.
    pub fn tensor(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        base: &[f64],
        steps: &[f64],
        out: &mut SymmetricTensor,
    ) -> Result<bool, Halt> {
        let order = out.order();
        self.plan_forward(x, steps, 1.0);
        if !self.run_probes(gateway, x, Probed::Derivative(order - 1))? {
            return Ok(false);
        }
        let packed = out.as_mut_slice();
        packed.fill(0.0);
        for (probe, result) in self.probes.iter().zip(self.results.chunks(base.len().max(1))) {
            let distance = probe.to - x[probe.axis];
            let quotient = |at: usize| (result[at] - base[at]) / distance;
            if order == 2 {
                for other in self.probes.iter().map(|other| other.axis) {
                    let share = if other == probe.axis { 1.0 } else { 0.5 };
                    packed[packing::matrix_position(other, probe.axis)] += share * quotient(other);
                }
                continue;
            }
            let mut joined = vec![probe.axis; order];
            let fixed = |&i: &usize| self.probes.binary_search_by_key(&i, |p| p.axis).is_err();
            packing::for_each_index(order - 1, x.len(), |at, indices| {
                if self.probes.len() == x.len() || !indices.iter().any(fixed) {
                    joined[1..].copy_from_slice(indices);
                    // The mean over which of the p indices is the differenced one.
                    let repeats = joined.iter().filter(|&&i| i == probe.axis).count();
                    packed[packing::position(&joined)] +=
                        repeats as f64 / order as f64 * quotient(at);
                }
            });
        }
        Ok(vector::all_finite(packed))
    }

    /// The entries of a sparse Hessian, from one gradient for each colour.
    pub fn sparse_hessian(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        gradient: &[f64],
        steps: &[f64],
        colouring: &Colouring,
        out: &mut [f64],
    ) -> Result<bool, Halt> {
        let n = x.len();
        self.plan_forward(x, steps, 1.0);
        self.points.reset(x);
        for colour in 0..colouring.count() {
            for probe in self.probes.iter().filter(|p| colouring.colour_of[p.axis] == colour) {
                self.points.change(probe.axis, probe.to);
            }
            self.points.push();
        }
        gateway.probe(&self.points, 1, &mut self.results)?;

        let distances = &mut self.retried;
        distances.clear();
        distances.resize(n, 0.0);
        self.probes.iter().for_each(|probe| distances[probe.axis] = probe.to - x[probe.axis]);
        let quotient = |row: usize, column: usize| {
            (self.results[colouring.colour_of[column] * n + row] - gradient[row])
                / distances[column]
        };
        for (out, &Entry { row, column }) in out.iter_mut().zip(&colouring.entries) {
            let moved = distances[row] != 0.0 && distances[column] != 0.0;
            *out = if moved { 0.5 * (quotient(row, column) + quotient(column, row)) } else { 0.0 };
        }
        Ok(vector::all_finite(out))
    }

    /// The Hessian times `v`, from the gradient at a distance of `step` along `v`. Where the bounds
    /// block both ways, `v` is split in two, and it takes two gradients.
    pub fn hessian_product(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        gradient: &[f64],
        v: &[f64],
        step: f64,
        out: &mut [f64],
    ) -> Result<bool, Halt> {
        out.fill(0.0);
        let t = step / vector::norm(v);
        if !t.is_finite() {
            return Ok(true);
        }
        for way in [t, -t] {
            self.points.reset(x);
            let mut moved = false;
            for i in (0..x.len()).filter(|&i| v[i] != 0.0) {
                let to = self.clamp(i, x[i] + way * v[i]);
                if self.fits(i, x[i] + t * v[i]) == (way == t) && to != x[i] {
                    self.points.change(i, to);
                    moved = true;
                }
            }
            if moved {
                self.points.push();
                gateway.probe(&self.points, 1, &mut self.results)?;
                (0..x.len()).for_each(|i| out[i] += (self.results[i] - gradient[i]) / way);
            }
        }
        Ok(vector::all_finite(out))
    }
}
