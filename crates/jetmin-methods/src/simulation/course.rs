//! The loop: model, plan, probe where in doubt, test for the end, and step.

use super::doubt::{Doubt, Edge, Hold, axes_within, doubts, span_of};
use super::ending::{CHECK_RADIUS, linear_gain, run_off, sample_curvature};
use super::plan::{Plan, Problem};
use super::record::{DIFFERENCE, ROUNDING, Record, Sample, axes};
use super::view::View;
use crate::error::require;
use crate::measure::{Standing, uneven};
use crate::run::{Outcome, Point, Run, SIGNIFICANT, Stall, StepRecord, Stop};
use crate::{Curvature, Error, Method, Settings, Status};
use jetmin_oracle::Halt;
use jetmin_subproblem::Composite;
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, combine, distance, max_abs, norm};

/// The most variables, and rows of either kind.
const MOST_VARIABLES: usize = 300;
const MOST_ROWS: usize = 1000;
/// A row holds within this, or within the second share of its size if that is less.
const FEASIBLE: f64 = 1e-8;
const FEASIBLE_SHARE: f64 = 1e-7;
/// A gain is next to nothing at this share of the value, times the accuracy.
const NOTHING: f64 = 1e-2;
/// The slopes alone may promise this many times that.
const CHECK_FACTOR: f64 = 10.0;
/// The box's first and largest half-width, in units of the sizes.
const FIRST_RADIUS: f64 = 1.0;
const LARGEST_RADIUS: f64 = 1e3;
/// The next radius over the step, when ρ is under `POOR`, over `GOOD`, or within `EXACT` of 1.
const POOR: f64 = 0.1;
const GOOD: f64 = 0.7;
const EXACT: f64 = 0.01;
const SHRINKAGE: f64 = 0.5;
const GROWTH: f64 = 2.0;
const LEAP: f64 = 10.0;
/// A point that misses by this many promises teaches nothing.
const WILD: f64 = 1e4;
/// After this many failures in a row every slope is measured, and after this many the noise is.
const FAILURES: usize = 2;
const SUSPICIOUS: usize = 6;
/// A positive variable falls by this factor at most in one step.
const FALL: f64 = 10.0;
/// The ending allows for this many deviations of a slope.
const SURE: f64 = 3.0;
/// The new starts from which a trap at an infeasible point is left. Each is further from the first, by this share.
const RESTARTS: usize = 5;
const SCATTER: f64 = 0.1;
/// A run is stuck if this many steps for each variable gain nothing.
const PATIENCE: usize = 10;
/// A value under this share of its fall has vanished.
const PERFECT: f64 = 1e-16;
/// The random part of the first step, as a share of it.
const KICK: f64 = 0.1;
/// A variable this many times its first size is infinitely far.
const HORIZON: f64 = 1e30;

pub(crate) struct Ending {
    pub status: Status,
    pub standing: Standing,
    pub noise: Option<f64>,
}

/// Refuses what the method cannot do, for n variables and this many rows of the simulation.
pub(crate) fn require_supported(
    settings: &Settings,
    composite: &Composite,
    n: usize,
    costly: usize,
) -> Result<(), Error> {
    let rows = costly + composite.region().map_or(0, |region| region.lower_limits().len());
    let unset = "unset for a simulation";
    require(
        settings.method == Method::Default,
        "method",
        settings.method,
        "the default for a simulation",
    )?;
    require(settings.strategy.is_none(), "strategy", "set", unset)?;
    require(!settings.inverse_hessian, "inverse_hessian", "set", unset)?;
    require(!composite.has_penalty(), "penalty", "set", unset)?;
    require(
        !composite.has_set() || composite.region().is_some(),
        "feasible_set",
        "set",
        "written as a constraint for a simulation",
    )?;
    require(
        n <= MOST_VARIABLES,
        "the number of variables",
        n,
        format_args!("at most {MOST_VARIABLES} for a simulation"),
    )?;
    require(
        rows <= MOST_ROWS,
        "the number of rows",
        rows,
        format_args!("at most {MOST_ROWS} for a simulation"),
    )?;
    settings.require_memory(32 * (rows as u128 + 20) * (n as u128).pow(2))
}

/// Leaves the answer in `point`. It is an error if the start has no outputs.
pub(crate) fn minimize(run: &mut Run, point: &mut Point) -> Result<Ending, Error> {
    let mut is_resumed = run.evaluator.gateway.resume();
    loop {
        if is_resumed && run.evaluator.gateway.best().total.is_finite() {
            point.move_to_best(run.evaluator.gateway.best());
        }
        let mut record = Record::new(run, &point.x);
        let paid = record.pay(run, &[record.gather(&point.x)]);
        let ending = match (record.best.clone(), paid) {
            (Some(center), paid) => {
                let mut course = Course::new(run, record, center);
                let outcome = paid.and_then(|_| course.follow(run));
                Ok(course.end(run, outcome, point))
            }
            (None, Err(stop)) if is_resumed && point.total.is_finite() => {
                Ok(Ending { status: stop.status(), standing: Standing::default(), noise: None })
            }
            (None, paid) => Err(bad_start(run, paid.ok().and_then(|mut samples| samples.pop()))),
        };
        if run.evaluator.gateway.verdict() != Err(Halt::Diverged) {
            return ending;
        }
        run.evaluator.gateway.restart();
        is_resumed = true;
    }
}

fn bad_start(run: &Run, start: Option<Sample>) -> Error {
    let outputs = start.map(|sample| sample.outputs).unwrap_or_default();
    match (run.evaluator.gateway.failure(), outputs.iter().position(|output| !output.is_finite())) {
        (Some(failure), _) => Error::FailedAtStart(failure.clone()),
        (None, Some(row @ 1..)) => Error::NonFiniteRow { row: row - 1, value: outputs[row] },
        (None, _) => Error::NonFiniteValue { value: outputs.first().copied().unwrap_or(f64::NAN) },
    }
}

struct Course {
    record: Record,
    view: Option<View>,
    /// Whether a step has had a random part, so that no symmetry can keep the run on the way to a saddle.
    is_kicked: bool,
    start: Sample,
    center: Sample,
    radius: f64,
    penalty: f64,
    /// The furthest that the value has been from its start.
    spread: f64,
    failures: usize,
    /// The directions that have been probed at the center.
    probed: Span,
    /// The center at which the record was last forgotten, and the restarts.
    forgotten: Option<Sample>,
    restarts: usize,
    /// The latest center that was plainly better than the one before, and the steps since.
    mark: Sample,
    idle_steps: usize,
    /// Whether a step has found no outputs since then.
    has_left_domain: bool,
    has_measured_noise: bool,
    /// The value at which the curvature was last sampled.
    sampled_at: Option<f64>,
    multipliers: Vec<f64>,
}

/// A planned step, and what it means.
struct Outlook {
    view: View,
    plan: Plan,
    /// How much each output changes over a unit step, and one over that.
    sizes: Vec<f64>,
    weights: Vec<f64>,
    /// The step's share of the box, times the radius.
    length: f64,
    /// The fall in the penalty function that the models expect, and the least that matters.
    promise: f64,
    tolerance: f64,
    is_ending: bool,
    is_stuck: bool,
}

impl Course {
    fn new(run: &Run, mut record: Record, center: Sample) -> Self {
        record.noise[0] = run.noise.real(center.outputs[0]).unwrap_or(0.0);
        Self {
            multipliers: vec![f64::NAN; center.outputs.len() - 1],
            record,
            view: None,
            is_kicked: run.setup.settings.saddle_check == Some(false),
            start: center.clone(),
            mark: center.clone(),
            center,
            radius: FIRST_RADIUS,
            penalty: 0.0,
            spread: 0.0,
            failures: 0,
            probed: Span::default(),
            forgotten: None,
            restarts: 0,
            idle_steps: 0,
            has_left_domain: false,
            has_measured_noise: false,
            sampled_at: None,
        }
    }

    fn follow(&mut self, run: &mut Run) -> Outcome<()> {
        self.show(run, StepRecord { regularization: 0.0, length: 0.0, accepted: true })?;
        if self.center.x.is_empty() {
            return if self.record.violation(&self.center) <= FEASIBLE {
                Ok(())
            } else {
                Err(Status::Infeasible.into())
            };
        }
        self.begin(run)?;
        if self.record.noise[0] > 0.0 || self.record.looks_printed(run, &self.center) {
            self.finds_noise(run)?;
        }
        loop {
            let Some(outlook) = self.look(run) else {
                self.recover(run, None)?;
                continue;
            };
            if self.probes(run, &outlook)? {
                continue;
            }
            let Outlook { is_ending, is_stuck, tolerance, .. } = outlook;
            tracing::trace!(target: "jetmin", radius = self.radius, outlook.length, outlook.promise, tolerance, is_ending, is_stuck, outlook.plan.is_finished, violation = self.record.violation(&self.center), "plan");
            if (is_ending || is_stuck) && !outlook.plan.is_finished && self.radius > CHECK_RADIUS {
                // A smaller inner problem is an easier one.
                self.radius /= LEAP;
                continue;
            }
            if (is_ending || is_stuck)
                && self.record.is_feasible(&self.center)
                && self.is_stationary(run, &outlook)
            {
                if self.has_verified(run, &outlook)? {
                    return Ok(());
                }
            } else if is_stuck
                || is_ending
                    && (self.failures >= SUSPICIOUS
                        || outlook.promise < LEAP * ROUNDING * self.center.outputs[0].abs())
            {
                self.recover(run, Some(&outlook))?;
            } else {
                let suspects_noise = self.failures == SUSPICIOUS
                    && !self.record.has_derivatives
                    && !self.has_measured_noise;
                if !(suspects_noise && self.finds_noise(run)?) {
                    self.step(run, &outlook)?;
                }
            }
        }
    }

    fn show(&self, run: &mut Run, step: StepRecord) -> Outcome<()> {
        let value = self.center.outputs[0];
        let point = Point {
            x: self.record.completed(&self.center.x),
            value,
            total: value,
            ..Point::new(0)
        };
        run.monitor.notify(&point, step, run.evaluator.gateway.all_calls())
    }

    /// Forgets all but the center.
    fn begin(&mut self, run: &mut Run) -> Outcome<()> {
        axes(self.center.x.len()).iter().for_each(|axis| _ = self.probed.extend(axis, FEASIBLE));
        (self.failures, self.idle_steps, self.radius) = (
            0,
            0,
            self.radius
                .max(CHECK_RADIUS)
                .max(LEAP * self.record.probe_length())
                .min(LARGEST_RADIUS),
        );
        self.view = None;
        match self.record.begin(run, &self.center)? {
            true => Ok(()),
            false if self.record.has_derivatives => Err(run.evaluator.dead_end()),
            false => Err(Stall::Domain.into()),
        }
    }

    /// Measures the noise. If there is more than was known, it begins again with probes to suit, and says so.
    fn finds_noise(&mut self, run: &mut Run) -> Outcome<bool> {
        self.has_measured_noise = true;
        let is_new = self.record.measure_noise(run, &self.center)?
            || self.record.blur == ROUNDING && self.record.noise[0] > 0.0;
        if is_new {
            // The slopes so far are noise, so the outputs themselves give their sizes.
            let size = |i: usize| {
                self.center.outputs[i].abs().max(self.start.outputs[i].abs()) + self.record.noise[i]
            };
            self.record.blur = (0..self.record.noise.len())
                .map(|i| self.record.noise[i] / size(i))
                .fold(ROUNDING, f64::max);
            self.radius = self.radius.max(FIRST_RADIUS / LEAP);
            self.begin(run)?;
        }
        Ok(is_new)
    }

    fn weighted_violation(&self, weights: &[f64], outputs: &[f64]) -> f64 {
        (1..outputs.len())
            .map(|i| weights[i] * self.record.excess(i, outputs[i]))
            .fold(0.0, f64::hypot)
    }

    fn look(&mut self, run: &Run) -> Option<Outlook> {
        let view = View::new(&mut self.record, &self.center, self.view.as_ref())?;
        self.view = Some(view.clone());
        let (Sample { x, outputs }, radius, record) = (&self.center, self.radius, &mut self.record);
        let sizes = view.models.sizes(CHECK_RADIUS * radius);
        let weights: Vec<f64> =
            sizes.iter().map(|&size| if size.is_normal() { 1.0 / size } else { 1.0 }).collect();
        for i in 1..outputs.len() {
            record.allowed[i] = FEASIBLE
                .min(FEASIBLE_SHARE * sizes[i])
                .max(0.1 * ROUNDING * sizes[i])
                .max(SURE * record.noise[i]);
        }
        let down = |j: usize| match x[j] / view.sizes[j] {
            own if record.is_positive[j] => {
                radius.min(own * (-(-radius / own).exp_m1()).min(1.0 - 1.0 / FALL))
            }
            _ => radius,
        };
        let problem = Problem {
            models: &view.models,
            weights: &weights,
            least: record.least.iter().zip(outputs).map(|(limit, output)| limit - output).collect(),
            most: record.most.iter().zip(outputs).map(|(limit, output)| limit - output).collect(),
            lower: (0..x.len())
                .map(|j| ((record.lower[j] - x[j]) / view.sizes[j]).max(-down(j)))
                .collect(),
            upper: (0..x.len()).map(|j| (record.upper[j] - x[j]) / view.sizes[j]).collect(),
            radius,
        };
        let plan = problem.solve()?;
        let length = (0..x.len())
            .map(|j| (plan.step[j]).max(-plan.step[j] * radius / down(j)))
            .fold(0.0, f64::max);
        let (value, mut expected) = (outputs[0], view.models.changes(&plan.step));
        let change = expected[0];
        add_scaled(&mut expected, 1.0, outputs);
        let mended = self.weighted_violation(&weights, outputs)
            - self.weighted_violation(&weights, &expected);
        let load = plan
            .multipliers
            .iter()
            .zip(&weights[1..])
            .map(|(m, weight)| m / weight)
            .fold(0.0, f64::hypot);
        let needed = (1.5 * load)
            .max(if mended > 0.0 { 2.0 * change / mended } else { 0.0 })
            .max(CHECK_RADIUS / weights[0]);
        self.penalty = needed.max((needed * self.penalty).sqrt());
        self.spread = self.spread.max((value - self.start.outputs[0]).abs());
        // A box that has shrunk around the center bears the load in place of the rows.
        if length < SHRINKAGE * radius
            || radius >= CHECK_RADIUS
            || self.multipliers.iter().any(|multiplier| multiplier.is_nan())
        {
            self.multipliers.clone_from(&plan.multipliers);
        }
        let promise = self.penalty * mended - change;
        // A value that tends to 0 is measured against the change that its curvature makes over the sizes.
        let level =
            value.abs() + CHECK_RADIUS * view.models.outputs[0].curvature().max(sizes[0]).min(LEAP);
        let tolerance = (NOTHING * run.accuracy() * level.min(self.spread))
            .max(LEAP * ROUNDING * value.abs())
            .max(self.record.noise_with(&plan.multipliers));
        let is_ending = self.record.is_feasible(&self.center)
            && (-tolerance..=CHECK_FACTOR * tolerance).contains(&change);
        let is_stuck = length < LEAP * ROUNDING.max(CHECK_RADIUS * self.record.blur)
            || !(promise > 0.0)
            || self.idle_steps > PATIENCE * (x.len() + 2);
        Some(Outlook {
            view,
            plan,
            sizes,
            weights,
            length,
            promise,
            tolerance,
            is_ending,
            is_stuck,
        })
    }

    /// The rows and bounds that the step ends on, or that the center lies on.
    fn edges(&self, outlook: &Outlook) -> Vec<Edge> {
        let (record, x, Outlook { view, plan, .. }) = (&self.record, &self.center.x, outlook);
        let left = view.models.slope_left(&plan.multipliers, &plan.step);
        let bound = |(j, normal): (usize, Vec<f64>)| {
            let load = left[j].abs();
            let room = |x: f64| (x - record.lower[j]).min(record.upper[j] - x) / view.sizes[j];
            match () {
                () if room(x[j] + view.sizes[j] * plan.step[j]) <= FEASIBLE * self.radius => {
                    Some(Edge { normal, hold: Hold::Pressed, load })
                }
                () => (room(x[j]) < DIFFERENCE).then_some(Edge {
                    normal,
                    hold: Hold::Touched,
                    load: 0.0,
                }),
            }
        };
        let row = |i: usize| {
            let hold =
                if record.least[i] == record.most[i] { Hold::Equation } else { Hold::Pressed };
            (hold == Hold::Equation || plan.multipliers[i - 1] != 0.0).then(|| Edge {
                normal: view.models.outputs[i].slope.clone(),
                hold,
                load: plan.multipliers[i - 1].abs() * outlook.sizes[i],
            })
        };
        axes(x.len())
            .into_iter()
            .enumerate()
            .filter_map(bound)
            .chain((1..record.least.len()).filter_map(row))
            .collect()
    }

    /// Takes differences where the doubt about a slope rivals the promise, and says whether it took any.
    fn probes(&mut self, run: &mut Run, outlook: &Outlook) -> Outcome<bool> {
        let (n, Outlook { view, plan, is_ending, .. }) = (self.center.x.len(), outlook);
        if self.record.has_derivatives || self.probed.basis().len() == n {
            return Ok(false);
        }
        let lack = |doubt: &Doubt| match is_ending {
            true => {
                (SURE * doubt.deviation - doubt.price) * CHECK_RADIUS
                    - CHECK_FACTOR * outlook.tolerance
            }
            false => (doubt.deviation - doubt.price) * norm(&plan.step) - outlook.promise,
        };
        let is_lost = self.failures >= FAILURES || outlook.is_stuck && !is_ending;
        let covariance = (!is_lost)
            .then(|| view.doubt(&plan.multipliers, outlook.sizes[0] * f64::from(*is_ending)))
            .flatten();
        let mut directions = covariance.map_or_else(
            || axes(n),
            |covariance| {
                let mut doubts =
                    doubts(&covariance, &self.edges(outlook), &view.models.gradient(0, &plan.step));
                doubts.retain(|doubt| lack(doubt) > 0.0);
                doubts.sort_by(|a, b| lack(b).total_cmp(&lack(a)));
                doubts.into_iter().map(|doubt| doubt.direction).collect()
            },
        );
        directions.retain(|direction| self.probed.extend(direction, POOR / (n as f64).sqrt()));
        self.record.probe(run, &self.center, &directions).map(|_| !directions.is_empty())
    }

    fn is_stationary(&self, run: &Run, outlook: &Outlook) -> bool {
        // A positive variable may have been driven toward 0 by mistake. If starting afresh leaves it there, it is small.
        let has_tried_afresh =
            self.forgotten.as_ref().is_some_and(|then| !self.has_gained(then, outlook.tolerance));
        let sizes = if has_tried_afresh {
            outlook.view.sizes.clone()
        } else {
            self.record.wide_sizes(&self.center.x)
        };
        let allowed = match run.setup.settings.tolerance {
            Some(most) => most * CHECK_RADIUS * sizes.iter().copied().fold(f64::INFINITY, f64::min),
            None if has_tried_afresh && self.center.outputs[0].abs() <= PERFECT * self.spread => {
                return true;
            }
            None => CHECK_FACTOR * outlook.tolerance,
        };
        linear_gain(&self.record, &outlook.view, &self.center, &sizes)
            .is_some_and(|gain| gain <= allowed)
    }

    /// Looks for a way down, and for variables that have run off. Says whether the run is over.
    fn has_verified(&mut self, run: &mut Run, outlook: &Outlook) -> Outcome<bool> {
        let (value, n) = (self.center.outputs[0], self.center.x.len());
        let (edges, wanted) = (self.edges(outlook), run.setup.settings.saddle_check);
        let bears = |edge: &&Edge| {
            edge.hold == Hold::Equation || edge.load * CHECK_RADIUS > outlook.tolerance
        };
        let mut span = span_of(edges.iter().filter(bears));
        let tangents = span.complement(n);
        // A run that has had its random part leaves only the edges that bear nothing in doubt.
        let is_whole = wanted == Some(true) || !self.is_kicked;
        let loose = edges.iter().filter(|edge| !bears(edge)).filter_map(|edge| {
            span.extend(&edge.normal, CHECK_RADIUS).then(|| span.basis().last().cloned())?
        });
        let mut doubtful: Vec<Vec<f64>> =
            if is_whole { tangents.clone() } else { loose.filter(|_| wanted.is_none()).collect() };
        if wanted.is_none() && !is_whole && !self.record.has_derivatives {
            // Values alone show least of the softest direction.
            let slope = |step: &[f64]| outlook.view.models.slope_left(&self.multipliers, step);
            let bend = |direction: &[f64]| {
                let mut change =
                    slope(&direction.iter().map(|d| CHECK_RADIUS * d).collect::<Vec<f64>>());
                add_scaled(&mut change, -1.0, &slope(&vec![0.0; n]));
                change
            };
            doubtful.extend(axes_within(&tangents, bend).into_iter().next());
        }
        let is_sampled = self
            .sampled_at
            .is_some_and(|then| then - value <= LEAP * CHECK_FACTOR * outlook.tolerance);
        if !(doubtful.is_empty() || is_sampled) {
            (self.sampled_at, self.radius) = (Some(value), self.radius.max(FIRST_RADIUS / LEAP));
            let lowest = sample_curvature(run, &mut self.record, &self.center, &doubtful)?;
            if let Some(lower) =
                lowest.filter(|lowest| lowest.outputs[0] < value - CHECK_FACTOR * outlook.tolerance)
            {
                (self.center, self.probed) = (lower, Span::default());
            }
            return Ok(false);
        }
        let first_sizes = self.record.wide_sizes(&self.start.x);
        let idle = run_off(
            run,
            &mut self.record,
            &self.center,
            &first_sizes,
            &tangents,
            outlook.tolerance,
        )?;
        if !idle.is_empty() {
            return Err(run.end_on_plateau(idle));
        }
        if self.record.noise_with(&self.multipliers) >= outlook.tolerance && outlook.tolerance > 0.0
        {
            return Err(Stall::Drowned.into());
        }
        run.findings.curvature = match wanted {
            _ if tangents.is_empty() || is_whole => Curvature::Checked,
            None => Curvature::Sampled,
            Some(_) => Curvature::Unchecked,
        };
        Ok(true)
    }

    /// No step helps. It forgets the record, and if that has gained nothing either, it looks for noise, leaves an
    /// infeasible point for a new start, or ends the run.
    fn recover(&mut self, run: &mut Run, outlook: Option<&Outlook>) -> Outcome<()> {
        if self.forgotten.as_ref().is_some_and(|then| {
            !self.has_gained(then, outlook.map_or(0.0, |outlook| outlook.tolerance))
        }) {
            if !std::mem::replace(&mut self.has_measured_noise, true) && self.finds_noise(run)? {
                self.forgotten = None;
                return Ok(());
            }
            if self.record.is_feasible(&self.center) || self.restarts == RESTARTS {
                return Err(
                    if self.has_left_domain { Stall::Domain } else { Stall::Rounding }.into()
                );
            }
            self.restarts += 1;
            let (x, share) = (&self.start.x, SCATTER * self.restarts as f64);
            let scatter: Vec<f64> =
                (0..x.len()).map(|j| share * uneven(j + self.restarts * x.len())).collect();
            if let Some(sample) = self
                .visit(run, self.record.moved(x, &self.record.sizes(x), &scatter), &[])?
                .pop()
                .filter(Sample::is_defined)
            {
                (self.mark, self.center, self.radius) =
                    (sample.clone(), sample, FIRST_RADIUS / LEAP);
            }
        }
        (self.forgotten, self.has_left_domain) = (Some(self.center.clone()), false);
        self.begin(run)
    }

    fn has_gained(&self, then: &Sample, tolerance: f64) -> bool {
        let is_mended = !self.record.is_feasible(then)
            && self.record.violation(then) > GROWTH * self.record.violation(&self.center);
        is_mended || then.outputs[0] - self.center.outputs[0] > CHECK_FACTOR * tolerance
    }

    /// Pays for the nearest point that meets the cheap constraints, if there is one, and then for its probes along these
    /// directions.
    fn visit(
        &mut self,
        run: &mut Run,
        x: Vec<f64>,
        directions: &[Vec<f64>],
    ) -> Outcome<Vec<Sample>> {
        let mut whole = self.record.completed(&x);
        if run.setup.composite.region().is_some_and(|region| !region.approach(&mut whole)) {
            return Ok(Vec::new());
        }
        let mut points = vec![self.record.gather(&whole)];
        for direction in directions {
            let end = self.record.probe_ends(&points[0], direction).into_iter().next();
            points.extend(end);
        }
        self.record.pay(run, &points)
    }

    fn step(&mut self, run: &mut Run, outlook: &Outlook) -> Outcome<()> {
        run.monitor.may_step()?;
        let (Outlook { view, plan, weights, length, .. }, record) = (outlook, &self.record);
        let mut step = plan.step.clone();
        let tangents = if self.is_kicked {
            Vec::new()
        } else {
            span_of(self.edges(outlook).iter()).complement(step.len())
        };
        let is_kick = !tangents.is_empty() && *length > CHECK_RADIUS;
        if is_kick {
            let part = combine(&tangents, &(0..tangents.len()).map(uneven).collect::<Vec<f64>>());
            // No variable may be carried toward 0 by more than the step's own limit.
            add_scaled(&mut step, KICK * length.min(1.0) / norm(&part), &part);
            step.iter_mut().zip(&plan.step).zip(&record.is_positive).for_each(
                |((step, own), is)| *step = if *is { step.max(own.min(-SHRINKAGE)) } else { *step },
            );
        }
        let mut end = record.moved(&self.center.x, &view.sizes, &step);
        for j in 0..end.len() {
            let is_near = |bound: &f64| {
                (end[j] - bound).abs() <= 100.0 * ROUNDING * self.radius * view.sizes[j]
            };
            end[j] = [record.lower[j], record.upper[j]].into_iter().find(is_near).unwrap_or(end[j]);
        }
        // Spare workers take the differences that the next step is likeliest to want.
        let mut spare = Vec::new();
        if run.setup.workers > 1 && !record.has_derivatives {
            let span = span_of(self.edges(outlook).iter());
            spare.extend(
                span.complement(end.len())
                    .into_iter()
                    .chain(span.basis().iter().cloned())
                    .take(run.setup.workers - 1),
            );
        }
        let (moved, mut probes) =
            (distance(&end, &self.center.x), self.visit(run, end, &spare)?.into_iter());
        let (trial, mut probed) = (probes.next(), Span::default());
        let merit =
            |sample: &Sample| self.penalty * self.weighted_violation(weights, &sample.outputs);
        let luck = 0.1 * ROUNDING * self.center.outputs[0].abs();
        let mut ratio =
            trial.as_ref().filter(|trial| trial.is_defined()).map_or(f64::NEG_INFINITY, |trial| {
                (self.center.outputs[0] - trial.outputs[0] + merit(&self.center) - merit(trial)
                    + luck)
                    / outlook.promise
            });
        self.has_left_domain |= trial.as_ref().is_some_and(|trial| !trial.is_defined());
        match &trial {
            Some(trial) if ratio > -WILD && self.record.learn(run, trial)? => {
                for (probe, direction) in probes.zip(&spare).filter(|(probe, _)| probe.is_defined())
                {
                    self.record.take_difference(trial, &probe);
                    probed.extend(direction, FEASIBLE);
                }
            }
            _ => ratio = f64::NEG_INFINITY,
        }
        self.radius = match ratio {
            ..POOR => SHRINKAGE * length,
            _ if (ratio - 1.0).abs() < EXACT => self.radius.max(LEAP * length),
            GOOD.. => self.radius.max(GROWTH * length),
            _ => self.radius,
        }
        .min(LARGEST_RADIUS);
        (self.failures, self.idle_steps) = (self.failures + 1, self.idle_steps + 1);
        if let Some(trial) = trial.filter(|_| ratio > 0.0) {
            (self.center, self.failures, self.probed) = (trial, 0, probed);
            self.is_kicked |= is_kick;
        }
        if self.has_gained(&self.mark, SIGNIFICANT * outlook.tolerance) {
            (self.mark, self.idle_steps) = (self.center.clone(), 0);
        }
        run.monitor.iterations += 1;
        self.show(run, StepRecord { regularization: 0.0, length: moved, accepted: ratio > 0.0 })?;
        let is_far = max_abs(&self.center.x) > HORIZON * max_abs(&self.start.x).max(1.0);
        if is_far { Err(Status::Unbounded.into()) } else { Ok(()) }
    }

    fn end(self, run: &mut Run, outcome: Outcome<()>, point: &mut Point) -> Ending {
        let Self { record, center, multipliers, .. } = &self;
        let noise = Some(record.noise[0]).filter(|&noise| noise > 0.0 && outcome.is_err());
        // The luckiest draw is no better than the point that the method chose.
        let is_plain = |best: &&Sample| {
            !record.is_feasible(center)
                || best.outputs[0]
                    < center.outputs[0] - LEAP * record.noise_with(multipliers).max(0.0)
        };
        let answer =
            record.best.as_ref().filter(|_| outcome.is_err()).filter(is_plain).unwrap_or(center);
        let status = match outcome {
            Err(Stop::Stalled(_)) if !record.is_feasible(answer) => Status::Infeasible,
            _ => outcome.err().map_or(Status::Converged, Stop::status),
        };
        (point.x, point.value, point.total) =
            (record.completed(&answer.x), answer.outputs[0], answer.outputs[0]);
        let is_active = |&row: &usize| {
            let (output, near) = (answer.outputs[row + 1], LEAP * record.allowed[row + 1]);
            answer.x == center.x && multipliers[row].abs() > 0.0
                || output <= record.least[row + 1] + near
                || output >= record.most[row + 1] - near
        };
        let active: Vec<usize> = (0..multipliers.len()).filter(is_active).collect();
        let is_known =
            matches!(status, Status::Converged | Status::RoundingLimit | Status::Plateau);
        let multiplier = |row: usize| match active.contains(&row) {
            true if is_known => multipliers[row],
            true => f64::NAN,
            false => 0.0,
        };
        let multipliers = (0..multipliers.len()).map(multiplier).collect();
        run.follow_precision();
        Ending {
            status,
            standing: Standing { violation: record.violation(answer), multipliers, active },
            noise,
        }
    }
}
