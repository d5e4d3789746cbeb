//! Finite-difference derivatives.
//!
//! "Lazy cubic" is Doikov and Grapiglia, "First and zeroth-order implementations of the
//! regularized Newton method with lazy approximated Hessians". "Lazy tensor" is their "On the
//! complexity of lower-order implementations of higher-order methods".

mod from_derivatives;
mod from_residuals;
mod from_values;
mod noise;
mod section;

pub use section::Section;

use crate::{Gateway, Halt, Points};
use jetmin_tensor::{packing, vector};

/// Estimates derivatives from those of lower order, and holds the buffers for doing so.
///
/// Each estimate hands its points to the gateway as one batch, and returns whether it is finite.
/// `steps` has one positive length for each variable. A step turns round or shrinks to stay within
/// the bounds, a variable with no room is not probed and gets zeros, and a quotient divides by the
/// distance that was really moved. A probe along an axis that gives no finite result is tried again
/// on the other side, in a further batch.
#[derive(Clone, Debug)]
pub struct Differences {
    /// Both empty when there are no bounds.
    lower: Vec<f64>,
    upper: Vec<f64>,
    dimension: usize,
    /// If not empty, the residuals are probed along all the axes of one colour at once.
    colours: Vec<usize>,
    probes: Vec<Probe>,
    points: Points,
    results: Vec<f64>,
    retried: Vec<f64>,
    central: Vec<Section>,
}

/// The point that differs from x in one coordinate.
#[derive(Clone, Copy, Debug)]
struct Probe {
    axis: usize,
    to: f64,
}

/// Whether two probes are made at one point.
fn go_together(colours: &[usize], a: &Probe, b: &Probe) -> bool {
    !colours.is_empty() && colours[a.axis] == colours[b.axis]
}

/// What is asked for at a probe.
#[derive(Clone, Copy)]
enum Probed {
    Derivative(usize),
    Residuals,
}

impl Differences {
    /// For a function of `dimension` variables that can be called anywhere.
    pub fn new(dimension: usize) -> Self {
        Self {
            lower: Vec::new(),
            upper: Vec::new(),
            dimension,
            colours: Vec::new(),
            probes: Vec::new(),
            points: Points::default(),
            results: Vec::new(),
            retried: Vec::new(),
            central: Vec::new(),
        }
    }

    /// For a function that must not be called outside these bounds.
    pub fn within(lower: &[f64], upper: &[f64]) -> Self {
        assert_eq!(lower.len(), upper.len());
        Self { lower: lower.to_vec(), upper: upper.to_vec(), ..Self::new(lower.len()) }
    }

    /// Makes room for batches of `points` derivatives of the given order, so that estimates of
    /// that size allocate nothing.
    pub fn reserve(&mut self, gateway: &mut Gateway, points: usize, order: usize) {
        let width = packing::len(order, self.dimension);
        self.probes.reserve(4 * self.dimension);
        self.central.reserve(self.dimension);
        self.points.reserve(self.dimension, points, 2 * points + 8 * self.dimension);
        self.results.reserve(points * width);
        gateway.reserve(points, self.dimension + width);
    }

    fn clamp(&self, axis: usize, to: f64) -> f64 {
        let to = to.clamp(f64::MIN, f64::MAX);
        if self.lower.is_empty() { to } else { to.clamp(self.lower[axis], self.upper[axis]) }
    }

    fn fits(&self, axis: usize, to: f64) -> bool {
        self.clamp(axis, to) == to
    }

    /// A signed step, as close to `step` as leaves room for `reach` of them in a row.
    fn stride(&self, axis: usize, from: f64, step: f64, reach: f64) -> f64 {
        let step = step.max(4.0 * f64::EPSILON * from.abs()).max(f64::MIN_POSITIVE);
        if self.fits(axis, from + reach * step) {
            step
        } else if self.fits(axis, from - reach * step) {
            -step
        } else {
            let up = self.clamp(axis, f64::MAX) - from;
            let down = self.clamp(axis, f64::MIN) - from;
            (if up >= -down { up } else { down }) / reach
        }
    }

    /// Plans a probe, unless it would repeat x or another probe on its axis.
    fn plan(&mut self, x: &[f64], axis: usize, offset: f64) {
        let to = self.clamp(axis, x[axis] + offset);
        let mut same_axis = self.probes.iter().rev().take_while(|probe| probe.axis == axis);
        if to != x[axis] && to.is_finite() && same_axis.all(|probe| probe.to != to) {
            self.probes.push(Probe { axis, to });
        }
    }

    /// Plans one probe on each axis.
    fn plan_forward(&mut self, x: &[f64], steps: &[f64], reach: f64) {
        self.probes.clear();
        for axis in 0..x.len() {
            self.plan(x, axis, self.stride(axis, x[axis], steps[axis], reach));
        }
    }

    /// Evaluates the planned probes into `results`, moving those that fail.
    fn run_probes(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        probed: Probed,
    ) -> Result<bool, Halt> {
        let mut ask = |points: &Points, results: &mut Vec<f64>| match probed {
            Probed::Derivative(order) => gateway.probe(points, order, results),
            Probed::Residuals => gateway.probe_residuals(points, results),
        };
        let colours = if matches!(probed, Probed::Residuals) { &self.colours[..] } else { &[] };
        self.points.reset(x);
        for group in self.probes.chunk_by(|a, b| go_together(colours, a, b)) {
            group.iter().for_each(|probe| _ = self.points.change(probe.axis, probe.to));
            self.points.push();
        }
        ask(&self.points, &mut self.results)?;
        let width = self.results.len() / self.points.len().max(1);
        // The odd factors keep a moved probe off the other probes of its axis.
        for factor in [-0.7, 0.43, -0.03] {
            if vector::all_finite(&self.results) {
                break;
            }
            self.points.reset(x);
            let mut probes = std::mem::take(&mut self.probes);
            let groups = probes.chunk_by_mut(|a, b| go_together(colours, a, b));
            for (group, result) in groups.zip(self.results.chunks(width)) {
                if !vector::all_finite(result) {
                    for Probe { axis, to } in group {
                        let (from, offset) = (x[*axis], factor * (*to - x[*axis]));
                        let fits = self.fits(*axis, from + offset);
                        *to = self.clamp(*axis, from + if fits { offset } else { -offset });
                        self.points.change(*axis, *to);
                    }
                    self.points.push();
                }
            }
            self.probes = probes;
            ask(&self.points, &mut self.retried)?;
            let failed = self.results.chunks_mut(width).filter(|r| !vector::all_finite(r));
            failed.zip(self.retried.chunks(width)).for_each(|(old, new)| old.copy_from_slice(new));
        }
        Ok(vector::all_finite(&self.results))
    }
}
