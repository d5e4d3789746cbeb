//! Automatic derivatives of any order, from one recording of the user's function.
//!
//! The function is recorded afresh at each point, so branches and loops need no special care.

mod elementary;
mod float;
mod forward;
mod functions;
mod high_order;
mod jacobian;
mod operators;
mod sweeps;
mod tape;

pub(crate) use jacobian::{MOST_RECORDED, Recorded, Recorder};
pub use tape::Var;

use high_order::HighOrder;
use sweeps::Sweeps;
use tape::Tape;

type Recordable<'a> = Box<dyn FnMut(&[Var]) -> Var + 'a>;

/// A function over [`Var`], with its recording at the latest point.
pub(crate) struct Automatic<'a> {
    function: Recordable<'a>,
    /// Empty until a recording has finished.
    inputs: Vec<Var>,
    tape: Tape,
    sweeps: Sweeps,
    high_order: HighOrder,
}

impl<'a> Automatic<'a> {
    pub fn new(function: impl FnMut(&[Var]) -> Var + 'a) -> Self {
        Self {
            function: Box::new(function),
            inputs: Vec::new(),
            tape: Tape::new(),
            sweeps: Sweeps::default(),
            high_order: HighOrder::default(),
        }
    }

    /// Runs the function at `x`.
    pub fn value(&mut self, x: &[f64]) -> f64 {
        let mut inputs = std::mem::take(&mut self.inputs);
        let value = self.tape.record(x, &mut inputs, &mut self.function);
        self.inputs = inputs;
        self.sweeps.invalidate();
        value
    }

    /// Makes the recording current, and says whether it can be differentiated.
    fn prepare(&mut self, x: &[f64], out: &mut [f64]) -> bool {
        let same = |(var, x): (&Var, &f64)| var.value.to_bits() == x.to_bits();
        if self.inputs.len() != x.len() || !self.inputs.iter().zip(x).all(same) {
            self.value(x);
        }
        if self.tape.output.is_none() {
            out.fill(f64::NAN);
        }
        self.tape.output.is_some() && !x.is_empty()
    }

    /// The packed derivative of the given order, which is at least 1.
    pub fn derivative(&mut self, x: &[f64], order: usize, out: &mut [f64]) {
        if self.prepare(x, out) {
            match order {
                1 => out.copy_from_slice(self.sweeps.gradient(&self.tape)),
                2 => self.sweeps.hessian(&self.tape, out),
                _ => self.high_order.tensor(&self.tape, order, out),
            }
        }
    }

    pub fn hessian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) {
        if self.prepare(x, out) {
            self.sweeps.hessian_product(&self.tape, v, out);
        }
    }

    pub fn third_product(&mut self, x: &[f64], u: &[f64], v: &[f64], out: &mut [f64]) {
        if self.prepare(x, out) {
            self.high_order.third_product(&self.tape, u, v, out);
        }
    }
}
