//! Useless models under the guard.

use super::*;
use crate::engine::{Plan, follow};
use crate::fixture::*;
use crate::measure::{Known, Source};
use crate::models::Whose;
use crate::run::StepRecord;
use crate::steps::{Outlook, Reset, Slope, Stage};
use crate::{Settings, Strategy};
use jetmin_oracle::{Function, Var};
use std::cell::RefCell;

#[derive(Clone, Copy, Debug)]
enum Vice {
    /// Steps uphill for ever.
    Climbs,
    /// Gains a little at each step, so that it never seems to stall.
    Crawls,
    /// Never finishes its first step.
    Spends,
    GivesUp,
    /// Takes short steps down the gradient, which gain more than the bound asks and never get anywhere.
    Dawdles,
    /// Crawls, and says that the values are noisy.
    BlamesNoise,
}

struct Useless(Vice);

fn measure(run: &mut Run, point: &mut Point) -> Outcome<()> {
    if is_supplied(run) {
        run.evaluator.fetch_gradient(point)
    } else {
        gradient_by_step(run, point, 0.0)
    }
    .map(drop)
}

fn minimize(run: &mut Run, at: &mut Point, vice: Vice) -> Outcome<()> {
    measure(run, at)?;
    follow(run, at, at.clone(), Plan { stage: Box::new(Useless(vice)), successor: None })
}

impl Stage for Useless {
    fn reset(&mut self, run: &mut Run, at: &mut Point, _: Reset) -> Outcome<()> {
        measure(run, at)
    }

    fn propose(&mut self, _: &mut Run, _: &Point, _: Whose) -> Outcome<Outlook<'_>> {
        Ok(Outlook::Busy)
    }

    fn known(&mut self, _: &mut Run, _: &Point) -> Outcome<Known> {
        Ok(Known { hessian: None, source: Source::Secants { unexplored: Vec::new() } })
    }

    fn slope(&self, run: &Run) -> Slope {
        if is_supplied(run) { Slope::Supplied } else { Slope::Measured }
    }

    fn take(&mut self, run: &mut Run, center: &mut Point) -> Outcome<()> {
        let length = match self.0 {
            Vice::Crawls | Vice::BlamesNoise => -1e-9,
            Vice::Dawdles => -1e-6 * center.gradient_norm.unwrap_or(0.0),
            _ => 1.0,
        };
        let step: Vec<f64> =
            center.gradient.iter().map(|g| length * g / norm(&center.gradient)).collect();
        let mut trial = center.clone();
        run.evaluator.visit(center, &step, &mut trial)?;
        match self.0 {
            Vice::Climbs => {}
            Vice::Crawls | Vice::Dawdles => *center = trial,
            Vice::BlamesNoise => {
                run.noise.take(Some(1e-6), center.value);
                *center = trial;
            }
            Vice::Spends => loop {
                run.evaluator.visit(center, &step, &mut trial)?;
            },
            Vice::GivesUp => return Err(Stall::Rounding.into()),
        }
        measure(run, center)?;
        run.record(center, StepRecord { regularization: 1.0, length: 1.0, accepted: length < 0.0 })
    }
}

/// Its Hessian has a Lipschitz constant of at most 2.5, and it is above −3.5.
fn wavy(x: &[Var]) -> Var {
    x.iter().map(|x| x.cos() + 0.05 * x * x).sum::<Var>() + 0.5 * (x[0] + x[1]).sin()
}

const START: [f64; 3] = [0.3, -6.0, 9.0];

const VICES: [Vice; 6] =
    [Vice::Climbs, Vice::Crawls, Vice::Spends, Vice::GivesUp, Vice::Dawdles, Vice::BlamesNoise];

fn rosenbrock(x: &[Var], r: &mut [Var]) {
    r.copy_from_slice(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]);
}

struct Ending {
    x: Vec<f64>,
    points: usize,
}

/// Where a useless model ends, with a gradient of ε.
fn solve(vice: Vice, settings: Settings, f: Function, epsilon: f64, x0: &[f64]) -> Ending {
    let settings = Settings { tolerance: Some(epsilon), max_iterations: Some(100_000), ..settings };
    with_run(settings, f, x0, |run, at| {
        assert_eq!(minimize(run, at, vice), Ok(()), "{vice:?}");
        assert!(run.findings.guard_steps > 0);
        Ending { x: at.x.clone(), points: points(run) }
    })
}

fn cost(vice: Vice, strategy: Strategy, epsilon: f64, x0: &[f64]) -> usize {
    let Ending { x, points } =
        solve(vice, settings(strategy), Function::automatic(wavy), epsilon, x0);
    let slope =
        |i: usize| 0.1 * x[i] - x[i].sin() + if i < 2 { 0.5 * (x[0] + x[1]).cos() } else { 0.0 };
    assert!((0..x.len()).map(slope).fold(0.0, f64::hypot) <= epsilon);
    points
}

#[test]
fn a_useless_model_converges_in_a_few_dozen_checks() {
    for vice in VICES {
        for (strategy, unit) in [(Strategy::QuasiNewton, 18), (Strategy::Values, 18 * 4)] {
            // Values that are believed to be noisy cannot confirm a gradient.
            let epsilon = if matches!(vice, Vice::BlamesNoise) { 0.1 } else { 1e-5 };
            let each = if matches!(vice, Vice::Spends) { LIMIT } else { WINDOW };
            let spent = cost(vice, strategy, epsilon, &START);
            assert!(spent <= 30 * each * unit, "{vice:?} {strategy} {spent}");
        }
    }
}

#[test]
fn a_model_that_dawdles_on_rosenbrock_is_overruled_within_a_few_hundred_points() {
    let fit = || Function::automatic_residuals(2, rosenbrock);
    for strategy in [Strategy::QuasiNewton, Strategy::Jacobians] {
        let Ending { x, points } =
            solve(Vice::Dawdles, settings(strategy), fit(), 1e-2, &[-1.2, 1.0]);
        assert_near(&x, &[1.0, 1.0], 0.05);
        assert!(points < 700, "{points}");
    }
}

#[test]
fn it_keeps_to_bounds_and_counts_only_free_variables() {
    let n = LARGEST + 50;
    let mut settings = settings(Strategy::QuasiNewton);
    (settings.lower, settings.upper) = (vec![0.0; n], vec![0.0; n]);
    settings.lower[..2].fill(-2.0);
    settings.upper[..2].copy_from_slice(&[0.5, 2.0]);
    let x0 = [vec![-1.2, 1.0], vec![0.0; n - 2]].concat();
    let Ending { x, points } =
        solve(Vice::Crawls, settings, Function::automatic_residuals(2, rosenbrock), 1e-6, &x0);
    assert_near(&x[..2], &[0.5, 0.25], 1e-6);
    assert!(points < 700, "{points}");
}

#[test]
fn a_plateau_that_was_left_behind_does_not_relax_the_check() {
    with_run(settings(Strategy::QuasiNewton), Function::automatic(wavy), &START, |run, at| {
        measure(run, at).unwrap();
        let mut guard = Guard::new(run, at);
        (guard.smallest_norm, guard.norm) = (1e-30, 1e-30);
        let (first, mut model) = (at.total, Useless(Vice::Crawls));
        for _ in 0..2 * WINDOW * guard.unit {
            // At the minimum, rounding stalls the steps.
            if model.take(run, at).is_err()
                || guard.oversee(run, at, Ok(Next::Review), Attempt::Leading).is_err()
            {
                break;
            }
        }
        assert!(at.total < first - 1.0, "{first} {}", at.total);
    });
}

#[test]
fn it_converges_where_no_hessian_is_stored() {
    let x0: Vec<f64> = (0..=LARGEST).map(|i| 2.0 + 0.01 * i as f64).collect();
    assert!(cost(Vice::GivesUp, Strategy::QuasiNewton, 1e-4, &x0) < 100_000);
}

#[test]
fn no_work_outlasts_the_limit() {
    let visited = RefCell::new(Vec::new());
    let f = |x: &[Var]| {
        visited.borrow_mut().push(x[0].value());
        wavy(x)
    };
    with_run(
        Settings { tolerance: Some(1e-2), ..settings(Strategy::QuasiNewton) },
        Function::automatic(f),
        &START,
        |run, at| minimize(run, at, Vice::Spends).unwrap(),
    );
    let longest = visited.borrow().chunk_by(|a, b| a == b).map(<[f64]>::len).max();
    assert_eq!(longest, Some(40 * (3 + 15)));
}
