//! The quadratic that the paid points point to, with its uncertainty.
//!
//! In the region's coordinates, f is taken to be a free constant and slope, plus the last Hessian,
//! plus random parts: a change of that Hessian, a remainder under which it drifts like Brownian
//! motion, and noise. Conditioning on the points is Gaussian-process regression. With the change
//! alone, it is Powell's least-change update.

use super::bowl::Bowl;
use super::kernel::{Change, Parts, Prior, Sites};
use crate::models::covariance::Covariance;
use crate::run::Triangle;
use faer::Mat;
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use jetmin_tensor::vector::{add_scaled, dot};

/// Shares of a variance, and a variance, that cover rounding in the covariances.
const ROUNDING: f64 = 1e-10;
const LEAST_VARIANCE: f64 = 1e-14;
/// The weight of the rows that keep the slope defined when the points lie in a plane.
const FAINT: f64 = 1e-6;
/// An error of this many deviations leaves its point no weight, and has a finite square.
const BOUNDLESS: f64 = 1e100;

/// A value is doubted by this share of its rise, without noise and with it, which lets far points count less.
const MISFIT: f64 = 1e-4;
const NOISY_MISFIT: f64 = 1e-3;
/// A value beyond this many deviations above what is expected is doubted by its excess, so that one
/// wall does not bend the whole fit.
const WILD: f64 = 5.0;

/// The fit takes at most 1.6 times the points that fix a quadratic, and about 6 for each variable. More know
/// more, in time that grows with their cube.
pub(crate) fn most_points(n: usize) -> usize {
    (4 * (n + 1) * (n + 2) / 5).min(8 * n).min(6 * n + 20) + 2
}

/// The paid points in the region's coordinates, one in each column, and their values above the center's.
pub(crate) struct Data {
    pub u: Mat<f64>,
    pub rises: Vec<f64>,
    /// The deviation of the noise in each, and their rounding.
    pub noise: f64,
    pub rounding: f64,
}

pub(crate) struct Regression {
    /// The fitted value at the center, above the one that the rises were measured from.
    pub offset: f64,
    pub bowl: Bowl,
    design: Design,
    /// The weight of each site's covariances in the fit.
    weights: Vec<f64>,
    change: Change,
    /// The sum of the random parts at each site.
    explained: Vec<f64>,
}

/// What depends on where the points lie, and not on their values.
struct Design {
    sites: Sites,
    /// The variables' rows, of unit length.
    variables: Mat<f64>,
    /// The variance of each value's own error.
    errors: Vec<f64>,
    covariance: Covariance,
    /// The constant and the coordinates at the sites, whitened, and their QR factor.
    linear: Mat<f64>,
    spread: Triangle,
}

/// What is expected at a new point.
pub(crate) struct Forecast {
    /// Above the fitted value at the center.
    pub mean: f64,
    pub variance: f64,
    /// The mean's derivative by the logarithm of each part's variance.
    pub sensitivity: Parts,
}

impl Design {
    /// `None` if the covariances are not finite.
    fn new(sites: Sites, variables: Mat<f64>, mut errors: Vec<f64>, prior: &Prior) -> Option<Self> {
        let (m, n) = (sites.count(), variables.nrows());
        let mut shares = std::iter::successors(Some(ROUNDING), |share| {
            Some(1e3 * share).filter(|next| *next < 1.0)
        });
        let covariance = shares.find_map(|share| {
            let mut lower = sites.covariances(&sites, prior.variances, TriangularLower);
            for j in 0..m {
                errors[j] += share * lower[(j, j)] + share / ROUNDING * LEAST_VARIANCE;
                lower[(j, j)] += errors[j];
            }
            Covariance::new(lower)
        })?;
        let mut linear =
            Mat::from_fn(m, n + 1, |j, k| if k == 0 { 1.0 } else { sites.u[(k - 1, j)] });
        covariance.whiten_columns(&mut linear);
        let mut spread = Triangle::of_rank(linear.clone(), 0, 0.0);
        spread.damp(&vec![FAINT; n + 1]);
        Some(Self { sites, variables, errors, covariance, linear, spread })
    }

    /// Generalised least squares for the constant and the slope, which it returns. It turns the `values` into the
    /// weights with which the random parts explain the rest.
    fn solve(&self, values: &mut [f64]) -> Vec<f64> {
        self.covariance.whiten(values);
        let mut fit = vec![0.0; self.linear.ncols()];
        // The second pass takes off the rounding of the seminormal equations.
        for _ in 0..2 {
            let mut part: Vec<f64> =
                (0..fit.len()).map(|k| dot(self.linear.col_as_slice(k), values)).collect();
            self.spread.solve_transposed(&mut part);
            self.spread.solve(&mut part);
            (0..fit.len()).for_each(|k| add_scaled(values, -part[k], self.linear.col_as_slice(k)));
            add_scaled(&mut fit, 1.0, &part);
        }
        self.covariance.weigh(values);
        fit
    }
}

impl Regression {
    /// Row i of `variables` is the direction in which variable i changes. `None` if the fit is not finite.
    pub fn new(data: Data, variables: Mat<f64>, prior: &Prior) -> Option<Self> {
        let Data { u, rises, noise, rounding } = data;
        let sites = Sites::new(u, &variables, prior);
        let misfit = if noise > 0.0 { NOISY_MISFIT } else { MISFIT };
        let excess: Vec<f64> = rises
            .iter()
            .enumerate()
            .map(|(j, rise)| rise - prior.bowl(sites.u.col_as_slice(j)))
            .collect();
        let error = |j: usize| {
            let deviation = prior.scale * sites.variance(j, prior.variances).sqrt();
            let wild = excess[j] - prior.slope * sites.lengths[j] - WILD * deviation;
            ((noise + rounding + misfit * rises[j].abs() + wild.max(0.0)) / prior.scale)
                .min(BOUNDLESS)
                .powi(2)
        };
        let errors = (0..rises.len()).map(error).collect();
        let design = Design::new(sites, variables, errors, prior)?;
        let mut weights = excess.clone();
        let fit = design.solve(&mut weights);
        let change = Change::new(&design.sites, &weights, prior.variances);
        let explained = |j: usize| {
            excess[j]
                - fit[0]
                - dot(&fit[1..], design.sites.u.col_as_slice(j))
                - design.errors[j] * weights[j]
        };
        let explained = (0..excess.len()).map(explained).collect();
        let bowl = change.bowl(&fit[1..], &design.variables, prior);
        Some(Self { offset: fit[0], bowl, design, weights, change, explained })
    }

    pub fn forecasts(&self, points: &[Vec<f64>], prior: &Prior) -> Vec<Forecast> {
        let design @ Design { linear, spread, .. } = &self.design;
        let u = Mat::from_fn(self.bowl.slope.len(), points.len(), |i, j| points[j][i]);
        let new = Sites::new(u, &design.variables, prior);
        let mut cross = design.sites.covariances(&new, prior.variances, Rectangular);
        let sums: Vec<f64> =
            (0..points.len()).map(|j| dot(cross.col_as_slice(j), &self.weights)).collect();
        let (at_new, at_old) =
            (self.change.split(&new, &sums), self.change.split(&design.sites, &self.explained));
        let forecast = |(j, u): (usize, &Vec<f64>)| {
            let shares = cross.col_as_slice_mut(j);
            design.covariance.whiten(shares);
            let unexplained =
                |(k, entry): (usize, &f64)| entry - dot(shares, linear.col_as_slice(k));
            let mut lever: Vec<f64> = [1.0].iter().chain(u).enumerate().map(unexplained).collect();
            spread.solve_transposed(&mut lever);
            let unknown = (new.variance(j, prior.variances) - dot(shares, shares)).max(0.0)
                + dot(&lever, &lever);
            // Each site's share in the mean.
            spread.solve(&mut lever);
            (0..lever.len()).for_each(|k| add_scaled(shares, lever[k], linear.col_as_slice(k)));
            design.covariance.weigh(shares);
            let mut sensitivity = at_new[j];
            shares
                .iter()
                .zip(&at_old)
                .for_each(|(share, parts)| add_scaled(&mut sensitivity, -share, parts));
            let mean = dot(&self.bowl.slope, u) + prior.bowl(u) + sums[j];
            Forecast { mean, variance: prior.scale.powi(2) * unknown, sensitivity }
        };
        points.iter().enumerate().map(forecast).collect()
    }

    /// A vector whose length is the deviation of the slope along `direction`, in units of the prior's scale. The
    /// product of two is the covariance.
    pub fn doubt(&self, direction: &[f64]) -> Vec<f64> {
        let mut row: Vec<f64> = [0.0].iter().chain(direction).copied().collect();
        self.design.spread.solve_transposed(&mut row);
        row
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::assert_near;
    use jetmin_tensor::vector::norm;

    const SIX: [[f64; 2]; 6] =
        [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0], [0.5, 0.7]];

    fn fit(
        points: &[[f64; 2]],
        variances: Parts,
        f: impl Fn(&[f64; 2]) -> f64,
    ) -> (Regression, Prior) {
        let prior = Prior { curvatures: vec![1.0, 2.0], slope: 1e9, scale: 1e4, variances };
        let u = Mat::from_fn(2, points.len(), |i, j| points[j][i]);
        let data = Data { u, rises: points.iter().map(f).collect(), noise: 0.0, rounding: 0.0 };
        (Regression::new(data, Mat::identity(2, 2), &prior).unwrap(), prior)
    }

    #[test]
    fn six_points_give_a_quadratic_exactly() {
        let f = |u: &[f64; 2]| {
            0.5 + u[0] - 2.0 * u[1] + 1.5 * u[0] * u[0] + u[0] * u[1] + 2.0 * u[1] * u[1]
        };
        let (fit, prior) = fit(&SIX, [1.0, 1.0, 1.0, 0.0, 1.0], f);
        assert_near(&fit.bowl.slope, &[1.0, -2.0], 1e-5);
        assert_near(fit.bowl.hessian.as_slice(), &[3.0, 1.0, 4.0], 1e-5);
        let forecast = &fit.forecasts(&[vec![-0.3, 0.4]], &prior)[0];
        assert!((fit.offset + forecast.mean - f(&[-0.3, 0.4])).abs() < 1e-6);
        assert!(forecast.variance < 1e-6 * prior.scale.powi(2));
    }

    #[test]
    fn the_sensitivities_are_the_derivatives_of_the_forecast() {
        let forecast = |variances| {
            let (fit, prior) = fit(&SIX[1..], variances, |u| (u[0] + 2.0 * u[1]).exp());
            let forecast = fit.forecasts(&[vec![-0.3, 0.4]], &prior).remove(0);
            (fit.offset + forecast.mean, forecast.sensitivity)
        };
        let (mean, sensitivity) = forecast([1.0; 5]);
        let moved =
            |k| (forecast(std::array::from_fn(|j| 1.0 + 1e-6 * f64::from(j == k))).0 - mean) / 1e-6;
        assert!(norm(&sensitivity) > 0.01);
        assert_near(&sensitivity, &std::array::from_fn::<_, 5, _>(moved), 1e-4);
    }

    #[test]
    fn the_slope_is_in_doubt_across_a_line_of_points() {
        let (fit, _) = fit(&[[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.5, 0.0]], [1.0; 5], |u| u[0]);
        assert!(norm(&fit.doubt(&[0.0, 1.0])) > 1e3 && norm(&fit.doubt(&[1.0, 0.0])) < 1.0);
    }
}
