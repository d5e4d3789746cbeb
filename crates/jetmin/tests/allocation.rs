//! The default method allocates nothing once it is set up.

// A counting allocator cannot be written without it.
#![allow(unsafe_code)]

use jetmin::{Control, Function, Iteration, L1, Minimizer, Status};
use jetmin_problems::large::{BroydenTridiagonal, ExtendedRosenbrock, Large};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn iterations_allocate_nothing() {
    for n in [2, 10, 100] {
        for problem in [&ExtendedRosenbrock(n) as &dyn Large, &BroydenTridiagonal(n)] {
            let boxed = Minimizer::new().bounds(&vec![-2.0; n], &vec![0.8; n]);
            for (setup, minimizer) in
                [Minimizer::new(), boxed, Minimizer::new().penalty(L1::new(0.01))]
                    .iter()
                    .enumerate()
            {
                for level in 0..4 {
                    let mut unit = vec![0.0; n];
                    let f = Function::new(|x| problem.value(x));
                    let f = if level > 0 { f.gradient(|x, g| problem.gradient(x, g)) } else { f };
                    let f = match level {
                        2 => f.hessian(|x, h| {
                            for (j, column) in h.chunks_mut(n).enumerate() {
                                unit[j] = 1.0;
                                problem.hessian_product(x, &unit, column);
                                unit[j] = 0.0;
                            }
                        }),
                        3 => f.hessian_product(|x, v, out| problem.hessian_product(x, v, out)),
                        _ => f,
                    };
                    let mut seen = Vec::with_capacity(10_000);
                    let mut watch = |iteration: &Iteration, _: &[f64]| {
                        seen.push((iteration.value, ALLOCATIONS.get()));
                        Control::Continue
                    };
                    // The Gaussian processes allocate; they are for functions that cost more than that.
                    let minimizer = match level {
                        0 => minimizer.clone().strategy(jetmin::Strategy::Values),
                        1 if n <= 6 => continue,
                        _ => minimizer.clone(),
                    };
                    let report =
                        minimizer.minimize_observed(f, &problem.start(), &mut watch).unwrap();
                    assert!(
                        report.status == Status::Converged && report.iterations > 2,
                        "{report}"
                    );
                    // Set-up ends with the first step, and the final checks begin once eight digits of the
                    // value are settled. A longer run may start over.
                    let is_open = |(value, _): &&(f64, usize)| {
                        value - report.value > 1e-8 * (1.0 + report.value.abs())
                    };
                    let (first, last) = (
                        seen[1].1,
                        seen[1..].iter().take(100).take_while(is_open).last().unwrap().1,
                    );
                    assert!(
                        // Central differences may grow the room for the probes, once.
                        first > 0 && last - first <= usize::from(level == 0) * 3,
                        "{}, n = {n}, setup {setup}, level {level}: {}",
                        problem.name(),
                        last - first
                    );
                }
            }
        }
    }
}
