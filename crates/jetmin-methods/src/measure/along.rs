//! Differences that keep to the constraints.

use super::base::{Base, evaluate, uneven};
use crate::run::{Outcome, Run, Sides, Stall};
use jetmin_subproblem::{Chart, Ray};
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, all_finite, max_abs};

/// A probe that gives no finite result is tried on the other side, or else this much shorter.
const SHORTER: f64 = 0.03;
/// A probe with less than this share in a new direction is left out.
const NEW: f64 = 1e-7;

/// What a short move changed, to first order.
#[derive(Clone)]
pub(super) struct Difference {
    pub moved: Vec<f64>,
    pub change: Vec<f64>,
    /// The largest change that any one of its probes saw, curvature included.
    pub largest: f64,
}

/// Probes about a feasible point, by the evaluator's steps.
pub(super) struct Along<'x> {
    pub chart: Chart,
    x: &'x [f64],
    steps: Vec<f64>,
}

/// A probe's multiple of its ray, and its weight in the difference.
#[derive(Clone, Copy)]
struct Term {
    multiple: f64,
    weight: f64,
}

fn stencil(ray: &Ray, sides: Sides) -> &'static [Term] {
    match sides {
        Sides::Forward => &[Term { multiple: 1.0, weight: 1.0 }],
        Sides::Central if ray.is_two_sided() => {
            &[Term { multiple: 1.0, weight: 0.5 }, Term { multiple: -1.0, weight: -0.5 }]
        }
        Sides::Central => {
            &[Term { multiple: 1.0, weight: 2.0 }, Term { multiple: 2.0, weight: -0.5 }]
        }
    }
}

impl<'x> Along<'x> {
    pub fn new(run: &Run, x: &'x [f64]) -> Outcome<Self> {
        let steps = run.evaluator.steps.clone();
        let chart = run.setup.composite.region().and_then(|region| Chart::new(region, x, &steps));
        Ok(Self { chart: chart.ok_or(Stall::Domain)?, x, steps })
    }

    /// The move of one step along each ray, with no change.
    pub fn still(&self, rays: &[Ray]) -> Vec<Difference> {
        let ends = rays.iter().filter_map(|ray| self.chart.point(ray, 1.0));
        ends.map(|end| Difference { moved: self.offset(&end), change: vec![0.0], largest: 0.0 })
            .collect()
    }

    /// This many evenly spaced points, along a ray that has a like share of every feasible one.
    pub fn line(&self, count: usize) -> Option<Vec<Vec<f64>>> {
        let mut rays = self.chart.rays_along().into_iter();
        let first = rays.next()?;
        let mixed =
            rays.enumerate().fold(first, |sum, (k, ray)| sum.plus(0.5 * uneven(k).abs(), &ray));
        (1..=count).map(|k| self.chart.point(&mixed, k as f64)).collect()
    }

    fn offset(&self, end: &[f64]) -> Vec<f64> {
        end.iter().zip(self.x).map(|(end, x)| end - x).collect()
    }

    /// Evaluates the points in one batch. One that is missing gets NaN, at no cost.
    fn evaluate(
        &self,
        run: &mut Run,
        base: Base,
        ends: &[Option<Vec<f64>>],
    ) -> Outcome<Vec<Difference>> {
        let (own, results) = (base.own, evaluate(run, base, ends.iter().flatten())?);
        let mut results = results.chunks(own.len());
        let difference = |end: &Option<Vec<f64>>| {
            let mut change = end
                .as_ref()
                .and_then(|_| results.next())
                .map_or_else(|| vec![f64::NAN; own.len()], Vec::from);
            add_scaled(&mut change, -1.0, own);
            let moved = self.offset(end.as_deref().unwrap_or(self.x));
            Difference { moved, largest: max_abs(&change), change }
        };
        Ok(ends.iter().map(difference).collect())
    }

    /// One for each ray; `None` if any is not finite.
    pub fn differences(
        &self,
        run: &mut Run,
        base: Base,
        rays: &[Ray],
        sides: Sides,
    ) -> Outcome<Option<Vec<Difference>>> {
        let mut found: Vec<Option<Difference>> = vec![None; rays.len()];
        for (round, reach) in [1.0, -1.0, SHORTER].into_iter().enumerate() {
            let is_due = |&k: &usize| found[k].is_none() && (round != 1 || rays[k].is_two_sided());
            let due: Vec<usize> = (0..rays.len()).filter(is_due).collect();
            let ends = due.iter().flat_map(|&k| {
                stencil(&rays[k], sides)
                    .iter()
                    .map(move |term| self.chart.point(&rays[k], reach * term.multiple))
            });
            let mut probes = self.evaluate(run, base, &ends.collect::<Vec<_>>())?.into_iter();
            for k in due {
                let mut sum = Difference {
                    moved: vec![0.0; self.x.len()],
                    change: vec![0.0; base.own.len()],
                    largest: 0.0,
                };
                for (term, probe) in stencil(&rays[k], sides).iter().zip(&mut probes) {
                    add_scaled(&mut sum.moved, term.weight, &probe.moved);
                    add_scaled(&mut sum.change, term.weight, &probe.change);
                    sum.largest = sum.largest.max(probe.largest);
                }
                found[k] = all_finite(&sum.change).then_some(sum);
            }
        }
        Ok(found.into_iter().collect())
    }

    /// Adds to each row of `slopes` the least change that explains that entry of the differences.
    pub fn add_slopes(&self, differences: &[Difference], slopes: &mut [f64]) {
        let mut span = Span::default();
        let in_steps = |moved: &[f64]| {
            moved.iter().zip(&self.steps).map(|(moved, step)| moved / step).collect::<Vec<f64>>()
        };
        let kept: Vec<&Difference> =
            differences.iter().filter(|d| span.extend(&in_steps(&d.moved), NEW)).collect();
        let (mut changes, mut solution) = (vec![0.0; kept.len()], vec![0.0; self.x.len()]);
        for (entry, row) in slopes.chunks_mut(self.x.len()).enumerate() {
            changes.iter_mut().zip(&kept).for_each(|(change, d)| *change = d.change[entry]);
            solution.fill(0.0);
            span.add_solution(&changes, &mut solution);
            (0..row.len()).for_each(|i| row[i] += solution[i] / self.steps[i]);
        }
    }
}
