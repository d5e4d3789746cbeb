//! Problems with up to millions of variables, whose derivatives are written by hand.

use crate::Limits;
use crate::applications::Random;

/// A large problem. Outputs must arrive zeroed.
pub trait Large: Sync {
    /// A name in snake case.
    fn name(&self) -> &'static str;
    /// The start.
    fn start(&self) -> Vec<f64>;
    /// The value.
    fn value(&self, x: &[f64]) -> f64;
    /// The gradient.
    fn gradient(&self, x: &[f64], out: &mut [f64]);
    /// The Hessian times `v`.
    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]);
    /// The bounds, if any.
    fn bounds(&self) -> Option<Limits> {
        None
    }
}

/// Moré, Garbow and Hillstrom's problem 21, with this even number of variables.
#[derive(Clone, Copy, Debug)]
pub struct ExtendedRosenbrock(pub usize);

impl Large for ExtendedRosenbrock {
    fn name(&self) -> &'static str {
        "extended_rosenbrock"
    }

    fn start(&self) -> Vec<f64> {
        [-1.2, 1.0].repeat(self.0 / 2)
    }

    fn value(&self, x: &[f64]) -> f64 {
        x.as_chunks().0.iter().map(|[a, b]| 100.0 * (b - a * a).powi(2) + (1.0 - a).powi(2)).sum()
    }

    fn gradient(&self, x: &[f64], out: &mut [f64]) {
        for ([a, b], out) in x.as_chunks().0.iter().zip(out.as_chunks_mut().0) {
            *out = [-400.0 * a * (b - a * a) - 2.0 * (1.0 - a), 200.0 * (b - a * a)];
        }
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) {
        for (([a, b], [u, w]), out) in
            x.as_chunks().0.iter().zip(v.as_chunks().0).zip(out.as_chunks_mut().0)
        {
            *out =
                [(1200.0 * a * a - 400.0 * b + 2.0) * u - 400.0 * a * w, 200.0 * w - 400.0 * a * u];
        }
    }
}

/// Moré, Garbow and Hillstrom's problem 30, with this many variables. Its Hessian has bandwidth 2.
#[derive(Clone, Copy, Debug)]
pub struct BroydenTridiagonal(pub usize);

/// The part of row i that comes from its neighbours.
fn coupling(x: &[f64], i: usize) -> f64 {
    -x.get(i.wrapping_sub(1)).unwrap_or(&0.0) - 2.0 * x.get(i + 1).unwrap_or(&0.0)
}

fn residual(x: &[f64], i: usize) -> f64 {
    (3.0 - 2.0 * x[i]) * x[i] + 1.0 + coupling(x, i)
}

/// Adds `weight` times row i of the Jacobian.
fn add_row(x: &[f64], i: usize, weight: f64, out: &mut [f64]) {
    out[i] += weight * (3.0 - 4.0 * x[i]);
    out.get_mut(i.wrapping_sub(1)).into_iter().for_each(|out| *out -= weight);
    out.get_mut(i + 1).into_iter().for_each(|out| *out -= 2.0 * weight);
}

impl Large for BroydenTridiagonal {
    fn name(&self) -> &'static str {
        "broyden_tridiagonal"
    }

    fn start(&self) -> Vec<f64> {
        vec![-1.0; self.0]
    }

    fn value(&self, x: &[f64]) -> f64 {
        (0..x.len()).map(|i| residual(x, i).powi(2)).sum()
    }

    fn gradient(&self, x: &[f64], out: &mut [f64]) {
        (0..x.len()).for_each(|i| add_row(x, i, 2.0 * residual(x, i), out));
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) {
        for i in 0..x.len() {
            add_row(x, i, 2.0 * ((3.0 - 4.0 * x[i]) * v[i] + coupling(v, i)), out);
            out[i] -= 8.0 * residual(x, i) * v[i];
        }
    }
}

/// The surface of least area over the unit square that is 0 on its edge and lies above a round
/// bump, on a grid with this many interior points a side. The area is counted in grid cells.
#[derive(Clone, Copy, Debug)]
pub struct MinimalSurface(pub usize);

/// A grid cell's corner and its two neighbours, where they are variables. Heights are in units of
/// the grid spacing.
struct Cell([Option<usize>; 3]);

impl Cell {
    fn slopes(&self, x: &[f64]) -> [f64; 2] {
        let [own, east, north] = self.0.map(|at| at.map_or(0.0, |at| x[at]));
        [east - own, north - own]
    }

    fn spread(&self, [east, north]: [f64; 2], out: &mut [f64]) {
        for (at, share) in self.0.into_iter().zip([-east - north, east, north]) {
            at.into_iter().for_each(|at| out[at] += share);
        }
    }
}

impl MinimalSurface {
    fn for_each_cell(&self, mut visit: impl FnMut(Cell)) {
        let side = self.0;
        let at = |i: usize, j: usize| {
            ((1..=side).contains(&i) && (1..=side).contains(&j)).then(|| (j - 1) * side + i - 1)
        };
        (0..=side).for_each(|j| {
            (0..=side).for_each(|i| visit(Cell([at(i, j), at(i + 1, j), at(i, j + 1)])))
        });
    }

    fn obstacle(&self) -> Vec<f64> {
        let cells = (self.0 + 1) as f64;
        let height = |k: usize| {
            let [u, v] = [k % self.0, k / self.0].map(|i| (i + 1) as f64 / cells - 0.5);
            cells * (0.2 - 2.5 * (u * u + v * v))
        };
        (0..self.0 * self.0).map(height).collect()
    }
}

impl Large for MinimalSurface {
    fn name(&self) -> &'static str {
        "minimal_surface"
    }

    fn start(&self) -> Vec<f64> {
        self.obstacle().into_iter().map(|height| height.max(0.0)).collect()
    }

    fn bounds(&self) -> Option<Limits> {
        Some(Limits { lower: self.obstacle(), upper: vec![f64::INFINITY; self.0 * self.0] })
    }

    /// The area in excess of the flat square's, in a form that does not cancel.
    fn value(&self, x: &[f64]) -> f64 {
        let mut excess = 0.0;
        self.for_each_cell(|cell| {
            let [a, b] = cell.slopes(x);
            excess += (a * a + b * b) / (1.0 + (1.0 + a * a + b * b).sqrt());
        });
        excess
    }

    fn gradient(&self, x: &[f64], out: &mut [f64]) {
        self.for_each_cell(|cell| {
            let [a, b] = cell.slopes(x);
            let inverse = 1.0 / (1.0 + a * a + b * b).sqrt();
            cell.spread([a * inverse, b * inverse], out);
        });
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) {
        self.for_each_cell(|cell| {
            let ([a, b], [u, w]) = (cell.slopes(x), cell.slopes(v));
            let inverse = 1.0 / (1.0 + a * a + b * b).sqrt();
            let along = (a * u + b * w) * inverse * inverse;
            cell.spread([(u - a * along) * inverse, (w - b * along) * inverse], out);
        });
    }
}

/// Ridge logistic regression on 2n seeded synthetic rows, each with eight nonzero features.
#[derive(Clone, Debug)]
pub struct SparseLogistic {
    dimension: usize,
    rows: Vec<Row>,
}

/// The features carry the sign of the label.
#[derive(Clone, Debug)]
struct Row {
    columns: [u32; 8],
    features: [f64; 8],
}

impl Row {
    fn score(&self, x: &[f64]) -> f64 {
        self.columns.iter().zip(&self.features).map(|(&j, feature)| feature * x[j as usize]).sum()
    }

    fn add(&self, weight: f64, out: &mut [f64]) {
        self.columns
            .iter()
            .zip(&self.features)
            .for_each(|(&j, feature)| out[j as usize] += weight * feature);
    }
}

const RIDGE: f64 = 0.1;

impl SparseLogistic {
    /// The problem with n ≥ 1 variables.
    pub fn new(n: usize) -> Self {
        let mut random = Random::new(0);
        let truth = random.normals(n, 0.7);
        let row = |_| {
            let columns = [(); 8].map(|()| (random.uniform() * n as f64) as u32);
            let mut row = Row { columns, features: [(); 8].map(|()| random.normal()) };
            if random.uniform() * (1.0 + (-row.score(&truth)).exp()) > 1.0 {
                row.features = row.features.map(|feature| -feature);
            }
            row
        };
        Self { dimension: n, rows: (0..2 * n).map(row).collect() }
    }
}

impl Large for SparseLogistic {
    fn name(&self) -> &'static str {
        "sparse_logistic"
    }

    fn start(&self) -> Vec<f64> {
        vec![0.0; self.dimension]
    }

    fn value(&self, x: &[f64]) -> f64 {
        let loss = self
            .rows
            .iter()
            .map(|row| row.score(x))
            .map(|z| (-z).max(0.0) + (-z.abs()).exp().ln_1p());
        loss.sum::<f64>() + 0.5 * RIDGE * x.iter().map(|x| x * x).sum::<f64>()
    }

    fn gradient(&self, x: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(x).for_each(|(out, x)| *out = RIDGE * x);
        self.rows.iter().for_each(|row| row.add(-1.0 / (1.0 + row.score(x).exp()), out));
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(v).for_each(|(out, v)| *out = RIDGE * v);
        for row in &self.rows {
            let odds = (-row.score(x).abs()).exp();
            row.add(odds / (1.0 + odds).powi(2) * row.score(v), out);
        }
    }
}
