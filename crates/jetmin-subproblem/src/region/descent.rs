//! Minimising a model over a region, along a path of feasible points, after Wright and Tenny, "A
//! feasible trust-region sequential quadratic programming algorithm".
//!
//! Each round solves a convex quadratic program on the linearised edges, with the curvature of the
//! Lagrangian, and brings its end back to the region. At a stationary point it follows any negative
//! curvature along the edges.

use super::contact::Pressure;
use super::curvature::{self, Weights};
use super::dual_qp::{self, Condition, Normal};
use super::edges::{Part, Plane, Region};
use super::face::{Face, margin};
use super::polyhedron::Polyhedron;
use super::restore::{Demand, Goal};
use super::rows::Block;
use crate::Eigen;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, max_abs, norm, set_difference};
use jetmin_tensor::{SymmetricTensor, Taylor};

/// The most rounds. More finishes harder models, which are otherwise left to the next step.
const ROUNDS: usize = 100;
/// A step must gain this share of its promise. At the second share the reach grows.
const ACCEPTED: f64 = 0.1;
const GOOD: f64 = 0.5;
/// The factor by which the reach grows and shrinks. More adapts in fewer rounds, and overshoots.
const RESIZE: f64 = 4.0;
/// The shortest reach, as a share of the first. Below it the search is stuck.
const SHORTEST: f64 = 1e-12;
/// A direction without curvature gets enough to stop it this many reaches away. More is nearer to
/// a linear program, and loses more digits.
const FLAT_REACHES: f64 = 1e3;
/// The error of a slope along the edges, as a share of the gradient: with Jacobians, and by differences.
const EXACT: f64 = 2e-15;
const ESTIMATED: f64 = 1e-10;
/// A search that stalls with under this share of the gradient left is at a stationary point.
const STATIONARY: f64 = 1e-6;
/// Edges whose loads are this many times the gradient meet in a cusp. The search itself stalls at about ten times that.
const CUSP: f64 = 1e5;
/// The model's rounding, in units of the gradient times the point. Newton steps that promise less
/// are taken on trust, this often.
const NOISE: f64 = 8.0 * f64::EPSILON;
const UNSEEN_STEPS: usize = 3;
/// The edges' curvature is measured every round for so many variables, every other round for twice as
/// many, and so on. More takes fewer rounds, at n Jacobians each.
const CHEAP: usize = 8;
/// A curvature is negative below this share of the largest, and the lengths tried along it.
const NEGATIVE: f64 = 1e-10;
const LENGTHS: usize = 8;

/// From this many variables on, a quadratic on linear rows has a method of its own.
const MANY: usize = 6;

/// A function of the step that is 0 at 0.
#[doc(hidden)]
pub trait Smooth {
    /// Writes the gradient, and returns the value.
    fn value(&mut self, s: &[f64], gradient: &mut [f64]) -> f64;
    fn hessian(&mut self, s: &[f64], out: &mut SymmetricTensor);

    /// Its gradient and Hessian, if it is a quadratic.
    fn as_quadratic(&self) -> Option<&Taylor> {
        None
    }
}

/// A search from the feasible point `x`.
#[derive(Clone, Copy)]
pub(crate) struct Descent<'a> {
    pub region: &'a Region,
    pub x: &'a [f64],
    /// The longest step allowed; it may be infinite.
    pub radius: f64,
    /// The length of the first step to try.
    pub reach: f64,
}

pub(crate) struct Reached {
    pub value: f64,
    /// The slope that the radius, or a failure of the search, left unused, over the radius or the reach.
    pub shift: f64,
}

struct Iterate {
    point: Vec<f64>,
    slacks: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
}

/// The Lagrangian's curvature along a face.
struct Axes {
    directions: Vec<Vec<f64>>,
    curvatures: Vec<f64>,
    /// What counts as none.
    error: f64,
}

/// What a round knows of its point.
struct Local {
    planes: Vec<Plane>,
    pressure: Pressure,
    /// The least changes in the model, and in its slope, that mean anything.
    noise: f64,
    slope_error: f64,
}

struct Search<'a> {
    region: &'a Region,
    x: &'a [f64],
    model: &'a mut dyn Smooth,
    at: Iterate,
    reach: f64,
    shortest: f64,
    unseen_steps: usize,
    /// The rows' curvature.
    bend: SymmetricTensor,
}

impl Descent<'_> {
    /// Improves `step`, which is moved into the region first.
    pub fn minimize(self, model: &mut dyn Smooth, step: &mut [f64]) -> Reached {
        let mut reached = Reached { value: 0.0, shift: f64::MIN_POSITIVE };
        let end = self.region.search_on_pieces(|region| {
            let mut end = self.x.to_vec();
            let descent = Descent { region, ..self };
            let quick = model
                .as_quadratic()
                .and_then(|taylor| descent.on_polyhedron(taylor, step, &mut end));
            reached = quick.unwrap_or_else(|| descent.minimize_once(model, step, &mut end));
            Some(end)
        });
        if end.is_none() {
            step.fill(0.0);
            return Reached { value: 0.0, shift: f64::MIN_POSITIVE };
        }
        reached
    }

    /// The same by a quicker method, where that serves.
    fn on_polyhedron(self, taylor: &Taylor, step: &mut [f64], end: &mut [f64]) -> Option<Reached> {
        let Self { region, x, radius, .. } = self;
        let is_flat = || !region.constraints.blocks.iter().any(|block| block.curves(|_| true));
        (x.len() >= MANY && radius.is_finite() && is_flat()).then_some(())?;
        let planes = region.planes(x, &region.slacks(x)?);
        let conditions = region.conditions(&planes);
        let (gradient, matrix) = (taylor.derivative(1).as_slice(), taylor.derivative(2));
        let reached =
            Polyhedron { matrix, gradient, conditions: &conditions.all, radius }.minimize()?;
        let mut point = x.to_vec();
        add_scaled(&mut point, 1.0, &reached.step);
        let mut on_bounds = Vec::new();
        for (&e, _) in conditions.edges.iter().zip(&reached.held).filter(|(_, held)| **held) {
            if let Part::Variable(j) = region.edges[e].of {
                point[j] = region.edges[e].limit;
                on_bounds.push(e);
            }
        }
        let is_feasible =
            region.restore(&mut point, Demand::Touching(&on_bounds)) || region.land(&mut point);
        (is_feasible && is_flat()).then_some(())?;
        set_difference(step, &point, x);
        end.copy_from_slice(&point);
        Some(Reached { value: reached.value, shift: reached.shift })
    }

    /// The same on the rows as they stand. It also writes the point that the step ends on.
    fn minimize_once(self, model: &mut dyn Smooth, step: &mut [f64], end: &mut [f64]) -> Reached {
        let Self { region, x, radius, reach } = self;
        let confined = radius.is_finite().then(|| region.within(x, radius));
        let region = confined.as_ref().unwrap_or(region);
        let mut start = x.to_vec();
        add_scaled(&mut start, 1.0, step);
        if start != x && !region.land(&mut start) {
            start.copy_from_slice(x);
        }
        step.fill(0.0);
        let Some(at) = region.slacks(&start).and_then(|slacks| visit(model, x, start, slacks))
        else {
            return Reached { value: 0.0, shift: f64::MIN_POSITIVE };
        };
        let bend = SymmetricTensor::zeros(2, x.len());
        let mut search = Search {
            region,
            x,
            model,
            at,
            reach,
            shortest: SHORTEST * reach,
            unseen_steps: 0,
            bend,
        };
        let unused = search.run();
        set_difference(step, &search.at.point, x);
        end.copy_from_slice(&search.at.point);
        Reached {
            value: search.at.value,
            shift: unused / if radius.is_finite() { radius } else { reach },
        }
    }
}

fn visit(model: &mut dyn Smooth, x: &[f64], point: Vec<f64>, slacks: Vec<f64>) -> Option<Iterate> {
    let [mut step, mut gradient] = std::array::from_fn(|_| vec![0.0; x.len()]);
    set_difference(&mut step, &point, x);
    let value = model.value(&step, &mut gradient);
    (value.is_finite() && all_finite(&gradient)).then_some(Iterate {
        point,
        slacks,
        value,
        gradient,
    })
}

impl Search<'_> {
    /// Returns the slope that is left unused.
    fn run(&mut self) -> f64 {
        let (period, first_slope) = (self.x.len().div_ceil(CHEAP), norm(&self.at.gradient));
        let (mut previous, mut unused) = (self.at.point.clone(), 0.0);
        for round in 1..=ROUNDS {
            let local = self.look(first_slope);
            let weights = Weights::new(self.region, &local.planes, &local.pressure.loads);
            let (slope, is_vertex) =
                (norm(&local.pressure.slope), local.pressure.face.edges.len() == self.x.len());
            let is_settled = slope <= local.slope_error || self.unseen_steps >= UNSEEN_STEPS;
            let is_measured = round % period == 0
                || is_settled && self.at.value >= -local.noise
                || weights.are_flat();
            match () {
                () if weights.are_flat() || is_vertex => self.bend.as_mut_slice().fill(0.0),
                () if is_measured => weights.measure(&self.at.point, &mut self.bend),
                () => weights.update(&previous, &self.at.point, &mut self.bend),
            }
            previous.clone_from(&self.at.point);
            let by_ball = self.ball_load(&local).unwrap_or(0.0);
            unused = slope + by_ball;
            let Some(axes) = self.axes(&local) else { break };
            let reach = self.reach;
            if !is_settled && self.descend(&local, &axes) {
                continue;
            }
            self.reach = reach;
            if !(is_measured && self.leave_saddle(&local, &axes)) {
                // On a steep curvature, the rounding of x leaves a slope too.
                let floor = max_abs(&axes.curvatures) * NOISE * norm(&self.at.point);
                let whole = first_slope.max(norm(&self.at.gradient));
                if norm(&local.pressure.loads) > CUSP * whole {
                    // At a cusp there are no multipliers: they only grow as it is approached.
                    return whole;
                }
                return if slope <= STATIONARY * whole + floor { by_ball } else { unused };
            }
            self.unseen_steps = 0;
        }
        unused.max(f64::MIN_POSITIVE)
    }

    fn look(&self, first_slope: f64) -> Local {
        let Iterate { point, slacks, value, gradient } = &self.at;
        let planes = self.region.planes(point, slacks);
        let pressure = self.region.pressure(&planes, gradient);
        let by_edges = planes.iter().zip(&pressure.loads).filter(|(_, load)| **load != 0.0);
        let by_edges: f64 =
            by_edges.map(|(plane, load)| load.abs() * plane.terms / plane.rate).sum();
        let by_point: f64 = gradient.iter().zip(point).map(|(slope, x)| (slope * x).abs()).sum();
        let estimated = self.region.constraints.blocks.iter().any(Block::lacks_jacobian);
        let slope_error =
            EXACT * first_slope + norm(&pressure.loads) * if estimated { ESTIMATED } else { EXACT };
        Local { noise: NOISE * (by_edges + by_point + value.abs()), slope_error, planes, pressure }
    }

    fn ball_load(&self, local: &Local) -> Option<f64> {
        local
            .pressure
            .loads
            .last()
            .copied()
            .filter(|_| self.region.edges.last().is_some_and(|edge| edge.of == Part::Ball))
    }

    fn axes(&mut self, local: &Local) -> Option<Axes> {
        let n = self.x.len();
        let (tangents, mut step) = (local.pressure.face.span.complement(n), vec![0.0; n]);
        let (count, mut hessian) = (tangents.len(), SymmetricTensor::zeros(2, n));
        set_difference(&mut step, &self.at.point, self.x);
        self.model.hessian(&step, &mut hessian);
        let error = NEGATIVE * max_abs(hessian.as_slice())
            + curvature::DIFFERENCE * max_abs(self.bend.as_slice());
        hessian.add_scaled(1.0, &self.bend);
        let by_ball =
            self.ball_load(local).filter(|&load| load > 0.0).map_or(0.0, |load| load / norm(&step));
        let (mut reduced, mut image) = (SymmetricTensor::zeros(2, count), vec![0.0; n]);
        for (j, tangent) in tangents.iter().enumerate() {
            hessian.apply_into(&[tangent], &mut image, &mut []);
            add_scaled(&mut image, by_ball, tangent);
            (0..=j).for_each(|i| {
                reduced.as_mut_slice()[matrix_position(i, j)] = dot(&tangents[i], &image)
            });
        }
        let mut eigen = Eigen::new(count);
        let direction = |eigen: &Eigen, k: usize| {
            let mut direction = vec![0.0; n];
            tangents
                .iter()
                .zip(eigen.vector(k))
                .for_each(|(tangent, &share)| add_scaled(&mut direction, share, tangent));
            direction
        };
        eigen.decompose(reduced.as_slice(), count).then(|| Axes {
            directions: (0..count).map(|k| direction(&eigen, k)).collect(),
            curvatures: eigen.values().into(),
            error,
        })
    }

    /// One step, as long as is accepted. Says whether there was one.
    fn descend(&mut self, local: &Local, axes: &Axes) -> bool {
        let (n, face) = (self.x.len(), &local.pressure.face);
        let mut gradient = self.at.gradient.clone();
        // Rounding must send no step along a flat.
        for direction in &axes.directions {
            let slope = dot(direction, &gradient);
            add_scaled(
                &mut gradient,
                if slope.abs() * (n as f64).sqrt() <= local.slope_error { -slope } else { 0.0 },
                direction,
            );
        }
        let sides: Vec<Normal> = (0..2 * n)
            .map(|k| Normal::Axis { index: k / 2, sign: if k % 2 == 0 { 1.0 } else { -1.0 } })
            .collect();
        let mut conditions = self.region.conditions(&local.planes);
        while self.reach > self.shortest {
            let least = norm(&local.pressure.slope) / (FLAT_REACHES * self.reach);
            let across = (norm(&gradient) / self.reach).max(max_abs(&axes.curvatures));
            let along = axes.curvatures.iter().map(|curvature| curvature.max(least));
            let stiffness: Vec<f64> = along.chain(face.edges.iter().map(|_| across)).collect();
            let directions = || axes.directions.iter().chain(face.span.basis()).zip(&stiffness);
            let root = directions()
                .map(|(v, stiffness)| v.iter().map(|v| v / stiffness.sqrt()).collect())
                .collect();
            conditions.all.truncate(conditions.edges.len());
            conditions.all.extend(sides.iter().map(|normal| Condition {
                normal,
                least: -self.reach,
                equation: false,
            }));
            let found = dual_qp::minimize(root, &gradient, &conditions.all);
            let (step, length) = (&found.step, max_abs(&found.step));
            let bent: f64 =
                directions().map(|(v, stiffness)| stiffness * dot(v, step).powi(2)).sum();
            // By the loads and the slope, since the whole gradient would magnify the step's rounding.
            let leaves = |(plane, load): (&Plane, &f64)| load * plane.normal.dot(step);
            let met: Vec<usize> = found
                .active
                .iter()
                .filter_map(|active| conditions.edges.get(active.condition).copied())
                .collect();
            let left = local
                .planes
                .iter()
                .zip(&local.pressure.loads)
                .enumerate()
                .filter(|(e, (_, load))| **load != 0.0 && !met.contains(e));
            let promised = -dot(&local.pressure.slope, step)
                - left.map(|(_, pair)| leaves(pair)).sum::<f64>()
                - 0.5 * bent;
            if !(promised > 0.0 && length > 0.0) {
                return false;
            }
            if let Some(mut next) = self.reach_for(local, step, &met) {
                let gained = self.at.value - next.value;
                let is_unseen = promised <= local.noise && gained.abs() <= 2.0 * local.noise;
                if is_unseen || gained >= ACCEPTED * promised {
                    self.unseen_steps += usize::from(is_unseen);
                    next.value = if is_unseen { self.at.value - promised } else { next.value };
                    self.reach = if gained >= GOOD * promised {
                        self.reach.max(RESIZE * length)
                    } else {
                        self.reach
                    };
                    self.at = next;
                    return true;
                }
            }
            self.reach = length.min(self.reach) / RESIZE;
        }
        false
    }

    /// The feasible point that a step stands for, on the edges that it has `met` if that can be.
    fn reach_for(&mut self, local: &Local, step: &[f64], met: &[usize]) -> Option<Iterate> {
        let (region, planes) = (self.region, &local.planes);
        let mut end = self.at.point.clone();
        add_scaled(&mut end, 1.0, step);
        let (face, mut point) = (Face::new(planes, met.iter().copied(), step.len()), end.clone());
        let wanted: Vec<f64> =
            face.edges.iter().map(|&e| margin(&region.edges[e], &planes[e])).collect();
        let settled = face.settle(region, planes, &wanted, &mut point);
        let slacks = match settled
            .filter(|slacks| Goal::new(region, planes, Demand::Touching(met)).is_met(slacks))
        {
            Some(slacks) => slacks,
            None if region.restore(&mut point, Demand::Touching(met)) => region.slacks(&point)?,
            None => {
                point = end;
                region.land(&mut point).then(|| region.slacks(&point))??
            }
        };
        visit(self.model, self.x, point, slacks)
    }

    /// Says whether negative curvature along the face led down.
    fn leave_saddle(&mut self, local: &Local, axes: &Axes) -> bool {
        let mut negative: Vec<usize> =
            (0..axes.curvatures.len()).filter(|&k| axes.curvatures[k] < -axes.error).collect();
        negative.sort_by(|&a, &b| axes.curvatures[a].total_cmp(&axes.curvatures[b]));
        for k in negative.into_iter().take(CHEAP) {
            let lengths = std::iter::successors(Some(self.reach), |length| Some(length / RESIZE))
                .take(LENGTHS);
            for length in lengths.flat_map(|length| [length, -length]) {
                let step: Vec<f64> = axes.directions[k].iter().map(|v| length * v).collect();
                let least = (-0.5 * ACCEPTED * ACCEPTED * axes.curvatures[k] * length * length)
                    .max(2.0 * local.noise);
                if let Some(next) = self.reach_for(local, &step, &local.pressure.face.edges)
                    && self.at.value - next.value > least
                {
                    self.at = next;
                    return true;
                }
            }
        }
        false
    }
}
