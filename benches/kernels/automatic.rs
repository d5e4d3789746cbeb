//! Automatic gradients and Hessians, beside echidna and num-dual, with sizes known only at run
//! time. Each call starts from the function, as it must at a new point when there are branches.

use criterion::Criterion;
use echidna::{BReverse, Reverse};
use jetmin::{Function, Oracle};
use jetmin_problems::{Formula, Mgh, Real};
use nalgebra::DVector;
use num_dual::{Dual2DVec64, Dual64, DualDVec64, DualNum, HyperDual64};
use num_traits::{Float, ToPrimitive};
use std::cell::RefCell;
use std::hint::black_box;
use std::ops::{Add, Div, Mul, Neg, Sub};
use std::time::Duration;

/// Makes a `Real` of another library's number, which `$get` takes out and `$wrap` puts back.
macro_rules! real {
    ($Ours:ident, $wrap:expr, $get:expr, $constant:expr, $plain:expr, $power:expr) => {
        real!(@operators $Ours, $wrap, $get; Add add, Sub sub, Mul mul, Div div);
        impl Neg for $Ours {
            type Output = Self;
            fn neg(self) -> Self { $wrap(-$get(self)) }
        }
        impl Real for $Ours {
            fn constant(value: f64) -> Self { $wrap($constant(value)) }
            fn plain(self) -> f64 { $plain($get(self)) }
            fn powi(self, exponent: i32) -> Self { $wrap($get(self).powi(exponent)) }
            fn powf(self, exponent: f64) -> Self { $wrap($get(self).powf($power(exponent))) }
            real!(@functions $wrap, $get; exp ln sin cos atan tanh);
        }
    };
    (@operators $Ours:ident, $wrap:expr, $get:expr; $($Op:ident $op:ident),*) => {$(
        impl $Op for $Ours {
            type Output = Self;
            #[inline]
            fn $op(self, other: Self) -> Self { $wrap($get(self).$op($get(other))) }
        }
        impl $Op<f64> for $Ours {
            type Output = Self;
            #[inline]
            fn $op(self, other: f64) -> Self { $wrap($get(self).$op(other)) }
        }
    )*};
    (@functions $wrap:expr, $get:expr; $($name:ident)*) => {$(
        fn $name(self) -> Self { $wrap($get(self).$name()) }
    )*};
}

macro_rules! scalar {
    ($Ours:ident($Theirs:ty), $constant:expr, $plain:expr, $power:expr) => {
        #[derive(Clone, Copy)]
        struct $Ours($Theirs);
        real!($Ours, $Ours, |x: $Ours| x.0, $constant, $plain, $power);
    };
}

scalar!(
    Taped(Reverse<f64>),
    Reverse::constant,
    |x: Reverse<f64>| x.to_f64().unwrap_or(f64::NAN),
    Reverse::constant
);
scalar!(
    Coded(BReverse<f64>),
    BReverse::constant,
    |x: BReverse<f64>| x.to_f64().unwrap_or(f64::NAN),
    BReverse::constant
);
scalar!(First(Dual64), Dual64::from, |x: Dual64| x.re, |r| r);
scalar!(Second(HyperDual64), HyperDual64::from, |x: HyperDual64| x.re, |r| r);

/// num-dual's vectors of run-time size are not `Copy`, so they are held in a list and passed by
/// index. Each use clones one, as code written for them does.
macro_rules! vector {
    ($Ours:ident($Theirs:ty) in $LIST:ident) => {
        #[derive(Clone, Copy)]
        struct $Ours(usize);
        thread_local! {
            static $LIST: RefCell<Vec<$Theirs>> = const { RefCell::new(Vec::new()) };
        }
        impl $Ours {
            fn wrap(x: $Theirs) -> Self {
                $LIST.with_borrow_mut(|list| {
                    list.push(x);
                    Self(list.len() - 1)
                })
            }
            fn get(self) -> $Theirs {
                $LIST.with_borrow(|list| list[self.0].clone())
            }
            fn evaluate(mgh: Mgh, x: DVector<$Theirs>) -> $Theirs {
                $LIST.with_borrow_mut(Vec::clear);
                mgh.evaluate(&x.iter().cloned().map(Self::wrap).collect::<Vec<_>>()).get()
            }
        }
        real!($Ours, $Ours::wrap, $Ours::get, <$Theirs>::from, |x: $Theirs| x.re, |r| r);
    };
}

vector!(Firsts(DualDVec64) in FIRSTS);
vector!(Seconds(Dual2DVec64) in SECONDS);

fn echidna_gradient(mgh: Mgh, x: &[f64]) -> f64 {
    echidna::grad(|x| mgh.evaluate(&x.iter().copied().map(Taped).collect::<Vec<_>>()).0, x)[0]
}

/// In its batched form, with the narrowest batch that covers a small problem.
fn echidna_hessian(mgh: Mgh, x: &[f64]) -> f64 {
    let f = |x: &[BReverse<f64>]| mgh.evaluate(&x.iter().copied().map(Coded).collect::<Vec<_>>()).0;
    match x.len() {
        ..=2 => echidna::hessian_vec::<f64, 2>(f, x).2[0][0],
        3..=4 => echidna::hessian_vec::<f64, 4>(f, x).2[0][0],
        _ => echidna::hessian_vec::<f64, 8>(f, x).2[0][0],
    }
}

fn scalar_gradient(mgh: Mgh, x: &[f64]) -> f64 {
    let mut x: Vec<First> = x.iter().map(|&x| First(x.into())).collect();
    let entry = |i: usize| {
        x[i].0.eps = 1.0;
        let entry = black_box(mgh.evaluate(&x).0.eps);
        x[i].0.eps = 0.0;
        entry
    };
    (0..mgh.dimension()).rev().map(entry).fold(0.0, |_, last| last)
}

fn scalar_hessian(mgh: Mgh, x: &[f64]) -> f64 {
    let mut x: Vec<Second> = x.iter().map(|&x| Second(x.into())).collect();
    let entry = |[i, j]: [usize; 2]| {
        (x[i].0.eps1, x[j].0.eps2) = (1.0, 1.0);
        let entry = black_box(mgh.evaluate(&x).0.eps1eps2);
        (x[i].0.eps1, x[j].0.eps2) = (0.0, 0.0);
        entry
    };
    (0..mgh.dimension())
        .rev()
        .flat_map(|j| (0..=j).map(move |i| [i, j]))
        .map(entry)
        .fold(0.0, |_, last| last)
}

fn vector_gradient(mgh: Mgh, x: &[f64]) -> f64 {
    num_dual::gradient(|x| Firsts::evaluate(mgh, x), &DVector::from_column_slice(x)).1[0]
}

fn vector_hessian(mgh: Mgh, x: &[f64]) -> f64 {
    num_dual::hessian(|x| Seconds::evaluate(mgh, x), &DVector::from_column_slice(x)).2[0]
}

/// Computes a whole derivative, and returns its first entry.
type Peer = fn(Mgh, &[f64]) -> f64;

pub fn derivatives(criterion: &mut Criterion) {
    let peers: [[Peer; 3]; 2] = [
        [echidna_gradient, scalar_gradient, vector_gradient],
        [echidna_hessian, scalar_hessian, vector_hessian],
    ];
    for (order, name) in [(1, "gradient"), (2, "Hessian")] {
        for mgh in Mgh::ALL {
            let mut bench = |library: &str, run: &mut dyn FnMut() -> f64| {
                let mut group = criterion.benchmark_group(format!("{name} {library}"));
                group
                    .warm_up_time(Duration::from_millis(10))
                    .measurement_time(Duration::from_millis(60))
                    .sample_size(10);
                group
                    .sampling_mode(criterion::SamplingMode::Flat)
                    .bench_function(mgh.name(), |b| b.iter(&mut *run));
                run()
            };
            let (x, mut function) = (mgh.problem().start, Function::automatic(|x| mgh.evaluate(x)));
            let mut out = vec![0.0; jetmin_tensor::packing::len(order, x.len())];
            let ours = bench("jetmin", &mut || {
                // Asking for the value records the function afresh.
                function
                    .evaluate(black_box(&x), 0, &mut out[..1])
                    .and_then(|()| function.evaluate(&x, order, &mut out))
                    .map_or(f64::NAN, |()| out[0])
            });
            for (library, peer) in ["echidna", "num-dual scalars", "num-dual vectors"]
                .into_iter()
                .zip(peers[order - 1])
            {
                let theirs = bench(library, &mut || peer(mgh, black_box(&x)));
                assert!(
                    (ours - theirs).abs() <= 1e-9 * (1.0 + ours.abs()),
                    "{library} disagrees on {mgh:?}"
                );
            }
        }
    }
}
