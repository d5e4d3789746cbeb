//! The residuals of the problems that have any size. The linear ones have n residuals.

use super::Mgh::{self, *};
use crate::Real;
use crate::real::sum;

pub(super) fn residuals<T: Real>(problem: Mgh, x: &[T], mut emit: impl FnMut(T)) {
    let (n, small) = (x.len(), 1e-5f64.sqrt());
    let (count, h) = (|i: usize| (i + 1) as f64, 1.0 / (n + 1) as f64);
    let total = || sum(x.iter().copied());
    // Each neighbour that exists, times its weight, added to `own`.
    let chain = |i: usize, own: T, weights: [f64; 2]| {
        let own = if i > 0 { own + x[i - 1] * weights[0] } else { own };
        x.get(i + 1).map_or(own, |&next| own + next * weights[1])
    };
    match problem {
        Watson => {
            for t in (1..=29).map(|i| f64::from(i) / 29.0) {
                let slope = sum((1..n).map(|j| x[j] * (j as f64 * t.powi(j as i32 - 1))));
                emit(slope - sum((0..n).map(|j| x[j] * t.powi(j as i32))).powi(2) - 1.0);
            }
            emit(x[0]);
            emit(x[1] - x[0].powi(2) - 1.0);
        }
        ExtendedRosenbrock => x.as_chunks().0.iter().for_each(|&[a, b]| {
            emit((b - a.powi(2)) * 10.0);
            emit(a - 1.0);
        }),
        ExtendedPowell => x.as_chunks().0.iter().for_each(|&[a, b, c, d]| {
            emit(a + b * 10.0);
            emit((c - d) * 5f64.sqrt());
            emit((b - c * 2.0).powi(2));
            emit((a - d).powi(2) * 10f64.sqrt());
        }),
        Penalty1 => {
            x.iter().for_each(|&x| emit((x - 1.0) * small));
            emit(sum(x.iter().map(|x| x.powi(2))) - 0.25);
        }
        Penalty2 => {
            emit(x[0] - 0.2);
            let mut before = (x[0] / 10.0).exp();
            for i in 1..n {
                let own = (x[i] / 10.0).exp();
                emit((own + before - ((count(i) / 10.0).exp() + (i as f64 / 10.0).exp())) * small);
                emit((own - (-0.1f64).exp()) * small);
                before = own;
            }
            emit(sum((0..n).map(|i| x[i].powi(2) * (n - i) as f64)) - 1.0);
        }
        VariablyDimensioned => {
            x.iter().for_each(|&x| emit(x - 1.0));
            let moment = sum((0..n).map(|i| (x[i] - 1.0) * count(i)));
            emit(moment);
            emit(moment.powi(2));
        }
        Trigonometric => {
            let cosines = sum(x.iter().map(|x| x.cos())) - n as f64;
            (0..n).for_each(|i| emit(cosines + (x[i].cos() - 1.0) * count(i) + x[i].sin()));
        }
        BrownAlmostLinear => {
            let excess = total() - (n + 1) as f64;
            x[..n - 1].iter().for_each(|&x| emit(x + excess));
            emit(x[1..].iter().fold(x[0], |product, &x| product * x) - 1.0);
        }
        DiscreteBoundaryValue => (0..n).for_each(|i| {
            emit(chain(
                i,
                x[i] * 2.0 + (x[i] + (count(i) * h + 1.0)).powi(3) * (0.5 * h * h),
                [-1.0, -1.0],
            ));
        }),
        DiscreteIntegral => {
            // The kernel min(s, t)·(1 − max(s, t)) splits into two running sums.
            let cubes: Vec<T> = (0..n).map(|j| (x[j] + (count(j) * h + 1.0)).powi(3)).collect();
            let mut later = vec![T::constant(0.0); n];
            (1..n).rev().for_each(|j| later[j - 1] = later[j] + cubes[j] * (1.0 - count(j) * h));
            let mut earlier = T::constant(0.0);
            for i in 0..n {
                let t = count(i) * h;
                earlier = earlier + cubes[i] * t;
                emit(x[i] + (earlier * (1.0 - t) + later[i] * t) * (0.5 * h));
            }
        }
        BroydenTridiagonal => {
            (0..n).for_each(|i| emit(chain(i, (x[i] * -2.0 + 3.0) * x[i] + 1.0, [-1.0, -2.0])))
        }
        BroydenBanded => (0..n).for_each(|i| {
            let band = (i.saturating_sub(5)..n.min(i + 2)).filter(|&j| j != i);
            emit(x[i] * (x[i].powi(2) * 5.0 + 2.0) + 1.0 - sum(band.map(|j| x[j] * (x[j] + 1.0))));
        }),
        LinearFullRank => {
            let common = total() * (2.0 / n as f64) + 1.0;
            x.iter().for_each(|&x| emit(x - common));
        }
        LinearRank1 => {
            let moment = sum((0..n).map(|i| x[i] * count(i)));
            (0..n).for_each(|i| emit(moment * count(i) - 1.0));
        }
        LinearRank1ZeroEdges => {
            let moment = sum((1..n - 1).map(|i| x[i] * count(i)));
            (0..n - 2).for_each(|i| emit(moment * count(i) - 1.0));
            [-1.0; 2].map(T::constant).into_iter().for_each(emit);
        }
        Chebyquad => {
            let mut previous = vec![T::constant(1.0); n];
            let mut current: Vec<T> = x.iter().map(|&x| x * 2.0 - 1.0).collect();
            let twice: Vec<T> = current.iter().map(|&y| y * 2.0).collect();
            for degree in 1..=n {
                let integral =
                    if degree % 2 == 0 { -1.0 / (degree * degree - 1) as f64 } else { 0.0 };
                emit(sum(current.iter().copied()) / n as f64 - integral);
                (0..n).for_each(|j| previous[j] = twice[j] * current[j] - previous[j]);
                std::mem::swap(&mut previous, &mut current);
            }
        }
        _ => unreachable!("{problem:?} has one size"),
    }
}
