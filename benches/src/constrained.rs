//! General constraints: evaluations beside SLSQP, and the solver's own time.

use crate::Level;
use crate::counts::{first_below, geometric_mean};
use crate::lineup::Lineup;
use crate::output::Output;
use crate::recorded::rows;
use crate::rule::Goal;
use crate::table::{Table, or_dash, ratio};
use anyhow::Result;
use jetmin::{Constraint, Function, Minimizer, Oracle, Report, Status, Var};
use jetmin_problems::constrained::{self, Constrained};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::time::Instant;

pub(crate) const FEASIBLE: f64 = 1e-6;
pub(crate) const LEVELS: [Level; 2] = [Level::Gradients, Level::Values];

/// SLSQP's evaluations up to its arrival.
#[derive(Deserialize)]
pub(crate) struct Recorded {
    number: usize,
    pub least: f64,
    values: Option<usize>,
    gradients: Option<usize>,
}

#[derive(Serialize)]
struct Outcome {
    number: usize,
    level: Level,
    evaluations: Option<usize>,
    slsqp: Option<usize>,
    stopped: usize,
    converged: bool,
    milliseconds: f64,
}

impl Recorded {
    pub fn at(&self, level: Level) -> Option<usize> {
        if level == Level::Values { self.values } else { self.gradients }
    }
}

pub(crate) fn record_of(problem: &Constrained) -> Option<Recorded> {
    rows::<Recorded>(include_str!("../data/constrained_peers.csv"))
        .into_iter()
        .find(|row| row.number == problem.number)
}

pub(crate) fn goal(problem: &Constrained, least: f64) -> Goal {
    let start: Vec<f64> = (0..problem.start.len())
        .map(|i| problem.start[i].clamp(problem.lower[i], problem.upper[i]))
        .collect();
    Goal::new((problem.objective)(&constants(&start)).value(), least)
}

pub(crate) fn constants(x: &[f64]) -> Vec<Var> {
    x.iter().map(|&x| x.into()).collect()
}

fn minimizer(problem: &Constrained) -> Minimizer {
    let (rows, count) = (problem.rows, (problem.rows)(&constants(&problem.start)).len());
    let upper: Vec<f64> =
        (0..count).map(|i| if i < problem.equations { 0.0 } else { f64::INFINITY }).collect();
    let constraint =
        Constraint::automatic(&vec![0.0; count], &upper, move |x, c| c.copy_from_slice(&rows(x)));
    Minimizer::new()
        .bounds(&problem.lower, &problem.upper)
        .constraint(constraint)
        .max_evaluations(3000)
}

/// Shows `visit` each new point.
fn solve(
    minimizer: &Minimizer,
    objective: impl Fn(&[Var]) -> Var,
    x0: &[f64],
    level: Level,
    visit: impl Fn(&[f64]),
) -> Option<Report> {
    let mut automatic = Function::automatic(&objective);
    let values = Function::new(|x| {
        visit(x);
        objective(&constants(x)).value()
    });
    let function = if level == Level::Values {
        values
    } else {
        values.try_gradient(|x, g| automatic.evaluate(x, 1, g))
    };
    minimizer.minimize(function, x0).ok()
}

fn measure(problem: &Constrained, level: Level, recorded: &Recorded) -> Outcome {
    let (minimizer, trail) = (minimizer(problem), RefCell::new(Vec::new()));
    let note = |x: &[f64]| {
        let missed = |(i, row): (usize, Var)| {
            if i < problem.equations { row.value().abs() } else { -row.value() }
        };
        let feasible = (problem.rows)(&constants(x))
            .into_iter()
            .enumerate()
            .all(|row| missed(row) <= FEASIBLE);
        trail.borrow_mut().push(if feasible {
            (problem.objective)(&constants(x)).value()
        } else {
            f64::INFINITY
        });
    };
    let report = solve(&minimizer, problem.objective, &problem.start, level, note);
    let began = Instant::now();
    solve(&minimizer, problem.objective, &problem.start, level, |_| ());
    let milliseconds = 1e3 * began.elapsed().as_secs_f64();
    let goal = goal(problem, recorded.least);
    Outcome {
        number: problem.number,
        level,
        evaluations: first_below(&trail.borrow(), goal.target),
        slsqp: recorded.at(level),
        stopped: report.as_ref().map_or(0, |report| report.calls.points),
        converged: report.is_some_and(|report| report.status == Status::Converged),
        milliseconds,
    }
}

fn measure_all(problems: &[Constrained], level: Level) -> Vec<Outcome> {
    problems
        .iter()
        .filter_map(|problem| Some(measure(problem, level, &record_of(problem)?)))
        .collect()
}

fn against_slsqp(outcomes: &[Outcome]) -> f64 {
    geometric_mean(outcomes.iter().filter_map(|o| Some(o.evaluations? as f64 / o.slsqp? as f64)))
}

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let mut problems = constrained::all();
    problems.retain(|problem| lineup.includes_problem(&format!("hs{}", problem.number)));
    if problems.is_empty() {
        return Ok(());
    }
    output.say(include_str!("text/constraints.md"));
    output.name_machine();
    let header = [
        "you supply",
        "solved: jetmin / SLSQP",
        "evaluations",
        "tail",
        "Converged elsewhere",
        "modest",
        "median ms",
        "most ms",
    ];
    let (mut table, mut all) = (Table::new(1, header), Vec::new());
    for level in LEVELS {
        let mut outcomes = measure_all(&problems, level);
        outcomes.sort_by(|a, b| a.milliseconds.total_cmp(&b.milliseconds));
        let runs = |holds: fn(&Outcome) -> bool| outcomes.iter().filter(|o| holds(o)).count();
        let time =
            |rank: usize| or_dash(outcomes.get(rank).map(|o| format!("{:.1}", o.milliseconds)));
        table.row([
            level.to_string(),
            format!("{} / {}", runs(|o| o.evaluations.is_some()), runs(|o| o.slsqp.is_some())),
            ratio(against_slsqp(&outcomes)),
            ratio(geometric_mean(
                outcomes.iter().filter_map(|o| Some(o.stopped as f64 / o.evaluations? as f64)),
            )),
            runs(|o| o.converged && o.evaluations.is_none()).to_string(),
            runs(|o| !o.converged && o.evaluations.is_some()).to_string(),
            time(outcomes.len() / 2),
            time(outcomes.len() - 1),
        ]);
        all.extend(outcomes);
    }
    output.table(&table);
    if lineup.problems.is_empty() {
        output.say(include_str!("text/constraints_large.md"));
        output.table(&large());
        output.say(include_str!("text/control.md"));
        output.table(&crate::control::table());
    }
    output.csv("constraints", &all)
}

fn large() -> Table {
    const N: usize = 200;
    let entry = |i: usize, j: usize| (((i * N + j) as f64).powi(2) * 0.618).sin();
    let matrix: Vec<Vec<f64>> = (0..490).map(|i| (0..N).map(|j| entry(i, j)).collect()).collect();
    let balls = Constraint::automatic(&[f64::NEG_INFINITY; 10], &[1.0; 10], |x, c| {
        c.iter_mut().zip(x.chunks(N / 10)).for_each(|(c, x)| *c = x.iter().map(|&x| x * x).sum());
    });
    let minimizer = Minimizer::new()
        .constraint(Constraint::linear(&matrix[..480], &[f64::NEG_INFINITY; 480], &[5.0; 480]))
        .constraint(Constraint::linear(&matrix[480..], &[0.5; 10], &[0.5; 10]))
        .constraint(balls);
    let objective = |x: &[Var]| {
        x.iter().enumerate().map(|(j, &x)| (x - entry(500, j)).powi(2) + 0.1 * x.powi(4)).sum()
    };
    let mut table =
        Table::new(1, ["you supply", "status", "active rows", "evaluations", "seconds"]);
    for level in LEVELS {
        let began = Instant::now();
        if let Some(report) = solve(&minimizer, objective, &[1.0; N], level, |_| ()) {
            let (status, seconds) =
                (format!("{:?}", report.status), format!("{:.1}", began.elapsed().as_secs_f64()));
            table.row([
                level.to_string(),
                status,
                report.active.len().to_string(),
                report.calls.points.to_string(),
                seconds,
            ]);
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_values_are_reached_in_half_of_slsqps_evaluations() {
        for problem in constrained::all() {
            let report = minimizer(&problem)
                .minimize(Function::automatic(problem.objective), &problem.start)
                .unwrap();
            let near = (report.value - problem.least).abs() <= 1e-7 * (problem.least.abs() + 0.1);
            assert!(near && report.status == Status::Converged, "{}\n{report}", problem.number);
        }
        for level in LEVELS {
            let outcomes = measure_all(&constrained::all(), level);
            assert_eq!(outcomes.iter().filter(|o| o.evaluations.is_some()).count(), 30);
            assert!(against_slsqp(&outcomes) < 0.55, "{level}: {}", against_slsqp(&outcomes));
        }
    }
}
