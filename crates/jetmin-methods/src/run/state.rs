//! The parts of a run, held together.

use super::acceptance::{Acceptance, Attempt, Verdict};
use super::differencing::Differencing;
use super::evaluator::Evaluator;
use super::lookout::Lookout;
use super::monitor::{Monitor, StepRecord};
use super::noise::Noise;
use super::open_bounds::OpenBounds;
use super::outcome::{Outcome, Stop};
use super::point::Point;
use super::scales::Scales;
use super::setup::{Level, Setup};
use super::stall::{Progress, StallWatch};
use super::stationarity::Stationarity;
use super::trail::Trail;
use super::unbounded::UnboundedWatch;
use crate::{Curvature, Observer, Optimality, Status, Strategy};
use jetmin_oracle::Gateway;
use jetmin_subproblem::{Composite, Contact};
use jetmin_tensor::SymmetricTensor;

/// A variable is tied to a constraint if it has this share of its normal. Less overlooks one whose part has faded.
const TIED: f64 = 1e-8;

/// The accuracy that single precision allows. By values it is the root of their relative error, as for any
/// minimiser. A gradient shows more.
const SINGLE_BY_VALUES: f64 = 3e-4;
const SINGLE_BY_GRADIENTS: f64 = 3e-5;

/// What a method tells the report.
pub(crate) struct Findings {
    pub strategy: Option<Strategy>,
    pub curvature: Curvature,
    pub optimality: Option<Optimality>,
    pub idle: Vec<usize>,
    pub rough: Vec<usize>,
    pub guard_steps: usize,
    pub hessian: Option<SymmetricTensor>,
}

impl Findings {
    fn none() -> Self {
        Self {
            strategy: None,
            curvature: Curvature::Unchecked,
            optimality: None,
            idle: Vec::new(),
            rough: Vec::new(),
            guard_steps: 0,
            hessian: None,
        }
    }
}

pub(crate) struct Run<'a> {
    pub setup: Setup<'a>,
    pub evaluator: Evaluator<'a>,
    /// The start, with its gradient, of a run that has met its constraints and is to go on under them.
    pub first: Option<Point>,
    pub scales: Scales,
    pub noise: Noise,
    pub differencing: Differencing,
    pub trail: Trail,
    pub open_bounds: OpenBounds,
    pub monitor: Monitor<'a>,
    pub stationarity: Stationarity<'a>,
    pub stall: StallWatch,
    /// The settings to go on with after convergence, if the answer is to be polished.
    pub finer: Option<&'a crate::Settings>,
    pub findings: Findings,
    /// Set in a search from several starts.
    pub lookout: Option<Lookout>,
    acceptance: Acceptance<'a>,
    unbounded: UnboundedWatch,
}

impl<'a> Run<'a> {
    pub fn new(
        setup: Setup<'a>,
        gateway: Gateway<'a>,
        start: &Point,
        observer: Option<&'a mut dyn Observer>,
    ) -> Self {
        Self {
            setup,
            evaluator: Evaluator::new(gateway, setup.composite, setup.dimension),
            first: None,
            scales: Scales::of(&start.x, setup.composite),
            noise: Noise::stated(setup.settings),
            differencing: Differencing::new(&Noise::stated(setup.settings)),
            trail: Trail::new(),
            open_bounds: OpenBounds::default(),
            monitor: Monitor::new(setup.settings, observer),
            stationarity: Stationarity::new(setup),
            stall: StallWatch::new(),
            finer: None,
            findings: Findings::none(),
            lookout: None,
            acceptance: Acceptance::new(setup, start),
            unbounded: UnboundedWatch::new(start),
        }
    }

    /// Begins a run at `start`, on the same gateway and for the same observer.
    pub fn begin(&mut self, setup: Setup<'a>, start: &Point) {
        (self.setup, self.findings) = (setup, Findings::none());
        self.evaluator.change_to(setup.composite);
        (self.evaluator.linearisation, self.evaluator.layout) = (None, None);
        self.forget(start);
    }

    /// Drops all that was learnt, as if the run began at `start`.
    pub fn forget(&mut self, start: &Point) {
        self.evaluator.forget_obstacle();
        self.scales = Scales::of(&start.x, self.setup.composite);
        self.forget_noise();
        (self.trail, self.first) = (Trail::new(), None);
        self.open_bounds = OpenBounds::default();
        self.monitor.iterations = 0;
        self.stationarity = Stationarity::new(self.setup);
        self.stall = StallWatch::new();
        self.acceptance = Acceptance::new(self.setup, start);
        self.unbounded = UnboundedWatch::new(start);
    }

    /// Goes on from `at` under another ψ with the same bounds.
    pub fn change_to(&mut self, composite: &'a Composite, at: &mut Point) {
        self.setup.composite = composite;
        self.evaluator.change_to(composite);
        (self.acceptance, self.stall) = (Acceptance::new(self.setup, at), StallWatch::new());
        self.scales.widen(composite);
        if at.gradient_norm.is_some() {
            self.evaluator.adopt_gradient(at);
        }
    }

    /// Drops what was measured of the noise, and what differences have shown.
    pub fn forget_noise(&mut self) {
        let Noise { epsilon, rounds_its_variables, .. } = self.noise;
        self.noise = Noise::stated(self.setup.settings);
        (self.noise.epsilon, self.noise.rounds_its_variables) = (epsilon, rounds_its_variables);
        self.differencing = Differencing::new(&self.noise);
    }

    /// The error to expect in the value at a point: the noise, and the rounding of a projection.
    pub fn error_at(&self, at: &Point) -> f64 {
        self.noise.at(at.total) + self.evaluator.frame.rounding(&at.x, &at.gradient)
    }

    /// Whether the function has shown that it computes in single precision.
    pub fn is_single(&self) -> bool {
        self.noise.rounds_its_variables || self.evaluator.gateway.is_single_precision()
    }

    /// Brings the error that is expected of the function into line with that.
    pub fn follow_precision(&mut self) {
        self.noise.epsilon = if self.is_single() { f32::EPSILON.into() } else { f64::EPSILON };
    }

    /// The accuracy that is wanted, as far as the function's precision allows it.
    pub fn accuracy(&self) -> f64 {
        let wanted = self.setup.settings.accuracy;
        match self.setup.level {
            _ if !self.is_single() => wanted,
            Level::Gradients => wanted.max(SINGLE_BY_GRADIENTS),
            _ => wanted.max(SINGLE_BY_VALUES),
        }
    }

    /// The share of a resolution for a probe that suits double precision at this `share`. Its error is then the
    /// root of the precision, or better.
    pub fn clear_of_rounding(&self, share: f64) -> f64 {
        share.abs().max(self.noise.epsilon.sqrt()).copysign(share)
    }

    /// Sets each difference step to `wanted`, or to `floor` times its variable's size if that is
    /// more.
    pub fn set_steps(&mut self, x: &[f64], wanted: f64, floor: f64) {
        for (i, step) in self.evaluator.steps.iter_mut().enumerate() {
            *step = wanted.max(floor * self.scales.size(i, x[i]));
        }
    }

    /// Sets each difference step to this share of its variable's resolution.
    pub fn set_fine_steps(&mut self, x: &[f64], share: f64) {
        for (i, step) in self.evaluator.steps.iter_mut().enumerate() {
            *step = share * self.scales.resolution(i, x[i]);
        }
    }

    /// Judges the step between two points, for which the model predicted this decrease.
    pub fn judge(&mut self, from: &Point, to: &mut Point, predicted: f64) -> Outcome<Verdict> {
        let attempt = Attempt { from, to, predicted };
        self.acceptance.judge(&mut self.evaluator, &self.scales, self.noise, attempt)
    }

    /// The papers' first-order test.
    pub fn is_stationary(&mut self, point: &Point, hessian: Option<&SymmetricTensor>) -> bool {
        self.stationarity.holds(&self.scales, point, hessian)
    }

    /// How the gradient at a point presses on the constraints, if there are any, in the frame's units.
    pub fn contact(&self, point: &Point) -> Option<Contact> {
        let region = self.setup.composite.region()?;
        let units: Vec<f64> = (0..point.x.len()).map(|i| self.evaluator.frame.unit(i)).collect();
        region.contact(&point.x, &point.gradient, &units)
    }

    /// The variables that take part in an active constraint. Their own slopes and curvatures say nothing of them.
    pub fn tied_variables(&self, point: &Point) -> Vec<usize> {
        let Some(contact) = self.contact(point) else { return Vec::new() };
        (0..point.x.len())
            .filter(|&i| contact.normals.iter().any(|normal| normal[i].abs() > TIED))
            .collect()
    }

    pub fn end_on_plateau(&mut self, idle: Vec<usize>) -> Stop {
        self.findings.idle = idle;
        Status::Plateau.into()
    }

    /// Shows the start to the observer, once.
    pub fn start(&mut self, point: &Point) -> Outcome<()> {
        if !self.stationarity.calibrate(&self.scales, point) {
            return Ok(());
        }
        let step = StepRecord { regularization: 0.0, length: 0.0, accepted: true };
        self.monitor.notify(point, step, self.evaluator.gateway.all_calls())
    }

    /// Call after each step, with the point that the method is now at.
    pub fn record(&mut self, point: &Point, step: StepRecord) -> Outcome<()> {
        self.follow_precision();
        self.monitor.iterations += 1;
        self.monitor.notify(point, step, self.evaluator.gateway.all_calls())?;
        if step.accepted {
            self.unbounded.after_move(&mut self.evaluator, self.setup.composite, point)?;
            self.scales.follow(point);
            self.trail.follow(point.total);
        }
        if let Some(lookout) = &mut self.lookout {
            lookout.watch(step.accepted.then_some(point), &self.evaluator.gateway)?;
        }
        match self.stall.after_step(point, step.accepted) {
            Progress::Steady => self.evaluator.forget_obstacle(),
            Progress::Possible => {}
            Progress::Stalled => return Err(self.evaluator.dead_end()),
        }
        Ok(())
    }
}
