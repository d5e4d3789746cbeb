//! What to run, and on which solvers.

use crate::lineup::Lineup;
use crate::output::Output;
use crate::solvers::{Jetmin, peers};
use crate::{
    Level, Set, Solver, bill, black_boxes, constrained, evaluations, fits, kernels, nist, page,
    papers, scale, simulations, sums, timing,
};
use anyhow::{Result, ensure};
use std::path::PathBuf;

/// A comparison of jetmin with its peers, and with any solvers added to it. Each benchmark prints
/// its tables, and writes CSV files and SVG plots to one directory.
#[must_use]
pub struct Comparison {
    directory: PathBuf,
    lineup: Lineup,
    destination: Destination,
}

#[derive(Clone, Copy, PartialEq)]
enum Destination {
    Directory,
    Docs,
}

type Benchmark = fn(&Lineup, &mut Output) -> Result<()>;
const PAPERS: Benchmark = |_, output| papers::run(output);
const SIMULATIONS: Benchmark = |_, output| simulations::run(output);
const SUMS: Benchmark = |_, output| sums::run(output);
const KERNELS: Benchmark = |_, output| kernels::run(output);

fn filters(texts: &[impl AsRef<str>]) -> Vec<String> {
    texts.iter().map(|text| text.as_ref().to_lowercase()).collect()
}

impl Comparison {
    /// The comparison on every set and level, with its files in `directory`.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        let mut solvers: Vec<Box<dyn Solver>> = vec![Box::new(Jetmin)];
        solvers.extend(peers());
        let (sets, levels) = (Set::ALL.to_vec(), Level::ALL.to_vec());
        let lineup = Lineup {
            solvers,
            sets,
            levels,
            problems: Vec::new(),
            methods: Vec::new(),
            python: None,
        };
        Self { directory: directory.into(), lineup, destination: Destination::Directory }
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

    /// Has each benchmark also rewrite its own section of `docs/benchmarks.md`, and its plots.
    pub fn into_docs(self) -> Self {
        Self { destination: Destination::Docs, ..self }
    }

    /// Runs SciPy live in this interpreter, for the bill.
    pub fn python(mut self, interpreter: Option<PathBuf>) -> Self {
        self.lineup.python = interpreter;
        self
    }

    /// Counts every evaluation on the jobs, beside SciPy. Only the filter on problems applies.
    pub fn bill(&self) -> Result<()> {
        self.run(bill::run, self.destination)
    }

    /// Counts evaluations.
    pub fn evaluations(&self) -> Result<()> {
        self.run(evaluations::run, self.destination)
    }

    /// Counts evaluations and correct digits on NIST's regressions.
    pub fn nist(&self) -> Result<()> {
        self.run(nist::run, self.destination)
    }

    /// Fits residuals to data, beside other least-squares solvers. Only the filter on problems applies.
    pub fn fits(&self) -> Result<()> {
        self.run(fits::run, self.destination)
    }

    /// Solves problems with general constraints, beside SLSQP. Only the filter on problems applies.
    pub fn constraints(&self) -> Result<()> {
        self.run(constrained::run, self.destination)
    }

    /// Solves problems with costly constraints, and counts the rounds of several workers. The filters do not apply.
    pub fn simulations(&self) -> Result<()> {
        self.run(SIMULATIONS, self.destination)
    }

    /// Minimises noisy functions, and times the solver on values alone. Only the filter on problems applies.
    pub fn black_boxes(&self) -> Result<()> {
        self.run(black_boxes::run, self.destination)
    }

    /// Times whole solves.
    pub fn times(&self) -> Result<()> {
        self.run(timing::run, self.destination)
    }

    /// Redoes the papers' experiments. The filters do not apply.
    pub fn papers(&self) -> Result<()> {
        self.run(PAPERS, self.destination)
    }

    /// Runs the large problems, and slow evaluations side by side.
    pub fn scale(&self) -> Result<()> {
        self.run(scale::run, self.destination)
    }

    /// Differentiates a likelihood of a million rows. The filters do not apply.
    pub fn sums(&self) -> Result<()> {
        self.run(SUMS, self.destination)
    }

    /// Runs the Criterion benchmarks of the inner loops, and prints each beside its baseline.
    pub fn kernels(&self) -> Result<()> {
        self.run(KERNELS, self.destination)
    }

    /// Runs every benchmark, and rewrites `docs/benchmarks.md` and its plots.
    pub fn write_docs(&self) -> Result<()> {
        let all = [
            bill::run,
            evaluations::run,
            nist::run,
            fits::run,
            constrained::run,
            SIMULATIONS,
            black_boxes::run,
            timing::run,
            scale::run,
            SUMS,
            KERNELS,
            PAPERS,
        ];
        all.into_iter().try_for_each(|benchmark| self.run(benchmark, Destination::Docs))
    }

    fn run(&self, benchmark: Benchmark, destination: Destination) -> Result<()> {
        let to_docs = destination == Destination::Docs;
        ensure!(
            !to_docs || self.lineup.is_whole(),
            "the docs hold every result, so they cannot be written with a filter"
        );
        self.lineup.validate()?;
        let mut output = Output::new(&self.directory)?;
        benchmark(&self.lineup, &mut output)?;
        if to_docs { page::update(&output) } else { Ok(()) }
    }
}
