//! The memory that the papers' methods take.

use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::packing;

/// The memory for a method that stores derivatives up to `order`: two copies of them, room to
/// contract or estimate them, and a dense solver.
pub(crate) fn dense_bytes(order: usize, n: usize) -> u128 {
    let entries = |order| packing::checked_len(order, n).map_or(u128::MAX, |len| len as u128);
    let tensors = (0..=order).map(entries).fold(0, u128::saturating_add).saturating_mul(2);
    let probes = entries(order - 1).saturating_mul(if order > 1 { n as u128 + 4 } else { 0 });
    let solver = if order > 1 { DenseQuadratic::bytes(n) } else { 0 };
    tensors
        .saturating_add(probes)
        .saturating_add(30 * n as u128)
        .saturating_mul(8)
        .saturating_add(solver)
}

/// The memory for the points of a lattice and their results, if `order` is over one above the `supplied` order.
pub(super) fn lattice_bytes(order: usize, supplied: usize, n: usize) -> u128 {
    let count = |order, n| packing::checked_len(order, n).map_or(u128::MAX, |len| len as u128);
    let each = count(supplied, n).saturating_add(n as u128 + 30).saturating_mul(8);
    if order > supplied + 1 {
        count(order - supplied, n.saturating_add(1)).saturating_mul(each)
    } else {
        0
    }
}
