//! Noticing variables that run off while the value hardly changes.

use crate::run::{Point, Run, rounding};

/// Variables are followed from one doubling of any of them to the next. They run off if each of
/// this many doublings gained at most `EASING` of the last. Fewer suspects more honest descents.
const EASING_DOUBLINGS: usize = 3;
const EASING: f64 = 0.9;
/// The value has stopped changing when a doubling gains this share of it. More ends sooner, and
/// misses a minimiser further out.
const NO_GAIN: f64 = 1e-7;
/// A run that has gained more than this share since the last doubling has come to rest by itself.
const RECENT_GAIN: f64 = 1e-3;
/// A variable takes part if it grew by this factor over the stretch.
const GROWN: f64 = 1.1;
/// A run crawls if the later half of its steps gained under this share of the value while variables
/// grew. It is first asked after this many steps. Sooner or more tries afresh on more slow runs.
const CRAWL: f64 = 0.05;
const FIRST_CRAWL: usize = 128;
/// It is in a valley with no end if it gained under this share while a variable changed by this
/// factor. Less of either gives up on more valleys that do end.
const SLIDE: f64 = 0.02;
const SLID: f64 = 100.0;
/// After this many steps that the value cannot tell apart, and each doubling of that, look for
/// variables that no longer matter. Fewer spends more on looking.
const FIRST_FROZEN: usize = 8;
/// A run that still creeps after this many steps for each variable is given up. Fewer gives up on more slow valleys.
const ENDLESS: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sign {
    /// Variables change by orders of magnitude for next to nothing.
    RunningOff,
    /// They creep outward for little.
    Crawling,
    /// The value has stopped changing, but the steps go on.
    Frozen,
    /// The later half of a long run has gained next to nothing.
    Creeping,
    /// So has that of a run that is far longer than any that converges.
    Endless,
}

/// The variables' magnitudes and the value, at some moment.
struct Mark {
    sizes: Vec<f64>,
    value: f64,
}

pub(crate) struct Drift {
    /// The largest magnitudes at the last doubling, its gain, and how many in a row have eased.
    doubled: Mark,
    last_gain: f64,
    easing: usize,
    /// The run at half its steps so far.
    halfway: Mark,
    steps: usize,
    /// The lowest value, and the steps since it was set.
    lowest: f64,
    frozen: usize,
    running: Vec<bool>,
    /// The sizes at the start, and whether the run has crawled since.
    first_sizes: Vec<f64>,
    crawled: bool,
}

impl Drift {
    pub fn new(run: &Run, at: &Point) -> Self {
        // A run with a tolerance is not watched.
        let watched = run.setup.settings.tolerance.is_none();
        let (sizes, value) = (if watched { &run.scales.typical[..] } else { &[] }, at.total);
        let mark = || Mark { sizes: sizes.into(), value };
        Self {
            doubled: mark(),
            last_gain: 0.0,
            easing: 0,
            halfway: mark(),
            steps: 0,
            lowest: value,
            frozen: 0,
            running: vec![false; sizes.len()],
            first_sizes: sizes.into(),
            crawled: false,
        }
    }

    pub fn after_step(&mut self, center: &Point) -> Option<Sign> {
        let value = center.total;
        self.steps += 1;
        self.frozen = if value < self.lowest - rounding(value) { 0 } else { self.frozen + 1 };
        self.lowest = self.lowest.min(value);
        let frozen = self.frozen >= FIRST_FROZEN && self.frozen.is_power_of_two();
        self.follow_doublings(center)
            .or_else(|| self.follow_halves(center))
            .or(frozen.then_some(Sign::Frozen))
    }

    fn follow_doublings(&mut self, center: &Point) -> Option<Sign> {
        let Point { x, total, .. } = center;
        // A step that was allowed to rise says nothing of what a doubling gains.
        (*total <= self.lowest + rounding(*total)).then_some(())?;
        self.doubled.sizes.iter().zip(x).find(|(size, x)| x.abs() >= 2.0 * **size)?;
        let growth =
            self.doubled.sizes.iter().zip(x).map(|(size, x)| x.abs() / size).fold(0.0, f64::max);
        let gain = (self.doubled.value - total).max(0.0) / growth.log2();
        let eased = gain <= EASING * self.last_gain + rounding(*total);
        (self.easing, self.last_gain) = (if eased { self.easing + 1 } else { 0 }, gain);
        for (i, size) in self.doubled.sizes.iter_mut().enumerate() {
            self.running[i] = x[i].abs() > GROWN * *size;
            *size = size.max(x[i].abs());
        }
        self.doubled.value = *total;
        self.has_run_off(center).then_some(Sign::RunningOff)
    }

    fn follow_halves(&mut self, center: &Point) -> Option<Sign> {
        if !self.steps.is_power_of_two() || 2 * self.steps < FIRST_CRAWL {
            return None;
        }
        let (x, gain) = (&center.x, (self.halfway.value - center.total) / center.total.abs());
        let growth = |i: usize| x[i].abs() / self.halfway.sizes[i];
        // Only a variable near its largest size is on its way out.
        let outward = |i: usize| growth(i) > GROWN && GROWN * x[i].abs() > self.doubled.sizes[i];
        let slid = |i: usize| growth(i).is_normal() && growth(i).max(1.0 / growth(i)) > SLID;
        let crawls = self.steps >= FIRST_CRAWL && gain <= CRAWL && (0..x.len()).any(outward);
        let slides = crawls && gain <= SLIDE && (0..x.len()).any(slid);
        let creeps = self.steps >= FIRST_CRAWL && gain <= RECENT_GAIN;
        let is_endless = creeps && self.steps >= ENDLESS * x.len();
        if is_endless {
            // The variables that move most are to blame, so that there is always one.
            let change = |i: usize| growth(i).ln().abs().max(0.0);
            let most = (0..x.len()).map(change).fold(0.0, f64::max);
            (0..x.len()).for_each(|i| self.running[i] = change(i) >= 0.1 * most);
        } else if slides {
            (0..x.len()).for_each(|i| self.running[i] = outward(i) || slid(i));
        }
        self.halfway.sizes.iter_mut().zip(x).for_each(|(size, x)| *size = x.abs());
        self.halfway.value = center.total;
        self.crawled |= crawls;
        match () {
            () if is_endless => Some(Sign::Endless),
            () if slides => Some(Sign::RunningOff),
            () if creeps && !(crawls && self.far_out(center).is_empty()) => Some(Sign::Creeping),
            () => crawls.then_some(Sign::Crawling),
        }
    }

    /// Whether the gains shrink as the variables grow, so that the value has a limit.
    pub fn is_easing(&self) -> bool {
        self.easing >= EASING_DOUBLINGS
    }

    pub fn has_run_off(&self, center: &Point) -> bool {
        self.is_easing() && self.last_gain <= NO_GAIN * center.total.abs()
    }

    /// Whether the run has crawled, or been long.
    pub fn has_wandered(&self) -> bool {
        self.crawled || self.steps >= FIRST_CRAWL
    }

    /// Whether its last gains came as variables were still doubling.
    pub fn is_spreading(&self, center: &Point) -> bool {
        self.doubled.value - center.total <= RECENT_GAIN * center.total.abs()
    }

    /// The variables that have grown by orders of magnitude.
    pub fn far_out(&self, center: &Point) -> Vec<usize> {
        let far = |&i: &usize| center.x[i].abs() > SLID * self.first_sizes[i];
        (0..self.first_sizes.len()).filter(far).collect()
    }

    /// The variables that ran over the latest stretch.
    pub fn running(&self) -> Vec<usize> {
        (0..self.running.len()).filter(|&i| self.running[i]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::*;

    /// The first sign along a path of x and f, and the variables that it blames.
    fn first_sign(path: impl Fn(f64) -> [f64; 3]) -> Option<(Sign, Vec<usize>)> {
        let mut drift = with_run(
            Default::default(),
            jetmin_oracle::Function::new(|x| x[0] + x[1]),
            &[1.0; 2],
            |run, at| Drift::new(run, at),
        );
        (1..300).find_map(|step| {
            let ([a, b, total], mut point) = (path(f64::from(step)), Point::new(2));
            (point.x, point.total) = (vec![a, b], total);
            drift.after_step(&point).map(|sign| (sign, drift.running()))
        })
    }

    #[test]
    fn each_way_of_getting_nowhere_has_its_sign() {
        let sign = |path: fn(f64) -> [f64; 3]| first_sign(path).map(|found| found.0);
        let asymptote = first_sign(|k| [1.0, k.exp2(), 1.0 + (-k).exp2()]);
        assert_eq!(asymptote, Some((Sign::RunningOff, vec![1])));
        let valley = first_sign(|k| [(-0.1 * k).exp(), k, 1.0 + 1.0 / k]);
        assert_eq!(valley, Some((Sign::RunningOff, vec![0, 1])));
        assert_eq!(sign(|k| [1.0, k, 1.0 + 1.0 / k]), Some(Sign::Crawling));
        assert_eq!(sign(|k| [1.0, 1.0 / k, 1.0]), Some(Sign::Frozen));
        assert_eq!(sign(|k| [1.0, k.exp2(), -k]), None);
    }
}
