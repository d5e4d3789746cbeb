//! The papers' methods from lower orders, with a hedge, with momentum, and on a supplied Hessian.

use super::run::{costs_within, mean_ratio, solve, solved};
use crate::Set;
use crate::output::Output;
use crate::suite::Case;
use crate::table::{Table, or_dash, ratio};
use jetmin::{LazyCubic, LazyTensor, Method};
use jetmin_problems::{Formula, Problem, Real, applications};

const BUDGET: usize = 30_000;

struct Variant {
    name: &'static str,
    method: Method,
    supplied: usize,
}

pub(super) fn run(cases: &[Case], output: &mut Output) {
    output.say("### Lower orders, a hedge, and a supplied Hessian\n\nThe 35 problems, to a gradient of 1e-6 within 30,000 points. The ratio is to `LazyCubic` as published, with gradients or else with values, over the problems that both solve.");
    let (cubic, third) = (LazyCubic::new(), LazyTensor::new(3));
    let variant = |name, method: Method, supplied| Variant { name, method, supplied };
    let variants = [
        variant("LazyCubic", cubic.into(), 0),
        variant("LazyTensor, p = 1", LazyTensor::new(1).into(), 0),
        variant("LazyCubic, hedge", cubic.hedge(true).into(), 0),
        variant("LazyTensor, p = 3", third.from_order(0).into(), 0),
        variant("LazyCubic", cubic.into(), 1),
        variant("LazyTensor, p = 3", third.from_order(1).into(), 1),
        variant("LazyTensor, p = 3", third.into(), 2),
        variant("LazyCubic, supplied Hessian", cubic.supplied_hessian(true).into(), 2),
    ];
    let published = [0, 1].map(|order| costs_within(cubic.into(), cases, order, BUDGET));
    let mut table = Table::new(2, ["method", "you supply", "solved", "points / LazyCubic's"]);
    for Variant { name, method, supplied } in variants {
        let costs = costs_within(method, cases, supplied, BUDGET);
        let share = ratio(mean_ratio(&costs, &published[supplied.min(1)]));
        table.row([name, ["values", "gradients", "Hessians"][supplied], &solved(&costs), &share]);
    }
    output.table(&table);
    momentum(output);
}

/// Nesterov's hard convex function for second-order methods.
struct Chain;

impl Formula for Chain {
    fn evaluate<T: Real>(&self, x: &[T]) -> T {
        let cube = |t: T| t.powi(3) * (t.plain().signum() / 3.0);
        x.windows(2).fold(cube(x[x.len() - 1]) - x[0], |sum, pair| sum + cube(pair[0] - pair[1]))
    }
}

fn momentum(output: &mut Output) {
    output.say("### Momentum\n\nThe points that `LazyCubic` takes with gradients to a gradient of 1e-6, on convex functions: Nesterov's chain of cubes, and logistic regressions. The accelerated method also lets τ fall, so `universal` is the fair comparison.");
    let mut table = Table::new(1, ["problem", "published", "universal", "accelerated"]);
    let chains = [10, 40].map(|n| Problem::new(format!("chain_{n}"), vec![0.0; n], Chain));
    for problem in
        chains.into_iter().chain([10, 40].map(|n| applications::logistic_regression(n, 0)))
    {
        let (case, cubic) =
            (Case { set: Set::Standard, problem, held_out: false }, LazyCubic::new());
        let points = |method| {
            or_dash(solve(method, &case, 1, 1e-6, BUDGET).map(|report| report.calls.points))
        };
        let cells = [cubic, cubic.universal(true), cubic.accelerated(true)].map(points);
        table.row(std::iter::once(case.problem.name.clone()).chain(cells));
    }
    output.table(&table);
}
