//! Which method is to run.

use super::job::Job;
use crate::error::require;
use crate::models::{self, Offer, Situation};
use crate::papers::Paper;
use crate::run::Level;
use crate::{Error, simulation};
use jetmin_oracle::Oracle;
use jetmin_subproblem::Composite;

#[derive(Clone, Copy)]
pub(super) enum Plan {
    Default(&'static Offer),
    Paper(Paper),
    Simulation,
}

impl Plan {
    /// Checks that the function supplies what the method needs, and that it fits in memory.
    pub fn new(
        job: &Job,
        oracle: &dyn Oracle,
        composite: &Composite,
        n: usize,
    ) -> Result<Self, Error> {
        let (settings, supplies) = (&job.settings, oracle.supplies());
        if let Some(rows) = oracle.costly_rows() {
            require(job.solver.is_none(), "subproblem", "set", "unset for a simulation")?;
            return simulation::require_supported(settings, composite, n, rows.lower.len())
                .map(|()| Self::Simulation);
        }
        if let Some(paper) = Paper::plan(settings, supplies, composite, n)? {
            return Ok(Self::Paper(paper));
        }
        let (sparsity, preconditioned) = (oracle.sparsity(), job.preconditioner.is_some());
        let situation = Situation {
            dimension: n,
            squares: oracle.least_squares(),
            supplies,
            sparsity,
            pattern: oracle.jacobian_pattern(),
            preconditioned,
            constrained: composite.region().is_some(),
            plain: !composite.has_penalty() && job.solver.is_none(),
        };
        models::choose(settings, &situation).map(Self::Default)
    }

    pub fn level(self) -> Level {
        match self {
            Self::Default(offer) => offer.level,
            Self::Paper(paper) => paper.level,
            Self::Simulation => Level::Values,
        }
    }
}
