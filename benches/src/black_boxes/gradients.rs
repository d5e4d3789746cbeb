//! Gradients that are computed in single precision, or that have noise in them.

use crate::counts::geometric_mean;
use crate::lineup::Lineup;
use crate::output::Output;
use crate::rule::Goal;
use crate::table::{Table, ratio};
use crate::{Set, recorded};
use jetmin::{Function, Minimizer, Oracle, Report, Status};
use jetmin_problems::Problem;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use std::cell::RefCell;

const BUDGET: usize = 3000;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// The point and every result are rounded to `f32`.
    Single,
    /// Every result has a random error of this relative size.
    Noise(f64),
}

fn solve(problem: &Problem, flaw: Flaw) -> Option<Report> {
    let (random, mut exact) = (RefCell::new(ChaCha8Rng::seed_from_u64(1)), problem.function());
    let rounded = |x: f64| if flaw == Flaw::Single { f64::from(x as f32) } else { x };
    let spoilt = |result: f64| match flaw {
        Flaw::Noise(size) => {
            result * (1.0 + size * 12f64.sqrt() * random.borrow_mut().random_range(-0.5..0.5))
        }
        _ => rounded(result),
    };
    let seen = |x: &[f64]| x.iter().map(|&x| rounded(x)).collect::<Vec<f64>>();
    let function = Function::new(|x| spoilt(problem.value(&seen(x)))).try_gradient(|x, g| {
        let outcome = exact.evaluate(&seen(x), 1, g);
        g.iter_mut().for_each(|slope| *slope = spoilt(*slope));
        outcome
    });
    Minimizer::new().max_evaluations(BUDGET).minimize(function, &problem.start).ok()
}

struct Outcome {
    has_arrived: bool,
    status: Status,
    /// Over the evaluations with no flaw.
    cost: f64,
}

fn measure(problem: &Problem, least: f64, flaw: Flaw) -> Option<Outcome> {
    let (clean, report) = (solve(problem, Flaw::None)?, solve(problem, flaw)?);
    let target = Goal::with_noise(problem.value(&problem.start), least).target;
    let cost = report.calls.points as f64 / clean.calls.points as f64;
    Some(Outcome { has_arrived: problem.value(&report.x) <= target, status: report.status, cost })
}

pub(super) fn run(lineup: &Lineup, output: &mut Output) {
    let mut table = Table::new(
        1,
        [
            "the gradient",
            "runs",
            "answer arrived",
            "Converged",
            "out of budget",
            "evaluations / exact",
        ],
    );
    for flaw in [Flaw::None, Flaw::Single, Flaw::Noise(1e-6), Flaw::Noise(1e-3)] {
        let one = |case: crate::suite::Case| {
            let name = &case.problem.name;
            let least =
                recorded::least_value(case.set, name).filter(|_| lineup.includes_problem(name))?;
            measure(&case.problem, least, flaw)
        };
        let outcomes: Vec<Outcome> =
            Set::Standard.cases().into_par_iter().filter_map(one).collect();
        let runs =
            |holds: fn(&Outcome) -> bool| outcomes.iter().filter(|o| holds(o)).count().to_string();
        table.row([
            match flaw {
                Flaw::None => "is exact".into(),
                Flaw::Single => "is in single precision".into(),
                Flaw::Noise(size) => format!("has noise of {size:e}"),
            },
            outcomes.len().to_string(),
            runs(|o| o.has_arrived),
            runs(|o| o.status == Status::Converged),
            runs(|o| o.status == Status::EvaluationLimit),
            ratio(geometric_mean(outcomes.iter().map(|o| o.cost))),
        ]);
    }
    output.say(include_str!("../text/noisy_gradients.md"));
    output.table(&table);
}
