//! What a solve tells its caller.

/// What is known of a step.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The regulariser's gradient at the step, over the step; 0 if it did not hold the step back.
    pub shift: f64,
    /// The decrease in the quadratic plus ψ.
    pub decrease: f64,
    /// Whether the step is the quadratic's own on a face, so that
    /// [`Quadratic::solve_shifted`](crate::Quadratic::solve_shifted) applies to it.
    pub on_face: bool,
}
