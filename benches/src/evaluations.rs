//! Evaluations, beside the recorded peers and the live ones.

use crate::counts::{Count, Group, count, count_all, geometric_mean, lowest};
use crate::goals::goal;
use crate::lineup::Lineup;
use crate::output::{Output, progress};
use crate::plot::{Axis, Line, Panel, Scale, Stroke, staircase};
use crate::rule::Goal;
use crate::solvers::OURS;
use crate::suite::Case;
use crate::summary::{Selection, endings, summary};
use crate::table::{Table, or_dash, ratio};
use crate::{Level, Set};
use anyhow::Result;
use rayon::prelude::*;

pub(crate) fn run(lineup: &Lineup, output: &mut Output) -> Result<()> {
    let cases = lineup.cases()?;
    if cases.is_empty() {
        return Ok(());
    }
    let bar = progress("counting evaluations", cases.len());
    let mut counts = count_all(&lineup.solvers(), &cases, &lineup.levels, || bar.inc(1));
    drop(bar);
    counts.retain(|count| lineup.includes(&count.solver));

    output.say(include_str!("text/evaluations.md"));
    if cases.iter().any(|case| case.set.is_recorded()) {
        output.say("### The 35 standard problems");
        let selections =
            [Set::Standard, Set::Far].map(|set| Selection::new(set, move |count| count.set == set));
        output.table(&summary(&counts, &selections));
        let profiles = |panel: fn(&Group, Level) -> Panel| -> Vec<Panel> {
            let group = |&level: &Level| {
                Group::new(&counts, |count| count.level == level && count.set.is_recorded())
            };
            lineup.levels.iter().map(|level| panel(&group(level), *level)).collect()
        };
        output.plot(
            "performance-profiles",
            "Performance profiles, from both starts",
            &profiles(performance_profile),
        )?;
        output.plot("data-profiles", "Data profiles, from both starts", &profiles(data_profile))?;
        output.plot(
            "convergence",
            "Convergence on two of the problems",
            &convergence(&counts, &lineup.levels),
        )?;
        output.long_table(
            "standard-problems",
            "For each problem, jetmin's evaluations and then the fewest of any peer. A dash is a failure to solve it.",
            &by_problem(&counts, &cases, &lineup.levels),
        )?;
    }
    if cases.iter().any(|case| !case.set.is_recorded()) {
        wider(&counts, output);
    }
    let table = endings(&counts, &Set::ALL.map(|set| Selection::new(set, move |c| c.set == set)));
    if !table.is_empty() {
        output.say(include_str!("text/endings.md"));
        output.table(&table);
    }
    rescaling(lineup, &cases, output);
    output.csv("evaluations", &counts)
}

fn by_problem(counts: &[Count], cases: &[Case], levels: &[Level]) -> Table {
    let columns: Vec<_> = levels
        .iter()
        .flat_map(|&level| [Set::Standard, Set::Far].map(|set| (level, set)))
        .collect();
    let headings = columns.iter().map(|(level, set)| format!("{level}, {set}"));
    let mut table = Table::new(1, ["problem".into(), "n".into()].into_iter().chain(headings));
    let first_set = cases[0].set;
    for problem in cases.iter().filter(|case| case.set == first_set).map(|case| &case.problem) {
        let cells = columns.iter().map(|&(level, set)| {
            let group = Group::new(counts, |c| {
                c.level == level && c.set == set && c.problem == problem.name
            });
            let fewest = |ours: bool| {
                group
                    .0
                    .iter()
                    .filter(|c| (c.solver == OURS) == ours)
                    .filter_map(|c| c.evaluations)
                    .min()
            };
            format!("{} / {}", or_dash(fewest(true)), or_dash(fewest(false)))
        });
        table.row([problem.name.clone(), problem.start.len().to_string()].into_iter().chain(cells));
    }
    table
}

fn wider(counts: &[Count], output: &mut Output) {
    output.say(include_str!("text/wider.md"));
    let parts: [(&str, &[Set]); 4] = [
        (
            "Without bounds: the perturbed, rescaled and application sets.",
            &[Set::Perturbed, Set::Rescaled, Set::Applications],
        ),
        ("With bounds.", &[Set::Bounded]),
        ("With a relative noise of 1e-6. No solver is told of it.", &[Set::LowNoise]),
        ("With a relative noise of 1e-3.", &[Set::HighNoise]),
    ];
    for (title, sets) in parts {
        let select = |name, held_out| {
            Selection::new(name, move |c: &Count| sets.contains(&c.set) && c.held_out == held_out)
        };
        let table = summary(counts, &[select("tuned on", false), select("not tuned on", true)]);
        if !table.is_empty() {
            output.say(title);
            output.table(&table);
        }
    }
    output.say("Each whole set without bounds, against the peer that comes closest to jetmin.");
    let mut table =
        Table::new(3, ["level", "set", "peer", "jetmin solves", "peer solves", "jetmin / peer"]);
    for level in Level::ALL {
        for set in [Set::Perturbed, Set::Rescaled, Set::Applications] {
            let group = Group::new(counts, |count| count.level == level && count.set == set);
            let peers = group
                .solvers()
                .into_iter()
                .filter(|&peer| peer != OURS && group.ratio(OURS, peer).is_finite());
            if let Some(peer) =
                peers.max_by(|a, b| group.ratio(OURS, a).total_cmp(&group.ratio(OURS, b)))
            {
                let [ours, theirs] = [OURS, peer].map(|solver| group.solved(solver).to_string());
                table.row([
                    level.to_string(),
                    set.to_string(),
                    peer.into(),
                    ours,
                    theirs,
                    ratio(group.ratio(OURS, peer)),
                ]);
            }
        }
    }
    output.table(&table);
}

/// How the count changes when f is multiplied by a constant.
fn rescaling(lineup: &Lineup, cases: &[Case], output: &mut Output) {
    let cases: Vec<&Case> = cases
        .iter()
        .filter(|case| [Set::Standard, Set::Applications].contains(&case.set))
        .collect();
    let Some(ours) = lineup
        .solvers()
        .into_iter()
        .find(|solver| solver.name() == OURS)
        .filter(|_| !cases.is_empty())
    else {
        return;
    };
    output.say("### Multiplying f by a constant\n\njetmin's evaluations on the standard problems and the applications, over those with f as it is.");
    let mut table = Table::new(1, ["level", "f × 1e-12", "f × 1e12"]);
    let goals: Vec<_> = cases.par_iter().map(|case| goal(case)).collect();
    for &level in &lineup.levels {
        let costs = |factor: f64| -> Vec<Option<usize>> {
            let cost = |(case, goal): (&&Case, &Goal)| {
                let units = vec![1.0; case.problem.start.len()];
                let case =
                    Case { problem: case.problem.clone().rescaled(factor, &units), ..**case };
                count(ours, &case, level, goal.times(factor)).evaluations
            };
            cases.par_iter().zip(&goals).map(cost).collect()
        };
        let plain = costs(1.0);
        let change = |factor| {
            let pairs = costs(factor).into_iter().zip(&plain);
            geometric_mean(pairs.filter_map(|(cost, plain)| Some(cost? as f64 / (*plain)? as f64)))
        };
        table.row([level.to_string(), ratio(change(1e-12)), ratio(change(1e12))]);
    }
    output.table(&table);
}

/// One staircase for each solver, of the cost that `cost` gives to each of its successes.
pub(crate) fn profile(
    group: &Group,
    range: [f64; 2],
    cost: impl Fn(&Count, f64) -> f64,
) -> Vec<Line> {
    let line = |solver: &str| {
        let costs =
            group.of(solver).filter_map(|count| Some(cost(count, count.evaluations? as f64)));
        Line {
            name: solver.into(),
            points: staircase(costs, group.of(solver).count(), range),
            stroke: stroke(solver),
        }
    };
    group.solvers().into_iter().map(line).collect()
}

fn stroke(solver: &str) -> Stroke {
    if solver == OURS { Stroke::Bold } else { Stroke::Plain }
}

const SOLVED: Axis = Axis { label: "problems solved (%)", scale: Scale::Linear };

/// Dolan and Moré's profile.
pub(crate) fn performance_profile(group: &Group, level: Level) -> Panel {
    let fewest = |count: &Count| group.fewest(count).unwrap_or(1) as f64;
    let lines = profile(group, [1.0, 16.0], |count, evaluations| evaluations / fewest(count));
    let x = Axis { label: "evaluations / fewest of any solver", scale: Scale::Log2 };
    Panel { title: format!("with {level}"), x, y: SOLVED, lines }
}

/// Moré and Wild's profile.
fn data_profile(group: &Group, level: Level) -> Panel {
    let by_size = level == Level::Values;
    let range = [1.0, if by_size { 500.0 } else { 3000.0 }];
    let lines = profile(group, range, |count, evaluations| {
        evaluations / if by_size { (count.n + 1) as f64 } else { 1.0 }
    });
    let x = Axis {
        label: if by_size { "evaluations / (n + 1)" } else { "evaluations" },
        scale: Scale::Log10,
    };

    Panel { title: format!("with {level}"), x, y: SOLVED, lines }
}

/// The best value so far, on Rosenbrock's and Wood's problems, or on the first two that were run.
fn convergence(counts: &[Count], levels: &[Level]) -> Vec<Panel> {
    let live = |count: &Count| count.set == Set::Standard && !count.values.is_empty();
    let mut names: Vec<&str> =
        counts.iter().filter(|count| live(count)).map(|count| &*count.problem).collect();
    names.dedup();
    names.sort_by_key(|name| !["rosenbrock", "wood"].contains(name));
    let panel = |name: &str, level: Level| {
        let group = Group::new(counts, |count| {
            live(count) && count.problem == name && count.level == level
        });
        let floor = lowest(group.0.iter().flat_map(|count| &count.values));
        let most =
            3 * group.0.iter().filter_map(|count| count.evaluations).min().unwrap_or(1000).max(20);
        let line = |count: &&Count| {
            let gaps = (1..=count.values.len().min(most))
                .map(|k| [k as f64, (lowest(&count.values[..k]) - floor).max(1e-12)]);
            Line {
                name: count.solver.clone(),
                points: gaps.collect(),
                stroke: stroke(&count.solver),
            }
        };
        Panel {
            title: format!("{name}, with {level}"),
            x: Axis { label: "evaluations", scale: Scale::Linear },
            y: Axis { label: "best value above the minimum", scale: Scale::Log10 },
            lines: group.0.iter().map(line).collect(),
        }
    };
    names.iter().take(2).flat_map(|name| levels.iter().map(|&level| panel(name, level))).collect()
}
