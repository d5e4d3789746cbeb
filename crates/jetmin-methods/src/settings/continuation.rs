//! A run that is one of many on nearly the same function.

/// What a run may take over from the one before it, as along a profile. Such a run is wanted for its value alone:
/// it is not verified, and it measures no covariance.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Continuation {
    /// The n × n curvature to start from.
    pub hessian: Option<Vec<f64>>,
    /// The run ends when a model with sound curvature has this little left to gain.
    pub enough: f64,
}
