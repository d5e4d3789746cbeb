//! Variables that seem to make no difference: unused, on a true flat, or lost on a plateau.

use crate::run::{BEYOND_LUCK, Level, OWN_ROUNDING, Outcome, Point, Run, rounding};

/// Up to this many weak variables are probed one by one, at a few evaluations each, or one for every so many
/// points that the run has cost. More go together, and can then hide one another.
const MOST_SINGLE: usize = 10;
const POINTS_FOR_EACH: usize = 100;
/// Derivatives determine a variable whose own Newton step is under this share of its size, however
/// little it changes f. On an exponential tail that step is never so short.
const AT_REST: f64 = 1e-5;
/// A variable with too little curvature is still weak with this many times as much slope, as on a steep tail. More
/// takes one that is plainly on its way for one that is lost.
const UNHELD: f64 = 100.0;
/// A slope has faded if it is under this share of its steepest. One that has not is on no tail.
const FADED: f64 = 0.1;
/// A variable is determined if f rises both ways at this share of its size.
const NEAR: f64 = 0.25;
/// That share of its largest size may reach a wall, or a point where f fails. This one of its present size is tried next.
const NARROW: f64 = 0.02;
/// A variable's own influence is measured at this share of its resolution, or further if noise would hide it.
const ALONE: f64 = 1e-3;
/// The two rises must be within this factor. Less takes more tails for bowls.
const ALIKE: f64 = 1e-3;
/// One that has never mattered is tried at these multiples of its size, each way. It is tried far
/// out too, unless a supplied gradient shows that it has no slope.
const NEARER: [f64; 7] = [1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5];
const FURTHER: [f64; 1] = [0.5];
const FAR_OUT: [f64; 8] = [0.9, 1e3, 1e6, 1e10, 1e15, 1e20, 1e25, 1e30];
/// The edge of a flat is sought to this share of its distance from the start, in at most this many
/// halvings. Less tells a sharp edge from a steeper tail.
const EDGE_WIDTH: f64 = 0.01;
const MOST_HALVINGS: usize = 40;
/// An edge is sharp if, that far beyond it, f has risen by this many times its error and by this
/// share of its rise at the start. A hinge of up to fourth order has, and an exponential tail has not.
const SHARP: f64 = 1e4;
const SHARP_SHARE: f64 = 1e-10;
/// A lower point is worth going to if by this share of the value.
const WORTH_IT: f64 = 1e-10;
/// A number below this is about to underflow, and counts as 0.
const UNDERFLOW: f64 = 1e-290;
/// With constraints and values, a variable is unused if its slope never made this share of the value. Less takes
/// the error of differences for a slope.
const UNUSED: f64 = 1e-6;
/// A value under this share of its fall is a perfect fit.
const PERFECT: f64 = 1e-16;

#[derive(Debug, PartialEq)]
pub(crate) enum Weakness {
    /// Every variable is determined, unused, or on a true flat.
    Harmless,
    /// A probe found a lower point, which is now the best.
    LowerPoint,
    Idle(Vec<usize>),
}

/// The variables that change f by under `share` of itself over their own resolution. `influence` is the
/// part due to curvature; where that is not known, only a slope that is all but 0 tells.
pub(crate) fn weak_variables(
    run: &Run,
    at: &Point,
    influence: Option<&[f64]>,
    share: f64,
) -> Vec<usize> {
    let (composite, least) = (run.setup.composite, share * at.total.abs());
    let weak = |&i: &usize| {
        // A variable far from 0 may have a tail that is much shorter than its size.
        let span = if influence.is_some() { run.scales.span(i, at) } else { 1.0 };
        let span = span.min(run.scales.narrowing(i, at.x[i]));
        let slope = at.gradient[i].abs() * span * run.scales.size(i, at.x[i]);
        let faint = match influence.map(|influence| influence[i] * span * span) {
            // Differences across the edge of a flat give a slope that is not there.
            Some(own) if run.setup.level == Level::Values => {
                own <= least + UNDERFLOW || slope == 0.0 && composite.region().is_none()
            }
            Some(0.0) if run.setup.level == Level::Residuals => true,
            Some(own) => {
                let held = own > f64::EPSILON.powi(2) * at.total.abs() + UNDERFLOW
                    && slope <= AT_REST * own;
                own + slope / UNHELD <= least + UNDERFLOW && !held
            }
            None => slope <= f64::EPSILON * at.total.abs() + UNDERFLOW,
        };
        let near =
            |edge: f64| (at.x[i] - edge).abs() <= AT_REST * run.scales.largest_size(i, at.x[i]);
        let on_bound = composite.bounds().is_some_and(|b| near(b.lower()[i]) || near(b.upper()[i]));
        faint && !on_bound && !composite.is_edge(i, at.x[i])
    };
    let weak: Vec<usize> = (0..at.x.len()).filter(weak).collect();
    tracing::trace!(target: "jetmin", ?weak, ?influence, "weak variables");
    weak
}

/// The rise in f over variable `i`'s resolution, going by the lesser from a short step of it alone each way.
/// +∞ if it cannot move so.
pub(crate) fn own_influence(run: &mut Run, at: &Point, i: usize, believed: f64) -> Outcome<f64> {
    let noise = f64::from(run.noise.is_real() || run.is_single()) * run.noise.at(at.total);
    let share = if noise > 0.0 {
        (OWN_ROUNDING * noise / believed).sqrt().clamp(ALONE, NEAR)
    } else {
        ALONE
    };
    let (n, length) = (at.x.len(), share * run.scales.resolution(i, at.x[i]));
    let (mut step, mut end, mut least) = (vec![0.0; n], Point::new(n), f64::INFINITY);
    for length in [length, -length] {
        step[i] = length;
        let is_kept = |j: usize, to: f64| (to - at.x[j]).abs() <= rounding(at.x[j]);
        let lands = run.evaluator.frame.land(&at.x, &step, &mut end.x)
            && (0..n).all(|j| is_kept(j, end.x[j]) != (j == i));
        if lands && run.evaluator.visit(at, &step, &mut end)? {
            least = least.min(end.total - at.total - BEYOND_LUCK * run.noise.at(at.total));
        }
    }
    Ok(least / (share * share))
}

/// Probes the `weak` variables at `center`, which the run reached from `start`.
pub(crate) fn examine_weak(
    run: &mut Run,
    center: &Point,
    start: &Point,
    weak: &[usize],
) -> Outcome<Weakness> {
    let mut suspects = run.scales.suspects.clone();
    suspects.retain(|i| !weak.contains(i));
    if weak.is_empty() && suspects.is_empty() {
        return Ok(Weakness::Harmless);
    }
    let error = rounding(center.total) + BEYOND_LUCK * run.error_at(center) + UNDERFLOW;
    let singly = MOST_SINGLE.max(run.evaluator.gateway.calls().points / POINTS_FOR_EACH);
    let has_faded = |&i: &usize| {
        let steepest = run.scales.steepest[i].max(start.gradient[i].abs());
        center.x[i] != start.x[i]
            && (run.setup.level != Level::Gradients
                || center.gradient[i].abs() <= FADED * steepest
                    && steepest * run.scales.largest_size(i, center.x[i]) > error)
    };
    let (moved, unmoved): (Vec<usize>, Vec<usize>) = weak.iter().copied().partition(has_faded);
    let (step, trial) = (vec![0.0; center.x.len()], Point::new(center.x.len()));
    let mut probes = Probes { run, center, error, step, trial, lowest: 0.0, has_displaced: false };
    let mut idle = Vec::new();
    for group in groups(&moved, singly) {
        if !probes.is_determined(group)? && probes.is_plateau(start, group)? {
            idle.extend_from_slice(group);
        }
    }
    if !idle.is_empty() && !probes.found_lower() && probes.ignores_scale(start, &idle)? {
        idle.clear();
    }
    // Variables that hide one another's effect show it only together.
    if idle.len() > 1 && idle.len() <= MOST_SINGLE && !probes.found_lower() {
        probes.is_plateau(start, &idle)?;
    }
    let felt = probes.look_around(&unmoved)?;
    let is_felt = felt > Felt::Not;
    if felt == Felt::Plainly && !probes.found_lower() && probes.leaves_room(start) {
        idle.extend(probes.on_a_flat(&unmoved)?);
    }
    if probes.run.setup.level == Level::Values && probes.leaves_room(start) {
        for group in groups(&unmoved, singly) {
            if !probes.found_lower() && probes.were_switched_off(start, group)? {
                idle.extend_from_slice(group);
            }
        }
    }
    let faint = match probes.run.setup.level {
        Level::Values if is_felt => weak,
        Level::Values => &moved,
        _ if is_felt => &unmoved,
        _ => &[],
    };
    for group in groups(faint, singly).chain(groups(&suspects, singly)) {
        probes.look_near(start, group)?;
    }
    if probes.found_lower() {
        probes.run.scales.suspects = [weak, &suspects].concat();
    }
    Ok(match idle.is_empty() {
        _ if probes.found_lower() => Weakness::LowerPoint,
        true => Weakness::Harmless,
        false => Weakness::Idle(idle),
    })
}

fn groups(variables: &[usize], most_single: usize) -> impl Iterator<Item = &[usize]> {
    variables.chunks(if variables.len() <= most_single { 1 } else { variables.len() })
}

struct Probes<'p, 'a> {
    run: &'p mut Run<'a>,
    center: &'p Point,
    /// The least change in f that means anything.
    error: f64,
    step: Vec<f64>,
    trial: Point,
    /// The most negative change so far.
    lowest: f64,
    /// Whether a probe has moved variables other than its own.
    has_displaced: bool,
}

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Felt {
    Not,
    Faintly,
    Plainly,
}

struct Changes {
    smaller: f64,
    larger: f64,
}

impl Probes<'_, '_> {
    fn found_lower(&self) -> bool {
        self.lowest < -self.error.max(WORTH_IT * self.center.total.abs())
    }

    /// Whether the center is short of a perfect fit.
    fn leaves_room(&self, start: &Point) -> bool {
        self.center.total.abs() > PERFECT * (start.total - self.center.total)
    }

    /// Those of these variables that make no difference anywhere near. Together they do further off, so the run
    /// began on their flat.
    fn on_a_flat(&mut self, variables: &[usize]) -> Outcome<Vec<usize>> {
        let (x, mut flat) = (&self.center.x, Vec::new());
        for group in groups(variables, MOST_SINGLE) {
            let near = |run: &Run, i: usize| NEAR * run.scales.size(i, x[i]);
            let Changes { smaller, larger } = self.both_ways(group, near)?;
            if smaller.abs() <= self.error && !self.has_displaced {
                flat.extend_from_slice(
                    if larger.abs() <= self.error || larger > SHARP * self.error {
                        group
                    } else {
                        &[]
                    },
                );
            }
        }
        Ok(flat)
    }

    /// Whether variables that never moved mattered at the start, and do not now. No slope tells that
    /// where the first steps went one variable at a time.
    fn were_switched_off(&mut self, start: &Point, group: &[usize]) -> Outcome<bool> {
        let near = |run: &Run, i: usize| NEAR * run.scales.size(i, start.x[i]);
        if self.both_ways(group, near)?.larger > self.error {
            return Ok(false);
        }
        let Self { run, step, trial, .. } = self;
        let moved = run.evaluator.visit(start, step, trial)?;
        let alone = (0..step.len()).all(|i| group.contains(&i) || trial.x[i] == start.x[i]);
        let error = BEYOND_LUCK * (rounding(start.total) + run.noise.at(start.total));
        Ok(moved && alone && (trial.total - start.total).abs() > error)
    }

    /// Whether these variables, with those that have gone to 0, can be scaled together at the start too. They then lie
    /// along a ray of minimisers, as in a quotient, and nothing has switched them off.
    fn ignores_scale(&mut self, start: &Point, idle: &[usize]) -> Outcome<bool> {
        let Self { run, center, step, trial, .. } = self;
        let has_vanished =
            |i: usize| center.x[i].abs() < ALONE * run.scales.largest_size(i, center.x[i]);
        for i in 0..step.len() {
            step[i] = if idle.contains(&i) || has_vanished(i) { NEAR * start.x[i] } else { 0.0 };
        }
        let is_ray = (0..step.len()).any(|i| step[i] != 0.0 && !idle.contains(&i))
            && idle.iter().all(|&i| step[i] != 0.0);
        Ok(is_ray
            && run.evaluator.visit(start, step, trial)?
            && (trial.total - start.total).abs() <= rounding(start.total))
    }

    /// The change in f from adding `offset` to each variable of `group`; +∞ if that is not allowed.
    fn change(&mut self, group: &[usize], offset: impl Fn(&Run, usize) -> f64) -> Outcome<f64> {
        self.step.fill(0.0);
        group.iter().for_each(|&i| self.step[i] = offset(self.run, i));
        let moved = self.run.evaluator.explore(self.center, &self.step, &mut self.trial)?;
        let change = if moved { self.trial.total - self.center.total } else { f64::INFINITY };
        self.has_displaced |= moved
            && (0..self.step.len())
                .any(|i| self.step[i] == 0.0 && self.trial.x[i] != self.center.x[i]);
        self.lowest = self.lowest.min(change);
        tracing::trace!(target: "jetmin", ?group, offset = self.step[group[0]], change, error = self.error, "probe");
        Ok(change)
    }

    /// The smaller and the larger change from moving the variables each way by `length`.
    fn both_ways(
        &mut self,
        group: &[usize],
        length: impl Fn(&Run, usize) -> f64,
    ) -> Outcome<Changes> {
        let up = self.change(group, &length)?;
        let down = self.change(group, |run, i| -length(run, i))?;
        Ok(Changes { smaller: up.min(down), larger: up.max(down) })
    }

    /// Whether f rises as a bowl does: alike on both sides, and by much less nearer in. A tail can
    /// rise on both sides too, toward its limit and beyond its well.
    fn is_determined(&mut self, group: &[usize]) -> Outcome<bool> {
        let x = &self.center.x;
        // Noise that was measured by a few repeats may be understated.
        let clear = if self.run.noise.is_real() { BEYOND_LUCK * self.error } else { self.error };
        self.has_displaced = false;
        let wide = |run: &Run, i: usize| NEAR * run.scales.largest_size(i, x[i]);
        let narrow = |run: &Run, i: usize| NARROW * run.scales.size(i, x[i]);
        for near in [&wide as &dyn Fn(&Run, usize) -> f64, &narrow] {
            let Changes { smaller, larger } = self.both_ways(group, near)?;
            // An edge that pushes other variables aside makes a rise that is theirs.
            if self.has_displaced || smaller <= clear {
                break;
            }
            if smaller > ALIKE * larger
                && self.change(group, |run, i| NEAR * near(run, i))? < 0.5 * larger
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A slope may be too faint for the model or for differences, and yet show over a longer step.
    fn look_near(&mut self, start: &Point, group: &[usize]) -> Outcome<()> {
        let x = &self.center.x;
        let size = |i: usize| if x[i] == 0.0 { start.x[i].abs() } else { x[i].abs() };
        let finest = if self.run.is_single() { ALONE } else { 0.0 };
        let shares = NEARER.into_iter().filter(|&share| share >= finest);
        for share in shares.take(if self.found_lower() { 0 } else { NEARER.len() }) {
            if self.both_ways(group, |_, i| share * size(i))?.smaller > self.error {
                break;
            }
        }
        Ok(())
    }

    /// Constraints also move variables that f never uses.
    fn may_be_unused(&self, group: &[usize]) -> bool {
        let Self { run, center, .. } = self;
        let least =
            if run.setup.level == Level::Gradients { 0.0 } else { UNUSED * center.total.abs() };
        let is_unfelt =
            |&i: &usize| run.scales.steepest[i] * run.scales.size(i, center.x[i]) <= least;
        run.setup.composite.region().is_some() && group.iter().all(is_unfelt)
    }

    /// Takes variables that once mattered back toward their start, to the edge of the flat.
    fn is_plateau(&mut self, start: &Point, group: &[usize]) -> Outcome<bool> {
        let x = &self.center.x;
        // `way` is the share of the way from the start to the center.
        let at = |probes: &mut Self, way: f64| {
            probes.change(group, |_, i| (1.0 - way) * (start.x[i] - x[i]))
        };
        self.has_displaced = false;
        let first = at(self, 0.0)?;
        if (first <= self.error || self.has_displaced || first == f64::INFINITY)
            && self.may_be_unused(group)
        {
            return Ok(false);
        }
        if first <= self.error {
            // Other variables have switched them off, which at a perfect fit loses nothing.
            return Ok(self.leaves_room(start));
        }
        let (mut risen, mut level) = (0.0, 1.0);
        for _ in 0..MOST_HALVINGS {
            let way = 0.5 * (risen + level);
            *if at(self, way)? > self.error { &mut risen } else { &mut level } = way;
            if level - risen <= EDGE_WIDTH * level || self.found_lower() {
                break;
            }
        }
        let beyond = at(self, (1.0 - EDGE_WIDTH) * risen)?;
        // An edge that was not located cannot be called sharp.
        let located = level - risen <= EDGE_WIDTH * level;
        Ok(!(located
            && beyond.is_finite()
            && beyond > (SHARP * self.error).max(SHARP_SHARE * first)))
    }

    /// Variables that have never mattered are unused, unless the run began on their plateau. Says how
    /// much they changed f.
    fn look_around(&mut self, group: &[usize]) -> Outcome<Felt> {
        let x = &self.center.x;
        let far_out = if self.run.setup.level != Level::Gradients
            || group.iter().any(|&i| self.center.gradient[i] != 0.0)
        {
            // A projection from very far out is lost in rounding.
            &FAR_OUT[..if self.run.setup.composite.is_separable() { FAR_OUT.len() } else { 3 }]
        } else {
            &FAR_OUT[1..2]
        };
        let mut felt = Felt::Not;
        for &sizes in FURTHER.iter().chain(far_out) {
            if group.is_empty() || self.found_lower() {
                break;
            }
            let changes = self.both_ways(group, |run, i| sizes * run.scales.size(i, x[i]))?;
            for change in [changes.smaller, changes.larger]
                .into_iter()
                .filter(|change| change.is_finite() && *change != 0.0)
            {
                // Very far out, the rounding of a variable that cancels is as large as any effect.
                let is_plain = sizes <= FAR_OUT[2]
                    && change.abs() > self.error + UNUSED * self.center.total.abs();
                felt = felt.max(if is_plain { Felt::Plainly } else { Felt::Faintly });
            }
            if changes.smaller > self.error {
                break;
            }
        }
        Ok(felt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Var;

    /// What is found at x = 1000, for a run that began at 1.
    fn finding(f: fn(Var) -> Var) -> Weakness {
        on(
            Strategy::QuasiNewton,
            |x| 1.0 + f(x[0]),
            &[1.0],
            |begun| {
                let center = sample(begun.run, &[1000.0]);
                let weak = weak_variables(begun.run, &center, None, 0.0);
                assert_eq!(weak, [0]);
                examine_weak(begun.run, &center, begun.at, &weak).unwrap()
            },
        )
    }

    #[test]
    fn a_tail_is_told_from_a_hinge_a_bowl_and_a_missed_well() {
        assert_eq!(finding(|x| (-x).exp()), Weakness::Idle(vec![0]));
        assert_eq!(finding(|x| (5.0 - x).max(0.0).powi(3)), Weakness::Harmless);
        assert_eq!(finding(|x| (x - 1000.0).powi(4)), Weakness::Harmless);
        assert_eq!(finding(|x| (3.0 - x).exp_m1().powi(2)), Weakness::LowerPoint);
    }
}
