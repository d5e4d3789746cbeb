//! Running the calls of a batch side by side.

use crate::call::Program;
use crate::job::Job;
use crate::log::Log;
use anyhow::Result;
use jetmin::{Batch, BatchEvaluator, Cancellation, Failure};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

pub struct Pool<'j> {
    program: Program<'j>,
    jobs: usize,
    cancellation: &'j Cancellation,
    log: Mutex<Log<'j>>,
}

impl<'j> Pool<'j> {
    pub fn new(job: &'j Job, cancellation: &'j Cancellation) -> Result<Self> {
        Ok(Self {
            program: Program::new(job)?,
            jobs: job.jobs.unwrap_or(1),
            cancellation,
            log: Mutex::new(Log::new(job)),
        })
    }

    /// A call that was interrupted stops the run, which keeps it out of the checkpoint.
    fn call(&self, x: &[f64]) -> Result<Vec<f64>, Failure> {
        let (began, outcome) = (Instant::now(), self.program.call(x, self.cancellation));
        if outcome.is_err() && self.cancellation.is_cancelled() {
            return Err(Failure::stop("interrupted"));
        }
        let outcome = outcome.map_err(|error| format!("{error:#}"));
        let mut log = self.log.lock().unwrap_or_else(PoisonError::into_inner);
        log.note(x, &outcome, began.elapsed())
            .map_err(|error| Failure::stop(format!("{error:#}")))?;
        outcome.map_err(Failure::retry)
    }
}

impl BatchEvaluator for Pool<'_> {
    fn evaluate(&mut self, batch: &Batch) {
        let next = AtomicUsize::new(0);
        let work = || {
            let waiting = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for index in waiting.take_while(|&index| index < batch.len() && !batch.is_interrupted())
            {
                batch.deliver(
                    index,
                    self.call(&batch.point(index)).as_deref().map_err(Failure::clone),
                );
            }
        };
        std::thread::scope(|scope| {
            // With fewer threads than were asked for, the batch only takes longer.
            (1..self.jobs.min(batch.len()))
                .for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
            work();
        });
    }
}
