//! The experiments of the papers, and pictures of their theory.

use crate::counts::{Count, Group, count_all, first_below, geometric_mean, lowest, target, trace};
use crate::evaluations::performance_profile;
use crate::output::{Output, progress};
use crate::plot::{Axis, Line, Panel, Scale, Stroke};
use crate::solvers::Jetmin;
use crate::suite::Case;
use crate::table::{Table, or_dash, ratio};
use crate::{Level, Set, Solver};
use anyhow::Result;
use jetmin::{
    Arp, Function, LazyCubic, LazyTensor, Method, Minimizer, Oracle, Report, Status, Supplies,
};
use jetmin_problems::{Mgh, SlowFunction};
use plotters::prelude::SeriesLabelPosition;
use rayon::prelude::*;

const EPSILON: f64 = 1e-4;
const BUDGET: usize = 3000;

/// A choice of m in the lazy cubic paper, with what the paper reports for it.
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

pub(crate) fn run(output: &mut Output) -> Result<()> {
    let (cases, bar) = (Set::Standard.cases(), progress("the papers' experiments", 4));
    lazy_cubic(&cases, output)?;
    bar.inc(1);
    laziness(output)?;
    bar.inc(1);
    slow_functions(output)?;
    bar.inc(1);
    orders(&cases, output);
    Ok(())
}

/// A function with its derivatives above `order` withheld.
struct UpTo<'a> {
    function: Function<'a>,
    order: usize,
}

impl Oracle for UpTo<'_> {
    fn supplies(&self) -> Supplies {
        Supplies::up_to(self.order)
    }

    fn evaluate(
        &mut self,
        x: &[f64],
        order: usize,
        out: &mut [f64],
    ) -> Result<(), jetmin::Failure> {
        self.function.evaluate(x, order, out)
    }
}

fn solve(
    method: impl Into<Method>,
    case: &Case,
    order: usize,
    tolerance: f64,
    budget: usize,
) -> Option<Report> {
    let minimizer = Minimizer::new().method(method).tolerance(tolerance).max_evaluations(budget);
    let report =
        minimizer.minimize(UpTo { function: case.problem.function(), order }, &case.problem.start);
    report.ok().filter(|report| report.status == Status::Converged)
}

/// Runs the three variants on one problem.
fn variants(case: &Case, level: Level) -> Vec<Count> {
    let n = case.problem.start.len();
    let run = |variant: &Variant| {
        let method = LazyCubic::new().reuse((variant.reuse)(n));
        let mut count = Count::unsolved(case, level, variant.name.into());
        if level == Level::Gradients {
            count.evaluations =
                solve(method, case, 1, EPSILON, BUDGET).map(|report| report.calls.points);
        } else {
            // The paper's method has no stopping test, and ε enters only its steps. A run that ends
            // early has a gradient below ε, and so little left to gain.
            let solver = Jetmin {
                name: String::new(),
                minimizer: Minimizer::new().method(method).tolerance(EPSILON),
            };
            count.values = trace(&solver, case, level, BUDGET.max(level.budget(n))).values;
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

fn lazy_cubic(cases: &[Case], output: &mut Output) -> Result<()> {
    output.say(include_str!("text/lazy_cubic.md"));
    let levels = [Level::Gradients, Level::Values];
    let counts: Vec<Count> = cases
        .par_iter()
        .flat_map_iter(|case| levels.into_iter().flat_map(|level| variants(case, level)))
        .collect();
    let percent = |count: usize| 100.0 * count as f64 / cases.len() as f64;
    let groups = levels.map(|level| Group::new(&counts, |count| count.level == level));
    let mut table = Table::new(2, ["level", "variant", "solved", "best on (%)", "published (%)"]);
    for (at, group) in groups.iter().enumerate() {
        for Variant { name, best, .. } in &VARIANTS {
            let wins = |count: &&Count| {
                count.evaluations.is_some()
                    && count.evaluations == group.on(count).filter_map(|c| c.evaluations).min()
            };
            let share = format!("{:.1}", percent(group.of(name).filter(wins).count()));
            let published = or_dash(best[at].map(|best| format!("{best:.1}")));
            table.row([
                levels[at].to_string(),
                name.to_string(),
                group.solved(name).to_string(),
                share,
                published,
            ]);
        }
    }
    output.table(&table);
    output.plot(
        "lazy-cubic-profiles",
        "The two performance profiles",
        &[0, 1].map(|at| performance_profile(&groups[at], levels[at])),
    )?;

    output.say("Table 1: the percentage of problems solved from values within 100(n + 1) evaluations, with the published figure in brackets. basin's BFGS on forward differences stands in for MATLAB's `fminunc`, and f_best is the lowest value of the four.");
    let peers = crate::solvers::peers();
    let bfgs: Vec<&dyn Solver> =
        peers.iter().map(|peer| &**peer).filter(|peer| peer.name() == "basin bfgs").collect();
    let mut all = count_all(&bfgs, cases, &[Level::Values], || ());
    all.retain(|count| !count.values.is_empty());
    all.extend(groups[1].0.iter().map(|&count| count.clone()));
    all.iter_mut().for_each(|count| count.values.truncate(Level::Values.budget(count.n)));
    let group = Group::new(&all, |_| true);
    let mut table = Table::new(1, ["solver", "1e-1", "1e-2", "1e-3", "1e-4"]);
    let rows = std::iter::once(("basin bfgs", [100, 97, 94, 94]))
        .chain(VARIANTS.iter().map(|v| (v.name, v.solved)));
    for (name, published) in rows {
        let cells = published.iter().zip(1..).map(|(published, digits)| {
            let solves = |count: &&Count| {
                let best = lowest(group.on(count).flat_map(|other| &other.values));
                lowest(&count.values) <= target(count.values[0], best, 10f64.powi(-digits))
            };
            format!("{:.0} ({published})", percent(group.of(name).filter(solves).count()))
        });
        table.row([name.to_string()].into_iter().chain(cells));
    }
    output.table(&table);
    output.say(include_str!("text/lazy_cubic_findings.md"));
    output.csv("lazy-cubic", &counts)
}

fn laziness(output: &mut Output) -> Result<()> {
    output.say(include_str!("text/laziness.md"));
    let mut table = Table::new(
        0,
        [
            "p",
            "n",
            "calls at m = 1",
            "calls at m = (p − 1)n + 1",
            "saving",
            "bound's saving",
            "best m",
        ],
    );
    let mut panels = Vec::new();
    for p in [2, 3] {
        let mut lines = Vec::new();
        for n in [4, 8, 16, 32] {
            let problems = [
                Mgh::BroydenTridiagonal,
                Mgh::BroydenBanded,
                Mgh::DiscreteIntegral,
                Mgh::ExtendedRosenbrock,
            ];
            let cases: Vec<Case> = problems
                .iter()
                .filter_map(|mgh| mgh.with_dimension(n))
                .map(|problem| Case { set: Set::Standard, problem, held_out: false })
                .collect();
            let calls = |m: usize| {
                let one = |case| {
                    solve(LazyTensor::new(p).reuse(m), case, p - 1, 1e-6, 100_000)
                        .map_or(f64::NAN, |r| r.calls.points as f64)
                };
                geometric_mean(cases.par_iter().map(one).collect::<Vec<_>>())
            };
            let points: Vec<[f64; 2]> =
                (0..8).map(|k| [f64::from(1 << k), calls(1 << k)]).collect();
            // (61).
            let (bound, m) =
                (|m: f64| (m + n as f64) / m.powf(1.0 - 1.0 / p as f64), (p - 1) * n + 1);
            let best = points.iter().min_by(|a, b| a[1].total_cmp(&b[1])).map(|point| point[0]);
            let (eager, lazy) = (points[0][1], calls(m));
            let [saving, promised] = [eager / lazy, bound(1.0) / bound(m as f64)].map(ratio);
            table.row([
                p.to_string(),
                n.to_string(),
                format!("{eager:.0}"),
                format!("{lazy:.0}"),
                saving,
                promised,
                or_dash(best),
            ]);
            let guide = points.iter().map(|&[m, _]| [m, eager * bound(m) / bound(1.0)]).collect();
            lines.push(Line { name: format!("n = {n}"), points, stroke: Stroke::Plain });
            lines.push(Line { name: String::new(), points: guide, stroke: Stroke::Guide });
        }
        let (x, y) = (
            Axis { label: "m", scale: Scale::Log2 },
            Axis { label: "oracle calls", scale: Scale::Log2 },
        );
        panels.push(Panel {
            title: format!("p = {p} (dotted: the bound's shape)"),
            x,
            y,
            lines,
            legend: SeriesLabelPosition::UpperMiddle,
        });
    }
    output.table(&table);
    output.plot("laziness", "Calls against m", &panels)
}

fn slow_functions(output: &mut Output) -> Result<()> {
    output.say("### The slow functions\n\nIterations of `Arp` on the functions of section 5 of the sharp-bounds paper, beside the predicted slope (p + 1)/(p − q + 1).");
    let mut table =
        Table::new(0, ["p", "q", "most iterations", "measured slope", "predicted slope"]);
    let mut panels = Vec::new();
    for p in 1..=4 {
        let mut lines = Vec::new();
        for q in 1..=p {
            let exponent = (p + 1) as f64 / (p - q + 1) as f64;
            let point = |k: i32| {
                let epsilon = 10f64.powf(-0.7 * f64::from(k) / exponent);
                let method =
                    Arp::new(p).optimality(q).regularization((1..=p).product::<usize>() as f64);
                let report = Minimizer::new()
                    .method(method)
                    .tolerance(epsilon)
                    .minimize(SlowFunction::new(p, q, epsilon)?, &[0.0])
                    .ok()?;
                Some([1.0 / epsilon, report.iterations as f64])
            };
            let points: Vec<[f64; 2]> = (1..=6).filter_map(point).collect();
            let [.., first, _, _, last] = points[..] else { continue };
            let slope = (last[1] / first[1]).ln() / (last[0] / first[0]).ln();
            table.row([
                p.to_string(),
                q.to_string(),
                last[1].to_string(),
                ratio(slope),
                ratio(exponent),
            ]);
            let guide =
                [1.0, 1e5f64.powf(1.0 / exponent)].map(|x: f64| [x, x.powf(exponent)]).to_vec();
            lines.push(Line { name: format!("q = {q}"), points, stroke: Stroke::Plain });
            lines.push(Line { name: String::new(), points: guide, stroke: Stroke::Guide });
        }
        let (x, y) = (
            Axis { label: "1 / ε", scale: Scale::Log10 },
            Axis { label: "iterations", scale: Scale::Log10 },
        );
        panels.push(Panel {
            title: format!("p = {p} (dotted: predicted)"),
            x,
            y,
            lines,
            legend: SeriesLabelPosition::LowerRight,
        });
    }
    output.table(&table);
    output.plot("slow-functions", "Iterations against the accuracy", &panels)
}

fn orders(cases: &[Case], output: &mut Output) {
    output.say("### The order of the model\n\n`Arp` on the 35 problems from their standard starts, to a gradient of 1e-6 within 3,000 points. The ratio is over the problems that both solve.");
    let points = |p: usize| -> Vec<Option<usize>> {
        cases
            .par_iter()
            .map(|case| solve(Arp::new(p), case, p, 1e-6, BUDGET).map(|report| report.calls.points))
            .collect()
    };
    let runs: Vec<_> = (1..=4).map(points).collect();
    let mut table = Table::new(0, ["p", "solved", "evaluations / those of p = 2"]);
    for (p, run) in (1..).zip(&runs) {
        let ratios = run
            .iter()
            .zip(&runs[1])
            .filter_map(|(own, cubic)| Some((*own)? as f64 / (*cubic)? as f64));
        table.row([
            format!("{p}"),
            run.iter().flatten().count().to_string(),
            ratio(geometric_mean(ratios)),
        ]);
    }
    output.table(&table);
}
