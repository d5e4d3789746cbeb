//! Optimal control with terminal conditions: what the ending costs where the constraints curve.

use crate::Level;
use crate::counts::first_below;
use crate::rule::Goal;
use crate::table::{Table, or_dash, ratio};
use jetmin::{Constraint, Function, Minimizer, Oracle, Status, Var};
use jetmin_problems::Control;
use std::cell::RefCell;

const SIZES: [usize; 3] = [20, 35, 50];
const LARGEST_FORCE: f64 = 3.0;

struct Outcome {
    status: Status,
    arrival: Option<usize>,
    stopped: usize,
}

impl Outcome {
    fn tail(&self) -> Option<f64> {
        Some(self.stopped as f64 / self.arrival? as f64)
    }
}

/// The rows are plain closures, as most users' are. The least value is that which exact Hessians reach.
fn measure(system: Control, n: usize, level: Level) -> Option<Outcome> {
    let constants = |x: &[f64]| x.iter().map(|&x| x.into()).collect::<Vec<Var>>();
    let rows = Constraint::new(&[0.0; 2], &[0.0; 2], move |x, c| {
        let mut miss = [Var::default(); 2];
        system.miss(&constants(x), &mut miss);
        c.copy_from_slice(&miss.map(|miss| miss.value()));
    });
    let minimizer = Minimizer::new()
        .bounds(&vec![-LARGEST_FORCE; n], &vec![LARGEST_FORCE; n])
        .constraint(rows)
        .max_evaluations(20_000);
    let (start, trail, mut exact) =
        (vec![0.0; n], RefCell::new(Vec::new()), Function::automatic(|x| system.cost(x)));
    let least = minimizer.minimize(Function::automatic(|x| system.cost(x)), &start).ok()?.value;
    let values = Function::new(|x| {
        let value = system.cost(&constants(x)).value();
        trail.borrow_mut().push(value);
        value
    });
    let function = if level == Level::Values {
        values
    } else {
        values.try_gradient(|x, g| exact.evaluate(x, 1, g))
    };
    let (report, trail) = (minimizer.minimize(function, &start).ok()?, trail.take());
    let target = Goal::new(system.cost(&constants(&start)).value().max(2.0 * least), least).target;
    Some(Outcome {
        status: report.status,
        arrival: first_below(&trail, target),
        stopped: report.calls.points,
    })
}

pub(crate) fn table() -> Table {
    let mut table =
        Table::new(3, ["system", "variables", "you supply", "status", "arrival", "tail"]);
    for system in Control::ALL {
        for n in SIZES {
            for level in [Level::Gradients, Level::Values] {
                let Some(outcome) = measure(system, n, level) else { continue };
                table.row([
                    format!("{system:?}").to_lowercase(),
                    n.to_string(),
                    level.to_string(),
                    format!("{:?}", outcome.status),
                    or_dash(outcome.arrival.map(|count| count.to_string())),
                    or_dash(outcome.tail().map(ratio)),
                ]);
            }
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_run_converges_in_the_cost_of_twenty_gradients() {
        for system in Control::ALL {
            for (n, level) in [(20, Level::Values), (20, Level::Gradients), (50, Level::Gradients)]
            {
                let outcome = measure(system, n, level).unwrap();
                let most = 20 * if level == Level::Values { n } else { 1 };
                assert_eq!(outcome.status, Status::Converged);
                assert!(
                    outcome.stopped <= most && outcome.tail().unwrap() < 2.5,
                    "{system:?} {n} {level}"
                );
            }
        }
    }
}
