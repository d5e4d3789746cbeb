//! Measuring the curvature along the constraints, in the directions where the steps have not.

use super::matrix::{RankOne, Secant};
use crate::Curvature;
use crate::models::local_model::Depth;
use crate::run::{Level, Outcome, Point, Run};
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale, set_difference};

/// The length of a probe in the frame's units: with gradients, and at least with values.
const BY_GRADIENT: f64 = 1e-5;
const BY_VALUE: f64 = 1e-3;
/// A step vouches for the curvature if it began within this many units, this share of it is new, and the
/// matrix still has its curvature to this share. Looser values save probes, on older evidence.
const NEAR: f64 = 0.1;
const NEW: f64 = 0.03;
const ALIKE: f64 = 0.5;
/// If it has that of every step to this share, f is quadratic, and all of them vouch.
const EXACT: f64 = 1e-8;
/// Any step rules out a saddle in a direction in which it has this share. Less takes rounding for a departure.
const EXPLORES: f64 = 1e-4;
/// A slope is spent, whatever the curvature, if it changes the value by under this share over a unit.
const SPENT: f64 = 1e-5;
/// One under this share is too faint to show that its variable still matters.
const FAINT: f64 = 1e-8;
/// Unexplored directions are probed up to this many, or one for this many evaluations so far. A run that
/// has not moved, or that is asked to, probes up to the last number.
const FEW: usize = 2;
const SHARE: usize = 10;
const MOST: usize = 50;

/// Vectors here are coordinates along the tangents, in the frame's units.
pub(super) struct Inspector<'i, 'a> {
    run: &'i mut Run<'a>,
    center: &'i Point,
    matrix: &'i mut RankOne,
    tangents: Vec<Vec<f64>>,
    units: Vec<f64>,
    /// The directions probed so far.
    probed: Vec<Vec<f64>>,
}

impl<'i, 'a> Inspector<'i, 'a> {
    /// Probes until the slope that is left is explained, and a saddle is unlikely. Says what was checked.
    pub fn inspect(
        run: &'i mut Run<'a>,
        center: &'i Point,
        matrix: &'i mut RankOne,
        depth: Depth,
    ) -> Outcome<Curvature> {
        let Some(contact) = run.contact(center) else { return Ok(Curvature::Unchecked) };
        let units = (0..center.x.len()).map(|i| run.evaluator.frame.unit(i)).collect();
        let mut this =
            Self { run, center, matrix, tangents: contact.tangents, units, probed: Vec::new() };
        let count = this.tangents.len();
        let (mut vouched, mut explored) = (Span::default(), Span::default());
        let secants = &this.matrix.secants;
        let is_quadratic =
            secants.len() > 1 && secants.iter().all(|secant| this.agrees(secant, EXACT));
        for secant in secants.iter().rev() {
            let (along, length) =
                (this.of_step(&secant.step), this.run.evaluator.frame.length(&secant.step));
            let share = |least: f64| least * length / norm(&along);
            explored.extend(&along, share(EXPLORES));
            if depth == Depth::Enough && (is_quadratic || this.vouches(secant)) {
                vouched.extend(&along, share(NEW));
            }
        }
        // A variable with no slope to speak of may be on a tail, where old curvature means nothing.
        let tied = this.run.tied_variables(center);
        for i in (0..center.x.len()).filter(|i| !tied.contains(i)) {
            let axis: Vec<f64> = this.tangents.iter().map(|tangent| tangent[i]).collect();
            let is_faint = center.gradient[i].abs() * this.units[i] <= FAINT * center.value.abs();
            if is_faint
                && this.run.scales.steepest[i] * this.units[i] > FAINT * center.value.abs()
                && norm(&axis) > ALIKE
            {
                vouched.extend(&axis, NEW);
                explored.extend(&axis, EXPLORES);
                this.probe(&axis)?;
            }
        }
        let mut slope = this.coordinates(&contact.slope);
        loop {
            vouched.remove_from(&mut slope);
            if norm(&slope) <= SPENT * center.value.abs() || !vouched.extend(&slope, NEW) {
                break;
            }
            explored.extend(&slope, EXPLORES);
            this.probe(&slope)?;
        }
        let asked = this.run.setup.settings.saddle_check;
        let allowed = match asked {
            Some(true) => count,
            Some(false) => 0,
            None if depth == Depth::Whole || this.run.monitor.iterations == 0 => MOST,
            None => FEW.max(
                this.run.evaluator.gateway.calls().points
                    / SHARE
                    / if this.run.setup.level == Level::Values { count.max(1) } else { 1 },
            ),
        };
        let known = if depth == Depth::Whole { &vouched } else { &explored };
        let rest = known.complement(count);
        for direction in mixed(&rest).iter().take(allowed) {
            this.probe(direction)?;
        }
        Ok(match this.probed.len() {
            probed if probed >= count => Curvature::Checked,
            0 if asked == Some(false) => Curvature::Unchecked,
            _ => Curvature::Sampled,
        })
    }

    fn coordinates(&self, v: &[f64]) -> Vec<f64> {
        self.tangents.iter().map(|tangent| dot(tangent, v)).collect()
    }

    fn of_step(&self, step: &[f64]) -> Vec<f64> {
        self.coordinates(
            &step.iter().zip(&self.units).map(|(step, unit)| step / unit).collect::<Vec<f64>>(),
        )
    }

    /// The vector in all variables, in the frame's units.
    fn expanded(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut v = vec![0.0; self.units.len()];
        self.tangents
            .iter()
            .zip(coordinates)
            .for_each(|(tangent, &share)| add_scaled(&mut v, share, tangent));
        v
    }

    fn vouches(&self, secant: &Secant) -> bool {
        let (frame, mut offset) = (&self.run.evaluator.frame, vec![0.0; self.units.len()]);
        set_difference(&mut offset, &secant.from, &self.center.x);
        frame.length(&offset).max(frame.length(&secant.step)) <= NEAR && self.agrees(secant, ALIKE)
    }

    fn agrees(&self, secant: &Secant, share: f64) -> bool {
        let (seen, believed) =
            (dot(&secant.turn, &secant.step), dot(&self.matrix.times(&secant.step), &secant.step));
        (seen - believed).abs() <= share * seen.abs()
    }

    /// Makes the matrix right along a direction, and between it and those probed before.
    fn probe(&mut self, direction: &[f64]) -> Outcome<()> {
        let mut new = direction.to_vec();
        scale(&mut new, -1.0 / norm(direction));
        if self.run.setup.level == Level::Gradients {
            if let Some(mut sample) = self.visit(&new, BY_GRADIENT)?
                && self.run.evaluator.fetch_gradient(&mut sample)?
            {
                self.matrix.learn(&self.run.evaluator.frame, self.center, &sample, 0.0);
            }
        } else {
            self.fit_value(&new, None)?;
            for earlier in self.probed.clone() {
                self.fit_value(&new, Some(&earlier))?;
            }
        }
        self.probed.push(new);
        Ok(())
    }

    /// Evaluates a feasible point about `length` away, on the side that has more room.
    fn visit(&mut self, direction: &[f64], length: f64) -> Outcome<Option<Point>> {
        let (n, frame) = (self.units.len(), &self.run.evaluator.frame);
        let (mut best, mut kept) = (vec![0.0; n], 0.0);
        for side in [length, -length] {
            let step: Vec<f64> = self
                .expanded(direction)
                .iter()
                .zip(&self.units)
                .map(|(v, unit)| side * v * unit)
                .collect();
            let (mut end, mut moved) = (vec![0.0; n], vec![0.0; n]);
            if kept < ALIKE && frame.land(&self.center.x, &step, &mut end) {
                set_difference(&mut moved, &end, &self.center.x);
                let share =
                    dot(&self.of_step(&moved), direction) / side / dot(direction, direction);
                if share > kept.max(NEW) {
                    (best, kept) = (step, share);
                }
            }
        }
        let mut sample = Point::new(n);
        let moved = self.run.evaluator.visit(self.center, &best, &mut sample)?;
        Ok((moved && sample.value.is_finite()).then_some(sample))
    }

    /// Changes the curvature along `new`, or between it and `earlier`, to fit one more value.
    fn fit_value(&mut self, new: &[f64], earlier: Option<&[f64]>) -> Outcome<()> {
        let noise = self.run.noise.at(self.center.value);
        let length = (noise / self.center.value.abs().max(f64::MIN_POSITIVE))
            .powf(0.25)
            .clamp(BY_VALUE, NEAR);
        let mut direction = new.to_vec();
        earlier.into_iter().for_each(|earlier| add_scaled(&mut direction, 1.0, earlier));
        let Some(sample) = self.visit(&direction, length)? else { return Ok(()) };
        let mut step = vec![0.0; self.units.len()];
        set_difference(&mut step, &sample.x, &self.center.x);
        let (frame, linear) = (&self.run.evaluator.frame, dot(&self.center.gradient, &step));
        let bend = (sample.value - self.center.value - linear).abs() + noise;
        let turn = 2.0 * bend / frame.length(&step) + length * frame.slope(&self.center.gradient);
        self.matrix.forget_if_stale(frame, &step, turn);
        let miss = sample.value - self.center.value - self.matrix.change(self.center, &step);
        let dual = |v: &[f64]| {
            self.expanded(v).iter().zip(&self.units).map(|(v, unit)| v / unit).collect::<Vec<f64>>()
        };
        let (a, b) = (dual(new), dual(earlier.unwrap_or(new)));
        // The change is a multiple of abᵀ + baᵀ, which is a difference of two squares.
        let (factor, area) = (
            0.5 * miss / (dot(&a, &step) * dot(&b, &step)),
            (dot(&a, &step) * dot(&b, &step)).abs(),
        );
        if miss.abs()
            > noise + self.run.evaluator.frame.rounding(&self.center.x, &self.center.gradient)
            && area > (NEW * length).powi(2)
        {
            for sign in [1.0, -1.0] {
                let sum: Vec<f64> = a.iter().zip(&b).map(|(a, b)| a + sign * b).collect();
                self.matrix.add_square(sign * factor, &sum);
            }
        }
        Ok(())
    }
}

/// Another orthonormal basis of the same directions, whose first vectors have a share of each.
fn mixed(directions: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let mut span = Span::default();
    for k in 1..=directions.len().min(FEW) {
        let mut mix = vec![0.0; directions[0].len()];
        directions.iter().enumerate().for_each(|(j, direction)| {
            add_scaled(&mut mix, ((k * (j + 1)) as f64).sin(), direction)
        });
        span.extend(&mix, NEW);
    }
    directions.iter().for_each(|direction| _ = span.extend(direction, EXPLORES));
    span.basis().to_vec()
}
