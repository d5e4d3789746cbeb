//! The wall-clock time of whole solves.

use crate::counts::geometric_mean;
use crate::goals::goal;
use crate::lineup::Lineup;
use crate::output::{Output, progress};
use crate::solvers::{OURS, attempt};
use crate::suite::Case;
use crate::table::{Table, ratio};
use crate::task::Meter;
use crate::{Level, Set, Solver, Task};
use anyhow::Result;
use jetmin_problems::Mgh;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
struct Setting {
    level: Level,
    microseconds_per_point: u64,
}

#[derive(serde::Serialize)]
struct Timing {
    level: Level,
    microseconds_per_point: u64,
    problem: String,
    n: usize,
    #[serde(serialize_with = "crate::output::plain_cell")]
    solver: String,
    /// `None` if it did not solve the problem.
    seconds: Option<f64>,
}

/// The shortest of several runs, which is the least disturbed; `None` unless it solves the task
/// within `limit`. Runs are repeated for as long as `patience`.
pub(crate) fn time(
    solver: &dyn Solver,
    task: &Task,
    patience: Duration,
    limit: Duration,
) -> Option<Solved> {
    let (begun, mut seconds) = (Instant::now(), f64::INFINITY);
    loop {
        let start = Instant::now();
        task.deadline.set(Some(start + limit));
        attempt(solver, task);
        seconds = seconds.min(start.elapsed().as_secs_f64());
        let points = task.finish()?;
        if begun.elapsed() > patience {
            return Some(Solved { seconds, points });
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Solved {
    pub seconds: f64,
    pub points: usize,
}

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let mut cases = Set::Standard.cases();
    let larger = Mgh::ALL.into_iter().filter_map(|mgh| mgh.with_dimension(100));
    cases.extend(larger.map(|problem| Case { set: Set::Applications, problem, held_out: false }));
    cases.retain(|case| lineup.includes_problem(&case.problem.name));
    if cases.is_empty() {
        return Ok(());
    }
    let settings =
        [(Level::Hessians, 0), (Level::Values, 0), (Level::Gradients, 20), (Level::Gradients, 0)]
            .map(|(level, microseconds_per_point)| Setting { level, microseconds_per_point });
    let settings: Vec<_> =
        settings.into_iter().filter(|setting| lineup.levels.contains(&setting.level)).collect();

    let bar = progress("timing", cases.len() * settings.len());
    let mut timings = Vec::new();
    for case in &cases {
        let target = goal(case).target;
        for &setting in &settings {
            timings.extend(time_case(lineup, case, target, setting));
            bar.inc(1);
        }
    }
    drop(bar);

    output.say(include_str!("text/timing.md"));
    output.name_machine();
    let mut table = Table::new(
        2,
        [
            "level",
            "peer",
            "35 problems: both solve",
            "jetmin / peer",
            "n = 100: both solve",
            "jetmin / peer",
        ],
    );
    for Setting { level, microseconds_per_point: cost } in settings {
        let own: Vec<&Timing> = timings
            .iter()
            .filter(|t| t.level == level && t.microseconds_per_point == cost)
            .collect();
        let label =
            if cost > 0 { format!("{level}, {cost} µs a point") } else { level.to_string() };
        for peer in lineup
            .solvers()
            .iter()
            .map(|solver| solver.name())
            .filter(|name| name != OURS && own.iter().any(|t| t.solver == *name))
        {
            let cells = [false, true].into_iter().flat_map(|large| {
                let pair = |ours: &&Timing| {
                    let theirs = own
                        .iter()
                        .find(|t| t.solver == peer && t.problem == ours.problem && t.n == ours.n)?;
                    Some(ours.seconds? / theirs.seconds?)
                };
                let ratios: Vec<f64> = own
                    .iter()
                    .filter(|t| t.solver == OURS && (t.n == 100) == large)
                    .filter_map(pair)
                    .collect();
                [ratios.len().to_string(), ratio(geometric_mean(ratios))]
            });
            table.row([label.clone(), peer.clone()].into_iter().chain(cells));
        }
    }
    output.table(&table);
    output.csv("times", &timings)
}

fn time_case(lineup: &Lineup, case: &Case, target: f64, setting: Setting) -> Vec<Timing> {
    let (problem, Setting { level, microseconds_per_point }) = (&case.problem, setting);
    let n = problem.start.len();
    let cost = Duration::from_micros(microseconds_per_point);
    let task = Task::new(
        problem,
        level,
        Meter::Time { budget: level.budget(n), target, tolerance: None, cost },
    );
    let limit = Duration::from_millis(if level == Level::Values { 800 } else { 150 });
    let solvers = lineup.solvers().into_iter().filter(|solver| solver.supports(level, false));
    let timing = |solver: &dyn Solver| Timing {
        level,
        microseconds_per_point,
        problem: problem.name.clone(),
        n,
        solver: solver.name(),
        seconds: time(solver, &task, Duration::from_millis(8), limit).map(|solved| solved.seconds),
    };
    solvers.map(timing).collect()
}
