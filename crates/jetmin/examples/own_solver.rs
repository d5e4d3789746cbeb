//! Plugs in a subproblem solver, and runs it under three methods.

use jetmin::{Arp, Function, LazyTensor, Method, Minimizer, Model, Status, SubproblemSolver};

/// Proximal-gradient steps on the model, with the lengths of Barzilai and Borwein.
#[derive(Clone)]
struct SpectralGradient {
    most_steps: usize,
}

impl SubproblemSolver for SpectralGradient {
    fn solve(&mut self, model: &Model, step: &mut [f64]) {
        let n = model.dimension();
        let (mut gradient, mut next_gradient, mut length) = (vec![0.0; n], vec![0.0; n], 1.0);
        model.smooth(step, &mut gradient);
        for _ in 0..self.most_steps {
            let mut next: Vec<f64> = (0..n).map(|i| step[i] - length * gradient[i]).collect();
            model.prox(length, &mut next);
            if model.value(&next) < model.value(step) {
                model.smooth(&next, &mut next_gradient);
                let squared: f64 = (0..n).map(|i| (next[i] - step[i]).powi(2)).sum();
                let curvature: f64 =
                    (0..n).map(|i| (next[i] - step[i]) * (next_gradient[i] - gradient[i])).sum();
                length = if curvature > 0.0 { squared / curvature } else { 2.0 * length };
                step.copy_from_slice(&next);
                gradient.copy_from_slice(&next_gradient);
            } else {
                length *= 0.3;
            }
            // The papers' inner test. A zero step meets it only where there is nothing to gain.
            if model.is_solved(step) {
                return;
            }
        }
    }
}

fn main() -> Result<(), jetmin::Error> {
    for method in [Arp::new(3).into(), LazyTensor::new(2).into(), Method::Default] {
        let f = Function::automatic(|x| 10.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2));
        let minimizer =
            Minimizer::new().method(method).subproblem(SpectralGradient { most_steps: 2000 });
        let report = minimizer.tolerance(1e-7).minimize(f, &[-1.2, 1.0])?;
        println!("{report}\n");
        assert!(report.status == Status::Converged && (report.x[0] - 1.0).abs() < 1e-6);
    }
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
