//! Negative logarithms of likelihoods.

use super::job::{INF, Job, Kind};
use crate::applications::Random;
use crate::real::weighted;
use jetmin_oracle::Var;

pub(super) fn all() -> Vec<Job> {
    vec![
        logistic(5),
        logistic(14),
        logistic(55),
        weibull(4),
        weibull(9),
        weibull(20),
        garch(),
        mixture(2),
        mixture(4),
    ]
}

fn job(
    family: &str,
    start: Vec<f64>,
    value: impl Fn(&[Var]) -> Var + Send + Sync + 'static,
) -> Job {
    Job::new(family, Kind::Likelihood, start, move |x| vec![value(x)])
}

fn softplus(z: Var) -> Var {
    if z.value() > 0.0 { z + (1.0 + (-z).exp()).ln() } else { (1.0 + z.exp()).ln() }
}

fn log_sum_exp(terms: &[Var]) -> Var {
    let top = terms.iter().map(|term| term.value()).fold(-INF, f64::max);
    top + terms.iter().map(|&term| (term - top).exp()).sum::<Var>().ln()
}

struct Subject {
    /// An intercept, and correlated covariates in units of their own.
    covariates: Vec<f64>,
    /// Their true effect, whose spread is near 1.
    score: f64,
}

fn survey(random: &mut Random, rows: usize, columns: usize) -> Vec<Subject> {
    let units: Vec<f64> = (1..columns).map(|_| 10f64.powf(3.0 * random.uniform() - 1.0)).collect();
    let means: Vec<f64> = (1..columns).map(|_| 4.0 * random.uniform()).collect();
    let (loadings, effects) = (
        random.normals(columns - 1, 0.8),
        random.normals(columns - 1, (columns as f64).powf(-0.5)),
    );
    let subject = |_| {
        let shared = random.normal();
        let z: Vec<f64> =
            loadings.iter().map(|loading| random.normal() + loading * shared).collect();
        let covariates =
            [1.0].into_iter().chain((0..z.len()).map(|j| (z[j] + means[j]) * units[j])).collect();
        Subject { covariates, score: weighted(&z, &effects) }
    };
    (0..rows).map(subject).collect()
}

/// Logistic regression on covariates that are not scaled, from zeros.
fn logistic(n: usize) -> Job {
    let mut random = Random::new(n as u64);
    let subjects = survey(&mut random, 200 + 10 * n, n);
    let outcomes: Vec<f64> = subjects
        .iter()
        .map(|s| f64::from(random.uniform() * (1.0 + (0.8 - 1.5 * s.score).exp()) < 1.0))
        .collect();
    job("logistic", vec![0.0; n], move |x| {
        let scores = subjects.iter().map(|subject| weighted(x, &subject.covariates));
        scores.zip(&outcomes).map(|(score, &outcome)| softplus(score) - score * outcome).sum()
    })
}

/// Weibull regression of censored lifetimes, from the exponential fit.
fn weibull(n: usize) -> Job {
    struct Life {
        covariates: Vec<f64>,
        log_days: f64,
        failed: f64,
    }
    let mut random = Random::new(100 + n as u64);
    let follow = |Subject { covariates, score }| {
        let life = 640.0 * (0.6 * score).exp() * (-(1.0 - random.uniform()).ln()).powf(1.0 / 1.4);
        let end = 200.0 + 1300.0 * random.uniform();
        Life { covariates, log_days: life.min(end).ln(), failed: f64::from(life < end) }
    };
    let lives: Vec<Life> =
        survey(&mut Random::new(n as u64), 20 * n, n - 1).into_iter().map(follow).collect();
    let mean = lives.iter().map(|life| life.log_days.exp()).sum::<f64>() / lives.len() as f64;
    let value = move |x: &[Var]| {
        let term = |life: &Life| {
            let z = x[0] * (life.log_days - weighted(&x[1..], &life.covariates));
            z.exp() - (z + x[0].ln() - life.log_days) * life.failed
        };
        lives.iter().map(term).sum()
    };
    job("weibull", [vec![1.0, mean.ln()], vec![0.0; n - 2]].concat(), value).within(&[0.01], &[INF])
}

/// The volatility of daily returns by GARCH(1, 1): the mean, the floor, and the weights of news and of memory.
fn garch() -> Job {
    let (mut random, mut variance) = (Random::new(7), 1.3f64);
    let day = |_| {
        let shock = variance.sqrt() * random.normal();
        variance = 0.045 + 0.1 * shock * shock + 0.87 * variance;
        0.04 + shock
    };
    let returns: Vec<f64> = (0..750).map(day).collect();
    let spread = returns.iter().map(|r| r * r).sum::<f64>() / returns.len() as f64;
    let value = move |x: &[Var]| {
        let mut variance = Var::from(spread);
        let term = |&seen: &f64| {
            let square = (seen - x[0]).powi(2);
            let own = 0.5 * (variance.ln() + square / variance);
            variance = x[1] + x[2] * square + x[3] * variance;
            own
        };
        returns.iter().map(term).sum()
    };
    job("garch", vec![0.0, 0.1 * spread, 0.1, 0.8], value)
        .within(&[-INF, 1e-6, 0.0, 0.0], &[INF, INF, 1.0, 1.0])
}

/// A mixture of normal distributions, in means, logarithms of deviations and logits, from equal slices of the data.
fn mixture(groups: usize) -> Job {
    let mut random = Random::new(10 + groups as u64);
    let draw = |_| {
        let group = (groups as f64 * random.uniform().powf(1.3)).floor();
        3.0 * (5.0 + 3.5 * group + (0.7 + 0.15 * group) * random.normal())
    };
    let mut data: Vec<f64> = (0..120 * groups).map(draw).collect();
    data.sort_by(f64::total_cmp);
    let means = data.chunks(120).map(|slice| slice.iter().sum::<f64>() / 120.0).collect();
    let start =
        [means, vec![((data[data.len() - 1] - data[0]) / 4.0).ln(); groups], vec![0.0; groups - 1]]
            .concat();
    job("mixture", start, move |x| {
        let logits = [&[0.0.into()], &x[2 * groups..]].concat();
        let density = |&seen: &f64| {
            let term = |k: usize| {
                logits[k] - x[groups + k] - 0.5 * ((seen - x[k]) * (-x[groups + k]).exp()).powi(2)
            };
            log_sum_exp(&(0..groups).map(term).collect::<Vec<Var>>())
        };
        log_sum_exp(&logits) * data.len() as f64 - data.iter().map(density).sum::<Var>()
    })
}
