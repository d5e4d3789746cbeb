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
    let mut scale = |range: f64| {
        if random.random_bool(0.5) { 1.0 } else { 10f64.powf(random.random_range(-range..range)) }
    };
    let (value_unit, unit) = (scale(12.0), scale(6.0));
    let term = |random: &mut ChaCha8Rng| {
        (
            random.random_range(0..5),
            (0..n).map(|_| random.random_range(-1.5..1.5)).collect(),
            random.random_range(-1.0..1.0),
        )
    };
    let landscape = Landscape {
        terms: (0..random.random_range(1..5)).map(|_| term(random)).collect(),
        value_unit,
        unit,
    };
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
                    && f.points() <= 1,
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
