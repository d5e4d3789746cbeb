//! The least value known for each case.

use crate::rule::Goal;
use crate::solvers::{Jetmin, attempt, peers};
use crate::suite::{Case, value_unit};
use crate::task::Meter;
use crate::{Level, Task, recorded};
use jetmin_problems::Problem;

pub(crate) fn goal(case: &Case) -> Goal {
    let problem = &case.problem;
    let known = recorded::least_value(case.set, &problem.name).or(problem.minimum);
    let least = known.filter(|_| case.set.is_recorded()).unwrap_or_else(|| agreed_least(problem));
    let (first, unit) = (problem.value(&problem.start), value_unit(case));
    if case.set.noise() > 0.0 {
        Goal::with_noise(first, least)
    } else {
        Goal::new(first / unit, least / unit).times(unit)
    }
}

/// The lowest value on which two runs with derivatives agree, or else the lowest of any. The
/// solvers are always the same, so that no filter moves the goal.
fn agreed_least(problem: &Problem) -> f64 {
    let mut solvers = peers();
    solvers.push(Box::new(Jetmin));
    let mut found = Vec::new();
    for level in [Level::Hessians, Level::Gradients] {
        for solver in solvers.iter().filter(|s| s.supports(level, problem.bounds.is_some())) {
            let meter =
                Meter::Count { budget: level.budget(0), noise: 0.0, target: f64::NEG_INFINITY };
            let task = Task::new(problem, level, meter);
            attempt(&**solver, &task);
            found.push(task.into_trace().values.into_iter().fold(f64::INFINITY, f64::min));
        }
    }
    found.sort_by(f64::total_cmp);
    let first = problem.value(&problem.start);
    let agreed = found.windows(2).find(|pair| pair[1] <= Goal::new(first, pair[0]).target);
    agreed.unwrap_or(&found)[0]
}
