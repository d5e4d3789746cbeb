//! Calling the user's Python functions.

use crate::trouble::Trouble;
use jetmin::LeastSquares;
use jetmin::{Batch, BatchEvaluator, Failure};
use numpy::prelude::*;
use numpy::{PyArray1, PyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

/// A copy of an array, which stays as it is while other threads run.
pub fn copied(array: &Bound<PyAny>) -> PyResult<Vec<f64>> {
    Ok(array.extract::<numpy::PyReadonlyArray1<f64>>()?.as_slice()?.to_vec())
}

/// The fields of `_calls.Call`.
#[derive(FromPyObject)]
pub struct Call {
    function: Py<PyAny>,
    shape: Vec<usize>,
    /// Makes an array of that shape from any result, or raises.
    convert: Py<PyAny>,
    /// Maps the function over a list of points.
    many: Option<Py<PyAny>>,
}

impl Call {
    pub fn width(&self) -> usize {
        self.shape.iter().product()
    }

    /// Each argument is a new array, which the function may keep or change.
    pub fn write(&self, py: Python, arguments: &[&[f64]], out: &mut [f64]) -> PyResult<()> {
        let arguments = PyTuple::new(py, arguments.iter().map(|x| PyArray1::from_slice(py, x)))?;
        self.read(&self.function.bind(py).call1(arguments)?, out)
    }

    /// For a closure that cannot fail. An exception is left in `trouble`.
    pub fn write_or_nan(&self, trouble: &Trouble, x: &[f64], out: &mut [f64]) {
        if trouble.guard(|py| self.write(py, &[x], out)).is_err() {
            out.fill(f64::NAN);
        }
    }

    fn read(&self, result: &Bound<PyAny>, out: &mut [f64]) -> PyResult<()> {
        if let (Ok(number), [out]) = (result.cast::<PyFloat>(), &mut *out) {
            *out = number.value();
            return Ok(());
        }
        let is_ready = |array: &&Bound<PyArrayDyn<f64>>| {
            array.shape() == self.shape && array.is_c_contiguous() && array.is_aligned()
        };
        let array = match result.cast::<PyArrayDyn<f64>>().ok().filter(is_ready) {
            Some(array) => array.clone(),
            None => self.convert.bind(result.py()).call1((result,))?.cast_into()?,
        };
        out.copy_from_slice(array.try_readonly()?.as_slice()?);
        Ok(())
    }
}

#[derive(Default)]
struct Answer {
    x: Vec<f64>,
    result: Vec<f64>,
}

impl Answer {
    fn holding(mut self, x: &[f64], result: &[f64]) -> Self {
        x.clone_into(&mut self.x);
        result.clone_into(&mut self.result);
        self
    }
}

/// A function of x alone during one run, with its count and its latest answers.
pub struct Counted<'a> {
    call: &'a Call,
    trouble: &'a Trouble,
    pub count: Cell<usize>,
    /// The newest is first. They save a call when the result needs the answer at the final point.
    recent: RefCell<VecDeque<Answer>>,
    kept: usize,
    /// Of residuals, the answer with the least value, which a run that is cut short returns.
    lowest: RefCell<Option<Answer>>,
    squares: Option<LeastSquares>,
}

impl<'a> Counted<'a> {
    pub fn new(call: &'a Call, trouble: &'a Trouble, kept: usize) -> Self {
        Self {
            call,
            trouble,
            count: Cell::new(0),
            recent: RefCell::default(),
            kept,
            lowest: RefCell::default(),
            squares: None,
        }
    }

    pub fn of_residuals(self, squares: LeastSquares) -> Self {
        Self { squares: Some(squares), ..self }
    }

    pub fn is_mapped(&self) -> bool {
        self.call.many.is_some()
    }

    pub fn write(&self, arguments: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        self.trouble.guard(|py| {
            self.count.set(self.count.get() + 1);
            self.call.write(py, arguments, out)
        })?;
        self.remember(arguments[0], out);
        Ok(())
    }

    /// The same for a function that returns one number.
    pub fn number(&self, x: &[f64]) -> Result<f64, Failure> {
        let mut out = [0.0];
        self.write(&[x], &mut out).map(|()| out[0])
    }

    pub fn remember(&self, x: &[f64], result: &[f64]) {
        if let Some(squares) = self.squares {
            let mut lowest = self.lowest.borrow_mut();
            if lowest
                .as_ref()
                .is_none_or(|lowest| squares.value(result) < squares.value(&lowest.result))
            {
                *lowest = Some(lowest.take().unwrap_or_default().holding(x, result));
            }
        }
        if self.kept > 0 {
            let mut recent = self.recent.borrow_mut();
            let oldest = (recent.len() == self.kept).then(|| recent.pop_back()).flatten();
            recent.push_front(oldest.unwrap_or_default().holding(x, result));
        }
    }

    /// The answer at a point that the run has visited. It is NaN if a new call is needed, and fails or would be
    /// more than the `most` that are allowed.
    pub fn at(&self, x: &[f64], most: usize) -> Vec<f64> {
        let known = self
            .recent
            .borrow()
            .iter()
            .chain(&*self.lowest.borrow())
            .find(|answer| answer.x == x)
            .map(|answer| answer.result.clone());
        known.unwrap_or_else(|| {
            let mut out = vec![0.0; self.call.width()];
            if self.count.get() >= most || self.write(&[x], &mut out).is_err() {
                out.fill(f64::NAN);
            }
            out
        })
    }

    fn map(&self, py: Python, many: &Py<PyAny>, batch: &Batch) -> PyResult<()> {
        let points: Vec<Vec<f64>> = (0..batch.len()).map(|index| batch.point(index)).collect();
        let arrays: Vec<_> = points.iter().map(|x| PyArray1::from_slice(py, x)).collect();
        self.count.set(self.count.get() + points.len());
        let (results, mut out) = (many.bind(py).call1((arrays,))?, vec![0.0; batch.result_len()]);
        for (index, result) in (0..points.len()).zip(results.try_iter()?) {
            self.call.read(&result?, &mut out)?;
            self.remember(&points[index], &out);
            batch.deliver(index, Ok(&out));
        }
        Ok(())
    }
}

impl BatchEvaluator for &Counted<'_> {
    fn evaluate(&mut self, batch: &Batch) {
        if let Some(many) = &self.call.many {
            // An exception cancels the run, which excuses the points that are left.
            let _ = self.trouble.guard(|py| self.map(py, many, batch));
        }
    }
}
