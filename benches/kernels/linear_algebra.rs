//! Tensor contraction and the cubic solver.

use criterion::{BatchSize, Criterion, SamplingMode};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use jetmin_subproblem::{DenseQuadratic, Problem, Quadratic, Regularizer};
use jetmin_tensor::SymmetricTensor;
use pulp::{Arch, Simd, WithSimd};
use rand::{RngExt, SeedableRng};
use std::cell::RefCell;
use std::hint::black_box;

fn randoms(count: usize, seed: u64) -> Vec<f64> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn product(matrix: MatRef<f64>, v: &[f64], out: &mut [f64]) {
    let out = MatMut::from_column_major_slice_mut(out, matrix.nrows(), 1);
    matmul(
        out,
        Accum::Replace,
        matrix,
        MatRef::from_column_major_slice(v, v.len(), 1),
        1.0,
        Par::Seq,
    );
}

struct Sum<'a>(&'a [f64]);

impl WithSimd for Sum<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let mut sums = [simd.splat_f64s(0.0); 8];
        for block in S::as_simd_f64s(self.0).0.as_chunks::<8>().0 {
            for k in 0..8 {
                sums[k] = simd.add_f64s(sums[k], block[k]);
            }
        }
        sums.into_iter().map(|sum| simd.reduce_sum_f64s(sum)).sum()
    }
}

pub fn contraction(criterion: &mut Criterion) {
    let n = 200;
    let mut tensor = SymmetricTensor::zeros(3, n);
    let entries = randoms(tensor.as_slice().len(), 1);
    tensor.as_mut_slice().copy_from_slice(&entries);
    let (full, v, mut out) = (tensor.to_full(), randoms(n, 2), vec![0.0; n * n]);
    let mut group = criterion.benchmark_group("contraction");
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function("packed", |b| {
        b.iter(|| tensor.apply_into(&[black_box(&v)], &mut out[..n * (n + 1) / 2], &mut []))
    });
    group.bench_function("one read", |b| {
        b.iter(|| Arch::new().dispatch(Sum(black_box(tensor.as_slice()))))
    });
    let unpacked = MatRef::from_column_major_slice(&full, n * n, n);
    group
        .bench_function("faer unpacked", |b| b.iter(|| product(unpacked, black_box(&v), &mut out)));
}

pub fn cubic(criterion: &mut Criterion) {
    let n = 500;
    let basis = MatRef::from_column_major_slice(&randoms(n * n, 3), n, n).qr().compute_Q();
    let with_spectrum = |value: fn(f64) -> f64| {
        Mat::from_fn(n, n, |i, k| basis[(i, k)] * value(k as f64 / n as f64)) * basis.transpose()
    };
    let definite = with_spectrum(|t| 10f64.powf(2.0 * t));
    let ill_conditioned = with_spectrum(|t| 10f64.powf(8.0 * t - 2.0));
    let indefinite = with_spectrum(|t| 110.0 * t.sqrt() - 10.0);
    let gradient = randoms(n, 4);
    // With nothing along the leftmost eigenvector, and too short a step without it.
    let (mut slopes, mut orthogonal) = (gradient.clone(), gradient.clone());
    slopes[0] = 0.0;
    product(basis.as_ref(), &slopes, &mut orthogonal);

    let (solver, mut step) = (RefCell::new(DenseQuadratic::new(n)), vec![0.0; n]);
    let mut group = criterion.benchmark_group("cubic");
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function("one Cholesky", |b| {
        b.iter(|| black_box(&definite).llt(Side::Lower).is_ok())
    });
    group.bench_function("one product", |b| {
        b.iter(|| product(definite.as_ref(), black_box(&gradient), &mut step))
    });
    let cases = [
        ("definite", &definite, Problem::new(&gradient, Regularizer::cubic(1.0))),
        ("ill-conditioned", &ill_conditioned, Problem::new(&gradient, Regularizer::cubic(1.0))),
        ("hard", &indefinite, Problem::new(&orthogonal, Regularizer::cubic(1.0))),
        ("Newton", &definite, Problem::new(&gradient, Regularizer::Radius(1e3))),
        ("indefinite", &indefinite, Problem::new(&gradient, Regularizer::cubic(10.0))),
    ];
    for (name, matrix, problem) in &cases {
        let packed = SymmetricTensor::from_fn(2, n, |at| matrix[(at[0], at[1])]);
        let load =
            || solver.borrow_mut().matrix_mut().as_mut_slice().copy_from_slice(packed.as_slice());
        group.bench_function(*name, |b| {
            b.iter_batched(
                load,
                |()| solver.borrow_mut().minimize(problem, &mut step),
                BatchSize::PerIteration,
            );
        });
    }
    group.bench_function("decomposed", |b| {
        b.iter(|| solver.borrow_mut().minimize(black_box(&cases[4].2), &mut step))
    });
}
