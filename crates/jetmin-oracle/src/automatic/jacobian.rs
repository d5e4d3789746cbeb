//! The Jacobian of a function with many results.

use super::forward;
use super::scalar::SWEPT_BYTES;
use super::stream::PIECE;
use super::sweeps::Sweeps;
use super::tape::{Tape, Var};
use crate::Failure;
use std::cell::RefCell;
use std::rc::Rc;

/// Above this many results, a recording of them all would take too much memory. The function is
/// then run once for each variable instead.
pub(crate) const MOST_RECORDED: usize = 50_000;
/// The columns that one sweep carries.
const LANES: usize = 4;

type Whole<'a> = Rc<dyn Fn(&[Var], &mut [Var]) -> Result<(), Failure> + 'a>;
type Row<'a> = Rc<dyn Fn(usize, &[Var]) -> Result<Var, Failure> + 'a>;

/// A function over [`Var`] with many results. Clones share it.
#[derive(Clone)]
pub(crate) enum Recorded<'a> {
    Whole(Whole<'a>),
    /// Each result is computed by itself, so that only one need be recorded at a time.
    Rows(Row<'a>),
}

impl<'a> Recorded<'a> {
    // The cell goes inside the closure, where it leaves `Function` covariant in its lifetime.
    pub fn whole(function: impl FnMut(&[Var], &mut [Var]) -> Result<(), Failure> + 'a) -> Self {
        let function = RefCell::new(function);
        Self::Whole(Rc::new(move |x, out| function.borrow_mut()(x, out)))
    }

    pub fn rows(row: impl FnMut(usize, &[Var]) -> Result<Var, Failure> + 'a) -> Self {
        let row = RefCell::new(row);
        Self::Rows(Rc::new(move |i, x| row.borrow_mut()(i, x)))
    }

    pub fn write(&self, x: &[Var], out: &mut [Var]) -> Result<(), Failure> {
        match self {
            Self::Whole(function) => function(x, out),
            Self::Rows(row) => (0..out.len()).try_for_each(|i| row(i, x).map(|r| out[i] = r)),
        }
    }
}

/// Buffers for evaluating a [`Recorded`] function.
#[derive(Default)]
pub(crate) struct Recorder {
    tape: Tape,
    sweeps: Sweeps,
    inputs: Vec<Var>,
    results: Vec<Var>,
    /// `None` for no limit.
    pub memory_limit: Option<usize>,
    /// How often the function has been run, for all its results.
    pub runs: usize,
}

impl Recorder {
    pub fn values(&mut self, f: &Recorded, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.runs += 1;
        self.inputs.clear();
        self.inputs.extend(x.iter().copied().map(Var::untracked));
        if let Recorded::Rows(row) = f {
            return (0..out.len()).try_for_each(|i| row(i, &self.inputs).map(|r| out[i] = r.value));
        }
        self.clear_results(out.len());
        f.write(&self.inputs, &mut self.results)?;
        out.iter_mut().zip(&self.results).for_each(|(out, result)| *out = result.value);
        Ok(())
    }

    /// Row by row.
    pub fn jacobian(&mut self, f: &Recorded, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let Some(count) = out.len().checked_div(x.len()) else { return Ok(()) };
        self.tape.room =
            self.memory_limit.map_or(usize::MAX, |limit| PIECE.max(limit / SWEPT_BYTES));
        let recorded = match f {
            Recorded::Rows(row) => self.by_rows(row, x, out)?,
            Recorded::Whole(whole) => count <= MOST_RECORDED && self.by_sweeps(whole, x, out)?,
        };
        if recorded { Ok(()) } else { self.by_columns(f, x, out) }
    }

    fn clear_results(&mut self, count: usize) {
        self.results.clear();
        self.results.resize(count, Var::default());
    }

    /// Says whether the recordings fitted in memory.
    fn by_rows(&mut self, row: &Row, x: &[f64], out: &mut [f64]) -> Result<bool, Failure> {
        self.runs += 1;
        for (i, out) in out.chunks_mut(x.len()).enumerate() {
            let mut failure = None;
            self.tape.record(x, &mut self.inputs, &mut |x| {
                row(i, x).map_err(|error| failure = Some(error)).unwrap_or_default()
            });
            failure.map_or(Ok(()), Err)?;
            if !self.tape.is_whole() {
                return Ok(false);
            }
            self.sweeps.invalidate();
            match self.tape.output {
                Some(_) => out.copy_from_slice(self.sweeps.gradient(&self.tape)),
                None => out.fill(f64::NAN),
            }
        }
        Ok(true)
    }

    /// Says whether the recording fitted in memory.
    fn by_sweeps(&mut self, whole: &Whole, x: &[f64], out: &mut [f64]) -> Result<bool, Failure> {
        self.runs += 1;
        let (n, mut outcome) = (x.len(), Ok(()));
        self.clear_results(out.len() / n);
        self.tape.record(x, &mut self.inputs, &mut |x| {
            outcome = whole(x, &mut self.results);
            Var::default()
        });
        outcome?;
        if !self.tape.is_whole() {
            return Ok(false);
        }
        for start in (0..n).step_by(LANES) {
            let unit = |i| std::array::from_fn(|lane| f64::from(i == start + lane));
            let tangents = self.sweeps.tangents::<LANES>(&self.tape, unit);
            for (row, &result) in out.chunks_mut(n).zip(&self.results) {
                let node = self.tape.node_of(result);
                let slopes = node.map_or([f64::NAN; LANES], |node| {
                    tangents[node as usize].map(|slope| result.factor * slope)
                });
                row[start..].iter_mut().zip(slopes).for_each(|(entry, slope)| *entry = slope);
            }
        }
        Ok(true)
    }

    fn by_columns(&mut self, f: &Recorded, x: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        for j in 0..x.len() {
            self.clear_results(out.len() / x.len());
            let pass = forward::Pass::next();
            self.inputs.clear();
            self.inputs.extend((0..x.len()).map(|i| Var::carrying(x[i], f64::from(i == j), pass)));
            self.tape.carry(pass, || f.write(&self.inputs, &mut self.results))?;
            self.runs += 1;
            for (row, result) in out.chunks_mut(x.len()).zip(&self.results) {
                row[j] = result.carried(pass);
            }
        }
        Ok(())
    }
}
