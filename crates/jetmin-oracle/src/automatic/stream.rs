//! Derivatives of an evaluation that is too long to keep, carried forward a piece at a time.
//!
//! The first nodes keep their polynomials, and the rest share a ring. A node that is used after its
//! place in the ring has gone is noted, and gets a place of its own when the function is run again.

use super::elementary::Sample;
use super::jets::{Jets, Wanted};
use super::node::{Curve, Node, Shape};
use aligned_vec::{AVec, avec};
use jetmin_tensor::vector::add_scaled;
use pulp::{Arch, Simd, WithSimd};
use std::cell::Cell;

/// The nodes in a piece, and the places for the first nodes and in the ring. More miss fewer uses,
/// and fall out of the cache.
pub(super) const PIECE: usize = 512;
const FIRST: usize = 512;
const RING: usize = 1024;
const LANES: usize = 4;

pub(super) struct Stream {
    jets: Jets,
    pub order: usize,
    /// The polynomial at each place, in this many groups of lanes.
    rows: AVec<[f64; LANES]>,
    groups: usize,
    /// The nodes below this keep their places.
    kept: usize,
    /// The nodes with places of their own, in order, and how many of them have been passed.
    pinned: Vec<u32>,
    passed: usize,
    /// A bit for each node that was used from afar, and whether any of them had no place.
    far: Vec<u64>,
    missed: bool,
}

struct Piece<'a> {
    stream: &'a mut Stream,
    first: usize,
    nodes: &'a [Node],
    curves: &'a [Curve],
}

impl WithSimd for Piece<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { stream, first, nodes, curves } = self;
        match (stream.order, stream.groups) {
            // A known length lets the compiler unroll the commonest cases.
            (1, 1) => stream.sweep::<1>(first, nodes, &[]),
            (1, 2) => stream.sweep::<2>(first, nodes, &[]),
            (1, 3) => stream.sweep::<3>(first, nodes, &[]),
            (1, _) => stream.sweep::<0>(first, nodes, &[]),
            _ => stream.sweep::<0>(first, nodes, curves),
        }
    }
}

impl Stream {
    pub fn bytes(wanted: Wanted, n: usize, pinned: usize) -> u128 {
        8 * wanted.width(n).next_multiple_of(LANES) as u128 * (n + FIRST + RING + pinned) as u128
    }

    pub fn new(wanted: Wanted, n: usize, pinned: Vec<u32>) -> Self {
        let (jets, groups, kept) =
            (Jets::new(wanted, n), wanted.width(n).div_ceil(LANES), n + FIRST);
        let mut rows = avec![[0.0; LANES]; (kept + RING + pinned.len()) * groups];
        (0..n).for_each(|i| jets.seed(wanted, i, n, rows[(i + 1) * groups..].as_flattened_mut()));
        Self {
            jets,
            order: wanted.order(),
            rows,
            groups,
            kept,
            pinned,
            passed: 0,
            far: Vec::new(),
            missed: false,
        }
    }

    /// The place of a node, when node `now` is next to be written.
    #[inline(always)]
    fn place(&mut self, node: usize, now: usize) -> usize {
        if node < self.kept {
            node
        } else if now - node < RING {
            self.kept + node % RING
        } else {
            self.far_place(node)
        }
    }

    #[cold]
    fn far_place(&mut self, node: usize) -> usize {
        self.far.resize(self.far.len().max(node / 64 + 1), 0);
        self.far[node / 64] |= 1 << (node % 64);
        let pin = self.pinned.binary_search(&(node as u32));
        self.missed |= pin.is_err();
        pin.map_or(0, |pin| self.kept + RING + pin)
    }

    /// Takes in operations, of which the first is node `first`.
    pub fn take(&mut self, first: usize, nodes: &[Node], curves: &[Curve]) {
        Arch::new().dispatch(Piece { stream: self, first, nodes, curves });
    }

    /// `GROUPS` is 0 for a number that is not known beforehand.
    #[inline(always)]
    fn sweep<const GROUPS: usize>(&mut self, first: usize, nodes: &[Node], curves: &[Curve]) {
        let groups = if GROUPS == 0 { self.groups } else { GROUPS };
        let (mut curves, mut room) = (curves.iter().peekable(), Vec::new());
        let mut next_pin = self.pinned.get(self.passed).copied();
        for (index, node) in (first..).zip(nodes) {
            let own = self.place(index, index) * groups;
            let left = self.place(node.left as usize, index) * groups;
            let right = self.place(node.right as usize, index) * groups;
            let rows = Cell::from_mut(&mut self.rows[..]).as_slice_of_cells();
            let operands = rows[left..][..groups].iter().zip(&rows[right..][..groups]);
            for (out, (a, b)) in rows[own..][..groups].iter().zip(operands) {
                let (a, b, mut sum) = (a.get(), b.get(), [0.0; LANES]);
                for lane in 0..LANES {
                    sum[lane] = node.by_left * a[lane] + node.by_right * b[lane];
                }
                out.set(sum);
            }
            if GROUPS == 0
                && let Some(curve) = curves.next_if(|curve| curve.node as usize == index)
            {
                self.bend([own, left, right], curve.shape, node.by_left, &mut room);
            }
            if next_pin == Some(index as u32) {
                self.rows.copy_within(own..own + groups, (self.kept + RING + self.passed) * groups);
                self.passed += 1;
                next_pin = self.pinned.get(self.passed).copied();
            }
        }
    }

    /// Adds a node's nonlinear part.
    fn bend(
        &mut self,
        [own, left, right]: [usize; 3],
        shape: Shape,
        slope: f64,
        room: &mut Vec<f64>,
    ) {
        let width = self.groups * LANES;
        room.clear();
        room.resize(3 * width + self.order + 1, 0.0);
        let (sum, rest) = room.split_at_mut(width);
        let row = |at: usize| self.rows[at..at + self.groups].as_flattened();
        match shape {
            Shape::Product => self.jets.add_product(sum, row(left), row(right)),
            Shape::Unary { function, argument, value } => {
                let (powers, series) = rest.split_at_mut(2 * width);
                let (mut power, mut next) = powers.split_at_mut(width);
                function.series(Sample { argument, value, slope }, series);
                power.copy_from_slice(row(left));
                for &coefficient in &series[2..] {
                    next.fill(0.0);
                    self.jets.add_product(next, power, row(left));
                    std::mem::swap(&mut power, &mut next);
                    // A coefficient that is not finite spoils its own order alone.
                    sum.iter_mut()
                        .zip(&*power)
                        .filter(|(_, entry)| **entry != 0.0)
                        .for_each(|(sum, entry)| *sum += coefficient * entry);
                }
            }
        }
        add_scaled(self.rows[own..own + self.groups].as_flattened_mut(), 1.0, sum);
    }

    /// Writes the derivative of `node`, when all `count` nodes are in, and says whether it is whole.
    pub fn read(&mut self, node: u32, count: usize, out: &mut [f64]) -> bool {
        let place = self.place(node as usize, count);
        self.jets.read(self.rows[place * self.groups..].as_flattened(), out);
        !self.missed
    }

    /// The nodes that need places of their own.
    pub fn used_from_afar(&self) -> impl Iterator<Item = u32> {
        let words = self.far.iter().zip(0u32..).filter(|(word, _)| **word != 0);
        words.flat_map(|(word, k)| {
            (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| 64 * k + bit)
        })
    }
}
