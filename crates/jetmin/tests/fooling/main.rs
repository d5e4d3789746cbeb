//! Tries to fool the default method's ending. `JETMIN_SOAK_CASES` sets the number of plain cases, of which
//! each other kind takes a share, and `JETMIN_SOAK_FIRST` the first seed.

mod case;
#[allow(dead_code)]
#[path = "../end_to_end/support.rs"]
mod support;

use case::{Case, Set, Supplied, Term, power};
use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeMap;
use support::*;

fn draw(seed: u64, size: Option<usize>) -> (Case, ChaCha8Rng) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (Case::draw(seed, &mut random, size), random)
}

fn solve(case: &Case, minimizer: Minimizer, gap: impl Fn(&[Var]) -> Var) -> Result<Report, Error> {
    let f = |x: &[Var]| case.value_unit * (case.offset + gap(x));
    let named = |strategy| {
        minimizer.clone().strategy(strategy).minimize(Function::automatic(f), &case.start)
    };
    match case.supplied {
        Supplied::Values => minimizer.minimize(limited(0, f), &case.start),
        Supplied::Gradients => minimizer.minimize(limited(1, f), &case.start),
        Supplied::Hessians => minimizer.minimize(limited(2, f), &case.start),
        Supplied::Products => named(Strategy::HessianProducts),
        Supplied::DenseHessian => named(Strategy::DenseHessian),
    }
}

/// Fails if the run converged with a `gap` left that `noise` does not explain. Returns whether it converged.
fn judge(
    case: &Case,
    outcome: Result<Report, Error>,
    gap: impl Fn(&[Var]) -> Var,
    noise: f64,
) -> bool {
    let report = match outcome {
        Err(Error::NonFiniteValue { .. } | Error::NonFiniteResidual { .. }) => return false,
        outcome => outcome.unwrap(),
    };
    let (left, converged) = (value(&gap, &report.x), report.status == Status::Converged);
    // A start on a plateau, where nothing has ever mattered, cannot be told from an unused variable.
    let first_slopes = gradient(Function::automatic(&gap), &case.start);
    let unseen = 1e-12 * (case.offset.abs() + value(&gap, &case.start).abs()) + 100.0 * noise;
    let blind =
        first_slopes.iter().zip(&case.units).any(|(slope, unit)| (slope * unit).abs() <= unseen);
    assert!(
        !converged || blind || left.abs() < 1e-7 * (10.0 + case.offset.abs()) + 100.0 * noise,
        "{left:e} above in {}\n{report}\noff by {:.3?}",
        serde_json::to_string(case).unwrap(),
        (0..case.units.len())
            .map(|i| report.x[i] / case.units[i] - case.shifts[i])
            .collect::<Vec<f64>>()
    );
    assert_eq!(report.status == Status::Plateau, !report.idle.is_empty());
    converged
}

fn check(case: &Case) -> bool {
    judge(case, solve(case, case.minimizer(), |x| case.gap(x)), |x| case.gap(x), 0.0)
}

/// Runs one case for each `share` plain ones, of which this percentage must converge.
fn soak(share: u64, percentage: u64, check: fn(u64) -> bool) {
    let (cases, converged) = for_a_share_of_seeds(2000, share, check);
    assert!(
        cases < 100 || 100 * converged >= percentage * cases,
        "too few converged for the check to mean much"
    );
}

#[test]
fn converged_means_a_minimiser() {
    soak(1, 90, |seed| check(&draw(seed, None).0));
}

#[test]
fn so_it_does_above_fifty_variables() {
    soak(500, 50, |seed| {
        let (mut case, _) = draw(seed, Some(51 + seed as usize % 20));
        case.set = if case.set == Set::Bounds { Set::Bounds } else { Set::None };
        // A long chain of squares would outgrow any number.
        case.couplings.iter_mut().for_each(|coupling| *coupling = [0.5 * coupling[0], 0.0]);
        check(&case)
    });
}

#[test]
fn so_it_does_for_a_fit() {
    soak(5, 85, |seed| {
        let (mut case, _) = draw(seed, None);
        case.set = if matches!(case.set, Set::HalfSpace | Set::Plane | Set::Bounds) {
            Set::None
        } else {
            case.set
        };
        let n = case.units.len();
        let own = |x: &[Var]| {
            let u = case.offsets(x);
            (0..n).map(|i| case.terms[i].residual(case.argument(&u, i))).collect::<Vec<Var>>()
        };
        let all = |x: &[Var], out: &mut [Var]| {
            let residuals = own(x).into_iter().chain([case.offset.abs().sqrt().into()]);
            out.iter_mut().zip(residuals).for_each(|(out, r)| *out = case.value_unit.sqrt() * r);
        };
        let f = match seed % 2 {
            0 => Function::automatic_residuals(n + 1, all),
            _ => Function::residuals(n + 1, |x, out| plain_rows(all, x, out)),
        };
        judge(
            &case,
            case.minimizer().minimize(f, &case.start),
            |x| own(x).iter().map(|r| r * r).sum(),
            0.0,
        )
    });
}

#[test]
fn so_it_does_under_a_curved_constraint() {
    soak(20, 80, |seed| {
        let (mut case, mut random) = draw(seed, None);
        let is_active = matches!(case.set, Set::HalfSpace | Set::Plane | Set::Bounds);
        case.set = if is_active { Set::HalfSpace } else { Set::None };
        case.supplied = if seed % 2 == 0 { Supplied::Values } else { Supplied::Gradients };
        let (own, bend) = (case.clone(), power(&mut random, -3.0, 0.0));
        let row = move |x: &[Var], c: &mut [Var]| {
            c[0] = own
                .offsets(x)
                .iter()
                .zip(&own.normal)
                .map(|(u, normal)| normal * u + bend * u * u)
                .sum();
        };
        // A slack row admits the start, which would otherwise be moved, perhaps onto a plateau.
        let mut first = [0.0];
        plain_rows(&row, &case.start, &mut first);
        let constraint = Constraint::automatic(
            &[f64::NEG_INFINITY],
            &[if is_active { 0.0 } else { first[0].max(0.0) + 3.0 }],
            row,
        );
        let minimizer = Minimizer::new().max_evaluations(1500).constraint(constraint);
        // The edge of a region that bends makes minimisers of its own, unless f is convex.
        let is_convex = |report: &Report| is_active || report.active.is_empty();
        match solve(&case, minimizer, |x| case.gap(x)) {
            Ok(report) if !is_convex(&report) => true,
            Err(Error::Infeasible { .. }) => false,
            // Differences along an edge are less accurate than others.
            outcome => judge(
                &case,
                outcome,
                |x| case.gap(x),
                f64::from(case.supplied == Supplied::Values) * 1e-8 * (1.0 + case.offset.abs()),
            ),
        }
    });
}

/// Few of these converge: most say that noise is the limit.
#[test]
fn so_it_does_with_noise() {
    soak(20, 0, |seed| {
        let (case, mut random) = draw(seed, None);
        let noise = power(&mut random, -12.0, -3.0);
        let f = Function::new(|x| {
            case.value_unit
                * (case.offset + value(|x| case.gap(x), x) + noise * random.random_range(-1.0..1.0))
        });
        judge(&case, case.minimizer().minimize(f, &case.start), |x| case.gap(x), noise)
    });
}

/// The first variable gets a twin that starts level with it. Their difference is at a saddle, or makes
/// no difference at all.
#[test]
fn so_it_does_from_a_symmetric_start() {
    soak(5, 85, |seed| {
        let (mut single, mut random) = draw(seed, None);
        single.set = Set::None;
        // A plateau along two variables cannot be told from a true flat.
        if matches!(single.terms[0], Term::Tail | Term::Well) {
            single.terms[0] = Term::Wall;
        }
        let (n, mut case) = (single.units.len(), single.clone());
        case.start.push(case.start[0]);
        let depth = if random.random_bool(0.3) { 0.0 } else { power(&mut random, -1.0, 1.0) };
        // Over the size of a variable near 0 the saddle is too faint to be seen, as `docs/statuses.md` says.
        let size = (case.start[0] / single.units[0]).abs().max(single.shifts[0].abs());
        let depth = if size < 0.03 { 0.0 } else { depth };
        let gap = |x: &[Var]| {
            let (mut merged, apart) = (x[..n].to_vec(), (x[0] - x[n]) / single.units[0]);
            merged[0] = 0.5 * (x[0] + x[n]);
            single.gap(&merged) + depth * (apart * apart - 1.0).powi(2)
        };
        judge(&case, solve(&case, case.minimizer(), gap), gap, 0.0)
    });
}

/// Each of these is a rare way to be fooled: probes that reach a wall from a tail, noise that is only a wrong
/// scale, a start at 0 that gives none, a size guessed far too large, a Newton step lost in rounding, a
/// variable carried so far out that the edge of its flat is not found, and one that others switch off.
#[test]
fn misleading_probes_prove_no_convergence() {
    let cases: BTreeMap<String, Case> =
        serde_json::from_str(include_str!("misleading.json")).unwrap();
    let outcomes =
        cases.iter().map(|(name, case)| std::panic::catch_unwind(|| check(case)).map_err(|_| name));
    let (passed, failed): (Vec<_>, Vec<_>) = outcomes.partition(Result::is_ok);
    assert!(failed.is_empty(), "{failed:?}");
    let converged = passed.into_iter().filter(|outcome| *outcome == Ok(true)).count();
    assert!(converged > cases.len() / 2, "only {converged} converged, so little was checked");
}
