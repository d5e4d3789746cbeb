//! Automatic derivatives against num-dual and closed forms.

use jetmin_oracle::{Function, Oracle, Var};
use jetmin_tensor::{SymmetricTensor, factorial, packing};
use num_dual::{DualNum, HyperHyperDual64};

fn derivative(f: impl FnMut(&[Var]) -> Var, x: &[f64], order: usize) -> SymmetricTensor {
    let mut tensor = SymmetricTensor::zeros(order, x.len());
    Function::automatic(f).evaluate(x, order, tensor.as_mut_slice()).unwrap();
    tensor
}

/// Checks each entry up to order 3 of expressions in `a` and `b`.
macro_rules! agree {
    ($a:ident, $b:ident: $($ours:expr $(=> $theirs:expr)?),* $(,)?) => {$({
        let x = [0.3, 0.7, -0.4];
        for order in 0..=3 {
            let tensor = derivative(|x| { let ($a, $b) = (x[0] * x[1] + 0.1, x[1] - x[2] * x[0]); $ours * $b }, &x, order);
            packing::for_each_index(order, 3, |_, indices| {
                let mut x = x.map(HyperHyperDual64::from);
                indices.iter().zip(0..).for_each(|(&i, k)| match k {
                    0 => x[i].eps1 = 1.0,
                    1 => x[i].eps2 = 1.0,
                    _ => x[i].eps3 = 1.0,
                });
                let ($a, $b) = (x[0] * x[1] + 0.1, x[1] - x[2] * x[0]);
                let y = agree!(@last $ours $(, $theirs)?) * $b;
                let expected = [y.re, y.eps1, y.eps1eps2, y.eps1eps2eps3][order];
                let error = (tensor.get(indices) - expected).abs();
                assert!(error <= 1e-12 * (1.0 + expected.abs()), "{} at {indices:?}", stringify!($ours));
            });
        }
    })*};
    (@last $only:expr) => { $only };
    (@last $ours:expr, $theirs:expr) => { $theirs };
}

#[test]
fn every_function_agrees_with_num_dual() {
    agree!(a, b:
        a.sqrt(), a.cbrt(), (-a).cbrt() => -a.cbrt(), a.recip(), a.exp(), a.exp2(), a.exp_m1(), a.ln(), a.ln_1p(),
        a.log2(), a.log10(), a.log(3.0), a.sin(), a.cos(), a.tan(), a.asin(), a.acos(), a.atan(),
        a.sinh(), a.cosh(), a.tanh(), (a + 3.0).tanh(), a.asinh(), (a + 1.0).acosh(), a.atanh(), a.powi(2), a.powi(5),
        a.powi(-3), a.powf(2.5), a.powf(-0.3), a / b, a * a, -a, a.atan2(b), b.atan2(-a), a.mul_add(b, a),
        a.powf(b) => a.powd(b), (3.0 / a) => a.recip() * 3.0, (2.0 - a) => -a + 2.0,
        a.hypot(b) => (a * a + b * b).sqrt(), (a - b).abs() => b - a, a.max(b).min(2.0) => b + a * 0.0,
        (b % a) => b - a * 2.0, (a * 9.0).fract() => a * 9.0 - 2.0,
    );
}

#[test]
fn high_orders_match_closed_forms() {
    // exp(w·x) has the derivative exp(w·x)·w ⊗ … ⊗ w, whose entries here span 40 orders of magnitude.
    let w = [1e-4, 2.0, -1e3];
    for order in 1..=6 {
        let found = derivative(
            |x| x.iter().zip(w).map(|(x, w)| w * x).sum::<Var>().exp(),
            &[0.0; 3],
            order,
        );
        let expected = SymmetricTensor::outer_power(&w, order);
        assert!(
            found
                .as_slice()
                .iter()
                .zip(expected.as_slice())
                .all(|(a, b)| (a / b - 1.0).abs() < 1e-13)
        );
    }
    let top =
        |f: fn(Var) -> Var, x: f64| derivative(|x| f(x[0]), &[x], 15).as_slice()[0] / factorial(15);
    assert!((top(|x| 1.0 / (1.0 - x), 0.0) - 1.0).abs() < 1e-12);
    assert!((top(Var::atan, 0.0) + 1.0 / 15.0).abs() < 1e-14);
    // A function of its inverse has no higher derivatives, though each of the two has large ones.
    let identities: [fn(Var) -> Var; 7] = [
        |x| x.tan().atan(),
        |x| x.sin().asin(),
        |x| x.tanh().atanh(),
        |x| x.sinh().asinh(),
        |x| (x + 2.0).cosh().acosh(),
        |x| x.exp().ln(),
        |x| (x + 1.0).powf(2.5).powf(0.4),
    ];
    assert!(identities.into_iter().all(|f| top(f, 0.2).abs() < 1e-10));
}

#[test]
fn branches_loops_and_unused_singularities_are_harmless() {
    let f = |x: &[Var]| {
        let unused = (x[1] - 3.0).sqrt() + x[0].ln();
        let mut power = Var::from(0.0).sqrt() + 1.0;
        while power < 20.0 {
            power *= x[1];
        }
        if x[0] > 0.0 { unused } else { power + x[0].powi(3) + x[0].abs().powf(4.5) }
    };
    assert_eq!(derivative(f, &[0.0, 3.0], 1).as_slice(), [0.0, 27.0]);
    assert_eq!(derivative(f, &[0.0, 3.0], 2).as_slice(), [0.0, 0.0, 18.0]);
    assert_eq!(derivative(f, &[0.0, 3.0], 3).as_slice(), [6.0, 0.0, 0.0, 6.0]);
    assert_eq!(derivative(f, &[0.0, 5.0], 1).as_slice(), [0.0, 10.0]);
}

#[test]
fn products_and_wide_hessians_agree_with_the_tensors() {
    fn generic<T: num_traits::Float>(x: &[T]) -> T {
        x.windows(3).fold(T::zero(), |sum, x| {
            sum + (x[0] * x[1]).sin() / (T::from(2).unwrap() + x[2].powi(2))
        })
    }
    for n in [3, 5, 8, 11, 19] {
        let [x, u, v] = [0.0, 1.0, 2.0]
            .map(|phase| (0..n).map(|i| (phase + f64::from(i)).cos()).collect::<Vec<_>>());
        let (mut function, mut out) = (Function::automatic(generic), x.clone());
        Oracle::hessian_product(&mut function, &x, &v, &mut out).unwrap();
        assert!(
            jetmin_tensor::vector::distance(
                &out,
                derivative(generic, &x, 2).apply(&[&v]).as_slice()
            ) < 1e-13
        );
        Oracle::third_product(&mut function, &x, &u, &v, &mut out).unwrap();
        assert!(
            jetmin_tensor::vector::distance(
                &out,
                derivative(generic, &x, 3).apply(&[&u, &v]).as_slice()
            ) < 1e-13
        );
    }
}

#[test]
fn recordings_nest_and_do_not_mix() {
    let nested = |x: &[Var]| x[0] * x[0] * derivative(|y| y[0].powi(3), &[2.0], 1).as_slice()[0];
    assert_eq!(derivative(nested, &[1.0], 1).as_slice(), [24.0]);

    let mut kept = None;
    let mut stale = Function::automatic(|x| *kept.get_or_insert(x[0]) * x[0]);
    let mut out = [0.0];
    stale.evaluate(&[1.0], 1, &mut out).unwrap();
    assert_eq!(out, [2.0]);
    stale.evaluate(&[2.0], 1, &mut out).unwrap();
    assert!(out[0].is_nan());
}
