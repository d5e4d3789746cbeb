//! Runs the Criterion benchmarks in `benches/kernels`, and sets each beside its baseline.

use crate::counts::geometric_mean;
use crate::output::Output;
use crate::table::{Table, ratio};
use crate::workspace_root;
use anyhow::{Context, Result, ensure};
use jetmin_problems::Mgh;
use std::process::Command;

#[derive(serde::Deserialize)]
struct Estimates {
    median: Estimate,
}

#[derive(serde::Deserialize)]
struct Estimate {
    point_estimate: f64,
}

/// A benchmark of a group, and what it is measured against.
struct Pair {
    title: &'static str,
    group: &'static str,
    ours: &'static str,
    baseline: &'static str,
}

const PAIRS: [Pair; 8] = [
    Pair {
        title: "order 3 contracted to a matrix, n = 200",
        group: "contraction",
        ours: "packed",
        baseline: "one read",
    },
    Pair { title: "the same", group: "contraction", ours: "packed", baseline: "faer unpacked" },
    Pair {
        title: "cubic solve, n = 500: definite",
        group: "cubic",
        ours: "definite",
        baseline: "one Cholesky",
    },
    Pair {
        title: "ill-conditioned",
        group: "cubic",
        ours: "ill-conditioned",
        baseline: "one Cholesky",
    },
    Pair { title: "indefinite", group: "cubic", ours: "indefinite", baseline: "one Cholesky" },
    Pair { title: "the hard case", group: "cubic", ours: "hard", baseline: "one Cholesky" },
    Pair {
        title: "the Newton step is taken",
        group: "cubic",
        ours: "Newton",
        baseline: "one Cholesky",
    },
    Pair {
        title: "a further solve, once decomposed",
        group: "cubic",
        ours: "decomposed",
        baseline: "one product",
    },
];

pub(crate) fn run(output: &mut Output) -> Result<()> {
    let home = workspace_root().join("target/criterion");
    let mut criterion = Command::new(env!("CARGO"));
    criterion.current_dir(workspace_root()).env("CRITERION_HOME", &home);
    criterion.args([
        "bench",
        "--quiet",
        "--package",
        "jetmin-bench",
        "--bench",
        "kernels",
        "--",
        "--quiet",
    ]);
    ensure!(criterion.status()?.success(), "the Criterion benchmarks failed");
    let nanoseconds = |group: &str, name: &str| -> Result<f64> {
        let path =
            home.join(group.to_lowercase()).join(name.to_lowercase()).join("new/estimates.json");
        let path = if path.exists() {
            path
        } else {
            home.join(group).join(name).join("new/estimates.json")
        };
        let text = std::fs::read_to_string(&path)
            .with_context(|| format!("cannot read {}", path.display()))?;
        Ok(serde_json::from_str::<Estimates>(&text)?.median.point_estimate)
    };

    output.say(include_str!("text/kernels.md"));
    output.name_machine();
    let mut table = Table::new(2, ["operation", "baseline", "µs", "baseline's µs", "ratio"]);
    let mut add = |title: &str, baseline: &str, ours: f64, theirs: f64| {
        let [own, other] = [ours, theirs].map(|time| format!("{:.2}", time / 1e3));
        table.row([title.into(), baseline.into(), own, other, ratio(ours / theirs)]);
    };
    for Pair { title, group, ours, baseline } in PAIRS {
        add(title, baseline, nanoseconds(group, ours)?, nanoseconds(group, baseline)?);
    }
    let solves =
        PAIRS[2..6].iter().map(|pair| nanoseconds(pair.group, pair.ours)).sum::<Result<f64>>()?;
    add(
        "the mean of the four cubic solves",
        "one Cholesky",
        solves / 4.0,
        nanoseconds("cubic", "one Cholesky")?,
    );
    for derivative in ["gradient", "Hessian"] {
        let times = |library: &str| -> Result<Vec<f64>> {
            Mgh::ALL
                .iter()
                .map(|mgh| nanoseconds(&format!("{derivative} {library}"), mgh.name()))
                .collect()
        };
        let ours = geometric_mean(times("jetmin")?);
        let peers = ["echidna", "num-dual scalars", "num-dual vectors"];
        let all = peers.into_iter().map(times).collect::<Result<Vec<_>>>()?;
        for (peer, times) in peers.into_iter().zip(&all) {
            add(
                &format!("automatic {derivative}"),
                peer,
                ours,
                geometric_mean(times.iter().copied()),
            );
        }
        let fastest = (0..Mgh::ALL.len())
            .map(|k| all.iter().map(|times| times[k]).fold(f64::INFINITY, f64::min));
        add(
            &format!("automatic {derivative}"),
            "the fastest on each problem",
            ours,
            geometric_mean(fastest),
        );
    }
    output.table(&table);
    Ok(())
}
