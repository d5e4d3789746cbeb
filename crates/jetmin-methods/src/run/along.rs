//! Differences that keep to the constraints.

use super::linearisation::Sides;
use super::outcome::{Outcome, Stall};
use super::point::Point;
use super::state::Run;
use jetmin_oracle::Points;
use jetmin_subproblem::{Chart, Ray};
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, max_abs};
use jetmin_tensor::{Span, SymmetricTensor};

/// A probe that gives no finite result is tried on the other side, or else this much shorter.
const SHORTER: f64 = 0.03;
/// A probe with less than this share in a new direction is left out.
const NEW: f64 = 1e-7;

#[derive(Clone, Copy)]
pub(crate) enum Asked {
    Value,
    Residuals,
    Gradient,
}

/// What a short move changed, to first order.
#[derive(Clone)]
pub(crate) struct Difference {
    pub moved: Vec<f64>,
    pub change: Vec<f64>,
    /// The largest change that any one of its probes saw, curvature included.
    pub largest: f64,
}

/// Probes about a feasible point, by the evaluator's steps.
pub(crate) struct Along<'x> {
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

    /// A feasible ray with a like share of each of `rays`, in no pattern that a problem might have.
    pub fn mixed(rays: &[Ray]) -> Option<Ray> {
        let mix = |sum: Ray, (k, ray): (usize, &Ray)| {
            sum.plus(0.5 + 0.5 * (0.618 * (k + 1) as f64).fract(), ray)
        };
        Some(rays[1.min(rays.len())..].iter().enumerate().fold(rays.first()?.clone(), mix))
    }

    /// This many steps of one length after another, along such a ray.
    pub fn line(&self, count: usize) -> Option<Vec<Vec<f64>>> {
        let ray = Self::mixed(&self.chart.rays_along())?;
        (1..=count).map(|k| Some(self.offset(&self.chart.point(&ray, k as f64)?))).collect()
    }

    fn offset(&self, end: &[f64]) -> Vec<f64> {
        end.iter().zip(self.x).map(|(end, x)| end - x).collect()
    }

    /// Evaluates the points in one batch. One that is missing gets NaN, at no cost.
    fn evaluate(
        &self,
        run: &mut Run,
        ends: &[Option<Vec<f64>>],
        asked: Asked,
        own: &[f64],
    ) -> Outcome<Vec<Difference>> {
        let (mut points, mut results) = (Points::default(), Vec::new());
        points.reset(self.x);
        for end in ends.iter().flatten() {
            (0..end.len())
                .filter(|&i| end[i] != self.x[i])
                .for_each(|i| _ = points.change(i, end[i]));
            points.push();
        }
        match asked {
            Asked::Value => run.evaluator.gateway.probe(&points, 0, &mut results)?,
            Asked::Gradient => run.evaluator.gateway.probe(&points, 1, &mut results)?,
            Asked::Residuals => run.evaluator.gateway.probe_residuals(&points, &mut results)?,
        }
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

    /// One for each ray; `None` if any is not finite. `own` is what was `asked` at the point itself.
    pub fn differences(
        &self,
        run: &mut Run,
        rays: &[Ray],
        sides: Sides,
        asked: Asked,
        own: &[f64],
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
            let mut probes = self.evaluate(run, &ends.collect::<Vec<_>>(), asked, own)?.into_iter();
            for k in due {
                let mut sum = Difference {
                    moved: vec![0.0; self.x.len()],
                    change: vec![0.0; own.len()],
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

    /// Corrects the gradient along `rays`, and leaves it as it is along `kept`. `None` if that fails.
    pub fn correct_gradient(
        &self,
        run: &mut Run,
        point: &Point,
        rays: &[Ray],
        kept: &[Ray],
        sides: Sides,
    ) -> Outcome<Option<Vec<f64>>> {
        let Some(mut measured) =
            self.differences(run, rays, sides, Asked::Value, &[point.value])?
        else {
            return Ok(None);
        };
        measured.iter_mut().for_each(|d| d.change[0] -= dot(&point.gradient, &d.moved));
        let mut gradient = point.gradient.clone();
        self.add_slopes(&[self.still(kept), measured].concat(), &mut gradient);
        Ok(Some(gradient))
    }

    /// The Hessian along the equations, from gradients. Says whether it is finite.
    pub fn hessian_from_gradients(
        &self,
        run: &mut Run,
        point: &Point,
        out: &mut SymmetricTensor,
    ) -> Outcome<bool> {
        let (n, rays) = (self.x.len(), self.chart.rays_along());
        let Some(measured) =
            self.differences(run, &rays, Sides::Forward, Asked::Gradient, &point.gradient)?
        else {
            return Ok(false);
        };
        let mut full = vec![0.0; n * n];
        self.add_slopes(&measured, &mut full);
        *out = SymmetricTensor::symmetrize(2, n, &full);
        Ok(true)
    }

    /// The same from values.
    pub fn hessian_from_values(
        &self,
        run: &mut Run,
        point: &Point,
        out: &mut SymmetricTensor,
    ) -> Outcome<bool> {
        let (n, rays) = (self.x.len(), self.chart.rays_along());
        let sums = (0..rays.len())
            .flat_map(|j| rays[..=j].iter().map(move |ray| (ray, j)))
            .map(|(ray, j)| ray.plus(1.0, &rays[j]));
        let ends: Vec<_> =
            rays.iter().cloned().chain(sums).map(|ray| self.chart.point(&ray, 1.0)).collect();
        let probes = self.evaluate(run, &ends, Asked::Value, &[point.value])?;
        let rise = |k: usize| probes[k].change[0] - dot(&point.gradient, &probes[k].moved);
        let second =
            |i: usize, j: usize| rise(rays.len() + matrix_position(i, j)) - rise(i) - rise(j);
        let along = |change: &dyn Fn(usize) -> Vec<f64>| -> Vec<Difference> {
            (0..rays.len()).map(|i| Difference { change: change(i), ..probes[i].clone() }).collect()
        };
        let (mut half, mut full) = (vec![0.0; rays.len() * n], vec![0.0; n * n]);
        self.add_slopes(&along(&|i| (0..rays.len()).map(|j| second(i, j)).collect()), &mut half);
        self.add_slopes(&along(&|i| half[i * n..][..n].to_vec()), &mut full);
        *out = SymmetricTensor::symmetrize(2, n, &full);
        Ok(all_finite(&full) && probes.iter().all(|probe| probe.change[0].is_finite()))
    }
}
