//! Following a profile to one side, until it crosses a level.

use crate::estimate::Estimate;
use crate::interval::End;
use crate::path::{Knot, Path, Tangent};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side as Half};
use jetmin_methods::{Continuation, Minimizer, Status, Strategy};
use jetmin_oracle::Oracle;

/// A limit is found to this share of its distance from the best value.
const ACCURACY: f64 = 3e-4;
/// It is interpolated, and not tried, once a knot's τ is within this share of the level.
const CLOSE: f64 = 0.03;
/// A minimisation ends when it has this share of the level's rise left to gain. That moves a limit by half as much.
const ENOUGH: f64 = 2e-4;
/// Its budget for each variable, unless the user has set one.
const BUDGET: usize = 500;
/// A value is a lower minimum if it is lower by this much χ².
const LOWER: f64 = 1e-2;
/// A step outward multiplies the distance by at most the first factor, or by the second where τ has grown by under
/// `FLAT` of the level.
const GROWTH: f64 = 3.0;
const LEAP: f64 = 30.0;
const FLAT: f64 = 1e-2;
/// A side is infinite at this many times the parameter's size.
const HORIZON: f64 = 1e6;
/// Without a standard error, the first step is this share of that size.
const FIRST_SHARE: f64 = 0.1;
/// τ has jumped if it changes this many times as fast across a bracket as it has on average.
const JUMP: f64 = 10.0;
const MOST_KNOTS: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Down,
    Up,
}

pub(crate) struct Limit {
    pub value: f64,
    pub end: End,
}

/// Why a side was left unfinished.
pub(crate) enum Interruption {
    /// This point is lower than the estimate.
    Lower(Vec<f64>),
    /// The user has asked to stop.
    Halted,
}

pub(crate) struct Side<'a> {
    estimate: &'a Estimate,
    index: usize,
    sign: f64,
    /// The τ of the level.
    root: f64,
    pub path: Path,
    pub evaluations: usize,
}

impl<'a> Side<'a> {
    pub fn new(estimate: &'a Estimate, index: usize, direction: Direction, root: f64) -> Self {
        let (x, sign) = (estimate.values(), if direction == Direction::Up { 1.0 } else { -1.0 });
        let row = &estimate.covariance[index * x.len()..][..x.len()];
        let along = |entry: &f64| if entry.is_finite() { sign * entry / row[index] } else { 0.0 };
        let tangent = row[index].is_normal().then(|| Tangent {
            error: row[index].sqrt(),
            direction: row.iter().map(along).collect(),
        });
        let first = Knot { distance: 0.0, root: 0.0, x: x.into(), hessian: hessian(estimate) };
        Self {
            estimate,
            index,
            sign,
            root,
            path: Path { knots: vec![first], tangent },
            evaluations: 0,
        }
    }

    fn bound(&self) -> f64 {
        if self.sign > 0.0 {
            self.estimate.upper(self.index)
        } else {
            self.estimate.lower(self.index)
        }
    }

    /// The distance to that bound.
    pub fn room(&self) -> f64 {
        (self.bound() - self.estimate.values()[self.index]).abs()
    }

    /// The parameter's value at this distance.
    pub fn value_at(&self, distance: f64) -> f64 {
        if distance >= self.room() {
            self.bound()
        } else {
            self.estimate.values()[self.index] + self.sign * distance
        }
    }

    pub fn size(&self) -> f64 {
        let own = self.estimate.values()[self.index].abs();
        let size = self.path.tangent.as_ref().map_or(own, |tangent| own.max(tangent.error));
        if size > 0.0 { size } else { self.room().min(1.0) }
    }

    pub fn find_limit(&mut self, function: &mut dyn Oracle) -> Result<Limit, Interruption> {
        // The nearest distance at which there was no value, and the latest that was tried a second time.
        let (mut failed, mut retried) = (f64::INFINITY, f64::INFINITY);
        let mut widths = [f64::INFINITY; 3];
        for _ in 0..MOST_KNOTS {
            let (inside, outside) = (self.path.inside(self.root), self.path.outside(self.root));
            let (near, far) =
                (inside.distance, outside.map_or(failed, |knot| knot.distance.min(failed)));
            if near >= self.room() {
                return Ok(Limit { value: self.bound(), end: End::Bound });
            }
            if near >= HORIZON * self.size() && self.room().is_infinite() && far.is_infinite() {
                return Ok(Limit { value: self.bound(), end: End::Unbounded });
            }
            let guess = self.path.distance_to(self.root);
            let is_between = near <= guess.value && guess.value <= far.min(self.room());
            let is_close = |knot: &Knot| (knot.root - self.root).abs() <= CLOSE * self.root;
            if is_between
                && guess.doubt <= ACCURACY * guess.value
                && (is_close(inside) || outside.is_some_and(is_close))
            {
                return Ok(Limit { value: self.value_at(guess.value), end: End::Level });
            }
            // A minimisation that started far off may have failed, or ended in a poor minimum. So it is repeated from nearby.
            let rise =
                outside.filter(|_| far < failed).map_or(self.root, |knot| knot.root - inside.root);
            let has_jumped = near > 0.5 * far && rise / (far - near) > JUMP * self.root / far;
            let is_narrow =
                far - near <= ACCURACY * near || self.value_at(near) == self.value_at(far);
            let distance = if has_jumped && !(near <= retried && retried.is_finite()) {
                (retried, failed) = (far, if far < failed { failed } else { f64::INFINITY });
                self.path.knots.retain(|knot| knot.distance != far);
                far
            } else if is_narrow && far.is_finite() {
                let end = if far < failed { End::Level } else { End::Failure };
                return Ok(Limit { value: self.value_at(near), end });
            } else if far.is_infinite() {
                self.further(guess.value).min(self.room())
            } else if is_between
                && far - near <= 0.5 * widths[0]
                && near < guess.value
                && guess.value < far
            {
                guess.value
            } else if near > 0.0 {
                (near * far).sqrt()
            } else {
                far * (self.root / outside.map_or(0.0, |knot| knot.root))
                    .clamp(1.0 / LEAP, 1.0 / GROWTH)
            };
            widths = [widths[1], widths[2], far - near];
            if !self.visit(function, distance)? {
                failed = distance;
            }
        }
        Ok(self.given_up())
    }

    /// The last value that is known to be inside.
    pub fn given_up(&self) -> Limit {
        Limit { value: self.value_at(self.path.inside(self.root).distance), end: End::Failure }
    }

    /// The next distance, while every knot is inside.
    fn further(&self, guess: f64) -> f64 {
        match &self.path.knots[..] {
            [.., before, last] => {
                let gained = last.root - before.root;
                let line = last.distance
                    + (self.root - last.root) * (last.distance - before.distance) / gained;
                let wanted = [guess, line]
                    .into_iter()
                    .find(|&next| next > last.distance)
                    .unwrap_or(f64::INFINITY);
                wanted.min(last.distance * if gained < FLAT * self.root { LEAP } else { GROWTH })
            }
            _ if guess > 0.0 => guess,
            _ => FIRST_SHARE * self.size(),
        }
    }

    /// Adds the knot at this distance, and says whether there is one.
    pub fn visit(
        &mut self,
        function: &mut dyn Oracle,
        distance: f64,
    ) -> Result<bool, Interruption> {
        let before =
            self.path.knots.iter().rfind(|knot| knot.distance < distance && knot.root <= self.root);
        let Knot { x: nearest, hessian, .. } = before.unwrap_or(&self.path.knots[0]).clone();
        let minimizer = self.holding(self.value_at(distance), hessian, function);
        let mut starts = vec![self.path.point_at(distance, self.root), nearest];
        for start in &mut starts {
            // A prediction beyond a bound goes onto it, so that the start is not moved again.
            let settings = minimizer.settings();
            (0..start.len())
                .for_each(|i| start[i] = start[i].clamp(settings.lower[i], settings.upper[i]));
        }
        starts.dedup();
        for start in starts {
            let report = match minimizer.minimize(&mut *function, &start) {
                Ok(report) => report,
                Err(jetmin_methods::Error::FailedAtStart(failure)) if failure.is_stop() => {
                    return Err(Interruption::Halted);
                }
                Err(_) => {
                    self.evaluations += 1;
                    continue;
                }
            };
            self.evaluations += report.calls.points;
            let rise = (report.value - self.estimate.report.value) / self.estimate.unit();
            if matches!(report.status, Status::FunctionFailed | Status::Cancelled) {
                return Err(Interruption::Halted);
            }
            if rise < -LOWER {
                return Err(Interruption::Lower(report.x));
            }
            // Any point below the level shows that the profile is. One above it shows nothing unless it is a minimiser.
            let root = rise.max(0.0).sqrt();
            if root <= self.root || report.status.is_at_rest() {
                self.path.insert(Knot {
                    distance,
                    root,
                    x: report.x,
                    hessian: report.model_hessian,
                });
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The minimiser for the other parameters, with this one held at `value`.
    fn holding(&self, value: f64, hessian: Option<Vec<f64>>, function: &dyn Oracle) -> Minimizer {
        let (estimate, n) = (self.estimate, self.estimate.values().len());
        let held = |i: usize, bound: f64| if i == self.index { value } else { bound };
        let mut minimizer = estimate.minimizer.clone();
        let settings = minimizer.settings_mut();
        settings.lower = (0..n).map(|i| held(i, estimate.lower(i))).collect();
        settings.upper = (0..n).map(|i| held(i, estimate.upper(i))).collect();
        settings.max_evaluations.get_or_insert(BUDGET * (n + 1));
        (settings.inverse_hessian, settings.keep_model, settings.polish) =
            (false, hessian.is_some(), None);
        // The model that is fitted to values takes no warm start.
        if hessian.is_some()
            && function.supplies().order == 0
            && settings.method == jetmin_methods::Method::Default
        {
            settings.strategy = Some(Strategy::Values);
        }
        minimizer.continuation(Continuation {
            hessian,
            enough: ENOUGH * self.root.powi(2) * estimate.unit(),
        })
    }
}

/// That of a likelihood at its minimum, if each parameter is determined or fixed. A sum of squares has its own at
/// every point, from its Jacobian.
fn hessian(estimate: &Estimate) -> Option<Vec<f64>> {
    let (errors, covariance) = (estimate.errors(), estimate.report.inverse_hessian.as_ref()?);
    let (n, units) =
        (errors.len(), errors.iter().map(|&e| if e > 0.0 { e } else { 1.0 }).collect::<Vec<f64>>());
    let correlation =
        Mat::from_fn(
            n,
            n,
            |i, j| if i == j { 1.0 } else { covariance[i * n + j] / units[i] / units[j] },
        );
    let inverse = errors
        .iter()
        .all(|error| error.is_finite())
        .then(|| correlation.llt(Half::Lower).ok())??
        .inverse();
    Some((0..n * n).map(|k| inverse[(k / n, k % n)] / units[k / n] / units[k % n]).collect())
}
