//! Runs, stages and models for the unit tests to work on.

use crate::measure;
use crate::models::{self, Build, Lesson, Model, Offer, Proposal, Situation, StepRequest, Whose};
use crate::run::{Point, Run, Setup};
use crate::steps::{self, Outlook, Reset, Stage};
use crate::{Settings, Strategy};
use jetmin_oracle::{Function, Gateway, Limits, Oracle, Sparsity, Var};
use jetmin_subproblem::{Bounds, Composite};

/// Its minimiser is (1, 2, 3), with the value 5.
pub fn quadratic(x: &[Var]) -> Var {
    let [a, b, c] = [x[0] - 1.0, x[1] - 2.0, x[2] - 3.0];
    5.0 + 2.0 * a * a + a * b + 3.0 * b * b - b * c + c * c
}

/// A saddle at 0, between minimisers at (0, ±√2) with the value −1.
pub fn saddle(x: &[Var]) -> Var {
    x[0].powi(2) - x[1].powi(2) + x[1].powi(4) / 4.0
}

pub fn settings(strategy: Strategy) -> Settings {
    Settings { strategy: Some(strategy), ..Settings::default() }
}

/// Runs `work` on a run that has only the value at `x0`.
pub fn with_run<R>(
    settings: Settings,
    function: Function,
    x0: &[f64],
    work: impl FnOnce(&mut Run, &mut Point) -> R,
) -> R {
    let bounds =
        (!settings.lower.is_empty()).then(|| Bounds::new(&settings.lower, &settings.upper));
    let composite = Composite::new(x0.len(), bounds, None, None).unwrap();
    with_offer(settings, &composite, function, x0, |run, at, _| work(run, at))
}

/// The same within any ψ, with the model that the default method would choose.
pub fn with_offer<R>(
    settings: Settings,
    composite: &Composite,
    function: Function,
    x0: &[f64],
    work: impl FnOnce(&mut Run, &mut Point, &'static Offer) -> R,
) -> R {
    let n = x0.len();
    let mut function = function.sparsity(Sparsity::banded(n, n - 1));
    let (supplies, sparsity) = (function.supplies(), Oracle::sparsity(&function));
    let situation = Situation {
        dimension: n,
        squares: function.least_squares(),
        pattern: None,
        supplies,
        sparsity,
        preconditioned: false,
        constrained: composite.region().is_some(),
        plain: true,
    };
    let offer = models::choose(&settings, &situation).unwrap();
    let setup = Setup {
        workers: 1,
        dimension: n,
        level: offer.level,
        settings: &settings,
        composite,
        users_solver: None,
        preconditioner: None,
        continuation: None,
    };
    let (mut gateway, mut start) = (Gateway::new(&mut function, Limits::default()), Point::new(n));
    gateway.value(x0).unwrap();
    start.move_to_best(gateway.best());
    work(&mut Run::new(setup, gateway, &start, None), &mut start, offer)
}

/// A stage that has just begun, with its run and its point.
pub struct Begun<'b, 'a> {
    pub stage: Box<dyn Stage>,
    pub run: &'b mut Run<'a>,
    pub at: &'b mut Point,
}

impl<'b, 'a> Begun<'b, 'a> {
    pub fn new(run: &'b mut Run<'a>, at: &'b mut Point, offer: &Offer) -> Self {
        let mut stage = steps::stage(offer.build, run);
        stage.reset(run, at, Reset::Begin(None)).unwrap();
        run.start(at).unwrap();
        Self { stage, run, at }
    }

    pub fn propose(&mut self) -> Vec<f64> {
        let Ok(Outlook::Step(step)) = self.stage.propose(self.run, self.at, Whose::Own) else {
            panic!("no step")
        };
        step.step.to_vec()
    }

    pub fn step(&mut self) {
        self.propose();
        self.stage.take(self.run, self.at).unwrap();
    }
}

/// Runs `work` on this strategy's stage, for a function with automatic derivatives.
pub fn on<R>(
    strategy: Strategy,
    function: impl FnMut(&[Var]) -> Var,
    x0: &[f64],
    work: impl FnOnce(&mut Begun) -> R,
) -> R {
    let composite = Composite::new(x0.len(), None, None, None).unwrap();
    with_offer(
        settings(strategy),
        &composite,
        Function::automatic(function),
        x0,
        |run, at, offer| work(&mut Begun::new(run, at, offer)),
    )
}

/// The model of the run's strategy, begun at `at`.
pub fn model(run: &mut Run, at: &mut Point) -> Box<dyn Model> {
    let offer =
        models::named(run.setup.settings.strategy.unwrap(), run.setup.composite.region().is_some())
            .unwrap();
    let (Build::TrustRegion(build) | Build::LineSearch(build)) = offer.build else {
        panic!("no model")
    };
    let mut model = build(run);
    assert!(model.move_to(run, None, at).unwrap());
    model.reset(run, at, Lesson::Afresh { radius: 1.0 }).unwrap();
    model
}

pub fn ask(
    model: &mut dyn Model,
    run: &mut Run,
    center: &Point,
    radius: f64,
) -> (Vec<f64>, Proposal) {
    let mut step = vec![0.0; center.x.len()];
    let proposal = model
        .step(run, StepRequest { center, radius, solver: Whose::Own, rejected: None }, &mut step)
        .unwrap();
    (step, proposal)
}

/// The point at `x`, with its value and gradient.
pub fn sample(run: &mut Run, x: &[f64]) -> Point {
    let (mut point, value) = (Point::new(x.len()), run.evaluator.gateway.value(x).unwrap());
    point.x.copy_from_slice(x);
    (point.value, point.total) = (value, value);
    assert!(measure::gradient(run, &mut point).unwrap());
    point
}

pub fn points(run: &Run) -> usize {
    run.evaluator.gateway.calls().points
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], accuracy: f64) {
    let near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= accuracy);
    assert!(near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}
