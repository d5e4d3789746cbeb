//! Automatic derivatives to order 4 where `f64` runs out, against closed forms.

use jetmin_oracle::{Function, Oracle, Var};
use num_traits::Float;
use std::f64::consts::{FRAC_2_SQRT_PI, PI};

type Unary = fn(Var) -> Var;

fn derivatives(f: impl Fn(Var) -> Var, x: f64) -> [f64; 4] {
    let mut function = Function::automatic(|x| f(x[0]));
    [1, 2, 3, 4].map(|order| {
        let mut out = [0.0];
        function.evaluate(&[x], order, &mut out).unwrap();
        out[0]
    })
}

/// To 1e-11 of each derivative, plus `floor`.
#[track_caller]
fn check(f: impl Fn(Var) -> Var, x: f64, expected: [f64; 4], floor: f64) {
    let found = derivatives(f, x);
    assert!(
        found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-11 * b.abs() + floor),
        "at {x}: {found:?} is not {expected:?}"
    );
}

#[test]
fn a_datum_of_zero_leaves_no_singularity() {
    let t = 0.0;
    let terms: [&dyn Fn(Var) -> Var; 8] = [
        &|x| (t * x).sqrt(),
        &|x| (-(t / x).powf(x)).exp(),
        &|x| (-(t / x).powf(0.5)).exp(),
        &|x| Var::from(t).powf(x) / (x.powf(x) + Var::from(t).powf(x)),
        &|x| 1.0 / (1.0 + (x / t).powf(x)),
        &|x| (x * f64::ln(t)).exp(),
        &|x| (1.0 - (-x * t).exp()).powf(x),
        &|x| (x * t).cbrt() + (x * t + 1.0).acos(),
    ];
    terms
        .iter()
        .for_each(|term| check(|x| term(x) + (x - 2.0).powi(2), 0.5, [-3.0, 2.0, 0.0, 0.0], 0.0));
}

#[test]
fn tame_functions_survive_extreme_parts() {
    let level: [Unary; 7] = [
        |x| x.exp() / (1.0 + x.exp()),
        |x| 1.0 / (1.0 + x.exp()),
        |x| x / (1.0 + (-x).exp()) - x,
        |x| (-x.exp()).exp(),
        |x| x.exp().tanh() + x.exp().atan(),
        |x| x.sinh() / x.cosh(),
        |x| x.exp().erf() + x.logistic(),
    ];
    let straight: [Unary; 8] = [
        |x| x.exp().ln_1p(),
        |x| -(-x).exp().ln(),
        |x| 2.0 * (1.0 + x.exp()).sqrt().ln(),
        |x| x.exp().asinh(),
        |x| x.exp().acosh(),
        |x| x.cosh().log2() * 2f64.ln(),
        |x| -(-x).logistic().ln(),
        Var::softplus,
    ];
    for x in [60.0, 100.0, 380.0, 450.0, 700.0] {
        level.iter().for_each(|f| check(f, x, [0.0; 4], 1e-12));
        straight.iter().for_each(|f| check(f, x, [1.0, 0.0, 0.0, 0.0], 1e-12));
    }
    let overflowed: [Unary; 4] = [
        |z| 1.0 / (1.0 + (-z).exp()),
        |z| z / (1.0 + (-z).exp()),
        |z| z.cosh().powi(-2),
        |z| (-(-z).exp()).exp(),
    ];
    overflowed.iter().for_each(|f| check(f, -720.0, [0.0; 4], 1e-200));
    check(|x| x.exp() / (1.0 + x.exp()), 709.0, [0.0; 4], 1e-12);
}

#[test]
fn powers_and_logarithms_keep_their_digits_at_any_scale() {
    for scale in [1e-200, 1e-40, 1.0, 1e40, 1e200] {
        check(|x| (scale * x).ln(), 2.0, [0.5, -0.25, 0.25, -0.375], 0.0);
        check(|x| scale / (scale * x), 2.0, [-0.25, 0.25, -0.375, 0.75], 0.0);
        check(|x| (scale * x).sqrt() / f64::sqrt(scale), 1.0, [0.5, -0.25, 0.375, -0.9375], 0.0);
        check(
            |x| (scale * x).hypot(0.75 * scale) / scale,
            1.0,
            [0.8, 0.288, -0.55296, 1.216_512],
            0.0,
        );
    }
}

#[test]
fn a_slope_at_a_singular_point_is_right_or_not_finite() {
    let one: [Unary; 6] = [
        |x| x.sqrt().powi(2),
        |x| x.sqrt() * x.sqrt(),
        |x| x.cbrt().powi(3),
        |x| x.ln().exp(),
        |x| 1.0 / (1.0 / x),
        |x| 2.0 - 2.0 * x.sqrt().cos(),
    ];
    for (number, f) in one.iter().enumerate() {
        let slope = derivatives(f, 0.0)[0];
        assert!(slope == 1.0 || !slope.is_finite(), "{number}: {slope}");
    }
    let zero: [Unary; 5] = [
        |x| x * x.sqrt(),
        |x| x.sqrt().powi(3),
        |x| x.hypot(x).powi(2),
        |x| x.powf(1.5),
        |x| (-x.powi(-2)).exp(),
    ];
    zero.iter().for_each(|f| assert_eq!(derivatives(f, 0.0)[0], 0.0));
    assert!(!derivatives(|x| x.sqrt().powi(4), 0.0)[1].is_finite());
    check(|x| x.powi(3) + x.powf(4.0), 0.0, [0.0, 0.0, 6.0, 24.0], 0.0);
}

#[test]
fn generic_code_keeps_derivatives_and_values() {
    fn cube<T: Float>(x: T) -> T {
        T::from(x).unwrap().powi(3) * T::from(2.0).unwrap()
    }
    check(cube, 2.0, [24.0, 24.0, 12.0, 0.0], 0.0);
    let a = 1.0 + f64::EPSILON;
    assert_eq!(Var::from(a).mul_add(a, -a * a).value(), f64::EPSILON * f64::EPSILON);
}

#[test]
fn special_functions_match_closed_forms() {
    let (gamma, zeta) =
        (0.577_215_664_901_532_9, [PI * PI / 6.0, 1.202_056_903_159_594_3, PI.powi(4) / 90.0]);
    check(Var::ln_gamma, 1.0, [-gamma, zeta[0], -2.0 * zeta[1], 6.0 * zeta[2]], 0.0);
    let half = [-gamma - 4f64.ln(), 3.0 * zeta[0], -14.0 * zeta[1], 90.0 * zeta[2]];
    check(Var::ln_gamma, 0.5, half, 0.0);
    check(Var::ln_gamma, -0.5, [half[0] + 2.0, half[1] + 4.0, half[2] + 16.0, half[3] + 96.0], 0.0);
    for x in [1e-8, 3.3, 11.5, 40.0] {
        check(|x| (x + 1.0).ln_gamma() - x.ln_gamma(), x, derivatives(Var::ln, x), 1e-15);
    }
    assert!((Var::from(5.0).ln_gamma().value() - 24f64.ln()).abs() < 1e-14);
    for x in [-3.0, 0.0, 0.7, 20.0] {
        let hermite = [1.0, -2.0 * x, 4.0 * x * x - 2.0, 12.0 * x - 8.0 * x * x * x]
            .map(|h| h * FRAC_2_SQRT_PI * f64::exp(-x * x));
        check(Var::erf, x, hermite, 0.0);
        check(|x| -x.erfc(), x, hermite, 0.0);
    }
    assert!((Var::from(1.0).erf().value() - 0.842_700_792_949_714_9).abs() < 1e-15);
    for x in [-600.0, -40.0, -1.0, 0.0, 2.0, 40.0, 600.0] {
        let (p, q) = (1.0 / (1.0 + f64::exp(-x)), 1.0 / (1.0 + f64::exp(x)));
        let all = [
            p,
            p * q,
            p * q * (q - p),
            p * q * (1.0 - 6.0 * p * q),
            p * q * (q - p) * (1.0 - 12.0 * p * q),
        ];
        check(Var::softplus, x, [all[0], all[1], all[2], all[3]], 0.0);
        check(Var::logistic, x, [all[1], all[2], all[3], all[4]], 0.0);
    }
}

#[test]
fn a_users_function_has_the_derivatives_that_were_given() {
    let sine = |x: Var, count: usize| {
        let (sin, cos) = x.value().sin_cos();
        x.apply(&[sin, cos, -sin, -cos, sin][..count])
    };
    let expected = derivatives(|x| (x * x).sin(), 0.8);
    check(|x| sine(x * x, 5), 0.8, expected, 0.0);
    let partly = derivatives(|x| sine(x * x, 3), 0.8);
    assert!((partly[1] - expected[1]).abs() < 1e-14 && partly[2].is_nan());
}
