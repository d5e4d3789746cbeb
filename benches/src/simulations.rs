//! Costly constraints, and rounds of several workers.

use crate::constrained::{FEASIBLE, LEVELS, constants, goal, record_of};
use crate::counts::{first_below, geometric_mean};
use crate::output::Output;
use crate::table::{Table, ratio};
use crate::{Level, rounds};
use anyhow::Result;
use jetmin::{Function, Minimizer, Oracle, Var};
use jetmin_problems::constrained::{self, Constrained};
use std::time::Instant;

struct Outcome {
    is_right: bool,
    /// The evaluations up to arrival, ours and SLSQP's, and ours in all.
    arrival: Option<usize>,
    slsqp: Option<usize>,
    all: usize,
}

fn measure(problem: &Constrained, level: Level) -> Result<Outcome> {
    let (count, mut trail) = ((problem.rows)(&constants(&problem.start)).len(), Vec::new());
    let upper: Vec<f64> =
        (0..count).map(|i| if i < problem.equations { 0.0 } else { f64::INFINITY }).collect();
    let mut function = Function::simulation(&vec![0.0; count], &upper, |x, c| {
        c.iter_mut().zip((problem.rows)(&constants(x))).for_each(|(c, row)| *c = row.value());
        let value = (problem.objective)(&constants(x)).value();
        let is_feasible =
            c.iter().zip(&upper).all(|(c, upper)| (-FEASIBLE..=upper + FEASIBLE).contains(c));
        trail.push(if is_feasible { value } else { f64::INFINITY });
        value
    });
    if level == Level::Gradients {
        let mut rows = Function::automatic_residuals(count, |x: &[Var], c: &mut [Var]| {
            c.copy_from_slice(&(problem.rows)(x))
        });
        function = function
            .try_gradient(|x, out| Function::automatic(problem.objective).evaluate(x, 1, out))
            .try_jacobian(move |x, out| Oracle::jacobian(&mut rows, x, out));
    }
    let report = Minimizer::new()
        .bounds(&problem.lower, &problem.upper)
        .minimize(function, &problem.start)?;
    let recorded = record_of(problem);
    let target =
        goal(problem, recorded.as_ref().map_or(problem.least, |recorded| recorded.least)).target;
    Ok(Outcome {
        is_right: report.value <= target && report.violation <= FEASIBLE,
        arrival: first_below(&trail, target),
        slsqp: recorded.and_then(|recorded| recorded.at(level)),
        all: report.calls.points,
    })
}

/// The milliseconds for each step with 50 variables and 50 rows.
fn own_time(level: Level) -> Result<f64> {
    const N: usize = 50;
    let center = |i: usize, j: usize| 0.1 * (((i * N + j) as f64).powi(2) * 0.618).sin();
    let mut function = Function::simulation(&[f64::NEG_INFINITY; N], &[4.0; N], |x, c| {
        c.iter_mut()
            .enumerate()
            .for_each(|(i, c)| *c = (0..N).map(|j| (x[j] - center(i, j)).powi(2)).sum());
        (0..N).map(|j| (x[j] - 10.0 * center(N, j)).cosh()).sum()
    });
    if level == Level::Gradients {
        function = function
            .gradient(|x, g| (0..N).for_each(|j| g[j] = (x[j] - 10.0 * center(N, j)).sinh()))
            .jacobian(|x, rows| {
                (0..N * N).for_each(|k| rows[k] = 2.0 * (x[k % N] - center(k / N, k % N)))
            });
    }
    let began = Instant::now();
    let report = Minimizer::new().minimize(function, &[1.0; N])?;
    anyhow::ensure!(report.status == jetmin::Status::Converged, "{report}");
    Ok(1e3 * began.elapsed().as_secs_f64() / report.iterations as f64)
}

pub(crate) fn run(output: &mut Output) -> Result<()> {
    output.say(include_str!("text/simulations.md"));
    output.name_machine();
    let mut table = Table::new(1, ["you supply", "right", "evaluations", "tail", "ms a step"]);
    for level in LEVELS {
        let outcomes: Vec<Outcome> = constrained::all()
            .iter()
            .map(|problem| measure(problem, level))
            .collect::<Result<_>>()?;
        table.row([
            level.to_string(),
            format!("{} of {}", outcomes.iter().filter(|o| o.is_right).count(), outcomes.len()),
            ratio(geometric_mean(
                outcomes.iter().filter_map(|o| Some(o.arrival? as f64 / o.slsqp? as f64)),
            )),
            ratio(geometric_mean(
                outcomes.iter().filter_map(|o| Some(o.all as f64 / o.arrival? as f64)),
            )),
            format!("{:.0}", own_time(level)?),
        ]);
    }
    output.table(&table);
    output.say(include_str!("text/rounds.md"));
    output.table(&rounds::table()?);
    Ok(())
}
