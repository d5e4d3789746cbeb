//! The guard against changes that cost evaluations.

use crate::counts::{Count, Group, count_all, geometric_mean};
use crate::solvers::{Jetmin, OURS};
use crate::{Level, Set, workspace_root};
use anyhow::{Result, ensure};

/// Rounding differs between processors and sends single runs down other paths, so only the mean
/// is held, and only to this factor.
const ALLOWED: f64 = 1.05;

fn current() -> Vec<Count> {
    let cases: Vec<_> = [Set::Standard, Set::Far].into_iter().flat_map(Set::cases).collect();
    let mut counts = count_all(&[&Jetmin::default()], &cases, &Level::ALL, || ());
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
        for set in [Set::Standard, Set::Far] {
            let cases = set.cases();
            let mut counts = count_all(&[], &cases, &[Level::Hessians], || ());
            for case in &cases {
                let mut count = Count::unsolved(case, Level::Hessians, OURS.into());
                let minimizer = jetmin::Minimizer::new().tolerance(1e-6).max_evaluations(3000);
                let report =
                    minimizer.minimize(case.problem.function(), &case.problem.start).unwrap();
                count.evaluations =
                    report.gradient_norm.filter(|&norm| norm <= 1e-6).map(|_| report.calls.points);
                counts.push(count);
            }
            let group = Group::new(&counts, |_| true);
            let (ratio, solved) = (group.ratio(OURS, "galahad-arc"), group.solved(OURS));
            assert!(
                ratio <= 0.70 && solved >= group.solved("galahad-arc"),
                "{set}: {ratio}, {solved} solved"
            );
        }
    }

    #[test]
    fn the_default_keeps_its_lead_over_the_recorded_peers() {
        let goals: [(Level, &[&str], f64); 3] = [
            (Level::Hessians, &["galahad-arc"], 0.70),
            (Level::Gradients, &["bfgs", "l-bfgs-b"], 0.80),
            (Level::Values, &["newuoa", "bfgs-fd", "l-bfgs-b-fd"], 0.60),
        ];
        for set in [Set::Standard, Set::Far] {
            let counts = count_all(&[&Jetmin::default()], &set.cases(), &Level::ALL, || ());
            for (level, peers, most) in goals {
                let group = Group::new(&counts, |count| count.level == level);
                for peer in peers {
                    let (ratio, solved) = (group.ratio(OURS, peer), group.solved(OURS));
                    assert!(
                        ratio <= most && solved >= group.solved(peer),
                        "{set}, {level}, {peer}: {ratio}, {solved} solved"
                    );
                }
            }
        }
    }
}
