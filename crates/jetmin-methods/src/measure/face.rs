//! The directions in which a point is free to move. Bounds, penalties, sets and constraints differ
//! only here, so the rest of verification is the same for all of them.

use crate::run::{Point, Run, SIGNIFICANT};
use jetmin_subproblem::Composite;
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_difference};

/// A set is felt by projecting a step down the gradient, of the first of these shares of the variables'
/// sizes that meets the same edges as the next. Tangents come from moving that step by a share of itself.
const PRESSES: [f64; 4] = [1e-4, 1e-7, 1e-10, 1e-13];
const NUDGE: f64 = 1e-2;
/// Two presses meet the same edges if what they leave differs by under this share of the gradient.
const ALIKE: f64 = 1e-2;
/// A set's own curvature is measured over this share of the variables' resolutions.
const BEND: f64 = 1e-5;
/// A nudge that keeps this share of its length, in a new direction, is along the set.
const KEPT: f64 = 1e-2;
/// A probe is pressed against the active edges by this share of its length, so that it follows one
/// that curves away.
const PUSH: f64 = 0.1;
/// A probe that lands this share of its length from its aim has met another edge.
const BLOCKED: f64 = 0.3;
/// A variable is tied to an edge that bears this share of its slope.
const TIED: f64 = 1e-3;

/// An edge bears nothing if its load changes f by under this share over the variables' resolutions.
const IDLE: f64 = 1e-6;

/// A variable that presses toward an open bound is held by it within this share of its size.
const ARRIVED: f64 = 1e-10;

pub(crate) struct Face {
    /// The variables that no bound or kink holds.
    pub free: Vec<bool>,
    /// The slope of f + ψ along the face.
    pub slope: Vec<f64>,
    /// The rest of the gradient, which a set, a constraint or a penalty bears; empty if ψ is separable.
    load: Vec<f64>,
    units: Vec<f64>,
    /// The multiple of the gradient that is projected, and the share of the sizes that this makes.
    press: f64,
    share: f64,
}

impl Face {
    fn separable(free: Vec<bool>, slope: Vec<f64>) -> Self {
        Self { free, slope, load: Vec::new(), units: Vec::new(), press: 0.0, share: 0.0 }
    }

    pub fn at(run: &Run, at: &Point) -> Self {
        let (n, composite, frame) = (at.x.len(), run.setup.composite, &run.evaluator.frame);
        let (mut free, mut slope) = (vec![true; n], vec![0.0; n]);
        composite.face(&at.x, &at.gradient, &mut free, &mut slope);
        for i in (0..n).filter(|_| !run.open_bounds.are_none()) {
            let way =
                run.open_bounds.ahead(composite, i, slope[i]).map(|bound| (bound - at.x[i]).abs());
            let size = run.scales.largest_size(i, at.x[i]) * run.scales.narrowing(i, at.x[i]);
            if way.is_some_and(|way| way <= ARRIVED * size) {
                (free[i], slope[i]) = (false, 0.0);
            }
        }
        let mut face = Self::separable(free, slope);
        if !composite.is_separable() {
            face.units = (0..n).map(|i| frame.unit(i)).collect();
            let sizes: Vec<f64> = (0..n).map(|i| run.scales.size(i, at.x[i])).collect();
            let whole = frame.slope(&at.gradient);
            let press_by = |face: &mut Self, share: f64| {
                let press = share * frame.length(&sizes) / whole;
                (face.press, face.share) =
                    (if press.is_normal() { press } else { f64::MIN_POSITIVE.sqrt() }, share);
                face.reduce(run, &at.x, &at.gradient)
            };
            for pair in PRESSES.windows(2) {
                let mut change = if composite.region().is_some() {
                    Vec::new()
                } else {
                    press_by(&mut face, pair[1])
                };
                face.slope = press_by(&mut face, pair[0]);
                change.iter_mut().zip(&face.slope).for_each(|(change, slope)| *change -= slope);
                if change.is_empty() || frame.slope(&change) <= ALIKE * whole {
                    break;
                }
            }
            face.load = at.gradient.iter().zip(&face.slope).map(|(g, slope)| g - slope).collect();
            // An edge that a drifting variable has merely reached holds nothing.
            let borne: f64 =
                (0..n).map(|i| face.load[i].abs() * run.scales.resolution(i, at.x[i])).sum();
            if composite.region().is_none()
                && !composite.has_penalty()
                && borne <= IDLE * at.total.abs() + SIGNIFICANT * run.differencing.error
            {
                face.load.fill(0.0);
            }
            // An edge that ties variables together can let one leave a bound against its own slope.
            (0..n).for_each(|i| {
                face.free[i] = !composite.is_fixed(i) && (face.free[i] || face.slope[i] != 0.0)
            });
        }
        face
    }

    /// The same with every variable free that is not fixed, for a gradient that cannot be trusted.
    pub fn open(run: &Run, at: &Point) -> Self {
        let free = (0..at.x.len()).map(|i| !run.setup.composite.is_fixed(i)).collect();
        Self::separable(free, at.gradient.clone())
    }

    /// The part of a separable face on which only these variables move.
    pub fn only(&self, variables: &[usize]) -> Option<Self> {
        let mut free = vec![false; self.free.len()];
        variables.iter().for_each(|&i| free[i] = self.free[i]);
        self.load.is_empty().then(|| Self::separable(free, self.slope.clone()))
    }

    /// The number of variables that can move, which is at least the number of directions.
    pub fn count(&self) -> usize {
        self.free.iter().filter(|free| **free).count()
    }

    /// Whether an edge or a penalty can add curvature of its own.
    pub fn is_loaded(&self) -> bool {
        self.load.iter().any(|&load| load != 0.0)
    }

    /// Whether variable `i` is free, and its own slope and curvature are what holds it.
    pub fn is_loose(&self, i: usize) -> bool {
        self.free[i] && self.load.get(i).is_none_or(|load| load.abs() <= TIED * self.slope[i].abs())
    }

    /// The change in the slope along the face, from `at` to a nearby point with this gradient.
    pub fn slope_change(&self, run: &Run, at: &Point, x: &[f64], gradient: &[f64]) -> Vec<f64> {
        if self.load.is_empty() {
            let ridge = run.setup.composite.ridge();
            let change = |i: usize| gradient[i] - at.gradient[i] + ridge * (x[i] - at.x[i]);
            return (0..x.len()).map(|i| if self.free[i] { change(i) } else { 0.0 }).collect();
        }
        let mut change = self.reduce(run, x, gradient);
        add_scaled(&mut change, -1.0, &self.slope);
        change
    }

    /// What ψ alone changes the slope by, over a multiple 1 of `direction`.
    pub fn bend(&self, run: &Run, at: &Point, direction: &[f64]) -> Vec<f64> {
        if !self.is_loaded() {
            return direction.iter().map(|d| run.setup.composite.ridge() * d).collect();
        }
        let share = BEND / run.scales.reach(&at.x, direction);
        let end = self.land_either_way(run, at, direction, share);
        let Some(end) = end else { return vec![0.0; direction.len()] };
        let change = self.slope_change(run, at, &end.x, &at.gradient);
        change.iter().map(|change| change / end.multiple).collect()
    }

    /// What is left of a gradient at `x` once ψ has borne its part.
    fn reduce(&self, run: &Run, x: &[f64], gradient: &[f64]) -> Vec<f64> {
        let (n, units) = (x.len(), &self.units);
        if let Some(region) = run.setup.composite.region() {
            return region.slope_left(x, gradient, units).unwrap_or_else(|| gradient.into());
        }
        let aim = self.pressed(x, gradient);
        let end = self.project(run, &aim);
        let left = |i: usize| match end[i] == aim[i] {
            true => gradient[i],
            false => (x[i] / units[i] - end[i]) / self.press / units[i],
        };
        (0..n).map(left).collect()
    }

    /// A short step down the gradient, in the frame's units.
    fn pressed(&self, x: &[f64], gradient: &[f64]) -> Vec<f64> {
        (0..x.len())
            .map(|i| x[i] / self.units[i] - self.press * gradient[i] * self.units[i])
            .collect()
    }

    fn project(&self, run: &Run, aim: &[f64]) -> Vec<f64> {
        let (frame, mut end) = (&run.evaluator.frame, aim.to_vec());
        let composite: &Composite =
            frame.scaled().map_or(frame.composite(), |scaled| &scaled.composite);
        composite.prox(self.press, &mut end);
        end
    }

    /// Independent directions that span the face, each about as long as the variables' resolutions.
    pub fn directions(&self, run: &Run, at: &Point) -> Vec<Vec<f64>> {
        let n = at.x.len();
        let resolutions: Vec<f64> = (0..n).map(|i| run.scales.resolution(i, at.x[i])).collect();
        let axis = |i: usize| (0..n).map(|j| if i == j { resolutions[i] } else { 0.0 }).collect();
        // Rounding must not lift a variable off its bound.
        let entry = |(&v, unit): (&f64, &f64)| {
            if v.abs() < f64::EPSILON * n as f64 { 0.0 } else { v * unit }
        };
        let restore = |v: &Vec<f64>| v.iter().zip(&resolutions).map(entry).collect();
        if self.load.is_empty() {
            return (0..n).filter(|&i| self.free[i]).map(axis).collect();
        }
        if let Some(region) = run.setup.composite.region() {
            let contact = region.contact(&at.x, &at.gradient, &resolutions);
            return contact.iter().flat_map(|contact| &contact.tangents).map(restore).collect();
        }
        let (aim, mut span) = (
            if self.is_loaded() {
                self.pressed(&at.x, &at.gradient)
            } else {
                self.pressed(&at.x, &self.load)
            },
            Span::default(),
        );
        let end = self.project(run, &aim);
        let sides: &[f64] = if self.is_loaded() { &[1.0] } else { &[1.0, -1.0] };
        for (i, side) in
            (0..n).filter(|&i| self.free[i]).flat_map(|i| sides.iter().map(move |side| (i, side)))
        {
            let (mut nudged, size) = (aim.clone(), run.scales.size(i, at.x[i]));
            nudged[i] += side * NUDGE * self.share * size / self.units[i];
            let moved = self.project(run, &nudged);
            let tangent: Vec<f64> = (0..n)
                .map(|j| {
                    (moved[j] - end[j]) * self.units[j]
                        / (NUDGE * self.share * run.scales.size(j, at.x[j]))
                })
                .collect();
            span.extend(&tangent, KEPT / norm(&tangent));
        }
        let in_sizes = |v: &Vec<f64>| (0..n).map(|i| v[i] * run.scales.size(i, at.x[i])).collect();
        span.basis().iter().map(in_sizes).collect()
    }

    /// The point of the face that this multiple of `direction` stands for, if there is a feasible one.
    pub fn nearest(
        &self,
        run: &Run,
        at: &Point,
        direction: &[f64],
        multiple: f64,
    ) -> Option<Vec<f64>> {
        let (frame, composite) = (&run.evaluator.frame, run.setup.composite);
        let mut step: Vec<f64> = direction.iter().map(|d| multiple * d).collect();
        if composite.is_separable() && composite.has_penalty() {
            composite.confine(&at.x, &at.gradient, &mut step);
        }
        if self.is_loaded() && !composite.has_penalty() {
            let push = PUSH * frame.length(&step) / frame.slope(&self.load);
            (0..step.len()).for_each(|i| step[i] -= push * self.load[i] * self.units[i].powi(2));
        }
        let mut end = vec![0.0; step.len()];
        frame.land(&at.x, &step, &mut end).then_some(end)
    }

    /// The same, unless another edge is in the way.
    pub fn land(&self, run: &Run, at: &Point, direction: &[f64], multiple: f64) -> Option<End> {
        let x = self.nearest(run, at, direction, multiple)?;
        let mut miss = vec![0.0; x.len()];
        set_difference(&mut miss, &x, &at.x);
        add_scaled(&mut miss, -multiple, direction);
        let reach = |v: &[f64]| run.scales.reach(&at.x, v);
        (reach(&miss) <= BLOCKED * multiple.abs() * reach(direction)).then_some(End { x, multiple })
    }

    /// The same, or else the point on the other side.
    pub fn land_either_way(
        &self,
        run: &Run,
        at: &Point,
        direction: &[f64],
        multiple: f64,
    ) -> Option<End> {
        self.land(run, at, direction, multiple).or_else(|| self.land(run, at, direction, -multiple))
    }

    /// The largest multiple of `direction` that stays within the bounds, and on this side of any kink.
    /// Another edge is looked for only at the multiple 1, and leaves no room.
    pub fn room(&self, run: &Run, at: &Point, direction: &[f64]) -> f64 {
        let composite = run.setup.composite;
        if !self.load.is_empty() && self.land(run, at, direction, 1.0).is_none() {
            return 0.0;
        }
        let limit = |i: usize| {
            let (x, d) = (at.x[i], direction[i]);
            let bound = composite.bounds().map_or(f64::INFINITY, |bounds| {
                (if d > 0.0 { bounds.upper()[i] } else { bounds.lower()[i] } - x) / d
            });
            let meets_kink = composite.is_edge(i, 0.0)
                && (x * d < 0.0 || x == 0.0 && composite.has_penalty() && d * self.slope[i] >= 0.0);
            if meets_kink { bound.min(-x / d) } else { bound }
        };
        let moving = (0..direction.len()).filter(|&i| direction[i] != 0.0 && self.load.is_empty());
        moving.map(limit).fold(f64::INFINITY, f64::min).max(0.0)
    }

    /// The slope of f + ψ along a direction of the face.
    pub fn slope_along(&self, direction: &[f64]) -> f64 {
        dot(&self.slope, direction)
    }
}

/// A feasible point, and the multiple of a direction that it stands for.
pub(crate) struct End {
    pub x: Vec<f64>,
    pub multiple: f64,
}
