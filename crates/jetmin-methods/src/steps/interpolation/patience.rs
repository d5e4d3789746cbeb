//! When the descent has done what it can.

use super::descent::{Descent, Promise};
use crate::run::Run;

/// Without noise, a gain is nil below the first multiple of |f|, or the second of the fall so far. Both are in
/// units of the square of the accuracy wanted.
const NIL_OF_VALUE: f64 = 1e3;
const NIL_OF_FALL: f64 = 1e-18;
/// With noise, it is nil below this share of the fall and this many times the noise.
const NOISY_NIL: f64 = 3e-5;
const NOISES: f64 = 10.0;
/// Noise below this share of the fall leaves room to show a minimiser.
const FAINT: f64 = 1e-9;
/// The descent has settled after this many steps under this many times the accuracy wanted.
const SHORT_STEPS: usize = 2;
const SHORT: f64 = 0.1;
/// After a claim has failed, steps must be shorter by this factor.
const STRICTER: f64 = 0.1;
/// The evaluations without a gain, for each variable, after which the descent is drowned or stuck,
/// but at least this share of all so far. More solves more noisy problems, and ends each later.
const DROWNING: f64 = 2.0;
const STICKING: f64 = 30.0;
const PERSISTENCE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    Going,
    /// The steps have become too short to matter.
    Settled,
    /// What is left to gain is lost in the noise.
    Drowned,
    /// The steps gain nothing, or would leave the feasible set.
    Stuck,
}

pub(super) struct Patience {
    first: f64,
    /// The value at the latest gain, and the evaluations by then and by the latest promise.
    mark: f64,
    gained_at: usize,
    promised_at: usize,
    short_steps: usize,
    /// What counts as short falls with each claim that fails.
    strictness: f64,
}

impl Patience {
    pub fn new(first: f64, descent: &Descent) -> Self {
        let count = descent.samples.count;
        Self {
            first,
            mark: descent.value,
            gained_at: count,
            promised_at: count,
            short_steps: 0,
            strictness: 1.0,
        }
    }

    /// Gives the descent a fresh allowance, after a claim that it had settled has failed.
    pub fn renew(&mut self, descent: &Descent) {
        *self = Self { strictness: self.strictness * STRICTER, ..Self::new(self.first, descent) };
    }

    pub fn after(&mut self, run: &Run, descent: &Descent, promise: &Promise) -> State {
        let (noise, value, count) = (descent.noise(run), descent.value, descent.samples.count);
        let (n, fall) = (promise.step.len(), self.first - value);
        let accuracy = run.accuracy();
        let nil_of_value =
            if run.is_single() { NOISES } else { NIL_OF_VALUE.min(SHORT / accuracy) };
        let clean =
            accuracy * accuracy * (nil_of_value * value.abs().min(fall) + NIL_OF_FALL * fall);
        let noisy = (NOISY_NIL * fall).min(NOISES * noise);
        let tolerance =
            clean.max(noisy).max(if run.is_single() { run.noise.at(value) } else { 0.0 });
        if value < self.mark - tolerance.max(2.0 * noise) {
            (self.mark, self.gained_at, self.promised_at) = (value, count, count);
        }
        // With noise a promise is idle talk, and the run goes on while the noise leaves room.
        let room = if noise > 0.0 { noise } else { promise.gain };
        if room > tolerance {
            self.promised_at = count;
        }
        let short = |(k, &i): (usize, &usize)| {
            promise.step[k].abs()
                <= SHORT
                    * self.strictness
                    * accuracy
                    * run.scales.resolution(i, descent.region.center[k])
        };
        let is_short = descent.samples.free.iter().enumerate().all(short);
        self.short_steps = if is_short { self.short_steps + 1 } else { 0 };
        let waited =
            |since: usize, wait: f64| (count - since) as f64 > wait.max(PERSISTENCE * count as f64);
        if noisy > clean && noise > FAINT * fall {
            if waited(self.promised_at, DROWNING * (n + 3) as f64) {
                return State::Drowned;
            }
        } else if self.short_steps >= SHORT_STEPS || count - self.promised_at > n / 3 + 1 {
            return State::Settled;
        }
        if descent.samples.met_the_set || waited(self.gained_at, STICKING * (n + 1) as f64) {
            State::Stuck
        } else {
            State::Going
        }
    }
}
