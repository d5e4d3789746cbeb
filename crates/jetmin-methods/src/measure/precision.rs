//! Finding that a function rounds its variables to single precision, where its values do not show it.

use super::base::{Base, evaluate};
use crate::run::{Outcome, Run};

/// A function that does gives one answer in each cell of that grid. So a point just inside the edge of the
/// base's cell has the base's answer, and a point just outside has another. No other kind of error does that.
pub(super) fn look_for_single_precision(run: &mut Run, base: Base) -> Outcome<()> {
    if std::mem::replace(&mut run.noise.has_tried_the_grid, true) || run.is_single() {
        return Ok(());
    }
    let setup = run.setup;
    let near_edge = |share: f64| -> Vec<f64> {
        let place = |i: usize| {
            let own = base.x[i] as f32;
            let toward = |next: f32| f64::from(own) + share * (f64::from(next) - f64::from(own));
            let fits = |x: &f64| setup.allows(i, *x);
            let both =
                [own.next_up(), own.next_down()].into_iter().filter(|&next| fits(&f64::from(next)));
            both.map(toward).find(fits).unwrap_or(base.x[i])
        };
        (0..base.x.len()).map(place).collect()
    };
    if !setup.composite.has_set() && evaluate(run, base, [near_edge(0.499)].iter())? == base.own {
        let outside = evaluate(run, base, [near_edge(0.501)].iter())?;
        run.noise.rounds_its_variables =
            outside != base.own && outside.iter().all(|entry| entry.is_finite());
        run.follow_precision();
    }
    Ok(())
}

/// The same for a value.
pub(crate) fn look_for_single_precision_in_value(
    run: &mut Run,
    x: &[f64],
    value: f64,
) -> Outcome<()> {
    look_for_single_precision(run, Base::of_value(x, &value))
}
