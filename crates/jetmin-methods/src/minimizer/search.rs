//! A search from several starts, for the lowest of the minima that they lead to.

use super::attempt::{Parts, enter};
use super::ending::Ended;
use super::spread::Spread;
use crate::run::{Cut, Lookout, Run, SIGNIFICANT};
use crate::{Error, Minimum, Report, Starts, Status};

/// Two answers are one minimum if each variable agrees to this share, or with noise to the second, and the values
/// agree to the accuracy. A variable counts as at least the third share of its size at the start.
const SAME: f64 = 1e-2;
const SAME_IN_NOISE: f64 = 0.2;
const SMALLEST_SIZE: f64 = 0.1;
/// Values within this share are tied. The earlier start then wins, so that a symmetric model keeps the user's labels.
const TIED: f64 = 1e-9;

#[derive(Default)]
struct Search {
    /// In the order in which they were found.
    minima: Vec<Minimum>,
    starts: Starts,
    /// The report of the lowest run, and the number of its minimum.
    lowest: Option<Report>,
    leader: Option<usize>,
    is_feasible: bool,
    first_error: Option<Error>,
    guard_steps: usize,
}

/// `center` is `x0` made feasible.
pub(super) fn minimize<'a>(
    run: &mut Run<'a>,
    parts: &Parts<'a>,
    x0: &[f64],
    center: &[f64],
) -> Result<Report, Error> {
    let settings = parts.setup.settings;
    let spread = Spread::new(center, parts.setup.composite, settings.seed);
    let (mut search, mut ended) = (Search::default(), None);
    run.lookout = Some(Lookout::new(spread.widths()));
    while ended.is_none() && Some(search.starts.tried) < settings.starts {
        let outcome = match search.starts.tried {
            0 => parts.run_from(run, x0, center),
            number => {
                if let Err(halt) = run.evaluator.gateway.begin_run() {
                    ended = Some(halt.into());
                    break;
                }
                let start = spread.start(number);
                enter(parts.setup.composite, &start)
                    .and_then(|entered| parts.run_from(run, &start, &entered))
            }
        };
        // A run that left the path in its checkpoint has gone on from the best point, and the search begins anew.
        if run.evaluator.gateway.is_first_run() && search.starts.tried > 0 {
            (search, run.lookout, run.monitor.earlier) =
                (Search::default(), Some(Lookout::new(spread.widths())), 0);
        }
        ended = search.take_in(run, outcome, &spread);
        run.monitor.earlier += std::mem::take(&mut run.monitor.iterations);
    }
    let halted = run.evaluator.gateway.verdict().err().map(Status::from);
    search.report(run, ended.or(halted.filter(|&status| ends_all(status))))
}

/// Whether a run that ends so takes the search with it.
fn ends_all(status: Status) -> bool {
    use Status::*;
    matches!(
        status,
        TargetReached
            | EvaluationLimit
            | IterationLimit
            | TimeLimit
            | Cancelled
            | Stopped
            | FunctionFailed
            | CheckpointFailed
    )
}

impl Search {
    /// Counts a run, and returns its status if that ends the search.
    fn take_in(
        &mut self,
        run: &mut Run,
        outcome: Result<Ended, Error>,
        spread: &Spread,
    ) -> Option<Status> {
        let cut = run.lookout.as_ref().and_then(|lookout| lookout.cut);
        let (mut minimum, mut status) = (None, None);
        match (outcome, cut) {
            (Err(error), _) => {
                self.starts.failed += 1;
                self.first_error.get_or_insert(error);
            }
            (Ok(_), Some(Cut::Known(number))) => minimum = Some(number),
            (Ok(_), Some(Cut::Hopeless)) => {}
            (Ok(ended), None) => {
                status = Some(ended.status).filter(|&status| ends_all(status));
                minimum = self.take_answer(run, ended, spread);
            }
        }
        self.guard_steps += std::mem::take(&mut run.findings.guard_steps);
        self.starts.tried += 1;
        minimum.into_iter().for_each(|number| self.minima[number].count += 1);
        run.lookout.iter_mut().for_each(|lookout| lookout.end_run(minimum, &run.evaluator.gateway));
        status
    }

    /// Takes in the end of a run, and returns the number of its minimum if it found one.
    fn take_answer(&mut self, run: &mut Run, mut ended: Ended, spread: &Spread) -> Option<usize> {
        ended.settle(run);
        let (x, value, widths) = (&ended.point.x, ended.point.total, spread.widths());
        // The gateway keeps no best point until one is feasible.
        let is_feasible = run.evaluator.gateway.best().total.is_finite();
        let is_minimum =
            is_feasible && matches!(ended.status, Status::Converged | Status::RoundingLimit);
        // A value that vanishes has no digits to compare.
        let vanished = run.accuracy().powi(2) * (ended.first_value - value).abs();
        let alike =
            (run.accuracy() * value.abs() + SIGNIFICANT * ended.noise.unwrap_or(0.0)).max(vanished);
        let share = if ended.status == Status::Converged {
            SAME.max(10.0 * run.accuracy())
        } else {
            SAME_IN_NOISE
        };
        let is_same = |known: &Minimum| {
            let size = |i: usize| x[i].abs().max(SMALLEST_SIZE * spread.sizes[i]).min(widths[i]);
            let apart = |i: usize| (x[i] - known.x[i]).abs() / size(i).max(f64::MIN_POSITIVE);
            let apart = (0..x.len()).map(apart).fold(0.0, f64::max);
            apart <= share && (value - known.value).abs() <= alike || apart <= 10.0 * run.accuracy()
        };
        let known = self.minima.iter().position(is_same).filter(|_| is_minimum);
        if is_minimum && known.is_none() {
            self.minima.push(Minimum { x: x.clone(), value, count: 0 });
            run.lookout.iter_mut().for_each(|lookout| lookout.add_minimum(x, value));
        }
        let number = known.or(is_minimum.then(|| self.minima.len() - 1));
        let is_leader =
            self.lowest.as_ref().is_none_or(|lowest| match [lowest.status, ended.status] {
                _ if !(self.is_feasible && is_feasible) => {
                    is_feasible || !self.is_feasible && ended.violation() < lowest.violation
                }
                [Status::Converged, _] => {
                    known.is_none()
                        && value
                            < lowest.value
                                - (TIED * value.abs()).max(if is_minimum {
                                    vanished
                                } else {
                                    alike
                                })
                }
                [_, Status::Converged] => value <= lowest.value + alike,
                _ => value < lowest.value,
            });
        if is_leader {
            let report = ended.report(run);
            if let Some(number) = number {
                (self.minima[number].x, self.minima[number].value) =
                    (report.x.clone(), report.value);
            }
            (self.lowest, self.leader, self.is_feasible) = (Some(report), number, is_feasible);
        }
        number
    }

    fn report(mut self, run: &Run, ended: Option<Status>) -> Result<Report, Error> {
        let Some(lowest) = self.lowest else {
            return Err(self.first_error.expect("the first start gives a report or an error"));
        };
        let reached: usize = self.minima.iter().map(|minimum| minimum.count).sum();
        let unfinished = self.starts.tried - self.starts.failed - reached;
        let leader = self.leader.map(|number| self.minima.remove(number));
        // One that is tied with the answer is listed at the answer's value, so that the list is in order.
        let least = leader.as_ref().map_or(f64::NEG_INFINITY, |leader| leader.value);
        self.minima.iter_mut().for_each(|minimum| minimum.value = minimum.value.max(least));
        self.minima.sort_by(|a, b| a.value.total_cmp(&b.value));
        let gateway = &run.evaluator.gateway;
        Ok(Report {
            status: ended.unwrap_or(lowest.status),
            failure: gateway.failure().filter(|_| ended.is_some()).cloned().or(lowest.failure),
            iterations: run.monitor.earlier,
            guard_steps: self.guard_steps,
            calls: gateway.all_calls(),
            minima: leader.into_iter().chain(self.minima).collect(),
            starts: Some(Starts { unfinished, ..self.starts }),
            ..lowest
        })
    }
}
