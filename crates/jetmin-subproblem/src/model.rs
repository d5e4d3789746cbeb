//! The regularised model that a method hands to a solver.

use crate::{Composite, Regularizer};
use jetmin_tensor::vector::{add_scaled, dot, norm};
use jetmin_tensor::{SymmetricTensor, Taylor, TaylorWorkspace, factorial};
use std::cell::RefCell;

/// Finds a step that lowers a [`Model`].
pub trait SubproblemSolver {
    /// Improves `step`, which arrives as 0 or as a feasible step that lowers the model.
    ///
    /// The methods' guarantees hold if the step lowers the model and [`Model::is_solved`] is true
    /// of it. Any step is safe: it is made feasible, and judged by the function itself.
    fn solve(&mut self, model: &Model, step: &mut [f64]);
}

/// Derivatives of order 2 and 3 that are known only by their products.
pub trait Products {
    /// Writes H·v.
    fn hessian(&self, v: &[f64], out: &mut [f64]);

    /// 3 if [`third`](Self::third) is part of the model, and otherwise 2.
    fn degree(&self) -> usize {
        2
    }

    /// Writes T\[u, v\].
    fn third(&self, u: &[f64], v: &[f64], out: &mut [f64]) {
        let _ = (u, v);
        out.fill(0.0);
    }

    /// Writes M⁻¹v for a positive definite M that resembles H, or returns false if there is none.
    fn precondition(&self, v: &[f64], out: &mut [f64]) -> bool {
        let _ = (v, out);
        false
    }
}

/// The tests of a step, with the θ of [`Model::with_accuracy`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InnerTest {
    /// [`Model::is_solved`].
    FirstOrder,
    /// That, and no eigenvalue of the model's Hessian below −θ·‖s‖ʳ⁻².
    SecondOrder,
}

#[derive(Clone, Copy)]
pub(crate) enum Terms<'a> {
    Dense(&'a Taylor),
    Products { gradient: &'a [f64], products: &'a dyn Products },
}

/// m(s) = T(s) − T(0) + (σ/r)·‖s‖ʳ + ψ(x + s) − ψ(x), for a Taylor polynomial T. So m(0) = 0.
pub struct Model<'a> {
    pub(crate) terms: Terms<'a>,
    sigma: f64,
    power: f64,
    pub(crate) place: Option<Place<'a>>,
    revision: Option<u64>,
    pub(crate) theta: f64,
    pub(crate) expects_negative_curvature: bool,
    pub(crate) enough: Option<InnerTest>,
    workspace: RefCell<TaylorWorkspace>,
}

/// ψ, and the point x from which steps are taken.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    pub composite: &'a Composite,
    pub x: &'a [f64],
}

impl Place<'_> {
    /// Applies the proximal map to a step, and returns the change in ψ. `point` is scratch space.
    pub fn prox(&self, length: f64, step: &mut [f64], point: &mut [f64]) -> f64 {
        (0..step.len()).for_each(|i| point[i] = self.x[i] + step[i]);
        self.composite.prox(length, point);
        for i in 0..step.len() {
            // A component that the map left alone keeps its accuracy.
            if point[i] != self.x[i] + step[i] || point[i] == 0.0 || self.composite.is_fixed(i) {
                step[i] = point[i] - self.x[i];
            }
        }
        self.composite.change(self.x, point)
    }
}

impl<'a> Model<'a> {
    /// The model of `taylor`, whose constant is ignored, with σ = `sigma` and r = `power`.
    pub fn new(taylor: &'a Taylor, sigma: f64, power: f64) -> Self {
        Self::with_terms(Terms::Dense(taylor), sigma, power)
    }

    /// A model whose derivatives above the gradient are never stored.
    pub fn from_products(
        gradient: &'a [f64],
        products: &'a dyn Products,
        sigma: f64,
        power: f64,
    ) -> Self {
        Self::with_terms(Terms::Products { gradient, products }, sigma, power)
    }

    fn with_terms(terms: Terms<'a>, sigma: f64, power: f64) -> Self {
        Self {
            terms,
            sigma,
            power,
            place: None,
            revision: None,
            theta: 0.5 * sigma,
            expects_negative_curvature: false,
            enough: None,
            workspace: RefCell::default(),
        }
    }

    /// Adds ψ, for steps from the feasible point `x`.
    #[must_use]
    pub fn with_composite(self, composite: &'a Composite, x: &'a [f64]) -> Self {
        Self { place: (!composite.is_trivial()).then_some(Place { composite, x }), ..self }
    }

    /// Sets [`revision`](Self::revision).
    #[must_use]
    pub fn with_revision(self, revision: u64) -> Self {
        Self { revision: Some(revision), ..self }
    }

    /// Sets θ in [`is_solved`](Self::is_solved). It is σ/2 otherwise.
    #[must_use]
    pub fn with_accuracy(self, theta: f64) -> Self {
        Self { theta, ..self }
    }

    /// Says that the Hessian is indefinite while the gradient is small, so that a matrix-free
    /// solver must search for negative curvature.
    #[must_use]
    pub fn at_saddle(self, expects_negative_curvature: bool) -> Self {
        Self { expects_negative_curvature, ..self }
    }

    /// Lets a solver stop as soon as its step passes this test. The dense one otherwise goes on to rounding.
    #[must_use]
    pub fn stopping_on(self, test: InnerTest) -> Self {
        Self { enough: Some(test), ..self }
    }

    /// The number of variables.
    pub fn dimension(&self) -> usize {
        self.slope().len()
    }

    /// The degree p of T.
    pub fn degree(&self) -> usize {
        match self.terms {
            Terms::Dense(taylor) => taylor.degree(),
            Terms::Products { products, .. } => products.degree(),
        }
    }

    /// σ.
    pub fn regularization(&self) -> f64 {
        self.sigma
    }

    /// r.
    pub fn power(&self) -> f64 {
        self.power
    }

    pub(crate) fn regularizer(&self) -> Regularizer {
        Regularizer::Power { sigma: self.sigma, power: self.power }
    }

    /// T, if its derivatives are stored.
    pub fn taylor(&self) -> Option<&'a Taylor> {
        match self.terms {
            Terms::Dense(taylor) => Some(taylor),
            Terms::Products { .. } => None,
        }
    }

    /// Two models of one run with the same revision have the same Hessian at 0, so a solver can
    /// keep its factorisation. `None` promises nothing.
    pub fn revision(&self) -> Option<u64> {
        self.revision
    }

    /// The gradient of T at 0.
    pub fn slope(&self) -> &'a [f64] {
        match self.terms {
            Terms::Dense(taylor) => taylor.derivative(1).as_slice(),
            Terms::Products { gradient, .. } => gradient,
        }
    }

    /// m(s), for a feasible step.
    pub fn value(&self, s: &[f64]) -> f64 {
        self.regularizer().value(norm(s)) - self.decrease(s)
    }

    /// The decrease that the model predicts for the function: −m(s) without the regulariser.
    pub fn decrease(&self, s: &[f64]) -> f64 {
        let mut buffer = vec![0.0; s.len()];
        let change = self.polynomial(s, &mut buffer);
        -change
            - self.place.map_or(0.0, |Place { composite, x }| {
                composite.land(x, s, &mut buffer);
                composite.change(x, &buffer)
            })
    }

    /// Writes the gradient of the smooth part, m without ψ, and returns its value.
    pub fn smooth(&self, s: &[f64], gradient: &mut [f64]) -> f64 {
        let (change, length) = (self.polynomial(s, gradient), norm(s));
        add_scaled(gradient, self.regularizer().shift(length), s);
        change + self.regularizer().value(length)
    }

    /// Writes the Hessian of the smooth part at `s`, times `v`.
    pub fn hessian_product(&self, s: &[f64], v: &[f64], out: &mut [f64]) {
        match self.terms {
            Terms::Dense(taylor) => taylor.hessian(s).apply_into(&[v], out, &mut []),
            Terms::Products { products, .. } => {
                products.hessian(v, out);
                if products.degree() > 2 && s.iter().any(|&s| s != 0.0) {
                    let mut third = vec![0.0; s.len()];
                    products.third(s, v, &mut third);
                    add_scaled(out, 1.0, &third);
                }
            }
        }
        let length = norm(s);
        if length > 0.0 {
            let shift = self.regularizer().shift(length);
            add_scaled(out, shift, v);
            add_scaled(out, shift * (self.power - 2.0) * (dot(s, v) / length) / length, s);
        }
    }

    /// Replaces `s` with the step y that minimises ψ(x + y) + ‖y − s‖² / (2·length). With no
    /// bounds, set or penalty it does nothing.
    pub fn prox(&self, length: f64, s: &mut [f64]) {
        if let Some(place) = self.place {
            place.prox(length, s, &mut vec![0.0; s.len()]);
        }
    }

    /// The papers' first-order inner test: m(s) ≤ 0, and the (proximal) gradient of m has a norm
    /// of at most θ·‖s‖ʳ⁻¹.
    pub fn is_solved(&self, s: &[f64]) -> bool {
        let mut gradient = vec![0.0; s.len()];
        self.smooth(s, &mut gradient);
        self.value(s) <= 0.0
            && self.stationarity(s, &gradient) <= self.theta * norm(s).powf(self.power - 1.0)
    }

    pub(crate) fn stationarity(&self, s: &[f64], gradient: &[f64]) -> f64 {
        let Some(Place { composite, x }) = self.place else { return norm(gradient) };
        let (mut point, mut projected) = (x.to_vec(), x.to_vec());
        composite.land(x, s, &mut point);
        composite.proximal_gradient(&point, gradient, &mut projected);
        norm(&projected)
    }

    /// The Taylor expansion of the smooth part about `s`, with its constant left at 0. `None` if
    /// the derivatives are not stored.
    pub fn expand(&self, s: &[f64], degree: usize) -> Option<Taylor> {
        let mut expansion = Taylor::zeros(degree, s.len());
        self.taylor()?.expand_into(s, &mut expansion, &mut self.workspace.borrow_mut());
        expansion.derivative_mut(0).as_mut_slice()[0] = 0.0;
        let length = norm(s);
        if length == 0.0 {
            return Some(expansion);
        }
        // ‖s + d‖ʳ = ‖s‖ʳ·(1 + 2uᵀd + dᵀd)^(r/2) with u = s/‖s‖ and d in units of ‖s‖. The term
        // with a factors of 2uᵀd and b of dᵀd has order a + 2b.
        let unit: Vec<f64> = s.iter().map(|s| s / length).collect();
        for order in 1..=degree {
            let size =
                self.sigma / self.power * length.powf(self.power - order as f64) * factorial(order);
            for b in 0..=order / 2 {
                let a = order - 2 * b;
                let falling: f64 = (0..a + b).map(|k| 0.5 * self.power - k as f64).product();
                let weight = falling / (factorial(a) * factorial(b)) * 2f64.powi(a as i32);
                let identity = || SymmetricTensor::identity(s.len());
                let term = match (a, b) {
                    (0, 1) => identity(),
                    _ => (0..b).fold(SymmetricTensor::outer_power(&unit, a), |term, _| {
                        identity().symmetric_product(&term)
                    }),
                };
                expansion.derivative_mut(order).add_scaled(size * weight, &term);
            }
        }
        Some(expansion)
    }

    /// Writes ∇T(s), and returns T(s) − T(0).
    fn polynomial(&self, s: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.copy_from_slice(self.slope());
        let mut change = dot(gradient, s);
        if self.degree() < 2 || s.iter().all(|&s| s == 0.0) {
            return change;
        }
        let mut term = vec![0.0; s.len()];
        for order in 2..=self.degree() {
            match self.terms {
                Terms::Dense(taylor) => {
                    let tensor = taylor.derivative(order);
                    let mut scratch = vec![0.0; if order > 2 { tensor.scratch_len() } else { 0 }];
                    tensor.apply_into(&vec![s; order - 1], &mut term, &mut scratch);
                }
                Terms::Products { products, .. } if order == 2 => products.hessian(s, &mut term),
                Terms::Products { products, .. } => products.third(s, s, &mut term),
            }
            add_scaled(gradient, 1.0 / factorial(order - 1), &term);
            change += dot(&term, s) / factorial(order);
        }
        change
    }
}
