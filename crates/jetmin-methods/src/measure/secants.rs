//! What the run's own steps show of the curvature at its end. Reading them costs no evaluation.

use super::base::uneven;
use super::derivative::gradient;
use super::face::Face;
use crate::run::{Level, OWN_ROUNDING, Outcome, Point, Run, Sample, Triangle};
use faer::Mat;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_difference};

/// A sample is near if no variable differs by more than this share of its resolution. More uses older
/// evidence. It is also the length of a probe, unless the gradient is exact enough for the shorter one.
const NEAR: f64 = 1e-2;
const EXACT_PROBE: f64 = 1e-5;
/// The error of a gradient, in units of the precision times the change that moving a whole resolution would make.
const ROUNDED: f64 = 4.5;
/// A response has faded if it changes f by under this share.
const FADED: f64 = 1e-6;
/// A curvature counts when it is this many times its error.
const CLEAR: f64 = 10.0;

/// A step from the center, and the change in the slope along the face.
struct Secant {
    step: Vec<f64>,
    change: Vec<f64>,
    /// The step over the variables' resolutions. The curvature is taken to drift by this share along it.
    distance: f64,
    error: f64,
}

pub(crate) struct Secants {
    /// The nearest first.
    all: Vec<Secant>,
    /// For each variable, how much its slope has been seen to respond near the center, as a change in f
    /// over its size. A variable that is lost on a plateau responds to nothing.
    pub influence: Vec<f64>,
    /// That error, as a share of that change.
    rounded: f64,
}

pub(crate) struct Explanation {
    /// The slope that is left, as a change in f. A model may be far too stiff in a direction that it has not
    /// seen, so this is what it could miss.
    pub unexplained: f64,
    /// What the same mix of the steps would gain.
    pub gain: f64,
}

/// What the near steps show of the Hessian.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shown {
    /// It is positive along this many directions.
    Positive(usize),
    Negative,
}

/// Raises each variable's influence to what this `change` in its slope shows, less an error.
pub(super) fn raise_influence(
    influence: &mut [f64],
    run: &Run,
    at: &Point,
    step: &[f64],
    change: impl Fn(usize) -> f64,
    error: f64,
) {
    let reach = run.scales.reach(&at.x, step);
    for (i, influence) in influence.iter_mut().enumerate() {
        let (size, resolution) = (run.scales.size(i, at.x[i]), run.scales.resolution(i, at.x[i]));
        *influence = influence.max((change(i).abs() * size - error) * size / (resolution * reach));
    }
}

impl Secants {
    pub fn read(run: &Run, at: &Point, face: &Face) -> Self {
        let mut secants = Self {
            all: Vec::new(),
            influence: vec![0.0; at.x.len()],
            rounded: ROUNDED * run.noise.epsilon,
        };
        run.trail.samples().iter().for_each(|sample| secants.add(run, at, face, sample));
        secants.all.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        (0..at.x.len()).for_each(|i| secants.doubt(run, at, i));
        // Central differences have measured each variable's own curvature.
        for (i, response) in run.differencing.responses.iter().enumerate() {
            let is_local = response.step <= NEAR * run.scales.resolution(i, at.x[i]);
            if is_local && response.is_curved(OWN_ROUNDING.sqrt() * run.noise.at(at.value)) {
                let own = response.curvature * run.scales.size(i, at.x[i]).powi(2);
                secants.influence[i] = secants.influence[i].max(own);
            }
        }
        secants
    }

    /// A variable whose range is wide may have left the place where it mattered, and yet be near it. Its slope
    /// then no longer follows it.
    fn doubt(&mut self, run: &Run, at: &Point, i: usize) {
        let size = run.scales.size(i, at.x[i]);
        let has_moved =
            |sample: &&Sample| (sample.x[i] - at.x[i]).abs() > CLEAR * CLEAR * self.rounded * size;
        let way = |sample: &Sample| (sample.x[i] - at.x[i]).abs();
        let samples = run.trail.samples().iter().filter(has_moved);
        let Some(nearest) = samples.clone().min_by(|a, b| way(a).total_cmp(&way(b))) else {
            return;
        };
        let change = |sample: &Sample| {
            ((sample.gradient[i] - at.gradient[i]).abs()
                + run.setup.composite.ridge() * way(sample))
                * size
        };
        let error = |sample: &Sample| sample.error + run.differencing.error;
        let most = |sample: &Sample| (change(sample) + error(sample)) * size / way(sample);
        // A longer step that drew no response at all tells more than a short one.
        let unanswered = samples.filter(|sample| change(sample) < error(sample));
        let own = unanswered.map(most).fold(most(nearest), f64::min);
        let is_faded = own * run.scales.span(i, at).powi(2) < FADED * at.total.abs();
        if own < NEAR * NEAR * self.influence[i] || is_faded {
            self.influence[i] = self.influence[i].min(own);
        }
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    fn add(&mut self, run: &Run, at: &Point, face: &Face, sample: &Sample) {
        let mut step = vec![0.0; at.x.len()];
        set_difference(&mut step, &sample.x, &at.x);
        let (distance, error) =
            (run.scales.reach(&at.x, &step), sample.error + run.differencing.error);
        if distance == 0.0 || distance > 1.0 {
            return;
        }
        if distance <= 2.5 * NEAR {
            let ridge = run.setup.composite.ridge();
            let change = |i: usize| sample.gradient[i] - at.gradient[i] + ridge * step[i];
            raise_influence(&mut self.influence, run, at, &step, change, CLEAR * error);
        }
        let change = face.slope_change(run, at, &sample.x, &sample.gradient);
        self.all.push(Secant { step, change, distance, error });
    }

    /// Moves these variables together, back toward `start`, and takes in the gradient there. Returns that
    /// point, if it has a value.
    pub fn probe(
        &mut self,
        run: &mut Run,
        at: &Point,
        face: &Face,
        start: &Point,
        variables: &[usize],
    ) -> Outcome<Option<Point>> {
        let n = at.x.len();
        let (mut step, mut probe) = (vec![0.0; n], Point::new(n));
        let share = if run.setup.level == Level::Gradients {
            run.clear_of_rounding(EXACT_PROBE)
        } else {
            NEAR
        };
        for &i in variables {
            let length =
                share * uneven(i + variables.len()).abs() * run.scales.resolution(i, at.x[i]);
            let toward = length.copysign(start.x[i] - at.x[i]);
            step[i] = if run.setup.allows(i, at.x[i] + toward) { toward } else { -toward };
        }
        if !(run.evaluator.visit(at, &step, &mut probe)?
            && probe.total.is_finite()
            && gradient(run, &mut probe)?)
        {
            return Ok(None);
        }
        run.trail.push(&probe, run.differencing.error);
        let sample = Sample {
            x: probe.x.clone(),
            gradient: probe.gradient.clone(),
            error: run.differencing.error,
        };
        self.add(run, at, face, &sample);
        Ok(Some(probe))
    }

    /// Finds the mix of the measured changes that best cancels the slope, with each variable scaled to its `reach`.
    pub fn explain(&self, face: &Face, reach: &[f64]) -> Explanation {
        let (n, count) = (reach.len(), self.all.len());
        let length = |secant: &Secant| {
            norm(&(0..n).map(|i| secant.change[i] * reach[i]).collect::<Vec<f64>>())
        };
        let lengths: Vec<f64> = self.all.iter().map(length).collect();
        let near = self.all.iter().zip(&lengths).filter(|(secant, _)| secant.distance <= NEAR);
        let rounding = near
            .map(|(secant, length)| self.rounded * length / (secant.distance + self.rounded))
            .fold(0.0, f64::max);
        // Least squares, in which each change is as uncertain as its step is long.
        let entry = |i: usize, j: usize| match (self.all.get(j), i.checked_sub(n)) {
            (Some(secant), None) => secant.change[i] * reach[i],
            (None, None) => face.slope[i] * reach[i],
            (Some(secant), Some(row)) if row == j => {
                secant.distance * lengths[j] + rounding + secant.error
            }
            _ => 0.0,
        };
        let factor = Triangle::of_rank(Mat::from_fn(n + count, count + 1, entry), 0, 0.0);
        let mut shares = factor.0.col_as_slice(count)[..count].to_vec();
        factor.solve(&mut shares);
        let gain: f64 = self
            .all
            .iter()
            .zip(shares)
            .map(|(secant, share)| 0.5 * share * face.slope_along(&secant.step))
            .sum();
        Explanation {
            unexplained: (factor.0[(count, count)].abs() - rounding).max(0.0),
            gain: gain.abs(),
        }
    }

    /// Makes the near steps conjugate, one after another, and reads the sign of the curvature along each.
    pub fn shown(&self) -> Shown {
        let mut conjugate: Vec<Secant> = Vec::new();
        for secant in self.all.iter().filter(|secant| {
            secant.distance <= NEAR && secant.distance > CLEAR * self.rounded.sqrt()
        }) {
            let (mut step, mut change) = (secant.step.clone(), secant.change.clone());
            let terms: f64 = step.iter().zip(&change).map(|(s, y)| (s * y).abs()).sum();
            let mut error = secant.distance * (dot(&step, &change).abs() + secant.error)
                + self.rounded / secant.distance * terms;
            for earlier in &conjugate {
                let share = dot(&step, &earlier.change) / dot(&earlier.step, &earlier.change);
                add_scaled(&mut step, -share, &earlier.step);
                add_scaled(&mut change, -share, &earlier.change);
                error += share * share * earlier.error;
            }
            match dot(&step, &change) {
                curvature if curvature < -CLEAR * error => return Shown::Negative,
                curvature if curvature > CLEAR * error => {
                    conjugate.push(Secant { step, change, error, ..*secant })
                }
                _ => {}
            }
        }
        Shown::Positive(conjugate.len())
    }
}
