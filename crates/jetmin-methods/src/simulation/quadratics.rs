//! A quadratic for each output, in the variables or in the logarithms of the positive ones.

use faer::Mat;
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// Keeps a logarithm finite.
const LEAST_FACTOR: f64 = 1e-14;

/// A step in logarithmic coordinates, which agree with it to first order.
pub(super) struct Warped {
    pub step: Vec<f64>,
    /// Each coordinate's derivative by its variable.
    pub rates: Vec<f64>,
}

impl Warped {
    /// `bends` holds 1/x for a positive variable, and 0 for any other.
    pub fn new(step: &[f64], bends: &[f64]) -> Self {
        let share = |j: usize| (bends[j] * step[j]).max(LEAST_FACTOR - 1.0);
        let coordinate =
            |j: usize| if bends[j] > 0.0 { share(j).ln_1p() / bends[j] } else { step[j] };
        Self {
            step: (0..step.len()).map(coordinate).collect(),
            rates: (0..step.len()).map(|j| 1.0 / (1.0 + share(j))).collect(),
        }
    }
}

/// The change gᵀt + ½tᵀBt in one output, where t is the step, warped or not.
#[derive(Clone)]
pub(super) struct Quadratic {
    pub slope: Vec<f64>,
    /// `None` for a linear output.
    pub matrix: Option<Mat<f64>>,
    pub is_warped: bool,
}

impl Quadratic {
    pub fn linear(slope: Vec<f64>) -> Self {
        Self { slope, matrix: None, is_warped: false }
    }

    pub fn curvature(&self) -> f64 {
        self.matrix.as_ref().map_or(0.0, |matrix| matrix.norm_l2())
    }

    /// Writes the gradient at the end of the step, and returns the change.
    pub fn change(&self, step: &[f64], warped: &Warped, gradient: &mut [f64]) -> f64 {
        let t = if self.is_warped { &warped.step } else { step };
        gradient.copy_from_slice(&self.slope);
        if let Some(matrix) = &self.matrix {
            (0..t.len()).for_each(|j| add_scaled(gradient, t[j], matrix.col_as_slice(j)));
        }
        let change = 0.5 * (dot(&self.slope, t) + dot(gradient, t));
        if self.is_warped {
            gradient.iter_mut().zip(&warped.rates).for_each(|(slope, rate)| *slope *= rate);
        }
        change
    }
}

/// The value's model, and then each row's. Steps are in units of the variables' sizes.
#[derive(Clone)]
pub(super) struct Quadratics {
    pub outputs: Vec<Quadratic>,
    pub bends: Vec<f64>,
}

impl Quadratics {
    pub fn changes(&self, step: &[f64]) -> Vec<f64> {
        let (warped, mut gradient) = (Warped::new(step, &self.bends), vec![0.0; step.len()]);
        self.outputs.iter().map(|output| output.change(step, &warped, &mut gradient)).collect()
    }

    pub fn gradient(&self, output: usize, step: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; step.len()];
        self.outputs[output].change(step, &Warped::new(step, &self.bends), &mut gradient);
        gradient
    }

    /// The Lagrangian's gradient.
    pub fn slope_left(&self, multipliers: &[f64], step: &[f64]) -> Vec<f64> {
        let mut left = self.gradient(0, step);
        for (i, multiplier) in (1..).zip(multipliers).filter(|(_, multiplier)| **multiplier != 0.0)
        {
            add_scaled(&mut left, -multiplier, &self.gradient(i, step));
        }
        left
    }

    /// The slopes alone, with each variable's unit multiplied by its factor.
    pub fn linearised(&self, factors: &[f64]) -> Self {
        let linear = |output: &Quadratic| {
            Quadratic::linear(
                output.slope.iter().zip(factors).map(|(slope, factor)| slope * factor).collect(),
            )
        };
        Self { outputs: self.outputs.iter().map(linear).collect(), bends: vec![0.0; factors.len()] }
    }

    /// How much each output changes over a unit step, with this weight on its curvature.
    pub fn sizes(&self, weight: f64) -> Vec<f64> {
        self.outputs
            .iter()
            .map(|output| norm(&output.slope) + weight * output.curvature())
            .collect()
    }
}
