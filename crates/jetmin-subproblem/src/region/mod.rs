//! The points that meet cheap constraints, linear or not, and minimising a model over them.

mod chart;
mod closure;
mod contact;
mod curvature;
mod cuts;
mod descent;
mod dual_qp;
mod edges;
mod face;
mod first_point;
mod modelled;
mod pieces;
mod polyhedron;
mod projection;
mod restore;
mod rows;

pub use chart::{Chart, Ray};
pub use contact::Contact;
pub(crate) use descent::Descent;
pub use descent::Smooth;
pub use edges::Region;
pub use first_point::Conflict;
pub use rows::Constraints;
