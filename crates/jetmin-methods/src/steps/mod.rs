//! How a model's step is tried.

mod along_line;
mod bracket;
mod by_length;
mod lengthen;
mod search;
mod units;

pub(crate) use search::{Search, StepRule};

use crate::models::Stepping;

pub(crate) fn rule(stepping: Stepping) -> Box<dyn StepRule> {
    match stepping {
        Stepping::ByLength(rules) => Box::new(by_length::ByLength::new(rules)),
        Stepping::AlongLine => Box::new(along_line::AlongLine::default()),
    }
}
