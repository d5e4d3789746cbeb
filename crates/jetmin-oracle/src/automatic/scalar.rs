//! A function with one result: which recordings to keep, and when to stream instead.

use super::high_order::HighOrder;
use super::jets::Wanted;
use super::stream::{PIECE, Stream};
use super::sweeps::Sweeps;
use super::tape::{Tape, Var};
use crate::{Failure, FunctionError};

/// The most bytes that an operation takes: recorded and swept for a gradient, and swept for any
/// other derivative up to the third.
const RECORDED_BYTES: usize = 80;
pub(super) const SWEPT_BYTES: usize = 300;
/// An evaluation of more operations than this is long. It is streamed if it has few variables, and
/// up to the next number if it would not fit otherwise. Streaming takes time in proportion to them.
const LONG: usize = 250_000;
const FEW_VARIABLES: usize = 32;
const MOST_STREAMED: usize = 200;
/// Streaming does not pay if one node in this many needs a place of its own.
const PINNED_SHARE: usize = 8;
/// The short recordings that are kept, so that a method can go back without running the function.
const KEPT: usize = 4;

type Recordable<'a> = Box<dyn FnMut(&[Var]) -> Var + 'a>;

#[derive(Default)]
struct Recording {
    /// Empty until it has finished.
    inputs: Vec<Var>,
    tape: Tape,
    /// What a stream gave with the value; otherwise empty.
    gradient: Vec<f64>,
}

impl Recording {
    fn is_at(&self, x: &[f64]) -> bool {
        self.inputs.len() == x.len()
            && self.inputs.iter().zip(x).all(|(var, x)| var.value.to_bits() == x.to_bits())
    }
}

/// What is known of the function's evaluations.
#[derive(Clone, Copy, PartialEq)]
enum Length {
    Short,
    Streamed,
    /// Long, with too many far uses for a stream.
    Tangled,
}

/// A function over [`Var`], with its recordings at the latest points.
pub(crate) struct Automatic<'a> {
    function: Recordable<'a>,
    /// The one in use is first. One that was differentiated is let go after those that were not.
    recordings: Vec<Recording>,
    differentiated: bool,
    length: Length,
    /// The nodes that the latest stream used from afar.
    pinned: Vec<u32>,
    sweeps: Sweeps,
    high_order: HighOrder,
    pub memory_limit: usize,
    /// How often the function has been run.
    pub runs: usize,
}

impl<'a> Automatic<'a> {
    pub fn new(function: impl FnMut(&[Var]) -> Var + 'a) -> Self {
        Self {
            function: Box::new(function),
            recordings: vec![Recording::default()],
            differentiated: false,
            length: Length::Short,
            pinned: Vec::new(),
            sweeps: Sweeps::default(),
            high_order: HighOrder::default(),
            memory_limit: usize::MAX,
            runs: 0,
        }
    }

    /// Runs the function at `x`.
    pub fn value(&mut self, x: &[f64]) -> f64 {
        self.make_room();
        if self.length != Length::Streamed {
            let fitting = self.memory_limit / SWEPT_BYTES;
            let room = match x.len() {
                ..=FEW_VARIABLES if self.length == Length::Short => fitting.min(LONG),
                ..=MOST_STREAMED => fitting,
                _ => self.memory_limit / RECORDED_BYTES,
            };
            let value = self.run(x, room.max(PIECE));
            if !self.recordings[0].tape.is_whole() && x.len() <= MOST_STREAMED {
                self.length = Length::Streamed;
            }
            return value;
        }
        let mut gradient = vec![0.0; x.len()];
        let Ok(Streamed { value, whole }) = self.stream(x, Wanted::Tensor(1), &mut gradient) else {
            return self.run(x, PIECE);
        };
        self.recordings[0].gradient = if whole { gradient } else { Vec::new() };
        value
    }

    pub fn operations(&self) -> usize {
        self.recordings[0].tape.len()
    }

    /// Puts first the recording that is least likely to be wanted again.
    fn make_room(&mut self) {
        let tape = &self.recordings[0].tape;
        let long = tape.is_whole() && tape.len() > LONG.min(self.memory_limit / SWEPT_BYTES / KEPT);
        if long {
            return self.recordings.truncate(1);
        }
        if self.recordings.len() < KEPT {
            self.recordings.insert(1, Recording::default());
            return self.recordings.swap(0, 1);
        }
        if std::mem::take(&mut self.differentiated) {
            self.recordings.swap(0, KEPT - 1);
        }
        self.recordings[..KEPT - 1].rotate_right(1);
    }

    fn run(&mut self, x: &[f64], room: usize) -> f64 {
        let recording = &mut self.recordings[0];
        let mut inputs = std::mem::take(&mut recording.inputs);
        self.sweeps.invalidate();
        recording.gradient.clear();
        (self.runs, recording.tape.room) = (self.runs + 1, room);
        let value = recording.tape.record(x, &mut inputs, &mut self.function);
        recording.inputs = inputs;
        value
    }

    fn stream(&mut self, x: &[f64], wanted: Wanted, out: &mut [f64]) -> Result<Streamed, Failure> {
        self.require(Stream::bytes(wanted, x.len(), self.pinned.len()))?;
        let stream = Stream::new(wanted, x.len(), std::mem::take(&mut self.pinned));
        self.recordings[0].tape.stream = Some(Box::new(stream));
        let value = self.run(x, PIECE);
        let tape = &mut self.recordings[0].tape;
        let (Some(mut stream), Some(output)) = (tape.stream.take(), tape.output) else {
            out.fill(f64::NAN);
            return Ok(Streamed { value, whole: true });
        };
        let whole = stream.read(output, tape.len(), out);
        // No more are listed than it takes to be refused.
        self.pinned =
            stream.used_from_afar().take(self.memory_limit / size_of::<[f64; 4]>()).collect();
        if self.pinned.len() > tape.len() / PINNED_SHARE
            && tape.len() < self.memory_limit / SWEPT_BYTES
        {
            (self.length, self.pinned) = (Length::Tangled, Vec::new());
        }
        Ok(Streamed { value, whole })
    }

    fn require(&self, needed: u128) -> Result<(), Failure> {
        let limit = self.memory_limit;
        if needed <= limit as u128 {
            Ok(())
        } else {
            Err(FunctionError::TooLarge { needed, limit }.into())
        }
    }

    fn differentiate(&mut self, x: &[f64], wanted: Wanted, out: &mut [f64]) -> Result<(), Failure> {
        match self.recordings.iter().position(|recording| recording.is_at(x)) {
            _ if x.is_empty() => return Ok(()),
            Some(0) => {}
            Some(at) => {
                self.recordings[..=at].rotate_right(1);
                self.sweeps.invalidate();
            }
            None if self.length == Length::Streamed && wanted.order() > 1 => self.make_room(),
            None => drop(self.value(x)),
        }
        self.differentiated = true;
        // A first stream finds the nodes to keep, or that the whole is better recorded.
        for _ in 0..3 {
            let Recording { tape, gradient, .. } = &self.recordings[0];
            match self.length {
                _ if wanted.order() == 1 && !gradient.is_empty() => {
                    out.copy_from_slice(gradient);
                    return Ok(());
                }
                _ if tape.is_whole() && self.recordings[0].is_at(x) => {
                    return self.sweep(wanted, out);
                }
                Length::Streamed => {
                    if self.stream(x, wanted, out)?.whole {
                        return Ok(());
                    }
                }
                Length::Tangled => drop(self.value(x)),
                Length::Short => {
                    self.require(self.recordings[0].tape.len() as u128 * SWEPT_BYTES as u128)?
                }
            }
        }
        Err(Failure::stop(
            "the function does not take the same steps each time at one point, so its derivatives cannot be found",
        ))
    }

    fn sweep(&mut self, wanted: Wanted, out: &mut [f64]) -> Result<(), Failure> {
        let tape = &self.recordings[0].tape;
        let (nodes, curves) = (tape.len() as u128, tape.curves.len() as u128);
        // The numbers for each node: its own, its adjoint, and those of the sweep.
        let numbers = 4 + match wanted {
            Wanted::Tensor(1) => 0,
            Wanted::Product([_]) => 2,
            Wanted::Product(_) => 14,
            Wanted::Tensor(order) => {
                16.max(3 * (1 << (order - 1).min(tape.dimension).min(32)).max(order as u128))
            }
        };
        if tape.len() > PIECE {
            self.require(8 * numbers * nodes + 96 * curves)?;
        }
        match wanted {
            _ if tape.output.is_none() => out.fill(f64::NAN),
            Wanted::Tensor(1) => out.copy_from_slice(self.sweeps.gradient(tape)),
            Wanted::Tensor(2) => self.sweeps.hessian(tape, out),
            Wanted::Tensor(order) => self.high_order.tensor(tape, order, out),
            Wanted::Product([v]) => self.sweeps.hessian_product(tape, v, out),
            Wanted::Product(vectors) => {
                self.high_order.third_product(tape, vectors[0], vectors[1], out)
            }
        }
        Ok(())
    }

    /// The packed derivative of the given order, which is at least 1.
    pub fn derivative(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure> {
        self.differentiate(x, Wanted::Tensor(order), out)
    }

    /// The Hessian or the third derivative, applied to one or two vectors.
    pub fn product(
        &mut self,
        x: &[f64],
        vectors: &[&[f64]],
        out: &mut [f64],
    ) -> Result<(), Failure> {
        self.differentiate(x, Wanted::Product(vectors), out)
    }
}

/// The outcome of one streamed run.
struct Streamed {
    value: f64,
    /// Whether the derivative is right; if not, the next run will have what it missed.
    whole: bool,
}
