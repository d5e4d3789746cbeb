//! Derivatives of order 3 and up.
//!
//! The gradient sweep is run on truncated polynomials in t₁ … tₘ, at the point x + Σ tₖvₖ. The
//! top coefficient of the result is a whole fibre of the tensor. No interpolation is involved, so
//! a small entry is as accurate as a large one.

use super::elementary::Sample;
use super::node::Shape;
use super::tape::Tape;
use jetmin_tensor::{factorial, packing};

/// Polynomials with a bounded degree in each variable, stored in mixed radix.
#[derive(Default)]
struct Algebra {
    size: usize,
    total_degree: usize,
    /// The pairs of monomials whose product survives; it lands at `left + right`.
    terms: Vec<Term>,
}

#[derive(Clone, Copy)]
struct Term {
    left: usize,
    right: usize,
}

impl Algebra {
    fn reset(&mut self, degrees: impl Iterator<Item = usize>) {
        self.size = 1;
        self.total_degree = 0;
        self.terms.clear();
        self.terms.push(Term { left: 0, right: 0 });
        for degree in degrees {
            let known = self.terms.len();
            for i in 0..=degree {
                for j in usize::from(i == 0)..=degree - i {
                    for at in 0..known {
                        let Term { left, right } = self.terms[at];
                        let (left, right) = (left + i * self.size, right + j * self.size);
                        self.terms.push(Term { left, right });
                    }
                }
            }
            self.size *= degree + 1;
            self.total_degree += degree;
        }
    }

    /// out += a·b. Zero times infinity counts as zero, so that unused branches stay harmless.
    fn add_product(&self, out: &mut [f64], a: &[f64], b: &[f64]) {
        for &Term { left, right } in &self.terms {
            if a[left] != 0.0 && b[right] != 0.0 {
                out[left + right] += a[left] * b[right];
            }
        }
    }
}

fn add_scaled(out: &mut [f64], factor: f64, a: &[f64]) {
    out.iter_mut().zip(a).filter(|(_, a)| **a != 0.0).for_each(|(out, a)| *out += factor * a);
}

#[derive(Default)]
pub(super) struct HighOrder {
    algebra: Algebra,
    /// For each nonlinear node, the Taylor coefficients of its function.
    series: Vec<f64>,
    /// For each node, its change from its value at x: a polynomial with no constant term.
    changes: Vec<f64>,
    /// For each nonlinear node of one operand, its slope as a polynomial.
    slopes: Vec<f64>,
    adjoints: Vec<f64>,
    power: Vec<f64>,
    next_power: Vec<f64>,
}

impl HighOrder {
    pub fn tensor(&mut self, tape: &Tape, order: usize, packed: &mut [f64]) {
        self.expand_functions(tape, order);
        let mut at = 0;
        packing::for_each_index(order - 1, tape.dimension, |_, indices| {
            let runs = || indices.chunk_by(|a, b| a == b);
            self.algebra.reset(runs().map(<[usize]>::len));
            self.clear(tape);
            let size = self.algebra.size;
            let (mut stride, mut factor) = (1, 1.0);
            for run in runs() {
                self.changes[(run[0] + 1) * size + stride] = 1.0;
                stride *= run.len() + 1;
                factor *= factorial(run.len());
            }
            self.forward(tape, order);
            self.reverse(tape);
            for first in 0..=indices[0] {
                packed[at] = factor * self.adjoints[(first + 2) * size - 1];
                at += 1;
            }
        });
    }

    pub fn third_product(&mut self, tape: &Tape, u: &[f64], v: &[f64], out: &mut [f64]) {
        self.expand_functions(tape, 3);
        self.algebra.reset([1, 1].into_iter());
        self.clear(tape);
        for i in 0..out.len() {
            self.changes[4 * (i + 1) + 1] = u[i];
            self.changes[4 * (i + 1) + 2] = v[i];
        }
        self.forward(tape, 3);
        self.reverse(tape);
        (0..out.len()).for_each(|i| out[i] = self.adjoints[4 * (i + 1) + 3]);
    }

    fn expand_functions(&mut self, tape: &Tape, order: usize) {
        self.series.resize(tape.curves.len() * (order + 1), 0.0);
        for (curve, series) in tape.curves.iter().zip(self.series.chunks_mut(order + 1)) {
            if let Shape::Unary { function, argument, value } = curve.shape {
                let slope = tape.nodes[curve.node as usize - tape.first_operation()].by_left;
                function.series(Sample { argument, value, slope }, series);
            }
        }
    }

    fn clear(&mut self, tape: &Tape) {
        let zero = |buffer: &mut Vec<f64>, count: usize| {
            buffer.clear();
            buffer.resize(count * self.algebra.size, 0.0);
        };
        zero(&mut self.changes, tape.len());
        zero(&mut self.adjoints, tape.len());
        zero(&mut self.slopes, tape.curves.len());
        zero(&mut self.power, 1);
        zero(&mut self.next_power, 1);
    }

    fn forward(&mut self, tape: &Tape, order: usize) {
        let size = self.algebra.size;
        let mut curves = tape.curves.iter().enumerate().peekable();
        for (index, node) in (tape.first_operation()..).zip(&tape.nodes) {
            let curve = curves.next_if(|(_, curve)| curve.node as usize == index);
            let (earlier, own) = self.changes.split_at_mut(index * size);
            let own = &mut own[..size];
            let left = &earlier[node.left as usize * size..][..size];
            let right = &earlier[node.right as usize * size..][..size];
            add_scaled(own, node.by_left, left);
            add_scaled(own, node.by_right, right);
            let Some((number, curve)) = curve else { continue };
            if let Shape::Product = curve.shape {
                self.algebra.add_product(own, left, right);
            } else if left.iter().any(|&entry| entry != 0.0) {
                let series = &self.series[number * (order + 1)..][..=order];
                let slope = &mut self.slopes[number * size..][..size];
                add_scaled(slope, 2.0 * series[2], left);
                self.power.copy_from_slice(left);
                for k in 2..=self.algebra.total_degree {
                    self.next_power.fill(0.0);
                    self.algebra.add_product(&mut self.next_power, &self.power, left);
                    std::mem::swap(&mut self.power, &mut self.next_power);
                    add_scaled(own, series[k], &self.power);
                    add_scaled(slope, (k + 1) as f64 * series[k + 1], &self.power);
                }
            }
        }
    }

    fn reverse(&mut self, tape: &Tape) {
        let size = self.algebra.size;
        let span = |index: usize| index * size..(index + 1) * size;
        self.adjoints[tape.output.unwrap_or_default() as usize * size] = 1.0;
        let mut curves = tape.curves.iter().enumerate().rev().peekable();
        for (k, node) in tape.nodes.iter().enumerate().rev() {
            let index = tape.first_operation() + k;
            let curve = curves.next_if(|(_, curve)| curve.node as usize == index);
            let (earlier, own) = self.adjoints.split_at_mut(index * size);
            let own = &own[..size];
            let (left, right) = (node.left as usize, node.right as usize);
            add_scaled(&mut earlier[span(left)], node.by_left, own);
            add_scaled(&mut earlier[span(right)], node.by_right, own);
            let Some((number, curve)) = curve else { continue };
            let mut pass = |target, factor| {
                self.algebra.add_product(&mut earlier[span(target)], own, factor);
            };
            if let Shape::Product = curve.shape {
                pass(left, &self.changes[span(right)]);
                pass(right, &self.changes[span(left)]);
            } else {
                pass(left, &self.slopes[span(number)]);
            }
        }
    }
}
