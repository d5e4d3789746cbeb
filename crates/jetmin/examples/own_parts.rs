//! Implements the other five traits: an oracle, a feasible set, a penalty, a batch evaluator and
//! an observer.

use jetmin::{
    Batch, BatchEvaluator, Control, Failure, FeasibleSet, Function, Iteration, Minimizer, Observer,
    Oracle, Penalty, Status, Supplies,
};

const DATA: [f64; 4] = [1.0, 3.0, 2.0, 4.0];

fn misfit(x: &[f64]) -> f64 {
    x.iter().zip(DATA).map(|(x, y)| 0.5 * (x - y).powi(2)).sum()
}

/// The misfit and its gradient, as a type of its own.
struct Misfit;

impl Oracle for Misfit {
    fn supplies(&self) -> Supplies {
        Supplies::up_to(1)
    }

    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure> {
        match order {
            0 => out[0] = misfit(x),
            _ => out.iter_mut().zip(x.iter().zip(DATA)).for_each(|(slope, (x, y))| *slope = x - y),
        }
        Ok(())
    }
}

/// x₁ ≤ x₂, and no other constraint.
struct Ordered;

impl FeasibleSet for Ordered {
    fn project(&self, x: &mut [f64]) {
        if x[1] > x[2] {
            let mean = 0.5 * (x[1] + x[2]);
            x[1..3].fill(mean);
        }
    }

    fn is_convex(&self) -> bool {
        true
    }
}

/// A price of ½ on each unit by which a variable exceeds 2.
struct Excess;

impl Penalty for Excess {
    fn value(&self, x: &[f64]) -> f64 {
        x.iter().map(|x| 0.5 * (x - 2.0).max(0.0)).sum()
    }

    fn prox(&self, step: f64, x: &mut [f64]) {
        x.iter_mut().for_each(|x| *x -= (*x - 2.0).clamp(0.0, 0.5 * step));
    }
}

/// Gives each point a thread of its own, as a job queue would give it a machine.
struct ThreadEach;

impl BatchEvaluator for ThreadEach {
    fn evaluate(&mut self, batch: &Batch) {
        std::thread::scope(|scope| {
            for index in 0..batch.len() {
                scope.spawn(move || batch.deliver(index, Ok(&[misfit(&batch.point(index))])));
            }
        });
    }
}

/// Stops a run that has got below a value.
struct GoodEnough(f64);

impl Observer for GoodEnough {
    fn observe(&mut self, iteration: &Iteration, x: &[f64]) -> Control {
        println!("step {}: {:.4} at {x:.3?}", iteration.number, iteration.value);
        if iteration.value < self.0 { Control::Stop } else { Control::Continue }
    }
}

fn main() -> Result<(), jetmin::Error> {
    let runs = [
        (Minimizer::new().feasible_set(Ordered).minimize(Misfit, &[0.0; 4])?, [1.0, 2.5, 2.5, 4.0]),
        (Minimizer::new().penalty(Excess).minimize(Misfit, &[0.0; 4])?, [1.0, 2.5, 2.0, 3.5]),
        (Minimizer::new().minimize(Function::batched(ThreadEach), &[0.0; 4])?, DATA),
    ];
    for (report, expected) in runs {
        println!("{report}\n");
        assert!(
            report
                .x
                .iter()
                .zip(expected)
                .all(|(found, expected)| (found - expected).abs() < 1e-6 * expected)
        );
    }
    let report = Minimizer::new().minimize_observed(Misfit, &[0.0; 4], &mut GoodEnough(5.0))?;
    assert_eq!(report.status, Status::Stopped);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
