//! The guard against changes that cost evaluations.

use crate::counts::{Count, Group, count_all, geometric_mean};
use crate::solvers::{Jetmin, OURS};
use crate::suite::Case;
use crate::{Level, Set, workspace_root};
use anyhow::{Result, ensure};

/// Rounding differs between processors and sends single runs down other paths, so only the mean
/// is held, and only to this factor.
const ALLOWED: f64 = 1.05;

fn cases() -> Vec<Case> {
    [Set::Standard, Set::Far].into_iter().flat_map(Set::cases).collect()
}

fn current() -> Vec<Count> {
    let cases = cases();
    let mut counts = count_all(&[&Jetmin], &cases, &Level::ALL, || ());
    counts.retain(|count| count.solver == OURS);
    counts
}

/// Saves the default method's evaluations on the standard problems as the baseline.
pub fn record_counts() -> Result<()> {
    let mut writer = csv::Writer::from_path(workspace_root().join("benches/data/baseline.csv"))?;
    current().into_iter().try_for_each(|count| writer.serialize(count))?;
    Ok(writer.flush()?)
}

/// Fails if the default method takes over 5% more evaluations than the baseline at any level, in
/// the geometric mean, or solves fewer problems by more than one.
pub fn check_counts() -> Result<()> {
    let rows =
        csv::Reader::from_reader(&include_bytes!("../data/baseline.csv")[..]).into_deserialize();
    compare(&rows.collect::<Result<Vec<Count>, _>>()?, &current())
}

fn compare(baseline: &[Count], current: &[Count]) -> Result<()> {
    for level in Level::ALL {
        let [before, now] =
            [baseline, current].map(|counts| Group::new(counts, |count| count.level == level));
        let change = |count: &Count| {
            Some(count.evaluations? as f64 / before.on(count).next()?.evaluations? as f64)
        };
        let ratio = geometric_mean(now.of(OURS).filter_map(change));
        ensure!(ratio <= ALLOWED, "with {level}, evaluations are {ratio:.3} times the baseline's");
        let [before, now] = [before, now].map(|group| group.solved(OURS));
        ensure!(now + 1 >= before, "with {level}, {now} problems are solved, and {before} were");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evaluations_have_not_worsened() {
        check_counts().unwrap();
    }

    #[test]
    fn a_worsening_is_caught() {
        let current = current();
        let cheaper = |count: &Count| Count {
            evaluations: count.evaluations.map(|k| (9 * k / 10).max(1)),
            ..count.clone()
        };
        assert!(compare(&current.iter().map(cheaper).collect::<Vec<_>>(), &current).is_err());
    }

    /// `Function::automatic` has third derivatives too, which the default method uses.
    #[test]
    fn automatic_derivatives_keep_the_lead_over_arc() {
        let cases = cases();
        let mut counts = count_all(&[], &cases, &[Level::Hessians], || ());
        for case in &cases {
            let minimizer = jetmin::Minimizer::new().target(crate::goals::goal(case).target);
            let report = minimizer
                .max_evaluations(3000)
                .minimize(case.problem.function(), &case.problem.start)
                .unwrap();
            let arrived = report.status == jetmin::Status::TargetReached;
            let evaluations = arrived.then_some(report.calls.points);
            counts
                .push(Count { evaluations, ..Count::unsolved(case, Level::Hessians, OURS.into()) });
        }
        let group = Group::new(&counts, |_| true);
        let (ratio, solved) = (group.ratio(OURS, "galahad-arc"), group.solved(OURS));
        assert!(ratio <= 0.70 && solved >= group.solved("galahad-arc"), "{ratio}, {solved} solved");
    }

    #[test]
    fn the_default_keeps_its_lead_over_the_recorded_peers() {
        let goals: [(Level, &[&str], f64); 5] = [
            (Level::Hessians, &["galahad-arc", "galahad-tru", "trust-exact"], 0.70),
            (Level::Gradients, &["bfgs", "l-bfgs-b", "slsqp"], 0.80),
            (Level::Values, &["newuoa", "bfgs"], 0.62),
            (Level::Values, &["l-bfgs-b"], 0.70),
            (Level::Values, &["slsqp"], 0.82),
        ];
        let counts = count_all(&[&Jetmin], &cases(), &Level::ALL, || ());
        for (level, peers, most) in goals {
            let group = Group::new(&counts, |count| count.level == level);
            for peer in peers {
                let (ratio, solved) = (group.ratio(OURS, peer), group.solved(OURS));
                assert!(
                    ratio <= most && solved >= group.solved(peer),
                    "{level}, {peer}: {ratio}, {solved} solved"
                );
            }
        }
    }
}
