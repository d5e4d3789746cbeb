//! The command behind `cargo xtask bench`.

use anyhow::Result;
use clap::{Parser, ValueEnum};
use jetmin_bench::{Comparison, Level, MeasuredHeap, Set};
use std::path::PathBuf;

#[global_allocator]
static HEAP: MeasuredHeap = MeasuredHeap;

/// Compares jetmin with other solvers. With no arguments it runs `bill`, which takes seconds. With
/// a filter and no part, it runs the parts that filters apply to.
#[derive(Parser)]
#[command(name = "cargo xtask bench", bin_name = "cargo xtask bench")]
struct Arguments {
    /// The benchmarks to run.
    parts: Vec<Part>,
    /// Run every part, which takes about a quarter of an hour.
    #[arg(long, conflicts_with = "parts")]
    all: bool,
    /// Only the problems whose names contain one of these.
    #[arg(long, value_delimiter = ',')]
    problem: Vec<String>,
    /// Only the solvers whose names contain one of these.
    #[arg(long, value_delimiter = ',')]
    method: Vec<String>,
    /// Only these levels.
    #[arg(long, value_delimiter = ',')]
    level: Vec<Level>,
    /// Only these sets, when counting evaluations.
    #[arg(long, value_delimiter = ',')]
    set: Vec<Set>,
    /// Run SciPy live for the bill, in this Python interpreter.
    #[arg(long)]
    python: Option<PathBuf>,
    /// Where the CSV files and plots go.
    #[arg(long, default_value = "target/bench")]
    out: PathBuf,
    /// Rewrite docs/benchmarks.md and its plots: the named parts, or else everything.
    #[arg(long)]
    write_docs: bool,
    /// Save the current evaluation counts as the baseline that CI holds them to.
    #[arg(long, exclusive = true)]
    write_baseline: bool,
    /// Save NIST's regressions in this file, for the benchmarks from Python.
    #[arg(long, exclusive = true)]
    write_nist: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Every evaluation until the call returns, beside SciPy.
    Bill,
    /// Evaluations, beside the recorded and the live peers.
    Evaluations,
    /// Evaluations and correct digits on NIST's certified regressions.
    Nist,
    /// Least squares: evaluations, digits, time and memory.
    Fits,
    /// General constraints: evaluations beside SLSQP, and time.
    Constraints,
    /// Costly constraints, and the rounds of several workers.
    Simulations,
    /// Four kinds of noise, and the solver's own time on values alone.
    BlackBoxes,
    /// The wall-clock time of whole solves.
    Time,
    /// The experiments of the four papers.
    Papers,
    /// Up to a million variables, threads and MPI.
    Scale,
    /// Automatic derivatives of a million rows, beside num-dual.
    Sums,
    /// The inner loops, under Criterion.
    Kernels,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    // A peer that panics has given up on that problem, which the tables show.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| {
            ["basin-", "argmin-"].iter().any(|peer| place.file().contains(peer))
        }) {
            report_panic(panic);
        }
    }));
    let comparison = Comparison::new(arguments.out)
        .problems(&arguments.problem)
        .methods(&arguments.method)
        .levels(&arguments.level)
        .sets(&arguments.set)
        .python(arguments.python);
    if arguments.write_baseline {
        return jetmin_bench::record_counts();
    }
    if let Some(path) = arguments.write_nist {
        return jetmin_bench::write_nist(&path);
    }
    if arguments.write_docs && arguments.parts.is_empty() {
        return comparison.write_docs();
    }
    let comparison = if arguments.write_docs { comparison.into_docs() } else { comparison };
    let is_filtered = !(arguments.problem.is_empty()
        && arguments.method.is_empty()
        && arguments.level.is_empty()
        && arguments.set.is_empty());
    let parts = if arguments.all {
        Part::value_variants().to_vec()
    } else if !arguments.parts.is_empty() {
        arguments.parts
    } else if is_filtered {
        vec![
            Part::Bill,
            Part::Time,
            Part::Evaluations,
            Part::Nist,
            Part::Fits,
            Part::Constraints,
            Part::BlackBoxes,
        ]
    } else {
        vec![Part::Bill]
    };
    parts.into_iter().try_for_each(|part| match part {
        Part::Bill => comparison.bill(),
        Part::Evaluations => comparison.evaluations(),
        Part::Nist => comparison.nist(),
        Part::Fits => comparison.fits(),
        Part::Constraints => comparison.constraints(),
        Part::Simulations => comparison.simulations(),
        Part::BlackBoxes => comparison.black_boxes(),
        Part::Time => comparison.times(),
        Part::Papers => comparison.papers(),
        Part::Scale => comparison.scale(),
        Part::Sums => comparison.sums(),
        Part::Kernels => comparison.kernels(),
    })
}
