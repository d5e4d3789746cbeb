//! Least squares with bounds.

use super::job::{INF, Job, Kind, constants};
use crate::applications::Random;
use jetmin_oracle::Var;
use std::f64::consts::{FRAC_PI_2, LN_10};

pub(super) fn all() -> Vec<Job> {
    vec![
        epidemic(&[0.83]),
        epidemic(&[0.71, 0.17, 0.33]),
        spectrum(2),
        spectrum(5),
        yield_curve(),
        decay(2),
        decay(3),
        circuit(),
        kinetics(),
    ]
}

/// Fits a model to its own values at `truth`, with normal noise of this deviation.
fn job(
    family: &str,
    truth: &[f64],
    start: Vec<f64>,
    noise: f64,
    model: impl Fn(&[Var]) -> Vec<Var> + Send + Sync + 'static,
) -> Job {
    let mut random = Random::new(truth.len() as u64);
    let seen: Vec<f64> =
        model(&constants(truth)).iter().map(|y| y.value() + noise * random.normal()).collect();
    Job::new(family, Kind::Fit, start, move |x| {
        model(x).into_iter().zip(&seen).map(|(y, &seen)| y - seen).collect()
    })
}

/// An SEIR model with one contact rate for each phase, fitted to the square roots of onsets and of active cases.
fn epidemic(contacts: &[f64]) -> Job {
    const PEOPLE: f64 = 1e5;
    let (phases, days) = (contacts.len(), 50 + 20 * contacts.len());
    let model = move |x: &[Var]| {
        let (onset, recovery, seeded) = (x[0], x[1], x[2]);
        let mut state = [PEOPLE - 2.0 * seeded, seeded, seeded];
        let day = |day: usize| {
            let rate = |[susceptible, exposed, infectious]: [Var; 3]| {
                let infections = x[3 + day * phases / days] / PEOPLE * susceptible * infectious;
                [-infections, infections - onset * exposed, onset * exposed - recovery * infectious]
            };
            let moved = |from: [Var; 3], by: [Var; 3], time: f64| {
                std::array::from_fn(|k| from[k] + time * by[k])
            };
            state = moved(state, rate(moved(state, rate(state), 0.5)), 1.0);
            [onset * state[1], state[2]].map(|count| (count + 1.0).sqrt())
        };
        (0..days).flat_map(day).collect()
    };
    let with = |first: [f64; 3], rest: f64| [first.to_vec(), vec![rest; phases]].concat();
    job(
        "epidemic",
        &[&[0.29, 0.21, 6.4], contacts].concat(),
        with([0.2, 0.2, 1.0], 0.4),
        0.7,
        model,
    )
    .within(&with([0.05, 0.05, 0.1], 0.0), &with([1.0, 1.0, 100.0], 2.0))
}

/// Overlapping pseudo-Voigt peaks on a sloping baseline, from heights and positions read off the plot.
fn spectrum(peaks: usize) -> Job {
    let mut random = Random::new(peaks as u64);
    let (mut truth, mut start) = (vec![0.43, 410.0, -0.13], vec![0.5, 250.0, 0.0]);
    let (mut lower, mut upper, mut position) = (vec![0.0, -INF, -INF], vec![1.0, INF, INF], 1050.0);
    for _ in 0..peaks {
        position += 24.0 + 30.0 * random.uniform();
        let (height, mark) = (
            400.0 + 2100.0 * random.uniform(),
            5.0 * (position / 5.0 + 0.4 * random.normal()).round(),
        );
        truth.extend([height, position, 6.0 + 9.0 * random.uniform()]);
        start.extend([height + 300.0, mark, 10.0]);
        lower.extend([0.0, mark - 20.0, 1.0]);
        upper.extend([INF, mark + 20.0, 50.0]);
    }
    let model = move |x: &[Var]| {
        let counts = |channel: usize| {
            let shift = 1000.0 + (position - 930.0) * channel as f64 / (80 * peaks) as f64;
            let peak = |p: &[Var]| {
                let u = ((shift - p[1]) / p[2]).powi(2);
                p[0] * (x[0] / (1.0 + u) + (1.0 - x[0]) * (-std::f64::consts::LN_2 * u).exp())
            };
            x[1] + x[2] * shift + x[3..].chunks(3).map(peak).sum::<Var>()
        };
        (0..80 * peaks).map(counts).collect()
    };
    job("spectrum", &truth, start, 25.0, model).within(&lower, &upper)
}

/// Svensson's curve, fitted to zero rates in per cent.
fn yield_curve() -> Job {
    const YEARS: [f64; 16] =
        [0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 15.0, 20.0, 25.0, 30.0];
    let model = |x: &[Var]| {
        let rate = |years: f64| {
            let hump = |scale: Var| {
                (1.0 - (-years / scale).exp()) * scale / years - (-years / scale).exp()
            };
            x[0] + x[1] * (-years / x[3]).exp() + (x[1] + x[2]) * hump(x[3]) + x[4] * hump(x[5])
        };
        YEARS.map(rate).to_vec()
    };
    job(
        "yield_curve",
        &[3.4, 1.7, -3.8, 1.4, 3.1, 9.3],
        vec![3.0, 0.0, 0.0, 2.0, 0.0, 10.0],
        0.015,
        model,
    )
    .within(&[0.0, -15.0, -30.0, 0.1, -30.0, 2.5], &[15.0, 30.0, 30.0, 5.0, 30.0, 30.0])
}

/// A sum of exponentials on a background: that, and then an amplitude and a lifetime for each.
fn decay(terms: usize) -> Job {
    let model = |x: &[Var]| {
        let signal = |k: i32| {
            x[0] + x[1..].chunks(2).map(|p| p[0] * (-f64::from(k) / 6.0 / p[1]).exp()).sum::<Var>()
        };
        (0..60).map(signal).collect()
    };
    let first = |all: [f64; 7]| all[..1 + 2 * terms].to_vec();
    job(
        "decay",
        &first([0.2, 2.0, 7.0, 4.0, 1.5, 3.0, 0.25]),
        first([0.1, 1.0, 4.0, 1.0, 2.0, 1.0, 0.5]),
        0.01,
        model,
    )
    .within(
        &first([0.0, 0.0, 0.01, 0.0, 0.01, 0.0, 0.01]),
        &first([5.0, 20.0, 50.0, 20.0, 50.0, 20.0, 50.0]),
    )
}

/// The impedance of a resistor in series with two arcs: one with a constant-phase element, and one with a capacitor.
fn circuit() -> Job {
    let model = |x: &[Var]| {
        let impedance = |k: i32| {
            let decades = f64::from(k) * 0.15 - 1.0;
            let (size, phase) = (x[2] * (x[3] * decades * LN_10).exp(), x[3] * FRAC_PI_2);
            let (real, imaginary) = (1.0 / x[1] + size * phase.cos(), size * phase.sin());
            let (square, lag) =
                (real * real + imaginary * imaginary, 10f64.powf(decades) * x[4] * x[5]);
            let second = x[4] / (1.0 + lag * lag);
            [x[0] + real / square + second, imaginary / square + lag * second]
        };
        (0..40).flat_map(impedance).collect()
    };
    job(
        "circuit",
        &[17.0, 140.0, 3e-6, 0.87, 520.0, 8e-4],
        vec![10.0, 100.0, 1e-5, 0.8, 100.0, 1e-3],
        1.0,
        model,
    )
    .within(&[0.0, 1e-3, 0.0, 0.5, 0.0, 0.0], &[INF, INF, INF, 1.0])
}

/// A → B → C with a side reaction of A, in the logarithms of the rate constants and the first concentration.
fn kinetics() -> Job {
    let model = |x: &[Var]| {
        let [forward, onward, aside] = [x[0], x[1], x[2]].map(|log| (log * LN_10).exp());
        let concentrations = |k: i32| {
            let time = 0.1 + 0.7 * f64::from(k);
            let a = x[3] * (-(forward + aside) * time).exp();
            [a, forward / (onward - forward - aside) * (a - x[3] * (-onward * time).exp())]
        };
        (0..30).flat_map(concentrations).collect()
    };
    job("kinetics", &[0.1, -1.0, -1.3, 1.4], vec![-1.0, 0.0, -2.0, 1.0], 0.005, model)
        .within(&[-4.0, -4.0, -4.0, 0.0], &[2.0, 2.0, 2.0, 10.0])
}
