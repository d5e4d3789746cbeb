//! The gradient from values, with steps that follow each variable's scale and the noise.

use crate::models::local_model::Improvement;
use crate::run::{Evaluator, FORWARD_FLOOR, Outcome, Point, Run, Stall};
use jetmin_oracle::Section;
use jetmin_tensor::vector::{dot, max_abs, set_difference};
use std::ops::Range;

/// A second difference is this many times the error in the values, for real noise and for rounding.
#[derive(Clone, Copy)]
struct Signal {
    noisy: f64,
    clean: f64,
}

/// The signals of central and fourth-order differences, and of a Hessian. More is safer from noise,
/// and errs more by truncation.
const CENTRAL: Signal = Signal { noisy: 40.0, clean: 1e6 };
const FOURTH_ORDER: Signal = Signal { noisy: 300.0, clean: 1e7 };
const HESSIAN: Signal = Signal { noisy: 300.0, clean: 1e6 };
/// Such a step is at least this share of its variable's size, clear of rounding in x, and at most
/// this share of its largest size, within which f is likely to be defined.
const SHORTEST_STEP: f64 = 1e-8;
const LONGEST_STEP: f64 = 0.5;
/// A curvature is not believed if its probe is over this share of the size, changes the value by under
/// this many times the noise, or is this many times off another. Stricter checks more variables again.
const FAR: f64 = 1e-2;
const FAINT: f64 = 1e3;
const DISAGREEMENT: f64 = 100.0;
/// Relative errors above these are noise and not rounding: when stated, when first measured, and
/// for choosing steps. Less pays for central differences on more functions.
const STATED_NOISE: f64 = 1e-14;
const MEASURED_NOISE: f64 = 1e-13;
const REAL_NOISE: f64 = 1e-12;
/// A first probe that changes the value by under this many times the noise is lost in it. It is
/// repeated, at these growths, for a variable under this share of the largest.
const LOST: f64 = 100.0;
const GROWTHS: [f64; 6] = [1e4, 1e4, 1e4, 1e4, 1e4, 1e300];
const SMALL_VARIABLE: f64 = 1e-2;
/// With real noise central differences aim at less than that, so they are lost only under this many times.
const LOST_IN_NOISE: f64 = 10.0;
/// The longer probe shows a slope if it changes the value by at most this many times its share.
const STEEPER: f64 = 10.0;

/// A probe is repeated, at most this often, unless the step that its curvature calls for is within
/// this range of the step it had. Narrower is more accurate, at two values a variable.
const MOST_REPEATS: usize = 4;
const SUITED: Range<f64> = 0.25..4.0;
/// A gradient is wrong if it mispredicts a probe by this share. Less gives up forward differences
/// sooner.
const MISPREDICTED: f64 = 0.2;
/// The noise is measured again when the value has left this range of what it was. Narrower follows
/// the noise better, at six values each time.
const SAME_VALUE: Range<f64> = 0.3..3.0;
/// The spacings at which it is sought, as shares of each size, until the values differ.
const SPACINGS: [f64; 4] = [1e-9, 1e-7, 1e-5, 1e-3];
/// Noise this many times what was known voids what was learnt. Less restarts more often.
const SURPRISE: f64 = 30.0;

pub(super) fn is_noisy(run: &Run, point: &Point) -> bool {
    run.noise.at(point.value) > REAL_NOISE * point.value.abs()
}

/// Cheap differences serve until they stop the progress.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Accuracy {
    Forward = 1,
    Central = 2,
    FourthOrder = 4,
}

/// A variable whose probe changed nothing, and its typical size when that was first seen.
struct Unfelt {
    variable: usize,
    first_size: f64,
}

pub(super) struct ValueGradient {
    accuracy: Accuracy,
    sections: Vec<Section>,
    /// An upper estimate of each second derivative; 0 until central differences have been taken.
    curvatures: Vec<f64>,
    /// The value at the latest measurement of the noise.
    measured_at: Option<f64>,
    probe: Point,
}

impl ValueGradient {
    pub fn new(run: &mut Run) -> Self {
        let n = run.setup.dimension;
        run.evaluator.reserve(4 * n + 8, 0);
        let noisy =
            run.setup.settings.noise > 0.0 || run.setup.settings.relative_noise > STATED_NOISE;
        Self {
            accuracy: if noisy { Accuracy::Central } else { Accuracy::Forward },
            sections: vec![Section::default(); n],
            curvatures: vec![0.0; n],
            measured_at: None,
            probe: Point::new(n),
        }
    }

    pub fn is_rough(&self) -> bool {
        self.accuracy == Accuracy::Forward
    }

    /// The sections, if they were taken at this point with steps that suit a Hessian.
    pub fn sections_at(&self, run: &Run, point: &Point) -> Option<&[Section]> {
        let here = self
            .sections
            .iter()
            .zip(&point.gradient)
            .all(|(section, &slope)| section.slope == slope);
        (here
            && self.accuracy == Accuracy::Central
            && !is_noisy(run, point)
            && run.setup.composite.is_separable())
        .then_some(&self.sections)
    }

    pub fn curvatures(&self) -> &[f64] {
        &self.curvatures
    }

    /// The step for one variable at which the second difference is `signal` times the noise.
    fn resolving_step(&self, run: &Run, point: &Point, i: usize, signal: f64) -> f64 {
        let (noise, size) = (run.noise.at(point.value), run.scales.size(i, point.x[i]));
        let step = match self.curvatures[i] {
            0.0 => size * (signal * noise / point.value.abs()).sqrt(),
            curvature => (signal * noise / curvature).sqrt(),
        };
        step.max(SHORTEST_STEP * run.scales.resolution(i, point.x[i]))
            .min(LONGEST_STEP * point.x[i].abs().max(run.scales.typical[i]))
    }

    /// Sets the difference steps to resolve the curvature.
    fn set_resolving_steps(&self, run: &mut Run, point: &Point, signal: Signal) {
        let signal = if is_noisy(run, point) { signal.noisy } else { signal.clean };
        for i in 0..point.x.len() {
            run.evaluator.steps[i] = self.resolving_step(run, point, i, signal);
        }
    }

    fn set_steps(&self, run: &mut Run, point: &Point) {
        match self.accuracy {
            Accuracy::Forward => run.set_steps(&point.x, 0.0, FORWARD_FLOOR),
            Accuracy::Central => self.set_resolving_steps(run, point, CENTRAL),
            Accuracy::FourthOrder => self.set_resolving_steps(run, point, FOURTH_ORDER),
        }
    }

    /// Sets the difference steps for a Hessian from values.
    pub fn set_hessian_steps(&self, run: &mut Run, point: &Point) {
        self.set_resolving_steps(run, point, HESSIAN);
    }

    fn probe(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        let count = self.accuracy as usize;
        point.gradient_norm = None;
        if !run.evaluator.sections(point, count, &mut self.sections)? {
            return Ok(false);
        }
        let noise = run.noise.at(point.value);
        for (i, section) in self.sections.iter().enumerate() {
            point.gradient[i] = section.slope;
            if count > 1 && section.step > 0.0 {
                self.curvatures[i] =
                    section.curvature.abs().max(4.0 * noise / section.step / section.step);
            }
        }
        Ok(run.evaluator.adopt_gradient(point))
    }

    pub fn estimate(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        self.set_steps(run, point);
        self.probe(run, point)
    }

    /// As [`estimate`](Self::estimate). A variable that starts near 0 may not be small by nature, so
    /// one whose probe changes nothing is probed again as if it were larger.
    pub fn first_estimate(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        let mut finite = self.estimate(run, point)? && self.settle(run, point)?;
        let times = if !self.is_rough() && is_noisy(run, point) { LOST_IN_NOISE } else { LOST };
        let (largest, lost) = (max_abs(&point.x).max(1.0), times * run.noise.at(point.value));
        let sizes = run.scales.typical.clone();
        let mut unfelt: Vec<Unfelt> = (self.sections.iter().enumerate())
            .filter(|(_, section)| section.step > 0.0 && section.change <= lost)
            .map(|(i, _)| Unfelt { variable: i, first_size: sizes[i] })
            .collect();
        for growth in GROWTHS {
            let small = |i: usize| run.scales.typical[i] < SMALL_VARIABLE * largest;
            if !(finite && unfelt.iter().any(|one| small(one.variable))) {
                break;
            }
            finite = self.probe_as_larger(run, point, &mut unfelt, growth, lost)?;
        }
        // Any size is a guess for the rest. It need not be large while there are others to go on with.
        if self.sections.iter().any(|section| section.change > lost) {
            for Unfelt { variable: i, first_size } in unfelt {
                run.scales.typical[i] = run.scales.typical[i].min(1.0).max(first_size);
            }
        }
        (0..point.x.len()).for_each(|i| point.gradient[i] = self.sections[i].slope);
        finite = finite && run.evaluator.adopt_gradient(point);
        Ok(finite && (run.scales.typical == sizes || self.settle(run, point)?))
    }

    /// Leaves in `unfelt` those that still change the value by no more than `lost`. One that shows a
    /// slope keeps its larger size. A steeper rise is a bowl or a wall, so the old size was near enough.
    fn probe_as_larger(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        unfelt: &mut Vec<Unfelt>,
        growth: f64,
        lost: f64,
    ) -> Outcome<bool> {
        let largest = max_abs(&point.x).max(1.0);
        let (sizes, sections, curvatures) =
            (run.scales.typical.clone(), self.sections.clone(), self.curvatures.clone());
        for &Unfelt { variable: i, .. } in unfelt.iter() {
            if sizes[i] < SMALL_VARIABLE * largest {
                run.scales.typical[i] = (growth * sizes[i]).min(largest);
                self.curvatures[i] = 0.0;
            }
        }
        self.set_steps(run, point);
        (0..sizes.len())
            .filter(|&i| run.scales.typical[i] == sizes[i])
            .for_each(|i| run.evaluator.steps[i] = 0.0);
        let finite = self.probe(run, point)?;
        unfelt.retain(|&Unfelt { variable: i, .. }| {
            let Section { step, change, .. } = self.sections[i];
            if change > STEEPER * lost * step / sections[i].step {
                (run.scales.typical[i], self.sections[i], self.curvatures[i]) =
                    (sizes[i], sections[i], curvatures[i]);
            }
            change <= lost
        });
        Ok(finite)
    }

    /// The first estimate near the end of a run, where the curvatures are roughly known.
    pub fn take_over(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        curvatures: &[f64],
    ) -> Outcome<bool> {
        self.accuracy = Accuracy::Central;
        self.curvatures
            .iter_mut()
            .zip(curvatures)
            .for_each(|(own, &known)| *own = if known.is_normal() { known } else { 0.0 });
        self.first_estimate(run, point)
    }

    /// Repeats central differences on the variables whose curvature calls for another step.
    fn settle(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        if self.is_rough() {
            return Ok(true);
        }
        for _ in 0..MOST_REPEATS {
            self.set_steps(run, point);
            let suited = |step: f64, section: &Section| {
                section.step == 0.0 || SUITED.contains(&(step / section.step))
            };
            run.evaluator
                .steps
                .iter_mut()
                .zip(&self.sections)
                .filter(|(step, section)| suited(**step, section))
                .for_each(|(step, _)| *step = 0.0);
            if run.evaluator.steps.iter().all(|&step| step == 0.0) {
                break;
            }
            if !self.probe(run, point)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The rise in f that the curvature of variable `i` makes over its size: as a Hessian `measured`
    /// it, or else as the sections did. It is 0 if they cannot be believed, because they show nothing
    /// nearby, or went so far, or so much further than it calls for, that they may have met another
    /// part of the function.
    pub fn influence(&self, run: &Run, point: &Point, i: usize, measured: Option<f64>) -> f64 {
        let (section, x) = (self.sections[i], point.x[i]);
        let own = self.curvatures[i] * run.scales.size(i, x).powi(2);
        let suited = self.resolving_step(run, point, i, HESSIAN.clean);
        let believed = section.step.max(suited) <= FAR * run.scales.resolution(i, x)
            && section.step <= DISAGREEMENT * suited
            && section.change > FAINT * run.noise.at(point.value)
            && measured.is_none_or(|measured| measured <= DISAGREEMENT * own);
        if believed { measured.unwrap_or(own) } else { 0.0 }
    }

    /// Whether no variable's own Newton step exceeds `fraction` of its size.
    pub fn is_flat(&mut self, run: &Run, point: &Point, fraction: f64) -> bool {
        run.setup.composite.slopes(&point.x, &point.gradient, &mut self.probe.gradient);
        let slopes = &self.probe.gradient;
        let noise = |i: usize| 2.0 * run.noise.at(point.value) / self.sections[i].step;
        (0..slopes.len()).all(|i| {
            !(slopes[i].abs()
                > fraction * self.curvatures[i] * run.scales.resolution(i, point.x[i]) + noise(i))
        })
    }

    /// Tests the gradient with one more probe, on the far side from the others.
    pub fn is_wrong(&mut self, run: &mut Run, point: &Point) -> Outcome<bool> {
        if !self.is_rough() {
            return Ok(false);
        }
        self.set_steps(run, point);
        let probe = &mut self.probe;
        let mut step = std::mem::take(&mut run.evaluator.steps);
        // Each variable pulls the same way, so that the expected change cannot cancel.
        step.iter_mut().zip(&point.gradient).for_each(|(step, slope)| *step *= -slope.signum());
        let moved = run.evaluator.visit(point, &step, probe);
        set_difference(&mut step, &probe.x, &point.x);
        let expected = dot(&point.gradient, &step);
        run.evaluator.steps = step;
        Ok(!moved?
            || !((probe.value - point.value - expected).abs() < MISPREDICTED * expected.abs()))
    }

    /// Measures the noise, and takes more accurate differences.
    pub fn improve(&mut self, run: &mut Run, point: &mut Point) -> Outcome<Improvement> {
        let outcome = if self.finds_more_noise(run, point)? {
            self.accuracy = Accuracy::Central;
            self.curvatures.fill(0.0);
            Improvement::FoundNoise
        } else if self.accuracy < Accuracy::FourthOrder {
            self.accuracy = if self.is_rough() { Accuracy::Central } else { Accuracy::FourthOrder };
            Improvement::Sharper
        } else {
            return Ok(Improvement::Exhausted);
        };
        let finite = self.estimate(run, point)? && self.settle(run, point)?;
        if finite { Ok(outcome) } else { Err(Stall::Domain.into()) }
    }

    /// Takes the noise as a fraction of the value. Noise that is not shows itself again when the
    /// value has fallen, and is measured again.
    fn finds_more_noise(&mut self, run: &mut Run, point: &Point) -> Outcome<bool> {
        let size = point.value.abs();
        if size == 0.0
            || self.measured_at.is_some_and(|before| SAME_VALUE.contains(&(size / before)))
        {
            return Ok(false);
        }
        self.measured_at = Some(size);
        for spacing in SPACINGS {
            run.set_fine_steps(&point.x, spacing);
            let Evaluator { gateway, differences, steps, .. } = &mut run.evaluator;
            let Some(noise) = differences.noise(gateway, &point.x, point.value, steps)? else {
                continue;
            };
            let known = run.noise.at(point.value);
            run.noise.measured = (noise / size).min(1.0);
            return Ok(noise > SURPRISE * known && noise > MEASURED_NOISE * size);
        }
        Ok(false)
    }
}
