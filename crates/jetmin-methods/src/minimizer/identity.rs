//! What tells one run from another in a checkpoint.

use super::job::Job;
use crate::{Method, Strategy};
use jetmin_oracle::{Checkpoint, LeastSquares, Oracle, Supplies};
use jetmin_subproblem::{Composite, FeasibleSet};

/// What a checkpoint must agree on. Limits are left out, so that a resumed run can be given more.
#[derive(serde::Serialize)]
pub(super) struct Identity {
    dimension: usize,
    /// Of the start in single precision, which is all that the first files hold, and of the start as given.
    start_checksum: u32,
    start_exact_checksum: u32,
    supplies: Supplies,
    method: Method,
    strategy: Option<Strategy>,
    tolerance: Option<f64>,
    noise: f64,
    relative_noise: f64,
    saddle_check: Option<bool>,
    bounds_checksum: u32,
    set_and_penalty_checksum: u32,
    set_extent_checksum: Option<u32>,
    custom_subproblem: bool,
    preconditioner: bool,
    residuals: Option<LeastSquares>,
    constraints_checksum: Option<u32>,
    simulation_checksum: Option<u32>,
    /// The number of starts is a limit, since more of them leave the first ones as they are.
    #[serde(skip_serializing_if = "Option::is_none")]
    seed: Option<u64>,
}

impl Identity {
    /// `x` is the feasible point that `x0` led to.
    pub fn new(
        job: &Job,
        oracle: &dyn Oracle,
        composite: &Composite,
        x0: &[f64],
        x: &[f64],
    ) -> Self {
        let settings = &job.settings;
        // A set or a penalty is code, so it is known by what it does to some far and near points.
        // Single precision hides the differences between processors.
        let images = [1e-2, 1.0, 1e3, -1e3].into_iter().flat_map(|size: f64| {
            let mut probe: Vec<f64> = (0..x.len()).map(|i| size * (1.0 + i as f64).sin()).collect();
            job.set.iter().for_each(|set| set.project(&mut probe));
            job.penalty.iter().for_each(|penalty| penalty.prox(1.0, &mut probe));
            probe.push(composite.value(&probe));
            probe
        });
        Self {
            dimension: x.len(),
            start_checksum: Checkpoint::fingerprint(x.iter().map(|&x| f64::from(x as f32))),
            start_exact_checksum: Checkpoint::fingerprint(x0.iter().copied()),
            set_extent_checksum: job.set.as_deref().map(|set| extent(set, x)),
            supplies: Supplies::up_to(oracle.supplies().order.min(100)),
            method: settings.method,
            strategy: settings.strategy,
            tolerance: settings.tolerance,
            noise: settings.noise,
            relative_noise: settings.relative_noise,
            saddle_check: settings.saddle_check,
            bounds_checksum: Checkpoint::fingerprint(
                settings.lower.iter().chain(&settings.upper).copied(),
            ),
            set_and_penalty_checksum: Checkpoint::fingerprint(images.map(|x| f64::from(x as f32))),
            custom_subproblem: job.solver.is_some(),
            preconditioner: job.preconditioner.is_some(),
            simulation_checksum: oracle
                .costly_rows()
                .map(|rows| Checkpoint::fingerprint(rows.lower.iter().chain(&rows.upper).copied())),
            seed: settings.starts.map(|_| settings.seed),
            residuals: oracle.least_squares(),
            constraints_checksum: composite.region().map(|region| {
                Checkpoint::fingerprint(
                    region.signature(x).into_iter().map(|x| f64::from(x as f32)),
                )
            }),
        }
    }
}

/// A digest of how far the set reaches from `x`, on every scale from 1e-12 to 1e18.
fn extent(set: &dyn FeasibleSet, x: &[f64]) -> u32 {
    let reaches = (-4..=6).map(|power| 1e3_f64.powi(power)).flat_map(|reach| [reach, -reach]);
    // The rounding in a shorter one would depend on the processor.
    let clear = |reach: &f64| reach.abs() > 1e-3 * jetmin_tensor::vector::max_abs(x);
    let offsets = reaches.filter(clear).flat_map(|reach| {
        let mut probe: Vec<f64> = (0..x.len())
            .map(|i| x[i] + reach * ((0.618 * (i + 1) as f64).fract() - 0.45))
            .collect();
        set.project(&mut probe);
        probe.into_iter().zip(x).map(|(probe, x)| f64::from((probe - x) as f32))
    });
    Checkpoint::fingerprint(offsets)
}
