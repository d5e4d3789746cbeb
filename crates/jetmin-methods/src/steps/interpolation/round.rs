//! What several workers evaluate beside a step: other lengths of it, and probes around its end.

use crate::models::interpolation::{Ellipsoid, Prior, Regression, probes};
use jetmin_subproblem::Eigen;
use jetmin_tensor::vector::{add_scaled, norm};

/// One worker in this many tries another multiple of the step. A probe teaches more, so fewer is slower.
const WORKERS_A_LENGTH: usize = 8;
const MULTIPLES: [f64; 3] = [2.0, 0.4, 4.0];
/// A step under this share of the region ends on the model's minimiser.
const INSIDE: f64 = 0.9;
/// A probe's share of the step, which counts as at least the same share of the region; and its share of the region
/// with noise.
const PROBE: f64 = 0.2;
const NOISY_PROBE: f64 = 0.5;
/// A round has at most this many probes for each variable, since the fit would keep no more.
const PROBES_A_VARIABLE: usize = 3;

pub(super) struct Round<'r> {
    pub workers: usize,
    pub fit: &'r Regression,
    pub region: &'r Ellipsoid,
    pub prior: &'r Prior,
    pub is_noisy: bool,
}

impl Round<'_> {
    /// The number of points, at the head of the round, that are meant to gain.
    pub fn lengths(&self) -> usize {
        1 + (self.workers / WORKERS_A_LENGTH).min(MULTIPLES.len())
    }

    pub fn fill(&self, step: Vec<f64>, eigen: &mut Eigen) -> Vec<Vec<f64>> {
        let (length, mut round) = (norm(&step), vec![step.clone()]);
        round.extend(MULTIPLES[..self.lengths() - 1].iter().map(|&multiple| {
            match multiple > 1.0 && length < INSIDE {
                true => self.region.clipped(&step, multiple),
                false => self.region.step(&self.fit.bowl, multiple * length),
            }
        }));
        let count = (self.workers - round.len()).min(PROBES_A_VARIABLE * step.len());
        if count == 0 {
            return round;
        }
        let ahead = Ellipsoid { center: self.region.point(&step), ..self.region.clone() };
        let radius = if self.is_noisy { NOISY_PROBE } else { PROBE * length.max(PROBE) };
        let first = probes(self.fit, &ahead, self.prior, radius, f64::NEG_INFINITY, count, eigen);
        // After the slopes come the curvatures along those directions, and then between them.
        let back = first.iter().map(|probe| ahead.clipped(probe, -1.0));
        let between = first.windows(2).map(|pair| {
            ahead.clipped(
                &pair[0].iter().zip(&pair[1]).map(|(a, b)| a + b).collect::<Vec<f64>>(),
                1.0,
            )
        });
        round.extend(first.iter().cloned().chain(back).chain(between).take(count).map(
            |mut probe| {
                add_scaled(&mut probe, 1.0, &step);
                probe
            },
        ));
        round
    }
}
