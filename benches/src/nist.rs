//! NIST's certified regressions: evaluations, endings and correct digits.

use crate::counts::count_all;
use crate::lineup::Lineup;
use crate::output::{Output, progress};
use crate::solvers::OURS;
use crate::suite::Case;
use crate::summary::{Selection, endings, summary};
use crate::table::Table;
use crate::{Level, Set};
use anyhow::Result;
use jetmin::{Function, Minimizer, Oracle};
use jetmin_problems::{Dataset, Nist, Problem};
use rayon::prelude::*;

/// NIST's first start is the far one.
const STARTS: [Set; 2] = [Set::Far, Set::Standard];

/// A regression as the Python benchmarks read it.
#[derive(serde::Serialize)]
struct Exported {
    name: &'static str,
    predictors: &'static [f64],
    responses: &'static [f64],
    start: &'static [f64],
    certified: &'static [f64],
    sum_of_squares: f64,
}

/// Writes the data of every regression as JSON, with NIST's second start.
pub fn write_nist(path: &std::path::Path) -> Result<()> {
    let exported = Nist::ALL.map(|nist| {
        let Dataset { predictors, responses, starts, parameters, sum_of_squares, .. } =
            nist.dataset();
        Exported {
            name: nist.name(),
            predictors,
            responses,
            start: starts[1],
            certified: parameters,
            sum_of_squares,
        }
    });
    Ok(std::fs::write(path, serde_json::to_string(&exported[..])?)?)
}

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let regressions: Vec<Nist> =
        Nist::ALL.into_iter().filter(|nist| lineup.includes_problem(nist.name())).collect();
    let cases: Vec<Case> = regressions
        .iter()
        .flat_map(|nist| nist.problems().into_iter().zip(STARTS))
        .filter(|(_, set)| lineup.sets.contains(set))
        .map(|(problem, set)| Case { set, problem, held_out: false })
        .collect();
    if cases.is_empty() {
        return Ok(());
    }
    let bar = progress("fitting NIST's regressions", cases.len());
    let mut counts = count_all(&lineup.solvers(), &cases, &lineup.levels, || bar.inc(1));
    drop(bar);
    counts.retain(|count| lineup.includes(&count.solver));

    output.say(include_str!("text/nist.md"));
    let both = [Selection::new("both starts", |_| true)];
    output.table(&summary(&counts, &both));
    output.table(&endings(&counts, &both));
    if lineup.includes(OURS) {
        digits_tables(&regressions, &lineup.levels, output)?;
    }
    output.csv("nist", &counts)
}

fn digits_tables(regressions: &[Nist], levels: &[Level], output: &mut Output) -> Result<()> {
    let row = |nist: &Nist| -> Vec<[f64; 2]> {
        let both = |&level: &Level| nist.problems().map(|problem| digits(*nist, &problem, level));
        levels.iter().map(both).collect()
    };
    let rows: Vec<_> = regressions.par_iter().map(row).collect();
    let headings = levels.iter().map(|&level| match level {
        Level::Hessians => "automatic".into(),
        _ => level.to_string(),
    });
    let mut table = Table::new(1, std::iter::once("regression".into()).chain(headings.clone()));
    let mut totals = Table::new(1, std::iter::once("jetmin's runs".into()).chain(headings));
    for (nist, row) in regressions.iter().zip(&rows) {
        let cells = row.iter().map(|[first, second]| format!("{first:.1} / {second:.1}"));
        table.row(std::iter::once(nist.name().into()).chain(cells));
    }
    for wanted in [4.0, 6.0] {
        let runs = |column: usize| {
            let all = rows.iter().flat_map(|row| row[column]);
            format!("{} of {}", all.filter(|&digits| digits >= wanted).count(), 2 * rows.len())
        };
        totals.row(
            std::iter::once(format!("with {wanted} correct digits"))
                .chain((0..levels.len()).map(runs)),
        );
    }
    output.say(include_str!("text/digits.md"));
    output.table(&totals);
    output.long_table(
        "nist-digits",
        "The digits for each regression, from the first start / from the second.",
        &table,
    )
}

fn digits(nist: Nist, problem: &Problem, level: Level) -> f64 {
    let (values, mut automatic) = (Function::new(|x| problem.value(x)), problem.function());
    let function = match level {
        Level::Hessians => problem.function(),
        Level::Gradients => values.try_gradient(|x, out| automatic.evaluate(x, 1, out)),
        Level::Values => values,
    };
    let report = Minimizer::new().minimize(function, &problem.start);
    report.map_or(0.0, |report| nist.correct_digits(&report.x))
}
