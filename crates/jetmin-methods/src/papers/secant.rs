//! Secant updates of a lazy method's top derivative between its refreshes.

use crate::LazyTensor;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{dot, norm, scale};

/// A matrix takes the rank-one change if the cosine of its miss with the step is at least this.
/// Less makes larger changes on the word of one step.
const LEAST_COSINE: f64 = 1e-3;

/// In a series on a fresh estimate, the tensor may drift by this share of L times the path.
const DRIFT: f64 = 0.5;

pub(super) struct Secant {
    /// The tensor with every update in full.
    learnt: SymmetricTensor,
    /// Set during the series that follows a refresh, which the proof must cover.
    leash: Option<Leash>,
    /// If not, the tensor stays as it was estimated.
    learns: bool,
}

struct Leash {
    estimate: SymmetricTensor,
    lipschitz: f64,
    path: f64,
}

impl Secant {
    pub fn new(estimate: &SymmetricTensor, lipschitz: f64, lazy: LazyTensor) -> Self {
        Self {
            learns: lazy.secant,
            learnt: estimate.clone(),
            leash: Some(Leash { estimate: estimate.clone(), lipschitz, path: 0.0 }),
        }
    }

    /// Hands the tensor on to steps that are judged by their gain alone.
    pub fn release(&mut self, top: &mut SymmetricTensor) {
        self.leash = None;
        top.clone_from(&self.learnt);
    }

    /// Takes in the `change` of the derivative below over a step, and writes the tensor to step on.
    pub fn update(&mut self, step: &[f64], mut change: SymmetricTensor, top: &mut SymmetricTensor) {
        change.add_scaled(-1.0, &self.learnt.apply(&[step]));
        let update = least_change(step, change);
        if self.learns && update.frobenius_norm().is_finite() {
            self.learnt.add_scaled(1.0, &update);
        }
        top.clone_from(&self.learnt);
        if let Some(Leash { estimate, lipschitz, path }) = &mut self.leash {
            *path += norm(step);
            let mut drift = self.learnt.clone();
            drift.add_scaled(-1.0, estimate);
            top.clone_from(estimate);
            top.add_scaled((DRIFT * *lipschitz * *path / drift.frobenius_norm()).min(1.0), &drift);
        }
    }
}

/// A symmetric U with U\[s\] = `miss`: the sum of ±C(p, j)·Sym(vʲ ⊗ miss\[s\]ʲ⁻¹), for a v with vᵀs = 1.
/// With v along s it is the least in Frobenius norm.
fn least_change(step: &[f64], mut miss: SymmetricTensor) -> SymmetricTensor {
    let (p, along) = (miss.order() + 1, miss.as_slice());
    let rank_one = p == 2 && dot(along, step).abs() > LEAST_COSINE * norm(along) * norm(step);
    let mut v = if rank_one { along } else { step }.to_vec();
    let product = dot(&v, step);
    scale(&mut v, 1.0 / product);
    let (mut update, mut weight) = (SymmetricTensor::zeros(p, step.len()), -1.0);
    for j in 1..=p {
        weight *= -((p + 1 - j) as f64) / j as f64;
        update.add_scaled(weight, &SymmetricTensor::outer_power(&v, j).symmetric_product(&miss));
        if j < p {
            miss = miss.apply(&[step]);
        }
    }
    update
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::assert_near;

    fn tensor(order: usize) -> SymmetricTensor {
        SymmetricTensor::from_fn(order, 3, |at| {
            (1.0 + at.iter().map(|i| i * i).sum::<usize>() as f64).sin()
        })
    }

    #[test]
    fn an_update_meets_the_secant_equation_at_every_order() {
        for p in 2..=4 {
            let (step, mut top) = ([0.3, -1.0, 0.2], tensor(p));
            let mut secant = Secant::new(&top, 1.0, LazyTensor::default().secant(true));
            secant.release(&mut top);
            secant.update(&step, tensor(p - 1), &mut top);
            assert_near(top.apply(&[&step]).as_slice(), tensor(p - 1).as_slice(), 1e-13);
        }
    }

    #[test]
    fn after_a_refresh_the_drift_is_what_the_proof_allows() {
        let mut top = tensor(3);
        Secant::new(&top, 0.01, LazyTensor::default().secant(true)).update(
            &[0.6, -0.8, 0.0],
            tensor(2),
            &mut top,
        );
        top.add_scaled(-1.0, &tensor(3));
        assert_near(&[top.frobenius_norm()], &[0.005], 1e-15);
    }
}
