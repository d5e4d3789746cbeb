//! What to run, and on which solvers.

use crate::output::Output;
use crate::solvers::{Jetmin, peers};
use crate::suite::Case;
use crate::{Level, Set, Solver, evaluations, kernels, page, papers, scale, timing};
use anyhow::{Result, ensure};
use std::path::PathBuf;

/// A comparison of jetmin with its peers, and with any solvers added to it. Each benchmark prints
/// its tables, and writes CSV files and SVG plots to one directory.
#[must_use]
pub struct Comparison {
    directory: PathBuf,
    solvers: Vec<Box<dyn Solver>>,
    sets: Vec<Set>,
    pub(crate) levels: Vec<Level>,
    problems: Vec<String>,
    methods: Vec<String>,
}

fn matches(filters: &[String], name: &str) -> bool {
    filters.is_empty() || filters.iter().any(|filter| name.to_lowercase().contains(filter))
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
        Self {
            directory: directory.into(),
            solvers,
            sets,
            levels,
            problems: Vec::new(),
            methods: Vec::new(),
        }
    }

    /// Adds a solver, whose name must differ from the others'.
    pub fn solver(mut self, solver: impl Solver + 'static) -> Self {
        self.solvers.insert(1, Box::new(solver));
        self
    }

    /// Keeps only these sets of problems.
    pub fn sets(mut self, sets: &[Set]) -> Self {
        self.sets.retain(|set| sets.is_empty() || sets.contains(set));
        self
    }

    /// Keeps only these levels.
    pub fn levels(mut self, levels: &[Level]) -> Self {
        self.levels.retain(|level| levels.is_empty() || levels.contains(level));
        self
    }

    /// Keeps only the problems whose names contain one of these.
    pub fn problems(self, names: &[impl AsRef<str>]) -> Self {
        Self { problems: filters(names), ..self }
    }

    /// Keeps only the solvers whose names contain one of these.
    pub fn methods(self, names: &[impl AsRef<str>]) -> Self {
        Self { methods: filters(names), ..self }
    }

    /// Counts evaluations.
    pub fn evaluations(&self) -> Result<()> {
        evaluations::run(self, &mut self.begin()?)
    }

    /// Times whole solves.
    pub fn times(&self) -> Result<()> {
        timing::run(self, &mut self.begin()?)
    }

    /// Redoes the papers' experiments. The filters do not apply.
    pub fn papers(&self) -> Result<()> {
        papers::run(&mut self.begin()?)
    }

    /// Runs the large problems, and slow evaluations side by side.
    pub fn scale(&self) -> Result<()> {
        scale::run(self, &mut self.begin()?)
    }

    /// Runs the Criterion benchmarks of the inner loops, and prints each beside its baseline.
    pub fn kernels(&self) -> Result<()> {
        kernels::run(&mut self.begin()?)
    }

    /// Runs every benchmark, and rewrites `docs/benchmarks.md` and its plots.
    pub fn write_docs(&self) -> Result<()> {
        let whole = self.problems.is_empty()
            && self.methods.is_empty()
            && self.sets == Set::ALL
            && self.levels == Level::ALL;
        ensure!(whole, "the docs hold every result, so they cannot be written with a filter");
        page::write(self, &mut self.begin()?)
    }

    fn begin(&self) -> Result<Output> {
        let names: Vec<String> = self.solvers.iter().map(|solver| solver.name()).collect();
        for (at, name) in names.iter().enumerate() {
            let taken = names[..at].contains(name)
                || crate::counts::recorded_names().any(|peer| peer == name);
            ensure!(!taken, "two solvers are named {name:?}");
        }
        for filter in &self.methods {
            let known = names
                .iter()
                .map(String::as_str)
                .chain(crate::counts::recorded_names())
                .any(|name| name.to_lowercase().contains(filter));
            ensure!(
                known,
                "no solver's name contains {filter:?}; the live ones are {}",
                names.join(", ")
            );
        }
        Output::new(&self.directory)
    }

    pub(crate) fn includes(&self, solver: &str) -> bool {
        matches(&self.methods, solver)
    }

    pub(crate) fn includes_problem(&self, problem: &str) -> bool {
        matches(&self.problems, problem)
    }

    pub(crate) fn solvers(&self) -> Vec<&dyn Solver> {
        self.solvers
            .iter()
            .map(|solver| &**solver)
            .filter(|solver| self.includes(&solver.name()))
            .collect()
    }

    pub(crate) fn cases(&self) -> Result<Vec<Case>> {
        let cases = self.sets.iter().flat_map(|set| set.cases());
        let cases: Vec<Case> =
            cases.filter(|case| self.includes_problem(&case.problem.name)).collect();
        ensure!(!cases.is_empty(), "no problem's name contains any of {:?}", self.problems);
        Ok(cases)
    }
}
