//! Gaussian regression of a quadratic on slopes, with the third derivative as its noise.
//!
//! The gradient has a flat prior, so the likelihood is that of what no gradient explains. It picks each output's share
//! of third derivative, and whether the output is quadratic in the variables or in their logarithms.

use super::quadratics::{Quadratic, Warped};
use crate::models::Covariance;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{ColRef, Mat, Par};
use jetmin_tensor::vector::{dot, max_abs, norm};

/// The sizes of a third derivative over a second, from which each output chooses.
const THIRDS: [f64; 4] = [1e-4, 0.03, 0.3, 3.0];
/// The prior's extra weight on unmixed derivatives. More learns separable outputs sooner, and others later.
const SEPARABLE: f64 = 3.0;
/// The share of the third derivative's variance that no two slopes have in common.
const STRAY: f64 = 0.01;
/// A variance that covers the rounding of the covariances.
const JITTER: f64 = 1e-13;
/// An output is fitted again with the prior moved to the variables in which it curves. The others keep this weight.
const FLOOR: f64 = 1e-3;

/// Where a slope was measured, in units of the variables' sizes and from the center.
#[derive(Clone)]
pub(super) struct Site {
    pub place: Vec<f64>,
    pub direction: Vec<f64>,
    /// Whether it is the change from the center to the place, and not the slope there.
    pub is_chord: bool,
    /// The factor that gives near and far slopes errors of like size.
    pub weight: f64,
    /// Its error, as a share of the outputs' sizes.
    pub blur: f64,
}

/// The covariances that come from second derivatives and from higher ones.
struct Kernel {
    second: Mat<f64>,
    third: Mat<f64>,
    /// The factor of their sum for each of `THIRDS`, on what no gradient explains.
    factors: [Option<Covariance>; 4],
}

pub(super) struct Regression<'s> {
    sites: &'s [Site],
    is_warped: bool,
    /// One column for each site.
    places: Mat<f64>,
    directions: Mat<f64>,
    /// An orthonormal basis of the data that no gradient explains.
    unexplained: Mat<f64>,
    /// The gradient that explains the rest, as a map from the data.
    inverse: Mat<f64>,
    log_volume: f64,
    even: Option<Kernel>,
}

pub(super) struct Fitted {
    /// Minus twice the log-likelihood.
    pub cost: f64,
    pub quadratic: Quadratic,
}

fn times(matrix: faer::MatRef<f64>, v: &[f64]) -> Vec<f64> {
    (matrix * ColRef::from_slice(v)).iter().copied().collect()
}

impl<'s> Regression<'s> {
    /// There must be a site for each variable at least.
    pub fn new(sites: &'s [Site], bends: &[f64]) -> Self {
        let (n, count) = (bends.len(), sites.len());
        let warped: Vec<Warped> =
            sites.iter().map(|site| Warped::new(&site.place, bends)).collect();
        let places = Mat::from_fn(n, count, |i, j| warped[j].step[i]);
        let directions = Mat::from_fn(n, count, |i, j| {
            sites[j].weight
                * if sites[j].is_chord {
                    places[(i, j)]
                } else {
                    sites[j].direction[i] * warped[j].rates[i]
                }
        });
        let qr = directions.transpose().col_piv_qr();
        let (q, r) = (qr.compute_Q(), qr.thin_R());
        let mut pivoted = q.subcols(0, n).transpose().to_owned();
        solve_upper_triangular_in_place(r, pivoted.as_mut(), Par::Seq);
        let mut regression = Self {
            sites,
            is_warped: max_abs(bends) > 0.0,
            places,
            directions,
            unexplained: q.subcols(n, count - n).to_owned(),
            inverse: qr.P().inverse() * pivoted,
            log_volume: 2.0 * (0..n).map(|i| r[(i, i)].abs().ln()).sum::<f64>(),
            even: None,
        };
        regression.even = Some(regression.kernel(&vec![1.0; n]));
        regression
    }

    /// A chord sees a half of the curvature that a slope at its end does, and a third of the next derivative.
    fn share(&self, site: usize, order: f64) -> f64 {
        if self.sites[site].is_chord { 1.0 / order } else { 1.0 }
    }

    fn kernel(&self, prior: &[f64]) -> Kernel {
        let (n, count) = (prior.len(), self.sites.len());
        let weighted =
            |matrix: &Mat<f64>| Mat::from_fn(n, count, |i, j| matrix[(i, j)] * prior[i].sqrt());
        let (s, d) = (weighted(&self.places), weighted(&self.directions));
        let own = Mat::from_fn(n, count, |i, j| s[(i, j)] * d[(i, j)]);
        let own_third = Mat::from_fn(n, count, |i, j| 0.5 * s[(i, j)] * own[(i, j)]);
        let [ss, dd, mut second, mut third] = [&s, &d, &own, &own_third].map(|m| m.transpose() * m);
        let ds = d.transpose() * &s;
        for j in 0..count {
            for i in 0..count {
                let (near, both, mixed) =
                    (ss[(i, j)], ss[(i, j)] * dd[(i, j)], ds[(i, j)] * ds[(j, i)]);
                second[(i, j)] = (0.5 * (both + mixed) + SEPARABLE * second[(i, j)])
                    * self.share(i, 2.0)
                    * self.share(j, 2.0);
                third[(i, j)] = (near * (both + 2.0 * mixed) / 12.0 + SEPARABLE * third[(i, j)])
                    * self.share(i, 3.0)
                    * self.share(j, 3.0);
            }
            second[(j, j)] += (self.sites[j].blur * self.sites[j].weight).powi(2) + JITTER;
            // The fourth derivative is plain noise.
            third[(j, j)] *= 1.0 + STRAY + norm(self.places.col_as_slice(j)).powi(2);
        }
        let [low, high] =
            [&second, &third].map(|k| self.unexplained.transpose() * (k * &self.unexplained));
        Kernel {
            factors: THIRDS.map(|share| Covariance::new(&low + share * share * &high)),
            second,
            third,
        }
    }

    /// The data, less what a quadratic with this matrix explains.
    pub fn beyond(&self, data: &[f64], matrix: &Mat<f64>) -> Vec<f64> {
        let images = matrix * &self.places;
        (0..data.len())
            .map(|j| {
                data[j]
                    - self.share(j, 2.0)
                        * dot(images.col_as_slice(j), self.directions.col_as_slice(j))
            })
            .collect()
    }

    /// Fits one output's weighted data, whose values have this size, with up to this many passes.
    pub fn fit(&self, data: &[f64], size: f64, passes: usize) -> Fitted {
        let (n, slope) = (self.places.nrows(), times(self.inverse.as_ref(), data));
        let (explained, terms) = (
            times(self.directions.transpose(), &slope),
            size + slope.iter().map(|g| g.abs()).sum::<f64>(),
        );
        let is_met = |(j, site): (usize, &Site)| {
            (data[j] - explained[j]).abs() <= site.blur * terms * site.weight
        };
        let is_linear = self.unexplained.ncols() == 0 || self.sites.iter().enumerate().all(is_met);
        let mut found = Fitted {
            cost: if is_linear { f64::NEG_INFINITY } else { f64::INFINITY },
            quadratic: Quadratic { slope, matrix: None, is_warped: self.is_warped },
        };
        let mut prior = vec![1.0; n];
        for pass in 0..if is_linear { 0 } else { passes } {
            let own = (pass > 0).then(|| self.kernel(&prior));
            let Some(better) = own
                .as_ref()
                .or(self.even.as_ref())
                .and_then(|kernel| self.fit_by(kernel, &prior, data))
            else {
                break;
            };
            found = better;
            let bends: Vec<f64> = found
                .quadratic
                .matrix
                .iter()
                .flat_map(|matrix| matrix.col_iter().map(|column| column.norm_l2()))
                .collect();
            let largest = max_abs(&bends).max(f64::MIN_POSITIVE);
            prior = bends.iter().map(|bend| bend / largest + FLOOR).collect();
        }
        found
    }

    fn fit_by(&self, kernel: &Kernel, prior: &[f64], data: &[f64]) -> Option<Fitted> {
        struct Candidate<'k> {
            cost: f64,
            third: f64,
            factor: &'k Covariance,
            whitened: Vec<f64>,
        }
        let rest = times(self.unexplained.transpose(), data);
        let candidates = kernel.factors.iter().zip(THIRDS).filter_map(|(factor, third)| {
            let (factor, mut whitened) = (factor.as_ref()?, rest.clone());
            factor.whiten(&mut whitened);
            let cost = 2.0 * rest.len() as f64 * norm(&whitened).ln() + factor.log_determinant();
            cost.is_finite().then_some(Candidate { cost, third, factor, whitened })
        });
        let mut best = candidates.min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        best.factor.weigh(&mut best.whitened);
        let (weights, n) = (times(self.unexplained.as_ref(), &best.whitened), prior.len());
        let pulls = Mat::from_fn(n, weights.len(), |i, j| {
            self.directions[(i, j)] * self.share(j, 2.0) * weights[j]
        });
        let half = pulls * self.places.transpose();
        let entry = |i: usize, j: usize| {
            0.5 * prior[i]
                * prior[j]
                * (half[(i, j)] + half[(j, i)])
                * if i == j { 1.0 + SEPARABLE } else { 1.0 }
        };
        let left = |j: usize| {
            data[j]
                - dot(kernel.second.col_as_slice(j), &weights)
                - best.third.powi(2) * dot(kernel.third.col_as_slice(j), &weights)
        };
        let slope = times(self.inverse.as_ref(), &(0..data.len()).map(left).collect::<Vec<f64>>());
        let quadratic =
            Quadratic { slope, matrix: Some(Mat::from_fn(n, n, entry)), is_warped: self.is_warped };
        Some(Fitted { cost: best.cost + self.log_volume, quadratic })
    }

    /// The covariance of the gradient of an output with these data, if its curvature is at least `least`.
    pub fn doubt(&self, data: &[f64], least: f64) -> Option<Mat<f64>> {
        let kernel = self.even.as_ref()?;
        let whole = &kernel.second + &kernel.third;
        let mut within = self.unexplained.transpose() * (&whole * &self.unexplained);
        within.diagonal_mut().column_vector_mut().iter_mut().for_each(|entry| *entry += JITTER);
        let (factor, spread) = (Covariance::new(within)?, whole * self.inverse.transpose());
        let (mut rest, mut known) =
            (times(self.unexplained.transpose(), data), self.unexplained.transpose() * &spread);
        factor.whiten(&mut rest);
        factor.whiten_columns(&mut known);
        let variance = (dot(&rest, &rest) / rest.len().max(1) as f64).max(least * least);
        Some(variance * (&self.inverse * spread - known.transpose() * &known))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::assert_near;

    /// Slopes along both axes at five places.
    fn fit(bends: [f64; 2], gradient: impl Fn(&[f64]) -> [f64; 2]) -> Fitted {
        let places = [[0.0, 0.0], [0.3, 0.1], [-0.2, 0.4], [0.5, -0.3], [-0.4, -0.1]];
        let site = |j: usize| Site {
            place: places[j / 2].into(),
            direction: vec![f64::from(j.is_multiple_of(2)), (j % 2) as f64],
            is_chord: false,
            weight: 1.0,
            blur: 1e-14,
        };
        let sites: Vec<Site> = (0..10).map(site).collect();
        let data: Vec<f64> = (0..10).map(|j| gradient(&places[j / 2])[j % 2]).collect();
        Regression::new(&sites, &bends).fit(&data, 1.0, 2)
    }

    #[test]
    fn a_quadratic_is_recovered_and_a_line_stays_one() {
        let Quadratic { slope, matrix, .. } =
            fit([0.0; 2], |s| [1.0 + 3.0 * s[0] - s[1], -2.0 - s[0] + 5.0 * s[1]]).quadratic;
        assert_near(&slope, &[1.0, -2.0], 1e-6);
        assert!((matrix.unwrap() - faer::mat![[3.0, -1.0], [-1.0, 5.0]]).norm_max() < 1e-4);
        assert!(fit([0.0; 2], |_| [0.1, 7.0]).quadratic.matrix.is_none());
    }

    #[test]
    fn likelihood_prefers_logarithms_for_a_product_of_them() {
        let gradient = |s: &[f64]| [s[1].ln_1p() / (1.0 + s[0]), s[0].ln_1p() / (1.0 + s[1])];
        assert!(fit([1.0; 2], gradient).cost < fit([0.0; 2], gradient).cost - 10.0);
    }
}
