//! The third derivative, from the change in the Hessian over the last step.

use jetmin_tensor::vector::{add_scaled, dot, norm, set_scaled};

/// An estimate T of the third derivative that is never stored, so that it takes O(n) memory.
///
/// With u the last step and E the change in the Hessian over it, T is the smallest symmetric
/// tensor with T\[u\] = E (Welzel and Hauser, "Approximating higher-order derivative tensors using
/// secant updates"). It is then corrected so that T\[u, u\] is the value at the end of the step,
/// which Hermite interpolation of the two gradients and Hessians gives.
#[derive(Clone, Debug)]
pub struct SecantTensor {
    /// ‖u‖; 0 before the first step.
    length: f64,
    /// u / ‖u‖.
    direction: Vec<f64>,
    /// E applied to `direction`, over ‖u‖.
    along: Vec<f64>,
    /// What the correction adds to `along`.
    correction: Vec<f64>,
}

impl SecantTensor {
    /// An estimate that knows nothing yet.
    pub fn new(dimension: usize) -> Self {
        let zeros = vec![0.0; dimension];
        Self { length: 0.0, direction: zeros.clone(), along: zeros.clone(), correction: zeros }
    }

    /// Whether a step has been taken in.
    pub fn is_ready(&self) -> bool {
        self.length > 0.0
    }

    /// Forgets the step.
    pub fn clear(&mut self) {
        self.length = 0.0;
    }

    /// Takes in a step u, with the gradients at its start and end, and the Hessians there applied
    /// to u.
    pub fn update(&mut self, step: &[f64], gradients: [&[f64]; 2], [start, end]: [&[f64]; 2]) {
        self.length = norm(step);
        let inverse = 1.0 / self.length;
        set_scaled(&mut self.direction, inverse, step);
        for i in 0..step.len() {
            let change = end[i] - start[i];
            self.along[i] = change * inverse * inverse;
            // T[u, u] at the end is 6(H⁺u − (g⁺ − g)) − 2Eu.
            self.correction[i] = (6.0 * (end[i] - (gradients[1][i] - gradients[0][i]))
                - 3.0 * change)
                * inverse
                * inverse;
        }
    }

    /// Replaces `product`, which holds E·s, with T\[s, s\].
    pub fn apply_twice(&self, s: &[f64], product: &mut [f64]) {
        let (u, a, c) = (&self.direction, &self.along, &self.correction);
        let t = dot(u, s);
        let on_u = dot(s, product) / self.length
            + 2.0 * t * (dot(c, s) - dot(a, s))
            + t * t * (dot(a, u) - 2.0 * dot(c, u));
        jetmin_tensor::vector::scale(product, 2.0 * t / self.length);
        add_scaled(product, -t * t, a);
        add_scaled(product, t * t, c);
        add_scaled(product, on_u, u);
    }
}
