//! From a point that may be infeasible to a feasible one nearby.

use super::dual_qp::{self, Condition, Solution};
use super::edges::{Edge, Part, Plane, ROUNDING, Region, TOLERANCE};
use super::face::{TOUCHING, margin};
use super::projection::nearest;
use crate::{Eigen, FeasibleSet};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, norm};

/// The linearisations for a point that is near the region. More saves some long steps, which
/// are otherwise shortened.
const ROUNDS: usize = 30;
/// The most of them once the point is feasible to the tolerance, which go after the rounding.
const POLISHES: usize = 3;
/// A step is halved this often, from at most this many times each variable's size.
const HALVINGS: usize = 12;
const LONGEST: f64 = 10.0;
/// A step must take this share off the violation. Less crawls on for longer.
const PROGRESS: f64 = 1e-4;
/// Where the planes have no common point, the squares of the distances to them are minimised with
/// each of these dampings in turn.
const DAMPINGS: [f64; 3] = [1e-8, 1e-3, 1.0];

/// What a point is asked to meet, besides the bounds.
#[derive(Clone, Copy)]
pub(super) enum Demand<'a> {
    All,
    /// And to touch these edges.
    Touching(&'a [usize]),
    Equations,
    Inequalities,
    Nothing,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Ignored,
    Inside,
    On,
}

impl Demand<'_> {
    fn role(self, e: usize, edge: &Edge) -> Role {
        match self {
            Self::Touching(edges) if edges.contains(&e) => Role::On,
            Self::Equations if !edge.equation && matches!(edge.of, Part::Row(_)) => Role::Ignored,
            Self::Inequalities if edge.equation && matches!(edge.of, Part::Row(_)) => Role::Ignored,
            Self::Nothing if matches!(edge.of, Part::Row(_)) => Role::Ignored,
            _ if edge.equation => Role::On,
            _ => Role::Inside,
        }
    }
}

/// A demand, seen from one linearisation.
pub(super) struct Goal<'a> {
    region: &'a Region,
    planes: &'a [Plane],
    roles: Vec<Role>,
}

impl Region {
    /// Moves `x` to a feasible point nearby, and says whether it found one. That is the nearest point if
    /// the rows are linear. A feasible `x` stays as it is.
    pub(crate) fn land(&self, x: &mut [f64]) -> bool {
        self.land_in(ROUNDS, x)
    }

    pub(super) fn land_in(&self, rounds: usize, x: &mut [f64]) -> bool {
        let mut last = x.to_vec();
        let end = self.search_on_pieces(|region| {
            last.copy_from_slice(x);
            region.restore_in(rounds, &mut last, Demand::All).then(|| last.clone())
        });
        x.copy_from_slice(&last);
        end.is_some()
    }

    pub(super) fn restore(&self, x: &mut [f64], demand: Demand) -> bool {
        self.restore_in(ROUNDS, x, demand)
    }

    /// Projects on the linearised edges, shortens that step until the violation falls, and repeats.
    pub(super) fn restore_in(&self, rounds: usize, x: &mut [f64], demand: Demand) -> bool {
        self.bounds.project(x);
        let Some(mut slacks) = self.slacks(x) else { return false };
        let holds = |(e, edge): (usize, &Edge)| match demand.role(e, edge) {
            Role::Ignored => true,
            Role::Inside => slacks[e] >= 0.0,
            Role::On => slacks[e] == 0.0,
        };
        if self.edges.iter().enumerate().all(holds) {
            return true;
        }
        let mut polishes = 0;
        for _ in 0..rounds {
            let planes = self.planes(x, &slacks);
            let goal = Goal::new(self, &planes, demand);
            let near = goal.is_within_tolerance(&slacks);
            polishes += usize::from(near);
            if goal.is_met(&slacks) || near && polishes > POLISHES {
                return true;
            }
            let moved = match goal.projection(x) {
                Some(end) if near => goal.try_point(end, x, &mut slacks),
                _ if near => false,
                projection => {
                    projection.is_some_and(|end| goal.search(end, x, &mut slacks))
                        || DAMPINGS.iter().any(|&damping| {
                            goal.search(goal.compromise(x, damping), x, &mut slacks)
                        })
                }
            };
            if !moved {
                return near;
            }
        }
        false
    }
}

impl<'a> Goal<'a> {
    pub fn new(region: &'a Region, planes: &'a [Plane], demand: Demand) -> Self {
        Self {
            region,
            planes,
            roles: region.edges.iter().enumerate().map(|(e, edge)| demand.role(e, edge)).collect(),
        }
    }

    /// The change in an edge's slack that is still needed; 0 if it holds to rounding.
    fn gap(&self, e: usize, slack: f64) -> f64 {
        let (edge, plane) = (&self.region.edges[e], &self.planes[e]);
        let holds = match self.roles[e] {
            Role::Ignored => true,
            Role::Inside => slack >= 0.0,
            Role::On if edge.equation => slack.abs() <= ROUNDING * plane.terms,
            Role::On => (0.0..=TOUCHING * margin(edge, plane)).contains(&slack),
        };
        if holds { 0.0 } else { margin(edge, plane) - slack }
    }

    pub fn is_met(&self, slacks: &[f64]) -> bool {
        (0..slacks.len()).all(|e| self.gap(e, slacks[e]) == 0.0)
    }

    fn is_within_tolerance(&self, slacks: &[f64]) -> bool {
        (0..slacks.len()).all(|e| self.gap(e, slacks[e]).abs() <= TOLERANCE * self.planes[e].terms)
    }

    /// The edges that are not met to the tolerance.
    pub fn missed(&self) -> impl Iterator<Item = usize> {
        (0..self.planes.len())
            .filter(|&e| self.gap(e, self.planes[e].slack).abs() > TOLERANCE * self.planes[e].terms)
    }

    /// The norm of the distances to the edges, which does not depend on the rows' scales.
    fn violation(&self, slacks: &[f64]) -> f64 {
        let distance = |e: usize| {
            if self.planes[e].rate > 0.0 {
                self.gap(e, slacks[e]) / self.planes[e].rate
            } else {
                0.0
            }
        };
        norm(&(0..slacks.len()).map(distance).collect::<Vec<f64>>())
    }

    fn end_of(
        &self,
        x: &[f64],
        solve: impl FnOnce(&[Condition]) -> Solution,
        edges: &[usize],
    ) -> Option<Vec<f64>> {
        let condition = |&e: &usize| {
            let (plane, equation) = (&self.planes[e], self.roles[e] == Role::On);
            let wanted = margin(&self.region.edges[e], plane) - plane.slack;
            // What holds to rounding is left as it is, so that repeated rows agree.
            let holds = self.gap(e, plane.slack) == 0.0;
            let least = if !holds {
                wanted
            } else if equation {
                0.0
            } else {
                wanted.min(0.0)
            };
            Condition { normal: &plane.normal, least: least / plane.rate, equation }
        };
        let conditions: Vec<Condition> = edges.iter().map(condition).collect();
        let found = solve(&conditions);
        let mut end = x.to_vec();
        add_scaled(&mut end, 1.0, &found.step);
        let lacks = |c: &Condition| {
            let missed = c.least - c.normal.dot(&found.step);
            if c.equation { missed.abs() } else { missed }
        };
        // Repeated rows disagree by their rounding, however short the step.
        let agrees = |(c, &e): (&Condition, &usize)| {
            lacks(c) * self.planes[e].rate <= TOLERANCE * self.planes[e].terms
        };
        let consistent = found.consistent || conditions.iter().zip(edges).all(agrees);
        for active in &found.active {
            if let Edge { of: Part::Variable(j), limit, .. } =
                self.region.edges[edges[active.condition]]
            {
                end[j] = limit;
            }
        }
        consistent.then_some(end)
    }

    fn projection(&self, x: &[f64]) -> Option<Vec<f64>> {
        let counts = |&e: &usize| self.roles[e] != Role::Ignored && self.planes[e].rate > 0.0;
        let edges: Vec<usize> = (0..self.planes.len()).filter(counts).collect();
        self.end_of(x, |conditions| nearest(&vec![0.0; x.len()], conditions), &edges)
    }

    /// A step of Levenberg and Marquardt on the violation, within the bounds.
    fn compromise(&self, x: &[f64], damping: f64) -> Vec<f64> {
        let n = x.len();
        let (mut matrix, mut gradient, mut bounds) =
            (SymmetricTensor::zeros(2, n), vec![0.0; n], Vec::new());
        for (e, plane) in self.planes.iter().enumerate() {
            let gap = self.gap(e, plane.slack);
            if matches!(self.region.edges[e].of, Part::Variable(_)) {
                bounds.push(e);
            } else if plane.rate > 0.0 && (gap != 0.0 || self.roles[e] == Role::On) {
                matrix.add_scaled(
                    1.0,
                    &SymmetricTensor::outer_power(&plane.normal.written_out(n), 2),
                );
                plane.normal.add_to(&mut gradient, -gap / plane.rate);
            }
        }
        let mut eigen = Eigen::new(n);
        if !eigen.decompose(matrix.as_slice(), n) {
            return x.to_vec();
        }
        let column = |k: usize| {
            eigen.vector(k).iter().map(|v| v / (eigen.values()[k].abs() + damping).sqrt()).collect()
        };
        self.end_of(
            x,
            |conditions| dual_qp::minimize((0..n).map(column).collect(), &gradient, conditions),
            &bounds,
        )
        .unwrap_or_else(|| x.to_vec())
    }

    /// Moves `x` toward `end`, and says whether the violation fell.
    fn search(&self, end: Vec<f64>, x: &mut [f64], slacks: &mut Vec<f64>) -> bool {
        let longest = (0..x.len())
            .map(|j| (end[j] - x[j]).abs() / self.region.size(j, x))
            .fold(0.0, f64::max);
        let first = (LONGEST / longest).min(0.5);
        longest > 0.0
            && (self.try_point(end.clone(), x, slacks)
                || (0..HALVINGS).any(|halvings| {
                    let share = first / f64::from(1 << halvings);
                    self.try_point(
                        x.iter().zip(&end).map(|(x, end)| x + share * (end - x)).collect(),
                        x,
                        slacks,
                    )
                }))
    }

    fn try_point(&self, mut point: Vec<f64>, x: &mut [f64], slacks: &mut Vec<f64>) -> bool {
        self.region.bounds.project(&mut point);
        let most = (1.0 - PROGRESS) * self.violation(slacks);
        let Some(better) = self.region.slacks(&point).filter(|new| self.violation(new) < most)
        else {
            return false;
        };
        x.copy_from_slice(&point);
        *slacks = better;
        true
    }
}
