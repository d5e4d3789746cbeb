//! What a profile hands back.

/// The values of a parameter that the data do not reject, at some level of confidence.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The lower limit.
    pub lower: f64,
    /// The upper limit.
    pub upper: f64,
    /// What ended the lower side.
    pub lower_end: End,
    /// What ended the upper side.
    pub upper_end: End,
    /// Whether the profile found a lower minimum. The estimate has then moved there, and the interval is around that.
    pub found_lower: bool,
    /// The points at which the function was evaluated for it.
    pub evaluations: usize,
}

/// What ended one side of an [`Interval`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum End {
    /// The profile rose to the level.
    Level,
    /// The parameter reached its bound first. The limit is that bound.
    Bound,
    /// Nothing did: the profile was still below the level a million times as far out as the parameter's size. The
    /// limit is infinite.
    Unbounded,
    /// The function or a minimisation failed. The limit is the last value that was shown to be inside, and the true
    /// one may lie further out.
    Failure,
}

/// The best fit with one parameter held.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ProfilePoint {
    /// Where the parameter was held.
    pub value: f64,
    /// How much worse the fit is there, in units of χ².
    pub rise: f64,
}
