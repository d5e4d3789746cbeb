//! jetmin's own method: one loop on a regularised model, whichever model that is.
//!
//! The weight σ of the cubic term is set through a target length for the step. The steps are bold,
//! and a guard falls back on the lazy cubic method when they stop paying. `docs/default-method.md`
//! gives the rules and the guarantee.

mod ending;
mod guard;

use crate::models::LocalModel;
use crate::run::{Outcome, Point, Run, Stop};
use crate::steps::{self, Search};
use ending::{Ending, Next};
use guard::Guard;

pub(crate) fn minimize(
    run: &mut Run,
    start: &mut Point,
    model: Box<dyn LocalModel>,
) -> Outcome<()> {
    let mut rule = steps::rule(model.stepping());
    let search = &mut Search::begin(run, start, model)?;
    let (mut ending, mut guard) = (Ending::new(), Guard::new(search));
    let mut next = Next::Review;
    loop {
        let outcome = match next {
            Next::Converged => return Ok(()),
            Next::Review => ending.review(search),
            Next::Step(proposal) | Next::Verify(proposal) => (|| {
                search.run.monitor.may_step()?;
                rule.take(search, proposal)?;
                if let Next::Step(_) = next {
                    guard.after_step(search)?;
                }
                Ok(Next::Review)
            })(),
        };
        next = match outcome {
            Err(Stop::Stalled(stall)) => ending.recover(search, stall)?,
            outcome => outcome?,
        };
    }
}
