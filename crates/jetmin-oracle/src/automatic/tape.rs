//! The recording of one evaluation, and the numbers that refer to it.

use super::forward::{Packed, Pass};
use super::node::{Curve, Node, Shape};
use super::stream::{PIECE, Stream};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering};

/// Node 0 stands for every constant, and the inputs follow it.
pub(super) const CONSTANT: u32 = 0;

/// Marks a result that mixes recordings. No tape has this identity.
const FOREIGN: u32 = 1;
/// The identity while nothing is recorded. As the upper half of a derivative it would be a NaN that
/// no arithmetic makes.
const CARRYING: u32 = 0x7ff4_0001;

/// A number whose derivatives are tracked, as seen by
/// [`Function::automatic`](crate::Function::automatic).
///
/// Use it as an `f64`: it mixes with `f64` on either side, compares, sums, and implements
/// [`num_traits::Float`]. `Var::from(2.0)` is a constant, and can be kept anywhere. Any other `Var`
/// belongs to one call of the function on one thread; a result that depends on a `Var` from
/// another call or thread has NaN derivatives, never silently wrong ones.
#[derive(Clone, Copy, Default)]
pub struct Var {
    pub(super) value: f64,
    /// Its derivatives are this times its node's, so that a constant multiple needs no node.
    pub(super) factor: f64,
    pub(super) node: u32,
    pub(super) tape: u32,
}

impl Var {
    /// A number that is not a constant, but whose derivatives are not wanted.
    pub(super) fn untracked(value: f64) -> Self {
        Self { value, factor: 1.0, node: FOREIGN, tape: FOREIGN }
    }

    pub(super) fn carrying(value: f64, derivative: f64, pass: Pass) -> Self {
        let Packed { low, high } = pass.pack(derivative);
        Self { value, factor: 1.0, node: low, tape: high }
    }

    pub(super) fn carried(self, pass: Pass) -> f64 {
        self.factor * pass.unpack(Packed { low: self.node, high: self.tape })
    }
}

pub(super) struct Tape {
    /// Even while recording.
    identity: u32,
    /// Set while derivatives are carried forward, and nothing is recorded.
    pass: Option<Pass>,
    pub dimension: usize,
    /// The nodes after the inputs.
    pub nodes: Vec<Node>,
    pub curves: Vec<Curve>,
    /// `None` if the result depends on a `Var` from another recording or thread.
    pub output: Option<u32>,
    /// The most operations that are held at once, and how many have been let go for that.
    pub room: usize,
    dropped: usize,
    /// Takes in the operations before they are let go.
    pub stream: Option<Box<Stream>>,
}

thread_local! {
    // At rest it owns nothing, and with no destructor it is quicker to reach.
static ACTIVE: RefCell<ManuallyDrop<Tape>> = const { RefCell::new(ManuallyDrop::new(Tape::new())) };
}

/// Swaps a tape in for the thread's, and back on drop, so that recordings nest and unwind.
struct Activation<'a>(&'a mut Tape);

impl Activation<'_> {
    fn swap(&mut self) {
        ACTIVE.with_borrow_mut(|active| std::mem::swap(&mut **active, self.0));
    }
}

impl Drop for Activation<'_> {
    fn drop(&mut self) {
        self.swap();
    }
}

impl Default for Tape {
    fn default() -> Self {
        Self::new()
    }
}

impl Tape {
    pub const fn new() -> Self {
        Self {
            identity: CARRYING,
            pass: None,
            dimension: 0,
            nodes: Vec::new(),
            curves: Vec::new(),
            output: None,
            room: usize::MAX,
            dropped: 0,
            stream: None,
        }
    }

    /// The index of the first node that is an operation.
    #[inline]
    pub fn first_operation(&self) -> usize {
        self.dimension + 1
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.first_operation() + self.dropped + self.nodes.len()
    }

    /// Whether it holds all of its evaluation.
    pub fn is_whole(&self) -> bool {
        self.dropped == 0
    }

    /// Hands the operations to the stream, if there is one, and lets them go.
    #[cold]
    fn spill(&mut self) {
        let first = self.first_operation() + self.dropped;
        if u32::try_from(self.len()).is_err() {
            self.stream = None;
        }
        if let Some(stream) = &mut self.stream {
            stream.take(first, &self.nodes, &self.curves);
        }
        self.dropped += self.nodes.len();
        self.nodes.clear();
        self.curves.clear();
        self.nodes.shrink_to(PIECE);
        self.curves.shrink_to(PIECE);
        self.room = PIECE;
    }

    pub fn record(
        &mut self,
        x: &[f64],
        inputs: &mut Vec<Var>,
        function: &mut dyn FnMut(&[Var]) -> Var,
    ) -> f64 {
        static IDENTITIES: AtomicU32 = AtomicU32::new(2);
        let identity = IDENTITIES.fetch_add(2, Ordering::Relaxed).max(2);
        (self.identity, self.pass) = (identity, None);
        (self.dimension, self.dropped) = (x.len(), 0);
        self.nodes.clear();
        self.curves.clear();
        inputs.clear();
        inputs.extend(x.iter().zip(1..).map(|(&value, node)| Var {
            value,
            factor: 1.0,
            node,
            tape: identity,
        }));
        let result = {
            let mut activation = Activation(self);
            activation.swap();
            function(inputs).with_own_node()
        };
        self.output = self.node_of(result);
        if self.stream.is_some() {
            self.spill();
        }
        result.value
    }

    /// `None` if `result` depends on a `Var` from another recording or thread.
    pub fn node_of(&self, result: Var) -> Option<u32> {
        let ours = result.node == CONSTANT || result.tape == self.identity;
        (ours && u32::try_from(self.len()).is_ok()).then_some(result.node)
    }

    /// Runs `work` on numbers that carry a derivative each.
    pub fn carry<R>(&mut self, pass: Pass, work: impl FnOnce() -> R) -> R {
        (self.identity, self.pass) = (CARRYING, Some(pass));
        let mut activation = Activation(self);
        activation.swap();
        work()
    }
}

/// Records an operation on operands from the tapes `owners`, and returns its result.
#[inline(always)]
pub(super) fn push(owners: [u32; 2], value: f64, node: Node, shape: Option<Shape>) -> Var {
    // Two small calls with their arguments in registers beat one that takes the shape in memory.
    let Some(index) =
        push_node(owners[0], owners[1], node.left, node.right, node.by_left, node.by_right)
    else {
        return unrecorded(owners, value, node);
    };
    if let Some(shape) = shape {
        ACTIVE.with_borrow_mut(|tape| {
            if tape.stream.as_ref().is_none_or(|stream| stream.order > 1) {
                tape.curves.push(Curve { node: index, shape });
            }
        });
    }
    Var { value, factor: 1.0, node: index, tape: owners[0] }
}

#[inline(never)]
fn unrecorded(owners: [u32; 2], value: f64, node: Node) -> Var {
    let Some(pass) = ACTIVE.with_borrow(|tape| tape.pass) else { return Var::untracked(value) };
    let part = |low: u32, high: u32, slope: f64| match pass.unpack(Packed { low, high }) {
        0.0 => 0.0,
        derivative => slope * derivative,
    };
    let derivative =
        part(node.left, owners[0], node.by_left) + part(node.right, owners[1], node.by_right);
    Var::carrying(value, derivative, pass)
}

#[inline(never)]
fn push_node(
    first: u32,
    second: u32,
    left: u32,
    right: u32,
    by_left: f64,
    by_right: f64,
) -> Option<u32> {
    // Unlike `with`, this is inlined, so that the arguments stay in registers.
    let pushed = ACTIVE.try_with(move |tape| {
        let mut tape = tape.borrow_mut();
        if first != tape.identity || second != tape.identity {
            return None;
        }
        if tape.nodes.len() >= tape.room {
            tape.spill();
        }
        let index = tape.len() as u32;
        tape.nodes.push(Node { left, right, by_left, by_right });
        Some(index)
    });
    pushed.ok()?
}
