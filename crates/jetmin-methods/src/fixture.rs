//! Runs and searches for the unit tests to work on.

use crate::models::{self, Situation};
use crate::run::{Point, Run, Setup};
use crate::steps::Search;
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

/// Runs `work` on a search that has just begun at `x0`.
pub fn with_search<R>(
    settings: Settings,
    function: Function,
    x0: &[f64],
    work: impl FnOnce(&mut Search) -> R,
) -> R {
    let n = x0.len();
    let mut function = function.sparsity(Sparsity::banded(n, n - 1));
    let (supplies, sparsity) = (function.supplies(), Oracle::sparsity(&function));
    let situation = Situation {
        dimension: n,
        squares: function.least_squares(),
        supplies,
        sparsity,
        preconditioned: false,
        constrained: false,
        plain: true,
        parallel: false,
    };
    let offer = models::choose(&settings, &situation).unwrap();
    let bounds =
        (!settings.lower.is_empty()).then(|| Bounds::new(&settings.lower, &settings.upper));
    let setup = Setup {
        dimension: n,
        level: offer.level,
        settings: &settings,
        composite: &Composite::new(n, bounds, None, None).unwrap(),
        users_solver: None,
        preconditioner: None,
    };
    let (mut gateway, mut start) = (Gateway::new(&mut function, Limits::default()), Point::new(n));
    gateway.value(x0).unwrap();
    start.move_to_best(gateway.best());
    let mut run = Run::new(setup, gateway, &start, None);
    let model = (offer.build)(&mut run);
    work(&mut Search::begin(&mut run, &mut start, model).unwrap())
}

/// The same on default settings, for a function with automatic derivatives.
pub fn on<R>(
    strategy: Strategy,
    function: impl FnMut(&[Var]) -> Var,
    x0: &[f64],
    work: impl FnOnce(&mut Search) -> R,
) -> R {
    with_search(settings(strategy), Function::automatic(function), x0, work)
}

/// Proposes and takes one step.
pub fn step(search: &mut Search) {
    let proposal = search.propose().unwrap();
    search.take(proposal).unwrap();
}

/// The point at `x`, with its value and gradient.
pub fn sample(search: &mut Search, x: &[f64]) -> Point {
    let (mut point, value) = (Point::new(x.len()), search.run.evaluator.gateway.value(x).unwrap());
    point.x.copy_from_slice(x);
    (point.value, point.total) = (value, value);
    assert!(search.model.gradient_at(search.run, &mut point).unwrap());
    point
}

pub fn points(search: &Search) -> usize {
    search.run.evaluator.gateway.calls().points
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], accuracy: f64) {
    let near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= accuracy);
    assert!(near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}
