//! Intervals and curves from the profile: the best fit as a function of one parameter.

use crate::estimate::Estimate;
use crate::interval::{End, Interval, ProfilePoint};
use crate::side::{Direction, Interruption, Limit, Side};
use jetmin_methods::{Error, require};
use jetmin_oracle::Oracle;

/// The most lower minima that one profile moves to. A function that has more is falling without end.
const MOST_MOVES: usize = 20;
/// A curve has this many points on each side, and goes this far beyond its limits.
const POINTS: usize = 8;
const BEYOND: f64 = 1.15;
/// An infinite side is drawn this many times as far as the parameter's size.
const FAR: f64 = 3.0;

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Limits,
    Curve,
}

struct Traced {
    interval: Interval,
    curve: Vec<ProfilePoint>,
}

impl Estimate {
    /// The confidence interval of the parameter with this index, by its profile. `function` must be the one that
    /// was fitted.
    ///
    /// The interval holds the values at which the best fit of the other parameters is not significantly worse: by the
    /// F distribution if the scatter was estimated, and by χ² if it is known or for a likelihood. Unlike a standard
    /// error, it follows a lopsided model. If the profile finds a lower minimum, the estimate moves there.
    pub fn interval(
        &mut self,
        mut function: impl Oracle,
        index: usize,
        level: f64,
    ) -> Result<Interval, Error> {
        Ok(self.trace(&mut function, index, level, Wanted::Limits)?.interval)
    }

    /// Points of that profile, in order, to a little beyond the interval at this level.
    pub fn profile(
        &mut self,
        mut function: impl Oracle,
        index: usize,
        level: f64,
    ) -> Result<Vec<ProfilePoint>, Error> {
        Ok(self.trace(&mut function, index, level, Wanted::Curve)?.curve)
    }

    fn trace(
        &mut self,
        function: &mut dyn Oracle,
        index: usize,
        level: f64,
        wanted: Wanted,
    ) -> Result<Traced, Error> {
        let n = self.values().len();
        require(index < n, "the parameter's index", index, format_args!("below {n}"))?;
        let (mut evaluations, mut moves) = (0, 0);
        loop {
            let root = self.critical_value(level)?;
            self.require_finished()?;
            let mut sides =
                [Direction::Down, Direction::Up].map(|way| Side::new(self, index, way, root));
            let mut limits = sides.each_ref().map(Side::given_up);
            let outcome = sides.iter_mut().zip(&mut limits).try_for_each(|(side, limit)| {
                // A perfect fit leaves no doubt of a parameter that it determines.
                if self.unit() == 0.0 {
                    limit.end = End::Level;
                    return Ok(());
                }
                *limit = side.find_limit(function).inspect_err(|_| *limit = side.given_up())?;
                if wanted == Wanted::Curve { fill_in(side, function, limit) } else { Ok(()) }
            });
            evaluations += sides.iter().map(|side| side.evaluations).sum::<usize>();
            match outcome {
                Err(Interruption::Lower(x)) if moves < MOST_MOVES => {
                    let report = self.minimizer.minimize(&mut *function, &x)?;
                    (evaluations, moves) = (evaluations + report.calls.points, moves + 1);
                    *self = Self::from_report(self.minimizer.clone(), report)?;
                }
                _ => {
                    let [
                        Limit { value: lower, end: lower_end },
                        Limit { value: upper, end: upper_end },
                    ] = limits;
                    let interval = Interval {
                        lower,
                        upper,
                        lower_end,
                        upper_end,
                        found_lower: moves > 0,
                        evaluations,
                    };
                    let [down, up] = sides.each_ref().map(curve);
                    return Ok(Traced {
                        interval,
                        curve: down.into_iter().skip(1).rev().chain(up).collect(),
                    });
                }
            }
        }
    }
}

/// Replaces the knots by evenly spaced ones.
fn fill_in(side: &mut Side, function: &mut dyn Oracle, limit: &Limit) -> Result<(), Interruption> {
    let reach = match limit.end {
        End::Unbounded => FAR * side.size(),
        _ => (BEYOND * (limit.value - side.value_at(0.0)).abs()).min(side.room()),
    };
    side.path.knots.truncate(1);
    (1..=POINTS)
        .filter(|_| reach > 0.0)
        .try_for_each(|k| side.visit(function, reach * k as f64 / POINTS as f64).map(drop))
}

fn curve(side: &Side) -> Vec<ProfilePoint> {
    let knots = side.path.knots.iter();
    knots
        .map(|knot| ProfilePoint { value: side.value_at(knot.distance), rise: knot.root.powi(2) })
        .collect()
}
