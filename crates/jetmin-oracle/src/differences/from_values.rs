//! The gradient and the Hessian from values.

use super::section::Section;
use super::{Differences, Probe, Probed};
use crate::{Gateway, Halt};
use jetmin_tensor::{SymmetricTensor, packing, vector};

impl Differences {
    /// The gradient from 2n values: the lazy cubic paper's (31). With a step h, and a Hessian
    /// whose Lipschitz constant is L, the error is at most L·h²·√n / 6. Next to a bound, both
    /// probes lie on one side and the error is twice that. `value` is f(`x`).
    pub fn central_gradient(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        value: f64,
        steps: &[f64],
        out: &mut [f64],
    ) -> Result<bool, Halt> {
        let mut sections = std::mem::take(&mut self.central);
        sections.clear();
        sections.resize(x.len(), Section::default());
        let finite = self.sections(gateway, x, value, steps, 2, &mut sections)?;
        out.iter_mut().zip(&sections).for_each(|(out, section)| *out = section.slope);
        self.central = sections;
        Ok(finite)
    }

    /// Probes each axis at `count` points, from 1 to 4: forward, central or fourth-order
    /// differences. An axis whose step is 0 is skipped, and its section is left as it is.
    pub fn sections(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        value: f64,
        steps: &[f64],
        count: usize,
        out: &mut [Section],
    ) -> Result<bool, Halt> {
        self.probes.clear();
        for axis in (0..x.len()).filter(|&axis| steps[axis] != 0.0) {
            out[axis] = Section::default();
            let step = steps[axis].max(4.0 * f64::EPSILON * x[axis].abs());
            let both = [1.0, -1.0, 2.0, -2.0].map(|multiple| multiple * step);
            let offsets = if both[..count].iter().all(|offset| self.fits(axis, x[axis] + offset)) {
                both
            } else {
                let stride = self.stride(axis, x[axis], step, count as f64);
                [1.0, 2.0, 3.0, 4.0].map(|multiple| multiple * stride)
            };
            offsets[..count].iter().for_each(|&offset| self.plan(x, axis, offset));
        }
        if !self.run_probes(gateway, x, Probed::Derivative(0))? {
            return Ok(false);
        }
        let mut values = &self.results[..];
        for probes in self.probes.chunk_by(|a, b| a.axis == b.axis) {
            let (own, rest) = values.split_at(probes.len());
            out[probes[0].axis] = interpolate(x[probes[0].axis], value, probes, own);
            values = rest;
        }
        Ok(out.iter().all(|section| section.slope.is_finite()))
    }

    /// The Hessian from n(n + 3)/2 values: the lazy cubic paper's (36) and (37). With a step h,
    /// and a Hessian whose Lipschitz constant is L, the error is at most (√2 + 1)·n·L·h / 3.
    pub fn hessian_from_values(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        value: f64,
        steps: &[f64],
        out: &mut SymmetricTensor,
    ) -> Result<bool, Halt> {
        self.plan_forward(x, steps, 2.0);
        self.points.reset(x);
        self.probes.iter().for_each(|probe| self.points.change(probe.axis, probe.to).push());
        for (j, &second) in self.probes.iter().enumerate() {
            for first in &self.probes[..j] {
                self.points.change(first.axis, first.to).change(second.axis, second.to).push();
            }
            let twice = self.twice(x, second);
            self.points.change(twice.axis, twice.to).push();
        }
        gateway.probe(&self.points, 0, &mut self.results)?;

        let packed = out.as_mut_slice();
        packed.fill(0.0);
        let (singles, pairs) = self.results.split_at(self.probes.len());
        let distance = |probe: &Probe| probe.to - x[probe.axis];
        for (j, second) in self.probes.iter().enumerate() {
            for (i, first) in self.probes[..=j].iter().enumerate() {
                let pair = pairs[packing::matrix_position(i, j)];
                packed[packing::matrix_position(first.axis, second.axis)] = if i < j {
                    ((pair - singles[i]) - (singles[j] - value))
                        / distance(first)
                        / distance(second)
                } else {
                    let twice = self.twice(x, *second);
                    let distinct = if twice.to == second.to { 1 } else { 2 };
                    let probes = &[*second, twice][..distinct];
                    interpolate(x[second.axis], value, probes, &[singles[j], pair]).curvature
                };
            }
        }
        Ok(vector::all_finite(packed))
    }

    /// The Hessian from [`sections`](Self::sections) of two probes or more at `x`, and one value for each pair of
    /// the variables that are `coupled`. The others get their diagonal entry alone.
    pub fn hessian_from_sections(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        value: f64,
        sections: &[Section],
        coupled: &[bool],
        out: &mut SymmetricTensor,
    ) -> Result<bool, Halt> {
        let probed = |i: &usize| coupled[*i] && sections[*i].step > 0.0;
        let pairs =
            || (0..x.len()).filter(probed).flat_map(|j| (0..j).filter(probed).map(move |i| [i, j]));
        self.points.reset(x);
        pairs().for_each(|[i, j]| {
            self.points.change(i, sections[i].to).change(j, sections[j].to).push()
        });
        gateway.probe(&self.points, 0, &mut self.results)?;
        let packed = out.as_mut_slice();
        packed.fill(0.0);
        (0..x.len()).for_each(|i| packed[packing::matrix_position(i, i)] = sections[i].curvature);
        for ([i, j], pair) in pairs().zip(&self.results) {
            let mixed = (pair - value) - sections[i].rise - sections[j].rise;
            packed[packing::matrix_position(i, j)] =
                mixed / (sections[i].to - x[i]) / (sections[j].to - x[j]);
        }
        Ok(vector::all_finite(packed))
    }

    fn twice(&self, x: &[f64], Probe { axis, to }: Probe) -> Probe {
        Probe { axis, to: self.clamp(axis, to + (to - x[axis])) }
    }
}

/// Differentiates Newton's form of the polynomial through the centre and the probes.
fn interpolate(centre: f64, value: f64, probes: &[Probe], values: &[f64]) -> Section {
    let step = (probes[0].to - centre).abs();
    let mut section =
        Section { step, to: probes[0].to, rise: values[0] - value, ..Section::default() };
    // In units of the step, so that high divided differences neither overflow nor vanish.
    let offset = |k: usize| (probes[k].to - centre) / step;
    let mut table = [0.0; 4];
    for k in 0..probes.len() {
        table[k] = (values[k] - value) / offset(k);
        section.change = section.change.max((values[k] - value).abs());
    }
    let mut weight = 1.0 / step;
    for level in 0..probes.len() {
        section.slope += weight * table[level];
        match level {
            0 => {}
            1 => section.curvature = 2.0 * table[1] / step / step,
            _ => section.correction += weight * table[level],
        }
        weight *= -offset(level);
        for k in level + 1..probes.len() {
            table[k] = (table[k] - table[level]) / (offset(k) - offset(level));
        }
    }
    section
}
