//! The quadratic that the paid points point to, with its uncertainty.
//!
//! In the region's coordinates, f is taken to be a free constant and slope, plus the last Hessian,
//! plus random parts: a change of that Hessian, a remainder under which it drifts like Brownian
//! motion, and noise. Conditioning on the points is Gaussian-process regression. With the change
//! alone, it is Powell's least-change update.

use super::ellipsoid::Bowl;
use crate::run::Triangle;
use faer::Mat;
use jetmin_subproblem::Eigen;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, max_abs, norm};

/// Shares of a variance, and a variance, that cover rounding in the covariances.
const ROUNDING: f64 = 1e-10;
const LEAST_VARIANCE: f64 = 1e-14;
/// The weight of the rows that keep the slope defined when the points lie in a plane.
const FAINT: f64 = 1e-6;
/// An error of this many deviations leaves its point no weight, and has a finite square.
const BOUNDLESS: f64 = 1e100;

/// A value is doubted by this share of its rise, without noise and with it, which lets far points count less.
const MISFIT: f64 = 1e-6;
const NOISY_MISFIT: f64 = 1e-3;
/// A value beyond this many deviations above what is expected is doubted by its excess, so that one
/// wall does not bend the whole fit.
const WILD: f64 = 5.0;

/// The fit takes at most 1.6 times the points that fix a quadratic, 8 for each variable, and 100
/// beyond 3 for each. More know more, in time that grows with their cube.
pub(crate) fn most_points(n: usize) -> usize {
    (4 * (n + 1) * (n + 2) / 5).min(8 * n).min(3 * n + 98) + 2
}

/// One number for each random part: any change of the Hessian, a change of all curvatures alike, a
/// change of each variable's own curvature, the remainder, and a change of the Hessian's size.
pub(crate) type Parts = [f64; 5];

/// What is expected before the points are seen.
pub(crate) struct Prior {
    /// Along the region's axes.
    pub curvatures: Vec<f64>,
    /// The length of the slope.
    pub slope: f64,
    /// The deviation in whose units the parts have these variances.
    pub scale: f64,
    pub variances: Parts,
}

impl Prior {
    /// Keeps a division finite where there is no curvature.
    fn largest_curvature(&self) -> f64 {
        max_abs(&self.curvatures) + f64::MIN_POSITIVE
    }

    fn bowl(&self, u: &[f64]) -> f64 {
        0.5 * u.iter().zip(&self.curvatures).map(|(u, curvature)| u * u * curvature).sum::<f64>()
    }
}

/// A point in the region's coordinates.
struct Site {
    u: Vec<f64>,
    length: f64,
    /// The square of each variable's offset, over its width.
    squares: Vec<f64>,
    /// The last Hessian's rise, over its largest curvature.
    bowl: f64,
}

impl Site {
    fn new(u: Vec<f64>, variables: &[Vec<f64>], prior: &Prior) -> Self {
        Self {
            bowl: prior.bowl(&u) / prior.largest_curvature(),
            length: norm(&u),
            squares: variables.iter().map(|row| dot(row, &u).powi(2)).collect(),
            u,
        }
    }

    fn covariances(&self, other: &Self, variances: Parts) -> Parts {
        let (product, a, b) = (dot(&self.u, &other.u), self.length, other.length);
        let parts = [
            product * product,
            a * a * b * b,
            dot(&self.squares, &other.squares),
            remainder(a.min(b), a.max(b), product) / 12.0,
            self.bowl * other.bowl,
        ];
        std::array::from_fn(|k| variances[k] * parts[k])
    }
}

/// −‖u − v‖⁵, less its terms up to second order in u and in v, from their lengths a ≤ b and their product.
/// The terms in b⁵ are cancelled by hand, since their rounding would swamp a point near the center.
fn remainder(a: f64, b: f64, product: f64) -> f64 {
    let (square, shift) = (a * a, a * a - 2.0 * product);
    let gap = (b * b + shift).abs().sqrt();
    let excess = shift / (gap + b + f64::MIN_POSITIVE);
    a * (square * (square - 5.0 * product + 2.5 * b * b) + 7.5 * product * product)
        - 1.875 * b * square * (square - 4.0 * product)
        - excess.powi(3) * (gap * gap + 1.125 * gap * b + 0.375 * b * b)
}

/// A point's coordinates, and its value above the center's.
pub(crate) struct Datum {
    pub u: Vec<f64>,
    pub rise: f64,
}

pub(crate) struct Regression {
    /// The fitted value at the center, above the one that the rises were measured from.
    pub offset: f64,
    pub bowl: Bowl,
    sites: Vec<Site>,
    /// The variables' rows, of unit length.
    variables: Vec<Vec<f64>>,
    /// The covariances of the sites, packed, and the Cholesky factor of their sum.
    parts: Vec<Parts>,
    root: Triangle,
    /// The constant and the coordinates at the sites, whitened by `root`, and their QR factor.
    linear: Mat<f64>,
    spread: Triangle,
    /// The weight of each site's covariances in the fit.
    weights: Vec<f64>,
}

/// What is expected at a new point.
pub(crate) struct Forecast {
    /// Above the fitted value at the center.
    pub mean: f64,
    pub variance: f64,
    /// The mean's derivative by the logarithm of each part's variance.
    pub sensitivity: Parts,
}

/// Where the slope is least certain.
pub(crate) struct Doubt {
    /// In units of the prior's scale.
    pub deviation: f64,
    /// Turned downhill.
    pub direction: Vec<f64>,
}

impl Regression {
    pub fn new(
        data: Vec<Datum>,
        variables: Vec<Vec<f64>>,
        prior: &Prior,
        noise: f64,
        rounding: f64,
    ) -> Self {
        let (m, n) = (data.len(), variables.len());
        let (mut sites, mut parts) =
            (Vec::<Site>::with_capacity(m), Vec::with_capacity(m * (m + 1) / 2));
        let (mut root, mut linear, mut column) =
            (Triangle::new(m), Mat::zeros(m, n + 2), Vec::with_capacity(m));
        let misfit = if noise > 0.0 { NOISY_MISFIT } else { MISFIT };
        for (j, Datum { u, rise }) in data.into_iter().enumerate() {
            let excess = rise - prior.bowl(&u);
            [1.0]
                .iter()
                .chain(&u)
                .chain(&[excess])
                .enumerate()
                .for_each(|(k, &entry)| linear[(j, k)] = entry);
            sites.push(Site::new(u, &variables, prior));
            parts.extend(sites.iter().map(|site| site.covariances(&sites[j], prior.variances)));
            column.clear();
            column.extend(
                parts[matrix_position(0, j)..]
                    .iter()
                    .map(|parts: &Parts| parts.iter().sum::<f64>()),
            );
            let wild =
                excess - prior.slope * sites[j].length - WILD * prior.scale * column[j].sqrt();
            let error = ((noise + rounding + misfit * rise.abs() + wild.max(0.0)) / prior.scale)
                .min(BOUNDLESS);
            let own = error * error + ROUNDING * column[j] + LEAST_VARIANCE;
            root.solve_transposed(&mut column[..j]);
            column[j] = ((column[j] - dot(&column[..j], &column[..j])).max(0.0) + own).sqrt();
            root.0.col_as_slice_mut(j)[..=j].copy_from_slice(&column);
        }

        // Generalised least squares for the constant and the slope.
        (0..n + 2).for_each(|k| root.solve_transposed(linear.col_as_slice_mut(k)));
        let mut spread = Triangle::of_rank(linear.clone(), 0, 0.0);
        spread.damp(&vec![FAINT; n + 1]);
        let mut fit = spread.0.col_as_slice(n + 1)[..=n].to_vec();
        spread.solve(&mut fit);

        // The random parts explain the rest. The remainder has no curvature at the center.
        let mut weights = linear.col_as_slice(n + 1).to_vec();
        (0..=n).for_each(|k| add_scaled(&mut weights, -fit[k], linear.col_as_slice(k)));
        root.solve(&mut weights);
        let bowl =
            Bowl { slope: fit[1..].into(), hessian: hessian(&sites, &weights, &variables, prior) };
        Self { offset: fit[0], bowl, sites, variables, parts, root, linear, spread, weights }
    }

    pub fn forecast(&self, u: &[f64], prior: &Prior) -> Forecast {
        let site = Site::new(u.into(), &self.variables, prior);
        let cross: Vec<Parts> =
            self.sites.iter().map(|other| other.covariances(&site, prior.variances)).collect();
        let mut shares: Vec<f64> = cross.iter().map(|parts| parts.iter().sum()).collect();
        let mean = dot(&self.bowl.slope, u) + prior.bowl(u) + dot(&shares, &self.weights);
        self.root.solve_transposed(&mut shares);
        let unexplained =
            |(k, entry): (usize, &f64)| entry - dot(&shares, self.linear.col_as_slice(k));
        let mut lever: Vec<f64> = [1.0].iter().chain(u).enumerate().map(unexplained).collect();
        self.spread.solve_transposed(&mut lever);
        let own: f64 = site.covariances(&site, prior.variances).iter().sum();
        let variance =
            prior.scale.powi(2) * ((own - dot(&shares, &shares)).max(0.0) + dot(&lever, &lever));

        // Each site's share in the mean.
        self.spread.solve(&mut lever);
        (0..lever.len())
            .for_each(|k| add_scaled(&mut shares, lever[k], self.linear.col_as_slice(k)));
        self.root.solve(&mut shares);
        let mut sensitivity = Parts::default();
        for (j, weight) in self.weights.iter().enumerate() {
            add_scaled(&mut sensitivity, *weight, &cross[j]);
            for (i, parts) in self.parts[matrix_position(0, j)..][..=j].iter().enumerate() {
                let mirrored = if i == j { 0.0 } else { shares[j] * self.weights[i] };
                add_scaled(&mut sensitivity, -shares[i] * weight - mirrored, parts);
            }
        }
        Forecast { mean, variance, sensitivity }
    }

    pub fn greatest_doubt(&self, eigen: &mut Eigen) -> Option<Doubt> {
        let n = self.variables.len();
        let row = |k: usize| {
            let mut row: Vec<f64> = (0..=n).map(|i| f64::from(i == k)).collect();
            self.spread.solve_transposed(&mut row);
            row
        };
        let rows: &Vec<Vec<f64>> = &(1..=n).map(row).collect();
        let negated: Vec<f64> =
            (0..n).flat_map(|j| (0..=j).map(move |i| -dot(&rows[i], &rows[j]))).collect();
        eigen.decompose(&negated, n).then(|| {
            let direction = eigen.vector(eigen.leftmost());
            let sign = if dot(direction, &self.bowl.slope) > 0.0 { -1.0 } else { 1.0 };
            Doubt {
                deviation: (-eigen.values()[eigen.leftmost()]).sqrt(),
                direction: direction.iter().map(|d| sign * d).collect(),
            }
        })
    }
}

fn hessian(
    sites: &[Site],
    weights: &[f64],
    variables: &[Vec<f64>],
    prior: &Prior,
) -> SymmetricTensor {
    let (n, [general, alike, separate, _, bowl]) = (variables.len(), prior.variances);
    let mut hessian = SymmetricTensor::zeros(2, n);
    let packed = hessian.as_mut_slice();
    let mut add_square = |factor: f64, v: &[f64]| {
        (0..n).for_each(|j| {
            add_scaled(&mut packed[matrix_position(0, j)..][..=j], 2.0 * factor * v[j], &v[..=j])
        });
    };
    let (mut own, mut shared) = (vec![0.0; n], 0.0);
    for (site, &weight) in sites.iter().zip(weights) {
        add_square(general * weight, &site.u);
        add_scaled(&mut own, separate * weight, &site.squares);
        shared += 2.0 * alike * weight * site.length.powi(2);
    }

    let factor = 1.0
        + bowl * sites.iter().zip(weights).map(|(s, w)| s.bowl * w).sum::<f64>()
            / prior.largest_curvature();
    own.iter().zip(variables).for_each(|(&factor, row)| add_square(factor, row));
    (0..n).for_each(|k| packed[matrix_position(k, k)] += shared + factor * prior.curvatures[k]);
    hessian
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fit(points: &[[f64; 2]], f: impl Fn(&[f64; 2]) -> f64) -> (Regression, Prior) {
        let prior = Prior {
            curvatures: vec![0.0; 2],
            slope: 1e9,
            scale: 1e4,
            variances: [1.0, 1.0, 1.0, 0.0, 0.0],
        };
        let data = points.iter().map(|u| Datum { u: u.into(), rise: f(u) }).collect();
        (Regression::new(data, vec![vec![1.0, 0.0], vec![0.0, 1.0]], &prior, 0.0, 0.0), prior)
    }

    #[test]
    fn the_remainder_is_right_at_like_lengths_and_at_unlike_ones() {
        let plain = |a: f64, b: f64, p: f64| {
            a.powi(5) + b.powi(5)
                - (a * a + b * b - 2.0 * p).powf(2.5)
                - 5.0 * p * (a.powi(3) + b.powi(3))
                + 2.5 * (a + b) * (a * a * b * b + 3.0 * p * p)
        };
        assert!((remainder(0.7, 1.3, 0.4) - plain(0.7, 1.3, 0.4)).abs() < 1e-13);
        // At right angles it tends to 2.5 a³b².
        assert!((remainder(1e-6, 1e3, 0.0) / 2.5e-12 - 1.0).abs() < 1e-6);
    }

    #[test]
    fn six_points_give_a_quadratic_exactly() {
        let f = |u: &[f64; 2]| {
            0.5 + u[0] - 2.0 * u[1] + 1.5 * u[0] * u[0] + u[0] * u[1] + 2.0 * u[1] * u[1]
        };
        let (fit, prior) =
            fit(&[[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0], [0.5, 0.7]], f);
        crate::fixture::assert_near(&fit.bowl.slope, &[1.0, -2.0], 1e-5);
        crate::fixture::assert_near(fit.bowl.hessian.as_slice(), &[3.0, 1.0, 4.0], 1e-5);
        let forecast = fit.forecast(&[-0.3, 0.4], &prior);
        assert!(
            (fit.offset + forecast.mean - f(&[-0.3, 0.4])).abs() < 1e-6
                && forecast.variance < 1e-6 * prior.scale.powi(2)
        );
    }

    #[test]
    fn the_slope_is_in_doubt_across_a_line_of_points() {
        let (fit, _) = fit(&[[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.5, 0.0]], |u| u[0]);
        let doubt = fit.greatest_doubt(&mut Eigen::new(2)).unwrap();
        assert!(doubt.direction[1].abs() > 0.999 && doubt.deviation > 1e3);
    }
}
