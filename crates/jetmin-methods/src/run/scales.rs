//! The size of each variable, against which steps and probes are measured.

use super::noise::rounding;
use super::point::Point;
use jetmin_subproblem::Composite;
use jetmin_tensor::vector::max_abs;

/// A variable counts as at least this share of its typical size. Less follows a shrinking variable
/// more closely; more keeps its probes clear of rounding.
const SMALLEST_SIZE: f64 = 0.1;
/// A variable that stays in a narrow range far from 0, as a date does, is resolved to this many
/// times that range, but no finer than this share of its size, which rounding would spoil.
const RANGES: f64 = 10.0;
const FINEST: f64 = 1e-4;

/// A slope under this share of the steepest says nothing of the scale: the variable may be on its way
/// to a plain 0, where probes that shrank with it would drown in rounding.
const STILL_STEEP: f64 = 1e-2;

/// A variable that goes this many times as far out as it began, and comes back, has made a detour.
const DETOUR: f64 = 100.0;

/// A curvature is only local if, kept up over the variable's range, it would have made this many times the steepest
/// slope, and if that slope would gain under the second share of f.
const ONLY_LOCAL: f64 = 100.0;
const FAINT: f64 = 1e-8;

pub(crate) struct Scales {
    /// The size on which each variable is known to matter. It rises with the variable, and falls
    /// when the function shows that less of it matters as much. It is a guess for one that began
    /// at 0.
    pub typical: Vec<f64>,
    /// The typical sizes at the start.
    first: Vec<f64>,
    /// The distance over which a variable's slope has been seen to change, if that is far under its size.
    narrowest: Vec<f64>,
    /// The range that each has covered.
    lowest: Vec<f64>,
    highest: Vec<f64>,
    /// The largest slope along each.
    pub steepest: Vec<f64>,
    /// The same in earlier attempts.
    steepest_before: Vec<f64>,
    /// The size of f at the start.
    height: f64,
    /// The variables that have been on a plateau, or seemed to be. They may matter on a far finer scale than their range shows.
    pub suspects: Vec<usize>,
}

impl Scales {
    pub fn of(start: &[f64], composite: &Composite) -> Self {
        let mut scales = Self::new(start);
        if composite.region().is_some() {
            scales.typical = start.iter().map(|x| x.abs()).collect();
            scales.widen(composite);
        }
        scales
    }

    /// A start that was moved onto constraints says little of the sizes, so their region's count too.
    pub fn widen(&mut self, composite: &Composite) {
        let sizes = composite.region().map_or(&[][..], |region| region.sizes());
        self.typical
            .iter_mut()
            .zip(sizes)
            .for_each(|(typical, size)| *typical = typical.max(*size));
    }

    pub fn new(start: &[f64]) -> Self {
        let smallest = start.iter().filter(|x| **x != 0.0).map(|x| x.abs()).reduce(f64::min);
        let typical = |x: &f64| if *x == 0.0 { smallest.unwrap_or(1.0) } else { x.abs() };
        Self {
            typical: start.iter().map(typical).collect(),
            first: start.iter().map(typical).collect(),
            narrowest: vec![f64::INFINITY; start.len()],
            lowest: start.into(),
            highest: start.into(),
            steepest: vec![0.0; start.len()],
            steepest_before: vec![0.0; start.len()],
            height: f64::INFINITY,
            suspects: Vec::new(),
        }
    }

    /// The same for a start whose gradient may be known. A coordinate such as sin π is lost in rounding beside the
    /// others. If f does not feel it either, it is meant to be 0, and says nothing of its variable's size.
    pub fn at(start: &Point, composite: &Composite) -> Self {
        let (x, unfelt) = (&start.x, rounding(start.total.abs() + start.terms()));
        let is_residue =
            |i: usize| start.gradient_norm.is_some() && (x[i] * start.gradient[i]).abs() <= unfelt;
        let mut meant = x.clone();
        Self::tiny(x).filter(|&i| is_residue(i)).for_each(|i| meant[i] = 0.0);
        Self::of(&meant, composite)
    }

    /// The coordinates that are not 0, but are lost in rounding beside the largest.
    pub fn tiny(x: &[f64]) -> impl Iterator<Item = usize> {
        let lost = rounding(max_abs(x));
        (0..x.len()).filter(move |&i| x[i] != 0.0 && x[i].abs() <= lost)
    }

    /// Starts again from `start`, but remembers the range covered.
    pub fn restart(&mut self, start: &Point, composite: &Composite) {
        self.typical = Self::at(start, composite).typical;
        // With constraints, only this tells a variable that has faded from one that f never uses.
        if composite.region().is_none() {
            for (before, steepest) in self.steepest_before.iter_mut().zip(&mut self.steepest) {
                *before = before.max(std::mem::take(steepest));
            }
        }
    }

    /// Takes in the slopes at the start, which the first step may leave behind for good.
    pub fn begin_at(&mut self, start: &Point) {
        self.height = start.total.abs();
        for (steepest, slope) in self.steepest.iter_mut().zip(&start.gradient) {
            *steepest = steepest.max(slope.abs());
        }
    }

    /// Takes in a point that the method has moved to. A variable cannot typically be larger than
    /// the distance over which its slope would use up the largest term of f.
    pub fn follow(&mut self, point: &Point) {
        let Point { x, gradient, .. } = point;
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        let terms = match point.gradient_norm {
            Some(_) => {
                x.iter().zip(gradient).map(|(x, g)| (x * g).abs()).fold(point.value.abs(), larger)
            }
            None => f64::INFINITY,
        };
        for i in 0..x.len() {
            let slope = gradient[i].abs();
            self.steepest[i] = larger(self.steepest[i], slope);
            if terms > 0.0
                && slope * self.typical[i] > terms
                && slope > STILL_STEEP * self.steepest[i]
            {
                self.typical[i] = terms / slope;
            }
            self.typical[i] = larger(self.typical[i], x[i].abs());
            self.lowest[i] = -larger(-self.lowest[i], -x[i]);
            self.highest[i] = larger(self.highest[i], x[i]);
        }
    }

    /// Takes in that the slope along variable `i`, now at `x`, changes by as much as itself over this distance.
    pub fn narrow(&mut self, i: usize, x: f64, distance: f64) {
        if distance < FINEST * x.abs() {
            self.narrowest[i] = distance;
        }
    }

    /// The factor by which a typical size usually differs from their geometric mean. It is about 3 for random
    /// numbers of one scale, however many there are, whose range would grow with their number.
    pub fn unevenness(&self) -> f64 {
        let logs = || self.typical.iter().map(|size| size.ln());
        let count = self.typical.len() as f64;
        let mean = logs().sum::<f64>() / count;
        (logs().map(|log| (log - mean).powi(2)).sum::<f64>() / count).sqrt().exp()
    }

    /// The size of variable `i`, now at `x`.
    pub fn size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(SMALLEST_SIZE * self.typical[i])
    }

    /// This `magnitude` of a variable, or its resolution if it is narrow. The function takes such a variable from
    /// another number first, so its own magnitude says nothing of its effect.
    pub fn unless_narrow(&self, i: usize, x: f64, magnitude: f64) -> f64 {
        if self.narrowest[i].is_finite() { self.resolution(i, x) } else { magnitude }
    }

    /// The largest size that it has had.
    pub fn largest_size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(self.typical[i]).max(-self.lowest[i]).max(self.highest[i])
    }

    /// The same, unless that was on a wild detour.
    pub fn size_without_detours(&self, i: usize, x: f64) -> f64 {
        self.largest_size(i, x).min(DETOUR * self.first[i]).max(x.abs())
    }

    /// Its size, or less if it has stayed in a much narrower range.
    pub fn resolution(&self, i: usize, x: f64) -> f64 {
        match self.highest[i] - self.lowest[i] {
            0.0 => self.size(i, x).min(self.narrowest[i]),
            range => (RANGES * range)
                .max(self.narrowest[i].min(FINEST * self.size(i, x)))
                .min(self.size(i, x)),
        }
    }

    /// The steepest slope along variable `i` in any attempt, as a change in f over its size.
    fn steepest_change(&self, i: usize, x: f64) -> f64 {
        self.steepest[i].max(self.steepest_before[i]) * self.size(i, x)
    }

    /// The share of its size over which variable `i` can be taken to matter. Far from 0, a size may be thousands of
    /// times the width of a well, and a tail's curvature then looks large. The steepest slope would use up f within
    /// that width.
    pub fn span(&self, i: usize, at: &Point) -> f64 {
        ((self.height + at.total.abs()) / self.steepest_change(i, at.x[i])).min(1.0)
    }

    /// The same, or less if this `influence` has never made the slope that it should, as on a tail that the run began
    /// on. That holds only for steps that follow the slopes: Newton's move a variable that never has one.
    pub fn span_of(&self, i: usize, at: &Point, influence: f64) -> f64 {
        let steepest = self.steepest_change(i, at.x[i]);
        let range = (self.highest[i] - self.lowest[i]) / self.size(i, at.x[i]);
        let kept_up = steepest / influence;
        let is_faint = kept_up * steepest < FAINT * at.total.abs();
        self.span(i, at).min(if is_faint && ONLY_LOCAL * kept_up < range { kept_up } else { 1.0 })
    }

    /// Its resolution over its size.
    pub fn narrowing(&self, i: usize, x: f64) -> f64 {
        self.resolution(i, x) / self.size(i, x)
    }

    /// The largest change that `step` makes in a variable, as a share of its resolution.
    pub fn reach(&self, x: &[f64], step: &[f64]) -> f64 {
        (0..x.len()).map(|i| step[i].abs() / self.resolution(i, x[i])).fold(0.0, f64::max)
    }

    /// The same as a share of its size.
    pub fn share(&self, x: &[f64], step: &[f64]) -> f64 {
        (0..x.len()).map(|i| step[i].abs() / self.size(i, x[i])).fold(0.0, f64::max)
    }

    /// The variables that have at least this `share` of a direction's [reach](Self::reach).
    pub fn taking_part(&self, x: &[f64], direction: &[f64], share: f64) -> Vec<usize> {
        let least = share * self.reach(x, direction);
        (0..x.len()).filter(|&i| direction[i].abs() >= least * self.resolution(i, x[i])).collect()
    }

    /// Whether `step` changes no variable by more than `fraction` of its resolution.
    pub fn is_negligible(&self, x: &[f64], step: &[f64], fraction: f64) -> bool {
        (0..x.len()).all(|i| step[i].abs() <= fraction * self.resolution(i, x[i]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_sizes_on_one_scale_are_not_uneven() {
        let spread: Vec<f64> = (1..=1000).map(f64::from).collect();
        assert!((Scales::new(&spread).unevenness() - std::f64::consts::E).abs() < 0.05);
        assert!((Scales::new(&[1.0, 100.0]).unevenness() - 10.0).abs() < 1e-12);
    }

    /// The size after halving x from 1 to about 1e-9.
    fn final_size(value: fn(f64) -> f64, slope: fn(f64) -> f64) -> f64 {
        let (mut scales, mut point) = (Scales::new(&[1.0]), Point::new(1));
        for x in (0..=30).map(|k| 0.5f64.powi(k)) {
            (point.x[0], point.value, point.gradient[0]) = (x, value(x), slope(x));
            point.gradient_norm = Some(slope(x).abs());
            scales.follow(&point);
        }
        scales.size(0, point.x[0])
    }

    #[test]
    fn a_size_follows_a_logarithm_down_but_not_a_plain_zero() {
        assert!(final_size(f64::ln, f64::recip) < 1e-8);
        assert!(final_size(|x| x * x, |x| 2.0 * x) > 1e-3);
    }
}
