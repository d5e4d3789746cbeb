//! A quadratic fitted to the paid points, and the region in which it is believed. Its steps are in
//! `steps::interpolation`.

mod bowl;
mod calibration;
mod ellipsoid;
mod kernel;
mod probes;
mod regression;
mod shape;

pub(crate) use bowl::Bowl;
pub(crate) use calibration::{Calibration, Surprise, rescaling};
pub(crate) use ellipsoid::Ellipsoid;
pub(crate) use kernel::Prior;
pub(crate) use probes::probes;
pub(crate) use regression::{Data, Forecast, Regression, most_points};
pub(crate) use shape::{SIGNAL, stretches};

use super::offer::{Build, Offer};
use super::quasi_newton::VALUES;
use crate::Strategy;
use jetmin_subproblem::DenseQuadratic;

/// The most variables for which this model is chosen. Its time for each evaluation grows as n².
const LARGEST: usize = 200;

pub(super) const INTERPOLATION: Offer = Offer {
    strategy: Strategy::Interpolation,
    suits: |s| s.supplies.order == 0 && s.plain && s.dimension <= LARGEST,
    bytes: |s| {
        (VALUES.bytes)(s).saturating_add(2 * DenseQuadratic::bytes(most_points(s.dimension)))
    },
    build: Build::Interpolation,
    ..VALUES
};
