//! The library as a user meets it.

mod arp;
mod ask_and_tell;
mod automatic;
mod black_boxes;
mod cheap_rows;
mod constraints;
mod default_method;
mod endings;
mod files;
mod fits;
mod general_constraints;
mod hard_inputs;
mod inequalities;
mod inverse_hessian;
mod kinks;
mod large;
mod lazy;
mod long_runs;
mod real_inputs;
mod simulations;
mod single_precision;
mod support;
mod variants;
mod verification;
