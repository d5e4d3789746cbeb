//! The experiments of the papers, and pictures of their theory.

mod lazy_cubic;
mod open_problems;
mod orders;
mod run;
mod universal;
mod variants;

use crate::Set;
use crate::counts::geometric_mean;
use crate::output::{Output, progress};
use crate::plot::{Axis, Line, Panel, Scale, Stroke};
use crate::suite::Case;
use crate::table::{Table, or_dash, ratio};
use anyhow::Result;
use jetmin::{Arp, LazyTensor, Minimizer};
use jetmin_problems::{Mgh, SlowFunction};
use rayon::prelude::*;
pub(crate) use run::UpTo;
use run::solve;

pub(crate) fn run(output: &mut Output) -> Result<()> {
    let (cases, bar) = (Set::Standard.cases(), progress("the papers' experiments", 5));
    lazy_cubic::run(&cases, output)?;
    bar.inc(1);
    laziness(output)?;
    bar.inc(1);
    slow_functions(output)?;
    bar.inc(1);
    orders::run(&cases, output);
    bar.inc(1);
    universal::run(output)?;
    variants::run(&cases, output);
    open_problems::run(&cases, output)
}

fn laziness(output: &mut Output) -> Result<()> {
    output.say(include_str!("../text/laziness.md"));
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
        for n in [4, 8, 16, 32].into_iter().take(6 - p) {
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
                    solve(LazyTensor::new(p).reuse(m), case, p - 1, 1e-6, 20_000)
                        .map_or(f64::NAN, |r| r.calls.points as f64)
                };
                geometric_mean(cases.par_iter().map(one).collect::<Vec<_>>())
            };
            let points: Vec<[f64; 2]> =
                (0..7).map(|k| [f64::from(1 << k), calls(1 << k)]).collect();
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
        panels.push(Panel { title: format!("p = {p} (dotted: the bound's shape)"), x, y, lines });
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
        panels.push(Panel { title: format!("p = {p} (dotted: predicted)"), x, y, lines });
    }
    output.table(&table);
    output.plot("slow-functions", "Iterations against the accuracy", &panels)
}
