//! With few variables, the nearest points tell the higher derivatives too. A Gaussian process on their values and
//! slopes, with the BFGS quadratic as its mean, bends and stretches the step.

use super::process::{Expansion, Observation, Process};
use crate::measure::Spectrum;
use crate::models::StepRequest;
use crate::models::interpolation::{Bowl, Ellipsoid};
use crate::run::{Level, Point, Run};
use jetmin_subproblem::Eigen;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, combine, distance, dot, norm, scale};
use std::collections::VecDeque;

/// The most variables. More gain little, in time that grows with their cube.
const FEW: usize = 6;
/// The fit takes this many points, the nearest among the latest.
const POINTS: usize = 12;
const POOL: usize = 24;
/// The kernel's length, in median distances, changes by at most the factor at a step, within the limits.
const RESCALING: f64 = 3.0;
const SHORTEST: f64 = 0.3;
const LONGEST: f64 = 100.0;
/// The Newton steps on the fit, and the shares of each that are tried. More steps follow its errors too.
const NEWTON_STEPS: usize = 2;
const SHARES: [f64; 4] = [1.0, 0.5, 0.25, 0.1];
/// Their greatest length and least curvature, beside those of BFGS.
const REACH: f64 = 3.0;
const FLOOR: f64 = 0.5;
/// The fit is set aside while the logarithms of its recent errors are this much above those of BFGS.
const DOUBT: f64 = 0.3;
/// The least error of a value, as a share of itself; and the least eigenvalue, as a share of the largest.
const ROUNDING: f64 = 1e-14;

pub(super) struct HigherOrder {
    past: VecDeque<Point>,
    length: f64,
    doubt: f64,
    /// The fit that the latest step was proposed on.
    fit: Option<Fit>,
}

/// f at x + Σ uₖ·axisₖ, in units in which BFGS is slope·u + ½u·u, and its step has length 1.
struct Fit {
    region: Ellipsoid,
    /// The unit of f.
    unit: f64,
    slope: Vec<f64>,
    /// The process takes each uₖ times this.
    stretch: Vec<f64>,
    process: Process,
}

fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

impl HigherOrder {
    /// `None` if the run is not one that it serves.
    pub fn new(run: &Run) -> Option<Self> {
        let (setup, composite) = (run.setup, run.setup.composite);
        let is_plain =
            composite.is_separable() && !composite.has_penalty() && setup.users_solver.is_none();
        (setup.level == Level::Gradients && is_plain && setup.dimension <= FEW).then(|| Self {
            past: VecDeque::new(),
            length: RESCALING,
            doubt: 0.0,
            fit: None,
        })
    }

    pub fn forget(&mut self) {
        self.past.clear();
        self.fit = None;
    }

    /// Takes in the end of a step, and how well the fit foretold its gradient.
    pub fn observe(&mut self, center: &Point, trial: &Point) {
        let error = self.fit.take().map_or(0.0, |fit| fit.error(trial));
        self.doubt = 0.5 * self.doubt + if error.is_finite() { error } else { 0.0 };
        for point in [center, trial] {
            if self.past.iter().all(|past| past.x != point.x) {
                self.past.push_back(point.clone());
            }
        }
        self.past.drain(..self.past.len().saturating_sub(POOL));
    }

    /// Replaces a step of the BFGS `matrix` with a better one, and returns the decrease that it predicts.
    pub fn improve(
        &mut self,
        run: &Run,
        ask: StepRequest,
        matrix: &SymmetricTensor,
        step: &mut [f64],
    ) -> Option<f64> {
        self.fit = self.fit_at(run, ask.center, matrix, step);
        let fit = self.fit.as_ref().filter(|_| self.doubt <= DOUBT)?;
        let excess =
            |u: &[f64]| run.evaluator.frame.length(&combine(&fit.region.axes, u)) / ask.radius;
        let u = fit.minimiser(excess)?;
        let better: Vec<f64> =
            fit.region.point(&u).iter().zip(&ask.center.x).map(|(end, x)| end - x).collect();
        (dot(&better, &ask.center.gradient) < 0.0).then(|| {
            step.copy_from_slice(&better);
            -fit.unit * fit.expand(&u).value
        })
    }

    fn fit_at(
        &mut self,
        run: &Run,
        center: &Point,
        matrix: &SymmetricTensor,
        step: &[f64],
    ) -> Option<Fit> {
        let Metric { region, unit, stretch } = Metric::new(run, center, matrix, step)?;
        let slope = region.slopes(&center.gradient, unit);
        // What BFGS leaves unexplained at each point.
        let observe = |point: &Point| {
            let (at, mut rest) =
                (region.coordinates_of(&point.x), region.slopes(&point.gradient, unit));
            add_scaled(&mut rest, -1.0, &slope);
            add_scaled(&mut rest, -1.0, &at);
            let value =
                (point.value - center.value) / unit - dot(&slope, &at) - 0.5 * dot(&at, &at);
            Observation { at, value, slope: rest }
        };
        let mut seen: Vec<Observation> =
            self.past.iter().filter(|point| point.x != center.x).map(observe).collect();
        seen.sort_by(|a, b| norm(&a.at).total_cmp(&norm(&b.at)));
        seen.truncate(POINTS);
        let mut distances: Vec<f64> = seen.iter().map(|o| norm(&times(&o.at, &stretch))).collect();
        distances.sort_by(f64::total_cmp);
        let median = *distances.get(seen.len() / 2).filter(|_| seen.len() > 1)?;
        let noise = run.noise.at(center.value).max(ROUNDING * center.value.abs()) / unit;
        let with_length = |length: f64| {
            let stretch: Vec<f64> =
                stretch.iter().map(|factor| factor / (median * length)).collect();
            let stretched = |o: &Observation| Observation {
                at: times(&o.at, &stretch),
                value: o.value,
                slope: o.slope.iter().zip(&stretch).map(|(slope, factor)| slope / factor).collect(),
            };
            let mut process =
                Process::fit(seen.iter().map(stretched).collect(), noise / (length * length))?;
            process.misfit -= 2.0 * (seen.len() * step.len()) as f64 * length.ln();
            Some(Scaled { length, stretch, process })
        };
        let candidates =
            [1.0 / RESCALING, 1.0, RESCALING].map(|factor| with_length(factor * self.length));
        let Scaled { length, stretch, process } = candidates
            .into_iter()
            .flatten()
            .min_by(|a, b| a.process.misfit.total_cmp(&b.process.misfit))?;
        self.length = length.clamp(SHORTEST, LONGEST);
        Some(Fit { region, unit, slope, stretch, process })
    }
}

/// The process for one length of the kernel.
struct Scaled {
    length: f64,
    stretch: Vec<f64>,
    process: Process,
}

/// The kernel is isotropic in the geometric mean of two metrics: that of BFGS, and that of each variable's own
/// uncertainty. These are the axes that the two share.
struct Metric {
    region: Ellipsoid,
    unit: f64,
    stretch: Vec<f64>,
}

impl Metric {
    fn new(run: &Run, center: &Point, matrix: &SymmetricTensor, step: &[f64]) -> Option<Self> {
        let (n, spectrum) = (step.len(), Spectrum::of(matrix)?);
        let mut image = vec![0.0; n];
        matrix.apply_into(&[step], &mut image, &mut []);
        let unit = dot(step, &image);
        let lengths: Vec<f64> =
            spectrum.eigen.values().iter().map(|curvature| (unit / curvature).sqrt()).collect();
        if !lengths.iter().all(|length| length.is_normal()) {
            return None;
        }
        let mut region = Ellipsoid::around(center.x.clone(), run.setup.composite.bounds());
        region.axes = (0..n).map(|k| times(&spectrum.axis(k), &vec![lengths[k]; n])).collect();
        region.duals =
            (0..n).map(|k| times(&spectrum.dual(k), &vec![1.0 / lengths[k]; n])).collect();
        let (rows, mut eigen) = (region.unit_rows(), Eigen::new(n));
        let own = SymmetricTensor::from_fn(2, n, |at| {
            dot(rows.col_as_slice(at[0]), rows.col_as_slice(at[1]))
        });
        eigen.decompose(own.as_slice(), n).then(|| {
            region.reshape(&eigen, &vec![1.0; n]);
            let stretch =
                eigen.values().iter().map(|square| square.max(ROUNDING).powf(0.25)).collect();
            Self { region, unit, stretch }
        })
    }
}

impl Fit {
    fn expand(&self, u: &[f64]) -> Expansion {
        let Expansion { value, bowl } = self.process.expand(&times(u, &self.stretch));
        let mut slope = times(&bowl.slope, &self.stretch);
        add_scaled(&mut slope, 1.0, &self.slope);
        add_scaled(&mut slope, 1.0, u);
        let entry = |at: &[usize]| {
            f64::from(at[0] == at[1])
                + bowl.hessian.get(at) * self.stretch[at[0]] * self.stretch[at[1]]
        };
        let hessian = SymmetricTensor::from_fn(2, u.len(), entry);
        Expansion {
            value: value + dot(&self.slope, u) + 0.5 * dot(u, u),
            bowl: Bowl { slope, hessian },
        }
    }

    /// Newton's method within the bounds, and where `excess` is at most 1.
    fn minimiser(&self, excess: impl Fn(&[f64]) -> f64) -> Option<Vec<f64>> {
        let (n, mut region) = (self.slope.len(), self.region.clone());
        let (mut u, mut eigen) = (vec![0.0; n], Eigen::new(n));
        let mut here = self.expand(&u);
        for _ in 0..NEWTON_STEPS {
            eigen.decompose(here.bowl.hessian.as_slice(), n).then_some(())?;
            let term = |k: usize, at: &[usize]| {
                eigen.values()[k].abs().max(FLOOR) * eigen.vector(k)[at[0]] * eigen.vector(k)[at[1]]
            };
            here.bowl.hessian =
                SymmetricTensor::from_fn(2, n, |at| (0..n).map(|k| term(k, at)).sum());
            region.center = self.region.point(&u);
            let way = region.step(&here.bowl, 2.0 * norm(&here.bowl.slope) / FLOOR);
            let lower = SHARES.iter().find_map(|&share| {
                let mut trial = u.clone();
                add_scaled(&mut trial, share, &way);
                let factor = 1.0 / excess(&trial).max(norm(&trial) / REACH).max(1.0);
                scale(&mut trial, factor);
                Some(self.expand(&trial))
                    .filter(|there| there.value < here.value)
                    .map(|there| (trial, there))
            });
            let Some(lower) = lower else { break };
            (u, here) = lower;
        }
        Some(u)
    }

    /// The logarithm of its error in the gradient at a point, over that of BFGS.
    fn error(&self, point: &Point) -> f64 {
        let u = self.region.coordinates_of(&point.x);
        let mut error = self.region.slopes(&point.gradient, self.unit);
        let own = distance(&error, &self.expand(&u).bowl.slope);
        add_scaled(&mut error, -1.0, &self.slope);
        (own / distance(&error, &u)).ln()
    }
}
