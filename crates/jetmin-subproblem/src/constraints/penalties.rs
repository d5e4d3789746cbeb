//! The built-in penalties.

use super::scaled::{WeightedGroups, WeightedNet};
use super::{ElasticNet, InvalidConstraint, Penalty, require, require_size};
use std::sync::Arc;

/// weight·‖x‖₁.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L1(ElasticNet);

impl L1 {
    /// The penalty with this weight.
    pub fn new(weight: f64) -> Self {
        Self(ElasticNet::new(weight, 0.0))
    }
}

impl Penalty for L1 {
    fn value(&self, x: &[f64]) -> f64 {
        self.0.value(x)
    }

    fn prox(&self, step: f64, x: &mut [f64]) {
        self.0.prox(step, x);
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        self.0.validate(dimension)
    }

    fn as_elastic_net(&self) -> Option<ElasticNet> {
        Some(self.0)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn Penalty>> {
        self.0.in_units(units)
    }
}

impl Penalty for ElasticNet {
    fn value(&self, x: &[f64]) -> f64 {
        x.iter().fold(0.0, |sum, x| sum + (self.l1 + 0.5 * self.l2 * x.abs()) * x.abs())
    }

    fn prox(&self, step: f64, x: &mut [f64]) {
        for x in x {
            let left = x.abs() - step * self.l1;
            *x = if left > 0.0 { left.copysign(*x) / (1.0 + step * self.l2) } else { 0.0 };
        }
    }

    fn validate(&self, _: usize) -> Result<(), InvalidConstraint> {
        require_size("the penalty's L1 weight", self.l1)?;
        require_size("the penalty's L2 weight", self.l2)
    }

    fn as_elastic_net(&self) -> Option<ElasticNet> {
        Some(*self)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn Penalty>> {
        Some(Arc::new(WeightedNet { units: units.into(), net: *self }))
    }
}

/// weight·Σ‖x_G‖ over groups G of variables. A variable in no group is not penalised.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupLasso {
    weight: f64,
    groups: Vec<Vec<usize>>,
}

impl GroupLasso {
    /// The penalty on these groups of indices, which must not overlap.
    pub fn new<G: IntoIterator<Item = usize>>(
        weight: f64,
        groups: impl IntoIterator<Item = G>,
    ) -> Self {
        Self {
            weight,
            groups: groups.into_iter().map(|group| group.into_iter().collect()).collect(),
        }
    }
}

fn group_norm(group: &[usize], x: &[f64]) -> f64 {
    group.iter().map(|&i| x[i] * x[i]).sum::<f64>().sqrt()
}

impl Penalty for GroupLasso {
    fn value(&self, x: &[f64]) -> f64 {
        self.weight * self.groups.iter().map(|group| group_norm(group, x)).sum::<f64>()
    }

    fn prox(&self, step: f64, x: &mut [f64]) {
        for group in &self.groups {
            let kept = 1.0 - step * self.weight / group_norm(group, x);
            group.iter().for_each(|&i| x[i] = if kept > 0.0 { kept * x[i] } else { 0.0 });
        }
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        require_size("the group lasso's weight", self.weight)?;
        let mut seen = vec![false; dimension];
        self.groups.iter().flatten().try_for_each(|&i| {
            require(i < dimension, || {
                format!("a group holds index {i}, but there are {dimension} variables")
            })?;
            require(!std::mem::replace(&mut seen[i], true), || {
                format!("index {i} is in the groups twice, but groups must not overlap")
            })
        })
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn Penalty>> {
        let (weight, groups) = (self.weight, self.groups.clone());
        Some(Arc::new(WeightedGroups { units: units.into(), weight, groups }))
    }
}
