//! The slope and the curvature from values alone.
//!
//! Two values along each principal axis of a believed Hessian give a parabola. An axis whose curvature is
//! a surprise is rescaled and measured again, so that a flat is followed out to the size of the variables.
//! [`couplings`] then tests the curvature between the axes.

use super::axes::{Axis, Measured, Probed, believed_axes, duals};
use super::couplings::{self, Depth, Question};
use super::derivative::SHORTEST_ALONG;
use super::face::Face;
use super::foresight::Foreseen;
use super::lanczos::SOFT;
use crate::Curvature;
use crate::run::{Outcome, Point, Run};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, combine, dot, norm, scale};

/// A first probe goes at most this share of the variables' sizes, however soft its axis is
/// believed to be, and none is shorter than the second share, clear of rounding.
const LONGEST_FIRST: f64 = 1e-2;
const SHORTEST: f64 = 1e-11;
/// A parabola is measured again if it rises by over `STEEP` times the aim, or by under `SHALLOW` of it.
/// A narrower range is more accurate, at two values each time.
const STEEP: f64 = 30.0;
const SHALLOW: f64 = 0.1;
/// A probe from a bound that rises by this many times the aim may have passed over a bowl.
const OVER_A_BOWL: f64 = 3e5;
/// It is rescaled by at most this factor, at most this often.
const RESCALING: f64 = 100.0;
const MOST_PARABOLAS: usize = 8;

/// The axes are turned at most this often. Each turn finds a direction that is softer by far.
const MOST_TURNS: usize = 3;

struct Prober<'p, 'a> {
    run: &'p mut Run<'a>,
    at: &'p Point,
    face: &'p Face,
    /// What each probe is to raise f by.
    rise: f64,
    probed: Vec<Probed>,
    foreseen: Foreseen,
}

pub(super) fn by_values(
    run: &mut Run,
    at: &mut Point,
    face: &Face,
    believed: Option<&SymmetricTensor>,
    rise: f64,
    depth: Depth,
) -> Outcome<Option<Measured>> {
    let mut prober =
        Prober { run, at, face, rise, probed: Vec::new(), foreseen: Foreseen::default() };
    let (along, off) = prober.first_directions(believed);
    prober.foresee(along.iter().chain(&off))?;
    let Some(mut axes) = prober.sweep(&along)? else { return Ok(None) };
    // An axis that an edge has cut down to nothing shows nothing, and a turn would only lend it curvature.
    let is_lost = |axis: &Axis| {
        axis.curvature <= axis.error
            && prober.run.scales.reach(&prober.at.x, &axis.direction) < SHALLOW * prober.shortest()
    };
    if !prober.run.setup.composite.is_separable() && axes.iter().any(is_lost) {
        return Ok(None);
    }
    let Some(off) = prober.sweep(&off)? else { return Ok(None) };
    let mut checked = if axes.len() <= 1 { Curvature::Checked } else { Curvature::Unchecked };
    let mut flats: Vec<Vec<f64>> = axes
        .iter()
        .filter(|axis| prober.is_long(axis))
        .map(|axis| axis.direction.clone())
        .collect();
    // Where the parabolas alone promise much, or curve down, this is no minimiser, and the rest would be wasted.
    let promise = |axis: &Axis| axis.slope.powi(2) / (2.0 * axis.curvature.abs().max(rise));
    let is_hopeless =
        matches!(depth, Depth::Enough { gain } if axes.iter().map(promise).sum::<f64>() > gain);
    let is_hopeless = is_hopeless || axes.iter().any(|axis| axis.curvature < -SHALLOW * rise);
    if axes.len() > 1 && !is_hopeless {
        let mut telling = Vec::new();
        for round in 1..=MOST_TURNS {
            // What a turn lends to a flat would hide its slope, so such an axis stays beside the new ones.
            telling.extend(
                axes.iter()
                    .filter(|axis| {
                        axis.is_flat() && axis.slope.abs().max(-axis.curvature) > axis.error
                    })
                    .cloned(),
            );
            let Some(whole) = prober.turn(&mut axes, depth)? else { return Ok(None) };
            checked = if whole { Curvature::Checked } else { Curvature::Sampled };
            // An axis that had to be measured again owes its curvature to the others, unless it proves conjugate.
            let doubted = || axes.iter().filter(|axis| axis.error > 0.0 || prober.is_long(axis));
            // One that is long only for a variable that has hardly moved may yet prove to be much softer.
            let is_unproven = |axis: &&Axis| {
                round < MOST_TURNS
                    && !axis.is_flat()
                    && axis.error > 0.0
                    && prober.share(&axis.direction) <= LONGEST_FIRST
            };
            let unproven: Vec<&Axis> = doubted().filter(is_unproven).collect();
            let long = doubted().filter(|axis| prober.is_long(axis) || !is_unproven(axis));
            flats.extend(long.map(|axis| axis.direction.clone()));
            if unproven.is_empty() || axes.iter().any(|axis| axis.curvature < -SHALLOW * rise) {
                break;
            }
        }
        axes.extend(telling);
    }
    prober.leave_together(&off)?;
    axes.extend(off);
    let probed = prober.probed;
    Ok(Some(Measured { probed, checked, flats, ..conclude(run, at, face, axes, believed) }))
}

/// Measures the parabolas again at a point that is near enough for the same axes to serve.
pub(crate) fn sweep_again(
    run: &mut Run,
    at: &mut Point,
    face: &Face,
    before: &Measured,
    rise: f64,
) -> Outcome<Option<Measured>> {
    let mut prober =
        Prober { run, at, face, rise, probed: Vec::new(), foreseen: Foreseen::default() };
    let directions: Vec<Vec<f64>> =
        before.axes.iter().map(|axis| prober.aimed(axis, 1.0)).collect();
    prober.foresee(directions.iter())?;
    let Some(axes) = prober.sweep(&directions)? else { return Ok(None) };
    let probed = prober.probed;
    let (checked, flats) = (before.checked, before.flats.clone());
    Ok(Some(Measured {
        probed,
        checked,
        flats,
        ..conclude(run, at, face, axes, Some(&before.hessian))
    }))
}

/// Gives the point the gradient that the axes show.
fn conclude(
    run: &mut Run,
    at: &mut Point,
    face: &Face,
    axes: Vec<Axis>,
    believed: Option<&SymmetricTensor>,
) -> Measured {
    let corrections: Vec<f64> =
        axes.iter().map(|axis| axis.slope - face.slope_along(&axis.direction)).collect();
    let correction = combine(&duals(run, at, &axes), &corrections);
    let measured = Measured::from_axes(run, at, face, axes, believed);
    at.gradient.iter_mut().zip(correction).for_each(|(slope, correction)| *slope += correction);
    run.evaluator.adopt_gradient(at);
    measured
}

impl Prober<'_, '_> {
    fn share(&self, direction: &[f64]) -> f64 {
        self.run.scales.share(&self.at.x, direction)
    }

    /// Whether the curvature along an axis, if there is any, may belong to another part of the function.
    fn is_long(&self, axis: &Axis) -> bool {
        axis.is_flat() || self.run.scales.reach(&self.at.x, &axis.direction) > LONGEST_FIRST
    }

    fn shortest(&self) -> f64 {
        if self.run.setup.composite.is_separable() { SHORTEST } else { SHORTEST_ALONG }
    }

    fn room(&self, direction: &[f64], sign: f64) -> f64 {
        self.face.room(self.run, self.at, &direction.iter().map(|d| sign * d).collect::<Vec<f64>>())
    }

    /// The multiple of an axis that should raise f by `rise`, within this share of the sizes.
    fn aimed(&self, axis: &Axis, longest: f64) -> Vec<f64> {
        let (direction, share) = (&axis.direction, self.share(&axis.direction));
        let wanted = (2.0 * self.rise / axis.curvature.abs()).sqrt();

        let multiple = wanted.min(longest / share).max(self.shortest() / share);
        direction.iter().map(|d| multiple * d).collect()
    }

    /// The axes that keep clear of the bounds; and for each variable that is too near one, a direction
    /// that takes it alone inward, with the others following as the believed Hessian says.
    fn first_directions(
        &self,
        believed: Option<&SymmetricTensor>,
    ) -> (Vec<Vec<f64>>, Vec<Vec<f64>>) {
        let Self { run, at, face, .. } = self;
        let stiffest = 2.0 * self.rise / self.shortest().powi(2);
        let (n, all) = (at.x.len(), believed_axes(run, at, face, believed, stiffest));
        let aim = |axes: &[Axis]| {
            axes.iter().map(|axis| self.aimed(axis, LONGEST_FIRST)).collect::<Vec<_>>()
        };
        let first = aim(&all);
        let alone = |i: usize| -> Vec<f64> {
            let width = first.iter().map(|direction| direction[i]).fold(0.0, f64::hypot);
            (0..n).map(|j| if i == j { 2.0 * width } else { 0.0 }).collect()
        };
        let is_clear =
            |&i: &usize| self.room(&alone(i), 1.0).min(self.room(&alone(i), -1.0)) >= 1.0;
        let variables = (0..n).filter(|&i| face.free[i] && run.setup.composite.is_separable());
        let (clear, near): (Vec<usize>, Vec<usize>) = variables.partition(is_clear);
        let Some(inner) = face.only(&clear).filter(|_| !near.is_empty()) else {
            return (first, Vec::new());
        };
        let axes = believed_axes(run, at, &inner, believed, stiffest);
        let inward = |i: usize| {
            let (mut direction, mut image) = (alone(i), vec![0.0; n]);
            let Some(hessian) = believed else { return direction };
            hessian.apply_into(&[&direction], &mut image, &mut []);
            for axis in axes.iter().filter(|axis| !axis.is_flat()) {
                add_scaled(
                    &mut direction,
                    -dot(&axis.direction, &image) / axis.curvature,
                    &axis.direction,
                );
            }
            hessian.apply_into(&[&direction], &mut image, &mut []);
            let curvature = dot(&direction, &image);
            self.aimed(&Axis::new(direction, 0.0, curvature, 0.0), LONGEST_FIRST)
        };
        (aim(&axes), near.into_iter().map(inward).collect())
    }

    /// The change in f + ψ at this multiple of a direction; +∞ if there is no value there.
    fn change(&mut self, direction: &[f64], multiple: f64) -> Outcome<f64> {
        let Some(x) = self.face.nearest(self.run, self.at, direction, multiple) else {
            return Ok(f64::INFINITY);
        };
        if x == self.at.x {
            return Ok(0.0);
        }
        let (value, composite) = (self.foreseen.value(self.run, &x)?, self.run.setup.composite);
        let change = value - self.at.value + composite.change(&self.at.x, &x);
        self.probed.push(Probed { value, total: value + composite.value(&x), x });
        Ok(change)
    }

    /// Pays for the first two points of each direction's parabola.
    fn foresee<'d>(&mut self, directions: impl Iterator<Item = &'d Vec<f64>>) -> Outcome<()> {
        let Self { at, face, .. } = *self;
        self.foreseen = Foreseen::of(self.run, |run| {
            let ends = |direction: &Vec<f64>| {
                let has_room = |sign: &f64| {
                    face.room(run, at, &direction.iter().map(|d| sign * d).collect::<Vec<f64>>())
                        >= 1.0
                };
                [1.0, -1.0]
                    .into_iter()
                    .filter(has_room)
                    .filter_map(|sign| face.nearest(run, at, direction, sign))
                    .collect::<Vec<_>>()
            };
            directions.flat_map(ends).collect()
        })?;
        Ok(())
    }

    /// `None` if some direction has no finite parabola.
    fn sweep(&mut self, directions: &[Vec<f64>]) -> Outcome<Option<Vec<Axis>>> {
        let parabolas: Outcome<Vec<Axis>> =
            directions.iter().map(|d| self.parabola(d.clone())).collect();
        Ok(Some(parabolas?).filter(|axes| axes.iter().all(|axis| axis.curvature.is_finite())))
    }

    /// Rescales `direction` until it raises f by about `rise`, and turns it toward the side with room.
    fn parabola(&mut self, mut direction: Vec<f64>) -> Outcome<Axis> {
        let (rise, mut has_shrunk, mut attempt) = (self.rise, false, 0);
        // How often f has had no value, and the most curvature that a smooth f could have after the latest shrinking.
        let (mut failures, mut most) = (0, f64::INFINITY);
        loop {
            attempt += 1;
            if self.room(&direction, 1.0).min(1.0) < self.room(&direction, -1.0).min(1.0) {
                scale(&mut direction, -1.0);
            }
            let ahead = self.room(&direction, 1.0);
            if ahead == 0.0 && attempt < MOST_PARABOLAS {
                scale(&mut direction, 1.0 / RESCALING.sqrt());
                has_shrunk = true;
                continue;
            }
            scale(&mut direction, if ahead > 0.0 { ahead.min(1.0) } else { 1.0 });
            let (back, first) = (self.room(&direction, -1.0), self.change(&direction, 1.0)?);
            let least = if back < 1.0 { -back } else { f64::NEG_INFINITY };
            let is_foretold = first < 2.0 * self.face.slope_along(&direction)
                && self.run.scales.reach(&self.at.x, &direction) <= SHALLOW * LONGEST_FIRST
                && !self.run.noise.is_real();
            if back == 0.0
                && attempt == 1
                && (STEEP * rise..OVER_A_BOWL * rise).contains(&first)
                && is_foretold
            {
                // A rise so far above the aim, as the gradient foretold, is a slope that holds the variable on its bound.
                return Ok(Axis {
                    least,
                    fall: Some(0.0),
                    ..Axis::new(direction, first, 0.0, 0.0)
                });
            }
            let other = if back > 0.25 { -back.min(1.0) } else { 0.5 };
            let second = self.change(&direction, other)?;
            let curvature = 2.0 * (first - second / other) / (1.0 - other);
            let further = (ahead.max(1.0)).min(1.0 / self.share(&direction));
            let is_level = first.abs().max(second.abs()) < STEEP * rise;
            let factor = match curvature / (2.0 * rise) {
                _ if attempt == MOST_PARABOLAS => 1.0,
                share if !share.is_finite() => 1.0 / RESCALING.sqrt(),
                share
                    if share > STEEP
                        && (attempt <= 3
                            || share > STEEP / SHORTEST
                            || self.share(&direction) > LONGEST_FIRST) =>
                {
                    share.sqrt().min(RESCALING).recip()
                }
                share if share.abs() < SHALLOW && is_level && further > 2.0 && !has_shrunk => {
                    share.abs().sqrt().recip().min(RESCALING).min(further)
                }
                _ => 1.0,
            };
            if factor == 1.0 {
                let error = SOFT * rise;
                // A rise that does not shrink with its probe is noise or a spike. Nor is a probe that failures have
                // cut short the sign of a flat.
                let is_cut_short = failures > 0
                    && curvature.abs() <= error
                    && self.run.scales.reach(&self.at.x, &direction) < SHALLOW * LONGEST_FIRST;
                let is_void = curvature > most.max(STEEP * 2.0 * rise) || is_cut_short;
                let curvature = if is_void { f64::NAN } else { curvature };
                let axis = Axis::new(direction, first - 0.5 * curvature, curvature, error);
                return Ok(Axis { least, fall: Some(0f64.max(-first).max(-second)), ..axis });
            }
            // One failure may be chance.
            failures += usize::from(!curvature.is_finite());
            has_shrunk |= factor < 1.0 && (curvature.is_finite() || failures > 1);
            if curvature.is_finite() {
                most = if factor < 1.0 { factor.sqrt() * curvature } else { f64::INFINITY };
            }
            scale(&mut direction, factor);
        }
    }

    /// Turns the axes to the eigenvectors that the couplings show, and says whether it found them all.
    fn turn(&mut self, axes: &mut Vec<Axis>, depth: Depth) -> Outcome<Option<bool>> {
        let rise = self.rise;
        // Each axis is scaled to the curvature 1. One that is too flat for that is lent the rest, so
        // that its coupling with the others still shows.
        let unit = |axis: &Axis| (axis.curvature / (2.0 * rise)).max(SHALLOW).sqrt();
        let scaled = |axis: &Axis| axis.direction.iter().map(|d| d / unit(axis)).collect();
        let directions: Vec<Vec<f64>> = axes.iter().map(scaled).collect();
        let slopes: Vec<f64> = axes.iter().map(|axis| axis.slope / unit(axis)).collect();
        let lent: Vec<f64> = axes
            .iter()
            .map(|axis| 1.0 - axis.curvature / (2.0 * rise * unit(axis).powi(2)))
            .collect();
        // The commonest flat is one variable on a plateau.
        let duals = duals(self.run, self.at, axes);
        let alone =
            |i: usize| duals.iter().zip(&*axes).map(|(dual, axis)| dual[i] * unit(axis)).collect();
        let variables: Vec<Vec<f64>> = (0..self.at.x.len()).map(alone).collect();
        let width = |i: usize| directions.iter().map(|d| d[i]).fold(0.0, f64::hypot);
        let widths: Vec<f64> = (0..self.at.x.len()).map(width).collect();
        let error = norm(&slopes) / (2.0 * rise * axes.len() as f64);
        let question = Question {
            depth,
            slopes: &slopes,
            sensitivity: error * self.run.scales.reach(&self.at.x, &widths) / self.run.accuracy(),
            are_firm: axes.iter().all(|axis| axis.curvature >= SHALLOW * 2.0 * rise),
            suspects: &variables,
            workers: self.run.setup.workers,
        };
        let form = |all: &[Vec<f64>]| {
            let steps: Vec<Vec<f64>> = all.iter().map(|u| combine(&directions, u)).collect();
            let multiple = |step: &Vec<f64>| {
                let (ahead, back) = (self.room(step, 1.0).min(1.0), self.room(step, -1.0).min(1.0));
                if ahead >= back { ahead } else { -back }
            };
            let (multiples, Self { at, face, .. }): (Vec<f64>, _) =
                (steps.iter().map(multiple).collect(), &*self);
            let (at, face) = (*at, *face);
            self.foreseen = Foreseen::of(self.run, |run| {
                steps
                    .iter()
                    .zip(&multiples)
                    .filter_map(|(step, &t)| face.nearest(run, at, step, t))
                    .filter(|x| *x != at.x)
                    .collect()
            })?;
            let one = |((u, step), &t): ((&Vec<f64>, &Vec<f64>), &f64)| {
                if t == 0.0 {
                    // In a corner that blocks both ways, the belief has to stand.
                    return Ok(dot(u, u));
                }
                let extra: f64 = u.iter().zip(&lent).map(|(u, lent)| u * u * lent).sum();
                Ok((self.change(step, t)? - t * dot(&slopes, u)) / (t * t * rise) + extra)
            };
            all.iter().zip(&steps).zip(&multiples).map(one).collect()
        };
        let Some(ritz) = couplings::measure(&question, form)? else { return Ok(None) };
        axes.clear();
        for (vector, &value) in ritz.vectors.iter().zip(&ritz.values) {
            let curvature = 2.0 * rise * value.abs().clamp(SOFT, directions.len() as f64);
            let axis =
                Axis::new(combine(&directions, vector), dot(&slopes, vector), curvature, 0.0);
            if value >= SHALLOW {
                axes.push(Axis { fall: Some(0.0), ..axis });
                continue;
            }
            // The test's own error is too near this curvature, so a parabola has to bear it out.
            let aimed = self.aimed(&axis, 1.0);
            let again = self.parabola(aimed.clone())?;
            let is_borne_out = value >= SOFT
                && again.direction == aimed
                && (rise..4.0 * rise).contains(&again.curvature);
            axes.push(Axis { error: if is_borne_out { 0.0 } else { again.error }, ..again });
        }
        Ok(axes.iter().all(|axis| axis.curvature.is_finite()).then_some(ritz.is_whole))
    }

    /// Variables that rest on their bounds without pressing may gain by leaving them together.
    fn leave_together(&mut self, off: &[Axis]) -> Outcome<()> {
        let resting: Vec<Vec<f64>> = off
            .iter()
            .filter(|axis| axis.slope < self.rise)
            .map(|axis| axis.direction.clone())
            .collect();
        if resting.len() > 1 {
            self.change(&combine(&resting, &vec![1.0; resting.len()]), 1.0)?;
        }
        Ok(())
    }
}
