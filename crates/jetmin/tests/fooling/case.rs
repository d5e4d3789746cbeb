//! A problem whose only local minimum is known, in random units and positions.

use crate::support::norm;
use jetmin::*;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

/// A function of t whose only stationary point is t = 0, where it is 0.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Term {
    Bowl,
    SteepBowl,
    Wall,
    Logarithm,
    Quartic,
    /// These two level off, on one side and on both.
    Tail,
    Well,
}

impl Term {
    const ALL: [Self; 7] = [
        Self::Bowl,
        Self::SteepBowl,
        Self::Wall,
        Self::Logarithm,
        Self::Quartic,
        Self::Tail,
        Self::Well,
    ];
    const CONVEX: [Self; 4] = [Self::Bowl, Self::SteepBowl, Self::Wall, Self::Quartic];

    fn value(self, t: Var) -> Var {
        match self {
            Self::Bowl => t * t,
            Self::SteepBowl => 100.0 * t * t,
            Self::Wall => t.exp_m1() - t,
            Self::Logarithm => (t * t).ln_1p(),
            Self::Quartic => t * t + t.powi(4),
            Self::Tail => t.exp_m1().powi(2),
            Self::Well => -(-t * t).exp_m1(),
        }
    }

    /// A rising function through 0, whose square has much the same shape.
    pub fn residual(self, t: Var) -> Var {
        match self {
            Self::Bowl => t,
            Self::SteepBowl => 10.0 * t,
            Self::Wall => t + t.exp_m1(),
            Self::Logarithm => (t + t.hypot(1.0)).ln(),
            Self::Quartic => t + t.powi(3),
            Self::Tail => t.exp_m1(),
            Self::Well => t.tanh(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Set {
    None,
    FarPlane,
    FarBall,
    /// These hold the answer against a slope. The terms are then convex, so that there is still one minimiser.
    HalfSpace,
    Plane,
    Bounds,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Supplied {
    Values,
    Gradients,
    Hessians,
    Products,
    DenseHessian,
}

/// f is `value_unit`·(`offset` + a sum of terms in u), where uᵢ = xᵢ / `units`ᵢ − `shifts`ᵢ.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Case {
    pub supplied: Supplied,
    pub terms: Vec<Term>,
    /// Each term sees its own variable, plus this much of the one before, and of its square.
    pub couplings: Vec<[f64; 2]>,
    pub value_unit: f64,
    pub offset: f64,
    pub units: Vec<f64>,
    pub shifts: Vec<f64>,
    pub start: Vec<f64>,
    pub set: Set,
    /// Of the set's edge, in u.
    pub normal: Vec<f64>,
}

pub fn power(random: &mut ChaCha8Rng, from: f64, to: f64) -> f64 {
    10f64.powf(random.random_range(from..to))
}

impl Case {
    /// Of a few variables, unless a `size` is given.
    pub fn draw(seed: u64, random: &mut ChaCha8Rng, size: Option<usize>) -> Self {
        let few = if random.random_bool(0.9) {
            random.random_range(1..=4)
        } else {
            random.random_range(5..=8)
        };
        let n = size.unwrap_or(few);
        let unit = |random: &mut ChaCha8Rng| {
            if random.random_bool(0.3) { 1.0 } else { power(random, -12.0, 12.0) }
        };
        let draw = |random: &mut ChaCha8Rng| random.random_range(-1.0..1.0);
        let sets = [
            Set::None,
            Set::None,
            Set::FarPlane,
            Set::FarBall,
            Set::HalfSpace,
            Set::Plane,
            Set::Bounds,
            Set::Bounds,
        ];
        let set = sets[random.random_range(0..8u32) as usize];
        let active = matches!(set, Set::HalfSpace | Set::Plane | Set::Bounds);
        let term = |_| {
            if active {
                Term::CONVEX[random.random_range(0..4)]
            } else {
                Term::ALL[random.random_range(0..7u32) as usize]
            }
        };
        let terms = (0..n).map(term).collect();
        let couplings =
            (0..n).map(|_| [draw(random), if active { 0.0 } else { 0.5 * draw(random) }]).collect();
        let (value_unit, offset) = (unit(random), [0.0, 0.0, 1.0, -1e3][random.random_range(0..4)]);
        let units: Vec<f64> = (0..n).map(|_| unit(random)).collect();
        let shift = |_| match random.random_range(0..5) {
            0 => 0.0,
            1 => draw(random) * power(random, 1.0, 6.0),
            _ => 3.0 * draw(random),
        };
        let shifts: Vec<f64> = (0..n).map(shift).collect();
        let roughness = power(random, -1.0, 1.0);
        let start =
            (0..n).map(|i| units[i] * shifts[i] + units[i] * roughness * draw(random)).collect();
        let normal = (0..n).map(|_| draw(random)).collect();
        let supplied = match seed % 8 {
            0 | 1 => Supplied::Values,
            2..5 => Supplied::Gradients,
            5 => Supplied::Hessians,
            6 => Supplied::Products,
            _ => Supplied::DenseHessian,
        };
        Self { supplied, terms, couplings, value_unit, offset, units, shifts, start, set, normal }
    }

    pub fn answer(&self) -> Vec<f64> {
        self.units.iter().zip(&self.shifts).map(|(unit, shift)| unit * shift).collect()
    }

    pub fn offsets(&self, x: &[Var]) -> Vec<Var> {
        (0..self.units.len())
            .map(|i| (x[i] - self.units[i] * self.shifts[i]) / self.units[i])
            .collect()
    }

    /// What term `i` sees.
    pub fn argument(&self, u: &[Var], i: usize) -> Var {
        // A term that levels off keeps its variable to itself. A plateau along a curve is flat in
        // every digit, and cannot be told from a true flat.
        let is_coupled = i > 0 && !matches!(self.terms[i - 1], Term::Tail | Term::Well);
        let ([linear, square], before) =
            (self.couplings[i], if is_coupled { u[i - 1] } else { 0.0.into() });
        u[i] + linear * before + square * before * before
    }

    /// The slope at the answer, which the set holds.
    fn tilt(&self, i: usize) -> f64 {
        match self.set {
            Set::HalfSpace | Set::Plane => -self.normal[i],
            Set::Bounds if i.is_multiple_of(2) => -self.normal[i],
            _ => 0.0,
        }
    }

    /// How far f is above its least value, in its own unit.
    pub fn gap(&self, x: &[Var]) -> Var {
        let (u, n) = (self.offsets(x), self.units.len());
        (0..n).map(|i| self.terms[i].value(self.argument(&u, i))).sum::<Var>()
            + (0..n).map(|i| self.tilt(i) * u[i]).sum::<Var>()
    }

    pub fn minimizer(&self) -> Minimizer {
        let (Self { units, normal, .. }, answer, n) = (self, self.answer(), self.units.len());
        let minimizer = Minimizer::new().max_evaluations(1500.max(150 * n));
        let row: Vec<f64> = (0..n).map(|i| normal[i] / units[i]).collect();
        let level: f64 = (0..n).map(|i| normal[i] * self.shifts[i]).sum();
        match self.set {
            Set::None => minimizer,
            Set::FarPlane => minimizer.feasible_set(HalfSpace::new(&row, level + 1e3)),
            Set::FarBall => minimizer
                .feasible_set(Ball::new(&vec![0.0; n], 1e2 * (norm(&answer) + norm(units)))),
            Set::HalfSpace => minimizer.feasible_set(HalfSpace::new(&row, level)),
            Set::Plane => minimizer.feasible_set(AffineSubspace::new(&[&row], &[level])),
            Set::Bounds => {
                let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; n], vec![f64::INFINITY; n]);
                for i in 0..n {
                    match self.tilt(i) {
                        0.0 => lower[i] = answer[i] - 2.0 * units[i],
                        ..0.0 => upper[i] = answer[i],
                        _ => lower[i] = answer[i],
                    }
                }
                minimizer.bounds(&lower, &upper)
            }
        }
    }
}
