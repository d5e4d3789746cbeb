//! Where the answer stands against the constraints.

use super::along::Along;
use super::base::Base;
use super::derivative::set_steps;
use crate::run::{Level, Point, Run, Sides};
use jetmin_tensor::vector::dot;

#[derive(Default)]
pub(crate) struct Standing {
    pub violation: f64,
    pub active: Vec<usize>,
    pub multipliers: Vec<f64>,
}

/// A run that has `finished` may spend an evaluation on each equation, whose slope values alone have not shown.
pub(crate) fn standing(run: &mut Run, point: &Point, finished: bool) -> Standing {
    let Some(region) = run.setup.composite.region() else { return Standing::default() };
    let gradient = match run.setup.level {
        _ if point.gradient_norm.is_none() => None,
        Level::Values => finished.then(|| across_equations(run, point)).flatten(),
        _ => Some(point.gradient.clone()),
    };
    let whole = Point {
        gradient: gradient.clone().unwrap_or_else(|| vec![0.0; point.x.len()]),
        ..point.clone()
    };
    let violation = region.violation(&point.x);
    let Some(mut contact) = run.contact(&whole) else {
        return Standing { violation, ..Standing::default() };
    };
    if gradient.is_none() {
        contact.active.iter().for_each(|&row| contact.multipliers[row] = f64::NAN);
    }
    Standing { violation, active: contact.active, multipliers: contact.multipliers }
}

fn across_equations(run: &mut Run, point: &Point) -> Option<Vec<f64>> {
    let base = Base::of_value(&point.x, &point.value);
    set_steps(run, base, Sides::Forward);
    let along = Along::new(run, &point.x).ok()?;
    let known = along.chart.rays_along();
    let mut across =
        along.differences(run, base, &along.chart.rays_across(&known), Sides::Forward).ok()??;
    across.iter_mut().for_each(|d| d.change[0] -= dot(&point.gradient, &d.moved));
    let mut gradient = point.gradient.clone();
    along.add_slopes(&[along.still(&known), across].concat(), &mut gradient);
    Some(gradient)
}
