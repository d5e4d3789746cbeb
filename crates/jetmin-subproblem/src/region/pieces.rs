//! What the values of a closure have shown of its rows: that one is linear, or is made of linear pieces.
//!
//! A linear row needs no more differences. A convex row with kinks, such as a sum of absolute values, is the
//! greatest of its pieces, so those met so far stand in for it, as in Kelley, "The cutting-plane method for
//! solving convex programs". Every value that the closure gives tests both beliefs.

use jetmin_tensor::vector::{distance, dot, norm};

/// A value agrees with a piece to this share of their terms. Less takes the error of slopes for a bend.
pub(super) const AGREES: f64 = 1e-11;
/// A piece that is off by under this share, in its value or in its slopes, was only measured badly.
const INEXACT: f64 = 1e-7;
/// A row keeps this many pieces for each variable. More are found again less often, and slow each step.
const PIECES_PER_VARIABLE: usize = 4;
const SPARE_PIECES: usize = 20;

/// A linear function that a row follows beside `anchor`.
#[derive(Clone)]
pub(super) struct Piece {
    pub anchor: Vec<f64>,
    pub value: f64,
    pub slopes: Vec<f64>,
    /// The size of the terms that cancel in its value, over the variables' sizes.
    pub terms: f64,
    /// The error of its slopes, as a share of them.
    pub error: f64,
}

impl Piece {
    pub fn at(&self, x: &[f64]) -> f64 {
        let change = |j: usize| self.slopes[j] * (x[j] - self.anchor[j]);
        self.value + (0..x.len()).map(change).sum::<f64>()
    }

    /// Its value at 0.
    pub fn offset(&self) -> f64 {
        self.value - dot(&self.slopes, &self.anchor)
    }

    /// How far `value` lies above it at `x`, as a share of the terms.
    pub fn shortfall(&self, x: &[f64], value: f64) -> f64 {
        let terms: f64 = self.slopes.iter().zip(x).map(|(slope, x)| (slope * x).abs()).sum();
        (value - self.at(x)) / (terms + self.terms + f64::MIN_POSITIVE)
    }

    pub fn is_parallel_to(&self, other: &Self) -> bool {
        distance(&self.slopes, &other.slopes)
            <= (INEXACT + self.error + other.error) * norm(&self.slopes)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub lower: f64,
    pub upper: f64,
}

#[derive(Clone)]
pub(super) enum Shape {
    Unseen,
    Linear(Piece),
    /// The greatest of the pieces if `sign` is 1, which serves an upper limit, and the least if it is −1.
    /// A point keeps `margin` of their terms from the limit, for the pieces that it is within rounding of.
    Kinked {
        sign: f64,
        pieces: Vec<Piece>,
        margin: f64,
    },
    /// Anything else. Its Jacobian is taken wherever it is needed.
    Curved,
}

impl Shape {
    /// The row's slopes at `x`, if they are known.
    pub fn slopes(&self, x: &[f64]) -> Option<&[f64]> {
        match self {
            Self::Linear(piece) => Some(&piece.slopes),
            Self::Kinked { sign, pieces, .. } => {
                let top =
                    pieces.iter().max_by(|a, b| (sign * a.at(x)).total_cmp(&(sign * b.at(x))));
                top.map(|piece| &piece.slopes[..])
            }
            Self::Unseen | Self::Curved => None,
        }
    }

    /// How far the row's `value` at `x` lies beyond what its pieces show, as a share of the terms.
    pub fn miss(&self, x: &[f64], value: f64) -> f64 {
        match self {
            Self::Linear(piece) => piece.shortfall(x, value).abs(),
            Self::Kinked { sign, pieces, .. } => {
                pieces.iter().map(|piece| sign * piece.shortfall(x, value)).fold(1.0, f64::min)
            }
            Self::Unseen | Self::Curved => 0.0,
        }
    }

    /// Takes in the row's value at `x`, and says whether the piece there has to be measured.
    pub fn is_surprised(&mut self, x: &[f64], value: f64, limits: Limits) -> bool {
        match self {
            Self::Curved => false,
            _ if !value.is_finite() => {
                *self = Self::Curved;
                false
            }
            Self::Unseen => true,
            Self::Linear(piece) => piece.shortfall(x, value).abs() > AGREES,
            Self::Kinked { sign, pieces, .. } => {
                let shortfall = |piece: &Piece| *sign * piece.shortfall(x, value);
                let least = pieces.iter().map(shortfall).fold(f64::INFINITY, f64::min);
                let [is_over, is_under] = [value > limits.upper, value < limits.lower];
                let [is_outside, is_hollow] =
                    if *sign > 0.0 { [is_over, is_under] } else { [is_under, is_over] };
                if pieces.iter().any(|piece| shortfall(piece) < -INEXACT - piece.error) || is_hollow
                {
                    *self = Self::Curved;
                    return false;
                }
                pieces.retain(|piece| shortfall(piece) >= -AGREES);
                least < -AGREES || is_outside && least > 0.0
            }
        }
    }

    /// Takes in the piece that was measured at a surprise, or that there is none.
    pub fn take(&mut self, piece: Option<Piece>, limits: Limits) {
        *self = match (std::mem::replace(self, Self::Curved), piece) {
            (Self::Curved, _) | (_, None) => Self::Curved,
            (Self::Unseen, Some(piece)) => Self::Linear(piece),
            (Self::Linear(old), Some(piece)) => {
                let shortfall = old.shortfall(&piece.anchor, piece.value);
                match shortfall.abs() <= INEXACT && piece.is_parallel_to(&old) {
                    true => Self::Linear(piece),
                    false => Self::joined(shortfall.signum(), vec![old], piece, limits),
                }
            }
            (Self::Kinked { sign, pieces, margin }, Some(piece)) => {
                Self::joined(sign, pieces, piece, limits).with_margin(margin)
            }
        };
    }

    /// Makes up for a small miss by the margin, and says whether that could be done.
    pub fn absorbs(&mut self, miss: f64) -> bool {
        let Self::Kinked { margin, .. } = self else { return false };
        if miss <= INEXACT {
            *margin = margin.max(2.0 * miss);
        }
        miss <= INEXACT
    }

    fn with_margin(mut self, wider: f64) -> Self {
        if let Self::Kinked { margin, .. } = &mut self {
            *margin = wider;
        }
        self
    }

    fn joined(sign: f64, mut pieces: Vec<Piece>, new: Piece, limits: Limits) -> Self {
        let limit = if sign > 0.0 { limits.upper } else { limits.lower };
        let is_convex = pieces
            .iter()
            .all(|old| sign * new.shortfall(&old.anchor, old.value) >= -INEXACT - new.error);
        if !(is_convex && limit.is_finite() && limits.lower < limits.upper) {
            return Self::Curved;
        }
        pieces.retain(|old| !old.is_parallel_to(&new));
        let most = PIECES_PER_VARIABLE * new.anchor.len() + SPARE_PIECES;
        if pieces.len() >= most {
            pieces
                .sort_by(|a, b| (sign * b.at(&new.anchor)).total_cmp(&(sign * a.at(&new.anchor))));
            pieces.truncate(most / 2);
        }
        pieces.push(new);
        Self::Kinked { sign, pieces, margin: 4.0 * AGREES }
    }
}
