//! The feasible region as a list of one-sided edges, and its linearisation at a point.

use super::closure::Room;
use super::dual_qp::Normal;
use super::rows::{Block, Constraints};
use crate::{Bounds, FeasibleSet, InvalidConstraint};
use jetmin_tensor::vector::{all_finite, distance, norm, scale};

/// The most variables and rows. A step takes O(n³ + n²·rows) time.
const MOST_VARIABLES: usize = 300;
const MOST_VARIABLES_IF_LINEAR: usize = 1000;
const MOST_ROWS: usize = 1000;
/// A variable is taken to matter on a scale of 1, or of this many times its start if that is less.
/// More frees one that starts small by chance, and is too coarse for one that is small by nature.
const GROWTH: f64 = 100.0;
/// An edge holds, or is touched, within this share of its terms. Less fails rows that cancel.
pub(super) const TOLERANCE: f64 = 1e-10;
/// Its rounding, as a share of them.
pub(super) const ROUNDING: f64 = 2.0 * f64::EPSILON;

/// The points within the bounds that meet some [`Constraints`]. It may be nonconvex.
///
/// As a [`Composite`](crate::Composite), it lets the built-in solvers minimise a model over those points.
///
/// ```
/// use jetmin_subproblem::{Composite, Constraints, Model, Region, StandardSolver, SubproblemSolver};
/// use jetmin_tensor::Taylor;
///
/// // The model s₁ + ‖s‖³/300 on the unit circle.
/// let circle = Constraints::new(&[1.0], &[1.0], |x, c| c[0] = x[0] * x[0] + x[1] * x[1]);
/// let mut x = [3.0, 0.0];
/// let region = Region::new(circle, None, &x)?;
/// region.enter(&mut x).expect("the circle is not empty");
///
/// let mut taylor = Taylor::zeros(2, 2);
/// taylor.derivative_mut(1).set(&[1], 1.0);
/// let composite = Composite::from_region(region);
/// let model = Model::new(&taylor, 0.01, 3.0).with_composite(&composite, &x);
/// let mut step = [0.0; 2];
/// StandardSolver::new().solve(&model, &mut step);
/// assert!(((x[0] + step[0]).hypot(step[1]) - 1.0).abs() < 1e-12 && step[1] < -0.99);
/// # Ok::<(), jetmin_subproblem::InvalidConstraint>(())
/// ```
#[derive(Clone)]
pub struct Region {
    pub(super) constraints: Constraints,
    pub(super) edges: Vec<Edge>,
    pub(crate) bounds: Bounds,
    /// The user's variables are these times the region's own.
    units: Vec<f64>,
    pub(super) sizes: Vec<f64>,
    /// That of the ball, if there is one.
    center: Vec<f64>,
    /// For the last rows, which are pieces of rows with kinks, the row that each is a piece of.
    pub(super) origins: Vec<usize>,
}

/// Its slack is sign·(value − limit).
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub of: Part,
    pub sign: f64,
    pub limit: f64,
    pub equation: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Row(usize),
    Variable(usize),
    Ball,
}

/// An edge near a point.
pub(super) struct Plane {
    /// Of length 1, and pointing inward; or 0.
    pub normal: Normal,
    pub slack: f64,
    /// The slack's rate along the normal.
    pub rate: f64,
    /// The size of the terms that make up the slack.
    pub terms: f64,
}

impl Plane {
    pub fn is_touched(&self) -> bool {
        self.slack <= TOLERANCE * self.terms
    }
}

impl Region {
    /// Checks the constraints and the bounds. `start` gives the number of variables, and a hint of
    /// their sizes. There may be up to 1,000 rows and 300 variables, or 1,000 variables if
    /// the rows are linear. It calls each closure near `start`, to find which of its rows are.
    pub fn new(
        mut constraints: Constraints,
        bounds: Option<Bounds>,
        start: &[f64],
    ) -> Result<Self, InvalidConstraint> {
        let (n, count) = (start.len(), constraints.count());
        let bounds = bounds
            .unwrap_or_else(|| Bounds::new(&vec![f64::NEG_INFINITY; n], &vec![f64::INFINITY; n]));
        FeasibleSet::validate(&bounds, n)?;
        constraints.blocks.iter().try_for_each(|block| block.validate(n))?;
        let too_large = || {
            InvalidConstraint::new(format!(
                "there are {n} variables and {count} constraint rows, but the dense solver for constraints \
                 serves 1 to {MOST_VARIABLES} variables, or {MOST_VARIABLES_IF_LINEAR} if all rows are linear, \
                 and at most {MOST_ROWS} rows; bounds and feasible sets have no such limit"
            ))
        };
        if n == 0 || n > MOST_VARIABLES_IF_LINEAR || count > MOST_ROWS {
            return Err(too_large());
        }
        let mut edges = Vec::new();
        let mut add = |of: Part, lower: f64, upper: f64| {
            let equation = lower == upper;
            edges.extend(lower.is_finite().then_some(Edge {
                of,
                sign: 1.0,
                limit: lower,
                equation,
            }));
            edges.extend((upper.is_finite() && !equation).then_some(Edge {
                of,
                sign: -1.0,
                limit: upper,
                equation,
            }));
        };
        (0..n).for_each(|j| add(Part::Variable(j), bounds.lower()[j], bounds.upper()[j]));
        for block in &constraints.blocks {
            block
                .rows()
                .enumerate()
                .for_each(|(i, row)| add(Part::Row(row), block.lower[i], block.upper[i]));
        }
        let smallest = start.iter().filter(|x| **x != 0.0).fold(1.0, |least, x| x.abs().min(least));
        let size = |j: usize| {
            let gap = bounds.upper()[j] - bounds.lower()[j];
            let own = GROWTH * if start[j] == 0.0 { smallest } else { start[j].abs() };
            own.min(1.0).min(if gap > 0.0 { gap } else { 1.0 })
        };
        let (sizes, mut inside): (Vec<f64>, _) = ((0..n).map(size).collect(), start.to_vec());
        bounds.project(&mut inside);
        let room = Room { lower: bounds.lower(), upper: bounds.upper(), sizes: &sizes };
        constraints.blocks.iter_mut().for_each(|block| block.study(&inside, &room));
        if n > MOST_VARIABLES
            && constraints.blocks.iter().any(|block| block.curves(|_| true) || block.has_kinks())
        {
            return Err(too_large());
        }
        Ok(Self {
            sizes,
            origins: Vec::new(),
            units: vec![1.0; n],
            center: Vec::new(),
            constraints,
            edges,
            bounds,
        })
    }

    /// The least size on which each variable is taken to matter.
    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    /// Numbers that tell one region from another: the limits, and the rows at a point near `x`.
    pub fn signature(&self, x: &[f64]) -> Vec<f64> {
        let mut near: Vec<f64> =
            (0..x.len()).map(|j| x[j] + 0.01 * self.size(j, x) * (1.0 + j as f64).sin()).collect();
        self.bounds.project(&mut near);
        let values =
            self.values(&near).into_iter().map(|value| if value.is_nan() { 0.0 } else { value });
        self.edges.iter().flat_map(|edge| [edge.sign, edge.limit]).chain(values).collect()
    }

    /// c(x), for a point within the bounds. The rows that are known to be linear, or made of linear pieces, are 0.
    pub fn curved_rows(&self, x: &[f64]) -> Vec<f64> {
        let (x, mut values) = (self.in_users_units(x), vec![0.0; self.constraints.count()]);
        for block in self.constraints.blocks.iter().filter(|block| block.curves(|_| true)) {
            block.write_values(&x, &mut values[block.rows()]);
            block
                .rows()
                .filter(|&row| !block.curves(|other| other == row))
                .for_each(|row| values[row] = 0.0);
        }
        values
    }

    /// c(x).
    pub(super) fn values(&self, x: &[f64]) -> Vec<f64> {
        let (x, mut values) = (self.in_users_units(x), vec![0.0; self.constraints.count()]);
        self.constraints
            .blocks
            .iter()
            .for_each(|block| block.write_values(&x, &mut values[block.rows()]));
        values
    }

    pub(crate) fn is_linear(&self) -> bool {
        self.constraints.blocks.iter().all(Block::is_linear)
    }

    /// The same region in the variables xᵢ/`units`ᵢ.
    pub(super) fn in_units(&self, units: &[f64]) -> Self {
        let mut scaled = self.clone();
        scaled.bounds = self.bounds.over(units);
        for (j, unit) in units.iter().enumerate() {
            scaled.units[j] *= unit;
            scaled.sizes[j] /= unit;
        }
        for edge in &mut scaled.edges {
            if let Part::Variable(j) = edge.of {
                edge.limit /= units[j];
            }
        }
        scaled
    }

    /// The same, where the units are the variables' sizes.
    pub(crate) fn in_sizes(&self, sizes: &[f64]) -> Self {
        Self { sizes: vec![1.0; sizes.len()], ..self.in_units(sizes) }
    }

    /// The same with its finite bounds moved to these.
    pub(crate) fn with_bounds(&self, bounds: &Bounds) -> Self {
        let mut narrower = Self { bounds: bounds.clone(), ..self.clone() };
        for edge in &mut narrower.edges {
            if let Part::Variable(j) = edge.of {
                edge.limit = if edge.sign > 0.0 { bounds.lower()[j] } else { bounds.upper()[j] };
            }
        }
        narrower
    }

    /// Its part within `radius` of `center`.
    pub(super) fn within(&self, center: &[f64], radius: f64) -> Self {
        let mut part = Self { center: center.into(), ..self.clone() };
        part.edges.push(Edge { of: Part::Ball, sign: -1.0, limit: radius, equation: false });
        part
    }

    pub(super) fn size(&self, j: usize, x: &[f64]) -> f64 {
        x[j].abs().max(self.sizes[j])
    }

    fn in_users_units(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.units).map(|(x, unit)| x * unit).collect()
    }

    /// One for each edge; `None` if a row is not finite.
    pub(super) fn slacks(&self, x: &[f64]) -> Option<Vec<f64>> {
        let values = all_finite(x).then(|| self.values(x))?;
        let slack = |edge: &Edge| {
            let value = match edge.of {
                Part::Row(i) => values[i],
                Part::Variable(j) => x[j],
                Part::Ball => distance(x, &self.center),
            };
            // A row that is infinite on its free side holds.
            (edge.sign * (value - edge.limit)).clamp(f64::NEG_INFINITY, f64::MAX)
        };
        let slacks: Vec<f64> = self.edges.iter().map(slack).collect();
        (!values.iter().any(|value| value.is_nan()) && all_finite(&slacks)).then_some(slacks)
    }

    /// The Jacobian, row by row. The blocks that are not `wanted` get zeros.
    pub(super) fn jacobian(&self, x: &[f64], wanted: impl Fn(&Block) -> bool) -> Vec<f64> {
        let (n, sizes): (usize, Vec<f64>) =
            (x.len(), (0..x.len()).map(|j| self.size(j, x)).collect());
        let [x, lower, upper, sizes] =
            [x, self.bounds.lower(), self.bounds.upper(), &sizes].map(|v| self.in_users_units(v));
        let room = Room { lower: &lower, upper: &upper, sizes: &sizes };
        let mut jacobian = vec![0.0; self.constraints.count() * n];
        for block in self.constraints.blocks.iter().filter(|block| wanted(block)) {
            let rows = &mut jacobian[block.rows().start * n..block.rows().end * n];
            block.write_jacobian(&x, &room, rows);
            rows.chunks_mut(n).for_each(|row| {
                row.iter_mut().zip(&self.units).for_each(|(entry, unit)| *entry *= unit)
            });
        }
        jacobian
    }

    /// One for each edge.
    pub(super) fn planes(&self, x: &[f64], slacks: &[f64]) -> Vec<Plane> {
        let (n, jacobian) = (x.len(), self.jacobian(x, |_| true));
        let sizes: Vec<f64> = (0..n).map(|j| self.size(j, x)).collect();
        let plane = |(edge, &slack): (&Edge, &f64)| {
            let mut gradient = match edge.of {
                Part::Variable(index) => {
                    return Plane {
                        normal: Normal::Axis { index, sign: edge.sign },
                        slack,
                        rate: 1.0,
                        terms: sizes[index],
                    };
                }
                Part::Row(i) => jacobian[i * n..][..n].to_vec(),
                Part::Ball => x.iter().zip(&self.center).map(|(x, center)| x - center).collect(),
            };
            let length = Some(norm(&gradient)).filter(|length| length.is_normal());
            scale(&mut gradient, length.map_or(0.0, |length| edge.sign / length));
            let rate =
                length.map_or(0.0, |length| if edge.of == Part::Ball { 1.0 } else { length });
            let spread: f64 =
                gradient.iter().zip(&sizes).map(|(entry, size)| entry.abs() * size).sum();
            Plane {
                normal: Normal::Dense(gradient),
                slack,
                rate,
                terms: rate * spread + edge.limit.abs(),
            }
        };
        self.edges.iter().zip(slacks).map(plane).collect()
    }
}

/// The nearest power of two, by which scaling is exact.
pub(super) fn exact_unit(size: f64) -> f64 {
    size.log2().round().clamp(-500.0, 500.0).exp2()
}
