//! Finding a feasible point from any start.

use super::edges::{Part, Region, exact_unit};
use super::restore::{Demand, Goal};
use crate::FeasibleSet;
use jetmin_tensor::vector::scale;
use rand::{RngExt, SeedableRng};
use std::fmt;

/// The linearisations that one start may take. More follows a longer valley of the violation.
const ROUNDS: usize = 200;
/// The random starts are this many over the number of variables, within the range below. More finds
/// a smaller region, and takes longer to report an empty one.
const EFFORT: usize = 2000;
const FEWEST_STARTS: usize = 12;
const MOST_STARTS: usize = 300;
/// Their distances from the user's, in each variable's size, in turn.
const SPREADS: [f64; 6] = [0.01, 0.3, 3.0, 10.0, 100.0, 1e4];

/// Each round of them is about the start times one of these, since a start may be far too large.
const SHRINKAGES: [f64; 4] = [1.0, 0.1, 1.0, 0.01];
/// One start in this many is in the units of the user's start. It shares no factor with the cycles above.
const TURNS: usize = 5;
/// The best point is taken further this often, in its own units. More follows a variable further up.
const LAST_TRIES: usize = 3;

/// Why no feasible point was found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conflict {
    /// The rows that were not met, or were NaN, at the best point. They count from 0 over all blocks.
    pub rows: Vec<usize>,
    /// The variables whose bounds stood in their way.
    pub bounds: Vec<usize>,
    /// The largest violation there; infinite if the rows were never finite.
    pub violation: f64,
    /// The best point.
    pub x: Vec<f64>,
}

impl std::error::Error for Conflict {}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rows: Vec<String> = self.rows.iter().map(|row| format!("row {row}")).collect();
        write!(f, "no feasible point was found: constraint {}", rows.join(", "))?;
        if self.violation.is_infinite() {
            return write!(
                f,
                " was NaN or infinite wherever it was tried; start where it is defined"
            );
        }
        write!(f, " could not be met{}", if rows.len() > 1 { " together" } else { "" })?;
        if !self.bounds.is_empty() {
            let names: Vec<String> = self.bounds.iter().map(|j| format!("x[{j}]")).collect();
            write!(f, " within the bounds of {}", names.join(", "))?;
        }
        write!(f, "; the least violation reached was {:.3e}", self.violation)
    }
}

impl Region {
    /// Moves `x` to a feasible point, as near as it can. Where that stalls, it tries seeded random starts.
    pub fn enter(&self, x: &mut [f64]) -> Result<(), Conflict> {
        let n = x.len();
        self.bounds.project(x);
        // Projections zigzag in the wrong units, so the sizes and the start's own magnitudes take turns.
        let magnitude = |j: usize| if x[j] == 0.0 { self.size(j, x) } else { x[j].abs() };
        let frames: [Vec<f64>; 2] = [
            (0..n).map(|j| exact_unit(self.size(j, x))).collect(),
            (0..n).map(|j| exact_unit(magnitude(j))).collect(),
        ];
        let regions = frames.each_ref().map(|units| self.in_units(units));
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let starts = if self.is_linear() {
            SPREADS.len()
        } else {
            (EFFORT / n).clamp(FEWEST_STARTS, MOST_STARTS)
        };
        let mut best: Option<Conflict> = None;
        let spreads = std::iter::once(0.0).chain(SPREADS.into_iter().cycle().take(starts));
        for (attempt, spread) in spreads.enumerate() {
            let turn = usize::from(attempt % TURNS == TURNS - 1);
            let (units, scaled) = (&frames[turn], &regions[turn]);
            let mut center: Vec<f64> = (0..n).map(|j| x[j] / units[j]).collect();
            let shrinkage = SHRINKAGES[attempt / SPREADS.len() % SHRINKAGES.len()];
            scale(&mut center, shrinkage);
            scaled.bounds.project(&mut center);
            let spread = shrinkage * spread;
            // Drawn within the bounds, since starts that are clipped to them pile up in the corners.
            let mut draw = |j: usize| {
                let lower = (center[j] - spread).max(scaled.bounds.lower()[j]);
                let upper = (center[j] + spread).min(scaled.bounds.upper()[j]);
                lower + (upper - lower) * random.random::<f64>()
            };
            let mut point: Vec<f64> = (0..n).map(&mut draw).collect();
            let found = scaled.land_in(ROUNDS, &mut point);
            point.iter_mut().zip(units).for_each(|(point, unit)| *point *= unit);
            if found {
                x.copy_from_slice(&point);
                return Ok(());
            }
            if best.as_ref().is_none_or(|best| self.violation(&point) < best.violation) {
                best = Some(self.conflict(point));
            }
        }
        let Some(best) = best else { return Ok(()) };
        self.go_on_from(&best.x, x).then_some(()).ok_or(best)
    }

    /// Goes on from the `best` point, whose magnitudes may be better units than those of the start `x`.
    /// Moves `x` if that reaches the region, and says whether it did.
    fn go_on_from(&self, best: &[f64], x: &mut [f64]) -> bool {
        let mut point = best.to_vec();
        for _ in 0..LAST_TRIES {
            let unit = |j: usize| match point[j].abs().max(x[j].abs()) {
                0.0 => self.size(j, x),
                magnitude => magnitude,
            };
            let units: Vec<f64> = (0..x.len()).map(unit).map(exact_unit).collect();
            point.iter_mut().zip(&units).for_each(|(point, unit)| *point /= unit);
            let found = self.in_units(&units).land_in(ROUNDS, &mut point);
            point.iter_mut().zip(&units).for_each(|(point, unit)| *point *= unit);
            if found {
                x.copy_from_slice(&point);
                return true;
            }
        }
        false
    }

    /// The most by which a row or a bound is missed; infinite if a row is NaN.
    pub fn violation(&self, x: &[f64]) -> f64 {
        let Some(slacks) = self.slacks(x) else { return f64::INFINITY };
        let missed = self
            .edges
            .iter()
            .zip(slacks)
            .map(|(edge, slack)| if edge.equation { slack.abs() } else { -slack });
        missed.filter(|&missed| missed > 0.0).fold(0.0, f64::max)
    }

    fn conflict(&self, x: Vec<f64>) -> Conflict {
        let (mut rows, mut bounds, violation) = (Vec::new(), Vec::new(), self.violation(&x));
        let Some(slacks) = self.slacks(&x) else {
            let values = self.values(&x);
            return Conflict {
                rows: (0..values.len()).filter(|&i| !values[i].is_finite()).collect(),
                bounds,
                violation,
                x,
            };
        };
        let (planes, mut pull) = (self.planes(&x, &slacks), vec![0.0; x.len()]);
        for e in Goal::new(self, &planes, Demand::All).missed() {
            if let Part::Row(row) = self.edges[e].of {
                rows.push(row);
                planes[e]
                    .normal
                    .add_to(&mut pull, -slacks[e] / planes[e].rate.max(f64::MIN_POSITIVE));
            }
        }
        for (edge, plane) in self.edges.iter().zip(&planes) {
            if let Part::Variable(j) = edge.of
                && plane.is_touched()
                && (edge.sign * pull[j] < 0.0 || edge.equation && pull[j] != 0.0)
            {
                bounds.push(j);
            }
        }
        Conflict { rows, bounds, violation, x }
    }
}
