//! The residuals of the problems that have one size.

use super::Mgh::{self, *};
use super::data;
use crate::Real;
use crate::real::abs;

fn upto(m: usize) -> impl Iterator<Item = f64> {
    (1..=m).map(|i| i as f64)
}

pub(super) fn residuals<T: Real>(problem: Mgh, x: &[T], mut emit: impl FnMut(T)) {
    let decay = |rate: T, t: f64| (rate * -t).exp();
    match problem {
        FreudensteinRoth => {
            emit(x[0] - 13.0 + ((-x[1] + 5.0) * x[1] - 2.0) * x[1]);
            emit(x[0] - 29.0 + ((x[1] + 1.0) * x[1] - 14.0) * x[1]);
        }
        PowellBadlyScaled => {
            emit(x[0] * 1e4 * x[1] - 1.0);
            emit((-x[0]).exp() + (-x[1]).exp() - 1.0001);
        }
        BrownBadlyScaled => [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0].into_iter().for_each(emit),
        Beale => {
            (1..).zip([1.5, 2.25, 2.625]).for_each(|(i, y)| emit(x[0] * (x[1].powi(i) - 1.0) + y))
        }
        JennrichSampson => {
            upto(10).for_each(|i| emit((x[0] * i).exp() + (x[1] * i).exp() - (2.0 + 2.0 * i)))
        }
        HelicalValley => {
            let turn = (x[1] / x[0]).atan() / std::f64::consts::TAU
                + if x[0].plain() < 0.0 { 0.5 } else { 0.0 };
            emit((x[2] - turn * 10.0) * 10.0);
            emit(((x[0].powi(2) + x[1].powi(2)).powf(0.5) - 1.0) * 10.0);
            emit(x[2]);
        }
        Bard => upto(15).zip(data::BARD_Y).for_each(|(u, y)| {
            emit(x[0] + T::constant(u) / (x[1] * (16.0 - u) + x[2] * u.min(16.0 - u)) - y);
        }),
        Gaussian => upto(15).zip(data::GAUSSIAN_Y).for_each(|(i, y)| {
            emit(x[0] * decay(x[1] * (x[2] - (8.0 - i) / 2.0).powi(2), 0.5) - y);
        }),
        Meyer => upto(16)
            .zip(data::MEYER_Y)
            .for_each(|(i, y)| emit(x[0] * (x[1] / (x[2] + (45.0 + 5.0 * i))).exp() - y)),
        Gulf => upto(99).map(|i| i / 100.0).for_each(|t| {
            let y = 25.0 + (-50.0 * t.ln()).powf(2.0 / 3.0);
            emit((-(abs(x[1] - y).ln() * x[2]).exp() / x[0]).exp() - t);
        }),
        Box3d => upto(10).map(|i| i / 10.0).for_each(|t| {
            emit(decay(x[0], t) - decay(x[1], t) - x[2] * ((-t).exp() - (-10.0 * t).exp()));
        }),
        Wood => {
            let root = 10f64.sqrt();
            emit((x[1] - x[0].powi(2)) * 10.0);
            emit(x[0] - 1.0);
            emit((x[3] - x[2].powi(2)) * 90f64.sqrt());
            emit(x[2] - 1.0);
            emit((x[1] + x[3] - 2.0) * root);
            emit((x[1] - x[3]) / root);
        }
        KowalikOsborne => {
            data::KOWALIK_OSBORNE_U.into_iter().zip(data::KOWALIK_OSBORNE_Y).for_each(|(u, y)| {
                emit(x[0] * (x[1] * u + u * u) / (x[2] * u + u * u + x[3]) - y);
            })
        }
        BrownDennis => upto(20).map(|i| i / 5.0).for_each(|t| {
            emit((x[0] + x[1] * t - t.exp()).powi(2) + (x[2] + x[3] * t.sin() - t.cos()).powi(2));
        }),
        Osborne1 => upto(33).map(|i| 10.0 * (i - 1.0)).zip(data::OSBORNE1_Y).for_each(|(t, y)| {
            emit(x[0] + x[1] * decay(x[3], t) + x[2] * decay(x[4], t) - y);
        }),
        BiggsExp6 => upto(13).map(|i| i / 10.0).for_each(|t| {
            let y = (-t).exp() - 5.0 * (-10.0 * t).exp() + 3.0 * (-4.0 * t).exp();
            emit(x[2] * decay(x[0], t) - x[3] * decay(x[1], t) + x[5] * decay(x[4], t) - y);
        }),
        Osborne2 => upto(65).map(|i| (i - 1.0) / 10.0).zip(data::OSBORNE2_Y).for_each(|(t, y)| {
            let peak = |k: usize| x[k] * decay((x[k + 7] - t).powi(2) * x[k + 4], 1.0);
            emit(x[0] * decay(x[4], t) + peak(1) + peak(2) + peak(3) - y);
        }),
        _ => unreachable!("{problem:?} has any size"),
    }
}
