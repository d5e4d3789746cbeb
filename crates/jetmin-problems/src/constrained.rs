//! Problems with general constraints, from the formulas in Hock and Schittkowski, "Test examples for
//! nonlinear programming codes" (1981), under their numbers there.

use jetmin_oracle::Var;
use std::f64::consts::SQRT_2;

const FREE: f64 = f64::INFINITY;

/// Minimise `objective` within the bounds, where the first `equations` of `rows` are 0 and the others
/// at least 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Constrained {
    /// Its number in the book.
    pub number: usize,
    /// The published start, which need not be feasible.
    pub start: Vec<f64>,
    /// The lower bounds.
    pub lower: Vec<f64>,
    /// The upper bounds.
    pub upper: Vec<f64>,
    /// f.
    pub objective: fn(&[Var]) -> Var,
    /// c.
    pub rows: fn(&[Var]) -> Vec<Var>,
    /// How many of them are equations.
    pub equations: usize,
    /// The published least value.
    pub least: f64,
}

fn problem(number: usize, start: &[f64], least: f64, objective: fn(&[Var]) -> Var) -> Constrained {
    let (lower, upper) = (vec![-FREE; start.len()], vec![FREE; start.len()]);
    Constrained {
        number,
        start: start.into(),
        lower,
        upper,
        objective,
        rows: |_| Vec::new(),
        equations: 0,
        least,
    }
}

impl Constrained {
    fn rows(self, equations: usize, rows: fn(&[Var]) -> Vec<Var>) -> Self {
        Self { equations, rows, ..self }
    }

    /// The last of each list serves for the remaining variables.
    fn bounds(self, lower: &[f64], upper: &[f64]) -> Self {
        let spread =
            |given: &[f64]| (0..self.start.len()).map(|i| given[i.min(given.len() - 1)]).collect();
        Self { lower: spread(lower), upper: spread(upper), ..self }
    }
}

fn square(x: Var) -> Var {
    x * x
}

fn product(x: &[Var]) -> Var {
    x[1..].iter().fold(x[0], |product, &x| product * x)
}

fn squares(x: &[Var]) -> Var {
    x.iter().map(|&x| x * x).sum()
}

/// Thirty problems, with 2 to 10 variables.
pub fn all() -> Vec<Constrained> {
    [in_two_variables(), in_three_or_four(), in_five(), larger()].concat()
}

fn in_two_variables() -> Vec<Constrained> {
    vec![
        problem(6, &[-1.2, 1.0], 0.0, |x| square(1.0 - x[0]))
            .rows(1, |x| vec![10.0 * (x[1] - x[0] * x[0])]),
        problem(7, &[2.0, 2.0], -3f64.sqrt(), |x| (1.0 + x[0] * x[0]).ln() - x[1])
            .rows(1, |x| vec![square(1.0 + x[0] * x[0]) + x[1] * x[1] - 4.0]),
        problem(10, &[-10.0, 10.0], -1.0, |x| x[0] - x[1])
            .rows(0, |x| vec![-3.0 * x[0] * x[0] + 2.0 * x[0] * x[1] - x[1] * x[1] + 1.0]),
        problem(11, &[4.9, 0.1], -8.498464223, |x| square(x[0] - 5.0) + x[1] * x[1] - 25.0)
            .rows(0, |x| vec![x[1] - x[0] * x[0]]),
        problem(12, &[0.0, 0.0], -30.0, |x| {
            0.5 * x[0] * x[0] + x[1] * x[1] - x[0] * x[1] - 7.0 * (x[0] + x[1])
        })
        .rows(0, |x| vec![25.0 - 4.0 * x[0] * x[0] - x[1] * x[1]]),
        problem(18, &[2.0, 2.0], 5.0, |x| 0.01 * x[0] * x[0] + x[1] * x[1])
            .rows(0, |x| vec![x[0] * x[1] - 25.0, squares(x) - 25.0])
            .bounds(&[2.0, 0.0], &[50.0]),
        problem(23, &[3.0, 1.0], 2.0, squares)
            .rows(0, |x| {
                let (a, b) = (x[0], x[1]);
                vec![a + b - 1.0, squares(x) - 1.0, 9.0 * a * a + b * b - 9.0, a * a - b, b * b - a]
            })
            .bounds(&[-50.0], &[50.0]),
    ]
}

fn in_three_or_four() -> Vec<Constrained> {
    vec![
        problem(26, &[-2.6, 2.0, 2.0], 0.0, |x| square(x[0] - x[1]) + (x[1] - x[2]).powi(4))
            .rows(1, |x| vec![(1.0 + x[1] * x[1]) * x[0] + x[2].powi(4) - 3.0]),
        problem(27, &[2.0; 3], 0.04, |x| 0.01 * square(x[0] - 1.0) + square(x[1] - x[0] * x[0]))
            .rows(1, |x| vec![x[0] + x[2] * x[2] + 1.0]),
        problem(29, &[1.0; 3], -16.0 * SQRT_2, |x| -product(x))
            .rows(0, |x| vec![48.0 - x[0] * x[0] - 2.0 * x[1] * x[1] - 4.0 * x[2] * x[2]]),
        problem(35, &[0.5; 3], 1.0 / 9.0, |x| {
            let (a, b, c) = (x[0], x[1], x[2]);
            9.0 - 8.0 * a - 6.0 * b - 4.0 * c + 2.0 * (a * a + b * b + a * b + a * c) + c * c
        })
        .rows(0, |x| vec![3.0 - x[0] - x[1] - 2.0 * x[2]])
        .bounds(&[0.0], &[FREE]),
        problem(36, &[10.0; 3], -3300.0, |x| -product(x))
            .rows(0, |x| vec![72.0 - x[0] - 2.0 * (x[1] + x[2])])
            .bounds(&[0.0], &[20.0, 11.0, 42.0]),
        problem(37, &[10.0; 3], -3456.0, |x| -product(x))
            .rows(0, |x| vec![72.0 - x[0] - 2.0 * (x[1] + x[2]), x[0] + 2.0 * (x[1] + x[2])])
            .bounds(&[0.0], &[42.0]),
        problem(39, &[2.0; 4], -1.0, |x| -x[0])
            .rows(2, |x| vec![x[1] - x[0].powi(3) - x[2] * x[2], x[0] * x[0] - x[1] - x[3] * x[3]]),
        problem(40, &[0.8; 4], -0.25, |x| -product(x)).rows(3, |x| {
            vec![x[0].powi(3) + x[1] * x[1] - 1.0, x[0] * x[0] * x[3] - x[2], x[3] * x[3] - x[1]]
        }),
        problem(43, &[0.0; 4], -44.0, |x| {
            squares(x) + x[2] * x[2] - 5.0 * (x[0] + x[1]) - 21.0 * x[2] + 7.0 * x[3]
        })
        .rows(0, |x| {
            let (a, b, c, d) = (x[0], x[1], x[2], x[3]);
            vec![
                8.0 - squares(x) - a + b - c + d,
                10.0 - squares(x) - b * b - d * d + a + d,
                5.0 - 2.0 * a * a - b * b - c * c - 2.0 * a + b + d,
            ]
        }),
        problem(63, &[2.0; 3], 961.7151721, |x| {
            1000.0 - squares(x) - x[1] * x[1] - x[0] * (x[1] + x[2])
        })
        .rows(2, |x| vec![8.0 * x[0] + 14.0 * x[1] + 7.0 * x[2] - 56.0, squares(x) - 25.0])
        .bounds(&[0.0], &[FREE]),
        problem(64, &[1.0; 3], 6299.842428, |x| {
            5.0 * x[0] + 5e4 / x[0] + 20.0 * x[1] + 7.2e4 / x[1] + 10.0 * x[2] + 1.44e5 / x[2]
        })
        .rows(0, |x| vec![1.0 - 4.0 / x[0] - 32.0 / x[1] - 120.0 / x[2]])
        .bounds(&[1e-5], &[FREE]),
        problem(65, &[-5.0, 5.0, 0.0], 0.9535288567, |x| {
            square(x[0] - x[1]) + square(x[0] + x[1] - 10.0) / 9.0 + square(x[2] - 5.0)
        })
        .rows(0, |x| vec![48.0 - squares(x)])
        .bounds(&[-4.5, -4.5, -5.0], &[4.5, 4.5, 5.0]),
        problem(66, &[0.0, 1.05, 2.9], 0.5181632741, |x| 0.2 * x[2] - 0.8 * x[0])
            .rows(0, |x| vec![x[1] - x[0].exp(), x[2] - x[1].exp()])
            .bounds(&[0.0], &[100.0, 100.0, 10.0]),
        problem(71, &[1.0, 5.0, 5.0, 1.0], 17.0140173, |x| {
            x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
        })
        .rows(1, |x| vec![squares(x) - 40.0, product(x) - 25.0])
        .bounds(&[1.0], &[5.0]),
        problem(76, &[0.5; 4], -103.0 / 22.0, |x| {
            let (a, b, c, d) = (x[0], x[1], x[2], x[3]);
            a * a + 0.5 * (b * b + d * d) + c * c - a * c + c * d - a - 3.0 * b + c - d
        })
        .rows(0, |x| {
            let (a, b, c, d) = (x[0], x[1], x[2], x[3]);
            vec![5.0 - a - 2.0 * b - c - d, 4.0 - 3.0 * a - b - 2.0 * c + d, b + 4.0 * c - 1.5]
        })
        .bounds(&[0.0], &[FREE]),
    ]
}

fn in_five() -> Vec<Constrained> {
    fn flat(x: &[Var]) -> Var {
        square(x[0] - x[1]) + square(x[2] - 1.0) + (x[3] - 1.0).powi(4) + (x[4] - 1.0).powi(6)
    }
    fn on_a_sphere(x: &[Var]) -> Vec<Var> {
        vec![squares(x) - 10.0, x[1] * x[2] - 5.0 * x[3] * x[4], x[0].powi(3) + x[1].powi(3) + 1.0]
    }
    vec![
        problem(46, &[0.5 * SQRT_2, 1.75, 0.5, 2.0, 2.0], 0.0, flat).rows(2, |x| {
            vec![
                x[0] * x[0] * x[3] + (x[3] - x[4]).sin() - 1.0,
                x[1] + x[2].powi(4) * x[3] * x[3] - 2.0,
            ]
        }),
        problem(77, &[2.0; 5], 0.24150513, |x| square(x[0] - 1.0) + flat(x)).rows(2, |x| {
            vec![
                x[0] * x[0] * x[3] + (x[3] - x[4]).sin() - 2.0 * SQRT_2,
                x[1] + x[2].powi(4) * x[3] * x[3] - 8.0 - SQRT_2,
            ]
        }),
        problem(78, &[-2.0, 1.5, 2.0, -1.0, -1.0], -2.91970041, product).rows(3, on_a_sphere),
        problem(79, &[2.0; 5], 0.0787768209, |x| {
            square(x[0] - 1.0)
                + square(x[0] - x[1])
                + square(x[1] - x[2])
                + (x[2] - x[3]).powi(4)
                + (x[3] - x[4]).powi(4)
        })
        .rows(3, |x| {
            vec![
                x[0] + x[1] * x[1] + x[2].powi(3) - 2.0 - 3.0 * SQRT_2,
                x[1] - x[2] * x[2] + x[3] + 2.0 - 2.0 * SQRT_2,
                x[0] * x[4] - 2.0,
            ]
        }),
        problem(80, &[-2.0, 2.0, 2.0, -1.0, -1.0], 0.0539498478, |x| product(x).exp())
            .rows(3, on_a_sphere)
            .bounds(&[-2.3, -2.3, -3.2], &[2.3, 2.3, 3.2]),
    ]
}

fn larger() -> Vec<Constrained> {
    vec![
        problem(100, &[1.0, 2.0, 0.0, 4.0, 0.0, 1.0, 1.0], 680.6300573, |x| {
            let first = square(x[0] - 10.0)
                + 5.0 * square(x[1] - 12.0)
                + x[2].powi(4)
                + 3.0 * square(x[3] - 11.0);
            first + 10.0 * x[4].powi(6) + 7.0 * x[5] * x[5] + x[6].powi(4)
                - 4.0 * x[5] * x[6]
                - 10.0 * x[5]
                - 8.0 * x[6]
        })
        .rows(0, |x| {
            let (a, b, c, d) = (x[0], x[1], x[2], x[3]);
            vec![
                127.0 - 2.0 * a * a - 3.0 * b.powi(4) - c - 4.0 * d * d - 5.0 * x[4],
                282.0 - 7.0 * a - 3.0 * b - 10.0 * c * c - d + x[4],
                196.0 - 23.0 * a - b * b - 6.0 * x[5] * x[5] + 8.0 * x[6],
                -4.0 * a * a - b * b + 3.0 * a * b - 2.0 * c * c - 5.0 * x[5] + 11.0 * x[6],
            ]
        }),
        // The book gives 7049.330923, which later solvers have bettered.
        problem(
            106,
            &[5000.0, 5000.0, 5000.0, 200.0, 350.0, 150.0, 225.0, 425.0],
            7049.2480205,
            |x| x[0] + x[1] + x[2],
        )
        .rows(0, |x| {
            vec![
                1.0 - 0.0025 * (x[3] + x[5]),
                1.0 - 0.0025 * (x[4] + x[6] - x[3]),
                1.0 - 0.01 * (x[7] - x[4]),
                x[0] * x[5] - 833.33252 * x[3] - 100.0 * x[0] + 83333.333,
                x[1] * x[6] - 1250.0 * x[4] - x[1] * x[3] + 1250.0 * x[3],
                x[2] * x[7] - 1.25e6 - x[2] * x[4] + 2500.0 * x[4],
            ]
        })
        .bounds(&[100.0, 1e3, 1e3, 10.0], &[1e4, 1e4, 1e4, 1e3]),
        problem(113, &[2.0, 3.0, 5.0, 5.0, 1.0, 2.0, 7.0, 3.0, 6.0, 10.0], 24.3062091, |x| {
            let terms = [
                [1.0, 10.0],
                [4.0, 5.0],
                [1.0, 3.0],
                [2.0, 1.0],
                [5.0, 0.0],
                [7.0, 11.0],
                [2.0, 10.0],
                [1.0, 7.0],
            ];
            let rest: Var = terms
                .iter()
                .zip(&x[2..])
                .map(|(&[weight, center], &x)| weight * square(x - center))
                .sum();
            squares(&x[..2]) + x[0] * x[1] - 14.0 * x[0] - 16.0 * x[1] + rest + 45.0
        })
        .rows(0, |x| {
            let (a, b) = (x[0], x[1]);
            vec![
                105.0 - 4.0 * a - 5.0 * b + 3.0 * x[6] - 9.0 * x[7],
                -10.0 * a + 8.0 * b + 17.0 * x[6] - 2.0 * x[7],
                8.0 * a - 2.0 * b - 5.0 * x[8] + 2.0 * x[9] + 12.0,
                -3.0 * square(a - 2.0) - 4.0 * square(b - 3.0) - 2.0 * x[2] * x[2]
                    + 7.0 * x[3]
                    + 120.0,
                -5.0 * a * a - 8.0 * b - square(x[2] - 6.0) + 2.0 * x[3] + 40.0,
                -0.5 * square(a - 8.0) - 2.0 * square(b - 4.0) - 3.0 * x[4] * x[4] + x[5] + 30.0,
                -a * a - 2.0 * square(b - 2.0) + 2.0 * a * b - 14.0 * x[4] + 6.0 * x[5],
                3.0 * a - 6.0 * b - 12.0 * square(x[8] - 8.0) + 7.0 * x[9],
            ]
        }),
    ]
}
