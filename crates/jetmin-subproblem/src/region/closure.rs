//! Calling a closure for its rows and their slopes, no more often than is needed.

use super::pieces::{AGREES, Limits, Piece, Shape};
use jetmin_tensor::vector::all_finite;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The step of a missing Jacobian's differences, as a share of each size. It balances rounding
/// against truncation.
const DIFFERENCE: f64 = 6e-6;
/// A piece is sought at these shares of each size, in random directions. Longer ones measure it better, and
/// shorter ones fit between kinks. A row that is new gets only the first few, since most are curved.
const REACHES: [f64; 16] = [
    0.25, 1e-2, 1e-3, 1e-4, 1e-4, 1e-4, 1e-5, 1e-5, 1e-5, 1e-6, 1e-6, 1e-7, 1e-7, 1e-8, 1e-8, 1e-9,
];
const FIRST_REACHES: usize = 4;
/// A piece of a row with kinks serves if it makes up this share of what the others miss.
const SEPARATES: f64 = 0.5;
/// A row is straight along a line to this share of its terms.
const STRAIGHT: f64 = 1e-14;
/// A bend would show at this many times that.
const CLEAR: f64 = 1e4;
/// Its slopes are taken by these shares of the line, in turn. The first crosses no kink that is along an axis, and
/// the others cross fewer that are not.
const SHARES: [f64; 3] = [1.0, 0.03, 1e-3];
/// The latest answers that are kept.
const KEPT: usize = 4;

pub(super) type Writer = Arc<dyn Fn(&[f64], &mut [f64]) + Send + Sync>;

/// Where differences may go, and the size of each variable there.
pub(super) struct Room<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub sizes: &'a [f64],
}

/// The user's functions for a block of rows.
#[derive(Clone)]
pub(super) struct Functions {
    pub values: Writer,
    pub jacobian: Option<Writer>,
}

/// Those functions, and what one region has learnt of them.
pub(super) struct Closure {
    functions: Functions,
    limits: Vec<Limits>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    sizes: Vec<f64>,
    memory: Mutex<Memory>,
}

struct Memory {
    shapes: Vec<Shape>,
    /// It rises whenever a shape changes.
    revision: usize,
    values: Answers,
    jacobians: Answers,
    random: ChaCha8Rng,
}

/// A step from a point, which is about this share of the variables' sizes.
struct Line<'a> {
    from: &'a [f64],
    step: Vec<f64>,
    reach: f64,
}

struct Found {
    row: usize,
    piece: Piece,
}

#[derive(Default)]
struct Answers(VecDeque<Answer>);

struct Answer {
    x: Vec<f64>,
    entries: Vec<f64>,
}

impl Answers {
    /// Says whether there is one for `x`.
    fn recall(&self, x: &[f64], out: &mut [f64]) -> bool {
        let found = self.0.iter().find(|answer| answer.x == x);
        found.inspect(|answer| out.copy_from_slice(&answer.entries)).is_some()
    }

    fn keep(&mut self, x: &[f64], entries: &[f64]) {
        self.0.truncate(KEPT - 1);
        self.0.push_front(Answer { x: x.into(), entries: entries.into() });
    }
}

impl Closure {
    /// Looks at the rows around `start`, which is within the bounds.
    pub fn new(functions: Functions, limits: Vec<Limits>, start: &[f64], room: &Room) -> Self {
        let memory = Memory {
            shapes: vec![Shape::Unseen; limits.len()],
            revision: 0,
            values: Answers::default(),
            jacobians: Answers::default(),
            random: ChaCha8Rng::seed_from_u64(0),
        };
        let (lower, upper, sizes) = (room.lower.into(), room.upper.into(), room.sizes.into());
        let closure = Self { functions, limits, lower, upper, sizes, memory: Mutex::new(memory) };
        let mut out = vec![0.0; closure.limits.len()];
        closure.write_values(start, &mut out);
        for _ in 0..2 {
            let step = closure.random_step(start, REACHES[0], &mut closure.memory().random);
            closure.write_values(&along(start, 1.0, &step), &mut out);
        }
        closure
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn revision(&self) -> usize {
        self.memory().revision
    }

    /// Reads the shape of each row.
    pub fn with_shapes<T>(&self, read: impl FnOnce(&[Shape]) -> T) -> T {
        read(&self.memory().shapes)
    }

    pub fn has_jacobian(&self) -> bool {
        self.functions.jacobian.is_some()
    }

    fn call(&self, x: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.limits.len()];
        (self.functions.values)(x, &mut values);
        values
    }

    pub fn write_values(&self, x: &[f64], out: &mut [f64]) {
        let memory = &mut *self.memory();
        if memory.values.recall(x, out) {
            return;
        }
        out.fill(0.0);
        (self.functions.values)(x, out);
        memory.values.keep(x, out);
        let mut surprised = Vec::new();
        for (i, shape) in memory.shapes.iter_mut().enumerate() {
            let before = std::mem::discriminant(shape);
            surprised.extend(shape.is_surprised(x, out[i], self.limits[i]).then_some(i));
            memory.revision += usize::from(before != std::mem::discriminant(shape));
        }
        if !surprised.is_empty() {
            self.measure_pieces(memory, x, out, surprised);
        }
    }

    /// A step of about this share of each size, which the bounds allow twice over.
    fn random_step(&self, x: &[f64], reach: f64, random: &mut ChaCha8Rng) -> Vec<f64> {
        let entry = |j: usize| {
            let length = reach * x[j].abs().max(self.sizes[j]) * random.random_range(0.5..1.0);
            let (up, down) = (0.4 * (self.upper[j] - x[j]), 0.4 * (x[j] - self.lower[j]));
            let goes_up =
                if up.min(down) >= SHARES[1] * length { random.random() } else { up > down };
            if goes_up { length.min(up) } else { -length.min(down) }
        };
        (0..x.len()).map(entry).collect()
    }

    /// A row that had seemed linear may be smoothly curved. Any curve looks straight along a line that is shorter than this.
    fn shortest_reach(&self, shape: &Shape, x: &[f64], value: f64) -> f64 {
        let Shape::Linear(piece) = shape else { return 0.0 };
        let way = |j: usize| (x[j] - piece.anchor[j]).abs() / x[j].abs().max(self.sizes[j]);
        let distance = (0..x.len()).map(way).fold(0.0, f64::max);
        (distance * (CLEAR * STRAIGHT / piece.shortfall(x, value).abs()).sqrt()).min(REACHES[0])
    }

    /// Gives up on the pieces.
    pub fn drop_pieces(&self) {
        let memory = &mut *self.memory();
        memory
            .shapes
            .iter_mut()
            .filter(|shape| matches!(shape, Shape::Kinked { .. }))
            .for_each(|shape| *shape = Shape::Curved);
    }

    /// Finds, for each of these rows, a piece that accounts for its value at `x`.
    fn measure_pieces(&self, memory: &mut Memory, x: &[f64], own: &[f64], mut rows: Vec<usize>) {
        memory.revision += 1;
        memory.jacobians = Answers::default();
        let absorbs = |shape: &mut Shape, i: usize, most: f64| {
            let miss = shape.miss(x, own[i]);
            (0.0..=most).contains(&miss) && shape.absorbs(miss)
        };
        rows.retain(|&i| !absorbs(&mut memory.shapes[i], i, REACHES[REACHES.len() - 1]));
        let shortest: Vec<f64> =
            (0..own.len()).map(|i| self.shortest_reach(&memory.shapes[i], x, own[i])).collect();
        let is_new = rows.iter().all(|&i| matches!(memory.shapes[i], Shape::Unseen));
        for &reach in REACHES[..if is_new { FIRST_REACHES } else { REACHES.len() }].iter() {
            let due: Vec<usize> = rows.iter().copied().filter(|&i| reach >= shortest[i]).collect();
            let line =
                Line { from: x, step: self.random_step(x, reach, &mut memory.random), reach };
            for Found { row, piece } in self.pieces_along(&line, &due) {
                let shape = &mut memory.shapes[row];
                if piece.shortfall(x, own[row]).abs()
                    <= (SEPARATES * shape.miss(x, own[row])).max(0.1 * AGREES)
                {
                    let piece = self.refined(piece, row, shape, reach);
                    shape.take(Some(piece), self.limits[row]);
                    rows.retain(|&i| i != row);
                }
            }
        }
        rows.retain(|&i| !absorbs(&mut memory.shapes[i], i, 1.0));
        rows.into_iter().for_each(|i| memory.shapes[i].take(None, self.limits[i]));
    }

    /// Measures again by longer steps a piece that was found by short ones. Outward in every variable, it meets
    /// no kink that is along an axis.
    fn refined(&self, piece: Piece, row: usize, shape: &Shape, found_at: f64) -> Piece {
        let (reach, x) = (REACHES[FIRST_REACHES - 1], &piece.anchor);
        let (Shape::Kinked { sign, .. }, true) =
            (shape, found_at < 0.1 * reach && piece.error > 0.0)
        else {
            return piece;
        };
        let entry = |j: usize| {
            let outward = (reach * x[j].abs().max(self.sizes[j])).copysign(sign * piece.slopes[j]);
            let fits = (self.lower[j]..=self.upper[j]).contains(&(x[j] + 2.0 * outward));
            if fits {
                outward
            } else {
                outward.clamp(0.4 * (self.lower[j] - x[j]), 0.4 * (self.upper[j] - x[j]))
            }
        };
        let line = Line { from: x, step: (0..x.len()).map(entry).collect(), reach };
        let again = self.pieces_along(&line, &[row]).pop().map(|found| found.piece);
        again.filter(|again| again.is_parallel_to(&piece)).unwrap_or(piece)
    }

    /// The pieces of those rows that are straight toward the end of a line. Kinks may pass through its beginning.
    fn pieces_along(&self, line: &Line, rows: &[usize]) -> Vec<Found> {
        if rows.is_empty() {
            return Vec::new();
        }
        let (n, points) = (
            line.step.len(),
            [0.5, 0.75, 1.0].map(|multiple| along(line.from, multiple, &line.step)),
        );
        let [near, middle, far] = points.each_ref().map(|point| self.call(point));
        let is_straight = |&i: &usize| {
            let limit = [self.limits[i].lower, self.limits[i].upper]
                .into_iter()
                .find(|limit| limit.is_finite());
            let spread = (far[i] - near[i]).abs() * (n as f64).sqrt() / line.reach;
            (near[i] - 2.0 * middle[i] + far[i]).abs()
                <= STRAIGHT * (far[i].abs() + limit.unwrap_or(0.0).abs() + spread)
        };
        let (mut straight, mut found): (Vec<usize>, _) =
            (rows.iter().copied().filter(is_straight).collect(), Vec::new());
        for share in SHARES {
            if straight.is_empty() {
                break;
            }
            let (anchor, slopes) =
                (&points[2], self.slopes_beside(&points[2], &far, &line.step, share));
            let error = if self.has_jacobian() { 0.0 } else { STRAIGHT / (share * line.reach) };
            straight.retain(|&row| {
                let slopes = slopes[row * n..][..n].to_vec();
                let spread: f64 =
                    (0..n).map(|j| slopes[j].abs() * anchor[j].abs().max(self.sizes[j])).sum();
                let piece = Piece {
                    anchor: anchor.clone(),
                    value: far[row],
                    slopes,
                    terms: spread + far[row].abs(),
                    error,
                };
                let fits = piece.shortfall(&points[0], near[row]).abs() <= STRAIGHT / share;
                found.extend(fits.then_some(Found { row, piece }));
                !fits
            });
        }
        found
    }

    /// The Jacobian at `base`, where the rows have these values: the user's, or by this share of `step` in each variable.
    fn slopes_beside(&self, base: &[f64], values: &[f64], step: &[f64], share: f64) -> Vec<f64> {
        let (n, mut point) = (base.len(), base.to_vec());
        let mut slopes = vec![0.0; values.len() * n];
        if let Some(jacobian) = &self.functions.jacobian {
            jacobian(base, &mut slopes);
            return slopes;
        }
        for j in 0..n {
            point[j] += share * step[j];
            if point[j] != base[j] {
                for (i, value) in self.call(&point).into_iter().enumerate() {
                    slopes[i * n + j] = (value - values[i]) / (point[j] - base[j]);
                }
            }
            point[j] = base[j];
        }
        slopes
    }

    /// Row by row. An entry that is not finite, as that of √x at 0, is replaced by a difference.
    pub fn write_jacobian(&self, x: &[f64], room: &Room, out: &mut [f64]) {
        let memory = &mut *self.memory();
        let is_known =
            memory.shapes.iter().all(|shape| !matches!(shape, Shape::Unseen | Shape::Curved));
        if !is_known && !memory.jacobians.recall(x, out) {
            out.fill(if self.has_jacobian() { 0.0 } else { f64::NAN });
            self.functions.jacobian.iter().for_each(|jacobian| jacobian(x, out));
            if !all_finite(out) {
                self.fill_by_differences(x, room, out);
            }
            memory.jacobians.keep(x, out);
        }
        for (row, shape) in out.chunks_mut(x.len()).zip(&memory.shapes) {
            shape.slopes(x).into_iter().for_each(|slopes| row.copy_from_slice(slopes));
        }
    }

    /// Central differences, or one-sided ones of second order where a side is out of bounds or NaN.
    fn fill_by_differences(&self, x: &[f64], room: &Room, out: &mut [f64]) {
        let (n, mut point) = (x.len(), x.to_vec());
        let (own, mut near, mut far) = (self.call(x), Vec::new(), Vec::new());
        for j in 0..n {
            let (up, down) = (room.upper[j] - x[j], x[j] - room.lower[j]);
            let step = (DIFFERENCE * room.sizes[j]).min(0.4 * up.max(down));
            for multiples in [[1.0, -1.0], [1.0, 2.0], [-1.0, -2.0]] {
                let ends = multiples.map(|multiple| x[j] + multiple * step);
                let inside = ends.iter().all(|end| (room.lower[j]..=room.upper[j]).contains(end));
                if !inside
                    || step == 0.0
                    || out[j..].iter().step_by(n).all(|entry| entry.is_finite())
                {
                    continue;
                }
                for (end, values) in ends.into_iter().zip([&mut near, &mut far]) {
                    point[j] = end;
                    *values = self.call(&point);
                }
                let [a, b] = ends.map(|end| end - x[j]);
                for (i, entry) in out[j..]
                    .iter_mut()
                    .step_by(n)
                    .enumerate()
                    .filter(|(_, entry)| !entry.is_finite())
                {
                    *entry = ((near[i] - own[i]) / a * b - (far[i] - own[i]) / b * a) / (b - a);
                }
            }
            point[j] = x[j];
        }
        out.iter_mut().filter(|entry| !entry.is_finite()).for_each(|entry| *entry = 0.0);
    }
}

fn along(x: &[f64], multiple: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, step)| x + multiple * step).collect()
}
