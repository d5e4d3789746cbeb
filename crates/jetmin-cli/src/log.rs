//! The progress on standard error, and the history as CSV.

use crate::job::Job;
use anyhow::{Context, Result};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

/// A call that gains nothing is shown too after this long a silence.
const SILENCE: Duration = Duration::from_secs(5);
/// A line shows this many variables.
const SHOWN: usize = 6;
/// A call counts as feasible within this of its limits.
const FEASIBLE: f64 = 1e-8;

pub struct Log<'j> {
    job: &'j Job,
    /// Whether a checkpoint was there at the start, so that the history goes on too.
    is_resumed: bool,
    /// It is opened at the first call, so that a run that is refused leaves it as it was.
    history: Option<csv::Writer<File>>,
    calls: usize,
    /// The least violation, and the lowest value with it.
    best: [f64; 2],
    shown_at: Instant,
}

/// Seven significant digits.
fn short(number: f64) -> String {
    format!("{:?}", format!("{number:.6e}").parse().unwrap_or(number))
}

impl<'j> Log<'j> {
    pub fn new(job: &'j Job) -> Self {
        let is_resumed = job.checkpoint.as_deref().is_some_and(Path::exists);
        Self {
            job,
            is_resumed,
            history: None,
            calls: 0,
            best: [f64::INFINITY; 2],
            shown_at: Instant::now(),
        }
    }

    fn open(&self, path: &Path) -> Result<csv::Writer<File>> {
        let file = File::options()
            .create(true)
            .write(true)
            .append(self.is_resumed)
            .truncate(!self.is_resumed)
            .open(path)?;
        let (is_new, mut writer) = (file.metadata()?.len() == 0, csv::Writer::from_writer(file));
        if is_new {
            let names = self.job.variable.iter().map(|variable| variable.name.clone());
            let rows = (0..self.job.constraint.len()).map(|row| format!("row {row}"));
            writer.write_record(
                names
                    .chain(["value".into()])
                    .chain(rows)
                    .chain(["seconds".into(), "failure".into()]),
            )?;
        }
        Ok(writer)
    }

    /// The value, and then the rows.
    fn outputs(&self, numbers: &[f64]) -> Vec<f64> {
        if self.job.residuals.is_some() {
            vec![numbers.iter().map(|r| r * r).sum()]
        } else {
            numbers.into()
        }
    }

    pub fn note(
        &mut self,
        x: &[f64],
        outcome: &Result<Vec<f64>, String>,
        time: Duration,
    ) -> Result<()> {
        let outputs = outcome.as_ref().map(|numbers| self.outputs(numbers)).unwrap_or_default();
        let failure =
            outcome.as_ref().err().map_or(String::new(), |cause| cause.replace("\n  |", " |"));
        self.calls += 1;
        if !self.job.quiet {
            self.show(x, &outputs, &failure);
        }
        let Some(path) = &self.job.history else { return Ok(()) };
        let context = || format!("the history {} cannot be written", path.display());
        let mut writer =
            self.history.take().map_or_else(|| self.open(path), Ok).with_context(context)?;
        let results = (0..=self.job.constraint.len())
            .map(|i| outputs.get(i).map_or(String::new(), |output| format!("{output:?}")));
        let record = x
            .iter()
            .map(|x| format!("{x:?}"))
            .chain(results)
            .chain([format!("{:.3}", time.as_secs_f64()), failure]);
        writer.write_record(record).with_context(context)?;
        self.history.insert(writer).flush().with_context(context)
    }

    fn show(&mut self, x: &[f64], outputs: &[f64], failure: &str) {
        let line = match outputs {
            // The error that ends the run will say it.
            [] if self.calls == 1 && !self.is_resumed => return,
            [] => format!("failed: {failure}"),
            [value, rows @ ..] => {
                let misses = self.job.constraint.iter().zip(rows).flat_map(|(row, c)| {
                    [row.lower.map(|lower| lower - c), row.upper.map(|upper| c - upper)]
                });
                let violation = misses.flatten().fold(FEASIBLE, f64::max);
                let is_best = [violation, *value] < self.best;
                if !is_best && self.shown_at.elapsed() < SILENCE {
                    return;
                }
                self.best = if is_best { [violation, *value] } else { self.best };
                let named = self
                    .job
                    .variable
                    .iter()
                    .zip(x)
                    .take(SHOWN)
                    .map(|(variable, x)| format!("  {}={}", variable.name, short(*x)));
                let missed = if violation > FEASIBLE {
                    format!("  violation {violation:.1e}")
                } else {
                    String::new()
                };
                format!("value {:<12}{}{missed}", short(*value), named.collect::<String>())
            }
        };
        self.shown_at = Instant::now();
        let _ = writeln!(std::io::stderr(), "call {:<5} {line}", self.calls);
    }
}
