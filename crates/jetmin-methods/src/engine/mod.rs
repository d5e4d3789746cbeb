//! jetmin's own method: one loop on a regularised model, whichever model that is.
//!
//! The weight σ of the cubic term is set through a target length for the step. The steps are bold,
//! and a guard falls back on the lazy cubic method when they stop paying. `docs/default-method.md`
//! gives the rules and the guarantee.

mod ending;
mod guard;

use crate::models::LocalModel;
use crate::run::{Outcome, Point, Run};
use crate::steps::Search;
use ending::{Ending, Next};
use guard::{Guard, Order};

pub(crate) fn minimize(
    run: &mut Run,
    start: &mut Point,
    model: Box<dyn LocalModel>,
) -> Outcome<()> {
    let search = &mut Search::begin(run, start, model)?;
    let (mut ending, mut guard) = (Ending::new(search), Guard::new(search));
    let mut outcome = Ok(Next::Review);
    loop {
        let next = outcome.or_else(|stop| ending.recover(search, stop));
        outcome = match guard.oversee(search, next, ending.attempt())? {
            Order::Go(Next::Converged) => return Ok(()),
            Order::Go(Next::Review) => ending.review(search),
            Order::Go(Next::Step(proposal)) => (search.run.monitor.may_step())
                .and_then(|()| search.take(proposal))
                .and_then(|()| ending.after_step(search)),
            Order::Rejoin => search.arrive().map(|()| Next::Review),
            Order::StartAfresh => search.start_afresh().map(|()| Next::Review),
        };
    }
}
