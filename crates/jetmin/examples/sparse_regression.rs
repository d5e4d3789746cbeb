//! Finds the 3 features that matter among 40, from 30 observations, with an L1 penalty.

use jetmin::{Function, L1, Minimizer, Var};
use rand::{RngExt, SeedableRng};

fn main() -> Result<(), jetmin::Error> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let rows: Vec<[f64; 40]> =
        (0..30).map(|_| std::array::from_fn(|_| random.random_range(-1.0..1.0))).collect();
    let responses: Vec<f64> = rows
        .iter()
        .map(|row| 2.0 * row[3] - 3.0 * row[17] + 1.5 * row[31] + random.random_range(-0.05..0.05))
        .collect();

    let loss = Function::automatic(|weights| {
        let predict = |row: &[f64; 40]| row.iter().zip(weights).map(|(x, w)| x * w).sum::<Var>();
        rows.iter().zip(&responses).map(|(row, y)| (predict(row) - y).powi(2)).sum::<Var>() / 60.0
    });
    let report = Minimizer::new().penalty(L1::new(0.1)).minimize(loss, &[0.0; 40])?;

    // The other weights are exactly zero.
    let kept: Vec<usize> = (0..40).filter(|&i| report.x[i] != 0.0).collect();
    kept.iter().for_each(|&i| println!("feature {i:2}: {:6.3}", report.x[i]));
    assert_eq!(kept, [3, 17, 31]);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
