//! Leaves a saddle that the gradient and the Hessian cannot tell from a minimiser.

use jetmin::{Arp, Function, Minimizer, Var};

/// At the origin, its first two derivatives are zero.
fn monkey_saddle(p: &[Var]) -> Var {
    let (x, y) = (p[0], p[1]);
    x.powi(3) - 3.0 * x * y * y + (x * x + y * y).powi(2)
}

fn main() -> Result<(), jetmin::Error> {
    for (order, expected) in [(2, 0.0), (3, -27.0 / 256.0)] {
        let minimizer = Minimizer::new().method(Arp::new(3).optimality(order));
        let report = minimizer.minimize(Function::automatic(monkey_saddle), &[0.0, 0.0])?;
        println!("{report}\n");
        assert!((report.value - expected).abs() < 1e-12);
    }
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
