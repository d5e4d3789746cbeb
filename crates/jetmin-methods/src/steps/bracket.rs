//! The lowest point along a line, by parabolas.

/// A sample that rose by more than this many times the gain would spoil a parabola.
const WILD_RISE: f64 = 10.0;
/// A new sample goes at most this share of the way back to the one below, or forward to the one
/// above. More believes the parabola nearer to a point that is known to be worse.
const BACK: f64 = 0.8;
const STAY: f64 = 0.2;
const FORWARD: f64 = 0.4;
/// Beyond the furthest sample, the next is between these multiples of it: far enough to be worth
/// a point, and not so far that the parabola means nothing.
const LEAST_GROWTH: f64 = 2.0;
const MOST_GROWTH: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    /// The multiple of the proposed step.
    pub at: f64,
    /// The change in f + ψ.
    pub change: f64,
}

/// The lowest sample, and its nearest neighbours.
pub(super) struct Bracket {
    /// The derivative at 0.
    slope: f64,
    pub best: Sample,
    below: Sample,
    further_below: Option<Sample>,
    above: Option<Sample>,
}

/// A place to try, and what a parabola expects to gain there over the best so far.
pub(super) struct Candidate {
    pub at: f64,
    pub gain: f64,
}

impl Bracket {
    /// From the first sample that fell, and the last one before it that did not.
    pub fn new(slope: f64, best: Sample, above: Option<Sample>) -> Self {
        Self { slope, best, below: Sample { at: 0.0, change: 0.0 }, further_below: None, above }
    }

    /// Takes in a sample, and says whether it is the lowest.
    pub fn add(&mut self, sample: Sample) -> bool {
        let (lower, beyond) = (sample.change < self.best.change, sample.at > self.best.at);
        let displaced = if lower { std::mem::replace(&mut self.best, sample) } else { sample };
        if lower == beyond {
            self.further_below = Some(std::mem::replace(&mut self.below, displaced));
        } else {
            self.above = Some(displaced);
        }
        lower
    }

    pub fn next(&self) -> Candidate {
        let (best, below) = (self.best, self.below);
        let chord = |a: Sample, b: Sample| (b.change - a.change) / (b.at - a.at);
        // The parabola's second-order coefficient, from a third point or from the slope at 0.
        let tame = self.above.filter(|above| above.change < WILD_RISE * -best.change);
        let second = match tame.or(self.further_below) {
            Some(other) => (chord(best, other) - chord(below, best)) / (other.at - below.at),
            None => (chord(below, best) - self.slope) / best.at,
        };
        let first = chord(below, best) + second * (best.at - below.at);
        let vertex = if second > 0.0 { best.at - 0.5 * first / second } else { f64::INFINITY };
        let at = match self.above {
            Some(above) => vertex
                .max(BACK * below.at + STAY * best.at)
                .min(best.at + FORWARD * (above.at - best.at)),
            None if vertex > best.at => {
                let at = vertex.clamp(LEAST_GROWTH * best.at, MOST_GROWTH * best.at);
                let offset = vertex.min(at) - best.at;
                return Candidate { at, gain: -offset * (first + second * offset) };
            }
            None => vertex.max(BACK * below.at + STAY * best.at),
        };
        Candidate { at, gain: -(at - best.at) * (first + second * (at - best.at)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_the_vertex_of_a_parabola_from_either_side() {
        for vertex in [0.7, 3.0] {
            let sample = |at: f64| Sample { at, change: at * (at - 2.0 * vertex) };
            let mut bracket = Bracket::new(-2.0 * vertex, sample(1.0), None);
            let Candidate { at, gain } = bracket.next();
            assert!((at - vertex).abs() < 1e-14 && (gain - (vertex - 1.0).powi(2)).abs() < 1e-14);
            assert!(bracket.add(sample(at)) && !bracket.add(sample(2.0 * at)));
            assert!(bracket.next().gain < 1e-14);
        }
    }
}
