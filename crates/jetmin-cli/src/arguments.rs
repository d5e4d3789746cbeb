//! The command line.

use crate::job::{Job, Row, Variable};
use anyhow::{Context, Result, bail};
use clap::{Args, Parser};
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Parser)]
#[command(name = "jetmin", version, about = "Minimises what any program prints, in few runs of it")]
pub enum Command {
    /// Find the variables at which a program prints its lowest value.
    #[command(
        after_help = "Example:\n  jetmin minimize --var rate=0.5 --var gain=2,0,10 -- ./simulate --rate {rate} --gain {gain}"
    )]
    Minimize(Arguments),
}

#[derive(Args)]
pub struct Arguments {
    /// A TOML file with any of these options. Those given here replace its own.
    job: Option<PathBuf>,
    /// A variable. Each {NAME} in the arguments and the templates becomes its value. An empty bound is none.
    #[arg(long, value_name = "NAME=START[,LOWER,UPPER]", value_parser = variable)]
    var: Vec<Variable>,
    /// A file to fill in for each call. It keeps its name, less an ending of .in or .template.
    #[arg(long, value_name = "FILE")]
    template: Vec<PathBuf>,
    /// A file or folder that each call finds in its own folder.
    #[arg(long, value_name = "PATH")]
    include: Vec<PathBuf>,
    /// The program prints this many residuals, whose sum of squares is minimised.
    #[arg(long, value_name = "COUNT")]
    residuals: Option<usize>,
    /// The program prints one more number after the value, which must keep within these limits. An empty one is none.
    #[arg(long, value_name = "LOWER,UPPER", value_parser = row, allow_hyphen_values = true)]
    constraint: Vec<Row>,
    /// Take the next number from the last line of the form "LABEL = number", and not from the last line of numbers.
    #[arg(long, value_name = "LABEL")]
    read: Vec<String>,
    /// The number of calls at once [default: 1].
    #[arg(long, short, value_name = "COUNT")]
    jobs: Option<usize>,
    /// End a call after this time, and count its point as failed.
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<f64>,
    /// Save every call here, and resume from the file if it exists.
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write every call to this CSV file.
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// Stop after this many calls.
    #[arg(long, value_name = "COUNT")]
    max_evaluations: Option<usize>,
    /// Start no call after this time.
    #[arg(long, value_name = "SECONDS")]
    max_time: Option<f64>,
    /// The relative accuracy wanted in the variables [default: 1e-6].
    #[arg(long, value_name = "SHARE")]
    accuracy: Option<f64>,
    /// The standard deviation of the value, if you know it.
    #[arg(long, value_name = "DEVIATION")]
    noise: Option<f64>,
    /// Stop at a value this low.
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    target: Option<f64>,
    /// Print the report as JSON.
    #[arg(long)]
    pub json: bool,
    /// Show no progress.
    #[arg(long, short)]
    quiet: bool,
    /// The program and its arguments. No shell is involved.
    #[arg(last = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

fn number(text: &str) -> Result<Option<f64>> {
    let text = text.trim();
    (!text.is_empty())
        .then(|| text.parse().ok().with_context(|| format!("{text:?} is not a number")))
        .transpose()
}

fn variable(text: &str) -> Result<Variable> {
    let (name, numbers) =
        text.split_once('=').context("write NAME=START, or NAME=START,LOWER,UPPER")?;
    let name = name.trim().into();
    Ok(match numbers.split(',').map(number).collect::<Result<Vec<_>>>()?[..] {
        [Some(start)] => Variable { name, start, lower: None, upper: None },
        [Some(start), lower, upper] => Variable { name, start, lower, upper },
        _ => bail!("write NAME=START, or NAME=START,LOWER,UPPER, with a point for decimals"),
    })
}

fn row(text: &str) -> Result<Row> {
    let (lower, upper) =
        text.split_once(',').context("write LOWER,UPPER, as in ,1 or 0, or 2,2")?;
    Ok(Row { lower: number(lower)?, upper: number(upper)? })
}

fn unless_empty<T>(given: Vec<T>, otherwise: Vec<T>) -> Vec<T> {
    if given.is_empty() { otherwise } else { given }
}

impl Arguments {
    pub fn into_job(self) -> Result<Job> {
        let file = self.job.as_deref().map(Job::load).transpose()?.unwrap_or_default();
        let job = Job {
            folder: if self.command.is_empty() { file.folder } else { PathBuf::new() },
            command: unless_empty(self.command, file.command),
            variable: unless_empty(self.var, file.variable),
            template: unless_empty(self.template, file.template),
            include: unless_empty(self.include, file.include),
            constraint: unless_empty(self.constraint, file.constraint),
            read: unless_empty(self.read, file.read),
            residuals: self.residuals.or(file.residuals),
            jobs: self.jobs.or(file.jobs),
            timeout: self.timeout.or(file.timeout),
            checkpoint: self.checkpoint.or(file.checkpoint),
            history: self.history.or(file.history),
            max_evaluations: self.max_evaluations.or(file.max_evaluations),
            max_time: self.max_time.or(file.max_time),
            accuracy: self.accuracy.or(file.accuracy),
            noise: self.noise.or(file.noise),
            target: self.target.or(file.target),
            quiet: self.quiet || file.quiet,
        };
        job.validate().map(|()| job)
    }
}
