//! The packed layout.
//!
//! The entry i₁ ≤ … ≤ iₚ is stored at Σₖ C(iₖ + k − 1, k). The first index is contiguous, and the
//! entries whose last index is j form a packed tensor of order p − 1 and dimension j + 1. For
//! order 2 this is the upper triangle, column by column.

/// The number of stored entries, C(n + p − 1, p), or `None` if it overflows.
pub fn checked_len(order: usize, dimension: usize) -> Option<usize> {
    if dimension == 0 {
        return Some(usize::from(order == 0));
    }
    let short = order.min(dimension - 1) as u128;
    let long = order.max(dimension - 1) as u128;
    let mut count: usize = 1;
    for k in 1..=short {
        count = usize::try_from((count as u128).checked_mul(long + k)? / k).ok()?;
    }
    Some(count)
}

/// The number of stored entries. Saturates, so that an absurd size cannot wrap to a small one.
#[inline]
pub fn len(order: usize, dimension: usize) -> usize {
    match order {
        0 => 1,
        1 => dimension,
        2 if dimension < 1 << 15 => dimension * (dimension + 1) / 2,
        _ => checked_len(order, dimension).unwrap_or(usize::MAX),
    }
}

/// Where the entry with these indices, in any order, is stored.
pub fn position(indices: &[usize]) -> usize {
    let rank = |at: usize| {
        let before = indices[..at].iter().filter(|&&i| i <= indices[at]).count();
        before + indices[at + 1..].iter().filter(|&&i| i < indices[at]).count()
    };
    (0..indices.len()).map(|at| len(rank(at) + 1, indices[at])).sum()
}

/// Where entry (i, j) of a packed symmetric matrix is stored.
#[inline]
pub fn matrix_position(i: usize, j: usize) -> usize {
    let high = i.max(j);
    high * (high + 1) / 2 + i.min(j)
}

/// Calls `visit` with the position and the ascending indices of each stored entry, in order.
pub fn for_each_index(order: usize, dimension: usize, mut visit: impl FnMut(usize, &[usize])) {
    let mut indices = vec![0; order];
    for at in 0..len(order, dimension) {
        visit(at, &indices);
        if order > 0 {
            let carry = (0..order - 1).find(|&k| indices[k] < indices[k + 1]).unwrap_or(order - 1);
            indices[carry] += 1;
            indices[..carry].fill(0);
        }
    }
}

/// How many entries of the full tensor share these ascending indices.
pub fn multiplicity(indices: &[usize]) -> f64 {
    let repeats = indices.chunk_by(|a, b| a == b).map(|run| crate::factorial(run.len()));
    crate::factorial(indices.len()) / repeats.product::<f64>()
}
