//! Functions known by their values alone: four kinds of noise, and the solver's own time.

mod gradients;
mod noise;
mod ode;
mod own_time;
mod solvers;

use crate::lineup::Lineup;
use crate::output::Output;
use anyhow::Result;

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    noise::run(lineup, output)?;
    gradients::run(lineup, output);
    if lineup.problems.is_empty() {
        own_time::run(output);
    }
    Ok(())
}
