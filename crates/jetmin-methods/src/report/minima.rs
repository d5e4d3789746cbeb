//! What a search from several starts has found.

use jetmin_oracle::lossless;
use serde::{Deserialize, Serialize};

/// A local minimum that a search has found: a point at which a run converged, or reached the limit of its noise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Minimum {
    /// The point.
    #[serde(with = "lossless::list")]
    pub x: Vec<f64>,
    /// The value there, penalty included. If it is tied with the answer's, to within the accuracy, it is given as that.
    #[serde(with = "lossless::number")]
    pub value: f64,
    /// The starts that reached it, or were stopped because they were heading for it.
    pub count: usize,
}

/// What became of the starts of a search. Those that neither failed nor were left unfinished are counted by the minima.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Starts {
    /// The starts that were tried. They are fewer than were asked for if a limit ended the search.
    pub tried: usize,
    /// Those at which the function had no value, or that could not be made feasible.
    pub failed: usize,
    /// Those whose runs ended on a plateau or in some other trouble, were cut short, or were given up as too slow.
    pub unfinished: usize,
}
