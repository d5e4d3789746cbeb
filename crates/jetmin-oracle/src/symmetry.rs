//! Noticing a Hessian of which only half was written.

use crate::Failure;
use jetmin_tensor::vector::max_abs;

/// An entry under this share of its diagonal, or of the largest entry where that is 0, may be
/// the error of a Hessian by differences.
const BESIDE_DIAGONAL: f64 = 1e-2;
const BESIDE_LARGEST: f64 = 1e-6;

/// Averaging with an empty triangle would halve the other, and could hide a saddle.
pub(crate) fn empty_triangle(full: &[f64], n: usize) -> Option<Failure> {
    let below = || (0..n).flat_map(|i| (0..i).map(move |j| [i, j]));
    let entry = |[i, j]: [usize; 2]| full[i * n + j];
    let mirrored = |[i, j]: [usize; 2]| [j, i];
    let matters = |&[i, j]: &[usize; 2]| match (entry([i, i]) * entry([j, j])).abs().sqrt() {
        0.0 => entry([i, j]).abs() > BESIDE_LARGEST * max_abs(full),
        diagonal => entry([i, j]).abs() > BESIDE_DIAGONAL * diagonal,
    };
    let filled = || below().flat_map(|at| [at, mirrored(at)]).filter(|&at| entry(at) != 0.0);
    let one_sided = filled().all(|[i, j]| i < j) || filled().all(|[i, j]| i > j);
    let [i, j] = one_sided.then(|| filled().find(matters))??;
    Some(Failure::stop(format!(
        "the Hessian is not symmetric: entry ({i}, {j}) is {}, but ({j}, {i}) and the rest of \
             that triangle are 0; fill both triangles",
        entry([i, j])
    )))
}
