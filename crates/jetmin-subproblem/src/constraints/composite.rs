//! The sum ψ of a box, another set and a penalty.

use super::{Bounds, ElasticNet, FeasibleSet, InvalidConstraint, Penalty, require};
use crate::Region;
use jetmin_tensor::vector::{add_scaled, all_finite, distance, max_abs, norm};
use std::sync::Arc;

/// The part of an objective that is known in closed form: any of a box, another set, and a
/// penalty. The default is ψ = 0.
#[derive(Clone, Default)]
pub struct Composite {
    bounds: Option<Bounds>,
    set: Option<Arc<dyn FeasibleSet>>,
    penalty: Option<Arc<dyn Penalty>>,
    /// The penalty's weights, when ψ is a sum over the variables.
    separable: Option<ElasticNet>,
    /// It stands in for the set, and holds the box too.
    region: Option<Region>,
}

/// An interval of one variable on which a separable ψ is smooth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Piece {
    pub lower: f64,
    pub upper: f64,
    /// The derivative of the L1 term.
    pub slope: f64,
}

impl Composite {
    /// Checks the parts against the number of variables, and combines them.
    pub fn new(
        dimension: usize,
        bounds: Option<Bounds>,
        set: Option<Arc<dyn FeasibleSet>>,
        penalty: Option<Arc<dyn Penalty>>,
    ) -> Result<Self, InvalidConstraint> {
        bounds.iter().try_for_each(|bounds| FeasibleSet::validate(bounds, dimension))?;
        set.iter().try_for_each(|set| set.validate(dimension))?;
        penalty.iter().try_for_each(|penalty| penalty.validate(dimension))?;
        let boxes = [
            set.as_ref().and_then(|s| s.as_bounds()),
            penalty.as_ref().and_then(|p| p.as_bounds()),
        ];
        let bounds = boxes.into_iter().flatten().fold(bounds, |all, next| {
            Some(all.map_or_else(|| next.clone(), |all| all.intersect(next)))
        });
        bounds.iter().try_for_each(|bounds| FeasibleSet::validate(bounds, dimension))?;
        let bounds = bounds.filter(|b| b.lower().iter().chain(b.upper()).any(|b| b.is_finite()));
        let set = set.filter(|set| set.as_bounds().is_none());
        let penalty = penalty.filter(|penalty| penalty.as_bounds().is_none());
        let weights = penalty.as_ref().map_or(Some(ElasticNet::default()), |p| p.as_elastic_net());
        Ok(Self {
            separable: weights.filter(|_| set.is_none()),
            bounds,
            set,
            penalty,
            region: None,
        })
    }

    /// The indicator of one set.
    pub fn from_set(
        dimension: usize,
        set: impl FeasibleSet + 'static,
    ) -> Result<Self, InvalidConstraint> {
        Self::new(dimension, None, Some(Arc::new(set)), None)
    }

    /// The indicator of a region.
    pub fn from_region(region: Region) -> Self {
        let bounds = Some(region.bounds.clone())
            .filter(|b| b.lower().iter().chain(b.upper()).any(|b| b.is_finite()));
        Self { bounds, region: Some(region), ..Self::default() }
    }

    /// The region, if ψ was made [from one](Self::from_region).
    pub fn region(&self) -> Option<&Region> {
        self.region.as_ref()
    }

    /// ψ in the variables xᵢ/`units`ᵢ, if its set and its penalty can be had in them.
    pub fn in_units(&self, units: &[f64]) -> Option<Self> {
        if let Some(region) = &self.region {
            return Some(Self::from_region(region.in_sizes(units)));
        }
        let set = self.set.as_ref().map_or(Some(None), |set| set.in_units(units).map(Some))?;
        let penalty = self.penalty.as_ref().map_or(Some(None), |p| p.in_units(units).map(Some))?;
        Self::new(units.len(), self.bounds.as_ref().map(|b| b.over(units)), set, penalty).ok()
    }

    /// ψ with narrower bounds in place of its own.
    #[must_use]
    pub fn within(&self, bounds: Bounds) -> Self {
        let region = self.region.as_ref().map(|region| region.with_bounds(&bounds));
        Self { bounds: Some(bounds), region, ..self.clone() }
    }

    /// ψ without its set, unless that is a box.
    #[must_use]
    pub fn without_set(&self) -> Self {
        let separable =
            self.penalty.as_ref().map_or(Some(ElasticNet::default()), |p| p.as_elastic_net());
        Self { set: None, region: None, separable, ..self.clone() }
    }

    /// Whether ψ = 0.
    pub fn is_trivial(&self) -> bool {
        self.bounds.is_none() && !self.has_set() && self.penalty.is_none()
    }

    /// Whether ψ is a sum over the variables: at most a box and an elastic net.
    pub fn is_separable(&self) -> bool {
        self.is_trivial() || self.separable.is_some()
    }

    /// Whether ψ is convex.
    pub fn is_convex(&self) -> bool {
        self.set.as_ref().is_none_or(|set| set.is_convex())
            && self.region.as_ref().is_none_or(Region::is_linear)
    }

    /// Whether there is a penalty other than an indicator.
    pub fn has_penalty(&self) -> bool {
        self.penalty.is_some()
    }

    /// Whether there is a set other than a box.
    pub fn has_set(&self) -> bool {
        self.set.is_some() || self.region.is_some()
    }

    /// The box.
    pub fn bounds(&self) -> Option<&Bounds> {
        self.bounds.as_ref()
    }

    /// Whether the bounds leave variable `i` no room.
    pub fn is_fixed(&self, i: usize) -> bool {
        self.bounds.as_ref().is_some_and(|bounds| bounds.lower()[i] == bounds.upper()[i])
    }

    /// The penalty at a feasible point.
    pub fn value(&self, x: &[f64]) -> f64 {
        self.penalty.as_ref().map_or(0.0, |penalty| penalty.value(x))
    }

    /// ψ(to) − ψ(from) for feasible points, without cancellation where ψ is separable.
    pub fn change(&self, from: &[f64], to: &[f64]) -> f64 {
        match self.separable {
            _ if self.penalty.is_none() => 0.0,
            Some(ElasticNet { l1, l2 }) => {
                let term =
                    |(a, b): (&f64, &f64)| l1 * (b.abs() - a.abs()) + 0.5 * l2 * (b - a) * (b + a);
                from.iter().zip(to).map(term).sum()
            }
            None => self.value(to) - self.value(from),
        }
    }

    /// ψ(x + step) − ψ(x) for a separable ψ, accurate even where the step is lost in x + step.
    pub(crate) fn step_change(&self, x: &[f64], step: &[f64]) -> f64 {
        let Some(ElasticNet { l1, l2 }) = self.separable.filter(|_| self.has_penalty()) else {
            return 0.0;
        };
        let term = |(&x, &s): (&f64, &f64)| {
            let grown = if x * (x + s) > 0.0 { x.signum() * s } else { (x + s).abs() - x.abs() };
            l1 * grown + l2 * s * (x + 0.5 * s)
        };
        x.iter().zip(step).map(term).sum()
    }

    /// The rounding error that projecting puts into a change of the objective near `x`.
    pub fn rounding(&self, x: &[f64], gradient: &[f64]) -> f64 {
        if self.is_separable() {
            0.0
        } else {
            4.0 * f64::EPSILON * (norm(x) * norm(gradient) + self.value(x).abs())
        }
    }

    /// Replaces `x` with the y that minimises ψ(y) + ‖y − x‖² / (2·step). A step of 0 projects.
    /// The result always lies in the box. On a curved [`Region`] it is near, and not always nearest.
    pub fn prox(&self, step: f64, x: &mut [f64]) {
        if let Some(region) = &self.region {
            region.land(x);
            return;
        }
        let apply = |part: usize, x: &mut [f64]| match part {
            0 => {
                self.penalty.iter().filter(|_| step > 0.0).for_each(|penalty| penalty.prox(step, x))
            }
            1 => self.set.iter().for_each(|set| set.project(x)),
            _ => self.bounds.iter().for_each(|bounds| bounds.project(x)),
        };
        let present =
            [self.penalty.is_some() && step > 0.0, self.set.is_some(), self.bounds.is_some()];
        if self.is_separable() || present.iter().filter(|&&present| present).count() < 2 {
            return (0..3).for_each(|part| apply(part, x));
        }
        // Dykstra's method: each part in turn, with what it took away last time put back.
        let mut taken = vec![vec![0.0; x.len()]; 3];
        let mut before = x.to_vec();
        for _ in 0..2000 {
            let mut movement: f64 = 0.0;
            for part in (0..3).filter(|&part| present[part]) {
                let taken = &mut taken[part];
                before.copy_from_slice(x);
                add_scaled(x, 1.0, taken);
                taken.copy_from_slice(x);
                apply(part, x);
                (0..x.len()).for_each(|i| taken[i] -= x[i]);
                movement = movement.max(distance(x, &before) / (norm(x) + max_abs(taken)));
            }
            if !(movement > 2.0 * f64::EPSILON) {
                break;
            }
        }
    }

    /// Moves a starting point into the domain of ψ.
    pub fn enter(&self, x: &mut [f64]) -> Result<(), InvalidConstraint> {
        if let Some(region) = &self.region {
            return region
                .enter(x)
                .map_err(|conflict| InvalidConstraint::new(conflict.to_string()));
        }
        self.prox(0.0, x);
        if !self.value(x).is_finite() {
            self.prox(f64::MIN_POSITIVE, x);
        }
        require(self.contains(x), || {
            "no feasible point was found near x0: the bounds, the set and the penalty's domain \
             must have a point in common"
                .into()
        })
    }

    /// Whether a point of the box lies in the set, or meets the constraints, to within `slack` of each variable.
    pub fn admits(&self, x: &[f64], slack: f64) -> bool {
        if !self.has_set() {
            return true;
        }
        let mut projected = x.to_vec();
        self.prox(0.0, &mut projected);
        x.iter().zip(&projected).all(|(x, projected)| (x - projected).abs() <= slack * x.abs())
    }

    /// Whether a point of the box lies in the rest of the domain, up to rounding.
    fn contains(&self, x: &[f64]) -> bool {
        let shared = self.set.as_ref().filter(|_| self.bounds.is_some()).is_none_or(|set| {
            let mut projected = x.to_vec();
            set.project(&mut projected);
            distance(x, &projected) <= 1e-10 * norm(x)
        });
        shared && all_finite(x) && (self.is_separable() || self.value(x).is_finite())
    }

    /// Writes the feasible point that `step` from `x` stands for, and says whether there is one.
    /// A step that ends on a bound gives that bound exactly.
    pub fn land(&self, x: &[f64], step: &[f64], point: &mut [f64]) -> bool {
        point.iter_mut().zip(x.iter().zip(step)).for_each(|(point, (x, step))| *point = x + step);
        if !all_finite(point) {
            return false;
        }
        if let Some(bounds) = &self.bounds {
            for i in 0..x.len() {
                if step[i] <= bounds.lower()[i] - x[i] {
                    point[i] = bounds.lower()[i];
                } else if step[i] >= bounds.upper()[i] - x[i] {
                    point[i] = bounds.upper()[i];
                }
            }
            bounds.project(point);
        }
        self.is_separable() || self.land_on_set(point)
    }

    fn land_on_set(&self, point: &mut [f64]) -> bool {
        if let Some(region) = &self.region {
            return region.land(point);
        }
        if self.set.is_some() {
            // Projecting a feasible point again must not blur its exact zeros.
            let before = point.to_vec();
            self.prox(0.0, point);
            let blur = 1e-15 * norm(point);
            (0..point.len()).filter(|&i| before[i] == 0.0).for_each(|i| {
                let allowed = self.interval(i)[0] <= 0.0 && 0.0 <= self.interval(i)[1];
                point[i] = if allowed && point[i].abs() <= blur { 0.0 } else { point[i] };
            });
        }
        if !self.value(point).is_finite() {
            self.prox(f64::MIN_POSITIVE, point);
        }
        self.contains(point)
    }

    /// Writes the projected or proximal gradient x − prox(x − g), which is 0 exactly at a
    /// stationary point. On a nonconvex set a unit step could jump to another part of the set, so
    /// the step is shortened, and the result divided by it.
    pub fn proximal_gradient(&self, x: &[f64], gradient: &[f64], out: &mut [f64]) {
        if self.is_trivial() {
            return out.copy_from_slice(gradient);
        }
        if let Some(region) = &self.region {
            return region.projected_gradient(x, gradient, out);
        }
        if let Some(ElasticNet { l1, l2 }) = self.separable {
            // By cases, since x − g would lose a small g beside a large x.
            for i in 0..x.len() {
                let [falling, rising] =
                    [-l1, l1].map(|slope| (gradient[i] + slope + l2 * x[i]) / (1.0 + l2));
                let [lower, upper] = self.interval(i);
                out[i] = x[i].max(falling).min(rising).max(x[i] - upper).min(x[i] - lower);
            }
            return;
        }
        let reach = 1e-2 * if norm(x) > 0.0 { norm(x) } else { 1.0 };
        let step = if self.is_convex() { 1.0 } else { (reach / norm(gradient)).min(1.0) };
        (0..x.len()).for_each(|i| out[i] = x[i] - step * gradient[i]);
        self.prox(step, out);
        for i in 0..x.len() {
            let untouched = out[i] == x[i] - step * gradient[i];
            out[i] = if untouched { gradient[i] } else { (x[i] - out[i]) / step };
        }
    }

    /// Marks the variables that a small step could move, and writes the slope of f + ψ along
    /// each; it is 0 for the others. Unless ψ is separable, only the box is taken into account.
    pub fn face(&self, x: &[f64], gradient: &[f64], free: &mut [bool], slopes: &mut [f64]) {
        for i in 0..x.len() {
            let slope = self.slope(i, x[i], gradient[i]);
            (free[i], slopes[i]) = (slope.is_some(), slope.unwrap_or(0.0));
        }
    }

    /// Writes the slopes of f + ψ that a small step could use. If ψ is separable they are those of
    /// [`face`](Self::face), which scale with f. Otherwise they are the proximal gradient.
    pub fn slopes(&self, x: &[f64], gradient: &[f64], out: &mut [f64]) {
        if self.is_trivial() || !self.is_separable() {
            return self.proximal_gradient(x, gradient, out);
        }
        (0..x.len()).for_each(|i| out[i] = self.slope(i, x[i], gradient[i]).unwrap_or(0.0));
    }

    fn slope(&self, i: usize, x: f64, gradient: f64) -> Option<f64> {
        self.piece(i, x, gradient).map(|piece| gradient + piece.slope + self.ridge() * x)
    }

    /// Shortens each component of `step` so that it stays where a separable ψ is smooth.
    pub fn confine(&self, x: &[f64], gradient: &[f64], step: &mut [f64]) {
        for i in 0..x.len() {
            let piece = self.piece(i, x[i], gradient[i]);
            step[i] =
                piece.map_or(0.0, |piece| step[i].max(piece.lower - x[i]).min(piece.upper - x[i]));
        }
    }

    /// Whether variable `i`, at `y`, is on a bound or on the kink of an L1 term.
    pub fn is_edge(&self, i: usize, y: f64) -> bool {
        self.interval(i).contains(&y)
            || y == 0.0 && self.separable.is_some_and(|weights| weights.l1 > 0.0)
    }

    /// The curvature that a separable ψ adds to each variable.
    pub fn ridge(&self) -> f64 {
        self.separable.map_or(0.0, |weights| weights.l2)
    }

    fn interval(&self, i: usize) -> [f64; 2] {
        let all = [f64::NEG_INFINITY, f64::INFINITY];
        self.bounds.as_ref().map_or(all, |bounds| [bounds.lower()[i], bounds.upper()[i]])
    }

    /// The piece in which variable `i`, now at `y`, can move; `None` if it is held at a kink or a
    /// bound. `gradient` is that of the smooth part.
    #[inline]
    pub(crate) fn piece(&self, i: usize, y: f64, gradient: f64) -> Option<Piece> {
        let ElasticNet { l1, l2 } = self.separable.unwrap_or_default();
        let [lower, upper] = self.interval(i);
        let piece = if l1 == 0.0 {
            Piece { lower, upper, slope: 0.0 }
        } else if y > 0.0 || y == 0.0 && gradient < -l1 {
            Piece { lower: lower.max(0.0), upper, slope: l1 }
        } else if y < 0.0 || gradient > l1 {
            Piece { lower, upper: upper.min(0.0), slope: -l1 }
        } else {
            return None;
        };
        let total = gradient + piece.slope + l2 * y;
        let held = y <= piece.lower && total > 0.0 || y >= piece.upper && total < 0.0;
        (!held && piece.lower < piece.upper).then_some(piece)
    }
}
