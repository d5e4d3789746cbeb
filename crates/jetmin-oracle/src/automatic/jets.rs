//! The truncated polynomials that carry a wanted derivative forward through an evaluation.

use jetmin_tensor::{factorial, packing};
use std::collections::HashMap;

/// A derivative that is asked for.
#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    /// The packed derivative of this order, which is at least 1.
    Tensor(usize),
    /// The derivative of one order more than there are vectors, applied to them.
    Product(&'a [&'a [f64]]),
}

impl Wanted<'_> {
    pub fn order(self) -> usize {
        match self {
            Self::Tensor(order) => order,
            Self::Product(vectors) => vectors.len() + 1,
        }
    }

    /// The coefficients of one polynomial.
    pub fn width(self, n: usize) -> usize {
        match self {
            Self::Tensor(order) => (1..=order).map(|k| packing::len(k, n)).sum(),
            Self::Product(vectors) => ((n + 1) << vectors.len()) - 1,
        }
    }
}

/// Two monomials, and their product.
struct Term {
    left: usize,
    right: usize,
    product: usize,
}

/// Polynomials with no constant term, in the changes of the variables and in the steps along any
/// vectors. The wanted derivative is in the last coefficients.
pub(super) struct Jets {
    /// Each is a sorted list of symbols: first the variables, then the vectors.
    monomials: Vec<Vec<usize>>,
    terms: Vec<Term>,
}

/// Every part of a monomial, with what is left.
fn splits(monomial: &[usize]) -> Vec<[Vec<usize>; 2]> {
    monomial.chunk_by(|a, b| a == b).fold(
        vec![Default::default()],
        |so_far: Vec<[Vec<usize>; 2]>, run| {
            let cut = |[left, right]: &[Vec<usize>; 2], k: usize| {
                [[left, &run[..k]].concat(), [right, &run[k..]].concat()]
            };
            so_far.iter().flat_map(|split| (0..=run.len()).map(move |k| cut(split, k))).collect()
        },
    )
}

impl Jets {
    pub fn new(wanted: Wanted, n: usize) -> Self {
        let mut monomials: Vec<Vec<usize>> = Vec::new();
        match wanted {
            Wanted::Tensor(order) => (1..=order).for_each(|k| {
                packing::for_each_index(k, n, |_, indices| monomials.push(indices.into()))
            }),
            Wanted::Product(vectors) => {
                for subset in 0..1 << vectors.len() {
                    let steps: Vec<usize> = (0..vectors.len())
                        .filter(|k| subset >> k & 1 == 1)
                        .map(|k| n + k)
                        .collect();
                    monomials.extend((subset > 0).then(|| steps.clone()));
                    monomials.extend((0..n).map(|i| [&[i], &steps[..]].concat()));
                }
            }
        }
        let places: HashMap<&[usize], usize> =
            monomials.iter().map(Vec::as_slice).zip(0..).collect();
        let mut terms = Vec::new();
        for (product, monomial) in monomials.iter().enumerate() {
            let term = |[left, right]: [Vec<usize>; 2]| {
                Some(Term {
                    left: *places.get(&left[..])?,
                    right: *places.get(&right[..])?,
                    product,
                })
            };
            terms.extend(splits(monomial).into_iter().filter_map(term));
        }
        Self { monomials, terms }
    }

    /// Writes the change of variable `i` of `n`.
    pub fn seed(&self, wanted: Wanted, i: usize, n: usize, out: &mut [f64]) {
        for (monomial, out) in self.monomials.iter().zip(out) {
            *out = match (&monomial[..], wanted) {
                (&[symbol], Wanted::Product(vectors)) if symbol >= n => vectors[symbol - n][i],
                (symbols, _) => f64::from(symbols == [i]),
            };
        }
    }

    /// out += a·b.
    pub fn add_product(&self, out: &mut [f64], a: &[f64], b: &[f64]) {
        self.terms.iter().for_each(|term| out[term.product] += a[term.left] * b[term.right]);
    }

    /// Reads the wanted derivative off the result's polynomial.
    pub fn read(&self, jet: &[f64], out: &mut [f64]) {
        let first = self.monomials.len() - out.len();
        for ((out, monomial), coefficient) in
            out.iter_mut().zip(&self.monomials[first..]).zip(&jet[first..])
        {
            *out = coefficient
                * monomial.chunk_by(|a, b| a == b).map(|run| factorial(run.len())).product::<f64>();
        }
    }
}
