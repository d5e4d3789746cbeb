//! The inverse of the Hessian at the answer, as accurately as what the function supplies allows.
//!
//! Differences are taken along the Hessian's own axes, over lengths that raise f alike, so that strong
//! correlations lose no digits. Those axes are found in a few passes.

use super::restraints::Restraints;
use super::spread::Axes;
use crate::run::{Outcome, Point, Run};
use faer::{Mat, Side};
use jetmin_oracle::Points;
use jetmin_tensor::packing::{self, matrix_position};
use jetmin_tensor::vector::{add_scaled, all_finite, dot, scale};

/// The first probes are this share of each variable's resolution, and none is longer than this share
/// of its size, within which f is likely to be defined.
const FIRST: f64 = 1e-4;
const LONGEST: f64 = 0.05;
/// A probe is to raise f by this many times its rounding: for differences of values and of gradients.
/// With real noise, by this many times that. More is safer from noise, and errs more by truncation.
const RISE_BY_VALUES: f64 = 1e10;
const RISE_BY_GRADIENTS: f64 = 1e6;
const RISE_IN_NOISE: f64 = 1e3;
/// The passes end once no probe would change by more than this factor.
const SETTLED: f64 = 3.0;
const MOST_PASSES: usize = 5;
/// A curvature is 0 under this many times its error. Its least error, with the diagonal scaled to 1, is
/// this for a supplied Hessian, and this for differences.
const SIGNIFICANT: f64 = 30.0;
const EXACT: f64 = 1e-15;
const ESTIMATED: f64 = 1e-13;
/// A variable takes part in a flat direction if it has this share of it.
const LEAK: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq)]
enum By {
    Hessian,
    SparseHessian,
    Products,
    Gradients,
    /// Also where an edge or a penalty has curvature of its own, which only the values show.
    Values,
}

struct Prober<'p, 'a> {
    run: &'p mut Run<'a>,
    point: &'p Point,
    by: By,
}

/// `None` if it is too large, or f is not finite nearby.
pub(crate) fn inverse_hessian(run: &mut Run, point: &Point) -> Outcome<Option<Vec<f64>>> {
    let (n, supplies) = (point.x.len(), run.evaluator.gateway.oracle().supplies());
    let restraints = Restraints::at(run, point);
    let by = match supplies.order {
        _ if restraints.has_edges() || run.setup.composite.has_penalty() => By::Values,
        2.. => By::Hessian,
        _ if supplies.sparse_hessian => By::SparseHessian,
        _ if supplies.hessian_product => By::Products,
        1 => By::Gradients,
        0 => By::Values,
    };
    let resolutions: Vec<f64> = (0..n).map(|i| run.scales.resolution(i, point.x[i])).collect();
    let tangents = restraints.tangents(&resolutions);
    let mut probes =
        Mat::from_fn(n, tangents.ncols(), |i, j| FIRST * resolutions[i] * tangents[(i, j)]);
    let mut prober = Prober { run, point, by };
    let Some(Measured { hessian, noise }) = prober.measure(&mut probes)? else { return Ok(None) };
    // In units that give each probe the curvature 1, and each variable too where it has any.
    let weight = |j: usize| {
        hessian[(j, j)].abs().max(SIGNIFICANT * noise).max(f64::MIN_POSITIVE).sqrt().recip()
    };
    let count = probes.ncols();
    let balanced = Mat::from_fn(count, count, |i, j| weight(i) * hessian[(i, j)] * weight(j));
    let Some(Spectrum { values, vectors }) = spectrum(&balanced) else { return Ok(None) };
    let directions = Mat::from_fn(n, count, |i, j| probes[(i, j)] * weight(j)) * &vectors;
    let units = prober.units(&probes, &hessian, &resolutions);
    let directions = Mat::from_fn(n, count, |i, j| directions[(i, j)] / units[i]);
    let variance = |j: usize| {
        let by_noise: f64 = (0..count).map(|i| noise * (weight(i) * vectors[(i, j)]).powi(2)).sum();
        let by_rounding = if noise == 0.0 {
            EXACT * count as f64
        } else {
            ESTIMATED * dot(directions.col_as_slice(j), directions.col_as_slice(j))
        };
        if values[j] > SIGNIFICANT * by_noise.max(by_rounding) {
            values[j].recip()
        } else {
            f64::INFINITY
        }
    };
    let axes = Axes {
        units: &units,
        variances: (0..count).map(variance).collect(),
        directions,
        leak: LEAK,
    };
    let mut parameters = restraints.parameters;
    axes.mark_undetermined(&mut parameters);
    prober.run.findings.idle.iter().for_each(|&i| parameters[i] = crate::Parameter::Undetermined);
    Ok(Some(axes.covariance(&parameters, 1.0)))
}

/// The Hessian between the probes, and the error of its entries.
struct Measured {
    hessian: Mat<f64>,
    noise: f64,
}

struct Spectrum {
    values: Vec<f64>,
    vectors: Mat<f64>,
}

fn spectrum(matrix: &Mat<f64>) -> Option<Spectrum> {
    if matrix.ncols() == 0 {
        return Some(Spectrum { values: Vec::new(), vectors: Mat::new() });
    }
    let eigen = matrix.is_all_finite().then(|| matrix.self_adjoint_eigen(Side::Lower).ok())??;
    Some(Spectrum {
        values: eigen.S().column_vector().iter().copied().collect(),
        vectors: eigen.U().to_owned(),
    })
}

impl Prober<'_, '_> {
    /// The length over which each variable, with the others held, raises f by about 1.
    fn units(&self, probes: &Mat<f64>, hessian: &Mat<f64>, resolutions: &[f64]) -> Vec<f64> {
        let scaled =
            Mat::from_fn(probes.nrows(), probes.ncols(), |i, j| probes[(i, j)] / resolutions[i]);
        let inverse = (probes.ncols() > 0)
            .then(|| scaled.thin_svd().ok())
            .flatten()
            .map(|svd| svd.pseudoinverse());
        let unit = |i: usize| {
            let curvature =
                inverse.as_ref().map_or(0.0, |p| p.col(i).transpose() * hessian * p.col(i));
            resolutions[i]
                * if curvature.is_normal() { curvature.abs().sqrt().recip() } else { 1.0 }
        };
        (0..resolutions.len()).map(unit).collect()
    }

    /// May replace the probes by better ones.
    fn measure(&mut self, probes: &mut Mat<f64>) -> Outcome<Option<Measured>> {
        if !matches!(self.by, By::Gradients | By::Values) || probes.ncols() == 0 {
            return Ok(self.supplied(probes)?.map(|hessian| Measured { hessian, noise: 0.0 }));
        }
        self.confine(probes);
        let mut noise = self.run.noise.at(self.point.total);
        let mut rise = 0.0;
        for pass in 1..=MOST_PASSES {
            let hessian = self.differences(probes)?;
            let Some(Spectrum { values, vectors }) = spectrum(&hessian) else {
                *probes *= 1.0 / (SETTLED * SETTLED);
                continue;
            };
            if rise == 0.0 {
                // A value near 0 still has the rounding of the terms that cancel in it.
                let weakest = (0..values.len())
                    .map(|j| hessian[(j, j)])
                    .filter(|&h| h > noise)
                    .reduce(f64::min);
                let rounding =
                    f64::EPSILON * self.point.total.abs().max(weakest.unwrap_or(0.0) / FIRST);
                let margin = if self.by == By::Values { RISE_BY_VALUES } else { RISE_BY_GRADIENTS };
                noise = noise.max(rounding).max(f64::MIN_POSITIVE);
                rise = (margin * rounding).max(RISE_IN_NOISE * noise);
            }
            // A gradient's rounding is that of the values, over a variable's size and not over a probe.
            let noise = if self.by == By::Values { noise } else { noise * LONGEST };
            let turned = &*probes * vectors;
            let stretch = |j: usize| (rise / values[j].abs().max(noise)).sqrt();
            let mut better =
                Mat::from_fn(turned.nrows(), turned.ncols(), |i, j| turned[(i, j)] * stretch(j));
            self.confine(&mut better);
            let factor = |j: usize| better.col(j).norm_l2() / turned.col(j).norm_l2();
            let settled = (0..values.len()).all(|j| (1.0 / SETTLED..SETTLED).contains(&factor(j)));
            if settled && pass > 1 || pass == MOST_PASSES {
                // Richardson's extrapolation, from probes twice as long.
                let hessian =
                    hessian * (4.0 / 3.0) - self.differences(&(&*probes * 2.0))? * (1.0 / 12.0);
                return Ok(hessian.is_all_finite().then_some(Measured { hessian, noise }));
            }
            *probes = better;
        }
        Ok(None)
    }

    /// Shortens each probe so that four of them stay within the bounds, and one within `LONGEST`.
    fn confine(&self, probes: &mut Mat<f64>) {
        let x = &self.point.x;
        let room = |i: usize| {
            let free = self.run.setup.room(i, x[i]);
            (0.25 * free).min(LONGEST * self.run.scales.largest_size(i, x[i]))
        };
        for j in 0..probes.ncols() {
            let share = (0..x.len()).map(|i| room(i) / probes[(i, j)].abs()).fold(1.0, f64::min);
            scale(probes.col_as_slice_mut(j), share);
        }
    }

    fn supplied(&mut self, probes: &Mat<f64>) -> Outcome<Option<Mat<f64>>> {
        let (evaluator, x) = (&mut self.run.evaluator, &self.point.x);
        let (n, mut images) = (x.len(), Mat::zeros(x.len(), probes.ncols()));
        let mut packed = vec![0.0; packing::len(2, n)];
        match self.by {
            By::Hessian => drop(evaluator.gateway.derivative(x, 2, &mut packed)?),
            By::SparseHessian => {
                let entries =
                    evaluator.gateway.oracle().sparsity().map_or(&[][..], |s| s.entries()).to_vec();
                let mut values = vec![0.0; entries.len()];
                evaluator.gateway.sparse_hessian(x, &mut values)?;
                entries
                    .iter()
                    .zip(values)
                    .for_each(|(at, value)| packed[matrix_position(at.row, at.column)] += value);
            }
            _ => {
                for j in 0..probes.ncols() {
                    evaluator.gateway.hessian_product(
                        x,
                        probes.col_as_slice(j),
                        images.col_as_slice_mut(j),
                    )?;
                }
            }
        }
        // The curvature of a variable that is held plays no part, and may be infinite.
        let held: Vec<bool> = (0..n).map(|i| probes.row(i).norm_max() == 0.0).collect();
        let entry = |i: usize, j: usize| {
            if held[i] || held[j] { 0.0 } else { packed[matrix_position(i, j)] }
        };
        images += Mat::from_fn(n, n, entry) * probes;
        (0..n).filter(|&i| held[i]).for_each(|i| images.row_mut(i).fill(0.0));
        Ok(Some(probes.transpose() * images).filter(|hessian| hessian.is_all_finite()))
    }

    /// The Hessian between the probes, by central differences in one batch. NaN where that fails.
    fn differences(&mut self, probes: &Mat<f64>) -> Outcome<Mat<f64>> {
        let (x, count) = (&self.point.x, probes.ncols());
        let (mut points, mut penalties, mut end) = (Points::default(), Vec::new(), x.clone());
        points.reset(x);
        for j in 0..count {
            for i in if self.by == By::Values { 0 } else { j }..=j {
                let mut step = probes.col_as_slice(j).to_vec();
                add_scaled(&mut step, f64::from(i < j), probes.col_as_slice(i));
                for _ in 0..2 {
                    if !self.run.evaluator.frame.land(x, &step, &mut end) || !all_finite(&end) {
                        return Ok(Mat::full(count, count, f64::NAN));
                    }
                    (0..x.len())
                        .filter(|&k| end[k] != x[k])
                        .for_each(|k| _ = points.change(k, end[k]));
                    points.push();
                    penalties.push(self.run.setup.composite.change(x, &end));
                    scale(&mut step, -1.0);
                }
            }
        }
        let mut results = Vec::new();
        self.run.evaluator.gateway.probe(
            &points,
            usize::from(self.by == By::Gradients),
            &mut results,
        )?;
        if self.by == By::Gradients {
            let slope = |i: usize, k: usize| {
                dot(probes.col_as_slice(i), &results[k * x.len()..][..x.len()])
            };
            let entry = |i: usize, j: usize| 0.25 * (slope(i, 2 * j) - slope(i, 2 * j + 1));
            return Ok(Mat::from_fn(count, count, |i, j| entry(i, j) + entry(j, i)));
        }
        let rise = |k: usize| results[k] - self.point.value + penalties[k];
        let along = |i: usize, j: usize| {
            rise(2 * matrix_position(i, j)) + rise(2 * matrix_position(i, j) + 1)
        };
        Ok(Mat::from_fn(count, count, |i, j| {
            if i == j { along(i, i) } else { 0.5 * (along(i, j) - along(i, i) - along(j, j)) }
        }))
    }
}
