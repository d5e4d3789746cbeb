//! What is to be minimised, as the command line or a TOML file says it.

use crate::output::decoded;
use anyhow::{Context, Result, ensure};
use jetmin::{Minimizer, Settings};
use serde::{Deserialize, Deserializer};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The most residuals, and calls at once.
const MOST_RESIDUALS: usize = 10_000_000;
const MOST_JOBS: usize = 10_000;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Variable {
    pub name: String,
    pub start: f64,
    pub lower: Option<f64>,
    pub upper: Option<f64>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Row {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
}

/// `Arguments` describes the fields.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Job {
    /// What the command's relative paths start from.
    #[serde(skip)]
    pub folder: PathBuf,
    #[serde(deserialize_with = "words")]
    pub command: Vec<OsString>,
    #[serde(alias = "var")]
    pub variable: Vec<Variable>,
    pub template: Vec<PathBuf>,
    pub include: Vec<PathBuf>,
    pub residuals: Option<usize>,
    pub constraint: Vec<Row>,
    pub read: Vec<String>,
    pub jobs: Option<usize>,
    pub timeout: Option<f64>,
    pub checkpoint: Option<PathBuf>,
    pub history: Option<PathBuf>,
    #[serde(alias = "max-evaluations")]
    pub max_evaluations: Option<usize>,
    #[serde(alias = "max-time")]
    pub max_time: Option<f64>,
    pub accuracy: Option<f64>,
    pub noise: Option<f64>,
    pub target: Option<f64>,
    pub quiet: bool,
}

fn words<'de, D: Deserializer<'de>>(reader: D) -> Result<Vec<OsString>, D::Error> {
    Ok(Vec::<String>::deserialize(reader)?.into_iter().map(OsString::from).collect())
}

/// The lower limits and the upper ones, with ±∞ for none.
pub fn limits<T>(items: &[T], sides: impl Fn(&T) -> [Option<f64>; 2]) -> [Vec<f64>; 2] {
    [0, 1].map(|side| {
        items
            .iter()
            .map(|item| sides(item)[side].unwrap_or([f64::NEG_INFINITY, f64::INFINITY][side]))
            .collect()
    })
}

pub fn duration(seconds: Option<f64>, name: &str) -> Result<Option<Duration>> {
    let positive =
        |seconds: f64| Duration::try_from_secs_f64(seconds).ok().filter(|time| !time.is_zero());
    seconds
        .map(|seconds| {
            positive(seconds).with_context(|| {
                format!("{name} is {seconds}, but must be a positive number of seconds")
            })
        })
        .transpose()
}

impl Job {
    /// The file's relative paths start from its own folder.
    pub fn load(path: &Path) -> Result<Self> {
        let context = || {
            format!(
                "the job file {} cannot be read; a program to run goes after --",
                path.display()
            )
        };
        let text = decoded(&std::fs::read(path).with_context(context)?);
        let mut job: Self = toml::from_str(&text).with_context(|| path.display().to_string())?;
        job.folder = path.parent().unwrap_or(path).into();
        let paths = job
            .template
            .iter_mut()
            .chain(&mut job.include)
            .chain(&mut job.checkpoint)
            .chain(&mut job.history);
        paths.for_each(|path| *path = job.folder.join(&*path));
        Ok(job)
    }

    /// The numbers that each call prints.
    pub fn count(&self) -> usize {
        self.residuals.unwrap_or(1 + self.constraint.len())
    }

    pub fn validate(&self) -> Result<()> {
        ensure!(!self.command.is_empty(), "there is no program to run; give it after --");
        ensure!(!self.variable.is_empty(), "there is no variable; give one with --var NAME=START");
        for (i, Variable { name, start, lower, upper }) in self.variable.iter().enumerate() {
            let is_plain = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
                && name.chars().all(|c| c.is_alphanumeric() || "_.-".contains(c));
            ensure!(
                is_plain,
                "the name {name:?} must begin with a letter, and have only letters, digits, _, . and -"
            );
            ensure!(
                self.variable[..i].iter().all(|other| other.name != *name),
                "the variable {name} is given twice"
            );
            let (lower, upper) =
                (lower.unwrap_or(f64::NEG_INFINITY), upper.unwrap_or(f64::INFINITY));
            ensure!(
                start.is_finite() && (lower..=upper).contains(start),
                "{name} starts at {start}, but must be finite and between {lower} and {upper}"
            );
        }
        ensure!(
            self.residuals.is_none() || self.constraint.is_empty(),
            "a program prints either residuals or constraints"
        );
        ensure!(
            (1..=MOST_RESIDUALS).contains(&self.count()),
            "residuals is {}, but must be from 1 to {MOST_RESIDUALS}",
            self.count()
        );
        let (jobs, labels) = (self.jobs.unwrap_or(1), self.read.len());
        ensure!(
            (1..=MOST_JOBS).contains(&jobs),
            "jobs is {jobs}, but must be from 1 to {MOST_JOBS}"
        );
        ensure!(
            labels == 0 || labels == self.count(),
            "there are {labels} labels to read, but each call must give {} numbers",
            self.count()
        );
        ensure!(
            self.history.is_none() || self.history != self.checkpoint,
            "the history and the checkpoint must be different files"
        );
        Ok(())
    }

    pub fn minimizer(&self) -> Result<Minimizer> {
        let mut settings = Settings::default();
        if self.variable.iter().any(|variable| variable.lower.or(variable.upper).is_some()) {
            [settings.lower, settings.upper] =
                limits(&self.variable, |variable| [variable.lower, variable.upper]);
        }
        settings.names = self.variable.iter().map(|variable| variable.name.clone()).collect();
        settings.workers = self.jobs.or(Some(1));
        settings.checkpoint.clone_from(&self.checkpoint);
        settings.max_evaluations = self.max_evaluations;
        settings.max_time = duration(self.max_time, "max-time")?;
        settings.accuracy = self.accuracy.unwrap_or(settings.accuracy);
        settings.noise = self.noise.unwrap_or(settings.noise);
        settings.target = self.target;
        Ok(Minimizer::from_settings(settings))
    }
}
