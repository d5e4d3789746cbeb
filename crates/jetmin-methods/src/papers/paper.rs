//! A paper's method from end to end: what it needs, and what follows its own stopping test.

use super::arp::{self, Storage};
use super::storage::{dense_bytes, lattice_bytes};
use super::{lazy_cubic, lazy_tensor};
use crate::error::require;
use crate::measure::{Weakness, examine_weak, leave_saddle, weak_variables};
use crate::run::{Level, Outcome, Point, Run};
use crate::{Arp, Curvature, Error, LazyCubic, LazyTensor, Method, Settings};
use jetmin_oracle::{Request, Supplies};
use jetmin_subproblem::{Composite, DenseQuadratic};

#[derive(Clone, Copy)]
enum Algorithm {
    Arp(Arp, Storage),
    LazyCubic(LazyCubic),
    LazyTensor(LazyTensor),
}

/// A paper's method that the function and the memory allow.
#[derive(Clone, Copy)]
pub(crate) struct Paper {
    algorithm: Algorithm,
    pub level: Level,
}

impl Paper {
    /// `None` for the default method.
    pub fn plan(
        settings: &Settings,
        supplies: Supplies,
        composite: &Composite,
        n: usize,
    ) -> Result<Option<Self>, Error> {
        let level = |order: usize| if order == 0 { Level::Values } else { Level::Gradients };
        let is_lazy = matches!(settings.method, Method::LazyCubic(_) | Method::LazyTensor(_));
        require(
            !(is_lazy && composite.region().is_some()),
            "method",
            settings.method,
            "the default or Arp with constraints, since its differences would leave them",
        )?;
        let paper = match settings.method {
            Method::Default => return Ok(None),
            Method::Arp(arp) => {
                let storage = Storage::choose(arp, settings, supplies, composite, n)?;
                Self { algorithm: Algorithm::Arp(arp, storage), level: Level::Gradients }
            }
            Method::LazyCubic(lazy) => {
                for (is_on, option, order) in [
                    (lazy.matrix_free, "matrix_free", 1),
                    (lazy.supplied_hessian, "supplied_hessian", 2),
                ] {
                    if is_on && supplies.order < order {
                        let missing = Request::Derivative(supplies.order + 1);
                        return Err(Error::MissingDerivative {
                            method: format!("LazyCubic with {option}"),
                            missing,
                        });
                    }
                }
                require(
                    !lazy.hedge || supplies.order == 0,
                    "hedge",
                    true,
                    "off for a function with a gradient",
                )?;
                require(
                    !lazy.accelerated || composite.is_trivial(),
                    "accelerated",
                    true,
                    "off with bounds, a set or a penalty",
                )?;
                require(
                    !lazy.follow_noise || supplies.order == 0,
                    "follow_noise",
                    true,
                    "off for a function with a gradient",
                )?;
                settings.require_memory(dense_bytes(if lazy.matrix_free { 1 } else { 2 }, n))?;
                Self { algorithm: Algorithm::LazyCubic(lazy), level: level(supplies.order) }
            }
            Method::LazyTensor(lazy) => {
                if supplies.order < lazy.supplied_order() {
                    let missing = Request::Derivative(supplies.order + 1);
                    let method = settings.method.to_string();
                    return Err(Error::MissingDerivative { method, missing });
                }
                settings.require_memory(
                    dense_bytes(lazy.order, n).saturating_add(lattice_bytes(
                        lazy.order,
                        lazy.supplied_order(),
                        n,
                    )),
                )?;
                Self { algorithm: Algorithm::LazyTensor(lazy), level: level(lazy.supplied_order()) }
            }
        };
        if settings.saddle_check == Some(true) {
            settings.require_memory(DenseQuadratic::bytes(n))?;
        }
        Ok(Some(paper))
    }

    /// Runs the method, and again from beyond each saddle if the user asked for that check.
    pub fn minimize(self, run: &mut Run, point: &mut Point) -> Outcome<()> {
        let start = point.clone();
        loop {
            match self.algorithm {
                Algorithm::Arp(arp, storage) => arp::minimize(arp, storage, run, point)?,
                Algorithm::LazyCubic(lazy) if lazy.accelerated => {
                    super::accelerated::minimize(lazy, run, point)?
                }
                Algorithm::LazyCubic(lazy) => lazy_cubic::minimize(lazy, run, point)?,
                Algorithm::LazyTensor(lazy) => lazy_tensor::minimize(lazy, run, point)?,
            }
            let wanted = run.setup.settings.saddle_check == Some(true)
                && run.findings.curvature == Curvature::Unchecked;
            if wanted && leave_saddle(run, point, None)? {
                continue;
            }
            // A tolerance asks for the paper's test, and no more.
            if run.setup.settings.tolerance.is_some() {
                return Ok(());
            }
            let mut weak = weak_variables(run, point, None, 0.0);
            // A start that a supplied gradient shows to be stationary is an answer by the paper.
            weak.retain(|&i| self.level == Level::Values || point.x[i] != start.x[i]);
            match examine_weak(run, point, &start, &weak)? {
                Weakness::Harmless => return Ok(()),
                Weakness::Idle(idle) => return Err(run.end_on_plateau(idle)),
                Weakness::LowerPoint => {
                    point.move_to_best(run.evaluator.gateway.best());
                    run.scales.follow(point);
                    run.stall.renew();
                }
            }
        }
    }
}
