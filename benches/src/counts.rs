//! Counting evaluations, and comparing the counts.

use crate::solvers::attempt;
use crate::suite::Case;
use crate::task::{Meter, Trace};
use crate::{Level, Set, Solver, Task};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::sync::LazyLock;

/// One solver's result on one problem.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Count {
    pub set: Set,
    pub level: Level,
    pub problem: String,
    pub n: usize,
    pub held_out: bool,
    #[serde(serialize_with = "crate::output::plain_cell")]
    pub solver: String,
    /// `None` if it did not solve the problem.
    pub evaluations: Option<usize>,
    /// The true value at each evaluation; empty for a recorded peer.
    #[serde(skip)]
    pub values: Vec<f64>,
}

#[derive(Deserialize)]
struct Recorded {
    start: Set,
    level: Level,
    peer: String,
    problem: String,
    f_ref: Option<f64>,
    evaluations: Option<usize>,
}

static RECORDED: LazyLock<Vec<Recorded>> = LazyLock::new(|| {
    let rows =
        csv::Reader::from_reader(&include_bytes!("../data/peers.csv")[..]).into_deserialize();
    rows.collect::<Result<_, _>>().expect("the recorded peers parse")
});

fn recorded(case: &Case, level: Level) -> impl Iterator<Item = &'static Recorded> {
    RECORDED.iter().filter(move |row| {
        row.start == case.set && row.level == level && row.problem == case.problem.name
    })
}

/// The lowest value that a recorded peer found from values alone.
fn reference_value(case: &Case) -> Option<f64> {
    recorded(case, Level::Values).find_map(|row| row.f_ref)
}

pub(crate) fn recorded_names<'a>() -> impl Iterator<Item = &'a str> {
    RECORDED.iter().map(|row| &*row.peer)
}

/// The recorded reference value, or else the minimum that jetmin finds with Hessians.
pub(crate) fn minimum_from_hessians(case: &Case) -> f64 {
    let solve = || jetmin::Minimizer::new().minimize(case.problem.function(), &case.problem.start);
    reference_value(case).unwrap_or_else(|| solve().map_or(f64::NAN, |report| report.value))
}

impl Count {
    pub fn unsolved(case: &Case, level: Level, solver: String) -> Self {
        let (problem, n) = (case.problem.name.clone(), case.problem.start.len());
        Self {
            set: case.set,
            level,
            problem,
            n,
            held_out: case.held_out,
            solver,
            evaluations: None,
            values: Vec::new(),
        }
    }
}

impl Trace {
    /// The evaluations that it took to solve the problem, given the lowest value known.
    pub fn evaluations(&self, level: Level, reference: f64) -> Option<usize> {
        if level == Level::Values {
            first_below(&self.values, target(self.start, reference, 1e-4))
        } else {
            self.stationary_at
        }
    }
}

/// The value at which a problem counts as solved from values alone.
pub(crate) fn target(first: f64, reference: f64, precision: f64) -> f64 {
    reference + precision * (first - reference)
}

pub(crate) fn lowest<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().copied().fold(f64::INFINITY, f64::min)
}

pub(crate) fn first_below(values: &[f64], target: f64) -> Option<usize> {
    values.iter().position(|&value| value <= target).map(|at| at + 1)
}

pub(crate) fn trace(solver: &dyn Solver, case: &Case, level: Level, budget: usize) -> Trace {
    let task = Task::new(&case.problem, level, Meter::Count { budget, noise: case.set.noise() });
    attempt(solver, &task);
    Trace { start: case.problem.value(&case.problem.start), ..task.into_trace() }
}

/// Runs the solvers that support the case, and adds the recorded peers.
fn count_case(solvers: &[&dyn Solver], case: &Case, level: Level) -> Vec<Count> {
    let (problem, n) = (&case.problem, case.problem.start.len());
    let taking_part: Vec<_> =
        solvers.iter().filter(|s| s.supports(level, problem.bounds.is_some())).collect();
    let traces: Vec<Trace> =
        taking_part.iter().map(|solver| trace(**solver, case, level, level.budget(n))).collect();
    let reference = reference_value(case)
        .unwrap_or_else(|| lowest(traces.iter().flat_map(|trace| &trace.values)));
    let count = |solver: String, evaluations, values| Count {
        evaluations,
        values,
        ..Count::unsolved(case, level, solver)
    };
    let live = taking_part.iter().zip(traces).map(|(solver, trace)| {
        count(solver.name(), trace.evaluations(level, reference), trace.values)
    });
    live.chain(
        recorded(case, level).map(|row| count(row.peer.clone(), row.evaluations, Vec::new())),
    )
    .collect()
}

/// Counts every case at every level that applies to it, calling `tick` after each case.
pub(crate) fn count_all(
    solvers: &[&dyn Solver],
    cases: &[Case],
    levels: &[Level],
    tick: impl Fn() + Sync,
) -> Vec<Count> {
    let one = |case: &Case| {
        let levels =
            levels.iter().filter(|&&level| level == Level::Values || case.set.noise() == 0.0);
        let counts: Vec<Count> =
            levels.flat_map(|&level| count_case(solvers, case, level)).collect();
        tick();
        counts
    };
    cases.par_iter().with_max_len(1).flat_map_iter(one).collect()
}

pub(crate) fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = values.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// A selection of counts, all at one level.
pub(crate) struct Group<'a>(pub Vec<&'a Count>);

impl<'a> Group<'a> {
    pub fn new(counts: &'a [Count], keep: impl Fn(&Count) -> bool) -> Self {
        Self(counts.iter().filter(|count| keep(count)).collect())
    }

    /// In order of first appearance.
    pub fn solvers(&self) -> Vec<&'a str> {
        let mut names: Vec<&str> = Vec::new();
        self.0.iter().for_each(|count| {
            names.extend(Some(&*count.solver).filter(|name| !names.contains(name)))
        });
        names
    }

    pub fn of(&self, solver: &str) -> impl Iterator<Item = &'a Count> {
        self.0.iter().copied().filter(move |count| count.solver == solver)
    }

    pub fn on(&self, other: &Count) -> impl Iterator<Item = &'a Count> {
        self.0
            .iter()
            .copied()
            .filter(move |count| count.set == other.set && count.problem == other.problem)
    }

    /// The fewest evaluations in which any solver solved the problem of `count`.
    pub fn fewest(&self, count: &Count) -> Option<usize> {
        self.on(count).filter_map(|other| other.evaluations).min()
    }

    pub fn solved(&self, solver: &str) -> usize {
        self.of(solver).filter(|count| count.evaluations.is_some()).count()
    }

    /// The geometric mean of one solver's evaluations over another's, where both solve.
    pub fn ratio(&self, ours: &str, theirs: &str) -> f64 {
        let ratio = |count: &Count| {
            let other = self.on(count).find(|other| other.solver == theirs)?;
            Some(count.evaluations? as f64 / other.evaluations? as f64)
        };
        geometric_mean(self.of(ours).filter_map(ratio))
    }
}
