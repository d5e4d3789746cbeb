//! The solvers, levels and problems that take part in a comparison.

use crate::suite::Case;
use crate::{Level, Set, Solver};
use anyhow::{Result, ensure};
use jetmin_problems::Nist;

pub(crate) struct Lineup {
    pub solvers: Vec<Box<dyn Solver>>,
    pub sets: Vec<Set>,
    pub levels: Vec<Level>,
    /// Parts of names, in lower case; empty for all.
    pub problems: Vec<String>,
    pub methods: Vec<String>,
    /// An interpreter with SciPy, if that is to be run live.
    pub python: Option<std::path::PathBuf>,
}

fn matches(filters: &[String], name: &str) -> bool {
    filters.is_empty() || filters.iter().any(|filter| name.to_lowercase().contains(filter))
}

impl Lineup {
    pub fn is_whole(&self) -> bool {
        self.problems.is_empty()
            && self.methods.is_empty()
            && self.sets == Set::ALL
            && self.levels == Level::ALL
    }

    pub fn validate(&self) -> Result<()> {
        let names: Vec<String> = self.solvers.iter().map(|solver| solver.name()).collect();
        for (at, name) in names.iter().enumerate() {
            let taken =
                names[..at].contains(name) || crate::recorded::names().any(|peer| peer == name);
            ensure!(!taken, "two solvers are named {name:?}");
        }
        for filter in &self.methods {
            let known = names
                .iter()
                .map(String::as_str)
                .chain(crate::recorded::names())
                .any(|name| name.to_lowercase().contains(filter));
            ensure!(
                known,
                "no solver's name contains {filter:?}; the live ones are {}",
                names.join(", ")
            );
        }
        Ok(())
    }

    pub fn includes(&self, solver: &str) -> bool {
        matches(&self.methods, solver)
    }

    pub fn includes_problem(&self, problem: &str) -> bool {
        matches(&self.problems, problem)
    }

    pub fn solvers(&self) -> Vec<&dyn Solver> {
        self.solvers
            .iter()
            .map(|solver| &**solver)
            .filter(|solver| self.includes(&solver.name()))
            .collect()
    }

    pub fn cases(&self) -> Result<Vec<Case>> {
        let cases = self.sets.iter().flat_map(|set| set.cases());
        let cases: Vec<Case> =
            cases.filter(|case| self.includes_problem(&case.problem.name)).collect();
        let in_nist = Nist::ALL.iter().any(|nist| self.includes_problem(nist.name()));
        ensure!(
            in_nist || !cases.is_empty(),
            "no problem's name contains any of {:?}",
            self.problems
        );
        Ok(cases)
    }
}
