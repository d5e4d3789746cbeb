//! Every method on random problems, scales, bounds and budgets, with faults injected at random
//! calls. `JETMIN_SOAK_CASES` sets the number of cases, and `JETMIN_SOAK_FIRST` the first seed.

#[allow(dead_code)]
#[path = "end_to_end/support.rs"]
mod support;

use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use support::*;

/// A coercive function with ripples, in units of `value_unit` and `unit`.
struct Landscape {
    terms: Vec<(u32, Vec<f64>, f64)>,
    value_unit: f64,
    unit: f64,
}

impl Landscape {
    fn draw(random: &mut ChaCha8Rng, n: usize) -> Self {
        let mut scale = |range: f64| {
            if random.random_bool(0.5) {
                1.0
            } else {
                10f64.powf(random.random_range(-range..range))
            }
        };
        let (value_unit, unit) = (scale(12.0), scale(6.0));
        let term = |random: &mut ChaCha8Rng| {
            (
                random.random_range(0..5),
                (0..n).map(|_| random.random_range(-1.5..1.5)).collect(),
                random.random_range(-1.0..1.0),
            )
        };
        Self {
            terms: (0..random.random_range(1..5)).map(|_| term(random)).collect(),
            value_unit,
            unit,
        }
    }

    fn evaluate(&self, x: &[Var]) -> Var {
        let term = |(kind, weights, shift): &(u32, Vec<f64>, f64)| {
            let t = x.iter().zip(weights).map(|(x, w)| x * (w / self.unit)).sum::<Var>() + shift;
            match kind {
                0 => t.cos(),
                1 => (t * t - 1.0).powi(2),
                2 => (1.0 + t * t).ln(),
                3 => (0.5 * t).exp(),
                _ => 10.0 * (t - (x[0] / self.unit).powi(2)).powi(2),
            }
        };
        let bowl = x.iter().map(|x| 0.05 * (x / self.unit).powi(2)).sum::<Var>();
        self.value_unit * (bowl + self.terms.iter().map(term).sum::<Var>())
    }
}

/// Returns whether the run converged.
fn check(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let (n, way) = (random.random_range(1..=4), ways()[seed as usize % ways().len()]);
    let landscape = Landscape::draw(random, n);
    let (value_unit, unit) = (landscape.value_unit, landscape.unit);
    let x0: Vec<f64> = (0..n).map(|_| unit * random.random_range(-3.0..3.0)).collect();
    let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; n], vec![f64::INFINITY; n]);
    for i in 0..if random.random_bool(0.5) { n } else { 0 } {
        let edge = unit * random.random_range(-2.0..2.0);
        match random.random_range(0..6) {
            0 => lower[i] = edge,
            1 => upper[i] = edge,
            2 => (lower[i], upper[i]) = (edge, edge),
            3 => {
                (lower[i], upper[i]) =
                    (edge, edge + unit * 10f64.powf(random.random_range(-6.0..0.5)))
            }
            _ => {}
        }
    }
    let budget = 10f64.powf(random.random_range(0.0..3.2)) as usize;
    let tolerance = random
        .random_bool(0.6)
        .then(|| value_unit / unit * 10f64.powf(random.random_range(-10.0..-3.0)));
    let mut minimizer = way.minimizer().bounds(&lower, &upper).max_evaluations(budget);
    if let Some(tolerance) = tolerance {
        minimizer = minimizer.tolerance(tolerance);
    }

    let fault_rate = [0.0, 0.01, 0.05, 0.3][random.random_range(0..4)];
    let mut f = limited(way.order, |x| landscape.evaluate(x)).tampered(|_, order, out| {
        if random.random_bool(fault_rate) {
            let at = random.random_range(0..out.len());
            match random.random_range(0..20) {
                0 => return Err(Failure::stop("injected")),
                1..7 => return Err(Failure::retry("injected")),
                7 if order > 0 => out[at] = f64::NEG_INFINITY,
                7..14 => out[at] = f64::NAN,
                _ => out[at] = f64::INFINITY,
            }
        }
        Ok(())
    });
    let report = match minimizer.minimize(&mut f, &x0) {
        Ok(report) => report,
        Err(error) => {
            assert!(
                matches!(error, Error::NonFiniteValue { .. } | Error::FailedAtStart(_))
                    // A start that had to be moved is tried in a few places.
&& f.points() <= if (0..n).all(|i| (lower[i]..=upper[i]).contains(&x0[i])) { 1 } else { 4 },
                "{error}"
            );
            return false;
        }
    };

    let context =
        format!("{way:?}, tolerance {tolerance:?}, units {value_unit:e} {unit:e}\n{report}");
    assert!(
        f.log.borrow().iter().all(|call| (0..n)
            .all(|i| lower[i] <= call.x[i] && call.x[i] <= upper[i] && call.x[i].is_finite())),
        "{context}"
    );
    assert!(f.points() <= report.calls.points && report.calls.points <= budget, "{context}");
    assert_eq!(report.value, value(|x| landscape.evaluate(x), &report.x), "{context}");
    assert!(
        report.status != Status::Unbounded
            && (fault_rate > 0.0 || report.status != Status::NoDescent),
        "{context}"
    );
    if report.status != Status::Converged {
        assert!(report.value <= f.lowest() + 1e-14 * report.value.abs(), "{context}");
        return false;
    }
    let projected = |x: &[f64], step: f64| {
        let slopes = gradient(Function::automatic(|x| landscape.evaluate(x)), x);
        norm(
            &(0..n)
                .map(|i| slopes[i].max((x[i] - upper[i]) / step).min((x[i] - lower[i]) / step))
                .collect::<Vec<_>>(),
        )
    };
    match tolerance {
        Some(tolerance) => assert!(
            projected(&report.x, 1.0) <= tolerance * (1.0 + 1e-9),
            "{:e}, {context}",
            projected(&report.x, 1.0)
        ),
        // With no tolerance, the gradient must be small in the problem's own units.
        None => {
            let slope = projected(&report.x, unit * unit / value_unit) * unit / value_unit;
            assert!(slope <= 1e-3, "{slope:e}, {context}");
        }
    }
    true
}

#[test]
fn no_case_breaks_a_promise() {
    let (cases, converged) = for_each_seed(600, check);
    assert!(cases < 100 || converged > cases / 6, "too few converged for the check to mean much");
}

/// The default method on a fit, under a constraint, or with noise, with the same faults. Returns whether it converged.
fn check_variant(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let (n, budget) =
        (random.random_range(1..=4), 10f64.powf(random.random_range(0.0..3.2)) as usize);
    let landscape = Landscape::draw(random, n);
    let (unit, value_unit) = (landscape.unit, landscape.value_unit);
    let x0: Vec<f64> = (0..n).map(|_| unit * random.random_range(-3.0..3.0)).collect();
    let (is_fit, is_constrained) = (seed.is_multiple_of(2), seed.is_multiple_of(3));
    let noise = if seed % 5 < 2 { 10f64.powf(random.random_range(-9.0..-2.0)) } else { 0.0 };
    let (fault_rate, radius) =
        ([0.0, 0.01, 0.1][random.random_range(0..3)], unit * random.random_range(0.5..8.0));
    let mut minimizer = Minimizer::new().max_evaluations(budget);
    if is_constrained {
        minimizer = minimizer.constraint(Constraint::new(&[0.0], &[1.0], move |x, c| {
            c[0] = (norm(x) / radius).powi(2)
        }));
    }
    // Above 0, so that it has a root.
    let lifted = |x: &[Var]| landscape.evaluate(x) + 5.0 * value_unit;
    let (mut calls, mut lowest) = (0, f64::INFINITY);
    let mut observe = |x: &[f64]| {
        calls += 1;
        let seen = value(lifted, x) * (1.0 + noise * random.random_range(-1.0..1.0));
        if calls > 1 && random.random_bool(fault_rate) {
            return f64::NAN;
        }
        lowest = lowest.min(seen);
        seen
    };
    let f = match is_fit {
        true => Function::residuals(n + 1, |x, r| {
            (0..n).for_each(|i| r[i] = 0.1 * value_unit.sqrt() * x[i] / unit);
            r[n] = (observe(x) - norm(&r[..n]).powi(2)).sqrt();
        }),
        false => Function::new(observe),
    };
    let report = minimizer.minimize(f, &x0).unwrap();
    assert!(calls <= budget && report.status != Status::Unbounded, "{report}");
    assert!(!is_constrained || norm(&report.x) <= radius * (1.0 + 1e-12), "{report}");
    assert!((report.value / value(lifted, &report.x) - 1.0).abs() <= noise + 1e-12, "{report}");
    if report.status != Status::Converged {
        // Under constraints a probe may be infeasible, so none counts as the best point.
        let luck = 20.0 * report.noise.unwrap_or(0.0);
        assert!(
            is_constrained || report.value <= lowest * (1.0 + 1e-12) + luck,
            "{lowest}\n{report}"
        );
        return false;
    }
    let slope = norm(&gradient(Function::automatic(lifted), &report.x)) * unit / report.value;
    assert!(slope <= 1e-2 || !report.active.is_empty(), "{slope:e}\n{report}");
    true
}

#[test]
fn nor_does_a_fit_a_constraint_or_noise() {
    let (cases, converged) = for_a_share_of_seeds(600, 3, check_variant);
    assert!(cases < 100 || converged > cases / 6, "too few converged for the check to mean much");
}

/// The papers' difference steps are absolute, and here they are as large as the variable.
#[test]
fn misleading_differences_prove_no_convergence() {
    for way in ways().into_iter().filter(|way| way.order == 0) {
        for unit in [1e-9, 1e-6, 1e-3] {
            let f = |x: &[Var]| (x[0] / unit - 1.0).powi(2) * (1.0 + (x[0] / unit).powi(2)) + 1.0;
            let report = way.run(f, &[3.0 * unit]);
            let right = (report.x[0] / unit - 1.0).abs() < 1e-4;
            assert!(right || report.status != Status::Converged, "{way:?} {unit}\n{report}");
            assert!(right || !way.is_default(), "{way:?} {unit}\n{report}");
        }
    }
}
