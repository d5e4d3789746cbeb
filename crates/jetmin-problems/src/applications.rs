//! Problems of the kinds that users bring, on seeded synthetic data.

use crate::real::{sum, weighted};
use crate::{Formula, Problem, Real};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(crate) struct Random(pub ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// By the Box–Muller transform.
    pub fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.uniform()).ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }

    pub fn normals(&mut self, count: usize, deviation: f64) -> Vec<f64> {
        (0..count).map(|_| deviation * self.normal()).collect()
    }
}

struct Observation {
    features: Vec<f64>,
    response: f64,
}

/// Correlated features on unequal scales, and the response that `respond` gives to their score.
fn observations(
    random: &mut Random,
    n: usize,
    respond: impl Fn(&mut Random, f64) -> f64,
) -> Vec<Observation> {
    let scales: Vec<f64> = (0..n).map(|_| (0.7 * random.normal()).exp()).collect();
    let truth: Vec<f64> =
        scales.iter().map(|scale| 2.0 * random.normal() / scale / (n as f64).sqrt()).collect();
    let observe = |_| {
        let shared = random.normal();
        let features: Vec<f64> =
            scales.iter().map(|scale| scale * (random.normal() + shared)).collect();
        Observation { response: respond(random, weighted(&features, &truth)), features }
    };
    (0..10 * n).map(observe).collect()
}

/// Logistic regression with a light ridge.
pub fn logistic_regression(n: usize, seed: u64) -> Problem {
    struct Logistic(Vec<Observation>);
    impl Formula for Logistic {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            let loss = |row: &Observation| {
                let z = weighted(x, &row.features) * -row.response;
                if z.plain() > 0.0 { z + ((-z).exp() + 1.0).ln() } else { (z.exp() + 1.0).ln() }
            };
            sum(self.0.iter().map(loss)) / self.0.len() as f64
                + sum(x.iter().map(|x| x.powi(2))) * 1e-4
        }
    }
    let label = |random: &mut Random, score: f64| {
        if random.uniform() * (1.0 + (-score).exp()) < 1.0 { 1.0 } else { -1.0 }
    };
    let rows = observations(&mut Random::new(seed), n, label);
    Problem::new(format!("logistic_{n}"), vec![0.0; n], Logistic(rows))
}

/// Linear regression under the nonconvex Cauchy loss, with a fifth of the responses outlying.
pub fn robust_regression(n: usize, seed: u64) -> Problem {
    struct Cauchy(Vec<Observation>);
    impl Formula for Cauchy {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            let loss = |row: &Observation| {
                ((weighted(x, &row.features) - row.response).powi(2) * 4.0 + 1.0).ln()
            };
            sum(self.0.iter().map(loss)) / self.0.len() as f64
        }
    }
    let respond = |random: &mut Random, score: f64| {
        score + random.normal() * if random.uniform() < 0.2 { 10.0 } else { 0.2 }
    };
    let rows = observations(&mut Random::new(seed), n, respond);
    Problem::new(format!("robust_{n}"), vec![0.0; n], Cauchy(rows))
}

/// The best approximation UVᵀ of rank 2 to a noisy square matrix with `size` rows.
pub fn low_rank_factorization(size: usize, seed: u64) -> Problem {
    struct LowRank(Vec<f64>);
    fn product<T: Real>(x: &[T], at: usize) -> T {
        let (size, factors) = (x.len() / 4, x.as_chunks::<2>().0);
        let (u, v) = (factors[at / size], factors[size + at % size]);
        u[0] * v[0] + u[1] * v[1]
    }
    impl Formula for LowRank {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            sum(self.0.iter().enumerate().map(|(at, &entry)| (product(x, at) - entry).powi(2)))
        }
    }
    let mut random = Random::new(seed);
    let truth = random.normals(4 * size, 1.0);
    let matrix = (0..size * size).map(|at| product(&truth, at) + 0.1 * random.normal()).collect();
    Problem::new(format!("low_rank_{size}"), random.normals(4 * size, 0.3), LowRank(matrix))
}

/// A network of one layer of tanh units, fitted with weight decay to a smooth function of two
/// inputs.
pub fn neural_network(units: usize, seed: u64) -> Problem {
    struct Network(Vec<Observation>);
    impl Formula for Network {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            let (units, bias) = x.as_chunks::<4>();
            let error = |row: &Observation| {
                let unit = |w: &[T; 4]| (weighted(&w[..2], &row.features) + w[2]).tanh() * w[3];
                (sum(units.iter().map(unit)) + bias[0] - row.response).powi(2)
            };
            sum(self.0.iter().map(error)) / self.0.len() as f64
                + sum(x.iter().map(|x| x.powi(2))) * 1e-3
        }
    }
    let mut random = Random::new(seed);
    let observe = |_| {
        let features = random.normals(2, 1.0);
        Observation {
            response: (1.5 * features[0]).sin() + 0.3 * features[0] * features[1],
            features,
        }
    };
    let rows = (0..40).map(observe).collect();
    Problem::new(format!("network_{units}"), random.normals(4 * units + 1, 0.5), Network(rows))
}

/// The Lennard-Jones energy of a cluster, from a jittered cubic lattice. Up to four atoms, every
/// pair can sit at the bottom of its well.
pub fn lennard_jones(atoms: usize, seed: u64) -> Problem {
    struct Cluster;
    impl Formula for Cluster {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            let atoms = x.as_chunks::<3>().0;
            let energy = |a: &[T; 3], b: &[T; 3]| {
                let attraction = sum((0..3).map(|k| (a[k] - b[k]).powi(2))).powi(-3);
                attraction * (attraction - 1.0) * 4.0
            };
            sum((0..atoms.len()).flat_map(|j| atoms[..j].iter().map(move |a| energy(a, &atoms[j]))))
        }
    }
    let (mut random, side) = (Random::new(seed), (atoms as f64).cbrt().ceil() as usize);
    let coordinate =
        |i: usize| 1.15 * (i / 3 / side.pow(i as u32 % 3) % side) as f64 + 0.08 * random.normal();
    let mut problem = Problem::new(
        format!("lennard_jones_{atoms}"),
        (0..3 * atoms).map(coordinate).collect(),
        Cluster,
    );
    problem.minimum = (atoms <= 4).then(|| -((atoms * atoms.saturating_sub(1) / 2) as f64));
    problem
}

/// The four rates and the initial state of the Lotka–Volterra equations, fitted to a noisy
/// trajectory through a Runge–Kutta integration.
pub fn predator_prey(seed: u64) -> Problem {
    struct Fit(Vec<f64>);
    fn trajectory<T: Real>(x: &[T]) -> Vec<T> {
        let rate = |[u, v]: [T; 2]| [u * (x[0] - x[1] * v), v * (x[2] * u - x[3])];
        let along = |y: [T; 2], k: [T; 2], h: f64| [y[0] + k[0] * h, y[1] + k[1] * h];
        let (mut y, h) = ([x[4], x[5]], 0.25);
        let advance = |_| {
            let first = rate(y);
            let second = rate(along(y, first, 0.5 * h));
            let third = rate(along(y, second, 0.5 * h));
            let fourth = rate(along(y, third, h));
            y = along(
                along(y, along(first, fourth, 1.0), h / 6.0),
                along(second, third, 1.0),
                h / 3.0,
            );
            y
        };
        (0..24).flat_map(advance).collect()
    }
    impl Formula for Fit {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            sum(trajectory(x).into_iter().zip(&self.0).map(|(y, &seen)| (y - seen).powi(2)))
        }
    }
    let (mut random, truth) = (Random::new(seed), [1.1, 0.4, 0.1, 0.4, 5.0, 2.0]);
    let seen = trajectory(&truth).into_iter().map(|y| y + 0.05 * random.normal()).collect();
    Problem::new("predator_prey", truth.to_vec(), Fit(seen)).perturbed(seed)
}
