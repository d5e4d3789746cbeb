//! Evaluations, endings and correct digits on NIST's regressions, given as residuals.

use super::peer;
use super::regression::{Fitted, Form, Regression, Supplied};
use crate::counts::{first_below, geometric_mean};
use crate::output::Output;
use crate::recorded::rows;
use crate::rule::{WrongEnding, wrong_ending};
use crate::solvers::OURS;
use crate::table::{Table, ratio};
use anyhow::Result;
use jetmin_problems::Nist;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const FORMS: [Form; 3] = [Form::Free, Form::Signs, Form::CutOff];
const SUPPLIED: [Supplied; 2] = [Supplied::Jacobians, Supplied::Residuals];

#[derive(Clone, Serialize, Deserialize)]
struct Count {
    form: Form,
    problem: String,
    start: usize,
    supplied: Supplied,
    peer: String,
    /// Up to its arrival; `None` if it did not arrive.
    evaluations: Option<usize>,
}

/// jetmin's run on one regression, and the peers' counts there.
struct Outcome {
    ours: Count,
    peers: Vec<Count>,
    stopped: usize,
    wrong_ending: Option<WrongEnding>,
    /// In the worst parameter, and in the worst standard error.
    digits: f64,
    error_digits: f64,
}

fn measure(regression: &Regression, supplied: Supplied, recorded: &[Count]) -> Outcome {
    let Regression { nist, form, start, goal, .. } = *regression;
    let count = |peer: &str, values: &[f64]| {
        let (problem, evaluations) = (nist.name().into(), first_below(values, goal.target));
        Count { form, problem, start, supplied, peer: peer.into(), evaluations }
    };
    let is_this = |c: &&Count| {
        c.form == form && c.supplied == supplied && c.start == start && c.problem == nist.name()
    };
    let mut peers: Vec<Count> = recorded.iter().filter(is_this).cloned().collect();
    if form == Form::Free && supplied == Supplied::Jacobians {
        peers.push(count(peer::NAME, &regression.fit_by_peer()));
    }
    let Fitted { report, values } = regression.fit(supplied);
    let errors = report.iter().flat_map(|report| &report.fit).flat_map(|fit| &fit.standard_errors);
    let digits = |(found, certified): (&f64, &f64)| -(found / certified - 1.0).abs().log10();
    Outcome {
        ours: count(OURS, &values),
        peers,
        stopped: values.len(),
        wrong_ending: report
            .as_ref()
            .and_then(|report| wrong_ending(&regression.problem, goal, report)),
        digits: report.as_ref().map_or(0.0, |report| nist.correct_digits(&report.x)),
        error_digits: errors
            .zip(nist.dataset().deviations)
            .map(digits)
            .reduce(f64::min)
            .unwrap_or(0.0),
    }
}

fn measure_all(regressions: &[Nist], form: Form, supplied: Supplied) -> Vec<Outcome> {
    let recorded: Vec<Count> = rows(include_str!("../../data/fit_peers.csv"));
    let both = |&nist: &Nist| {
        [1, 2].into_iter().filter_map(move |start| Regression::new(nist, form, start))
    };
    regressions
        .par_iter()
        .flat_map_iter(both)
        .map(|regression| measure(&regression, supplied, &recorded))
        .collect()
}

/// jetmin beside one peer.
struct Standing {
    peer: String,
    ours: usize,
    theirs: usize,
    ratio: f64,
}

fn standings(outcomes: &[Outcome]) -> Vec<Standing> {
    let standing = |peer: &Count| {
        let theirs =
            |outcome: &Outcome| outcome.peers.iter().find(|c| c.peer == peer.peer)?.evaluations;
        let ratios =
            outcomes.iter().filter_map(|o| Some(o.ours.evaluations? as f64 / theirs(o)? as f64));
        Standing {
            peer: peer.peer.clone(),
            ours: outcomes.iter().filter_map(|outcome| outcome.ours.evaluations).count(),
            theirs: outcomes.iter().filter_map(theirs).count(),
            ratio: geometric_mean(ratios),
        }
    };
    outcomes.first().iter().flat_map(|first| &first.peers).map(standing).collect()
}

pub(super) fn run(regressions: &[Nist], output: &mut Output) -> Result<()> {
    let mut peers =
        Table::new(3, ["you supply", "bounds", "peer", "solved: jetmin / peer", "evaluations"]);
    let mut endings =
        Table::new(2, ["you supply", "bounds", "runs", "tail", "false", "plateau", "modest"]);
    let mut digits =
        Table::new(1, ["you supply", "4 digits", "6 digits", "4 digits in the standard errors"]);
    let mut counts = Vec::new();
    for supplied in SUPPLIED {
        let level = if supplied == Supplied::Jacobians { "Jacobians" } else { "residuals" };
        for (form, bounds) in FORMS.into_iter().zip(["none", "signs", "cut off"]) {
            let outcomes = measure_all(regressions, form, supplied);
            for Standing { peer, ours, theirs, ratio: share } in standings(&outcomes) {
                peers.row([level, bounds, &peer, &format!("{ours} / {theirs}"), &ratio(share)]);
            }
            let runs = |holds: &dyn Fn(&Outcome) -> bool| {
                outcomes.iter().filter(|o| holds(o)).count().to_string()
            };
            let tail = geometric_mean(
                outcomes.iter().filter_map(|o| Some(o.stopped as f64 / o.ours.evaluations? as f64)),
            );
            let wrong = [WrongEnding::False, WrongEnding::Plateau, WrongEnding::Modest]
                .map(|kind| runs(&|o| o.wrong_ending == Some(kind)));
            endings.row(
                [level.into(), bounds.into(), runs(&|_| true), ratio(tail)]
                    .into_iter()
                    .chain(wrong),
            );
            if form == Form::Free {
                digits.row([
                    level,
                    &runs(&|o| o.digits >= 4.0),
                    &runs(&|o| o.digits >= 6.0),
                    &runs(&|o| o.error_digits >= 4.0),
                ]);
            }
            counts.extend(
                outcomes
                    .into_iter()
                    .flat_map(|outcome| outcome.peers.into_iter().chain([outcome.ours])),
            );
        }
    }
    output.table(&peers);
    output.table(&endings);
    output.say(include_str!("../text/fit_digits.md"));
    output.table(&digits);
    output.csv("fits", &counts)
}

#[test]
fn fits_keep_their_lead_and_their_digits() {
    for (supplied, most, wanted, least) in
        [(Supplied::Jacobians, 0.85, 6.0, 53), (Supplied::Residuals, 0.65, 4.0, 52)]
    {
        for form in FORMS {
            let outcomes = measure_all(&Nist::ALL, form, supplied);
            for Standing { peer, ours, theirs, ratio } in standings(&outcomes) {
                assert!(
                    ratio <= most && ours + 1 >= theirs,
                    "{supplied:?}, {form:?}, {peer}: {ratio}, {ours} solved"
                );
            }
            assert!(
                outcomes
                    .iter()
                    .all(|o| o.wrong_ending.is_none_or(|kind| kind == WrongEnding::Modest))
            );
            let right = |o: &&Outcome| {
                o.digits >= wanted && (o.error_digits >= 4.0 || o.ours.problem.ends_with("anczos1"))
            };
            assert!(
                form != Form::Free || outcomes.iter().filter(right).count() >= least,
                "{supplied:?}"
            );
        }
    }
}
