//! Section 7 of Doikov and Grapiglia's cubic paper.

use super::run::{BUDGET, solve};
use crate::Level;
use crate::counts::{Count, Group, first_below, lowest, trace};
use crate::evaluations::performance_profile;
use crate::output::Output;
use crate::suite::Case;
use crate::table::{Table, or_dash};
use anyhow::Result;
use jetmin::{Batch, BatchEvaluator, Function, LazyCubic, Minimizer};
use jetmin_problems::Problem;
use rayon::prelude::*;

const EPSILON: f64 = 1e-4;
const LEVELS: [Level; 2] = [Level::Gradients, Level::Values];

/// The calls that the paper's Table 1 allows.
fn table_budget(n: usize) -> usize {
    100 * (n + 1)
}

/// The value at which the paper counts a problem as solved from values: its (110).
fn target(first: f64, best: f64, precision: f64) -> f64 {
    best + precision * (first - best)
}

/// A choice of m, with what the paper reports for it.
struct Variant {
    name: &'static str,
    reuse: fn(usize) -> usize,
    /// The percentage of problems on which it was best, with gradients and with values.
    best: [Option<f64>; 2],
    /// Its row of Table 1.
    solved: [u32; 4],
}

const VARIANTS: [Variant; 3] = [
    Variant {
        name: "m = n",
        reuse: |n| n,
        best: [Some(48.6), Some(60.0)],
        solved: [86, 71, 66, 54],
    },
    Variant { name: "m = 1", reuse: |_| 1, best: [None; 2], solved: [83, 68, 63, 51] },
    Variant { name: "m = 2n", reuse: |n| 2 * n, best: [None; 2], solved: [83, 68, 63, 46] },
];

#[derive(Clone, Copy, PartialEq)]
enum Accounting {
    /// The points that jetmin really evaluates.
    Points,
    /// The same runs, priced as in the paper's Lemmas 10 and 14: a value and a gradient are two
    /// calls, and a Hessian from values is 3n².
    Lemmas,
}

/// Logs each value, and lets a Hessian take up the calls that it is charged.
struct Ledger<'a> {
    problem: &'a Problem,
    accounting: Accounting,
    values: &'a mut Vec<f64>,
}

impl BatchEvaluator for Ledger<'_> {
    fn evaluate(&mut self, batch: &Batch) {
        let n = self.problem.start.len();
        if self.accounting == Accounting::Lemmas && batch.len() == n * (n + 3) / 2 {
            self.values.extend(std::iter::repeat_n(f64::INFINITY, 3 * n * n - batch.len()));
        }
        for index in 0..batch.len() {
            let value = self.problem.value(&batch.point(index));
            self.values.push(value);
            batch.deliver(index, Ok(&[value]));
        }
    }
}

/// Runs the three variants on one problem.
fn variants(case: &Case, level: Level, accounting: Accounting) -> Vec<Count> {
    let (problem, n) = (&case.problem, case.problem.start.len());
    let run = |variant: &Variant| {
        let method = LazyCubic::new().reuse((variant.reuse)(n));
        let mut count = Count::unsolved(case, level, variant.name.into());
        if level == Level::Gradients {
            let calls = solve(method, case, 1, EPSILON, BUDGET).map(|report| report.calls);
            let cost = calls.map(|c| {
                if accounting == Accounting::Points { c.points } else { c.values + c.gradients }
            });
            count.evaluations = cost.filter(|&cost| cost <= BUDGET);
        } else {
            // The paper's method never stops. Ours does once the gradient is below ε.
            let minimizer = Minimizer::new()
                .method(method)
                .tolerance(EPSILON)
                .max_evaluations(BUDGET.max(table_budget(n)));
            let _ = minimizer.minimize(
                Function::batched(Ledger { problem, accounting, values: &mut count.values }),
                &problem.start,
            );
        }
        count
    };
    let mut counts: Vec<Count> = VARIANTS.iter().map(run).collect();
    if level == Level::Values {
        // (110).
        let best = lowest(counts.iter().flat_map(|count| count.values.iter().take(BUDGET)));
        for count in &mut counts {
            count.evaluations = first_below(&count.values, target(count.values[0], best, EPSILON))
                .filter(|&k| k <= BUDGET);
        }
    }
    counts
}

pub(super) fn run(cases: &[Case], output: &mut Output) -> Result<()> {
    output.say(include_str!("../text/lazy_cubic.md"));
    let runs = [Accounting::Points, Accounting::Lemmas].map(|accounting| -> Vec<Count> {
        cases
            .par_iter()
            .flat_map_iter(|case| {
                LEVELS.into_iter().flat_map(move |level| variants(case, level, accounting))
            })
            .collect()
    });
    let mut table = Table::new(
        2,
        [
            "level",
            "variant",
            "solved",
            "best on (%)",
            "the same, by the lemmas' prices",
            "published",
        ],
    );
    for (at, level) in LEVELS.into_iter().enumerate() {
        let groups = runs.each_ref().map(|counts| Group::new(counts, |count| count.level == level));
        for Variant { name, best, .. } in &VARIANTS {
            let [points, lemmas] = groups.each_ref().map(|group| {
                let wins = group.of(name).filter(|count| {
                    count.evaluations.is_some() && count.evaluations == group.fewest(count)
                });
                format!("{:.1}", 100.0 * wins.count() as f64 / cases.len() as f64)
            });
            let published = or_dash(best[at].map(|best| format!("{best:.1}")));
            table.row([
                level.to_string(),
                name.to_string(),
                groups[0].solved(name).to_string(),
                points,
                lemmas,
                published,
            ]);
        }
    }
    output.table(&table);
    let profiles = LEVELS.map(|level| {
        performance_profile(&Group::new(&runs[0], |count| count.level == level), level)
    });
    output.plot("lazy-cubic-profiles", "The two performance profiles", &profiles)?;
    table_one(cases, &runs, output);
    table_two(cases, &runs, output)?;
    output.say(include_str!("../text/lazy_cubic_findings.md"));
    output.csv("lazy-cubic", &runs[0])
}

fn table_one(cases: &[Case], runs: &[Vec<Count>; 2], output: &mut Output) {
    output.say(include_str!("../text/table_one.md"));
    let peers = crate::solvers::peers();
    let run = |case: &Case| {
        let peer = peers.iter().find(|peer| peer.name() == "basin bfgs")?;
        let budget = table_budget(case.problem.start.len());
        let values = trace(&**peer, case, Level::Values, budget, f64::NEG_INFINITY).values;
        Some(Count { values, ..Count::unsolved(case, Level::Values, peer.name()) })
    };
    let bfgs: Vec<Count> = cases.iter().filter_map(run).collect();
    let groups = runs.each_ref().map(|counts| {
        Group(counts.iter().chain(&bfgs).filter(|count| !count.values.is_empty()).collect())
    });
    let reached = |count: &Count| lowest(count.values.iter().take(table_budget(count.n)));
    let mut table = Table::new(1, ["solver", "1e-1", "1e-2", "1e-3", "1e-4"]);
    for (name, published) in std::iter::once(("basin bfgs", [100, 97, 94, 94]))
        .chain(VARIANTS.iter().map(|v| (v.name, v.solved)))
    {
        let cells = published.iter().zip(1..).map(|(published, digits)| {
            let [points, lemmas] = groups.each_ref().map(|group| {
                let best =
                    |count: &Count| group.on(count).map(reached).fold(f64::INFINITY, f64::min);
                let solves = |count: &&Count| {
                    reached(count) <= target(count.values[0], best(count), 10f64.powi(-digits))
                };
                100.0 * group.of(name).filter(solves).count() as f64 / cases.len() as f64
            });
            format!("{points:.0} / {lemmas:.0} / {published}")
        });
        table.row([name.to_string()].into_iter().chain(cells));
    }
    output.table(&table);
}

/// A row of the paper's Table 2.
#[derive(serde::Deserialize)]
struct Published {
    n: usize,
    #[serde(rename = "m = 1")]
    eager: f64,
    #[serde(rename = "m = n")]
    lazy: f64,
    #[serde(rename = "m = 2n")]
    lazier: f64,
}

fn table_two(cases: &[Case], runs: &[Vec<Count>; 2], output: &mut Output) -> Result<()> {
    let groups =
        runs.each_ref().map(|counts| Group::new(counts, |count| count.level == Level::Values));
    let (mut worse, mut better): ([Vec<&str>; 2], [usize; 2]) = Default::default();
    let mut table = Table::new(1, ["problem", "n", "m = 1", "m = n", "m = 2n"]);
    let mut published = csv::Reader::from_reader(include_str!("table_two.csv").as_bytes());
    for (at, (case, row)) in cases.iter().zip(published.deserialize()).enumerate() {
        let Published { n, eager, lazy, lazier } = row?;
        anyhow::ensure!(
            n == case.problem.start.len(),
            "{} has another size in the paper",
            case.problem.name
        );
        let mut cell = |name: &str, published: f64| {
            let ours = groups.each_ref().map(|group| {
                group
                    .of(name)
                    .nth(at)
                    .map_or(f64::NAN, |count| lowest(count.values.iter().take(table_budget(n))))
            });
            for (price, value) in ours.into_iter().enumerate() {
                worse[price].extend((value > 10.0 * published).then_some(&*case.problem.name));
                better[price] += usize::from(10.0 * value < published);
            }
            format!("{:.1e} / {:.1e} / {published:.1e}", ours[0], ours[1])
        };
        table.row([
            case.problem.name.to_string(),
            n.to_string(),
            cell("m = 1", eager),
            cell("m = n", lazy),
            cell("m = 2n", lazier),
        ]);
    }
    output.long_table("lazy-cubic-table-2", "The paper's Table 2, which gives the lowest value within those calls. Each cell is ours / ours by the lemmas' prices / published.", &table)?;
    let counts = worse.each_ref().map(Vec::len);
    worse[0].dedup();
    output.say(format_args!(
        "Table 2 does not reproduce cell by cell. In real points, {} of its {} cells are over ten times worse than published, and {} over ten times better. At the lemmas' prices those counts are {} and {}, and one Hessian of brown_almost_linear exceeds the budget, so the paper cannot have paid those. The cells that are worse in real points belong to {}.",
        counts[0], 3 * cases.len(), better[0], counts[1], better[1], worse[0].join(", ")
    ));
    Ok(())
}
