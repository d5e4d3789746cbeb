//! One of NIST's regressions as residuals, with or without bounds.

use super::peer::{self, Closures};
use crate::recorded::rows;
use crate::rule::Goal;
use jetmin::{Function, Minimizer, Oracle, Report};
use jetmin_problems::{Limits, Nist, Problem};
use levenberg_marquardt::LevenbergMarquardt;
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Form {
    Free,
    /// Each parameter that starts with its certified sign must keep it.
    Signs,
    /// As [`Problem::cut_off`].
    CutOff,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Supplied {
    Jacobians,
    Residuals,
}

#[derive(Deserialize)]
struct Least {
    problem: String,
    start: usize,
    value: f64,
}

static CUT_OFF: LazyLock<Vec<Least>> =
    LazyLock::new(|| rows(include_str!("../../data/fit_least.csv")));

pub(super) struct Regression {
    pub nist: Nist,
    pub form: Form,
    /// 1 or 2, as NIST numbers them.
    pub start: usize,
    pub problem: Problem,
    pub goal: Goal,
}

/// jetmin's report, and the value at each evaluation.
pub(super) struct Fitted {
    pub report: Option<Report>,
    pub values: Vec<f64>,
}

impl Regression {
    /// `None` if the form has no bounds to add.
    pub fn new(nist: Nist, form: Form, start: usize) -> Option<Self> {
        let (dataset, mut problem) = (nist.dataset(), nist.problems()[start - 1].clone());
        let mut least = dataset.sum_of_squares;
        match form {
            Form::Free => {}
            Form::Signs => {
                let side = |sign: f64| -> Vec<f64> {
                    let bound =
                        |(x, answer): (&f64, &f64)| match sign * x > 0.0 && sign * answer > 0.0 {
                            true => 0.0,
                            false => -sign * f64::INFINITY,
                        };
                    problem.start.iter().zip(dataset.parameters).map(bound).collect()
                };
                problem.bounds = Some(Limits { lower: side(1.0), upper: side(-1.0) });
            }
            Form::CutOff => {
                least = CUT_OFF
                    .iter()
                    .find(|row| row.problem == nist.name() && row.start == start)?
                    .value;
                problem = problem.cut_off(dataset.parameters);
            }
        }
        Some(Self {
            nist,
            form,
            start,
            goal: Goal::new(problem.value(&problem.start), least),
            problem,
        })
    }

    fn automatic(&self) -> Function<'static> {
        let nist = self.nist;
        Function::automatic_residuals(nist.dataset().responses.len(), move |x, out| {
            out.iter_mut().zip(nist.residuals(x)).for_each(|(out, residual)| *out = residual);
        })
    }

    fn log_residuals(&self, x: &[f64], out: &mut [f64], values: &RefCell<Vec<f64>>) {
        out.iter_mut().zip(self.nist.residuals(x)).for_each(|(out, residual)| *out = residual);
        values.borrow_mut().push(out.iter().map(|r| r * r).sum());
    }

    pub fn fit(&self, supplied: Supplied) -> Fitted {
        let (values, mut automatic) = (RefCell::default(), self.automatic());
        let count = self.nist.dataset().responses.len();
        let function = Function::residuals(count, |x, out| self.log_residuals(x, out, &values));
        let (function, budget) = match supplied {
            Supplied::Jacobians => {
                (function.try_jacobian(|x, out| Oracle::jacobian(&mut automatic, x, out)), 3000)
            }
            Supplied::Residuals => (function, 500 * (self.problem.start.len() + 1)),
        };
        let mut minimizer = Minimizer::new().max_evaluations(budget);
        if let Some(Limits { lower, upper }) = &self.problem.bounds {
            minimizer = minimizer.bounds(lower, upper);
        }
        Fitted {
            report: minimizer.minimize(function, &self.problem.start).ok(),
            values: values.take(),
        }
    }

    /// The value at each of the live peer's evaluations.
    pub fn fit_by_peer(&self) -> Vec<f64> {
        let (values, automatic) = (RefCell::default(), RefCell::new(self.automatic()));
        let (count, n) = (self.nist.dataset().responses.len(), self.problem.start.len());
        let jacobian = |x: &[f64], columns: &mut [f64]| {
            let mut rows = vec![0.0; count * n];
            if Oracle::jacobian(&mut *automatic.borrow_mut(), x, &mut rows).is_ok() {
                (0..count * n).for_each(|k| columns[k] = rows[k % count * n + k / count]);
            }
        };
        let residuals = |x: &[f64], out: &mut [f64]| self.log_residuals(x, out, &values);
        let solver = LevenbergMarquardt::new().with_patience(3000 / (n + 1));
        peer::solve(
            solver,
            Closures { count, residuals: &residuals, jacobian: &jacobian },
            &self.problem.start,
        );
        values.take()
    }
}
