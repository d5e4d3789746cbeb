//! Many variables, and slow evaluations side by side.

use crate::counts::geometric_mean;
use crate::lineup::Lineup;
use crate::output::{Output, progress};
use crate::solvers::{Jetmin, OURS};
use crate::table::{Table, or_dash, ratio};
use crate::task::Meter;
use crate::timing::{Solved, time};
use crate::{Level, Solver, Task, heap};
use anyhow::Result;
use jetmin::{Function, Minimizer};
use jetmin_problems::large::{
    BroydenTridiagonal, ExtendedRosenbrock, Large, MinimalSurface, SparseLogistic,
};
use std::process::Command;
use std::time::{Duration, Instant};

#[derive(serde::Serialize)]
struct Row {
    problem: &'static str,
    n: usize,
    #[serde(serialize_with = "crate::output::plain_cell")]
    solver: String,
    level: Level,
    points: Option<usize>,
    seconds: Option<f64>,
    megabytes: f64,
}

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let problems: [fn() -> Box<dyn Large>; 8] = [
        || Box::new(ExtendedRosenbrock(100_000)),
        || Box::new(ExtendedRosenbrock(1_000_000)),
        || Box::new(BroydenTridiagonal(100_000)),
        || Box::new(BroydenTridiagonal(1_000_000)),
        || Box::new(MinimalSurface(100)),
        || Box::new(MinimalSurface(316)),
        || Box::new(SparseLogistic::new(10_000)),
        || Box::new(SparseLogistic::new(100_000)),
    ];
    let (bar, mut rows) = (progress("large problems", problems.len()), Vec::new());
    for problem in bar
        .wrap_iter(problems.into_iter())
        .map(|create| create())
        .filter(|p| lineup.includes_problem(p.name()))
    {
        let bounded = problem.bounds().is_some();
        // A full BFGS matrix would not fit.
        let peers = lineup
            .solvers()
            .into_iter()
            .filter(|s| s.name().contains("l-bfgs") && s.supports(Level::Gradients, bounded));
        rows.extend(
            [Level::Gradients, Level::Hessians].map(|level| measure(&*problem, &Jetmin, level)),
        );
        rows.extend(peers.map(|peer| measure(&*problem, peer, Level::Gradients)));
    }
    drop(bar);
    output.say(include_str!("text/scale.md"));
    output.name_machine();
    report(&rows, output);
    output.csv("scale", &rows)?;
    if lineup.includes_problem("sleeper") { side_by_side(output) } else { Ok(()) }
}

fn measure(problem: &dyn Large, solver: &dyn Solver, level: Level) -> Row {
    let n = problem.start().len();
    let tolerance = 1e-6 * (n as f64).sqrt();
    let task = Task::large(
        problem,
        level,
        Meter::Time {
            budget: 5000,
            target: f64::NEG_INFINITY,
            tolerance: Some(tolerance),
            cost: Duration::ZERO,
        },
    );
    let mut solved: Option<Solved> = None;
    let bytes = heap::peak_during(|| {
        solved = time(solver, &task, Duration::from_millis(1000), Duration::from_secs(30))
    });
    let (points, seconds) =
        (solved.map(|solved| solved.points), solved.map(|solved| solved.seconds));
    Row {
        problem: problem.name(),
        n,
        solver: solver.name(),
        level,
        points,
        seconds,
        megabytes: bytes as f64 / 1e6,
    }
}

fn label(row: &Row) -> String {
    if row.level == Level::Hessians {
        format!("{}, Hessian products", row.solver)
    } else {
        row.solver.clone()
    }
}

fn report(rows: &[Row], output: &mut Output) {
    let mut table = Table::new(
        2,
        [
            "problem",
            "solver",
            "n",
            "points",
            "seconds",
            "MB",
            "growth of time a point",
            "growth of MB",
        ],
    );
    for row in rows {
        let smaller = rows.iter().find(|other| {
            other.problem == row.problem && label(other) == label(row) && other.n < row.n
        });
        let per_point = |row: &Row| Some(row.seconds? / row.points? as f64);
        let growth = |measure: &dyn Fn(&Row) -> Option<f64>| {
            smaller
                .and_then(|smaller| Some(format!("{:.1}", measure(row)? / measure(smaller)?)))
                .unwrap_or_default()
        };
        let seconds = or_dash(row.seconds.map(|seconds| format!("{seconds:.3}")));
        let sizes =
            [row.n.to_string(), or_dash(row.points), seconds, format!("{:.0}", row.megabytes)];
        let growths = [growth(&per_point), growth(&|row| Some(row.megabytes))];
        table.row([row.problem.into(), label(row)].into_iter().chain(sizes).chain(growths));
    }
    output.table(&table);
    let against_fastest = |level: Level| {
        let one = |ours: &Row| {
            let peers = rows
                .iter()
                .filter(|row| row.problem == ours.problem && row.n == ours.n && row.solver != OURS);
            Some(ours.seconds? / peers.filter_map(|row| row.seconds).reduce(f64::min)?)
        };
        ratio(geometric_mean(
            rows.iter().filter(|row| row.solver == OURS && row.level == level).filter_map(one),
        ))
    };
    output.say(format_args!(
        "Time to solution over that of the faster L-BFGS on each, in the geometric mean: {} with gradients, and {} with Hessian products.",
        against_fastest(Level::Gradients),
        against_fastest(Level::Hessians)
    ));
}

/// The same problem as `jetmin-mpi`'s example `sleeper`.
fn sleeper(x: &[f64]) -> f64 {
    std::thread::sleep(Duration::from_millis(10));
    BroydenTridiagonal(x.len()).value(x)
}

fn side_by_side(output: &mut Output) -> Result<()> {
    output.say("### Slow evaluations\n\nBroyden's tridiagonal problem with n = 32, by values alone, where each value sleeps for 10 ms. The speed-up is over one worker of the same kind.");
    let mut table = Table::new(1, ["workers", "evaluations", "seconds", "speed-up"]);
    let mut add = |kind: &str, runs: [Solved; 2]| {
        for (count, run) in [1, 8].into_iter().zip(runs) {
            let speed_up = runs[0].seconds / run.seconds;
            table.row([
                format!("{kind} × {count}"),
                run.points.to_string(),
                format!("{:.2}", run.seconds),
                format!("{speed_up:.1}"),
            ]);
        }
    };
    add("thread", [on_threads(1)?, on_threads(8)?]);
    match on_ranks(1).and_then(|one| Some([one, on_ranks(8)?])) {
        Some(runs) => add("MPI rank", runs),
        None => output
            .say("The MPI rows were skipped: they need `mpirun`, an MPI library and libclang."),
    }
    output.table(&table);
    Ok(())
}

fn on_threads(threads: usize) -> Result<Solved> {
    let (pool, start) =
        (rayon::ThreadPoolBuilder::new().num_threads(threads).build()?, Instant::now());
    let report =
        pool.install(|| Minimizer::new().minimize(Function::parallel(sleeper), &[-1.0; 32]))?;
    Ok(Solved { seconds: start.elapsed().as_secs_f64(), points: report.calls.points })
}

/// Runs the example, which prints its evaluations and seconds.
fn on_ranks(workers: usize) -> Option<Solved> {
    Command::new("mpirun").arg("--version").output().ok()?;
    let root = crate::workspace_root();
    let mut build = Command::new(env!("CARGO"));
    build.current_dir(&root).args([
        "build",
        "--quiet",
        "--release",
        "--example",
        "sleeper",
        "--target-dir",
        "target/mpi",
    ]);
    build
        .args(["--manifest-path", "crates/jetmin-mpi/Cargo.toml"])
        .status()
        .ok()?
        .success()
        .then_some(())?;
    let mut launch = Command::new(root.join("crates/jetmin-mpi/tests/local-mpirun"));
    let printed = launch
        .arg((workers + 1).to_string())
        .arg(root.join("target/mpi/release/examples/sleeper"))
        .output()
        .ok()?;
    let text = String::from_utf8(printed.stdout).ok()?;
    let mut words = text.split_whitespace();
    Some(Solved { points: words.next()?.parse().ok()?, seconds: words.nth(2)?.parse().ok()? })
}
