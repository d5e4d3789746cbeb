//! Tries to fool the default method's ending, with problems whose only local minimiser is known,
//! in random units and positions. `JETMIN_SOAK_CASES` sets the number of cases, and
//! `JETMIN_SOAK_FIRST` the first seed.

#[allow(dead_code)]
#[path = "end_to_end/support.rs"]
mod support;

use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use support::*;

/// A function of u whose only stationary point is its minimiser, u = 0, where it is 0.
struct Shape {
    kinds: Vec<u32>,
    /// Each term sees its own variable, plus this much of the one before, and of its square.
    couplings: Vec<[f64; 2]>,
}

impl Shape {
    fn evaluate(&self, u: &[Var]) -> Var {
        let term = |i: usize| {
            let ([linear, square], before) =
                (self.couplings[i], if i > 0 { u[i - 1] } else { 0.0.into() });
            // A term that levels off keeps its variable to itself. A plateau along a curve is flat in
            // every digit, and cannot be told from a true flat.
            let before = if i > 0 && self.kinds[i - 1] >= 5 { 0.0.into() } else { before };
            let t = u[i] + linear * before + square * before * before;
            match self.kinds[i] {
                0 => t * t,
                1 => 100.0 * t * t,
                2 => t.exp_m1() - t,
                3 => (t * t).ln_1p(),
                4 => t * t + t.powi(4),
                // These two level off, on one side and on both.
                5 => t.exp_m1().powi(2),
                _ => -(-t * t).exp_m1(),
            }
        };
        (0..u.len()).map(term).sum()
    }
}

/// Returns whether the run converged.
fn check(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let n = if random.random_bool(0.9) {
        random.random_range(1..=4)
    } else {
        random.random_range(5..=8)
    };
    let power =
        |random: &mut ChaCha8Rng, from: f64, to: f64| 10f64.powf(random.random_range(from..to));
    let unit = |random: &mut ChaCha8Rng| {
        if random.random_bool(0.3) { 1.0 } else { power(random, -12.0, 12.0) }
    };
    let draw = |random: &mut ChaCha8Rng| random.random_range(-1.0..1.0);
    // 0 and 1 have no set, 2 and 3 an inactive one, and the rest an active one.
    let constraint = random.random_range(0..8);
    let active = constraint >= 4;
    // With an active set the shape is convex, so that there too it has one minimiser.
    let shape = Shape {
        kinds: (0..n)
            .map(|_| {
                if active {
                    [0, 1, 2, 4][random.random_range(0..4)]
                } else {
                    random.random_range(0..7)
                }
            })
            .collect(),
        couplings: (0..n)
            .map(|_| [draw(random), if active { 0.0 } else { 0.5 * draw(random) }])
            .collect(),
    };
    let (value_unit, offset) = (unit(random), [0.0, 0.0, 1.0, -1e3][random.random_range(0..4)]);
    let units: Vec<f64> = (0..n).map(|_| unit(random)).collect();
    let shift = |random: &mut ChaCha8Rng| match random.random_range(0..5) {
        0 => 0.0,
        1 => draw(random) * power(random, 1.0, 6.0),
        _ => 3.0 * draw(random),
    };
    let shifts: Vec<f64> = (0..n).map(|_| shift(random)).collect();
    let answer: Vec<f64> = (0..n).map(|i| units[i] * shifts[i]).collect();
    let roughness = power(random, -1.0, 1.0);
    let x0: Vec<f64> = (0..n).map(|i| answer[i] + units[i] * roughness * draw(random)).collect();

    // A slope of `tilt` at the answer, which the set holds if it is active.
    let (mut minimizer, mut tilt) = (Minimizer::new().max_evaluations(1500), vec![0.0; n]);
    let normal: Vec<f64> = (0..n).map(|_| draw(random)).collect();
    let row: Vec<f64> = (0..n).map(|i| normal[i] / units[i]).collect();
    let level: f64 = (0..n).map(|i| normal[i] * shifts[i]).sum();
    if active {
        tilt = normal.iter().map(|entry| -entry).collect();
    }
    minimizer = match constraint {
        2 => minimizer.feasible_set(HalfSpace::new(&row, level + 1e3)),
        3 => minimizer.feasible_set(Ball::new(&vec![0.0; n], 1e2 * (norm(&answer) + norm(&units)))),
        4 => minimizer.feasible_set(HalfSpace::new(&row, level)),
        5 => minimizer.feasible_set(AffineSubspace::new(&[&row], &[level])),
        6 | 7 => {
            let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; n], vec![f64::INFINITY; n]);
            for i in 0..n {
                tilt[i] *= f64::from(i % 2 == 0);
                match tilt[i] {
                    0.0 => lower[i] = answer[i] - 2.0 * units[i],
                    ..0.0 => upper[i] = answer[i],
                    _ => lower[i] = answer[i],
                }
            }
            minimizer.bounds(&lower, &upper)
        }
        _ => minimizer,
    };
    let plain = |x: &[Var]| {
        let u: Vec<Var> = (0..n).map(|i| (x[i] - answer[i]) / units[i]).collect();
        shape.evaluate(&u) + (0..n).map(|i| tilt[i] * u[i]).sum::<Var>()
    };
    let f = |x: &[Var]| value_unit * (offset + plain(x));
    let named =
        |strategy| minimizer.clone().strategy(strategy).minimize(Function::automatic(f), &x0);
    let outcome = match seed % 8 {
        6 => named(Strategy::HessianProducts),
        7 => named(Strategy::DenseHessian),
        form => minimizer.minimize(limited([0, 0, 1, 1, 1, 2][form as usize], f), &x0),
    };
    let report = match outcome {
        Err(Error::NonFiniteValue { .. }) => return false,
        outcome => outcome.unwrap(),
    };
    let (gap, converged) = (value(plain, &report.x), report.status == Status::Converged);
    // A start on a plateau, where nothing has ever mattered, cannot be told from an unused variable.
    let first_slopes = gradient(Function::automatic(plain), &x0);
    let size = offset.abs() + value(plain, &x0).abs();
    let blind = (0..n).any(|i| (first_slopes[i] * units[i]).abs() <= 1e-12 * size);
    assert!(
        !converged || blind || gap.abs() < 1e-7 * (10.0 + offset.abs()),
        "seed {seed}: {gap:e} above, set {constraint}, kinds {:?}, offset {offset}\nunits {units:?}\nshifts {shifts:?}\nfrom {x0:?}\n{report}",
        shape.kinds
    );
    assert_eq!(report.status == Status::Plateau, !report.idle.is_empty(), "seed {seed}");
    converged
}

#[test]
fn converged_means_a_minimiser() {
    let (cases, converged) = for_each_seed(2000, check);
    assert!(
        cases < 100 || converged > cases * 9 / 10,
        "too few converged for the check to mean much"
    );
}

/// Rare ways to be fooled: probes that reach a wall from a tail, noise that is only a wrong scale, a
/// start at 0 that gives none, a size guessed far too large, a Newton step lost in rounding, a
/// variable carried so far out that the edge of its flat is not found, and one that others switch off.
#[test]
fn misleading_probes_prove_no_convergence() {
    let seeds = [
        1129, 23601, 3945, 15144, 23112, 42821, 45951, 96409, 172680, 183835, 211017, 241288,
        242968, 243218, 253611, 256041, 278638, 296488, 97020, 110838, 168153, 311385, 515097,
        559048, 596617, 647601, 762777, 786769, 968137, 89728, 271304, 279496, 316289, 332393,
        734464, 735761, 740113, 754569, 759433, 777888, 957288, 1170673, 1249360,
    ];
    let converged = seeds.into_iter().filter(|&seed| check(seed)).count();
    assert!(converged > seeds.len() / 2, "only {converged} converged, so little was checked");
}
