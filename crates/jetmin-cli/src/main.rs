//! The command `jetmin`, which minimises what any program prints.

mod arguments;
mod call;
mod fields;
mod job;
mod log;
mod output;
mod pool;

use anyhow::{Context, Result};
use arguments::Command;
use clap::Parser;
use jetmin::{Cancellation, Function, Report, Status};
use job::Job;
use pool::Pool;
use std::io::Write;
use std::process::ExitCode;

const UNFINISHED: u8 = 1;
const COULD_NOT_START: u8 = 2;
const INTERRUPTED: u8 = 130;

fn minimize(job: &Job, cancellation: &Cancellation) -> Result<Report> {
    let pool = Pool::new(job, cancellation)?;
    let [lower, upper] = job::limits(&job.constraint, |row| [row.lower, row.upper]);
    let function = match job.residuals {
        Some(count) => Function::batched_residuals(count, pool),
        None => Function::batched_simulation(&lower, &upper, pool),
    };
    let start: Vec<f64> = job.variable.iter().map(|variable| variable.start).collect();
    let mut report =
        job.minimizer()?.cancellation(cancellation.clone()).minimize(function, &start)?;
    if cancellation.is_cancelled() && report.status == Status::FunctionFailed {
        (report.status, report.failure) = (Status::Cancelled, None);
    }
    Ok(report)
}

/// The saved form of the report, or the printed one with every digit of the answer.
fn text(report: &Report, is_json: bool) -> Result<String> {
    if is_json {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("report.json");
        report.save(&path)?;
        return Ok(std::fs::read_to_string(path)?);
    }
    let answer: Vec<String> =
        report.names.iter().zip(&report.x).map(|(name, x)| format!("{name}={x:?}")).collect();
    let report = report
        .to_string()
        .replace("raise max_evaluations", "raise --max-evaluations")
        .replace("raise max_time", "raise --max-time");
    Ok(format!("{report}\nbest        {}\n", answer.join(" ")))
}

fn run(cancellation: &Cancellation) -> Result<u8> {
    let Command::Minimize(arguments) = Command::parse();
    let is_json = arguments.json;
    let (job, switch) = (arguments.into_job()?, cancellation.clone());
    ctrlc::set_handler(move || switch.cancel()).context("Ctrl-C cannot be caught")?;
    let report = minimize(&job, cancellation)?;
    std::io::stdout().write_all(text(&report, is_json)?.as_bytes())?;
    Ok(match report.status {
        Status::Converged | Status::RoundingLimit | Status::TargetReached => 0,
        Status::Cancelled => INTERRUPTED,
        _ => UNFINISHED,
    })
}

fn main() -> ExitCode {
    let cancellation = Cancellation::new();
    ExitCode::from(run(&cancellation).unwrap_or_else(|error| {
        let _ = writeln!(std::io::stderr(), "jetmin: {error:#}");
        if cancellation.is_cancelled() { INTERRUPTED } else { COULD_NOT_START }
    }))
}
