//! A function made of closures.

use crate::automatic::{Automatic, MOST_RECORDED};
use crate::batch::Threads;
use crate::oracle::{in_turn, missing, validate_patterns};
use crate::squares::source::{Residuals, Squares, Writer};
use crate::symmetry::empty_triangle;
use crate::{
    Batch, BatchEvaluator, CostlyRows, Failure, FunctionError, JacobianPattern, LeastSquares,
    Oracle, Request, Sparsity, Supplies, Var,
};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

type Outcome = Result<(), Failure>;

type Product<'a> = Box<dyn FnMut(&[f64], &[f64], &mut [f64]) -> Outcome + 'a>;
type ThirdProduct<'a> = Box<dyn FnMut(&[f64], &[f64], &[f64], &mut [f64]) -> Outcome + 'a>;

/// Where the derivative of one order comes from.
enum Source<'a> {
    Serial(Writer<'a>),
    Batched(Box<dyn BatchEvaluator + 'a>),
}

/// A function to minimise, with whichever derivatives exist.
///
/// The closures may borrow and change their surroundings. Output buffers arrive zeroed. Each
/// `try_` form takes a closure that can return a [`Failure`].
///
/// ```
/// use jetmin_oracle::Function;
///
/// let written_once = Function::automatic(|x| (x[0] - 1.0).powi(2) + x[1].cosh());
/// let black_box = Function::new(|x: &[f64]| x[0] * x[0])
///     .gradient(|x: &[f64], g: &mut [f64]| g[0] = 2.0 * x[0]);
/// ```
///
/// A `Function` is not `Send`, since its closures need not be. To work on another thread, move the
/// closures or their data there, and make the function on that thread.
///
/// ```
/// # use jetmin_oracle::{Function, Oracle, Var};
/// let data = vec![1.0, 2.0, 6.0];
/// let misfit = move |x: &[Var]| data.iter().map(|y| (x[0] - y).powi(2)).sum::<Var>();
/// let worker = std::thread::spawn(move || Function::automatic(misfit).supplies());
/// assert!(worker.join().is_ok());
/// ```
#[must_use]
pub struct Function<'a> {
    /// By order. These take precedence over `automatic`.
    sources: BTreeMap<usize, Source<'a>>,
    automatic: Option<Automatic<'a>>,
    hessian_product: Option<Product<'a>>,
    third_product: Option<ThirdProduct<'a>>,
    sparsity: Option<Sparsity>,
    sparse_hessian: Option<Writer<'a>>,
    /// What was wrong with the latest Hessian, which its closure writes.
    flaw: Rc<RefCell<Option<Failure>>>,
    squares: Option<Squares<'a>>,
    /// With these, the source of order 0 writes the rows after the value.
    rows: Option<CostlyRows>,
    row_jacobian: Option<Writer<'a>>,
    /// How automatic residuals failed in the latest recording of their sum.
    unrecorded: Rc<RefCell<Option<Failure>>>,
    /// The first mistake in putting the function together, which is reported when a run starts.
    mistake: Option<FunctionError>,
}

impl<'a> Function<'a> {
    fn empty() -> Self {
        Self {
            sources: BTreeMap::new(),
            automatic: None,
            hessian_product: None,
            third_product: None,
            sparsity: None,
            sparse_hessian: None,
            flaw: Rc::default(),
            squares: None,
            rows: None,
            row_jacobian: None,
            unrecorded: Rc::default(),
            mistake: None,
        }
    }

    pub(crate) fn from_squares(squares: Squares<'a>) -> Self {
        Self { squares: Some(squares), ..Self::empty() }.record_squares()
    }

    pub(crate) fn from_writer(writer: Writer<'a>) -> Self {
        Self::empty().with(0, Source::Serial(writer))
    }

    pub(crate) fn limited_by(self, rows: CostlyRows) -> Self {
        Self { rows: Some(rows), ..self }
    }

    /// Gives the Jacobian to the rows of a simulation, or else to the residuals.
    pub(crate) fn with_jacobian(self, jacobian: Writer<'a>) -> Self {
        if self.rows.is_some() {
            return Self { row_jacobian: Some(jacobian), ..self };
        }
        self.change_squares("jacobian", |squares| {
            (squares.jacobian, squares.shape.jacobian) = (Some(jacobian), true);
            squares.pattern = None;
            Ok(())
        })
    }

    /// Applies the builder method called `given`.
    pub(crate) fn change_squares(
        mut self,
        given: &'static str,
        change: impl FnOnce(&mut Squares<'a>) -> Result<(), FunctionError>,
    ) -> Self {
        let squares = self.squares.as_mut().ok_or(FunctionError::NeedsResiduals { given });
        let mistake = squares.and_then(change).err();
        self.refuse(mistake).record_squares()
    }

    pub(crate) fn refuse(mut self, mistake: Option<FunctionError>) -> Self {
        self.mistake = self.mistake.or(mistake);
        self
    }

    /// Gives a sum of automatic residuals its derivatives of every order.
    fn record_squares(mut self) -> Self {
        let sum = self.squares.as_ref().and_then(|s| s.recorded_sum(Rc::clone(&self.unrecorded)));
        self.automatic = sum.map(Automatic::new).or(self.automatic);
        self
    }

    fn differentiate(
        &mut self,
        what: &str,
        work: impl FnOnce(&mut Automatic) -> Outcome,
    ) -> Outcome {
        work(self.automatic.as_mut().ok_or_else(|| missing(what))?)?;
        self.unrecorded.borrow().clone().map_or(Ok(()), Err)
    }

    fn with(mut self, order: usize, source: Source<'a>) -> Self {
        self.sources.insert(order, source);
        self
    }

    /// A function known by its values.
    pub fn new(mut value: impl FnMut(&[f64]) -> f64 + 'a) -> Self {
        Self::try_new(move |x| Ok(value(x)))
    }

    /// A function whose evaluation can fail.
    pub fn try_new(mut value: impl FnMut(&[f64]) -> Result<f64, Failure> + 'a) -> Self {
        let writer = move |x: &[f64], out: &mut [f64]| value(x).map(|value| out[0] = value);
        Self::from_writer(Box::new(writer))
    }

    /// A function written over [`Var`], with exact derivatives of every order.
    pub fn automatic(function: impl FnMut(&[Var]) -> Var + 'a) -> Self {
        Self { automatic: Some(Automatic::new(function)), ..Self::empty() }
    }

    /// A function whose finite-difference probes run side by side, on the current rayon pool.
    pub fn parallel(value: impl Fn(&[f64]) -> f64 + Sync + 'a) -> Self {
        Self::try_parallel(move |x| Ok(value(x)))
    }

    /// As [`parallel`](Self::parallel), for an evaluation that can fail.
    pub fn try_parallel(value: impl Fn(&[f64]) -> Result<f64, Failure> + Sync + 'a) -> Self {
        Self::batched(Threads(move |x: &[f64], out: &mut [f64]| value(x).map(|f| out[0] = f)))
    }

    /// A function whose values come from a [`BatchEvaluator`], such as a pool of machines.
    pub fn batched(evaluator: impl BatchEvaluator + 'a) -> Self {
        Self::empty().with(0, Source::Batched(Box::new(evaluator)))
    }

    /// Adds the gradient, of n entries.
    pub fn gradient(self, mut gradient: impl FnMut(&[f64], &mut [f64]) + 'a) -> Self {
        self.try_gradient(move |x, out| succeed(|| gradient(x, out)))
    }

    /// Adds a gradient that can fail.
    pub fn try_gradient(self, gradient: impl FnMut(&[f64], &mut [f64]) -> Outcome + 'a) -> Self {
        self.with(1, Source::Serial(Box::new(gradient)))
    }

    /// Adds a gradient whose finite-difference probes run side by side.
    pub fn parallel_gradient(self, gradient: impl Fn(&[f64], &mut [f64]) + Sync + 'a) -> Self {
        self.batched_gradient(Threads(move |x: &[f64], g: &mut [f64]| succeed(|| gradient(x, g))))
    }

    /// Adds a gradient that comes from a [`BatchEvaluator`].
    pub fn batched_gradient(self, evaluator: impl BatchEvaluator + 'a) -> Self {
        self.with(1, Source::Batched(Box::new(evaluator)))
    }

    /// Adds the Hessian, of n × n entries. Fill both triangles: they are averaged. One that is
    /// left empty ends the run, with a failure that says so.
    pub fn hessian(self, mut hessian: impl FnMut(&[f64], &mut [f64]) + 'a) -> Self {
        self.try_hessian(move |x, out| succeed(|| hessian(x, out)))
    }

    /// Adds a Hessian that can fail.
    pub fn try_hessian(self, mut hessian: impl FnMut(&[f64], &mut [f64]) -> Outcome + 'a) -> Self {
        let (mut full, flaw) = (Vec::new(), Rc::clone(&self.flaw));
        let writer = move |x: &[f64], packed: &mut [f64]| {
            let n = x.len();
            full.clear();
            full.resize(n * n, 0.0);
            hessian(x, &mut full)?;
            *flaw.borrow_mut() = empty_triangle(&full, n);
            for j in 0..n {
                for (i, entry) in packed[matrix_position(0, j)..][..=j].iter_mut().enumerate() {
                    *entry = 0.5 * full[j * n + i] + 0.5 * full[i * n + j];
                }
            }
            Ok(())
        };
        self.with(2, Source::Serial(Box::new(writer)))
    }

    /// Adds the derivative of any order. Set each distinct entry once.
    pub fn derivative(
        self,
        order: usize,
        mut derivative: impl FnMut(&[f64], &mut SymmetricTensor) + 'a,
    ) -> Self {
        self.try_derivative(order, move |x, out| succeed(|| derivative(x, out)))
    }

    /// Adds a derivative of any order that can fail.
    pub fn try_derivative(
        self,
        order: usize,
        mut derivative: impl FnMut(&[f64], &mut SymmetricTensor) -> Outcome + 'a,
    ) -> Self {
        let writer = move |x: &[f64], packed: &mut [f64]| {
            let mut tensor = SymmetricTensor::zeros(order, x.len());
            derivative(x, &mut tensor)?;
            packed.copy_from_slice(tensor.as_slice());
            Ok(())
        };
        self.with(order, Source::Serial(Box::new(writer)))
    }

    /// Adds the Hessian times a vector: the closure takes `x`, `v` and the output.
    pub fn hessian_product(self, mut product: impl FnMut(&[f64], &[f64], &mut [f64]) + 'a) -> Self {
        self.try_hessian_product(move |x, v, out| succeed(|| product(x, v, out)))
    }

    /// Adds a Hessian product that can fail.
    pub fn try_hessian_product(
        self,
        product: impl FnMut(&[f64], &[f64], &mut [f64]) -> Outcome + 'a,
    ) -> Self {
        Self { hessian_product: Some(Box::new(product)), ..self }
    }

    /// Adds the third derivative applied to two vectors: the closure takes `x`, `u`, `v` and the
    /// output.
    pub fn third_product(
        self,
        mut product: impl FnMut(&[f64], &[f64], &[f64], &mut [f64]) + 'a,
    ) -> Self {
        self.try_third_product(move |x, u, v, out| succeed(|| product(x, u, v, out)))
    }

    /// Adds a third-derivative product that can fail.
    pub fn try_third_product(
        self,
        product: impl FnMut(&[f64], &[f64], &[f64], &mut [f64]) -> Outcome + 'a,
    ) -> Self {
        Self { third_product: Some(Box::new(product)), ..self }
    }

    /// Says where the Hessian can be nonzero, so that a few gradients can estimate it.
    pub fn sparsity(self, sparsity: Sparsity) -> Self {
        Self { sparsity: Some(sparsity), ..self }
    }

    /// Adds a sparse Hessian: the closure writes one value for each entry of `sparsity`.
    pub fn sparse_hessian(
        self,
        sparsity: Sparsity,
        mut hessian: impl FnMut(&[f64], &mut [f64]) + 'a,
    ) -> Self {
        self.try_sparse_hessian(sparsity, move |x, out| succeed(|| hessian(x, out)))
    }

    /// Adds a sparse Hessian that can fail.
    pub fn try_sparse_hessian(
        self,
        sparsity: Sparsity,
        hessian: impl FnMut(&[f64], &mut [f64]) -> Outcome + 'a,
    ) -> Self {
        Self { sparse_hessian: Some(Box::new(hessian)), ..self.sparsity(sparsity) }
    }
}

pub(crate) fn succeed(run: impl FnOnce()) -> Outcome {
    run();
    Ok(())
}

impl Oracle for Function<'_> {
    fn supplies(&self) -> Supplies {
        let automatic = self.automatic.is_some();
        let jacobian = self.least_squares().is_some_and(|squares| squares.jacobian);
        let has = |order: &usize| self.sources.contains_key(order) || *order == 1 && jacobian;
        let given = (1..).take_while(has).count();
        Supplies {
            order: if automatic { usize::MAX } else { given },
            hessian_product: automatic || self.hessian_product.is_some(),
            third_product: automatic || self.third_product.is_some(),
            sparse_hessian: self.sparse_hessian.is_some(),
        }
    }

    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Outcome {
        if let Some(rows) = self.costly_rows().filter(|_| order == 0) {
            let mut all = vec![0.0; 1 + rows.lower.len()];
            return self.simulate(x, &mut all).map(|()| out[0] = all[0]);
        }
        let by_jacobian =
            |s: &Squares| s.jacobian.is_some() || s.shape.jacobian && s.shape.count > MOST_RECORDED;
        match (self.sources.get_mut(&order), &mut self.squares) {
            (Some(Source::Serial(writer)), _) => writer(x, out),
            (Some(Source::Batched(evaluator)), _) => Batch::single(&mut **evaluator, x, order, out),
            (None, Some(squares)) if order == 0 => squares.value(x).map(|value| out[0] = value),
            (None, Some(squares)) if order == 1 && by_jacobian(squares) => squares.gradient(x, out),
            _ if self.automatic.is_none() => {
                Err(missing(&format!("a {}", Request::Derivative(order))))
            }
            _ if order == 0 => self.differentiate("a value", |f| succeed(|| out[0] = f.value(x))),
            _ => self.differentiate("derivatives", |f| f.derivative(x, order, out)),
        }
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Outcome {
        match &mut self.hessian_product {
            Some(product) => product(x, v, out),
            None => self.differentiate("Hessian products", |f| f.product(x, &[v], out)),
        }
    }

    fn third_product(&mut self, x: &[f64], u: &[f64], v: &[f64], out: &mut [f64]) -> Outcome {
        match &mut self.third_product {
            Some(product) => product(x, u, v, out),
            None => self.differentiate("third-derivative products", |f| f.product(x, &[u, v], out)),
        }
    }

    fn least_squares(&self) -> Option<LeastSquares> {
        self.squares.as_ref().map(|squares| squares.shape)
    }

    fn residuals(&mut self, x: &[f64], out: &mut [f64]) -> Outcome {
        self.squares.as_mut().ok_or_else(|| missing("residuals"))?.residuals(x, out)
    }

    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Outcome {
        match &mut self.row_jacobian {
            Some(jacobian) => jacobian(x, out),
            None => self.squares.as_mut().ok_or_else(|| missing("a Jacobian"))?.jacobian(x, out),
        }
    }

    fn jacobian_pattern(&self) -> Option<&JacobianPattern> {
        self.squares.as_ref()?.pattern.as_ref()
    }

    fn sparse_jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Outcome {
        self.squares.as_mut().ok_or_else(|| missing("a Jacobian"))?.sparse_jacobian(x, out)
    }

    /// A simulation with no rows is a plain function.
    fn costly_rows(&self) -> Option<&CostlyRows> {
        self.rows.as_ref().filter(|rows| !rows.lower.is_empty())
    }

    fn simulate(&mut self, x: &[f64], out: &mut [f64]) -> Outcome {
        match self.sources.get_mut(&0).ok_or_else(|| missing("a simulation"))? {
            Source::Serial(writer) => writer(x, out),
            Source::Batched(evaluator) => Batch::single(&mut **evaluator, x, 0, out),
        }
    }

    fn sparsity(&self) -> Option<&Sparsity> {
        self.sparsity.as_ref()
    }

    fn sparse_hessian(&mut self, x: &[f64], out: &mut [f64]) -> Outcome {
        self.sparse_hessian.as_mut().ok_or_else(|| missing("a sparse Hessian"))?(x, out)
    }

    fn evaluate_batch(&mut self, batch: &Batch) {
        match (self.sources.get_mut(&batch.order()), &mut self.squares) {
            (Some(Source::Batched(evaluator)), _) => evaluator.evaluate(batch),
            (_, Some(Squares { residuals: Residuals::Batched(evaluator), sigma, .. }))
                if batch.asks_for_residuals() =>
            {
                batch.divide_by(sigma);
                evaluator.evaluate(batch);
            }
            _ => in_turn(self, batch),
        }
    }

    fn limit_memory(&mut self, bytes: usize) {
        self.automatic.iter_mut().for_each(|automatic| automatic.memory_limit = bytes);
        self.squares.iter_mut().for_each(|squares| squares.recorder.memory_limit = Some(bytes));
    }

    fn runs(&self) -> usize {
        self.automatic.as_ref().map_or(0, |automatic| automatic.runs)
            + self.squares.as_ref().map_or(0, |squares| squares.recorder.runs)
    }

    fn operations(&self) -> usize {
        self.automatic
            .as_ref()
            .filter(|_| !self.sources.contains_key(&2))
            .map_or(0, Automatic::operations)
    }

    fn is_parallel(&self) -> bool {
        matches!(self.sources.get(&0), Some(Source::Batched(_)))
    }

    fn flaw(&self) -> Option<Failure> {
        self.flaw.borrow().clone()
    }

    fn validate(&self, dimension: usize) -> Result<(), FunctionError> {
        self.mistake.clone().map_or(Ok(()), Err)?;
        if self.least_squares().is_some_and(|squares| squares.count == 0) {
            return Err(FunctionError::NoResiduals);
        }
        let order = self.supplies().order;
        let gap = |given| FunctionError::Gap { given, missing: Request::Derivative(order + 1) };
        match self.sources.last_key_value() {
            Some((&top, _)) if top > order => Err(gap(Request::Derivative(top))),
            _ if order == 0 && self.row_jacobian.is_some() => Err(gap(Request::Jacobian)),
            _ if order > 0 && self.costly_rows().is_some() && self.row_jacobian.is_none() => {
                Err(FunctionError::Gap {
                    given: Request::Derivative(1),
                    missing: Request::Jacobian,
                })
            }
            _ if order == 0 && self.hessian_product.is_some() => Err(gap(Request::HessianProduct)),
            _ if order == 0 && self.sparse_hessian.is_some() => Err(gap(Request::SparseHessian)),
            _ => validate_patterns(self, dimension),
        }
    }
}
