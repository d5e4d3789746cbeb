//! Stopping a run of a search once it is plain where that run will end.

use super::outcome::Outcome;
use super::point::Point;
use crate::Status;
use jetmin_oracle::Gateway;

/// In a quadratic bowl, the slope away from the minimum times the distance is twice the height. A run is in a known
/// bowl if that holds to this share at two points in a row, and the second is nearer by the second factor. Looser
/// values stop sooner, and credit more runs to a minimum that they would not have reached.
const BOWL: f64 = 0.1;
const NEARER: f64 = 0.6;
/// A run has joined an earlier one if it is above a point of that one's path, and within this share of each variable.
const JOINED: f64 = 0.05;
/// A run may be given up once it has cost this many times as much as the usual finished run.
const PATIENCE: f64 = 1.5;
/// The numbers that are kept of the paths to one minimum.
const MOST_NUMBERS: usize = 1 << 18;

/// Why a run was stopped.
#[derive(Clone, Copy)]
pub(crate) enum Cut {
    /// It was heading for the known minimum with this number.
    Known(usize),
    /// It was slow, and gaining too little to get below the lowest.
    Hopeless,
}

struct Visit {
    x: Vec<f64>,
    value: f64,
}

struct Basin {
    minimum: Visit,
    paths: Vec<Visit>,
    /// The distance of the present run's latest point, if that point fitted the bowl.
    fitted_at: Option<f64>,
}

struct Effort {
    points: usize,
    value: f64,
}

pub(crate) struct Lookout {
    /// Of each variable's bounds.
    widths: Vec<f64>,
    basins: Vec<Basin>,
    /// What each run that found a minimum by itself has cost, in order of size.
    costs: Vec<usize>,
    /// The lowest value of the earlier runs.
    lowest: f64,
    path: Vec<Visit>,
    efforts: Vec<Effort>,
    pub cut: Option<Cut>,
}

impl Lookout {
    pub fn new(widths: Vec<f64>) -> Self {
        let (basins, costs, path, efforts) = Default::default();
        Self { widths, basins, costs, lowest: f64::INFINITY, path, efforts, cut: None }
    }

    /// Takes in a step, with the point that it moved to if any, and stops the run if it need not go on.
    pub fn watch(&mut self, moved: Option<&Point>, gateway: &Gateway) -> Outcome<()> {
        let (value, points) = (gateway.best().total, gateway.calls().points);
        if let Some(at) = moved
            && (self.path.len() + 1) * at.x.len() <= MOST_NUMBERS
            && self
                .path
                .last()
                .is_none_or(|last| !is_within(0.5 * JOINED, &last.x, &at.x, &self.widths))
        {
            self.path.push(Visit { x: at.x.clone(), value: at.total });
        }
        self.efforts.push(Effort { points, value });
        if gateway.is_first_run() {
            return Ok(());
        }
        let draws = |basin: &mut Basin| {
            value > basin.minimum.value && moved.is_some_and(|at| basin.draws(at, &self.widths))
        };
        let known = self.basins.iter_mut().position(draws).map(Cut::Known);
        self.cut = known.or_else(|| self.is_hopeless(value, points).then_some(Cut::Hopeless));
        if self.cut.is_some() { Err(Status::Stopped.into()) } else { Ok(()) }
    }

    /// Whether the second half of a long run has gained less than the run still lacks.
    fn is_hopeless(&self, value: f64, points: usize) -> bool {
        let is_long = self
            .costs
            .get(self.costs.len() / 2)
            .is_some_and(|&usual| points as f64 > PATIENCE * usual as f64);
        let halfway = self.efforts.partition_point(|effort| 2 * effort.points <= points);
        is_long && halfway > 0 && self.efforts[halfway - 1].value - value < value - self.lowest
    }

    /// Adds a minimum, whose number is the count of those before it.
    pub fn add_minimum(&mut self, x: &[f64], value: f64) {
        let visit = || Visit { x: x.into(), value };
        self.basins.push(Basin { minimum: visit(), paths: vec![visit()], fitted_at: None });
    }

    /// Ends a run, which led to the minimum with this number or to none.
    pub fn end_run(&mut self, minimum: Option<usize>, gateway: &Gateway) {
        if let Some(basin) = minimum.map(|number| &mut self.basins[number]) {
            let room = (MOST_NUMBERS / self.widths.len().max(1)).saturating_sub(basin.paths.len());
            basin.paths.extend(self.path.drain(..).take(room));
            if self.cut.is_none() {
                self.costs.push(gateway.calls().points);
                self.costs.sort_unstable();
            }
        }
        self.basins.iter_mut().for_each(|basin| basin.fitted_at = None);
        (self.lowest, self.cut) = (self.lowest.min(gateway.best().total), None);
        self.path.clear();
        self.efforts.clear();
    }
}

impl Basin {
    /// Takes in a point, and says whether the run is heading here.
    fn draws(&mut self, at: &Point, widths: &[f64]) -> bool {
        let (Visit { x, value }, all) = (&self.minimum, 0..at.x.len());
        let slope: f64 = all.clone().map(|i| at.gradient[i] * (at.x[i] - x[i])).sum();
        let fits =
            at.gradient_norm.is_some() && (0.5 * slope / (at.total - value) - 1.0).abs() <= BOWL;
        let share =
            |i: usize| (at.x[i] - x[i]) / x[i].abs().min(widths[i]).max(f64::MIN_POSITIVE.sqrt());
        let distance = all.map(share).fold(0.0, f64::hypot);
        let before = std::mem::replace(&mut self.fitted_at, fits.then_some(distance));
        fits && before.is_some_and(|before| distance <= NEARER * before)
            || self
                .paths
                .iter()
                .any(|visit| visit.value <= at.total && is_within(JOINED, &visit.x, &at.x, widths))
    }
}

/// Whether two points differ by at most this share of each variable, and of the width of its bounds.
fn is_within(share: f64, a: &[f64], b: &[f64], widths: &[f64]) -> bool {
    (0..a.len()).all(|i| (a[i] - b[i]).abs() <= share * a[i].abs().max(b[i].abs()).min(widths[i]))
}
