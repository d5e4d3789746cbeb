//! Counting evaluations, and comparing the counts.

use crate::goals::goal;
use crate::rule::{Goal, WrongEnding, wrong_ending};
use crate::solvers::attempt;
use crate::suite::Case;
use crate::task::{Meter, Trace};
use crate::{Level, Set, Solver, Task, recorded};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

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
    /// Up to its arrival; `None` if it did not arrive.
    pub evaluations: Option<usize>,
    /// Up to its own ending, if it ran to one.
    pub stopped: Option<usize>,
    pub wrong_ending: Option<WrongEnding>,
    #[serde(skip)]
    pub guard_steps: usize,
    /// The true value at each evaluation; empty for a recorded peer.
    #[serde(skip)]
    pub values: Vec<f64>,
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
            stopped: None,
            wrong_ending: None,
            guard_steps: 0,
            values: Vec::new(),
        }
    }
}

pub(crate) fn lowest<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().copied().fold(f64::INFINITY, f64::min)
}

pub(crate) fn first_below(values: &[f64], target: f64) -> Option<usize> {
    values.iter().position(|&value| value <= target).map(|at| at + 1)
}

pub(crate) fn trace(
    solver: &dyn Solver,
    case: &Case,
    level: Level,
    budget: usize,
    target: f64,
) -> Trace {
    let task =
        Task::new(&case.problem, level, Meter::Count { budget, noise: case.set.noise(), target });
    attempt(solver, &task);
    task.into_trace()
}

pub(crate) fn count(solver: &dyn Solver, case: &Case, level: Level, goal: Goal) -> Count {
    let budget = level.budget(case.problem.start.len());
    let Trace { values, report } = trace(solver, case, level, budget, goal.target);
    // With noise, no ending can be proved right or wrong.
    let judged = report.as_ref().filter(|_| case.set.noise() == 0.0);
    Count {
        evaluations: first_below(&values, goal.target),
        guard_steps: report.as_ref().map_or(0, |report| report.guard_steps),
        stopped: report.as_ref().map(|_| values.len()),
        wrong_ending: judged.and_then(|report| wrong_ending(&case.problem, goal, report)),
        values,
        ..Count::unsolved(case, level, solver.name())
    }
}

/// Runs the solvers that support the case, and adds the recorded peers.
fn count_case(solvers: &[&dyn Solver], case: &Case, level: Level, goal: Goal) -> Vec<Count> {
    let taking_part = solvers.iter().filter(|s| s.supports(level, case.problem.bounds.is_some()));
    let on_record = recorded::counts(case.set, &case.problem.name, level).map(|row| Count {
        evaluations: row.evaluations,
        ..Count::unsolved(case, level, row.peer.clone())
    });
    taking_part.map(|solver| count(*solver, case, level, goal)).chain(on_record).collect()
}

/// Counts every case at every level that applies to it, calling `tick` after each case.
pub(crate) fn count_all(
    solvers: &[&dyn Solver],
    cases: &[Case],
    levels: &[Level],
    tick: impl Fn() + Sync,
) -> Vec<Count> {
    let one = |case: &Case| {
        let goal = goal(case);
        let levels =
            levels.iter().filter(|&&level| level == Level::Values || case.set.noise() == 0.0);
        let counts: Vec<Count> =
            levels.flat_map(|&level| count_case(solvers, case, level, goal)).collect();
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

    /// The geometric mean of all evaluations over those up to arrival: the price of making sure.
    pub fn tail(&self, solver: &str) -> f64 {
        geometric_mean(
            self.of(solver).filter_map(|c| Some(c.stopped? as f64 / c.evaluations? as f64)),
        )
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
