//! The units in which steps are measured, solved for and projected.

use jetmin_subproblem::Composite;
use jetmin_tensor::vector::{max_abs, norm};
use std::rc::Rc;

/// No unit is further from 1 than 2 to this power, so that its square is finite.
const LARGEST_EXPONENT: f64 = 400.0;

/// A step this many times as long as the point that it lands on is projected twice.
const AFAR: f64 = 1e3;
/// A point touches an edge that is within this share of each variable.
const TOUCHING: f64 = 1e-12;

/// Whether ψ ties variables together and is known by its projection, unlike bounds and general constraints.
pub(crate) fn is_projected(composite: &Composite) -> bool {
    !composite.is_separable() && composite.region().is_none()
}

/// The user's own units, or a unit for each variable.
#[derive(Clone)]
pub(crate) struct Frame<'a> {
    composite: &'a Composite,
    scaled: Option<Rc<Scaled>>,
}

pub(crate) struct Scaled {
    /// Powers of two, so that changing to them and back is exact.
    pub units: Vec<f64>,
    /// ψ in these units.
    pub composite: Composite,
}

impl Scaled {
    pub fn over_units(&self, v: &[f64]) -> Vec<f64> {
        v.iter().zip(&self.units).map(|(v, unit)| v / unit).collect()
    }

    pub fn times_units(&self, v: &[f64]) -> Vec<f64> {
        v.iter().zip(&self.units).map(|(v, unit)| v * unit).collect()
    }
}

impl<'a> Frame<'a> {
    pub fn new(composite: &'a Composite) -> Self {
        Self { composite, scaled: None }
    }

    /// The same units for another ψ.
    pub fn for_composite<'c>(&self, composite: &'c Composite) -> Frame<'c> {
        let mut frame = Frame::new(composite);
        if let Some(scaled) = self.scaled() {
            frame.adopt(&scaled.units);
        }
        frame
    }

    /// ψ in the user's units.
    pub fn composite(&self) -> &'a Composite {
        self.composite
    }

    pub fn scaled(&self) -> Option<&Scaled> {
        self.scaled.as_deref()
    }

    /// Takes these sizes for its units, and says whether ψ could be had in them.
    pub fn adopt(&mut self, sizes: &[f64]) -> bool {
        let unit =
            |size: &f64| size.log2().round().clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).exp2();
        let units: Vec<f64> = sizes.iter().map(unit).collect();
        let Some(composite) = self.composite.in_units(&units) else { return false };
        self.scaled = Some(Rc::new(Scaled { units, composite }));
        true
    }

    pub fn unit(&self, i: usize) -> f64 {
        self.scaled().map_or(1.0, |scaled| scaled.units[i])
    }

    pub fn length(&self, step: &[f64]) -> f64 {
        self.scaled().map_or_else(|| norm(step), |scaled| norm(&scaled.over_units(step)))
    }

    /// The steepest slope, for a unit of length.
    pub fn slope(&self, gradient: &[f64]) -> f64 {
        self.scaled().map_or_else(|| norm(gradient), |scaled| norm(&scaled.times_units(gradient)))
    }

    /// As [`Composite::land`]. Projecting in the user's units would put a large variable's
    /// rounding into a small one.
    pub fn land(&self, x: &[f64], step: &[f64], point: &mut [f64]) -> bool {
        let on = |composite: &Composite, x: &[f64], step: &[f64], point: &mut [f64]| {
            let landed = composite.land(x, step, point);
            // A projection from afar is off by the rounding of its long step.
            if landed && is_projected(composite) && norm(step) > AFAR * norm(point) {
                composite.prox(0.0, point);
            }
            landed
        };
        let Some(scaled) = self.scaled().filter(|_| !self.composite.is_separable()) else {
            return on(self.composite, x, step, point);
        };
        let landed = on(&scaled.composite, &scaled.over_units(x), &scaled.over_units(step), point);
        let has_outgrown = max_abs(point) > AFAR * AFAR;
        point.iter_mut().zip(&scaled.units).for_each(|(point, unit)| *point *= unit);
        // Beside a variable that is far beyond its unit, the others' part in an edge is lost in rounding.
        if landed && has_outgrown && self.composite.region().is_none() {
            let mut wider = Self::new(self.composite);
            wider.adopt(
                &point
                    .iter()
                    .zip(&scaled.units)
                    .map(|(x, unit)| x.abs().max(*unit))
                    .collect::<Vec<f64>>(),
            );
            if let Some(Scaled { units, composite }) = wider.scaled() {
                point.iter_mut().zip(units).for_each(|(point, unit)| *point /= unit);
                composite.prox(0.0, point);
                point.iter_mut().zip(units).for_each(|(point, unit)| *point *= unit);
            }
        }
        landed
    }

    /// As [`Composite::rounding`], but 0 well inside a set, where no projection moves the point.
    pub fn rounding(&self, x: &[f64], gradient: &[f64]) -> f64 {
        let of = |composite: &Composite, x: &[f64], gradient: &[f64]| {
            let is_inside = || {
                let aim: Vec<f64> = x
                    .iter()
                    .zip(gradient)
                    .map(|(x, slope)| x - (TOUCHING * x).copysign(*slope))
                    .collect();
                let mut end = aim.clone();
                composite.prox(0.0, &mut end);
                end == aim
            };
            let may_be_inside = is_projected(composite) && !composite.has_penalty();
            if may_be_inside && is_inside() { 0.0 } else { composite.rounding(x, gradient) }
        };
        match self.scaled().filter(|_| !self.composite.is_separable()) {
            Some(scaled) => {
                of(&scaled.composite, &scaled.over_units(x), &scaled.times_units(gradient))
            }
            None => of(self.composite, x, gradient),
        }
    }
}
