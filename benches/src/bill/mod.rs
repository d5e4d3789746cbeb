//! The bill: every evaluation until the call returns, beside SciPy as people call it.

mod meter;
mod scipy;

use crate::counts::geometric_mean;
use crate::lineup::Lineup;
use crate::output::{Output, machine, progress};
use crate::plot::{Axis, Line, Panel, Scale, Stroke, staircase};
use crate::recorded::rows;
use crate::rule::Goal;
use crate::solvers::OURS;
use crate::table::{Table, ratio};
use anyhow::Result;
use jetmin_problems::jobs::{self, Job, Kind};
use meter::{Meter, Receipt, Supply};

fn recorded() -> Vec<Receipt> {
    rows(include_str!("../../data/job_peers.csv"))
}

fn run_jetmin(jobs: &[Job], supplies: &[Supply]) -> Result<Vec<Receipt>> {
    let meters: Vec<Meter> = jobs
        .iter()
        .flat_map(|job| supplies.iter().filter_map(move |&supply| Meter::new(job, supply)))
        .collect();
    let bar = progress("minimising", meters.len());
    bar.wrap_iter(meters.iter()).map(Meter::run_jetmin).collect()
}

/// The evaluations that a solver took on a job, if it was right.
fn cost(job: &Job, supply: Supply, solver: &str, receipts: &[Receipt]) -> Option<f64> {
    let own = || receipts.iter().filter(|receipt| receipt.job == job.name);
    let least = own().map(|receipt| receipt.value).fold(f64::INFINITY, f64::min);
    let receipt = own().find(|receipt| receipt.supply == supply && receipt.solver == solver)?;
    (receipt.value <= Goal::new(job.value(&job.start), least).target)
        .then_some(receipt.evaluations as f64)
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
    let cost = |job: &Job, solver: &str| cost(job, supply, solver, receipts);
    let right = |solver: &str| jobs.iter().filter_map(|job| cost(job, solver)).count();
    let bill =
        geometric_mean(jobs.iter().filter_map(|job| Some(cost(job, OURS)? / cost(job, peer)?)));
    Standing { jobs: jobs.len(), ours: right(OURS), theirs: right(peer), bill }
}

fn table(jobs: &[Job], receipts: &[Receipt]) -> Table {
    let mut table =
        Table::new(3, ["jobs", "you supply", "against", "bill", "right", "ms", "own µs"]);
    for (kind, name) in [
        (Kind::Likelihood, "likelihoods"),
        (Kind::Fit, "fits with bounds"),
        (Kind::Design, "control problems"),
    ] {
        let chosen: Vec<&Job> = jobs.iter().filter(|job| job.kind == kind).collect();
        let supplies = &Supply::ALL[..if kind == Kind::Fit { 4 } else { 2 }];
        for &supply in supplies.iter().filter(|_| !chosen.is_empty()) {
            let timed = || {
                let own = receipts.iter().filter(|run| run.solver == OURS && run.supply == supply);
                own.filter(|run| chosen.iter().any(|job| job.name == run.job))
            };
            let whole = geometric_mean(timed().map(|run| run.time.whole.as_secs_f64()));
            let own = geometric_mean(
                timed().map(|run| run.time.own.as_secs_f64() / run.evaluations as f64),
            );
            for peer in scipy::solvers(supply) {
                let Standing { jobs, ours, theirs, bill } =
                    standing(&chosen, supply, peer, receipts);
                table.row([
                    &format!("{jobs} {name}"),
                    supply.name(),
                    peer,
                    &ratio(bill),
                    &format!("{ours} / {theirs}"),
                    &format!("{:.1}", 1e3 * whole),
                    &format!("{:.0}", 1e6 * own),
                ]);
            }
        }
    }
    table
}

/// A performance profile of the bill.
fn profile(jobs: &[Job], supply: Supply, receipts: &[Receipt]) -> Panel {
    let solvers = || std::iter::once(OURS).chain(scipy::solvers(supply).iter().copied());
    let jobs: Vec<&Job> = jobs.iter().filter(|job| Meter::new(job, supply).is_some()).collect();
    let line = |solver: &str| {
        let factors = jobs.iter().filter_map(|job| {
            let fewest =
                solvers().filter_map(|other| cost(job, supply, other, receipts)).reduce(f64::min);
            Some(cost(job, supply, solver, receipts)? / fewest?)
        });
        Line {
            name: solver.into(),
            points: staircase(factors, jobs.len(), [1.0, 16.0]),
            stroke: if solver == OURS { Stroke::Bold } else { Stroke::Plain },
        }
    };
    Panel {
        title: format!("{} jobs with {}", jobs.len(), supply.name()),
        x: Axis { label: "bill / the smallest bill", scale: Scale::Log2 },
        y: Axis { label: "% of jobs right", scale: Scale::Linear },
        lines: solvers().map(line).collect(),
    }
}

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let mut jobs = jobs::all();
    jobs.retain(|job| lineup.includes_problem(&job.name));
    if jobs.is_empty() {
        return Ok(());
    }
    eprintln!("Minimising {} jobs, with and without derivatives...\n", jobs.len());
    let peers = lineup
        .python
        .as_ref()
        .map_or_else(|| Ok(recorded()), |python| scipy::run(python, &jobs))?;
    let receipts = [run_jetmin(&jobs, &Supply::ALL)?, peers.clone()].concat();
    output.say("## The bill");
    output.table(&table(&jobs, &receipts));
    output.say(include_str!("../text/bill_columns.md"));
    output.say_on_page(include_str!("../text/bill.md"));
    output.say_on_page(format_args!("Measured on {}.", machine()));
    let panels = Supply::ALL.map(|supply| profile(&jobs, supply, &receipts));
    output.plot("bill", "Jobs solved within a factor of the smallest bill", &panels)?;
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
