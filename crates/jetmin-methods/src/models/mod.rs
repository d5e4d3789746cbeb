//! What the default method believes about f near x, and the choice among those models.

mod constrained;
mod covariance;
mod hessian;
pub(crate) mod interpolation;
mod model;
mod offer;
mod own_solver;
mod quasi_newton;
mod request;
mod residuals;
mod solver;

pub(crate) use constrained::resize_in_a_region;
pub(crate) use covariance::Covariance;
pub(crate) use model::{Blame, Evidence, Lesson, Model, Resize, Rise, Rules, Walls};
pub(crate) use offer::{Build, Offer, Situation, trail_length};
pub(crate) use request::{Proposal, Rejected, StepRequest, Whose};

use crate::error::require;
use crate::{Error, Settings, Strategy};
use jetmin_subproblem::DenseQuadratic;

/// Every model, the most preferred first.
static OFFERS: &[Offer] = &[
    residuals::SPARSE,
    residuals::COLOURED,
    residuals::JACOBIANS,
    residuals::RESIDUALS,
    hessian::SPARSE,
    hessian::DENSE,
    hessian::COLOURED,
    hessian::PRODUCTS,
    hessian::GRADIENT_DIFFERENCES,
    quasi_newton::LONG_MEMORY,
    quasi_newton::SHORT_MEMORY,
    interpolation::INTERPOLATION,
    quasi_newton::VALUES,
    constrained::GRADIENTS,
    constrained::VALUES,
];

/// The model with this name that serves a run with constraints, or one without.
pub(crate) fn named(strategy: Strategy, constrained: bool) -> Option<&'static Offer> {
    OFFERS.iter().find(|offer| offer.strategy == strategy && offer.serves.includes(constrained))
}

/// The first model that suits the function and fits in memory, or the one that the user named.
pub(crate) fn choose(settings: &Settings, situation: &Situation) -> Result<&'static Offer, Error> {
    if settings.saddle_check == Some(true) && situation.supplies.order == 0 {
        settings.require_memory(DenseQuadratic::bytes(situation.dimension))?;
    }
    let offers = || OFFERS.iter().filter(|offer| offer.serves.includes(situation.constrained));
    if let Some(strategy) = settings.strategy {
        require(
            offers().any(|offer| offer.strategy == strategy),
            "strategy",
            strategy,
            "another, since this one cannot keep to constraints",
        )?;
    }
    let mut refusal = None;
    for offer in offers() {
        let wanted = match settings.strategy {
            Some(strategy) => strategy == offer.strategy,
            None => (offer.lacks)(situation).is_none() && (offer.suits)(situation),
        };
        match wanted.then(|| check(offer, settings, situation)) {
            Some(Ok(())) => return Ok(offer),
            Some(Err(error)) => refusal = Some(error),
            None => {}
        }
    }
    Err(refusal.expect("every strategy has an offer, and one suits every function"))
}

fn check(offer: &Offer, settings: &Settings, situation: &Situation) -> Result<(), Error> {
    let strategy = offer.strategy;
    if let Some(missing) = (offer.lacks)(situation) {
        let method = format!("the strategy \"{strategy}\"");
        return Err(Error::MissingDerivative { method, missing });
    }
    require(
        (strategy != Strategy::ColouredHessian || situation.sparsity.is_some())
            && (strategy != Strategy::ColouredJacobians || situation.pattern.is_some()),
        "strategy",
        strategy,
        "another, since the function has no sparsity pattern",
    )?;
    require(
        strategy != Strategy::Interpolation || situation.plain,
        "strategy",
        strategy,
        "another, since this one takes no penalty or subproblem solver",
    )?;
    settings.require_memory(situation.vectors(24).saturating_add((offer.bytes)(situation)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use jetmin_oracle::Supplies;

    fn chosen(order: usize, dimension: usize, memory_limit: usize) -> Result<Strategy, Error> {
        let situation = Situation {
            squares: None,
            constrained: false,
            plain: true,
            dimension,
            supplies: Supplies::up_to(order),
            sparsity: None,
            pattern: None,
            preconditioned: false,
        };
        choose(&Settings { memory_limit, ..Settings::default() }, &situation)
            .map(|offer| offer.strategy)
    }

    #[test]
    fn the_highest_derivative_that_fits_is_used() {
        assert_eq!(chosen(0, 500, 1 << 30), Ok(Strategy::Values));
        assert_eq!(chosen(1, 500, 1 << 30), Ok(Strategy::QuasiNewton));
        assert_eq!(chosen(2, 500, 1 << 30), Ok(Strategy::DenseHessian));
        // The Hessian alone takes 1 MB.
        assert_eq!(chosen(2, 500, 900_000), Ok(Strategy::QuasiNewton));
        assert_eq!(chosen(2, 500, 200_000), Ok(Strategy::LimitedMemory));
        assert!(matches!(chosen(2, 500, 1000), Err(Error::TooLarge { .. })));
    }
}
