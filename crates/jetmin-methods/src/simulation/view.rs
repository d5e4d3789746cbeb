//! The models about one center, from the nearest slopes.

use super::quadratics::{Quadratics, Warped};
use super::record::{ROUNDING, Record, Sample, Slope};
use super::regression::{Regression, Site};
use faer::Mat;
use jetmin_tensor::Span;
use jetmin_tensor::vector::{add_scaled, all_finite, norm};

/// A fit takes this many slopes for each variable, and fewer as they become many. More know more, in a time that grows
/// with their cube.
fn most_slopes(n: usize) -> usize {
    (6 * (n + 2)).min(3 * n + 80)
}

/// The record keeps this many times as much.
const KEPT: usize = 3;
/// A direction is new if this share of it lies outside the others.
const NEW: f64 = 1e-3;
/// Each output is fitted up to this often, as long as the outputs times the cube of the slopes stay under the work.
const PASSES: usize = 4;
const WORK: f64 = 5e7;

#[derive(Clone)]
pub(super) struct View {
    pub models: Quadratics,
    /// The units of a step.
    pub sizes: Vec<f64>,
    sites: Vec<Site>,
    /// Each output's weighted data.
    data: Vec<Vec<f64>>,
}

struct Datum {
    site: Site,
    changes: Vec<f64>,
    distance: f64,
}

impl View {
    /// `None` if the slopes do not determine finite models. It drops the furthest of the record.
    ///
    /// Where that is likelier, an output is fitted as a change to its model `before`, which remembers dropped slopes.
    pub fn new(record: &mut Record, center: &Sample, before: Option<&Self>) -> Option<Self> {
        let (n, sizes) = (center.x.len(), record.sizes(&center.x));
        let bends: Vec<f64> = (0..n)
            .map(|j| if record.is_positive[j] { sizes[j] / center.x[j] } else { 0.0 })
            .collect();
        let offset =
            |x: &[f64]| (0..n).map(|j| (x[j] - center.x[j]) / sizes[j]).collect::<Vec<f64>>();
        let distance = |x: &[f64]| norm(&Warped::new(&offset(x), &bends).step);
        record.slopes.sort_by_cached_key(|slope| distance(&slope.place).to_bits());
        record.points.sort_by_cached_key(|point| distance(&point.x).to_bits());
        record.points.truncate(KEPT * most_slopes(n));
        let datum = |slope: &Slope, is_chord: bool| {
            let (place, direction): (_, Vec<f64>) = (
                offset(&slope.place),
                slope.direction.iter().zip(&sizes).map(|(d, size)| d / size).collect(),
            );
            let weight = 1.0 / (norm(&direction) * norm(&place) * (1.0 + norm(&place)) + ROUNDING);
            let blur = if record.has_derivatives && !is_chord { ROUNDING } else { record.blur };
            Datum {
                site: Site { place, direction, is_chord, weight, blur },
                changes: slope.changes.clone(),
                distance: distance(&slope.place),
            }
        };
        let chord = |point: &Sample| {
            let less = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect();
            datum(
                &Slope {
                    place: point.x.clone(),
                    direction: less(&point.x, &center.x),
                    changes: less(&point.outputs, &center.outputs),
                },
                true,
            )
        };
        let chords = record.points.iter().filter(|point| point.x != center.x).map(chord);
        let mut all: Vec<Datum> =
            record.slopes.iter().map(|slope| datum(slope, false)).chain(chords).collect();
        all.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        // Further slopes are kept only where the nearer ones leave a direction out.
        let (mut span, mut count) = (Span::default(), 0);
        all.retain(|datum| {
            count += 1;
            span.basis().len() < n && span.extend(&datum.site.direction, NEW)
                || count <= most_slopes(n)
        });
        (span.basis().len() == n).then_some(())?;
        let furthest = all.last()?.distance;
        let needed = record.slopes.partition_point(|slope| distance(&slope.place) <= furthest);
        record.slopes.truncate(needed.max(KEPT * most_slopes(n)));

        let outputs = center.outputs.len();
        let data: Vec<Vec<f64>> = (0..outputs)
            .map(|i| all.iter().map(|d| d.changes[i] * d.site.weight).collect())
            .collect();
        let magnitudes: Vec<f64> = (0..outputs)
            .map(|i| {
                center.outputs[i].abs() + all.iter().map(|d| d.changes[i].abs()).fold(0.0, f64::max)
            })
            .collect();
        let sites: Vec<Site> = all.into_iter().map(|datum| datum.site).collect();
        let passes =
            ((WORK / outputs as f64 / (sites.len() as f64).powi(3)) as usize).clamp(1, PASSES);
        let plain = Regression::new(&sites, &vec![0.0; n]);
        let warped = record.is_positive.contains(&true).then(|| Regression::new(&sites, &bends));
        let model = |i: usize| {
            let own = plain.fit(&data[i], magnitudes[i], passes);
            let other = warped
                .as_ref()
                .filter(|_| own.cost > f64::NEG_INFINITY)
                .map(|warped| warped.fit(&data[i], magnitudes[i], passes));
            let fresh = other.filter(|other| other.cost < own.cost).unwrap_or(own);
            let changed = before.filter(|_| fresh.cost > f64::NEG_INFINITY).and_then(|before| {
                let (old, growth) =
                    (&before.models.outputs[i], |j: usize| sizes[j] / before.sizes[j]);
                let (matrix, regression) =
                    (old.matrix.as_ref()?, if old.is_warped { warped.as_ref()? } else { &plain });
                let unit = |j: usize| {
                    if old.is_warped && bends[j] > 0.0 {
                        bends[j] / before.models.bends[j]
                    } else {
                        growth(j)
                    }
                };
                let mean = Mat::from_fn(n, n, |j, k| matrix[(j, k)] * unit(j) * unit(k));
                let mut changed =
                    regression.fit(&regression.beyond(&data[i], &mean), magnitudes[i], passes);
                changed.quadratic.matrix =
                    Some(changed.quadratic.matrix.map_or(mean.clone(), |change| change + &mean));
                Some(changed)
            });
            changed.filter(|changed| changed.cost < fresh.cost).unwrap_or(fresh).quadratic
        };
        let models = Quadratics { outputs: (0..outputs).map(model).collect(), bends };
        all_finite(&models.sizes(1.0)).then_some(Self { models, sizes, sites, data })
    }

    /// The covariance of the Lagrangian's gradient, if its curvature is at least `least`.
    pub fn doubt(&self, multipliers: &[f64], least: f64) -> Option<Mat<f64>> {
        let mut data = self.data[0].clone();
        self.data[1..]
            .iter()
            .zip(multipliers)
            .for_each(|(row, multiplier)| add_scaled(&mut data, -multiplier, row));
        Regression::new(&self.sites, &vec![0.0; self.sizes.len()]).doubt(&data, least)
    }
}
