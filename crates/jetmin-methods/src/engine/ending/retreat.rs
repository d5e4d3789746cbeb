//! Going back from a plateau, to try again with shorter steps.

use crate::run::{Outcome, Point};
use crate::steps::Search;

/// The longest step of each new attempt, as a share of the variables' sizes. Shorter ones follow
/// the slope more closely, and take longer.
const CAUTIONS: [f64; 2] = [0.2, 0.02];
/// An attempt has as many steps to get below the plateau as the run took before it, and at least
/// this many. More finds a slower way round, and costs more where there is none.
const LEAST_STEPS: usize = 100;

pub(super) struct Retreat {
    attempts: usize,
    /// Set while an attempt has yet to get below the plateau.
    behind: Option<Behind>,
}

struct Behind {
    value: f64,
    last_step: usize,
}

impl Retreat {
    pub fn new() -> Self {
        Self { attempts: 0, behind: None }
    }

    pub fn is_behind(&self) -> bool {
        self.behind.is_some()
    }

    pub fn is_untried(&self) -> bool {
        self.attempts == 0
    }

    /// Goes on from the best point, which was found where the idle variables last mattered.
    pub fn go_to_edge(&mut self, search: &mut Search) -> Outcome<()> {
        self.behind = None;
        search.center.move_to_best(search.run.evaluator.gateway.best());
        search.begin_cautiously(CAUTIONS[0], f64::INFINITY)
    }

    /// Where that edge is uphill, a step from it would only lead back. So this starts again from
    /// `start`, and says whether an attempt was left.
    pub fn go_to_start(&mut self, search: &mut Search, start: &Point) -> Outcome<bool> {
        let Some(&caution) = CAUTIONS.get(self.attempts).filter(|_| search.center.x != start.x)
        else {
            return Ok(false);
        };
        let (steps, value) =
            (search.run.monitor.iterations, search.run.evaluator.gateway.best().total);
        self.behind = Some(Behind { value, last_step: steps + steps.max(LEAST_STEPS) });
        self.attempts += 1;
        search.center.copy_from(start);
        search.begin_cautiously(caution, (start.total - value).max(value.abs())).map(|()| true)
    }

    /// Takes in a step, and says whether the attempt has used up its own.
    pub fn is_spent(&mut self, search: &Search) -> bool {
        self.behind.take_if(|behind| search.center.total < behind.value);
        self.behind.as_ref().is_some_and(|behind| search.run.monitor.iterations > behind.last_step)
    }

    /// Ends an attempt that is behind, and says whether there was one.
    pub fn abandon(&mut self, search: &mut Search) -> bool {
        self.behind.take().inspect(|_| search.be_bold()).is_some()
    }
}
