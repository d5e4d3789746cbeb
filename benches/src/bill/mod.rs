//! The bill: every evaluation until the call returns, beside SciPy as people call it.

mod meter;
mod scipy;

use crate::counts::geometric_mean;
use crate::lineup::Lineup;
use crate::output::Output;
use crate::recorded::rows;
use crate::rule::Goal;
use crate::table::{Table, ratio};
use anyhow::Result;
use jetmin_problems::jobs::{self, Job, Kind};
use meter::{Meter, Receipt, Supply};

fn recorded() -> Vec<Receipt> {
    rows(include_str!("../../data/job_peers.csv"))
}

fn run_jetmin(jobs: &[Job], supplies: &[Supply]) -> Result<Vec<Receipt>> {
    let runs = jobs
        .iter()
        .flat_map(|job| supplies.iter().filter_map(move |&supply| Meter::new(job, supply)));
    runs.map(|meter| meter.run_jetmin()).collect()
}

/// How jetmin and one peer did on some jobs.
struct Standing {
    jobs: usize,
    ours: usize,
    theirs: usize,
    /// Over the jobs on which both are right.
    bill: f64,
}

fn standing(jobs: &[&Job], supply: Supply, peer: &str, receipts: &[Receipt]) -> Standing {
    let cost = |job: &Job, solver: &str| {
        let own = || receipts.iter().filter(|receipt| receipt.job == job.name);
        let goal = Goal::new(
            job.value(&job.start),
            own().map(|receipt| receipt.value).fold(f64::INFINITY, f64::min),
        );
        let receipt = own().find(|receipt| receipt.supply == supply && receipt.solver == solver)?;
        (receipt.value <= goal.target).then_some(receipt.evaluations as f64)
    };
    let right = |solver: &str| jobs.iter().filter_map(|job| cost(job, solver)).count();
    let bill =
        geometric_mean(jobs.iter().filter_map(|job| Some(cost(job, "jetmin")? / cost(job, peer)?)));
    Standing { jobs: jobs.len(), ours: right("jetmin"), theirs: right(peer), bill }
}

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let mut jobs = jobs::all();
    jobs.retain(|job| lineup.includes_problem(&job.name));
    let peers = lineup
        .python
        .as_ref()
        .map_or_else(|| Ok(recorded()), |python| scipy::run(python, &jobs))?;
    let receipts = [run_jetmin(&jobs, &Supply::ALL)?, peers.clone()].concat();
    let mut table =
        Table::new(3, ["jobs", "you supply", "against", "bill", "right: jetmin / SciPy"]);
    for (kind, name) in [
        (Kind::Likelihood, "likelihoods"),
        (Kind::Fit, "fits with bounds"),
        (Kind::Design, "controls"),
    ] {
        let chosen: Vec<&Job> = jobs.iter().filter(|job| job.kind == kind).collect();
        let supplies = &Supply::ALL[..if kind == Kind::Fit { 4 } else { 2 }];
        for &supply in supplies.iter().filter(|_| !chosen.is_empty()) {
            for peer in scipy::solvers(supply) {
                let Standing { jobs, ours, theirs, bill } =
                    standing(&chosen, supply, peer, &receipts);
                table.row([
                    &format!("{jobs} {name}"),
                    supply.name(),
                    peer,
                    &ratio(bill),
                    &format!("{ours} / {theirs}"),
                ]);
            }
        }
    }
    if table.is_empty() {
        return Ok(());
    }
    output.say(include_str!("../text/bill.md"));
    output.table(&table);
    if lineup.python.is_some() {
        output.csv("job_peers", &peers)?;
    }
    output.csv("bill", &receipts)
}

#[test]
fn with_derivatives_the_jobs_cost_less_than_with_scipy() {
    let jobs = jobs::all();
    let receipts =
        [run_jetmin(&jobs, &[Supply::Gradients, Supply::Jacobians]).unwrap(), recorded()].concat();
    for (supply, most) in [(Supply::Gradients, 0.8), (Supply::Jacobians, 0.85)] {
        let chosen: Vec<&Job> =
            jobs.iter().filter(|job| Meter::new(job, supply).is_some()).collect();
        for peer in scipy::solvers(supply) {
            let Standing { jobs, ours, theirs, bill } = standing(&chosen, supply, peer, &receipts);
            assert!(
                ours >= theirs && bill <= most,
                "{supply:?}, {peer}: {bill}, {ours} of {jobs} right"
            );
        }
    }
}
