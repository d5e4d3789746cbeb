//! The closures behind a sum of squares.

use super::pattern::JacobianPattern;
use super::shape::{LeastSquares, weigh};
use crate::automatic::{Recorded, Recorder};
use crate::oracle::missing;
use crate::{Batch, BatchEvaluator, Failure, FunctionError, Var};
use jetmin_tensor::vector::add_scaled;
use std::cell::RefCell;
use std::rc::Rc;

pub(crate) type Writer<'a> = Box<dyn FnMut(&[f64], &mut [f64]) -> Result<(), Failure> + 'a>;

pub(crate) enum Residuals<'a> {
    Serial(Writer<'a>),
    Batched(Box<dyn BatchEvaluator + 'a>),
    /// The sum's own recording shares the closure.
    Automatic(Recorded<'a>),
}

pub(crate) struct Squares<'a> {
    pub shape: LeastSquares,
    pub residuals: Residuals<'a>,
    pub jacobian: Option<Writer<'a>>,
    /// With this, `jacobian` writes one value for each of its entries.
    pub pattern: Option<JacobianPattern>,
    /// Empty for none.
    pub sigma: Rc<[f64]>,
    pub recorder: Recorder,
    /// The latest point and its residuals. They are kept once a gradient has needed them.
    keeps_latest: bool,
    latest_x: Vec<f64>,
    latest: Vec<f64>,
}

impl<'a> Squares<'a> {
    pub fn new(count: usize, residuals: Residuals<'a>) -> Self {
        let jacobian = matches!(residuals, Residuals::Automatic(_));
        Self {
            shape: LeastSquares { jacobian, ..LeastSquares::new(count) },
            residuals,
            jacobian: None,
            pattern: None,
            sigma: Rc::new([]),
            recorder: Recorder::default(),
            keeps_latest: false,
            latest_x: Vec::new(),
            latest: Vec::new(),
        }
    }

    pub fn residuals(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        match &mut self.residuals {
            Residuals::Serial(writer) => writer(x, out)?,
            Residuals::Batched(evaluator) => Batch::single(&mut **evaluator, x, 0, out)?,
            Residuals::Automatic(function) => {
                self.recorder.values(function, x, out)?;
            }
        }
        weigh(out, &self.sigma);
        if self.keeps_latest {
            x.clone_into(&mut self.latest_x);
            out.clone_into(&mut self.latest);
        }
        Ok(())
    }

    pub fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        match (&mut self.jacobian, &self.residuals) {
            (Some(writer), _) if let Some(pattern) = &self.pattern => {
                let mut values = vec![0.0; pattern.entries().len()];
                writer(x, &mut values)?;
                pattern.scatter(&values, x.len(), out);
            }
            (Some(writer), _) => writer(x, out)?,
            (None, Residuals::Automatic(function)) => {
                self.recorder.jacobian(function, x, out)?;
            }
            (None, _) => return Err(missing("a Jacobian")),
        }
        weigh(out, &self.sigma);
        Ok(())
    }

    pub fn sparse_jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let (Some(writer), Some(pattern)) = (&mut self.jacobian, &self.pattern) else {
            return Err(missing("a sparse Jacobian"));
        };
        writer(x, out)?;
        if !self.sigma.is_empty() {
            out.iter_mut()
                .zip(pattern.entries())
                .for_each(|(out, [row, _])| *out /= self.sigma[*row]);
        }
        Ok(())
    }

    pub fn value(&mut self, x: &[f64]) -> Result<f64, Failure> {
        let mut residuals = vec![0.0; self.shape.count];
        self.residuals(x, &mut residuals).map(|()| self.shape.value(&residuals))
    }

    pub fn gradient(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.keeps_latest = true;
        if self.latest_x != x {
            self.value(x)?;
        }
        if let Some(count) = self.pattern.as_ref().map(|pattern| pattern.entries().len()) {
            let mut values = vec![0.0; count];
            self.sparse_jacobian(x, &mut values)?;
            for ([row, column], value) in self.pattern.iter().flat_map(|p| p.entries()).zip(values)
            {
                out[*column] += self.shape.pull(self.latest[*row]) * value;
            }
            return Ok(());
        }
        let mut jacobian = vec![0.0; self.shape.count * x.len()];
        self.jacobian(x, &mut jacobian)?;
        for (row, &residual) in jacobian.chunks(x.len().max(1)).zip(&self.latest) {
            add_scaled(out, self.shape.pull(residual), row);
        }
        Ok(())
    }

    /// The whole sum over [`Var`], if the residuals are. A failure goes to `failure`.
    pub fn recorded_sum(
        &self,
        failure: Rc<RefCell<Option<Failure>>>,
    ) -> Option<impl FnMut(&[Var]) -> Var + use<'a>> {
        let Residuals::Automatic(function) = &self.residuals else { return None };
        let (function, sigma, shape) = (function.clone(), Rc::clone(&self.sigma), self.shape);
        Some(move |x: &[Var]| {
            let mut residuals = vec![Var::default(); shape.count];
            *failure.borrow_mut() = function.write(x, &mut residuals).err();
            let term = |(i, &r): (usize, &Var)| {
                let r = sigma.get(i).map_or(r, |sigma| r * (1.0 / sigma));
                shape.loss.map_or_else(|| r.powi(2), |loss| loss.recorded(r))
            };
            residuals.iter().enumerate().map(term).sum()
        })
    }
}

pub(crate) fn require_length(
    name: &'static str,
    given: usize,
    rows: usize,
) -> Result<(), FunctionError> {
    if given == rows { Ok(()) } else { Err(FunctionError::WrongLength { name, given, rows }) }
}

/// Names the first of `data` that `is_valid` refuses.
pub(crate) fn require_each(
    name: &'static str,
    data: impl IntoIterator<Item = f64>,
    is_valid: fn(f64) -> bool,
    valid: &'static str,
) -> Result<(), FunctionError> {
    match data.into_iter().enumerate().find(|(_, value)| !is_valid(*value)) {
        Some((row, value)) => Err(FunctionError::BadDatum { name, row, value, valid }),
        None => Ok(()),
    }
}
