//! Whether a Newton step is too small to be worth taking. No test here depends on the units of f or
//! of any variable.

use crate::measure::PROMISED;
use crate::run::{Level, OWN_ROUNDING, Point, Run, rounding};
use crate::steps::Step;
use jetmin_tensor::vector::max_abs;

/// The gain allowed, as a share of f, is this many times the square of the accuracy. It keeps a short
/// step in a steep direction from passing for the end.
const GAIN: f64 = 100.0;
/// A slope that nothing explains may change f by this many times the accuracy over the variables' sizes,
/// and by at most the second share. More ends sooner, and could end in a narrow valley.
const SLOPE: f64 = 10.0;
const STEEPEST: f64 = 1e-3;
/// f may be mostly an offset. It then counts as this many times the fall so far, but as no less than
/// this share of itself.
const FALLS: f64 = 100.0;
const LEAST_LEVEL: f64 = 1e-3;
/// A relative test cannot work where the least value is 0. So f has vanished at this many times the square
/// of the accuracy, as a share of what the weakest variable changes it by.
const VANISHED: f64 = 0.03;
/// With an exact gradient, a gain under this share of that is nothing, whatever the value.
const NO_GAIN: f64 = 1e-20;
/// A variable that tends to 0 with f has no digits either. It is settled at this many times the accuracy, as a
/// share of its largest size, or the second where the fall is slow. Less tells a smaller answer from 0, at more steps.
const ZERO: f64 = 1e-2;
const SLOW_ZERO: f64 = 0.1;
/// The same once the steps can gain no more.
const STALLED_ZERO: f64 = 10.0;
/// When rounding stops all progress, a step may be this many times as long, up to the second share.
/// More would hide real stalls.
const AT_A_STALL: f64 = 1e3;
const LONGEST_AT_A_STALL: f64 = 1e-3;
/// Where one more step follows, the one before it may be this many times as long: on a model's curvature,
/// and on curvature that was measured. They are about what such a step divides the error by.
const BEFORE_A_STEP: f64 = 10.0;
const BEFORE_NEWTONS_STEP: f64 = 100.0;
/// Above this much noise, as a share of the value, a short step is luck.
const QUIET: f64 = 1e-6;
/// A variable presses on a bound if its own Newton step is this many times its way there.
const PRESSING: f64 = 100.0;

/// A comparison that decided something, for the log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Test {
    pub name: &'static str,
    pub found: f64,
    pub allowed: f64,
}

impl Test {
    pub fn new(name: &'static str, found: f64, allowed: f64) -> Self {
        Self { name, found, allowed }
    }

    pub fn passes(self) -> bool {
        self.found <= self.allowed
    }
}

/// What a step may change and still count as nothing.
#[derive(Clone, Copy)]
pub(crate) struct Accuracy {
    /// As a share of each variable, and of f.
    pub step: f64,
    value: f64,
    /// What the user asked for, and the value at the start.
    wanted: f64,
    first: f64,
    is_stalled: bool,
}

impl Accuracy {
    pub fn new(run: &Run, start: &Point) -> Self {
        let wanted = run.accuracy();
        Self {
            step: wanted,
            value: (GAIN * wanted * wanted).min(wanted),
            wanted,
            first: start.total,
            is_stalled: false,
        }
    }

    pub fn at_a_stall(self) -> Self {
        let step = (AT_A_STALL * self.wanted).min(LONGEST_AT_A_STALL).max(self.wanted);
        if self.is_stalled {
            self
        } else {
            Self { step, value: (GAIN * self.value).min(self.wanted), is_stalled: true, ..self }
        }
    }

    pub fn before_a_step(self) -> Self {
        self.loosened(BEFORE_A_STEP)
    }

    pub fn before_newtons_step(self) -> Self {
        self.loosened(BEFORE_NEWTONS_STEP)
    }

    fn loosened(self, factor: f64) -> Self {
        let step = (factor * self.wanted).min(self.wanted.sqrt());
        if self.is_stalled {
            self
        } else {
            Self { step, value: (factor * self.value).min(self.wanted), ..self }
        }
    }

    pub fn fall(self, at: &Point) -> f64 {
        self.first - at.total
    }

    /// The size of f, less any offset.
    pub fn level(self, at: &Point) -> f64 {
        let value = at.total.abs();
        if self.is_stalled {
            value
        } else {
            (FALLS * self.fall(at)).max(LEAST_LEVEL * value).min(value)
        }
    }

    /// What the weakest variable changes f by. Where no `influence` is known, the fall so far stands in.
    pub fn range(self, at: &Point, influence: Option<&[f64]>) -> f64 {
        let felt = influence.into_iter().flatten().copied().filter(|&influence| influence > 0.0);
        // Where rounding has stopped the steps short of 0, the slope too says that 0 is very near.
        let terms = at.terms();
        let is_near = self.is_stalled && at.total.abs() <= NO_GAIN.sqrt() * terms;
        let (own, fall) = (felt.reduce(if is_near { f64::max } else { f64::min }), self.fall(at));
        // A run that began at 0 has no fall to go by.
        let began_there = fall <= 0.0 && (is_near || self.is_stalled && terms == 0.0);
        own.map_or(if influence.is_some() { 0.0 } else { fall }, |own| {
            if began_there { own } else { own.min(fall.max(0.0)) }
        })
    }

    /// The value below which f has vanished.
    pub fn vanishing(self, range: f64) -> f64 {
        range
            * if self.is_stalled {
                NO_GAIN
            } else {
                VANISHED * (self.step * self.wanted).min(LONGEST_AT_A_STALL.powi(2))
            }
    }

    /// The gain that may be left.
    pub fn gain(self, at: &Point) -> f64 {
        self.value * self.level(at)
    }

    /// The slope that may be left unexplained, as a change in f over the variables' sizes.
    pub fn slope(self, at: &Point) -> f64 {
        (SLOPE * self.step).min(STEEPEST) * self.level(at)
    }

    /// Whether f tends to 0, and is near enough to that, where a step promises this gain.
    pub fn has_vanished(self, run: &Run, at: &Point, gain: f64, influence: Option<&[f64]>) -> bool {
        let (value, range) = (at.total.abs(), self.range(at, influence));
        // The curvature at a singular zero vanishes too, so there the fall has to serve as the range.
        let is_singular = run.trail.is_slow(value)
            && value
                <= self
                    .vanishing(self.fall(at))
                    .min(self.wanted * influence.map_or(range, max_abs));
        gain.max(value) <= NO_GAIN * range
            || at.total >= 0.0
                && gain >= PROMISED * value
                && (gain.max(value) <= self.vanishing(range) || is_singular)
    }

    /// Tests a step and its gain. `influence` holds how much each variable changes f here, which a far start
    /// cannot inflate.
    pub fn test(self, run: &Run, at: &Point, newton: Step, influence: Option<&[f64]>) -> Test {
        if reaches_an_edge(run, at, newton.step, influence) {
            return Test::new("a step that an edge cuts short", 1.0, 0.0);
        }
        self.test_size(run, at, newton, influence)
    }

    fn test_size(self, run: &Run, at: &Point, newton: Step, influence: Option<&[f64]>) -> Test {
        let (Step { step, .. }, gain) = (newton, newton.gain.abs());
        let (x, scales, value, range) =
            (&at.x, &run.scales, at.total.abs(), self.range(at, influence));
        let (noise, vanishing) = (run.noise.at(at.total), self.vanishing(range));
        if newton.is_held_back {
            return Test::new("a step that the radius cuts short", 1.0, 0.0);
        }
        let (projection, quiet) = (
            run.evaluator.frame.rounding(x, &at.gradient),
            if run.is_single() { self.wanted } else { QUIET },
        );
        // Where f is near 0, so is its share. But rounding far above that of x itself comes from ill-matched units.
        let inherent = || (OWN_ROUNDING * rounding(at.terms())).min(QUIET * self.fall(at).abs());
        if projection > 0.0 && projection > QUIET * value + inherent() && at.total != self.first {
            return Test::new("the rounding of a projection", projection, QUIET * value);
        }
        // Curvature that was measured in noise says nothing of the range.
        let seen = if run.noise.is_real() { range.min(self.fall(at)) } else { range };
        if noise > quiet * value
            && (value > vanishing || noise > NO_GAIN.sqrt() * seen && value > 0.0)
        {
            return Test::new("the noise", noise, quiet * value);
        }
        if self.has_vanished(run, at, gain, influence) {
            // A step that promises more than there is does not lead to 0.
            let zero =
                if run.trail.is_slow(value) && PROMISED * gain <= value { SLOW_ZERO } else { ZERO };
            let zero = if self.is_stalled { STALLED_ZERO } else { zero };
            let zero = zero * self.step.min(BEFORE_A_STEP.sqrt() * self.wanted);
            let share = |i: usize| {
                let nothing = zero * scales.size_without_detours(i, x[i]);
                let is_zero = step[i].abs().max(x[i].abs()) <= nothing;
                if is_zero || step[i] == 0.0 {
                    0.0
                } else {
                    step[i].abs() / scales.resolution(i, x[i]).min(x[i].abs())
                }
            };
            let test = Test::new(
                "the step, where f has vanished",
                (0..x.len()).map(share).fold(0.0, f64::max),
                self.step,
            );
            if test.passes() {
                return test;
            }
        }
        if noise > quiet * value && value > OWN_ROUNDING * noise {
            return Test::new("the noise", noise, quiet * value);
        }
        // Beside a large offset, single precision leaves fewer digits still. A gain that no value could show is none.
        if run.is_single() && run.setup.level == Level::Values && gain <= noise {
            return Test::new("the gain, in single precision", gain, noise);
        }
        let short = Test::new("the step", scales.reach(x, step), self.step);
        let is_rounding = |i: usize| {
            step[i].abs() <= f64::EPSILON * x[i].abs() && !run.setup.composite.is_edge(i, x[i])
        };
        // The gain of such a step cannot be had. What a flat offers besides still can.
        let own: f64 =
            step.iter().zip(&at.gradient).map(|(step, slope)| (step * slope).abs()).sum();
        if !short.passes() || (0..x.len()).all(is_rounding) && 0.0 < own && gain <= PRESSING * own {
            return short;
        }
        // An estimated gradient may hide a larger gain, and cannot show a smaller one.
        let floor = if run.setup.level == Level::Gradients { NO_GAIN * range } else { noise };
        Test::new("the gain", gain, self.gain(at).max(floor).max(projection))
    }

    /// Whether a step is short enough to be worth verifying, or would be but for a flat direction.
    pub fn may_be_met(self, run: &Run, at: &Point, newton: Step) -> bool {
        let (composite, x) = (run.setup.composite, &at.x);
        let is_at_rest = |diagonal: &[f64]| {
            let is_held = |i: usize| composite.is_edge(i, x[i]) && newton.step[i] == 0.0;
            (0..x.len()).all(|i| {
                is_held(i)
                    || at.gradient[i].abs()
                        <= SLOPE * self.step * diagonal[i] * run.scales.resolution(i, x[i])
            })
        };
        // Only the curvature tells whether an edge that the step reaches is one that it presses on.
        self.test_size(run, at, newton, None).passes()
            || newton.diagonal.is_some_and(is_at_rest)
            || !newton.is_held_back
                && run.scales.is_negligible(x, newton.step, self.wanted * self.wanted)
            || !composite.has_penalty() && at.gradient.iter().all(|&slope| slope == 0.0)
    }
}

/// Whether a run that continues another has enough of its value. A Jacobian gives sound curvature at every point. A
/// warm start is trusted less with each step that the run has needed.
pub(crate) fn gains_too_little(run: &Run, step: Step) -> bool {
    run.setup.continuation.is_some_and(|continuation| {
        let doubt = match (step.diagonal, &continuation.hessian) {
            (Some(_), _) => 1.0,
            (None, _) if run.setup.level == Level::Residuals => 1.0,
            (None, Some(_)) => (1.0 + run.monitor.iterations as f64).powi(2),
            (None, None) => return false,
        };
        !step.is_held_back && (0.0..=continuation.enough / doubt).contains(&step.gain)
    })
}

/// A bound or a zero is to be met exactly, however short the step to it, unless the minimiser would lie
/// there without it.
fn reaches_an_edge(run: &Run, at: &Point, step: &[f64], influence: Option<&[f64]>) -> bool {
    let (composite, x) = (run.setup.composite, &at.x);
    let presses = |i: usize| {
        let curvature = influence.map_or(0.0, |all| all[i]) / run.scales.size(i, x[i]).powi(2);
        composite.has_penalty() || at.gradient[i].abs() >= PRESSING * curvature * step[i].abs()
    };
    let to = |i: usize, edge: f64| {
        step[i] != 0.0 && step[i] == edge - x[i] && composite.is_edge(i, edge)
    };
    let on_box =
        |i: usize| composite.bounds().is_some_and(|b| to(i, b.lower()[i]) || to(i, b.upper()[i]));
    !composite.is_trivial() && (0..x.len()).any(|i| (to(i, 0.0) || on_box(i)) && presses(i))
}
