//! One recorded operation.

use super::elementary::Elementary;

/// An operation, as its partial derivatives with respect to at most two earlier nodes.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub left: u32,
    pub right: u32,
    pub by_left: f64,
    pub by_right: f64,
}

/// What second and higher derivatives need to know about a nonlinear node.
#[derive(Clone, Copy)]
pub(super) struct Curve {
    pub node: u32,
    pub shape: Shape,
}

#[derive(Clone, Copy)]
pub(super) enum Shape {
    Product,
    /// A function of the left operand alone.
    Unary {
        function: Elementary,
        argument: f64,
        value: f64,
    },
}
