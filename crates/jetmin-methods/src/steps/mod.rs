//! How a model's steps are tried. Each way of doing so is a [`Stage`] for the engine to run.

mod bracket;
mod interpolation;
mod kick;
mod lengthen;
mod line_search;
mod search;
mod stage;
mod trust_region;
mod units;

pub(crate) use stage::{Caution, Outlook, Reset, Slope, Stage, Step};

use crate::models::Build;
use crate::run::Run;
use search::Descent;

/// A stage that has yet to be reset at its first point.
pub(crate) fn stage(build: Build, run: &mut Run) -> Box<dyn Stage> {
    match build {
        Build::TrustRegion(model) => {
            Box::new(Descent::new(model(run), trust_region::TrustRegion::default(), run))
        }
        Build::LineSearch(model) => {
            Box::new(Descent::new(model(run), line_search::LineSearch::default(), run))
        }
        Build::Interpolation => Box::new(interpolation::Interpolation::default()),
    }
}
