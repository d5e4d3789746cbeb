//! Whether a Newton step is too small to be worth taking. No test here depends on the units of f or
//! of any variable.

use crate::models::{CurvatureSource, Evidence, GradientSource, LocalModel, Proposal};
use crate::run::{Level, Point, Run};
use jetmin_tensor::vector::max_abs;

/// What a step may change and still count as nothing.
#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    /// Of each variable. Less gains digits, at more evaluations.
    pub step: f64,
    /// Of the value. It keeps a short step in a steep direction from passing for the end.
    pub value: f64,
    /// Whether rounding has stopped all progress, so that no further step can tell more.
    pub stalled: bool,
}

/// Six digits, which is what users publish.
pub(super) const SIX_DIGITS: Accuracy = Accuracy { step: 1e-6, value: 1e-10, stalled: false };
/// Newton's method on the function's own Hessian gains the next digits in a step at most.
const BY_NEWTON: Accuracy = Accuracy { step: 1e-7, value: 1e-12, ..SIX_DIGITS };
/// A gradient from values is known less well than a supplied one.
const BY_VALUES: Accuracy = Accuracy { value: 1e-11, ..SIX_DIGITS };
/// Differences cannot see the curvature along a narrow valley, and so understate its steps.
const IN_A_VALLEY: Accuracy = Accuracy { step: 1e-7, value: 1e-13, ..SIX_DIGITS };
/// A fit closes in by a steady factor, so its last step understates its error. Its value needs fewer
/// digits, since no direction is steeper than the Jacobian says.
const BY_JACOBIANS: Accuracy = Accuracy { step: 3e-7, value: 1e-8, ..SIX_DIGITS };
/// Each further digit from residuals alone costs another Jacobian.
const BY_RESIDUALS: Accuracy = Accuracy { step: 1e-5, value: 1e-9, ..SIX_DIGITS };
/// With constraints, curvature is probed until the last step is near its true length, so it needs no margin.
const ON_CONSTRAINTS: Accuracy = Accuracy { step: 3e-6, ..SIX_DIGITS };
/// Forward differences along constraints vouch for no more than this.
const ALONG_CONSTRAINTS: Accuracy = Accuracy { step: 1e-5, ..SIX_DIGITS };
/// What is accepted when rounding has stopped all progress. More would hide real stalls.
pub(super) const AT_A_STALL: Accuracy = Accuracy { step: 1e-3, value: 1e-8, stalled: true };

/// A value under this share of its range has vanished, and has no digits to get right. Less goes on
/// longer toward 0.
pub(super) const VANISHED: f64 = 1e-16;
/// Above this much measured noise, as a share of the value, a short step is luck.
const QUIET: f64 = 1e-6;
/// A gain under this share of the range is nothing, whatever the value.
const NO_GAIN: f64 = 1e-20;
/// A variable that tends to 0 with it has none either. It is settled at this share of its largest
/// size, once the gain is the square of that. Less tells a smaller answer from 0, at more steps.
const ZERO: f64 = 1e-9;
/// It must be within this many such steps of 0, which allows for a minimiser of high order.
const STEPS_FROM_ZERO: f64 = 10.0;
/// Along a flat the Newton step means nothing. It is ignored where each variable's own step is under
/// the first share of its size, which is rounding, or the value is no more than moving any one by the
/// second would add. More ends sooner there, and could end in a narrower valley.
const ROUNDED: f64 = 1e-13;
const FLOOR: f64 = 1e-10;
/// A variable presses on a bound if its own Newton step is this many times its way there.
const PRESSING: f64 = 100.0;

/// A step toward the model's minimiser, and the decrease that it predicts.
#[derive(Clone, Copy)]
pub(super) struct Newton<'s> {
    pub step: &'s [f64],
    pub gain: f64,
    /// The factor by which the true step may be longer.
    pub doubt: f64,
    /// Whether it stops short of that minimiser.
    pub held_back: bool,
}

impl<'s> Newton<'s> {
    pub fn new(step: &'s [f64], proposal: Proposal) -> Self {
        Self {
            step,
            gain: proposal.predicted,
            doubt: 1.0,
            held_back: proposal.regularization > 0.0,
        }
    }
}

impl Accuracy {
    pub fn wanted(model: &dyn LocalModel) -> Self {
        match model.evidence() {
            Evidence { curvature: CurvatureSource::Fresh, .. } => BY_NEWTON,
            Evidence { curvature: CurvatureSource::Jacobian, gradient } => {
                if gradient == GradientSource::Supplied { BY_JACOBIANS } else { BY_RESIDUALS }
            }

            Evidence { curvature: CurvatureSource::Constrained, gradient } => {
                if gradient == GradientSource::Supplied {
                    ON_CONSTRAINTS
                } else {
                    ALONG_CONSTRAINTS
                }
            }
            Evidence { gradient: GradientSource::Supplied, .. } => SIX_DIGITS,

            _ if model.is_degenerate() => IN_A_VALLEY,
            _ => BY_VALUES,
        }
    }

    /// `fall` is that of the whole run. Where the curvature has been measured, `influence` holds how
    /// much each variable changes f here, which a far start cannot inflate.
    pub fn is_met(
        self,
        run: &Run,
        center: &Point,
        newton: Newton,
        fall: f64,
        influence: Option<&[f64]>,
    ) -> bool {
        let Newton { step, doubt, .. } = newton;
        let (x, scales, value) = (&center.x, &run.scales, center.total.abs());
        let free =
            (0..x.len()).filter(|&i| step[i] != 0.0 || !run.setup.composite.is_edge(i, x[i]));
        let felt = free.clone().filter_map(|i| influence.map(|influence| influence[i]));
        let weakest = felt.filter(|&influence| influence > 0.0).reduce(f64::min).unwrap_or(fall);
        // Beside a pole the curvature dwarfs the value too, but there the steps still gain.
        let range = match influence {
            Some(influence) if self.stalled => max_abs(influence).min(fall).max(weakest),
            _ => weakest.min(fall),
        };
        if run.noise.measured > QUIET && value > VANISHED * range.min(fall) {
            return false;
        }
        // An estimated gradient may hide a larger gain.
        let is_exact = run.setup.level == Level::Gradients;
        let is_nil = |gain: f64, range: f64| {
            gain <= self.value * value
                || gain.max(value) <= VANISHED * range
                || is_exact && gain <= NO_GAIN * range
        };
        if let Some(influence) = influence {
            let own_steps_within = |share: f64| {
                free.clone().all(|i| {
                    center.gradient[i].abs() * scales.size(i, x[i]) <= share * influence[i]
                })
            };

            if is_nil(newton.gain.abs(), range) && own_steps_within(ROUNDED)
                || value <= FLOOR * FLOOR * range && (self.stalled || own_steps_within(FLOOR))
            {
                return true;
            }
        }
        let gain = doubt * newton.gain.abs();
        let within = |i: usize, length: f64| doubt * step[i].abs() <= length;
        let settled = |i: usize| within(i, self.step * scales.resolution(i, x[i]));

        let at_zero = |i: usize| {
            let nothing = ZERO * scales.largest_size(i, x[i]);
            gain <= ZERO * ZERO * fall
                && within(i, nothing)
                && x[i].abs() <= STEPS_FROM_ZERO * nothing
        };
        let short = match free.clone().all(settled) {
            true => {
                is_nil(gain, range)
                    || free.clone().all(|i| {
                        !run.setup.composite.is_edge(i, x[i])
                            && within(i, f64::EPSILON * x[i].abs())
                    })
            }
            // The curvature at a singular zero vanishes too, and gives no range.
            false => value <= VANISHED * fall && free.clone().all(|i| settled(i) || at_zero(i)),
        };
        short && !newton.held_back && !reaches_an_edge(run, center, step, influence)
    }
}

/// A bound or a zero is to be met exactly, however short the step to it, unless the minimiser would lie
/// there without it.
fn reaches_an_edge(run: &Run, center: &Point, step: &[f64], influence: Option<&[f64]>) -> bool {
    let (composite, x) = (run.setup.composite, &center.x);
    let presses = |i: usize| {
        let curvature = influence.map_or(0.0, |all| all[i]) / run.scales.size(i, x[i]).powi(2);
        composite.has_penalty() || center.gradient[i].abs() >= PRESSING * curvature * step[i].abs()
    };
    let to = |i: usize, edge: f64| {
        step[i] != 0.0 && step[i] == edge - x[i] && composite.is_edge(i, edge)
    };
    let on_box =
        |i: usize| composite.bounds().is_some_and(|b| to(i, b.lower()[i]) || to(i, b.upper()[i]));
    (0..x.len()).any(|i| (to(i, 0.0) || on_box(i)) && presses(i))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;

    fn is_met(value: f64, step: f64, gain: f64, influence: Option<&[f64]>) -> bool {
        on(
            Strategy::QuasiNewton,
            |x| value + (x[0] - 1.0),
            &[1.0],
            |search| {
                let newton = Newton { step: &[step], gain, doubt: 1.0, held_back: false };
                SIX_DIGITS.is_met(search.run, search.center, newton, 1e30, influence)
            },
        )
    }

    #[test]
    fn both_the_step_and_its_gain_must_be_small() {
        let measured = Some(&[1.0][..]);
        assert!(is_met(1.0, 1e-7, 1e-14, measured));
        assert!(!is_met(1.0, 1e-5, 1e-14, measured) && !is_met(1.0, 1e-7, 1e-8, measured));
    }

    #[test]
    fn only_a_bound_that_is_pressed_on_must_be_met_exactly() {
        for (minimiser, pressed) in [(0.0, true), (1.0, false)] {
            let mut settings = settings(Strategy::QuasiNewton);
            (settings.lower, settings.upper) = (vec![1.0], vec![2.0]);
            let f = jetmin_oracle::Function::automatic(|x| (x[0] - minimiser).powi(2));
            with_search(settings, f, &[1.0 + 1e-9], |search| {
                let step = [1.0 - search.center.x[0]];
                assert_eq!(
                    reaches_an_edge(search.run, search.center, &step, Some(&[2.0])),
                    pressed
                );
            });
        }
    }

    #[test]
    fn a_far_start_cannot_make_a_value_count_as_zero() {
        assert!(is_met(1e-3, 1e-7, 1e-3, None) && !is_met(1e-3, 1e-7, 1e-3, Some(&[1.0])));
    }
}
