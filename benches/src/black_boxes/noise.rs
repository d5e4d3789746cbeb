//! Four kinds of noise, none of which the solvers are told of.

use super::ode;
use super::solvers::{Closure, newuoa, ours};
use crate::counts::{first_below, geometric_mean};
use crate::lineup::Lineup;
use crate::output::Output;
use crate::rule::Goal;
use crate::table::{Table, ratio};
use crate::{Level, Set, recorded};
use anyhow::Result;
use jetmin::{Status, Strategy};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;
use std::cell::RefCell;

const ODE_STARTS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
enum Kind {
    Random,
    Shrinking,
    Rounded,
    Integrator,
}

#[derive(Serialize)]
struct Outcome {
    kind: Kind,
    problem: String,
    /// Evaluations up to arrival.
    jetmin: Option<usize>,
    differences: Option<usize>,
    newuoa: Option<usize>,
    stopped: usize,
    /// Whether the reported point has arrived, and whether the report names noise or convergence.
    answered: bool,
    noise_found: bool,
    converged: bool,
}

struct Case<'a> {
    name: String,
    start: Vec<f64>,
    least: f64,
    truth: Closure<'a>,
    /// What the solver sees, before any noise is added.
    seen: Closure<'a>,
}

fn measure(kind: Kind, case: &Case) -> Outcome {
    let Case { start, least, truth, seen, .. } = case;
    let (first, budget) = (truth(start), Level::Values.budget(start.len()));
    let target = Goal::with_noise(first, *least).target;
    let (trail, random) = (RefCell::new(Vec::new()), RefCell::new(ChaCha8Rng::seed_from_u64(1)));
    let f = |x: &[f64]| {
        trail.borrow_mut().push(truth(x));
        let (value, draw) = (seen(x), 12f64.sqrt() * random.borrow_mut().random_range(-0.5..0.5));
        match kind {
            Kind::Random => value + 1e-6 * (first - least) * draw,
            Kind::Shrinking => value * (1.0 + 1e-3 * draw),
            Kind::Rounded => format!("{value:.4e}").parse().unwrap_or(value),
            Kind::Integrator => value,
        }
    };
    let arrival = || first_below(&trail.take(), target);
    let report = ours(&f, start, budget, None);
    let stopped = trail.borrow().len();
    let jetmin = arrival();
    ours(&f, start, budget, Some(Strategy::Values));
    let differences = arrival();
    newuoa(&f, start, budget);
    Outcome {
        kind,
        problem: case.name.clone(),
        jetmin,
        differences,
        newuoa: arrival(),
        stopped,
        answered: report.as_ref().is_some_and(|report| truth(&report.x) <= target),
        noise_found: report.as_ref().is_some_and(|report| report.noise.is_some()),
        converged: report.is_some_and(|report| report.status == Status::Converged),
    }
}

fn outcomes(kind: Kind, lineup: &Lineup) -> Vec<Outcome> {
    if kind == Kind::Integrator {
        let misfit = ode::misfit();
        let one = |number: usize| {
            let (name, start) = (format!("predator_prey_start{number}"), ode::start(number));
            let (truth, seen) = (&|p: &[f64]| misfit(p, ode::FINE), &|p: &[f64]| misfit(p, 1e-4));
            lineup
                .includes_problem(&name)
                .then(|| measure(kind, &Case { name, start, least: 0.0, truth, seen }))
        };
        return (0..ODE_STARTS).into_par_iter().filter_map(one).collect();
    }
    let one = |case: crate::suite::Case| {
        let (name, start, f) =
            (case.problem.name.clone(), case.problem.start.clone(), &|x: &[f64]| {
                case.problem.value(x)
            });
        let least =
            recorded::least_value(case.set, &name).filter(|_| lineup.includes_problem(&name))?;
        Some(measure(kind, &Case { name, start, least, truth: f, seen: f }))
    };
    Set::Standard.cases().into_par_iter().filter_map(one).collect()
}

pub(super) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let header = [
        "noise",
        "runs",
        "solved: jetmin / differences / NEWUOA",
        "jetmin / differences",
        "jetmin / NEWUOA",
        "tail",
        "answer arrived",
        "noise reported",
        "Converged",
    ];
    let (mut table, mut all) = (Table::new(1, header), Vec::new());
    for kind in [Kind::Random, Kind::Shrinking, Kind::Rounded, Kind::Integrator] {
        let outcomes = outcomes(kind, lineup);
        let runs =
            |holds: fn(&Outcome) -> bool| outcomes.iter().filter(|o| holds(o)).count().to_string();
        let against = |theirs: fn(&Outcome) -> Option<usize>| {
            geometric_mean(
                outcomes.iter().filter_map(|o| Some(o.jetmin? as f64 / theirs(o)? as f64)),
            )
        };
        table.row([
            format!("{kind:?}").to_lowercase(),
            outcomes.len().to_string(),
            [
                runs(|o| o.jetmin.is_some()),
                runs(|o| o.differences.is_some()),
                runs(|o| o.newuoa.is_some()),
            ]
            .join(" / "),
            ratio(against(|o| o.differences)),
            ratio(against(|o| o.newuoa)),
            ratio(1.0 / against(|o| Some(o.stopped))),
            runs(|o| o.answered),
            runs(|o| o.noise_found),
            runs(|o| o.converged),
        ]);
        all.extend(outcomes);
    }
    output.say(include_str!("../text/noise.md"));
    output.table(&table);
    output.csv("noise", &all)
}
