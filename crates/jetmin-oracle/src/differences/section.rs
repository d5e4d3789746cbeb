//! The function along one axis.

/// What the probes along one axis say of the function.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Section {
    /// The first derivative of the polynomial through x and the probes.
    pub slope: f64,
    /// The second derivative, from the nearest two probes; 0 with one probe.
    pub curvature: f64,
    /// With four probes, how far the slope from the nearest two is from `slope`; otherwise 0.
    pub correction: f64,
    /// The distance to the nearest probe; 0 for a variable that cannot move.
    pub step: f64,
    /// The largest change in value at a probe.
    pub change: f64,
    /// Where the first probe put the variable, and the change in value there.
    pub(super) to: f64,
    pub(super) rise: f64,
}
