//! What to run, and on which solvers.

use crate::lineup::Lineup;
use crate::output::Output;
use crate::solvers::{Jetmin, peers};
use crate::{Level, Set, Solver, evaluations, kernels, page, papers, scale, timing};
use anyhow::{Result, ensure};
use std::path::PathBuf;

/// A comparison of jetmin with its peers, and with any solvers added to it. Each benchmark prints
/// its tables, and writes CSV files and SVG plots to one directory.
#[must_use]
pub struct Comparison {
    directory: PathBuf,
    lineup: Lineup,
}

fn filters(texts: &[impl AsRef<str>]) -> Vec<String> {
    texts.iter().map(|text| text.as_ref().to_lowercase()).collect()
}

impl Comparison {
    /// The comparison on every set and level, with its files in `directory`.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        let mut solvers: Vec<Box<dyn Solver>> = vec![Box::new(Jetmin::default())];
        solvers.extend(peers());
        let (sets, levels) = (Set::ALL.to_vec(), Level::ALL.to_vec());
        let lineup = Lineup { solvers, sets, levels, problems: Vec::new(), methods: Vec::new() };
        Self { directory: directory.into(), lineup }
    }

    /// Adds a solver, whose name must differ from the others'.
    pub fn solver(mut self, solver: impl Solver + 'static) -> Self {
        self.lineup.solvers.insert(1, Box::new(solver));
        self
    }

    /// Keeps only these sets of problems.
    pub fn sets(mut self, sets: &[Set]) -> Self {
        self.lineup.sets.retain(|set| sets.is_empty() || sets.contains(set));
        self
    }

    /// Keeps only these levels.
    pub fn levels(mut self, levels: &[Level]) -> Self {
        self.lineup.levels.retain(|level| levels.is_empty() || levels.contains(level));
        self
    }

    /// Keeps only the problems whose names contain one of these.
    pub fn problems(mut self, names: &[impl AsRef<str>]) -> Self {
        self.lineup.problems = filters(names);
        self
    }

    /// Keeps only the solvers whose names contain one of these.
    pub fn methods(mut self, names: &[impl AsRef<str>]) -> Self {
        self.lineup.methods = filters(names);
        self
    }

    /// Counts evaluations.
    pub fn evaluations(&self) -> Result<()> {
        evaluations::run(&self.lineup, &mut self.begin()?)
    }

    /// Times whole solves.
    pub fn times(&self) -> Result<()> {
        timing::run(&self.lineup, &mut self.begin()?)
    }

    /// Redoes the papers' experiments. The filters do not apply.
    pub fn papers(&self) -> Result<()> {
        papers::run(&mut self.begin()?)
    }

    /// Runs the large problems, and slow evaluations side by side.
    pub fn scale(&self) -> Result<()> {
        scale::run(&self.lineup, &mut self.begin()?)
    }

    /// Runs the Criterion benchmarks of the inner loops, and prints each beside its baseline.
    pub fn kernels(&self) -> Result<()> {
        kernels::run(&mut self.begin()?)
    }

    /// Runs every benchmark, and rewrites `docs/benchmarks.md` and its plots.
    pub fn write_docs(&self) -> Result<()> {
        ensure!(
            self.lineup.is_whole(),
            "the docs hold every result, so they cannot be written with a filter"
        );
        page::write(&self.lineup, &mut self.begin()?)
    }

    fn begin(&self) -> Result<Output> {
        self.lineup.validate()?;
        Output::new(&self.directory)
    }
}
