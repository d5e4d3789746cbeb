//! What a higher order of the model saves.

use super::run::{BUDGET, costs, mean_ratio, solved};
use crate::output::Output;
use crate::suite::Case;
use crate::table::{Table, ratio};
use jetmin::{Arp, Method, Minimizer, Status};

pub(super) fn run(cases: &[Case], output: &mut Output) {
    output.say("### The order of the model\n\n`Arp` on the 35 problems from their standard starts, to a gradient of 1e-6 within 3,000 points. A ratio is over the problems that both solve.");
    let mut table = Table::new(
        1,
        ["rules for σ", "p", "solved", "evaluations / p = 2", "evaluations / published, p = 2"],
    );
    let published = costs(Arp::new(2), cases, 2);
    for (name, practical) in [("published", false), ("practical", true)] {
        let runs: Vec<_> =
            (1..=4).map(|p| costs(Arp::new(p).practical(practical), cases, p)).collect();
        for (p, run) in (1..).zip(&runs) {
            table.row([
                name.into(),
                format!("{p}"),
                solved(run),
                ratio(mean_ratio(run, &runs[1])),
                ratio(mean_ratio(run, &published)),
            ]);
        }
    }
    output.table(&table);
    let automatic = |case: &Case| {
        let report = Minimizer::new()
            .tolerance(1e-6)
            .max_evaluations(BUDGET)
            .minimize(case.problem.function(), &case.problem.start)
            .ok()?;
        (report.status == Status::Converged).then_some(report.calls.points)
    };
    let (automatic, hessians): (Vec<_>, _) =
        (cases.iter().map(automatic).collect(), costs(Method::Default, cases, 2));
    output.say(format_args!(
        "The default method with automatic derivatives solves {}, in {} times its evaluations with Hessians alone, and {} times those of the published p = 2.",
        solved(&automatic), ratio(mean_ratio(&automatic, &hessians)), ratio(mean_ratio(&automatic, &published))
    ));
}

#[test]
fn with_the_practical_rules_order_three_takes_three_quarters_of_order_two() {
    let cases = crate::Set::Standard.cases();
    let [second, third] = [2, 3].map(|p| costs(Arp::new(p).practical(true), &cases, p));
    assert!(mean_ratio(&third, &second) < 0.77 && third.iter().flatten().count() >= 33);
}
