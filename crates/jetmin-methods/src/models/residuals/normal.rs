//! The matrix 2AᵀA of a sparse A, by its Cholesky factors or else by products.

use crate::run::Run;
use jetmin_oracle::Layout;
use jetmin_subproblem::{Lanczos, Operator, Quadratic, SparseQuadratic};
use std::rc::Rc;

/// The factors may have this many entries for each of the Jacobian's, or else this many in all. More gives exact
/// steps on a pattern that fills in, at a time that grows with the cube of the size.
const FILL: usize = 20;
const SMALL: usize = 1_000_000;
/// The accuracy of a solve by products.
const RESIDUAL: f64 = 1e-6;

pub(super) struct Normal {
    pub products: Products,
    form: Form,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each run, and it is boxed")]
enum Form {
    Factors { matrix: SparseQuadratic, entries: Vec<[usize; 2]> },
    Iterative(Lanczos),
}

pub(super) struct Products {
    pub layout: Rc<Layout>,
    /// Those of A.
    pub values: Vec<f64>,
    /// What is added to the diagonal.
    pub damping: Vec<f64>,
    image: Vec<f64>,
}

impl Operator for Products {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.layout.apply(&self.values, v, &mut self.image);
        self.layout.apply_transposed(&self.values, &self.image, out);
        (0..v.len()).for_each(|i| out[i] = 2.0 * out[i] + self.damping[i] * v[i]);
    }
}

impl Normal {
    pub fn new(layout: Rc<Layout>, rows: usize, run: &Run) -> Self {
        let n = run.setup.dimension;
        let most = SMALL.max(FILL * layout.count()).min(run.setup.settings.memory_limit / 16);
        // An entry of the matrix takes ten times the memory of one of its factors.
        let factors = layout.gram_entries(most / 4).and_then(|entries| {
            let matrix = SparseQuadratic::new(n, entries.iter().copied(), 8 * most)?;
            Some(Form::Factors { matrix, entries })
        });
        let form =
            factors.unwrap_or_else(|| Form::Iterative(Lanczos::new(n, run.setup.basis_bytes())));
        let (values, damping, image) = (vec![0.0; layout.count()], vec![0.0; n], vec![0.0; rows]);
        Self { products: Products { layout, values, damping, image }, form }
    }

    /// The share of the gradient that a solve may leave.
    pub fn residual(&self) -> f64 {
        if matches!(self.form, Form::Factors { .. }) { 0.0 } else { RESIDUAL }
    }

    /// Takes in new values and damping.
    pub fn update(&mut self) {
        let Products { layout, values, damping, .. } = &self.products;
        match &mut self.form {
            Form::Factors { matrix, entries } => {
                let out = matrix.values_mut();
                layout.write_gram(values, entries, out);
                for (out, &[i, j]) in out.iter_mut().zip(&*entries) {
                    *out = 2.0 * *out + if i == j { damping[i] } else { 0.0 };
                }
            }
            Form::Iterative(lanczos) => lanczos.reset(),
        }
    }

    pub fn with<R>(&mut self, work: impl FnOnce(&mut dyn Quadratic) -> R) -> R {
        match &mut self.form {
            Form::Factors { matrix, .. } => work(matrix),
            Form::Iterative(lanczos) => work(&mut lanczos.on(&mut self.products)),
        }
    }
}
