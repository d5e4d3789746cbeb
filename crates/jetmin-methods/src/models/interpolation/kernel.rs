//! The random parts of f, and their covariances between points.

use super::bowl::Bowl;
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, max_abs, norm};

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

    pub(super) fn bowl(&self, u: &[f64]) -> f64 {
        0.5 * u.iter().zip(&self.curvatures).map(|(u, curvature)| u * u * curvature).sum::<f64>()
    }
}

/// The part of AB that has this shape.
pub(super) fn product(a: MatRef<f64>, b: MatRef<f64>, shape: BlockStructure) -> Mat<f64> {
    let (mut product, whole) = (Mat::zeros(a.nrows(), b.ncols()), BlockStructure::Rectangular);
    matmul(product.as_mut(), shape, Accum::Replace, a, whole, b, whole, 1.0, Par::Seq);
    product
}

/// Points in the region's coordinates, one in each column.
pub(super) struct Sites {
    pub u: Mat<f64>,
    pub lengths: Vec<f64>,
    /// The square of each variable's offset, over its width.
    squares: Mat<f64>,
    /// The last Hessian's rise, over its largest curvature.
    bowls: Vec<f64>,
}

impl Sites {
    /// Row i of `variables` is the direction in which variable i changes.
    pub fn new(u: Mat<f64>, variables: &Mat<f64>, prior: &Prior) -> Self {
        let mut squares = product(variables.as_ref(), u.as_ref(), BlockStructure::Rectangular);
        let (count, largest) = (u.ncols(), prior.largest_curvature());
        (0..count).for_each(|j| squares.col_as_slice_mut(j).iter_mut().for_each(|x| *x *= *x));
        Self {
            bowls: (0..count).map(|j| prior.bowl(u.col_as_slice(j)) / largest).collect(),
            lengths: (0..count).map(|j| norm(u.col_as_slice(j))).collect(),
            squares,
            u,
        }
    }

    pub fn count(&self) -> usize {
        self.lengths.len()
    }

    /// The variance of the random parts at one of the points.
    pub fn variance(&self, j: usize, [general, alike, own, rest, bowl]: Parts) -> f64 {
        let (length, squares) = (self.lengths[j], self.squares.col_as_slice(j));
        (general + alike + rest * length) * length.powi(4)
            + own * dot(squares, squares)
            + bowl * self.bowls[j].powi(2)
    }

    /// The covariances of these points, in rows, with the others, or the lower triangle of those.
    pub fn covariances(&self, others: &Self, variances: Parts, shape: BlockStructure) -> Mat<f64> {
        let [general, alike, own, rest, bowl] = variances;
        let mut all = product(self.u.transpose(), others.u.as_ref(), shape);
        let shared = product(self.squares.transpose(), others.squares.as_ref(), shape);
        for j in 0..others.count() {
            let from = if shape.is_lower() { j } else { 0 };
            let (b, bowl) = (others.lengths[j], bowl * others.bowls[j]);
            let entries = all.col_as_slice_mut(j)[from..].iter_mut();
            let sites = self.lengths[from..].iter().zip(&self.bowls[from..]);
            let rows = entries.zip(&shared.col_as_slice(j)[from..]).zip(sites);
            pulp::Arch::new().dispatch(
                #[inline(always)]
                || {
                    for ((entry, shared), (&a, own_bowl)) in rows {
                        let (near, far) = if a < b { (a, b) } else { (b, a) };
                        *entry = general * *entry * *entry
                            + alike * a * a * b * b
                            + own * shared
                            + rest / 12.0 * remainder(near, far, *entry)
                            + bowl * own_bowl;
                    }
                },
            );
        }
        all
    }
}

/// −‖u − v‖⁵, less its terms up to second order in u and in v, from their lengths a ≤ b and their product.
/// The terms in b⁵ are cancelled by hand, since their rounding would swamp a point near the center.
#[inline(always)]
fn remainder(a: f64, b: f64, product: f64) -> f64 {
    let (square, shift) = (a * a, a * a - 2.0 * product);
    let gap = (b * b + shift).abs().sqrt();
    let excess = shift / (gap + b + f64::MIN_POSITIVE);
    a * (square * (square - 5.0 * product + 2.5 * b * b) + 7.5 * product * product)
        - 1.875 * b * square * (square - 4.0 * product)
        - excess * excess * excess * (gap * gap + 1.125 * gap * b + 0.375 * b * b)
}

/// What a fit makes of the four parts that are quadratic.
pub(super) struct Change {
    /// Half of the general change.
    general: Mat<f64>,
    alike: f64,
    own: Vec<f64>,
    bowl: f64,
}

impl Change {
    /// From the weight of each site's covariances.
    pub fn new(sites: &Sites, weights: &[f64], [general, alike, separate, _, bowl]: Parts) -> Self {
        let (mut weighted, mut own) = (sites.u.clone(), vec![0.0; sites.u.nrows()]);
        for (j, weight) in weights.iter().enumerate() {
            weighted.col_as_slice_mut(j).iter_mut().for_each(|u| *u *= general * weight);
            add_scaled(&mut own, separate * weight, sites.squares.col_as_slice(j));
        }
        Self {
            general: product(weighted.as_ref(), sites.u.transpose(), BlockStructure::Rectangular),
            alike: alike * sites.lengths.iter().zip(weights).map(|(r, w)| r * r * w).sum::<f64>(),
            own,
            bowl: bowl * dot(&sites.bowls, weights),
        }
    }

    /// Each part's value at each of the sites, given the sum of all five there.
    pub fn split(&self, sites: &Sites, sums: &[f64]) -> Vec<Parts> {
        let images = product(self.general.as_ref(), sites.u.as_ref(), BlockStructure::Rectangular);
        let parts = |(j, sum): (usize, &f64)| {
            let general = dot(images.col_as_slice(j), sites.u.col_as_slice(j));
            let alike = self.alike * sites.lengths[j].powi(2);
            let (own, bowl) =
                (dot(&self.own, sites.squares.col_as_slice(j)), self.bowl * sites.bowls[j]);
            [general, alike, own, sum - general - alike - own - bowl, bowl]
        };
        sums.iter().enumerate().map(parts).collect()
    }

    /// The quadratic with this slope, whose Hessian is the prior's after the change.
    pub fn bowl(&self, slope: &[f64], variables: &Mat<f64>, prior: &Prior) -> Bowl {
        let n = slope.len();
        let weighted = Mat::from_fn(n, n, |i, k| self.own[i] * variables[(i, k)]);
        let own = product(variables.transpose(), weighted.as_ref(), BlockStructure::Rectangular);
        let (mut hessian, factor) =
            (SymmetricTensor::zeros(2, n), 1.0 + self.bowl / prior.largest_curvature());
        for j in 0..n {
            let column = &mut hessian.as_mut_slice()[matrix_position(0, j)..][..=j];
            add_scaled(column, 2.0, &self.general.col_as_slice(j)[..=j]);
            add_scaled(column, 2.0, &own.col_as_slice(j)[..=j]);
            column[j] += 2.0 * self.alike + factor * prior.curvatures[j];
        }
        Bowl { slope: slope.into(), hessian }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
    fn a_point_s_covariance_with_itself_is_its_variance() {
        let variances = [1.0, 2.0, 3.0, 4.0, 5.0];
        let prior = Prior { curvatures: vec![1.0, 3.0], slope: 1.0, scale: 1.0, variances };
        let sites = Sites::new(
            faer::mat![[0.3, -2.0], [0.7, 0.1]],
            &faer::mat![[0.6, 0.8], [1.0, 0.0]],
            &prior,
        );
        let all = sites.covariances(&sites, variances, BlockStructure::Rectangular);
        (0..2).for_each(|j| {
            assert!((all[(j, j)] / sites.variance(j, variances) - 1.0).abs() < 1e-12)
        });
        assert!((all[(0, 1)] - all[(1, 0)]).abs() < 1e-12);
    }
}
