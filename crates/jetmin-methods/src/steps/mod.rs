//! How a model's step is tried.

mod along_line;
mod bracket;
mod by_length;
mod lengthen;
mod search;
mod units;

pub(crate) use search::Search;
use search::StepRule;

use crate::models::{Proposal, Stepping};
use crate::run::Outcome;

impl Search<'_, '_> {
    /// Tries the proposed step, in the way that the model asks for.
    pub fn take(&mut self, proposal: Proposal) -> Outcome<()> {
        let mut rule = self.rule.take().unwrap_or_else(|| rule(self.model.stepping()));
        let outcome = rule.take(self, proposal);
        self.rule = Some(rule);
        outcome
    }
}

fn rule(stepping: Stepping) -> Box<dyn StepRule> {
    match stepping {
        Stepping::ByLength(rules) => Box::new(by_length::ByLength::new(rules)),
        Stepping::AlongLine => Box::new(along_line::AlongLine::default()),
        Stepping::Itself => Box::new(Itself),
    }
}

struct Itself;

impl StepRule for Itself {
    fn take(&mut self, search: &mut Search, proposal: Proposal) -> Outcome<()> {
        let step = search.model.advance(search.run, search.center)?;
        search.record(proposal, step.length, step.accepted)
    }
}
