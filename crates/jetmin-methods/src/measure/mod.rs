//! All that spends points to learn about the function: derivatives by differences, the noise, the
//! curvature, and whether a variable still matters. Every method and model uses these.

mod along;
mod axes;
mod base;
mod confirmation;
mod couplings;
mod curvature;
mod derivative;
mod descent;
mod face;
mod foresight;
mod idle;
mod kinks;
mod known;
mod lanczos;
mod noise;
mod parabolas;
mod precision;
mod probes;
mod products;
mod secants;
mod spot_check;
mod standing;

pub(crate) use axes::{Measured, PROMISED, Spectrum, shift_of_minimiser};
pub(crate) use base::{batch, uneven};
pub(crate) use confirmation::confirm_gradient;
pub(crate) use couplings::Depth;
pub(crate) use curvature::{exact_curvature, is_firmly_definite, may_write_out, measure_curvature};
pub(crate) use derivative::{
    bias_of_forward_differences, central_gradient, gradient, jacobian, mispredicted,
    refresh_gradient, residual_error,
};
pub(crate) use descent::{descend, descend_along, leave_saddle};
pub(crate) use face::Face;
pub(crate) use foresight::Foreseen;
pub(crate) use idle::{Weakness, examine_weak, own_influence, weak_variables};
pub(crate) use kinks::rough_variables;
pub(crate) use known::{GaussNewton, Known, Newton, Rank, Source};
pub(crate) use noise::{grid_deviation, measure_noise, measure_noise_within, repeat};
pub(crate) use parabolas::sweep_again;
pub(crate) use precision::look_for_single_precision_in_value;
pub(crate) use products::{HessianSource, LiveProducts, Negative, search_negative_curvature};
pub(crate) use secants::{Secants, Shown};
pub(crate) use spot_check::curves_as_expected;
pub(crate) use standing::{Standing, standing};
