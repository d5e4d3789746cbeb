//! The options of the lazy methods that answer their papers' open problems.

use super::run::{BUDGET, costs, mean_ratio, solve, solved};
use crate::Set;
use crate::output::Output;
use crate::plot::{Axis, Line, Panel, Scale, Stroke, staircase};
use crate::suite::Case;
use crate::table::{Table, ratio};
use anyhow::Result;
use jetmin::{Function, LazyCubic, LazyTensor, Minimizer};
use jetmin_problems::degenerate;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

pub(super) fn run(cases: &[Case], output: &mut Output) -> Result<()> {
    universal(output)?;
    secant(cases, output)?;
    noise(cases, output)
}

fn line(option: &str, is_on: bool, points: Vec<[f64; 2]>) -> Line {
    if is_on {
        Line { name: option.into(), points, stroke: Stroke::Bold }
    } else {
        Line { name: "published".into(), points, stroke: Stroke::Plain }
    }
}

fn universal(output: &mut Output) -> Result<()> {
    output.say("### A universal method\n\n`LazyCubic` with gradients on Σ|xᵢ − 1|^(2+ν) in 5 variables, whose Hessian has the Hölder exponent ν, and on the same function divided by 10⁶ with ε to match. The slope is that of log points against log 1/ε, from ε = 1e-2 to 1e-8. The bound's slope is (2 + ν)/(1 + ν); these functions are far from the worst case.");
    let mut table = Table::new(
        1,
        ["method", "ν", "points at 1e-8", "the same, on f/10⁶", "measured slope", "bound's slope"],
    );
    let mut panels = Vec::new();
    for exponent in [0.25, 0.5, 1.0] {
        let case = Case {
            set: Set::Standard,
            problem: degenerate::holder(2, exponent, 5),
            held_out: false,
        };
        let mut lines = Vec::new();
        for universal in [true, false] {
            let method = LazyCubic::new().universal(universal);
            let points = |method: LazyCubic, epsilon: f64| {
                solve(method, &case, 1, epsilon, 1_000_000)
                    .map_or(f64::NAN, |report| report.calls.points as f64)
            };
            let curve: Vec<[f64; 2]> =
                (2..=8).map(|k| [10f64.powi(k), points(method, 10f64.powi(-k))]).collect();
            let [first, last] = [curve[0], curve[curve.len() - 1]];
            // Dividing f and ε is the same as multiplying τ₀.
            let (scaled, slope) = (
                points(method.lipschitz(1e6), 1e-8),
                (last[1] / first[1]).ln() / (last[0] / first[0]).ln(),
            );
            lines.push(line("universal", universal, curve));
            table.row([
                lines[lines.len() - 1].name.clone(),
                exponent.to_string(),
                last[1].to_string(),
                scaled.to_string(),
                ratio(slope),
                ratio((2.0 + exponent) / (1.0 + exponent)),
            ]);
        }
        let (x, y) = (
            Axis { label: "1 / ε", scale: Scale::Log10 },
            Axis { label: "points", scale: Scale::Log2 },
        );
        panels.push(Panel { title: format!("ν = {exponent}"), x, y, lines });
    }
    output.table(&table);
    output.plot("universal", "Points against the accuracy", &panels)
}

fn secant(cases: &[Case], output: &mut Output) -> Result<()> {
    output.say("### Secant updates between refreshes\n\n`LazyTensor` on the 35 problems, to a gradient of 1e-6 within 3,000 points. The ratio is over the problems that both solve.");
    let mut table = Table::new(
        0,
        ["p", "solved as published", "solved with secant", "evaluations / published"],
    );
    let mut panels = Vec::new();
    for p in [2, 3] {
        let [secant, published] =
            [true, false].map(|secant| costs(LazyTensor::new(p).secant(secant), cases, p - 1));
        table.row([
            p.to_string(),
            solved(&published),
            solved(&secant),
            ratio(mean_ratio(&secant, &published)),
        ]);
        let curve = |costs: &[Option<usize>]| {
            staircase(
                costs.iter().flatten().map(|&cost| cost as f64),
                cases.len(),
                [4.0, BUDGET as f64],
            )
        };
        let lines =
            vec![line("secant", true, curve(&secant)), line("secant", false, curve(&published))];
        let (x, y) = (
            Axis { label: "points", scale: Scale::Log10 },
            Axis { label: "solved (%)", scale: Scale::Linear },
        );
        panels.push(Panel { title: format!("p = {p}"), x, y, lines });
    }
    output.table(&table);
    output.plot("secant", "Problems solved against the points spent", &panels)
}

fn noise(cases: &[Case], output: &mut Output) -> Result<()> {
    output.say("### Differences that follow the noise\n\n`LazyCubic` on the values of the 35 problems, each multiplied by 1 plus uniform noise of the given size, within 500(n + 1) calls. A problem is solved if the true value at the answer has made 99.9% of the fall to the least.");
    let sizes = [1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2];
    let mut table = Table::new(
        1,
        std::iter::once("solved, at noise of".into()).chain(sizes.map(|size| format!("{size:e}"))),
    );
    let mut lines = Vec::new();
    for follows in [true, false] {
        let solves = |case: &Case, size: f64| {
            let (problem, mut random) = (&case.problem, rand_chacha::ChaCha8Rng::seed_from_u64(1));
            let f = Function::new(|x| problem.value(x) * (1.0 + random.random_range(-size..size)));
            let minimizer = Minimizer::new()
                .method(LazyCubic::new().follow_noise(follows))
                .max_evaluations(500 * (problem.start.len() + 1));
            let (first, least) = (problem.value(&problem.start), problem.minimum.unwrap_or(0.0));
            minimizer
                .minimize(f, &problem.start)
                .is_ok_and(|report| problem.value(&report.x) - least <= 1e-3 * (first - least))
        };
        let counts = sizes.map(|size| cases.par_iter().filter(|case| solves(case, size)).count());
        lines.push(line(
            "follow_noise",
            follows,
            sizes.iter().zip(counts).map(|(&size, count)| [size, count as f64]).collect(),
        ));
        table.row(
            std::iter::once(lines[lines.len() - 1].name.clone())
                .chain(counts.map(|count| count.to_string())),
        );
    }
    output.table(&table);
    let (x, y) = (
        Axis { label: "relative noise", scale: Scale::Log10 },
        Axis { label: "problems solved", scale: Scale::Linear },
    );
    output.plot(
        "noise-steps",
        "Problems solved against the noise",
        &[Panel { title: "values with noise".into(), x, y, lines }],
    )
}
