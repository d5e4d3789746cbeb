//! The sets of problems.

use jetmin::{Arp, Minimizer};
use jetmin_problems::{Mgh, Problem, applications};

/// A set of problems that is reported as one.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum Set {
    /// The 35 problems of Moré, Garbow and Hillstrom, from their standard starts.
    Standard,
    /// The same, from ten times as far, but for Gulf's, whose minimiser that is.
    Far,
    /// The same, from randomly moved starts.
    Perturbed,
    /// The same, with f and x multiplied by factors from 1e-6 to 1e6.
    Rescaled,
    /// Regression, factorisation, networks, clusters and differential equations.
    Applications,
    /// The standard problems and the applications, with bounds that cut off the minimiser.
    Bounded,
    /// The same without bounds, and with a relative noise of 1e-6 in the values.
    LowNoise,
    /// The same with a relative noise of 1e-3.
    HighNoise,
}

/// One problem of a set.
#[derive(Clone)]
pub(crate) struct Case {
    pub set: Set,
    pub problem: Problem,
    /// Whether the problem was kept out of all tuning.
    pub held_out: bool,
}

impl std::fmt::Display for Set {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::LowNoise => "noise 1e-6",
            Self::HighNoise => "noise 1e-3",
            _ => return f.write_str(&format!("{self:?}").to_lowercase()),
        })
    }
}

impl Set {
    /// All of them.
    pub const ALL: [Self; 8] = [
        Self::Standard,
        Self::Far,
        Self::Perturbed,
        Self::Rescaled,
        Self::Applications,
        Self::Bounded,
        Self::LowNoise,
        Self::HighNoise,
    ];

    pub(crate) fn noise(self) -> f64 {
        match self {
            Self::LowNoise => 1e-6,
            Self::HighNoise => 1e-3,
            _ => 0.0,
        }
    }

    /// Whether other solvers' results on it are on record.
    pub(crate) fn is_recorded(self) -> bool {
        self <= Self::Far
    }

    pub(crate) fn cases(self) -> Vec<Case> {
        let standard = Mgh::ALL.into_iter().map(Mgh::problem);
        let problems: Vec<Problem> = match self {
            Self::Standard => standard.collect(),
            Self::Far => {
                standard.filter(|p| p.name != Mgh::Gulf.name()).map(Problem::far).collect()
            }
            Self::Perturbed => {
                standard.zip(0..).map(|(problem, seed)| problem.perturbed(seed)).collect()
            }
            Self::Rescaled => {
                standard.enumerate().map(|(k, problem)| rescale(problem, k)).collect()
            }
            Self::Applications => applications(),
            Self::Bounded => standard.chain(applications()).map(cut_off).collect(),
            Self::LowNoise | Self::HighNoise => standard.chain(applications()).collect(),
        };
        let case =
            |(k, problem)| Case { set: self, problem, held_out: !self.is_recorded() && k % 3 == 2 };
        problems.into_iter().enumerate().map(case).collect()
    }
}

/// The factor by which a case's values were multiplied.
pub(crate) fn value_unit(case: &Case) -> f64 {
    let number = Mgh::ALL.iter().position(|mgh| mgh.name() == case.problem.name);
    number.filter(|_| case.set == Set::Rescaled).map_or(1.0, value_factor)
}

fn value_factor(k: usize) -> f64 {
    factor(6.0, k + 1)
}

fn factor(range: f64, draw: usize) -> f64 {
    10f64.powf(range * (2.0 * (0.618_034 * draw as f64).fract() - 1.0))
}

/// Every other problem has one factor for all variables; the rest have one each, from 1e-3 to 1e3.
fn rescale(problem: Problem, k: usize) -> Problem {
    let unit = |i: usize| {
        if k.is_multiple_of(2) { factor(6.0, 3 * k + 1) } else { factor(3.0, 5 * k + i) }
    };
    let units: Vec<f64> = (0..problem.start.len()).map(unit).collect();
    problem.rescaled(value_factor(k), &units)
}

fn cut_off(problem: Problem) -> Problem {
    let report = Minimizer::new()
        .method(Arp::new(2))
        .max_evaluations(3000)
        .minimize(problem.function(), &problem.start);
    // Rounded, so that the bounds do not depend on the last digits of that run.
    let round = |x: f64| format!("{x:.2e}").parse().unwrap_or(x);
    let minimiser: Vec<f64> =
        report.map_or(problem.start.clone(), |report| report.x.into_iter().map(round).collect());
    problem.cut_off(&minimiser)
}

/// Six of each kind, in three sizes, ordered so that the held-out third has every size.
fn applications() -> Vec<Problem> {
    let kinds: [fn(usize, u64) -> Problem; 6] = [
        |size, seed| applications::logistic_regression([5, 12, 25][size], seed),
        |size, seed| applications::robust_regression([4, 10, 20][size], seed),
        |size, seed| applications::low_rank_factorization([3, 5, 7][size], seed),
        |size, seed| applications::neural_network([2, 3, 5][size], seed),
        |size, seed| applications::lennard_jones([4, 6, 9][size], seed),
        |_, seed| applications::predator_prey(seed),
    ];
    let instance = |number: usize| {
        let (kind, k) = (number / 6, number % 6);
        let mut problem = kinds[kind]((k + k / 3 + kind) % 3, number as u64);
        problem.name = format!("{}_seed{number}", problem.name);
        problem
    };
    (0..36).map(instance).collect()
}
