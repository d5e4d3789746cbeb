//! The noise in a function's values, after Moré and Wild, "Estimating computational noise".

use super::Differences;
use crate::{Gateway, Halt};
use jetmin_tensor::vector::{all_finite, norm};

const PROBES: usize = 6;

impl Differences {
    /// The standard deviation of the noise near `x`, from six values along a line with the given
    /// spacing. It is `None` if the spacing is too small to change the value, or if a value is not
    /// finite. A spacing too large for the function's smooth part gives an overestimate.
    pub fn noise(
        &mut self,
        gateway: &mut Gateway,
        x: &[f64],
        value: f64,
        steps: &[f64],
    ) -> Result<Option<f64>, Halt> {
        self.points.reset(x);
        for multiple in 1..=PROBES {
            for axis in 0..x.len() {
                // Unequal shares keep the line clear of any symmetry.
                let share = 0.5 + 0.5 * (0.618_034 * axis as f64).fract();
                let stride = self.stride(axis, x[axis], share * steps[axis], PROBES as f64);
                let to = self.clamp(axis, x[axis] + multiple as f64 * stride);
                self.points.change(axis, to);
            }
            self.points.push();
        }
        gateway.probe(&self.points, 0, &mut self.results)?;
        let mut table = [value; PROBES + 1];
        table[1..].copy_from_slice(&self.results);
        Ok(Self::noise_along(&mut table, 1))
    }

    /// The same from seven evenly spaced results of `width` entries each, which lie one after another
    /// in `table` and are overwritten. For several entries it is the norm of their noise.
    pub fn noise_along(table: &mut [f64], width: usize) -> Option<f64> {
        assert_eq!(table.len(), (PROBES + 1) * width);
        let (mut moving, mut repeats) = (0, 0);
        for entry in 0..width {
            let is_repeat = |k: &usize| table[k * width + entry] == table[(k + 1) * width + entry];
            let own = (0..PROBES).filter(is_repeat).count();
            if own < PROBES {
                (moving, repeats) = (moving + 1, repeats + own);
            }
        }
        if moving == 0 || 2 * repeats > PROBES * moving || !all_finite(table) {
            return None;
        }

        // The kth differences of pure noise have variance σ²·C(2k, k), and those of a smooth
        // function fall quickly with k.
        let mut levels = [0.0; 5];
        let mut binomial: f64 = 1.0;
        for k in 1..=4 {
            let count = PROBES + 1 - k;
            (0..count * width).for_each(|i| table[i] = table[i + width] - table[i]);
            binomial *= (4 * k - 2) as f64 / k as f64;
            levels[k] = norm(&table[..count * width]) / (binomial * count as f64).sqrt();
        }
        Some(if levels[2] <= 4.0 * levels[4] { levels[2].max(levels[4]) } else { levels[4] })
    }
}
