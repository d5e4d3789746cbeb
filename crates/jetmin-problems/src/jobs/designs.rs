//! The costs of controls.

use super::job::{Job, Kind};
use jetmin_oracle::Var;

pub(super) fn all() -> Vec<Job> {
    vec![steering(8), steering(15), pulse(6), pulse(15)]
}

/// A car's throttle and steering at each step, to change lane and reach a speed.
fn steering(steps: usize) -> Job {
    let time = 4.0 / steps as f64;
    let cost = move |x: &[Var]| {
        let [mut side, mut heading, mut speed, mut cost] = [0.0, 0.0, 8.0, 0.0].map(Var::from);
        for control in x.chunks(2) {
            speed += time * control[0];
            heading += time * speed * control[1].sin() / 2.7;
            side += time * speed * heading.sin();
            cost += time
                * ((side - 3.5).powi(2)
                    + 0.5 * (speed - 12.0).powi(2)
                    + control[0].powi(2)
                    + 50.0 * control[1].powi(2));
        }
        vec![cost + 100.0 * heading * heading]
    };
    Job::new("steering", Kind::Design, vec![0.0; 2 * steps], cost)
        .within(&[-3.0, -0.4].repeat(steps), &[2.0, 0.4].repeat(steps))
}

/// The two quadratures of a pulse at each step, to invert spins at several detunings with little power.
fn pulse(steps: usize) -> Job {
    let time = 6.0 / steps as f64;
    let turn = |a: Var, b: Var, angle: Var| {
        [a * angle.cos() - b * angle.sin(), a * angle.sin() + b * angle.cos()]
    };
    let cost = move |x: &[Var]| {
        let miss = |detuning: f64| {
            let [mut u, mut v, mut w] = [0.0, 0.0, 1.0].map(Var::from);
            for field in x.chunks(2) {
                [v, w] = turn(v, w, time * field[0]);
                [w, u] = turn(w, u, time * field[1]);
                [u, v] = turn(u, v, (time * detuning).into());
            }
            0.1 * (1.0 + w)
        };
        let power: Var = x.iter().map(|field| field.powi(2)).sum();
        vec![[-0.4, -0.2, 0.0, 0.3, 0.5].map(miss).into_iter().sum::<Var>() + 0.01 * time * power]
    };
    let start = (0..steps).flat_map(|k| [0.5, 0.1 * (time * k as f64).cos()]).collect();
    Job::new("pulse", Kind::Design, start, cost)
        .within(&vec![-1.5; 2 * steps], &vec![1.5; 2 * steps])
}
