//! NIST's certified nonlinear regressions.

mod dataset;
mod names;
mod observations;

pub use dataset::Dataset;
pub use names::Nist;

use crate::{Formula, Problem, Real};
use std::f64::consts::{PI, TAU};

impl Nist {
    /// The sum of squares, from NIST's first start and from its second.
    pub fn problems(self) -> [Problem; 2] {
        let Dataset { starts, sum_of_squares, .. } = self.dataset();
        starts
            .map(|start| Problem::new(self.name(), start.into(), self).with_minimum(sum_of_squares))
    }

    /// The model minus the response, for each observation.
    pub fn residuals<T: Real>(self, parameters: &[T]) -> impl Iterator<Item = T> {
        let Dataset { predictors, responses, .. } = self.dataset();
        predictors.chunks(predictors.len() / responses.len()).zip(responses).map(move |(x, &y)| {
            self.model(parameters, x) - if self == Self::Nelson { y.ln() } else { y }
        })
    }

    /// The number of significant digits, up to 11, that are right in every one of `parameters`.
    pub fn correct_digits(self, parameters: &[f64]) -> f64 {
        let digits =
            |(found, certified): (&f64, &f64)| (-(found / certified - 1.0).abs().log10()).max(0.0);
        parameters.iter().zip(self.dataset().parameters).map(digits).fold(11.0, f64::min)
    }

    fn model<T: Real>(self, b: &[T], predictors: &[f64]) -> T {
        use Nist::*;
        let (x, one) = (predictors[0], T::constant(1.0));
        let decay = |rate: T| (rate * -x).exp();
        let bell = |center: T, width: T| (-((center - x) / width).powi(2)).exp();
        let wave = |period: T, cosine: T, sine: T| {
            let angle = T::constant(TAU * x) / period;
            cosine * angle.cos() + sine * angle.sin()
        };
        let polynomial = |terms: &[T]| terms.iter().rfold(T::constant(0.0), |sum, &c| sum * x + c);
        match self {
            Bennett5 => b[0] * (-(b[1] + x).ln() / b[2]).exp(),
            BoxBod | Misra1a => b[0] * (one - decay(b[1])),
            Chwirut1 | Chwirut2 => decay(b[0]) / (b[1] + b[2] * x),
            DanWood => b[0] * (b[1] * x.ln()).exp(),
            Eckerle4 => b[0] / b[1] * (((b[2] - x) / b[1]).powi(2) * -0.5).exp(),
            Enso => {
                b[0] + wave(T::constant(12.0), b[1], b[2])
                    + wave(b[3], b[4], b[5])
                    + wave(b[6], b[7], b[8])
            }
            Gauss1 | Gauss2 | Gauss3 => {
                b[0] * decay(b[1]) + b[2] * bell(b[3], b[4]) + b[5] * bell(b[6], b[7])
            }
            Hahn1 | Kirby2 | Thurber => {
                let (above, below) = b.split_at(b.len().div_ceil(2));
                polynomial(above) / (polynomial(below) * x + 1.0)
            }
            Lanczos1 | Lanczos2 | Lanczos3 => {
                b[0] * decay(b[1]) + b[2] * decay(b[3]) + b[4] * decay(b[5])
            }
            Mgh09 => b[0] * (b[1] * x + x * x) / (b[2] * x + x * x + b[3]),
            Mgh10 => b[0] * (b[1] / (b[2] + x)).exp(),
            Mgh17 => b[0] + b[1] * decay(b[3]) + b[2] * decay(b[4]),
            Misra1b => b[0] * (one - (b[1] * (x / 2.0) + 1.0).powi(-2)),
            Misra1c => b[0] * (one - (b[1] * (2.0 * x) + 1.0).powf(-0.5)),
            Misra1d => b[0] * b[1] * x / (b[1] * x + 1.0),
            Nelson => b[0] - b[1] * x * (b[2] * -predictors[1]).exp(),
            Rat42 => b[0] / ((b[1] - b[2] * x).exp() + 1.0),
            Rat43 => b[0] * (-((b[1] - b[2] * x).exp() + 1.0).ln() / b[3]).exp(),
            Roszman1 => b[0] - b[1] * x + (b[2] / (b[3] - x)).atan() / PI,
        }
    }
}

impl Formula for Nist {
    fn evaluate<T: Real>(&self, x: &[T]) -> T {
        crate::real::sum(self.residuals(x).map(|residual| residual.powi(2)))
    }
}
