//! A cap on the gradients that products by differences spend at one center.

use jetmin_subproblem::Operator;
use jetmin_tensor::SymmetricTensor;

/// After this many products for each variable, the Hessian is written out, if it has at most
/// `LARGEST` variables. Fewer writes it out for solves that were about to end.
const PER_VARIABLE: usize = 4;
const LARGEST: usize = 200;

#[derive(Default)]
pub(super) struct Spent {
    products: usize,
    written: Option<SymmetricTensor>,
}

pub(super) struct Capped<'a> {
    pub products: &'a mut dyn Operator,
    pub spent: &'a mut Spent,
}

impl Operator for Capped<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        if v.len() > LARGEST || self.spent.products < PER_VARIABLE * v.len() {
            self.spent.products += 1;
            return self.products.apply(v, out);
        }
        let written = self.spent.written.get_or_insert_with(|| {
            let mut hessian = SymmetricTensor::zeros(2, v.len());
            hessian.fill_from_products(|v, out| self.products.apply(v, out));
            hessian
        });
        written.apply_into(&[v], out, &mut []);
    }

    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> bool {
        self.products.precondition(v, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Counted(usize);

    impl Operator for Counted {
        fn apply(&mut self, v: &[f64], out: &mut [f64]) {
            self.0 += 1;
            out.copy_from_slice(&[2.0 * v[0] + v[1], v[0] + 3.0 * v[1]]);
        }
    }

    #[test]
    fn any_number_of_products_costs_five_for_each_variable() {
        let (mut counted, mut spent, mut out) = (Counted(0), Spent::default(), [0.0; 2]);
        (0..100).for_each(|_| {
            Capped { products: &mut counted, spent: &mut spent }.apply(&[1.0, -1.0], &mut out)
        });
        assert_eq!((counted.0, out), (10, [1.0, -2.0]));
    }
}
