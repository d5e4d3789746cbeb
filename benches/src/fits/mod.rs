//! Least squares: evaluations and digits on NIST's regressions, and time and memory on long data.

mod curves;
mod evaluations;
mod peer;
mod regression;
mod timing;

use crate::lineup::Lineup;
use crate::output::Output;
use anyhow::Result;
use jetmin_problems::Nist;

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let regressions: Vec<Nist> =
        Nist::ALL.into_iter().filter(|nist| lineup.includes_problem(nist.name())).collect();
    if !regressions.is_empty() {
        output.say(include_str!("../text/fits.md"));
        evaluations::run(&regressions, output)?;
    }
    if lineup.problems.is_empty() {
        timing::run(output);
    }
    Ok(())
}
