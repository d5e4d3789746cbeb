//! Short feasible steps from a point, for taking differences.

use super::edges::{Part, Plane, Region, exact_unit};
use super::face::{Face, margin};
use super::restore::{Demand, Goal};
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, norm, scale, set_difference};

/// An edge this many steps away is taken into account.
const NEAR: f64 = 3.0;
/// A step that had to be bent must keep this share of what was new in it, and at least the second share
/// of its length. Less stays feasible in narrower corners, and magnifies errors more.
const KEPT: f64 = 0.1;
const LEAST_NEW: f64 = 1e-5;
/// A step that misses its aim by under this share was not bent.
const STRAIGHT: f64 = 0.1;

/// The neighbourhood of a feasible point.
pub struct Chart {
    /// In units of the steps, as are the origin and the planes.
    region: Region,
    units: Vec<f64>,
    origin: Vec<f64>,
    planes: Vec<Plane>,
    face: Face,
}

/// A direction in which a [`Chart`] has room for a few steps.
#[derive(Clone)]
pub struct Ray {
    direction: Vec<f64>,
    demand: Demand<'static>,
    two_sided: bool,
}

impl Ray {
    /// Whether there is room for a step the other way too.
    pub fn is_two_sided(&self) -> bool {
        self.two_sided
    }

    /// This ray plus `weight` times another. The weight is positive.
    #[must_use]
    pub fn plus(&self, weight: f64, other: &Self) -> Self {
        let mut direction = self.direction.clone();
        add_scaled(&mut direction, weight, &other.direction);
        let demand = match [self.demand, other.demand] {
            [Demand::All, demand] | [demand, Demand::All] => demand,
            [Demand::Equations, Demand::Equations] => Demand::Equations,
            [Demand::Inequalities, Demand::Inequalities] => Demand::Inequalities,
            _ => Demand::Nothing,
        };
        Self { direction, demand, two_sided: self.two_sided && other.two_sided }
    }
}

impl Chart {
    /// For steps of about these positive lengths in each variable. `None` if a row is not finite at `x`.
    pub fn new(region: &Region, x: &[f64], steps: &[f64]) -> Option<Self> {
        let outer = region.on_pieces();
        let region = outer.as_ref().unwrap_or(region);
        let units: Vec<f64> = steps.iter().copied().map(exact_unit).collect();
        let (region, origin): (Region, Vec<f64>) =
            (region.in_units(&units), x.iter().zip(&units).map(|(x, unit)| x / unit).collect());
        let planes = region.planes(&origin, &region.slacks(&origin)?);
        let distance = |e: usize| {
            if region.edges[e].equation {
                f64::NEG_INFINITY
            } else {
                planes[e].slack / planes[e].rate
            }
        };
        let mut near: Vec<usize> = (0..planes.len()).filter(|&e| distance(e) <= NEAR).collect();
        near.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        Some(Self { face: Face::new(&planes, near, x.len()), region, units, origin, planes })
    }

    /// Independent rays that span the directions along the equations. One leaves an inequality only if no
    /// feasible step has its direction.
    pub fn rays_along(&self) -> Vec<Ray> {
        let inward =
            (0..self.face.edges.len()).filter(|&k| !self.region.edges[self.face.edges[k]].equation);
        let wanted = self
            .face
            .span
            .complement(self.origin.len())
            .into_iter()
            .chain(inward.map(|k| self.off_edge(k)));
        self.rays(wanted, [Demand::All, Demand::Equations], Span::default())
    }

    /// Rays that leave the equations, and span the other directions in which the bounds have room.
    pub fn rays_across(&self, along: &[Ray]) -> Vec<Ray> {
        let is_row = |&k: &usize| {
            let edge = self.region.edges[self.face.edges[k]];
            edge.equation && matches!(edge.of, Part::Row(_))
        };
        let mut seen = Span::default();
        along.iter().for_each(|ray| _ = seen.extend(&ray.direction, 0.0));
        self.rays(
            (0..self.face.edges.len()).filter(is_row).map(|k| self.off_edge(k)),
            [Demand::Inequalities, Demand::Nothing],
            seen,
        )
    }

    /// The end of this `multiple` of a step along the ray. It lies within the bounds.
    pub fn point(&self, ray: &Ray, multiple: f64) -> Option<Vec<f64>> {
        let step: Vec<f64> = ray.direction.iter().map(|d| multiple * d).collect();
        Some(
            self.end_of(&step, ray.demand)?
                .iter()
                .zip(&self.units)
                .map(|(end, unit)| end * unit)
                .collect(),
        )
    }

    /// The unit direction off one edge of the face, and along the others.
    fn off_edge(&self, k: usize) -> Vec<f64> {
        let (mut products, mut direction) =
            (vec![0.0; self.face.edges.len()], vec![0.0; self.origin.len()]);
        products[k] = 1.0;
        self.face.span.add_solution(&products, &mut direction);
        let length = norm(&direction);
        scale(&mut direction, 1.0 / length);
        direction
    }

    fn rays(
        &self,
        wanted: impl Iterator<Item = Vec<f64>>,
        demands: [Demand<'static>; 2],
        mut seen: Span,
    ) -> Vec<Ray> {
        let mut rays = Vec::new();
        for aim in wanted {
            let mut new = aim.clone();
            seen.remove_from(&mut new);
            let least = (KEPT * norm(&new)).max(LEAST_NEW);
            let [forward, backward] = [1.0, -1.0]
                .map(|sign| new.iter().map(|v| sign * v / norm(&new)).collect::<Vec<f64>>());
            let mut options = demands
                .into_iter()
                .flat_map(|demand| [&aim, &forward, &backward].map(|aim| self.ray(aim, demand)));
            rays.extend(options.find_map(|ray| {
                ray().filter(|ray| {
                    norm(&ray.direction) > LEAST_NEW && seen.extend(&ray.direction, least)
                })
            }));
        }
        rays
    }

    /// Put off, since most are never needed.
    fn ray<'a>(
        &'a self,
        aim: &'a [f64],
        demand: Demand<'static>,
    ) -> impl FnOnce() -> Option<Ray> + 'a {
        move || {
            let mut moved = vec![0.0; aim.len()];
            set_difference(&mut moved, &self.end_of(aim, demand)?, &self.origin);
            let is_straight = jetmin_tensor::vector::distance(&moved, aim) < STRAIGHT;
            let has_room = |plane: &Plane| {
                plane.rate * (plane.normal.dot(aim).abs() - LEAST_NEW) <= plane.slack.max(0.0)
            };
            let two_sided = is_straight
                && self.region.edges.iter().zip(&self.planes).all(|(edge, plane)| {
                    edge.equation && matches!(edge.of, Part::Row(_)) || has_room(plane)
                });
            Some(Ray { direction: if is_straight { aim.into() } else { moved }, demand, two_sided })
        }
    }

    /// Follows the curves of the near edges, at the distance from each that the step means to have.
    fn end_of(&self, step: &[f64], demand: Demand) -> Option<Vec<f64>> {
        let slack = |&e: &usize| {
            let (edge, plane) = (&self.region.edges[e], &self.planes[e]);
            let change =
                Some(plane.normal.dot(step)).filter(|change| change.abs() > 1e-10).unwrap_or(0.0);
            let slack = plane.slack + plane.rate * change;
            if edge.equation { slack } else { slack.max(margin(edge, plane)) }
        };
        let (wanted, mut end): (Vec<f64>, _) =
            (self.face.edges.iter().map(slack).collect(), self.origin.clone());
        add_scaled(&mut end, 1.0, step);
        if !matches!(demand, Demand::Equations | Demand::Nothing) {
            let slacks = self.face.settle(&self.region, &self.planes, &wanted, &mut end)?;
            if Goal::new(&self.region, &self.planes, demand).is_met(&slacks) {
                return Some(end);
            }
        }
        self.region.restore(&mut end, demand).then_some(end)
    }
}
