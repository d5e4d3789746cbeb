//! Everyday curves with their slopes written out, and noisy data of any length for them.

use jetmin_problems::Real;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Curve {
    /// An offset, and this many exponentials.
    Decays(usize),
    /// An offset, and this many Gaussians.
    Peaks(usize),
    /// An offset, and a logistic step.
    Step,
    /// A damped cosine.
    Ringing,
}

pub(super) struct Data {
    pub t: Vec<f64>,
    pub y: Vec<f64>,
}

impl Curve {
    pub const ALL: [Self; 7] = [
        Self::Decays(1),
        Self::Decays(2),
        Self::Step,
        Self::Ringing,
        Self::Peaks(1),
        Self::Peaks(2),
        Self::Peaks(3),
    ];

    fn answer(self) -> &'static [f64] {
        match self {
            Self::Decays(count) => &[0.5, 3.0, 2.0, 2.0, 15.0][..1 + 2 * count],
            Self::Peaks(count) => {
                &[0.5, 2.0, 0.25, 0.08, 1.0, 0.5, 0.06, 3.0, 0.75, 0.1][..1 + 3 * count]
            }
            Self::Step => &[0.5, 2.0, 12.0, 0.4],
            Self::Ringing => &[2.0, 3.0, 9.0, 0.7],
        }
    }

    /// Each parameter is 5% or 10% off.
    pub fn start(self) -> Vec<f64> {
        self.answer()
            .iter()
            .zip([1.1, 0.9, 1.05, 0.95].iter().cycle())
            .map(|(p, factor)| p * factor)
            .collect()
    }

    /// On 0 ≤ t < 1, with errors of up to 0.05 that look random.
    pub fn data(self, count: usize) -> Data {
        let t: Vec<f64> = (0..count).map(|i| i as f64 / count as f64).collect();
        let error = |i: usize| 0.1 * ((i as f64).powi(2) * 0.618_033_988_749_895).fract() - 0.05;
        Data { y: (0..count).map(|i| self.value(t[i], self.answer()) + error(i)).collect(), t }
    }

    pub fn value<T: Real>(self, t: f64, p: &[T]) -> T {
        match self {
            Self::Decays(_) => p[1..].chunks(2).fold(p[0], |sum, p| sum + p[0] * (p[1] * -t).exp()),
            Self::Peaks(_) => p[1..]
                .chunks(3)
                .fold(p[0], |sum, p| sum + p[0] * (-((p[1] - t) / p[2]).powi(2)).exp()),
            Self::Step => p[0] + p[1] / ((p[2] * (p[3] - t)).exp() + 1.0),
            Self::Ringing => p[0] * (p[1] * -t).exp() * (p[2] * t + p[3]).cos(),
        }
    }

    /// Shows `write` each parameter and the slope along it.
    pub fn slopes(self, t: f64, p: &[f64], mut write: impl FnMut(usize, f64)) {
        let mut all = |first: usize, slopes: &[f64]| {
            slopes.iter().zip(first..).for_each(|(&slope, j)| write(j, slope))
        };
        all(0, &[1.0]);
        match self {
            Self::Decays(_) => (1..p.len()).step_by(2).for_each(|j| {
                let decay = (-p[j + 1] * t).exp();
                all(j, &[decay, -p[j] * t * decay]);
            }),
            Self::Peaks(_) => (1..p.len()).step_by(3).for_each(|j| {
                let z = (p[j + 1] - t) / p[j + 2];
                let bell = (-z * z).exp();
                let by_center = -2.0 * p[j] * bell * z / p[j + 2];
                all(j, &[bell, by_center, -z * by_center]);
            }),
            Self::Step => {
                let share = 1.0 / (1.0 + (p[2] * (p[3] - t)).exp());
                let steepness = -p[1] * share * (1.0 - share);
                all(1, &[share, steepness * (p[3] - t), steepness * p[2]]);
            }
            Self::Ringing => {
                let (decay, (sine, cosine)) = ((-p[1] * t).exp(), (p[2] * t + p[3]).sin_cos());
                let by_phase = -p[0] * decay * sine;
                all(0, &[decay * cosine, -t * p[0] * decay * cosine, t * by_phase, by_phase]);
            }
        }
    }
}

#[test]
fn the_slopes_are_those_of_the_values() {
    for curve in Curve::ALL {
        let f = jetmin::Function::new(|p| curve.value(0.3, p))
            .gradient(|p, g| curve.slopes(0.3, p, |j, slope| g[j] = slope));
        assert!(jetmin::check_derivatives(f, &curve.start()).unwrap().passed(), "{curve:?}");
    }
}
