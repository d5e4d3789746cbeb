//! A trust-region iteration that pays for one point at a step, or for a batch of probes.

use super::misfit::Misfit;
use super::round::Round;
use super::samples::{Sample, Samples};
use super::sweep::Sweep;
use crate::measure::{self, Spectrum, grid_deviation, measure_noise_within};
use crate::models::interpolation::{
    Bowl, Calibration, Ellipsoid, Forecast, Prior, Regression, SIGNAL, Surprise, probes, rescaling,
    stretches,
};
use crate::run::{NoiseKind, OWN_ROUNDING, Outcome, Point, Run, Stall, rounding};
use jetmin_subproblem::Eigen;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{all_finite, combine, dot, norm, scale};

/// Guards divisions.
const TINY: f64 = 1e-150;
/// The first region is this many first steps wide, times √n. More gets on sooner, and overshoots.
const FIRST_WIDTH: f64 = 0.5;
/// The model is first expected to err by this share of a typical rise over a first step.
const FIRST_ERROR: f64 = 0.3;
/// A rise below this share of f is not typical.
const SLIGHT: f64 = 1e-8;
/// A size under this share of the first step was misjudged.
const MISJUDGED: f64 = 1e-3;
/// A step under this share of the region prompts a batch of probes.
const SHORT: f64 = 0.5;
/// A probe is worth its price if the slope is in doubt by this many of the model's errors.
const DOUBTFUL: f64 = 0.5;
/// A batch has a probe for this many variables. Smaller batches waste fewer points, and take more fits.
const VARIABLES_A_PROBE: usize = 5;
/// A probe's share of the region. The least measures the slope alone; noise calls for more, and
/// for the widest where it comes near the gain.
const NARROWEST_PROBE: f64 = 0.05;
const WIDER_PROBE: f64 = 0.2;
const WIDEST_PROBE: f64 = 0.5;
/// A step that gains this share of its promise lets the region grow to this multiple of it.
const GOOD: f64 = 0.5;
const GROWTH: f64 = 2.0;
/// Over n evaluations, the region shrinks by the first factor after a rise, and by at most the second after a gain.
/// Shrinking sooner leaves the paid points outside it.
const CUT: f64 = 0.5;
const DECAY: f64 = 0.8;
/// But it closes in to this multiple of a very short step, by at most the factor, so that the fit can resolve the next.
const ZOOM: f64 = 20.0;
const CLOSING: f64 = 0.1;
/// Flatness alone stretches no axis beyond this share of a variable's size. More lets the fit's errors carry the
/// center off along a flat.
const WIDEST: f64 = 1.0;
/// A line along which the noise is measured has this many spacings within the region.
const SPACINGS: f64 = 100.0;
/// A center that has stood for this many evaluations may be a lucky draw. It is evaluated again if the
/// noise is not well known. Fewer pays for more repeats.
const STOOD: usize = 6;

/// What the last evaluation was for, and how it went.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    Gain,
    Failure,
    Probe,
}

/// What an iteration expected of the model's own step.
pub(super) struct Promise {
    pub gain: f64,
    /// In the free variables.
    pub step: Vec<f64>,
}

pub(super) struct Descent {
    pub samples: Samples,
    pub region: Ellipsoid,
    pub prior: Prior,
    /// The best estimate of f at the center, and the value that was seen there.
    pub value: f64,
    pub seen: f64,
    /// In the free variables.
    pub gradient: Vec<f64>,
    calibration: Calibration,
    last: Last,
    /// Whether the last value equalled the center's, although it should have differed.
    tied: bool,
    /// The evaluations at the latest measurement of the noise.
    measured_at: usize,
    /// And at the latest move of the center.
    moved_at: usize,
    /// And at the latest change of the region.
    shaped_at: usize,
    misfit: Misfit,
    eigen: Eigen,
}

impl Descent {
    /// Takes first steps of this share of each variable's size. `None` if they show that the model does not suit.
    pub fn start(run: &mut Run, start: &Point, share: f64) -> Outcome<Option<Self>> {
        let mut samples = Samples::new(run, &start.x);
        let (n, bounds) = (samples.free.len(), run.setup.composite.bounds());
        let lower =
            bounds.map_or(vec![f64::NEG_INFINITY; n], |bounds| samples.gather(bounds.lower()));
        let upper = bounds.map_or(vec![f64::INFINITY; n], |bounds| samples.gather(bounds.upper()));
        let (center, typical) = (samples.gather(&start.x), samples.gather(&run.scales.typical));
        let size = |i: usize| if center[i] == 0.0 { 1.0 } else { typical[i] };
        let steps = (0..n).map(|i| share * size(i).min(upper[i] - lower[i])).collect();
        let mut region = Ellipsoid { center, lower, upper, axes: Vec::new(), duals: Vec::new() };

        let mut sweep = Sweep {
            samples: &mut samples,
            region: &mut region,
            value: start.total,
            steps,
            slopes: vec![0.0; n],
            curvatures: vec![0.0; n],
        };
        if !sweep.run(run)? {
            return Ok(None);
        }
        let Sweep { value, mut steps, slopes, curvatures, .. } = sweep;
        // A variable that had to be stepped far beyond its size to be felt is not that small by nature.
        for (&i, step) in samples.free.iter().zip(&steps) {
            if run.scales.typical[i] < MISJUDGED * step {
                run.scales.typical[i] = *step;
            }
        }
        scale(&mut steps, FIRST_WIDTH * (n as f64).sqrt());
        region.set_widths(&steps);

        let rises = samples.kept.iter().map(|sample| (sample.value - value).abs());
        let mut rises: Vec<f64> = rises.filter(|&rise| rise > SLIGHT * value.abs()).collect();
        rises.sort_by(f64::total_cmp);
        let scale = FIRST_ERROR
            * rises.get(rises.len() / 2).copied().unwrap_or(SLIGHT * value.abs())
            + TINY;
        let calibration = Calibration::default();
        let prior = Prior {
            curvatures: (0..n).map(|i| curvatures[i].max(0.0) * steps[i] * steps[i]).collect(),
            slope: 1.0 / TINY,
            scale,
            variances: calibration.variances(),
        };
        Ok(Some(Self {
            measured_at: samples.count,
            moved_at: samples.count,
            shaped_at: samples.count,
            samples,
            region,
            prior,
            value,
            seen: value,
            gradient: slopes,
            calibration,
            last: Last::Gain,
            tied: false,
            misfit: Misfit::new(scale),
            eigen: Eigen::new(n),
        }))
    }

    /// Goes on from another point.
    pub fn jump(&mut self, to: &Point) {
        (self.region.center, self.value, self.seen) =
            (self.samples.gather(&to.x), to.total, to.total);
        self.samples.kept.push(Sample { x: self.region.center.clone(), value: to.total });
    }

    /// The fitted Hessian, in all variables.
    pub fn hessian(&self) -> SymmetricTensor {
        let duals: Vec<Vec<f64>> =
            self.region.duals.iter().map(|dual| self.samples.spread(dual)).collect();
        let entry = |at: &[usize]| {
            duals
                .iter()
                .zip(&self.prior.curvatures)
                .map(|(dual, c)| c * dual[at[0]] * dual[at[1]])
                .sum()
        };
        SymmetricTensor::from_fn(2, duals[0].len(), entry)
    }

    /// Takes a measured Hessian for its prior, with a region in which it rises by about `rise`, and at
    /// most a variable's size wide.
    pub fn take(&mut self, run: &Run, hessian: &SymmetricTensor, rise: f64) {
        let (free, center) = (&self.samples.free, &self.region.center);
        let size = |j: usize| run.scales.resolution(free[j], center[j]);
        let entry = |at: &[usize]| {
            let least =
                if at[0] == at[1] { rise / (FIRST_ERROR * size(at[0])).powi(2) } else { 0.0 };
            hessian.get(&[free[at[0]], free[at[1]]]) + least
        };
        let Some(spectrum) = Spectrum::of(&SymmetricTensor::from_fn(2, free.len(), entry)) else {
            return;
        };
        for (k, &curvature) in spectrum.eigen.values().iter().enumerate() {
            let (mut axis, mut dual) = (spectrum.axis(k), spectrum.dual(k));
            let widest =
                (0..axis.len()).map(|j| size(j) / axis[j].abs()).fold(f64::INFINITY, f64::min);
            let length = (2.0 * rise / curvature.abs()).sqrt().min(widest);
            scale(&mut axis, length);
            scale(&mut dual, 1.0 / length);
            (self.region.axes[k], self.region.duals[k]) = (axis, dual);
            self.prior.curvatures[k] = curvature * length * length;
        }
        (self.prior.scale, self.prior.slope) = (FIRST_ERROR * rise + TINY, rise);
        (self.misfit, self.last) = (Misfit::new(self.prior.scale), Last::Gain);
    }

    /// The deviation of the noise at the center; 0 if there is none.
    pub fn noise(&self, run: &Run) -> f64 {
        run.noise.real(self.value).unwrap_or(0.0)
    }

    /// Takes a step, or a probe for the model's sake, or measures the noise.
    pub fn iterate(&mut self, run: &mut Run) -> Outcome<Promise> {
        self.keep_off_open_bounds(run);
        let noise = self.noise(run);
        let data = self.samples.nearest(run, &self.region, self.value);
        let fit =
            Regression::new(data, self.region.unit_rows(), &self.prior).ok_or(Stall::Rounding)?;
        let step = self.region.step(&fit.bowl, 1.0);
        let (gain, length) = (-fit.bowl.rise(&step), norm(&step));
        let promise = Promise { gain, step: combine(&self.region.axes, &step) };
        if !(gain.is_finite() && all_finite(&promise.step)) {
            return Err(Stall::Rounding.into());
        }
        if (self.last != Last::Gain || self.tied) && self.measures_noise(run, gain)? {
            return Ok(promise);
        }

        let probes =
            if run.setup.workers > 1 { Vec::new() } else { self.probes(&fit, gain, length, noise) };
        let is_probe = !probes.is_empty();
        let round = Round {
            workers: run.setup.workers,
            fit: &fit,
            region: &self.region,
            prior: &self.prior,
            is_noisy: noise > 0.0,
        };
        let lengths = if is_probe { 1 } else { round.lengths() };
        let batch = if is_probe { probes } else { round.fill(step, &mut self.eigen) };
        let (forecasts, base) = (fit.forecasts(&batch, &self.prior), self.value + fit.offset);
        let mut points: Vec<Vec<f64>> = batch.iter().map(|u| self.region.point(u)).collect();
        let seen = self.samples.evaluate(run, &points)?;
        let from = self.samples.completed(&self.region.center);
        let mut failed = points.iter().zip(&seen).filter(|(_, seen)| seen.is_infinite());
        if failed.any(|(x, _)| {
            run.open_bounds.take_failure(run.setup.composite, &from, &self.samples.completed(x))
        }) {
            return Ok(promise);
        }
        self.tied = (0..seen.len()).any(|j| {
            seen[j] == self.seen
                && forecasts[j].mean.abs() > OWN_ROUNDING * rounding(seen[j])
                && points[j] != self.region.center
        });
        let estimates = self.learn(&forecasts, &seen, base, noise);
        let lowest =
            (0..seen.len()).min_by(|&a, &b| estimates[a].total_cmp(&estimates[b])).unwrap_or(0);
        let mut slope = fit.bowl.slope.clone();
        if estimates[lowest] < self.value {
            (self.moved_at, slope) = (self.samples.count, fit.bowl.slope_at(&batch[lowest]));
            (self.region.center, self.value, self.seen) =
                (points.swap_remove(lowest), estimates[lowest], seen[lowest]);
        }
        self.gradient = combine(&self.region.duals, &slope);
        let taken = (0..lengths).min_by(|&a, &b| seen[a].total_cmp(&seen[b])).unwrap_or(0);
        let (gain, length) = if taken > 0 && seen[taken] < base {
            (-fit.bowl.rise(&batch[taken]).max(-gain), norm(&batch[taken]))
        } else {
            (gain, length)
        };
        let ratio = if gain > 0.0 { (base - seen[taken]) / gain } else { -1.0 };
        self.last = match ratio {
            _ if is_probe => Last::Probe,
            ..0.0 => Last::Failure,
            _ => Last::Gain,
        };
        let has_values = if is_probe { all_finite(&seen) } else { seen[taken].is_finite() };
        if is_probe && has_values {
            return Ok(promise);
        }
        let paid = self.samples.count - std::mem::replace(&mut self.shaped_at, self.samples.count);
        let pace = (paid as f64 / slope.len() as f64).min(1.0).sqrt();
        let growth = match self.last {
            _ if !has_values => CUT,
            Last::Failure => CUT.powf(pace),
            _ => (if ratio > GOOD { GROWTH * length } else { length }).max(DECAY.powf(pace)),
        };
        let growth = growth.min((ZOOM * length).max(CLOSING).powf(pace));
        self.reshape(run, &fit.bowl, &slope, growth, pace, noise)?;
        Ok(promise)
    }

    /// Learns from the forecasts' errors, and returns the best estimate of f at each point.
    fn learn(&mut self, forecasts: &[Forecast], seen: &[f64], base: f64, noise: f64) -> Vec<f64> {
        let surprise = |(forecast, seen): (&Forecast, &f64)| Surprise {
            error: seen - base - forecast.mean,
            variance: forecast.variance + noise * noise + TINY * TINY,
        };
        let surprises: Vec<Surprise> = forecasts.iter().zip(seen).map(surprise).collect();
        // A value that grows by orders of magnitude at a step would leave the scale far behind.
        self.prior.scale = (self.prior.scale * rescaling(&surprises)).max(rounding(self.value));
        for surprise in surprises.iter().filter(|surprise| surprise.error.is_finite()) {
            self.misfit.take_error(surprise.error.abs() + rounding(self.value) + TINY);
        }
        self.calibration.learn(forecasts, &surprises);
        self.prior.variances = self.calibration.variances();
        if noise == 0.0 {
            return seen.into();
        }
        // With noise, a value is weighed against its forecast, so that a lucky one does not hold the center.
        self.value = base;
        let weighed = |(forecast, surprise): (&Forecast, &Surprise)| {
            base + forecast.mean
                + surprise.error * (forecast.variance + TINY * TINY) / surprise.variance
        };
        forecasts.iter().zip(&surprises).map(weighed).collect()
    }

    fn keep_off_open_bounds(&mut self, run: &Run) {
        if !run.open_bounds.are_none()
            && let Some(inner) = run
                .open_bounds
                .inner(run.setup.composite, &self.samples.completed(&self.region.center))
        {
            (self.region.lower, self.region.upper) =
                (self.samples.gather(inner.lower()), self.samples.gather(inner.upper()));
        }
    }

    /// The points that would teach the model more than its step of this gain and length, if any are due.
    fn probes(&mut self, fit: &Regression, gain: f64, length: f64, noise: f64) -> Vec<Vec<f64>> {
        let idle = length < SHORT || gain < noise;
        if !(self.last == Last::Failure || self.last != Last::Probe && idle) {
            return Vec::new();
        }
        let radius = match gain >= SIGNAL * noise {
            true => NARROWEST_PROBE.max(WIDER_PROBE * SIGNAL * noise / gain),
            false => WIDEST_PROBE,
        };
        let least = if gain < noise { f64::NEG_INFINITY } else { DOUBTFUL };
        probes(
            fit,
            &self.region,
            &self.prior,
            radius,
            least,
            (self.gradient.len() / VARIABLES_A_PROBE).max(1),
            &mut self.eigen,
        )
    }

    /// Measures the noise if it may be what holds the steps back, and says whether it did.
    fn measures_noise(&mut self, run: &mut Run, gain: f64) -> Outcome<bool> {
        let drowned = gain < run.noise.deviation
            && self.samples.count > self.measured_at + self.gradient.len();
        if run.noise.kind == NoiseKind::Random {
            let stood = self.samples.count > self.measured_at.max(self.moved_at) + STOOD;
            let due = drowned || stood && run.noise.is_unsure(self.value);
            if due {
                if let Some(again) = self.samples.repeat(run, &self.region.center, self.value)? {
                    (self.value, self.seen) = (0.5 * (self.value + again), again);
                }
                self.measured_at = self.samples.count;
            }
            return Ok(due);
        }
        if self.tied {
            measure::look_for_single_precision_in_value(
                run,
                &self.samples.completed(&self.region.center),
                self.seen,
            )?;
            self.tied = !run.is_single();
        }
        if self.tied
            && let Some(deviation) =
                grid_deviation(self.samples.kept.iter().map(|sample| sample.value))
        {
            run.noise.take(Some(deviation), self.seen);
            (self.tied, self.measured_at) = (false, self.samples.count);
            return Ok(false);
        }
        let stuck =
            self.misfit.is_stuck(OWN_ROUNDING * run.noise.rounding(self.value), self.noise(run));
        let due =
            stuck || (std::mem::take(&mut self.tied) || drowned) && run.noise.is_stale(self.value);
        if due {
            self.samples.scatter(&self.region.widths(), &mut run.evaluator.steps);
            scale(&mut run.evaluator.steps, 1.0 / SPACINGS);
            measure_noise_within(run, &self.samples.completed(&self.region.center), self.seen)?;
            self.measured_at = self.samples.count;
        }
        Ok(due)
    }

    /// Turns the region's axes to the Hessian's, stretches them, and carries the fit over.
    fn reshape(
        &mut self,
        run: &Run,
        bowl: &Bowl,
        slope: &[f64],
        growth: f64,
        pace: f64,
        noise: f64,
    ) -> Outcome<()> {
        let (n, eigen) = (slope.len(), &mut self.eigen);
        if !eigen.decompose(bowl.hessian.as_slice(), n) {
            return Err(Stall::Rounding.into());
        }
        let mut stretches = stretches(eigen, &bowl.slope, growth, pace, noise, self.prior.scale);
        for (k, stretch) in stretches.iter_mut().enumerate().filter(|_| noise == 0.0) {
            let (axis, center) = (combine(&self.region.axes, eigen.vector(k)), &self.region.center);
            let wide =
                |(j, &i): (usize, &usize)| axis[j].abs() > WIDEST * run.scales.size(i, center[j]);
            if self.samples.free.iter().enumerate().any(wide) {
                *stretch = stretch.min(growth);
            }
        }
        self.region.reshape(eigen, &stretches);
        self.prior.curvatures =
            (0..n).map(|k| eigen.values()[k].max(0.0) * stretches[k].powi(2)).collect();
        let slopes: Vec<f64> = (0..n).map(|k| dot(slope, eigen.vector(k)) * stretches[k]).collect();
        self.prior.slope = norm(&slopes);
        let change = stretches.iter().map(|stretch| stretch.ln()).sum::<f64>() / n as f64;
        self.misfit.take_growth(change);
        self.prior.scale = (self.prior.scale * (2.0 * change).exp()).max(TINY);
        Ok(())
    }
}
