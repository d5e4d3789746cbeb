//! The tables that sum up many counts.

use crate::Level;
use crate::counts::{Count, Group};
use crate::rule::WrongEnding;
use crate::solvers::OURS;
use crate::table::{Table, ratio};

pub(crate) struct Selection {
    name: String,
    keep: Box<dyn Fn(&Count) -> bool>,
}

impl Selection {
    pub fn new(name: impl ToString, keep: impl Fn(&Count) -> bool + 'static) -> Self {
        Self { name: name.to_string(), keep: Box::new(keep) }
    }
}

/// A row for each solver and level, and for each selection the problems solved and the ratio.
pub(crate) fn summary(counts: &[Count], selections: &[Selection]) -> Table {
    let headings =
        selections.iter().flat_map(|s| [format!("{}: solved", s.name), "jetmin / solver".into()]);
    let mut table = Table::new(2, ["level".into(), "solver".into()].into_iter().chain(headings));
    for level in Level::ALL {
        let groups: Vec<Group> = selections
            .iter()
            .map(|s| Group::new(counts, |c| c.level == level && (s.keep)(c)))
            .collect();
        let all = Group(groups.iter().flat_map(|group| group.0.clone()).collect());
        for solver in all.solvers() {
            let cells = groups.iter().flat_map(|group| {
                let ratio =
                    if solver == OURS { String::new() } else { ratio(group.ratio(OURS, solver)) };
                [format!("{} of {}", group.solved(solver), group.of(solver).count()), ratio]
            });
            table.row([level.to_string(), solver.into()].into_iter().chain(cells));
        }
    }
    table
}

/// How jetmin's runs ended, in a row for each level and selection.
pub(crate) fn endings(counts: &[Count], selections: &[Selection]) -> Table {
    let mut table =
        Table::new(2, ["level", "set", "solved", "tail", "false", "plateau", "modest", "guarded"]);
    for level in Level::ALL {
        for Selection { name, keep } in selections {
            let group = Group::new(counts, |c| c.level == level && c.solver == OURS && keep(c));
            let wrong =
                [WrongEnding::False, WrongEnding::Plateau, WrongEnding::Modest].map(|kind| {
                    group
                        .of(OURS)
                        .filter(|count| count.wrong_ending == Some(kind))
                        .count()
                        .to_string()
                });
            if !group.0.is_empty() {
                let solved = format!("{} of {}", group.solved(OURS), group.0.len());
                let cells = [level.to_string(), name.clone(), solved, ratio(group.tail(OURS))];
                let guarded = group.of(OURS).filter(|count| count.guard_steps > 0).count();
                table.row(cells.into_iter().chain(wrong).chain([guarded.to_string()]));
            }
        }
    }
    table
}
