//! The gradient from values, with steps that follow each variable's scale and the noise.

use crate::Status;
use crate::run::{FORWARD_FLOOR, Point, Run};
use jetmin_oracle::Section;
use jetmin_tensor::vector::{dot, max_abs};

/// Cheap differences serve until they stop the progress.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Accuracy {
    Forward = 1,
    Central = 2,
    FourthOrder = 4,
}

pub(super) struct ValueGradient {
    accuracy: Accuracy,
    sections: Vec<Section>,
    /// An upper estimate of each second derivative; 0 until central differences have been taken.
    curvatures: Vec<f64>,
    /// The value at the latest measurement of the noise.
    measured_at: Option<f64>,
    blind_steps: usize,
}

/// What came of trying for a better gradient.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Improvement {
    /// The values are noisier than was thought, so what was learnt from them is void.
    FoundNoise,
    Sharper,
    Exhausted,
}

impl ValueGradient {
    pub fn new(run: &mut Run, n: usize) -> Self {
        run.differences.reserve(&mut run.gateway, 4 * n + 8, 0);
        let noisy = run.settings.noise > 0.0 || run.settings.relative_noise > 1e-14;
        Self {
            accuracy: if noisy { Accuracy::Central } else { Accuracy::Forward },
            sections: vec![Section::default(); n],
            curvatures: vec![0.0; n],
            measured_at: None,
            blind_steps: 0,
        }
    }

    pub fn is_rough(&self) -> bool {
        self.accuracy == Accuracy::Forward
    }

    /// Whether a step too small to show in the values may be taken on the gradient's word.
    pub fn may_step_blind(&mut self) -> bool {
        self.blind_steps += 1;
        !self.is_rough() && self.blind_steps <= 8
    }

    /// The step for one variable at which the second difference is `signal` times the noise.
    fn resolving_step(&self, run: &Run, point: &Point, i: usize, signal: f64) -> f64 {
        let (noise, size) = (run.noise(point.value), run.probe_size(i, point.x[i]));
        let step = match self.curvatures[i] {
            0.0 => size * (signal * noise / point.value.abs()).sqrt(),
            curvature => (signal * noise / curvature).sqrt(),
        };
        step.max(1e-6 * size).min(0.5 * run.largest_size(i, point.x[i]))
    }

    /// Sets `run.steps` to resolve the curvature: by the factor `noisy` over real noise, and by
    /// `clean` over rounding.
    fn set_resolving_steps(&self, run: &mut Run, point: &Point, noisy: f64, clean: f64) {
        let signal = if run.noise(point.value) > 1e-12 * point.value.abs() { noisy } else { clean };
        for i in 0..point.x.len() {
            run.steps[i] = self.resolving_step(run, point, i, signal);
        }
    }

    fn set_steps(&self, run: &mut Run, point: &Point) {
        match self.accuracy {
            Accuracy::Forward => run.set_steps(&point.x, 0.0, FORWARD_FLOOR),
            Accuracy::Central => self.set_resolving_steps(run, point, 40.0, 1e5),
            Accuracy::FourthOrder => self.set_resolving_steps(run, point, 300.0, 1e7),
        }
    }

    /// Sets `run.steps` for a Hessian from values.
    pub fn set_hessian_steps(&self, run: &mut Run, point: &Point) {
        self.set_resolving_steps(run, point, 300.0, 1e6);
    }

    fn probe(&mut self, run: &mut Run, point: &mut Point) -> Result<bool, Status> {
        let count = self.accuracy as usize;
        point.gradient_norm = None;
        if !run.differences.sections(
            &mut run.gateway,
            &point.x,
            point.value,
            &run.steps,
            count,
            &mut self.sections,
        )? {
            return Ok(false);
        }
        let noise = run.noise(point.value);
        for (i, section) in self.sections.iter().enumerate() {
            point.gradient[i] = section.slope;
            if count > 1 && section.step > 0.0 {
                self.curvatures[i] =
                    section.curvature.abs().max(4.0 * noise / section.step / section.step);
            }
        }
        Ok(run.adopt_gradient(point))
    }

    pub fn estimate(&mut self, run: &mut Run, point: &mut Point) -> Result<bool, Status> {
        self.set_steps(run, point);
        self.probe(run, point)
    }

    /// As [`estimate`](Self::estimate). A variable that starts near 0 may not be small by nature, so
    /// one whose probe changes nothing is probed again as if it were larger.
    pub fn first_estimate(&mut self, run: &mut Run, point: &mut Point) -> Result<bool, Status> {
        let mut finite = self.estimate(run, point)?;
        let (largest, noise) = (max_abs(&point.x).max(1.0), run.noise(point.value));
        for growth in [1e4, 1e4, 1e300] {
            let lost = |section: &Section| section.step > 0.0 && section.change <= 100.0 * noise;
            let mut any = false;
            for i in 0..point.x.len() {
                let again = finite && lost(&self.sections[i]) && run.typical[i] < 1e-2 * largest;
                run.typical[i] =
                    if again { (growth * run.typical[i]).min(largest) } else { run.typical[i] };
                point.gradient[i] = f64::from(again);
                any |= again;
            }
            if any {
                self.set_steps(run, point);
                (0..point.x.len()).for_each(|i| run.steps[i] *= point.gradient[i]);
                finite = self.probe(run, point)?;
            }
        }
        (0..point.x.len()).for_each(|i| point.gradient[i] = self.sections[i].slope);
        Ok(finite && (self.is_rough() || self.settle(run, point)?))
    }

    /// Repeats central differences on the variables whose curvature calls for another step.
    fn settle(&mut self, run: &mut Run, point: &mut Point) -> Result<bool, Status> {
        for _ in 0..4 {
            self.set_steps(run, point);
            let suited = |step: f64, section: &Section| {
                section.step == 0.0 || (0.25..4.0).contains(&(step / section.step))
            };
            run.steps
                .iter_mut()
                .zip(&self.sections)
                .filter(|(step, section)| suited(**step, section))
                .for_each(|(step, _)| *step = 0.0);
            if run.steps.iter().all(|&step| step == 0.0) {
                break;
            }
            if !self.probe(run, point)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether no variable's own Newton step exceeds `fraction` of its size.
    pub fn is_flat(&self, run: &Run, point: &Point, fraction: f64) -> bool {
        let mut slopes = point.gradient.clone();
        run.composite.slopes(&point.x, &point.gradient, &mut slopes);
        let noise = |i: usize| 2.0 * run.noise(point.value) / self.sections[i].step;
        (0..slopes.len()).all(|i| {
            !(slopes[i].abs() > fraction * self.curvatures[i] * run.size(i, point.x[i]) + noise(i))
        })
    }

    /// Writes the inverse of each variable's curvature.
    pub fn teach(&self, inverses: &mut [f64]) {
        let pairs = inverses.iter_mut().zip(&self.curvatures);
        pairs
            .filter(|(_, curvature)| curvature.is_normal())
            .for_each(|(inverse, curvature)| *inverse = 1.0 / curvature);
    }

    /// Tests the gradient with one more probe, on the far side from the others.
    pub fn is_suspect(
        &mut self,
        run: &mut Run,
        point: &Point,
        probe: &mut Point,
    ) -> Result<bool, Status> {
        if !self.is_rough() {
            return Ok(false);
        }
        self.set_steps(run, point);
        let mut step = std::mem::take(&mut run.steps);
        // Each variable pulls the same way, so that the expected change cannot cancel.
        step.iter_mut().zip(&point.gradient).for_each(|(step, slope)| *step *= -slope.signum());
        let moved = run.visit(point, &step, probe);
        jetmin_tensor::vector::set_difference(&mut step, &probe.x, &point.x);
        let expected = dot(&point.gradient, &step);
        run.steps = step;
        Ok(!moved? || !((probe.value - point.value - expected).abs() < 0.2 * expected.abs()))
    }

    /// Measures the noise, and takes more accurate differences.
    pub fn improve(&mut self, run: &mut Run, point: &mut Point) -> Result<Improvement, Status> {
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
        self.blind_steps = 0;
        let finite = self.estimate(run, point)? && self.settle(run, point)?;
        if finite { Ok(outcome) } else { Err(Status::DomainLimit) }
    }

    /// Takes the noise as a fraction of the value. Noise that is not shows itself again when the
    /// value has fallen, and is measured again.
    fn finds_more_noise(&mut self, run: &mut Run, point: &Point) -> Result<bool, Status> {
        let size = point.value.abs();
        if size == 0.0
            || self.measured_at.is_some_and(|before| (0.3..3.0).contains(&(size / before)))
        {
            return Ok(false);
        }
        self.measured_at = Some(size);
        for spacing in [1e-9, 1e-7, 1e-5, 1e-3] {
            run.set_steps(&point.x, 0.0, spacing);
            let Some(noise) =
                run.differences.noise(&mut run.gateway, &point.x, point.value, &run.steps)?
            else {
                continue;
            };
            let known = run.noise(point.value);
            run.measured_noise = (noise / size).min(1.0);
            return Ok(noise > 30.0 * known && noise > 1e-13 * size);
        }
        Ok(false)
    }
}
