//! Where the starts of a search lie. They come from a scrambled Sobol sequence, so that any number of them is even.

use crate::run::Scales;
use jetmin_subproblem::Composite;
use sobol_burley::NUM_DIMENSIONS;

/// Without bounds, a start moves each variable by a factor of up to this to the power of its reach. The reach lies
/// between the least and 1, and is mostly near the least, since a good start for a position is nearer than one for a rate.
const FACTOR: f64 = 10.0;
const LEAST_REACH: f64 = 0.3;
/// Bounds may be mere fences if they are this many times as wide as the variable. Every other start then ignores them.
/// If they have one sign and differ by this factor, the spread over them is even in the logarithm.
const LOOSE: f64 = 100.0;

pub(super) struct Spread {
    center: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// A size for each variable, even if it starts at 0.
    pub sizes: Vec<f64>,
    seed: u32,
}

impl Spread {
    /// `center` is the user's start, within the bounds.
    pub fn new(center: &[f64], composite: &Composite, seed: u64) -> Self {
        let (n, bounds) = (center.len(), composite.bounds());
        Self {
            center: center.into(),
            lower: bounds.map_or(vec![f64::NEG_INFINITY; n], |bounds| bounds.lower().into()),
            upper: bounds.map_or(vec![f64::INFINITY; n], |bounds| bounds.upper().into()),
            sizes: Scales::new(center).typical,
            seed: seed as u32 ^ ((seed >> 32) as u32).rotate_left(16),
        }
    }

    pub fn widths(&self) -> Vec<f64> {
        self.lower.iter().zip(&self.upper).map(|(lower, upper)| upper - lower).collect()
    }

    /// A number in [0, 1) for this start and this axis.
    fn draw(&self, number: usize, axis: usize) -> f64 {
        let (block, dimension) = (axis as u32 / NUM_DIMENSIONS, axis as u32 % NUM_DIMENSIONS);
        sobol_burley::sample(
            number as u32 - 1,
            dimension,
            self.seed.wrapping_add(block.reverse_bits()),
        )
        .into()
    }

    /// The start with this number, which is at least 1.
    pub fn start(&self, number: usize) -> Vec<f64> {
        let reach =
            LEAST_REACH + (1.0 - LEAST_REACH) * self.draw(number, self.center.len()).powi(3);
        let place = |i: usize| {
            let (x, lower, upper, share) =
                (self.center[i], self.lower[i], self.upper[i], self.draw(number, i));
            let (width, factor) = (upper - lower, FACTOR.powf(reach * (2.0 * share - 1.0)));
            let is_loose = x != 0.0 && width > LOOSE * x.abs();
            if width.is_finite() && (!is_loose || number % 2 == 1) {
                let ratio = upper / lower;
                let is_wide = ratio.is_normal() && ratio > 0.0 && ratio.max(1.0 / ratio) > LOOSE;
                return if is_wide { lower * ratio.powf(share) } else { lower + share * width };
            }
            let moved = if x == 0.0 { self.sizes[i] * (factor - 1.0 / factor) } else { x * factor };
            // What lands beyond a bound is reflected, so that the starts do not pile up on it.
            2.0 * moved.clamp(lower, upper) - moved
        };
        (0..self.center.len()).map(|i| place(i).clamp(self.lower[i], self.upper[i])).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use jetmin_subproblem::Bounds;

    #[test]
    fn starts_fill_the_bounds_evenly_and_go_by_factors_elsewhere() {
        let bounds = Bounds::new(&[-4.0, 1e-4, 0.0], &[4.0, 1e4, f64::INFINITY]);
        let composite = Composite::new(3, Some(bounds), None, None).unwrap();
        let spread = Spread::new(&[1.0, 1e3, 5.0], &composite, 7);
        let starts: Vec<Vec<f64>> = (1..=8).map(|number| spread.start(number)).collect();
        for cell in (-4..4).map(f64::from) {
            assert_eq!(starts.iter().filter(|x| x[0].floor() == cell).count(), 1);
            assert_eq!(starts.iter().filter(|x| x[1].log10().floor() == cell).count(), 1);
        }
        assert!(starts.iter().all(|x| (0.5..50.0).contains(&x[2])));
        assert_eq!(starts.iter().filter(|x| x[2] < 5.0).count(), 4);
    }
}
