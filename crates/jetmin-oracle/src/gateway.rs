//! The one way to the user's function.

use crate::batch::{Fate, Inbox, Wanted, undelivered};
use crate::checkpoint::{Call, Restart};
use crate::digits::Digits;
use crate::{
    Batch, Calls, Checkpoint, Failure, Halt, LeastSquares, Limits, Oracle, Points, Progress,
    Request,
};
use jetmin_tensor::{packing, vector};
use std::collections::HashSet;
use std::sync::Mutex;

/// The lowest point seen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Best {
    /// The point.
    pub x: Vec<f64>,
    /// The function's value there.
    pub value: f64,
    /// The value plus the penalty; +∞ until there is a point.
    pub total: f64,
}

impl Best {
    fn none() -> Self {
        Self { x: Vec::new(), value: f64::INFINITY, total: f64::INFINITY }
    }
}

/// What the earlier runs of a search have cost and found.
struct Earlier {
    calls: Calls,
    best: Best,
}

type PenaltyFn<'a> = &'a dyn Fn(&[f64]) -> f64;
type TestFn<'a> = &'a dyn Fn(&[f64]) -> bool;

/// Calls an [`Oracle`]. It alone counts, enforces the limits, keeps the best point, screens
/// non-finite results, and writes and replays the checkpoint.
///
/// [`value`](Self::value) and [`probe`](Self::probe) visit new points and spend the budget. The
/// other calls are for points already visited. They return whether the result is finite; if not,
/// it must not be used. After a [`Halt`] other than the budget, a pause or the fence, every call
/// returns it again.
pub struct Gateway<'a> {
    oracle: &'a mut dyn Oracle,
    limits: Limits,
    pause: usize,
    penalty: Option<PenaltyFn<'a>>,
    probes_compete: bool,
    is_feasible: Option<TestFn<'a>>,
    fence: Option<TestFn<'a>>,
    /// The points whose values were replayed, and at which the function has not been run since.
    unrecorded: HashSet<u32>,
    checkpoint: Option<Checkpoint>,
    next_call: u64,
    calls: Calls,
    best: Best,
    earlier: Option<Earlier>,
    digits: Digits,
    halt: Option<Halt>,
    failure: Option<Failure>,
    fates: Vec<Fate>,
    pending: Vec<usize>,
    scratch: Vec<f64>,
    squares: Option<LeastSquares>,
    /// For a sum of squares, the point of the latest value, and its residuals.
    latest_x: Vec<f64>,
    latest: Vec<f64>,
}

impl<'a> Gateway<'a> {
    /// A gateway to `oracle`.
    pub fn new(oracle: &'a mut dyn Oracle, limits: Limits) -> Self {
        Self {
            squares: oracle.least_squares(),
            latest_x: Vec::new(),
            latest: Vec::new(),
            oracle,
            limits,
            pause: usize::MAX,
            penalty: None,
            probes_compete: true,
            is_feasible: None,
            fence: None,
            unrecorded: HashSet::new(),
            checkpoint: None,
            next_call: 0,
            calls: Calls::default(),
            best: Best::none(),
            earlier: None,
            digits: Digits::default(),
            halt: None,
            failure: None,
            fates: Vec::new(),
            pending: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Ranks points by the value plus `penalty`.
    pub fn with_penalty(self, penalty: PenaltyFn<'a>) -> Self {
        Self { penalty: Some(penalty), ..self }
    }

    /// Never takes a probe as the best point, for problems where probes may be infeasible.
    pub fn with_infeasible_probes(self) -> Self {
        Self { probes_compete: false, ..self }
    }

    /// The same, with a test by which a [`restart`](Self::restart) tells the feasible points in a checkpoint.
    pub fn with_feasible_set(self, is_feasible: TestFn<'a>) -> Self {
        Self { is_feasible: Some(is_feasible), ..self.with_infeasible_probes() }
    }

    /// Replays the answers in `checkpoint`, and saves new ones to it. Call
    /// [`resume`](Self::resume) before anything else.
    pub fn with_checkpoint(self, checkpoint: Checkpoint) -> Self {
        Self { checkpoint: Some(checkpoint), ..self }
    }

    /// Says whether the checkpoint holds a [`restart`](Self::restart). If so, the run must start
    /// from [`best`](Self::best), whose value is known.
    pub fn resume(&mut self) -> bool {
        let restart = self.checkpoint.as_mut().and_then(|checkpoint| checkpoint.restart.take());
        restart
            .inspect(|Restart { calls, x, value }| {
                self.calls = *calls;
                self.rank(x, *value);
            })
            .is_some()
    }

    /// Begins another run of a search, with [`calls`](Self::calls) and a [`best`](Self::best) point of its own. The
    /// limits and the checkpoint go on covering all the runs. It is refused once a limit has been reached.
    pub fn begin_run(&mut self) -> Result<(), Halt> {
        self.halt.take_if(|halt| *halt == Halt::Unbounded);
        self.verdict()?;
        self.limits
            .interruption()
            .or((self.remaining() == 0).then_some(Halt::Evaluations))
            .map_or(Ok(()), Err)?;
        self.join_runs();
        let (calls, best) =
            (std::mem::take(&mut self.calls), std::mem::replace(&mut self.best, Best::none()));
        (self.earlier, self.failure, self.pause) =
            (Some(Earlier { calls, best }), None, usize::MAX);
        Ok(())
    }

    /// Whether no run came before this one. A [`restart`](Self::restart) makes all the runs so far one.
    pub fn is_first_run(&self) -> bool {
        self.earlier.is_none()
    }

    /// The calls of all the runs.
    pub fn all_calls(&self) -> Calls {
        self.earlier.as_ref().map_or(self.calls, |earlier| earlier.calls.plus(self.calls))
    }

    fn join_runs(&mut self) {
        self.calls = self.all_calls();
        if let Some(earlier) =
            self.earlier.take().filter(|earlier| earlier.best.total <= self.best.total)
        {
            self.best = earlier.best;
        }
    }

    /// Refuses with [`Halt::Paused`] any new points that would take their count past `points`.
    pub fn pause_at(&mut self, points: usize) {
        self.pause = points;
    }

    /// Refuses with [`Halt::Fenced`] any new point that fails this test, and any batch that has one.
    pub fn fence(&mut self, is_inside: Option<TestFn<'a>>) {
        self.fence = is_inside;
    }

    /// The function, for asking what it supplies.
    pub fn oracle(&self) -> &dyn Oracle {
        self.oracle
    }

    /// The calls so far.
    pub fn calls(&self) -> Calls {
        self.calls
    }

    /// The lowest point so far.
    pub fn best(&self) -> &Best {
        &self.best
    }

    /// Whether the values so far, or the residuals, have all the digits of single precision and no more.
    pub fn is_single_precision(&self) -> bool {
        self.digits == Digits::Single
    }

    /// The function's latest failure, or the checkpoint's.
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// The value at a new point, without the penalty. It is +∞ where the function has none.
    pub fn value(&mut self, x: &[f64]) -> Result<f64, Halt> {
        let value = self.unscreened_value(x)?;
        self.verdict().map(|()| if value.is_finite() { value } else { f64::INFINITY })
    }

    /// As [`value`](Self::value), for a point far from any other. There −∞ is likelier to be an underflow than
    /// a sign that the function is unbounded, so it counts as no value.
    pub fn distant_value(&mut self, x: &[f64]) -> Result<f64, Halt> {
        let value = self.unscreened_value(x)?;
        self.halt.take_if(|halt| *halt == Halt::Unbounded);
        self.verdict().map(|()| if value.is_finite() { value } else { f64::INFINITY })
    }

    /// As [`value`](Self::value), but exactly what the function returned, and NaN for a failure.
    /// A halt that this value causes is returned by the next call.
    pub fn unscreened_value(&mut self, x: &[f64]) -> Result<f64, Halt> {
        self.verdict()?;
        if !vector::all_finite(x) {
            return Ok(f64::NAN);
        }
        if self.remaining() == 0 {
            return Err(Halt::Evaluations);
        }
        self.admit(1)?;
        if self.fence.is_some_and(|is_inside| !is_inside(x)) {
            return Err(Halt::Fenced);
        }
        let mut out = [0.0];
        match self.squares {
            Some(squares) => out[0] = self.call_residuals(squares, x)?,
            None => self.call(Request::Derivative(0), x, &[], &mut out)?,
        }
        self.digits.take(if self.squares.is_some() { &self.latest } else { &out });
        self.calls.points += 1;
        self.rank(x, out[0]);
        Ok(out[0])
    }

    /// The residuals of a sum of squares at a finite point; none for another function.
    /// They cost an evaluation unless that point had the latest [`value`](Self::value).
    pub fn residuals(&mut self, x: &[f64]) -> Result<&[f64], Halt> {
        if self.squares.is_some() && self.latest_x != x {
            self.value(x)?;
        }
        Ok(&self.latest)
    }

    /// Their Jacobian, row by row.
    pub fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<bool, Halt> {
        self.screened(Request::Jacobian, x, &[], out)
    }

    /// The entries of their sparse Jacobian.
    pub fn sparse_jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<bool, Halt> {
        self.screened(Request::SparseJacobian, x, &[], out)
    }

    /// Returns the value.
    fn call_residuals(&mut self, squares: LeastSquares, x: &[f64]) -> Result<f64, Halt> {
        let mut residuals = std::mem::take(&mut self.latest);
        self.latest_x.clear();
        residuals.resize(squares.count, 0.0);
        self.call(Request::Residuals, x, &[], &mut residuals)?;
        self.latest_x.extend_from_slice(x);
        self.latest = residuals;
        Ok(squares.value(&self.latest))
    }

    /// The packed derivative of the given order.
    pub fn derivative(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<bool, Halt> {
        self.screened(Request::Derivative(order), x, &[], out)
    }

    /// The Hessian times `v`.
    pub fn hessian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<bool, Halt> {
        self.screened(Request::HessianProduct, x, &[v], out)
    }

    /// The third derivative applied to `u` and `v`.
    pub fn third_product(
        &mut self,
        x: &[f64],
        [u, v]: [&[f64]; 2],
        out: &mut [f64],
    ) -> Result<bool, Halt> {
        self.screened(Request::ThirdProduct, x, &[u, v], out)
    }

    /// The entries of the sparse Hessian.
    pub fn sparse_hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<bool, Halt> {
        self.screened(Request::SparseHessian, x, &[], out)
    }

    /// The derivative of the given order at each of these new points, as one batch. The results
    /// lie one after another in `results`; a failed one is NaN. If the budget ends within the
    /// batch, the points before that are still evaluated.
    pub fn probe(
        &mut self,
        points: &Points,
        order: usize,
        results: &mut Vec<f64>,
    ) -> Result<(), Halt> {
        let plain = Wanted::Derivative { order, width: packing::len(order, points.dimension()) };
        self.probe_for(
            self.squares.filter(|_| order == 0).map_or(plain, Wanted::Sum),
            points,
            results,
        )
    }

    /// As [`probe`](Self::probe), for the residuals of a sum of squares.
    pub fn probe_residuals(&mut self, points: &Points, results: &mut Vec<f64>) -> Result<(), Halt> {
        let squares = self.squares.unwrap_or(LeastSquares::new(0));
        self.probe_for(Wanted::Residuals(squares), points, results)
    }

    /// As [`probe`](Self::probe), for a simulation's value and rows. Only a feasible point can become the best.
    pub fn simulate(&mut self, points: &Points, results: &mut Vec<f64>) -> Result<(), Halt> {
        let width = 1 + self.oracle.costly_rows().map_or(0, |rows| rows.lower.len());
        results.clear();
        // The first value is always taken, so that a run has a point to return.
        let waived = (self.all_calls().points == 0).then(|| std::mem::take(&mut self.limits));
        let outcome = self.probe_for(Wanted::Simulation { width }, points, results);
        waived.into_iter().for_each(|limits| self.limits = limits);
        outcome
    }

    /// A simulation's gradient and Jacobian count as one call.
    fn count(&mut self, request: Request) {
        if request != Request::Jacobian || self.oracle.costly_rows().is_none() {
            self.calls.count(request);
        }
    }

    fn probe_for(
        &mut self,
        wanted: Wanted,
        points: &Points,
        results: &mut Vec<f64>,
    ) -> Result<(), Halt> {
        self.verdict()?;
        self.admit(points.len())?;
        let (n, count) = (points.dimension(), points.len().min(self.remaining()));
        if let Some(is_inside) = self.fence {
            self.scratch.resize(n, 0.0);
            for number in 0..count {
                points.write(number, &mut self.scratch);
                is_inside(&self.scratch).then_some(()).ok_or(Halt::Fenced)?;
            }
        }
        let (request, width) = (wanted.request(), wanted.kept_width());
        results.clear();
        results.resize(points.len() * width, f64::NAN);
        let mut scratch = std::mem::take(&mut self.scratch);
        scratch.resize(n + wanted.delivered_width(), 0.0);
        self.fates.clear();
        self.pending.clear();

        let first_call = self.next_call;
        self.next_call += points.len() as u64;
        for number in 0..count {
            let mut fate = Fate::Pending;
            if self.checkpoint.is_some() {
                let x = &mut scratch[..n];
                points.write(number, x);
                let call = Call { id: first_call + number as u64, request, x, vectors: &[] };
                fate = self.replay(&call, &mut results[number * width..][..width]);
            }
            self.pending.extend(matches!(fate, Fate::Pending).then_some(number));
            self.fates.push(fate);
        }
        if !self.pending.is_empty() && self.halt.is_none() {
            self.announce(first_call);
            let (fates, checkpoint) = (&mut self.fates[..], self.checkpoint.as_mut());
            let (scratch, sigma) = (&mut scratch[..], Vec::new());
            let inbox = Inbox { results, fates, checkpoint, scratch, decided: false, sigma };
            let (pending, limits, inbox) = (&self.pending[..], &self.limits, Mutex::new(inbox));
            self.oracle.evaluate_batch(&Batch {
                points,
                pending,
                wanted,
                first_call,
                limits,
                inbox,
            });
        }

        // In the order of the points, so that nothing depends on which finished first.
        if !matches!(wanted, Wanted::Sum(_)) && request.is_value() {
            self.digits.take(results);
        }
        let mut skipped = false;
        for number in 0..count {
            match std::mem::replace(&mut self.fates[number], Fate::Pending) {
                Fate::Pending => {
                    skipped = true;
                    continue;
                }
                Fate::Failed(failure) => self.note(failure),
                Fate::Evaluated
                    if request.is_value() && (self.probes_compete || self.fence.is_some()) =>
                {
                    let value = self.value_of(request, &results[number * width..][..width]);
                    if self.penalty.is_some() || value < self.best.total {
                        points.write(number, &mut scratch[..n]);
                        self.rank(&scratch[..n], value);
                    }
                }
                Fate::Evaluated => {}
            }
            self.calls.points += 1;
            self.calls.count(request);
        }
        self.scratch = scratch;
        self.verdict()?;
        if skipped {
            self.halt = self.limits.interruption();
            self.note(undelivered());
            self.verdict()?;
        }
        if count < points.len() { Err(Halt::Evaluations) } else { Ok(()) }
    }

    /// Makes room for batches of up to `points` points with results of `width` entries in all
    /// with their point, so that [`probe`](Self::probe) allocates nothing.
    pub(crate) fn reserve(&mut self, points: usize, width: usize) {
        self.fates.reserve(points);
        self.pending.reserve(points);
        self.scratch.reserve(width);
    }

    /// Recovers from [`Halt::Diverged`], which happens when another release or processor wrote
    /// the checkpoint. Takes in the answers not yet replayed; the run then starts afresh from
    /// [`best`](Self::best).
    pub fn restart(&mut self) {
        let Some(mut checkpoint) = self.checkpoint.take() else { return };
        self.halt = None;
        self.join_runs();
        for answer in std::mem::take(&mut checkpoint.answers).into_values() {
            self.count(answer.request);
            self.calls.repeats += answer.repeats;
            if answer.request.is_value() {
                self.calls.points += 1;
                // The journal does not say which values were probes.
                let value = self.value_of(answer.request, &answer.result);
                if self.probes_compete
                    || self.is_feasible.is_some_and(|is_feasible| is_feasible(&answer.x))
                {
                    self.rank(&answer.x, value);
                }
            }
        }
        let Best { x, value, .. } = self.best.clone();
        checkpoint.save_restart(Restart { calls: self.calls, x, value });
        self.next_call = 0;
        self.checkpoint = Some(checkpoint);
    }

    /// The halt in force, if any.
    pub fn verdict(&mut self) -> Result<(), Halt> {
        if let Some(error) = self.checkpoint.as_ref().and_then(Checkpoint::error) {
            self.failure = Some(error.clone());
            self.halt = Some(Halt::Checkpoint);
        }
        self.halt.map_or(Ok(()), Err)
    }

    fn announce(&mut self, call: u64) {
        let (points, earlier) =
            (self.all_calls().points, self.earlier.as_ref().map(|earlier| &earlier.best));
        let best = earlier.filter(|best| best.total <= self.best.total).unwrap_or(&self.best);
        self.oracle.follow(Progress { call, points, x: &best.x, value: best.total });
    }

    fn admit(&self, points: usize) -> Result<(), Halt> {
        if self.calls.points + points > self.pause { Err(Halt::Paused) } else { Ok(()) }
    }

    fn remaining(&self) -> usize {
        self.limits
            .evaluations
            .map_or(usize::MAX, |most| most.saturating_sub(self.all_calls().points))
    }

    fn screened(
        &mut self,
        request: Request,
        x: &[f64],
        vectors: &[&[f64]],
        out: &mut [f64],
    ) -> Result<bool, Halt> {
        self.verdict()?;
        self.call(request, x, vectors, out)?;
        self.verdict().map(|()| vector::all_finite(out))
    }

    /// One call, replayed or made. `Err` means that it was not made.
    fn call(
        &mut self,
        request: Request,
        x: &[f64],
        vectors: &[&[f64]],
        out: &mut [f64],
    ) -> Result<(), Halt> {
        let call = Call { id: self.next_call, request, x, vectors };
        let outcome = match self.replay(&call, out) {
            Fate::Evaluated => Ok(()),
            Fate::Failed(failure) => Err(failure),
            Fate::Pending => {
                // The first value is always taken, so that a run has a point to return.
                if self.halt.is_none() && self.all_calls().points > 0 {
                    self.halt = self.limits.interruption();
                }
                self.verdict()?;
                self.announce(call.id);
                let runs = self.oracle.runs() + usize::from(request.is_value());
                out.fill(0.0);
                let outcome = match request {
                    Request::Derivative(order) => self.oracle.evaluate(x, order, out),
                    Request::HessianProduct => self.oracle.hessian_product(x, vectors[0], out),
                    Request::ThirdProduct => {
                        self.oracle.third_product(x, vectors[0], vectors[1], out)
                    }
                    Request::SparseHessian => self.oracle.sparse_hessian(x, out),
                    Request::Residuals => self.oracle.residuals(x, out),
                    Request::Simulation => self.oracle.simulate(x, out),
                    Request::Jacobian => self.oracle.jacobian(x, out),
                    Request::SparseJacobian => self.oracle.sparse_jacobian(x, out),
                };
                let mut repeats = self.oracle.runs().saturating_sub(runs);
                // A run that only resuming made necessary is left out, so that the counts are those of one whole run.
                if repeats > 0
                    && self.oracle.least_squares().is_none()
                    && self.unrecorded.remove(&Checkpoint::fingerprint(x.iter().copied()))
                {
                    repeats -= 1;
                }
                self.calls.repeats += repeats;
                if let Some(checkpoint) = &mut self.checkpoint {
                    checkpoint.save(&call, outcome.clone().map(|()| &*out), repeats);
                }
                outcome
            }
        };
        self.next_call += 1;
        self.count(request);
        if let Err(failure) = outcome {
            out.fill(f64::NAN);
            self.note(failure);
        }
        Ok(())
    }

    fn replay(&mut self, call: &Call, out: &mut [f64]) -> Fate {
        let Some(checkpoint) = &mut self.checkpoint else { return Fate::Pending };
        let Some(answer) = checkpoint.answers.get(&call.id) else { return Fate::Pending };
        let fits = answer.failure.is_some() || answer.result.len() == out.len();
        if !fits || answer.request != call.request || answer.inputs != call.fingerprint() {
            self.halt = Some(Halt::Diverged);
            return Fate::Pending;
        }
        let fate = answer.failure.clone().map_or(Fate::Evaluated, Fate::Failed);
        out.iter_mut().zip(&answer.result).for_each(|(out, saved)| *out = *saved);
        self.calls.repeats += answer.repeats;
        self.unrecorded.extend(call.request.is_value().then_some(answer.inputs));
        checkpoint.answers.remove(&call.id);
        fate
    }

    /// The value that an answer gives; NaN if it gives none.
    fn value_of(&self, request: Request, result: &[f64]) -> f64 {
        match (request, self.squares, result) {
            (Request::Derivative(0), _, &[value]) => value,
            (Request::Residuals, Some(squares), [_, ..]) => squares.value(result),
            (Request::Simulation, _, [value, rows @ ..])
                if self.oracle.costly_rows().is_some_and(|limits| limits.admit(rows)) =>
            {
                *value
            }
            _ => f64::NAN,
        }
    }

    fn note(&mut self, failure: Failure) {
        if self.halt.is_none() {
            self.halt = failure.is_stop().then_some(Halt::Failed);
            self.failure = Some(failure);
        }
    }

    fn rank(&mut self, x: &[f64], value: f64) {
        if value == f64::NEG_INFINITY {
            self.halt.get_or_insert(Halt::Unbounded);
            return;
        }
        let total = value + self.penalty.map_or(0.0, |penalty| penalty(x));
        if total < self.best.total {
            self.best.x.clear();
            self.best.x.extend_from_slice(x);
            self.best.value = value;
            self.best.total = total;
            if self.limits.target.is_some_and(|target| total <= target) {
                self.halt.get_or_insert(Halt::Target);
            }
        }
    }
}
