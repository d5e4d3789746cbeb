//! Derivatives several orders above what the function supplies, from forward differences on a lattice.
//!
//! The derivative of order q + d takes that of order q at the points x + h·(e_i + … + e_j), with up to d terms.
//! There are C(n + d, d) of those, which is as few as can fix it.

use super::lazy::gradient_by_step;
use crate::measure::batch;
use crate::run::{Outcome, Point, Run};
use jetmin_oracle::Request;
use jetmin_tensor::vector::all_finite;
use jetmin_tensor::{Taylor, packing};
use std::collections::HashMap;

/// Fills all of `taylor` but its top derivative, and says whether that is finite. The function is asked for nothing
/// above the `supplied` order.
pub(super) fn fetch(
    run: &mut Run,
    point: &mut Point,
    supplied: usize,
    taylor: &mut Taylor,
) -> Outcome<bool> {
    let has_gradient = match supplied {
        0 => point.gradient_norm.is_some() || gradient_by_step(run, point, 0.0)?,
        _ => run.evaluator.fetch_gradient(point)?,
    };
    let mut finite = has_gradient && run.evaluator.fetch_derivatives(point, supplied, taylor)?;
    for order in supplied.max(1) + 1..taylor.degree() {
        finite = finite && estimate(run, point, supplied, order, 0.0, taylor)?;
    }
    Ok(finite)
}

/// Sets the derivative of this `order` from the `supplied` one in `taylor`, and says whether it is finite. The steps
/// are `h`, or longer where rounding calls for that.
pub(super) fn estimate(
    run: &mut Run,
    point: &Point,
    supplied: usize,
    order: usize,
    h: f64,
    taylor: &mut Taylor,
) -> Outcome<bool> {
    let (x, depth, composite) = (&point.x, order - supplied, run.setup.composite);
    run.set_steps(x, h, f64::EPSILON.powf(1.0 / (depth + 1) as f64));
    let within =
        |i: usize, to: f64| composite.bounds().map_or(to, |b| to.clamp(b.lower()[i], b.upper()[i]));
    let step = |(i, h): (usize, &f64)| {
        let [up, down] =
            [h, &-h].map(|h| (within(i, x[i] + depth as f64 * h) - x[i]) / depth as f64);
        (x[i] + if up >= -0.5 * down { up } else { down }) - x[i]
    };
    let steps: Vec<f64> = run.evaluator.steps.iter().enumerate().map(step).collect();
    // Each point is named by the variables that lead to it, in order.
    let (mut numbers, mut ends) = (HashMap::new(), Vec::new());
    for count in 1..=depth {
        packing::for_each_index(count, x.len(), |_, way| {
            if way.iter().all(|&i| steps[i] != 0.0) {
                let mut end = x.clone();
                way.iter().for_each(|&i| end[i] = within(i, end[i] + steps[i]));
                numbers.insert(way.to_vec(), ends.len());
                ends.push(end);
            }
        });
    }
    taylor.derivative_mut(0).as_mut_slice()[0] = point.value;
    let (base, mut results) = (taylor.derivative(supplied).as_slice().to_vec(), Vec::new());
    run.evaluator.gateway.probe(&batch(x, ends.iter()), supplied, &mut results)?;
    let out = taylor.derivative_mut(order).as_mut_slice();
    packing::for_each_index(order, x.len(), |at, indices| {
        let (entry, along) = (packing::position(&indices[..supplied]), &indices[supplied..]);
        let term = |subset: usize| {
            let way: Vec<usize> =
                (0..depth).filter(|k| subset >> k & 1 == 1).map(|k| along[k]).collect();
            let change = results[numbers[&way] * base.len() + entry] - base[entry];
            if (depth - way.len()).is_multiple_of(2) { change } else { -change }
        };
        let is_fixed = indices.iter().any(|&i| steps[i] == 0.0);
        out[at] = if is_fixed {
            0.0
        } else {
            along.iter().fold((1..1 << depth).map(term).sum(), |sum, &i| sum / steps[i])
        };
    });
    Ok(run.evaluator.screen(all_finite(out), Request::Derivative(supplied)))
}
