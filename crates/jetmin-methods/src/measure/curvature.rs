//! The curvature of f + ψ along a face: from a known Hessian, from gradients, or from values.

use super::axes::{Axis, ESTIMATED, EXACT, Measured, believed_axes, between, principal_axes};
use super::base::batch;
use super::couplings::Depth;
use super::face::Face;
use super::parabolas::by_values;
use super::secants::raise_influence;
use crate::run::{Level, OWN_ROUNDING, Outcome, Point, Run, rounding};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{all_finite, dot, set_difference};
use jetmin_tensor::{Span, SymmetricTensor};

/// A probe for a gradient goes this share of the variables' resolutions, which balances rounding
/// against truncation. One that fails is tried on the other side, and then shorter.
const GRADIENT_PROBES: [f64; 3] = [1e-6, -1e-6, 1e-8];
/// Each probe must have this share that is new, or rounding would lose it.
const DISTINCT: f64 = 1e-5;
/// The most variables whose curvature is measured, since that takes O(n³) time.
const LARGEST: usize = 300;
/// Just off a curved valley of minimisers, the slope that is left shows as curvature along the valley:
/// up to this many times its own size.
const OFF_THE_VALLEY: f64 = 10.0;
/// A direction that offers more than this share of the gain is not along such a valley.
const ALONG_THE_VALLEY: f64 = 1e-2;

/// Whether the run has few enough variables, and enough memory, for its curvature to be measured.
pub(crate) fn may_write_out(run: &Run) -> bool {
    let (settings, n) = (run.setup.settings, run.setup.dimension);
    let is_wanted = settings.saddle_check == Some(true) && run.setup.level != Level::Gradients;
    (n <= LARGEST || is_wanted) && settings.require_memory(2 * DenseQuadratic::bytes(n)).is_ok()
}

/// What the function's own Hessian shows. It costs no evaluation.
pub(crate) fn exact_curvature(
    run: &Run,
    at: &Point,
    face: &Face,
    hessian: &SymmetricTensor,
) -> Option<Measured> {
    let error = if face.is_loaded() { ESTIMATED } else { EXACT };
    // Where a variable cancels out of f, its slope and its curvature are both rounding, and their ratio is anything.
    let is_void = |direction: &Vec<f64>| {
        let Some(i) = direction
            .iter()
            .position(|&entry| entry != 0.0)
            .filter(|_| run.setup.composite.is_separable())
        else {
            return false;
        };
        let size = run.scales.largest_size(i, at.x[i]);
        let slope = face.slope[i].abs() * size;
        let curvature = hessian.get(&[i, i]) * size * size;
        (ESTIMATED * curvature < slope || slope == 0.0)
            && slope.max(curvature.abs()) <= rounding(at.total)
            && run.scales.steepest[i] * size <= OWN_ROUNDING * rounding(at.total)
    };
    let (void, directions): (Vec<Vec<f64>>, Vec<Vec<f64>>) =
        face.directions(run, at).into_iter().partition(is_void);
    let mut axes =
        principal_axes(face, &directions, &between(run, at, face, hessian, &directions), error)?;
    axes.extend(void.into_iter().map(|direction| Axis::new(direction, 0.0, 0.0, 0.0)));
    allow_for_slope(run, at, face, &mut axes);
    Some(Measured::new(axes, hessian.clone()))
}

/// Whether one factorisation shows that the Hessian has no flat and no way down, which is the usual case.
pub(crate) fn is_firmly_definite(
    run: &Run,
    at: &Point,
    face: &Face,
    hessian: &SymmetricTensor,
) -> bool {
    let (n, composite) = (at.x.len(), run.setup.composite);
    let mut lowered = DenseQuadratic::new(n);
    lowered.matrix_mut().clone_from(hessian);
    for i in 0..n {
        let entry = &mut lowered.matrix_mut().as_mut_slice()[matrix_position(i, i)];
        *entry -= EXACT * entry.abs()
            + OFF_THE_VALLEY * face.slope[i].abs() / run.scales.resolution(i, at.x[i])
            + f64::MIN_POSITIVE;
    }
    composite.is_separable()
        && (face.count() == 0 || lowered.is_definite(composite.ridge(), Some(&face.free)))
}

fn allow_for_slope(run: &Run, at: &Point, face: &Face, axes: &mut [Axis]) {
    let gain = |axis: &Axis| if axis.is_flat() { 0.0 } else { axis.slope.powi(2) / axis.curvature };
    let whole: f64 = axes.iter().map(gain).sum();
    for axis in axes.iter_mut().filter(|axis| gain(axis) <= ALONG_THE_VALLEY * whole) {
        let terms: f64 =
            face.slope.iter().zip(&axis.direction).map(|(slope, d)| (slope * d).abs()).sum();
        let along = axis.slope.abs();
        axis.error +=
            OFF_THE_VALLEY * (terms - along).max(0.0) * run.scales.reach(&at.x, &axis.direction);
    }
}

/// Measures the curvature along the axes of a `believed` Hessian. `None` if f is not finite nearby.
///
/// With gradients it takes one for each direction. With values, each probe aims at this `rise`, and the
/// point's gradient is measured too.
pub(crate) fn measure_curvature(
    run: &mut Run,
    at: &mut Point,
    face: &Face,
    believed: Option<&SymmetricTensor>,
    rise: f64,
    depth: Depth,
) -> Outcome<Option<Measured>> {
    if run.setup.level != Level::Gradients {
        return by_values(run, at, face, believed, rise, depth);
    }
    let (mut moves, mut changes, mut waiting) =
        (Vec::new(), Vec::new(), believed_axes(run, at, face, believed, f64::INFINITY));
    let mut span = Span::default();
    let in_resolutions = |axis: &Axis| {
        (0..at.x.len())
            .map(|i| axis.direction[i] / run.scales.resolution(i, at.x[i]))
            .collect::<Vec<f64>>()
    };
    if !waiting.iter().all(|axis| span.extend(&in_resolutions(axis), DISTINCT)) {
        waiting = believed_axes(run, at, face, None, f64::INFINITY);
    }
    let (mut most_influence, ridge) = (vec![0.0; at.x.len()], run.setup.composite.ridge());
    for share in GRADIENT_PROBES {
        let end = |axis: &Axis| {
            let multiple = run.clear_of_rounding(share) / run.scales.reach(&at.x, &axis.direction);
            let bent =
                |multiple| face.nearest(run, at, &axis.direction, multiple).filter(|x| *x != at.x);
            face.land_either_way(run, at, &axis.direction, multiple)
                .map(|end| end.x)
                .or_else(|| bent(multiple))
                .or_else(|| bent(-multiple))
        };
        let mut ends = Vec::new();
        waiting.retain(|axis| end(axis).map(|end| ends.push(end)).is_some());
        let mut gradients = Vec::new();
        run.evaluator.gateway.probe(&batch(&at.x, ends.iter()), 1, &mut gradients)?;
        let mut probes = ends.iter().zip(gradients.chunks_mut(at.x.len()));
        waiting.retain(|_| {
            let Some((x, gradient)) = probes.next() else { return false };
            (0..x.len())
                .filter(|&i| run.setup.composite.is_fixed(i))
                .for_each(|i| gradient[i] = 0.0);
            if all_finite(gradient) {
                let mut moved = vec![0.0; x.len()];
                set_difference(&mut moved, x, &at.x);
                raise_influence(
                    &mut most_influence,
                    run,
                    at,
                    &moved,
                    |i| face.count() as f64 * (gradient[i] - at.gradient[i] + ridge * moved[i]),
                    0.0,
                );
                moves.push(moved);
                changes.push(face.slope_change(run, at, x, gradient));
            }
            !all_finite(gradient)
        });
        if waiting.is_empty() {
            // The stiffer of two probes tells their mixed curvature better.
            let own = |k: usize| dot(&moves[k], &changes[k]).abs();
            let entry = |at: &[usize]| match own(at[0]) > own(at[1]) {
                true => dot(&changes[at[0]], &moves[at[1]]),
                false => dot(&changes[at[1]], &moves[at[0]]),
            };
            let matrix = SymmetricTensor::from_fn(2, moves.len(), entry);
            return Ok(principal_axes(
                face,
                &moves,
                &matrix,
                ESTIMATED.max(run.noise.epsilon.sqrt()),
            )
            .map(|mut axes| {
                allow_for_slope(run, at, face, &mut axes);
                Measured { most_influence, ..Measured::from_axes(run, at, face, axes, believed) }
            }));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use crate::measure::gradient;
    use jetmin_oracle::Function;

    #[test]
    fn gradients_and_values_both_recover_a_quadratic() {
        for (strategy, cost) in [(Strategy::QuasiNewton, 3), (Strategy::Values, 9)] {
            with_run(
                settings(strategy),
                Function::automatic(quadratic),
                &[1.001, 2.0, 2.999],
                |run, at| {
                    assert!(gradient(run, at).unwrap());
                    let (face, before) = (Face::at(run, at), points(run));
                    let measured = measure_curvature(run, at, &face, None, 1e-6, Depth::Whole)
                        .unwrap()
                        .unwrap();
                    assert_near(
                        measured.hessian.as_slice(),
                        &[4.0, 1.0, 6.0, 0.0, -1.0, 2.0],
                        1e-6,
                    );
                    assert_near(&measured.newton(run, at, 0.0).step, &[-1e-3, 0.0, 1e-3], 1e-9);
                    assert_eq!(points(run) - before, cost);
                },
            );
        }
    }
}
