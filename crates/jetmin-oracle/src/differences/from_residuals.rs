//! Columns of a Jacobian from residuals.

use super::{Differences, Probed, go_together};
use crate::{Gateway, Halt};

impl Differences {
    /// From now on, probes residuals along all the axes of one colour at once. They must share no residual.
    #[doc(hidden)]
    pub fn group_by(&mut self, colours: Vec<usize>) {
        self.colours = colours;
    }

    /// Probes a sum of squares once along each axis whose step is not 0, and shows `take` the axis,
    /// the distance moved and the residuals there. A negative step goes down if there is room.
    /// Nothing is shown unless every probe is finite, which is what it returns.
    pub fn probe_residuals(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        steps: &[f64],
        mut take: impl FnMut(usize, f64, &[f64]),
    ) -> Result<bool, Halt> {
        self.probes.clear();
        for axis in (0..x.len()).filter(|&axis| steps[axis] != 0.0) {
            let stride = self.stride(axis, x[axis], steps[axis].abs(), 1.0);
            let other = if self.fits(axis, x[axis] - stride) { -stride } else { 0.5 * stride };
            self.plan(x, axis, if steps[axis] > 0.0 { stride } else { other });
        }
        self.probes.sort_by_key(|probe| self.colours.get(probe.axis));
        let finite = self.run_probes(gateway, x, Probed::Residuals)?;
        // With many residuals, this is too much memory to keep.
        let results = std::mem::take(&mut self.results);
        if finite && !self.probes.is_empty() {
            let groups = || self.probes.chunk_by(|a, b| go_together(&self.colours, a, b));
            for (group, residuals) in groups().zip(results.chunks(results.len() / groups().count()))
            {
                group
                    .iter()
                    .for_each(|probe| take(probe.axis, probe.to - x[probe.axis], residuals));
            }
        }
        Ok(finite)
    }
}
