//! Evaluations that are too long to keep, against the same ones kept whole.

use jetmin_oracle::{Function, FunctionError, Oracle, Var};
use jetmin_tensor::packing;

const X: [f64; 3] = [0.3, -0.7, 1.1];

fn term(x: &[Var], i: u32) -> Var {
    (x[0] * f64::from(i).sin() + x[1] * x[2] * f64::from(i).cos()).softplus()
}

/// Each derivative, and the runs of the function for them all.
fn everything(f: fn(&[Var]) -> Var, memory: usize) -> (Vec<f64>, usize) {
    let (mut function, mut all) = (Function::automatic(f), Vec::new());
    function.limit_memory(memory);
    for order in 0..=4 {
        let mut out = vec![0.0; packing::len(order, 3)];
        function.evaluate(&X, order, &mut out).unwrap();
        all.extend(out);
    }
    let (mut second, mut third) = ([0.0; 3], [0.0; 3]);
    Oracle::hessian_product(&mut function, &X, &[1.0, 2.0, -1.0], &mut second).unwrap();
    Oracle::third_product(&mut function, &X, &[1.0, 2.0, -1.0], &[0.5, 0.0, 3.0], &mut third)
        .unwrap();
    ([all, second.into(), third.into()].concat(), function.runs())
}

#[test]
fn streamed_derivatives_are_the_recorded_ones() {
    let functions: [fn(&[Var]) -> Var; 4] = [
        |x| (0..4000).map(|i| term(x, i)).sum(),
        |x| {
            let mean = (0..2000).map(|i| term(x, i)).sum::<Var>() / 2000.0;
            (0..2000).map(|i| (term(x, i) - mean).powi(2)).sum::<Var>().ln() * mean
        },
        |x| (0..3000).map(|i| term(x, i)).collect::<Vec<_>>().iter().rev().sum(),
        |x| (0..4000).fold(x[0], |state, i| 0.9 * state + term(x, i) / (1.0 + state * state)),
    ];
    for f in functions {
        let ((kept, once), (streamed, runs)) =
            (everything(f, usize::MAX), everything(f, 2_000_000));
        assert!(once == 1 && runs > 5, "{once} {runs}");
        assert!(
            kept.iter().zip(&streamed).all(|(a, b)| (a - b).abs() < 1e-9 * (1.0 + a.abs())),
            "{kept:?}\n{streamed:?}"
        );
    }
}

#[test]
fn a_recording_over_the_limit_is_refused_by_name() {
    let mut function =
        Function::automatic(|x| (0..100).flat_map(|_| x.windows(3)).map(|x| term(x, 1)).sum());
    function.limit_memory(1_000_000);
    let (x, mut out) = (vec![0.5; 300], vec![0.0; 300]);
    function.evaluate(&x, 0, &mut out[..1]).unwrap();
    let failure = function.evaluate(&x, 1, &mut out).unwrap_err();
    assert!(
        matches!(failure.downcast_ref(), Some(FunctionError::TooLarge { limit: 1_000_000, .. })),
        "{failure}"
    );
}
