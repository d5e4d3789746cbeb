//! Whether a gradient can ignore an infinite slope that is multiplied by 0.
//!
//! At 0, x·√x has the slope 0 and (√x)² has not, though the chain rule gives 0·∞ for both. They
//! differ in the power of the step with which the part that Taylor's formula misses vanishes.

use super::elementary::Elementary;
use super::node::Shape;
use super::tape::Tape;

/// Powers of the step that bound a node's change, and the part of it that is missed. At a pole they
/// are negative.
#[derive(Clone, Copy)]
struct Orders {
    change: f64,
    missed: f64,
}

const STILL: Orders = Orders { change: f64::INFINITY, missed: f64::INFINITY };

impl Orders {
    fn plus(self, other: Self) -> Self {
        Self { change: self.change.min(other.change), missed: self.missed.min(other.missed) }
    }

    fn times(self, other: Self) -> Self {
        let missed = (self.missed + other.change).min(self.change + other.missed);
        Self { change: self.change + other.change, missed }
    }

    fn all_missed(power: f64) -> Self {
        Self { change: power, missed: power }
    }
}

/// Whether the part that is missed vanishes faster than the step.
pub(super) fn is_harmless(tape: &Tape) -> bool {
    let mut orders = vec![Orders { change: 1.0, ..STILL }; tape.first_operation()];
    orders[0] = STILL;
    let mut curves = tape.curves.iter().peekable();
    for node in &tape.nodes {
        let shape =
            curves.next_if(|curve| curve.node as usize == orders.len()).map(|curve| curve.shape);
        let (left, right) = (orders[node.left as usize], orders[node.right as usize]);
        let part = |orders: Orders, slope: f64| if slope == 0.0 { STILL } else { orders };
        let linear = part(left, node.by_left).plus(part(right, node.by_right));
        orders.push(match shape {
            None => linear,
            Some(Shape::Product) => linear.plus(left.times(right)),
            Some(Shape::Unary { function, argument, value }) => match function {
                Elementary::Power(r) if argument == 0.0 && r > 1.0 => Orders {
                    change: r * left.change,
                    missed: left.missed + (r - 1.0) * left.change,
                },
                Elementary::Power(r) if argument == 0.0 || argument.is_infinite() => {
                    Orders::all_missed(r * left.change)
                }
                Elementary::Exponential(_)
                    if argument == f64::NEG_INFINITY && left.change < 0.0 =>
                {
                    STILL
                }
                _ if !(value.is_finite() && argument.is_finite()) => Orders::all_missed(0.0),
                _ if !node.by_left.is_finite() => Orders::all_missed(0.5 * left.change),
                _ => linear.plus(left.times(left)),
            },
        });
    }
    orders[tape.output.unwrap_or_default() as usize].missed > 1.0
}

/// Makes NaN the slopes of the inputs that reach the result through a slope that is not finite.
pub(super) fn spoil(tape: &Tape, adjoints: &mut [f64]) {
    let mut used = vec![false; tape.len()];
    used[tape.output.unwrap_or_default() as usize] = true;
    for (k, node) in tape.nodes.iter().enumerate().rev() {
        let index = tape.first_operation() + k;
        for (operand, slope) in [(node.left, node.by_left), (node.right, node.by_right)] {
            used[operand as usize] |= used[index];
            if used[index]
                && (adjoints[index].is_nan() || adjoints[index] == 0.0 && !slope.is_finite())
            {
                adjoints[operand as usize] = f64::NAN;
            }
        }
    }
}
