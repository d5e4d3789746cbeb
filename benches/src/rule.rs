//! When a run has arrived, and whether its own account of its ending is true.

use jetmin::{Arp, Minimizer, Report, Status};
use jetmin_problems::Problem;
use serde::{Deserialize, Serialize};

/// The least value known for a problem, and the value at or below which a run has arrived.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    pub least: f64,
    pub target: f64,
}

impl Goal {
    pub fn new(first: f64, least: f64) -> Self {
        Self { least, target: least + (1e-6 * gain(first, least)).min(1e-6 * least.abs() + 1e-8) }
    }

    pub fn with_noise(first: f64, least: f64) -> Self {
        Self { least, target: least + 1e-4 * gain(first, least) }
    }

    /// The goal of the same problem with its values multiplied by `factor`.
    pub fn times(self, factor: f64) -> Self {
        Self { least: factor * self.least, target: factor * self.target }
    }
}

fn gain(first: f64, least: f64) -> f64 {
    if first == least { 1.0 } else { (first - least).abs() }
}

/// What is wrong with a status.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WrongEnding {
    /// It said `Converged`, and there is a lower point within 1% of each variable.
    False,
    /// It said `Converged` above the goal, where a variable that mattered at the start does not.
    Plateau,
    /// It arrived, and did not say `Converged`.
    Modest,
}

pub(crate) fn wrong_ending(problem: &Problem, goal: Goal, report: &Report) -> Option<WrongEnding> {
    let (x, value) = (&report.x, problem.value(&report.x));
    let converged = report.status == Status::Converged;
    if value <= goal.target || !converged {
        return (value <= goal.target && !converged).then_some(WrongEnding::Modest);
    }
    if lowest_near(problem, x) < value - 1e-5 * value.abs() - (goal.target - goal.least) {
        return Some(WrongEnding::False);
    }
    let lost = |i: usize| {
        let ([lower, upper], first) = (interval(problem, i), problem.start[i].abs());
        let movable = first > 0.0 && x[i].abs() > 1e-3 * first && lower < x[i] && x[i] < upper;
        movable && is_idle(problem, x, i) && !is_idle(problem, &problem.start, i)
    };
    (0..x.len()).any(lost).then_some(WrongEnding::Plateau)
}

fn interval(problem: &Problem, i: usize) -> [f64; 2] {
    let bounds = problem.bounds.as_ref();
    bounds.map_or([f64::NEG_INFINITY, f64::INFINITY], |b| [b.lower[i], b.upper[i]])
}

/// By another method than the one on trial, with exact derivatives and no stopping test.
fn lowest_near(problem: &Problem, x: &[f64]) -> f64 {
    let [lower, upper] = [-0.01, 0.01].map(|share| -> Vec<f64> {
        let edge = |i: usize| {
            let [lower, upper] = interval(problem, i);
            (x[i] + share * x[i].abs().max(1e-12)).clamp(lower, upper)
        };
        (0..x.len()).map(edge).collect()
    });
    let search = Minimizer::new().method(Arp::new(2)).tolerance(0.0).max_evaluations(500);
    let report = search.bounds(&lower, &upper).minimize(problem.function(), x);
    report.map_or(f64::INFINITY, |report| report.value)
}

/// Whether a tenth more or less of variable `i` makes no difference.
fn is_idle(problem: &Problem, x: &[f64], i: usize) -> bool {
    let (value, mut moved) = (problem.value(x), x.to_vec());
    [0.9, 1.1].into_iter().all(|factor| {
        moved[i] = factor * x[i];
        (problem.value(&moved) - value).abs() <= 1e-9 * value.abs()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use jetmin_problems::Nist;

    #[test]
    fn each_wrong_ending_is_told_from_a_right_one() {
        let ([problem, _], data) = (Nist::BoxBod.problems(), Nist::BoxBod.dataset());
        let goal = Goal::new(problem.value(&problem.start), data.sum_of_squares);
        let verdict = |x: &[f64], status| {
            let minimizer = Minimizer::new().max_evaluations(1);
            let mut report = minimizer.minimize(problem.function(), x).unwrap();
            report.status = status;
            wrong_ending(&problem, goal, &report)
        };
        assert_eq!(verdict(data.parameters, Status::Converged), None);
        assert_eq!(verdict(data.parameters, Status::RoundingLimit), Some(WrongEnding::Modest));
        assert_eq!(verdict(&[200.0, 0.5], Status::Converged), Some(WrongEnding::False));
        assert_eq!(verdict(&[200.0, 0.5], Status::EvaluationLimit), None);
        // With so fast a rate, the model is the mean of the responses.
        assert_eq!(verdict(&[172.5, 50.0], Status::Converged), Some(WrongEnding::Plateau));
    }
}
