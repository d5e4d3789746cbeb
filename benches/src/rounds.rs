//! The rounds that several workers take, beside the serial run's evaluations.

use crate::counts::geometric_mean;
use crate::rule::Goal;
use crate::table::{Table, ratio};
use anyhow::{Context, Result};
use jetmin::{Minimizer, Outputs};
use jetmin_problems::jobs::{self, Job};

const LARGEST: usize = 30;

struct Waited {
    rounds: f64,
    evaluations: f64,
    value: f64,
}

fn wait(job: &Job, workers: usize) -> Result<Waited> {
    let minimizer = Minimizer::new().bounds(&job.bounds.lower, &job.bounds.upper).workers(workers);
    let (mut solver, mut rounds) = (minimizer.solver(Outputs::value(), &job.start)?, 0.0);
    while solver.report().is_none() {
        solver.ask().iter().try_for_each(|trial| solver.tell(trial.id, &[job.value(&trial.x)]))?;
        rounds += 1.0;
    }
    let report = solver.report().context("the run has ended")?;
    Ok(Waited { rounds, evaluations: report.calls.points as f64, value: report.value })
}

pub(crate) fn table() -> Result<Table> {
    let jobs: Vec<Job> = jobs::all().into_iter().filter(|job| job.start.len() <= LARGEST).collect();
    let all =
        |workers: usize| jobs.iter().map(|job| wait(job, workers)).collect::<Result<Vec<Waited>>>();
    let (serial, mut table) =
        (all(1)?, Table::new(0, ["workers", "same value", "rounds", "evaluations"]));
    for workers in [2, 4, 16] {
        let runs = all(workers)?;
        let is_same = |&k: &usize| {
            let [own, other] = [&runs, &serial].map(|runs| runs[k].value);
            own.max(other) <= Goal::new(jobs[k].value(&jobs[k].start), own.min(other)).target
        };
        let same: Vec<usize> = (0..jobs.len()).filter(is_same).collect();
        let mean = |cost: fn(&Waited) -> f64| {
            ratio(geometric_mean(same.iter().map(|&k| cost(&runs[k]) / serial[k].evaluations)))
        };
        table.row([
            workers.to_string(),
            format!("{} of {}", same.len(), jobs.len()),
            mean(|run| run.rounds),
            mean(|run| run.evaluations),
        ]);
    }
    Ok(table)
}
