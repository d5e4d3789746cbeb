//! A gradient or a Jacobian, supplied or by differences, with its error.
//!
//! One rule sets every difference step. It balances the error e in the function's output against
//! truncation, given the variation V that the variable makes over its resolution: the step is
//! √(e/V) of that resolution for forward differences, and ∛(e/V) for central ones.

use super::base::{Asked, Base, uneven};
use super::precision::look_for_single_precision;
use super::probes::differences;
use crate::run::{
    FORWARD_FLOOR, Level, Linearisation, Outcome, Point, Response, Run, Sides, Stall,
};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{max_abs, norm};

/// Under constraints a step is at least this share of its resolution, since a probe meets them only
/// to a few roundings.
pub(super) const SHORTEST_ALONG: f64 = 1e-7;
/// No step is over this share of its variable's size, within which f is likely to be defined.
const LONGEST: f64 = 0.2;
/// Nor is a central one over this share of the way to a bound, unless a forward one would be.
const NEAR_A_BOUND: f64 = 0.1;
/// A forward probe should change the residuals by far less than this share.
const WIDE: f64 = 1e-4;
/// It is at least this many units in the last place of its variable.
const FEWEST_UNITS: f64 = 2.0;
/// A change of under this many times the error is lost in it.
const LOST: f64 = 5.0;
/// A probe is repeated if it made a change of under `FAINT` times the error and calls for a step
/// `LONGER` times as long, or if it calls for one `SHORTER` times as short. Stricter values get weak
/// variables right, at an evaluation each.
const FAINT: f64 = 1e4;
const LONGER: f64 = 5.0;
const SHORTER: f64 = 30.0;
/// A repeat is at most this many times as long, and there are at most this many.
const GROWTH: f64 = 1e4;
const MOST_REPEATS: usize = 8;
/// A variable that starts near 0 may not be small by nature. If it is under the first share of the largest,
/// and changes f by under the second share, it is given the size at which it would change f by the third.
const SMALL: f64 = 1e-2;
const UNFELT: f64 = 1e-6;
const FELT: f64 = 1e-3;

/// What the steps of all the variables depend on.
#[derive(Clone, Copy)]
struct Sizes {
    /// The norm of the output, and of its error.
    output: f64,
    error: f64,
    /// The largest variable, or 1 if that is more.
    largest: f64,
}

impl Sizes {
    fn of(run: &Run, base: Base) -> Self {
        let (output, error) = (norm(base.own), output_error(run, base));
        Self { output, error, largest: max_abs(base.x).max(1.0) }
    }
}

/// Gives the point its gradient, and says whether that is finite.
pub(crate) fn gradient(run: &mut Run, point: &mut Point) -> Outcome<bool> {
    if run.setup.level == Level::Gradients {
        return run.evaluator.fetch_gradient(point);
    }
    if run.evaluator.layout.is_some() {
        return gradient_by_colours(run, point, run.differencing.sides);
    }
    point.gradient_norm = None;
    let base = Base::of_value(&point.x, &point.value);
    let finite = difference(run, base, run.differencing.sides, &mut point.gradient)?;
    Ok(finite && run.evaluator.adopt_gradient(point))
}

/// With a pattern, a whole Jacobian costs far less than the value's differences. It is left in the evaluator.
fn gradient_by_colours(run: &mut Run, point: &mut Point, sides: Sides) -> Outcome<bool> {
    point.gradient_norm = None;
    let Some(mut at) = run.evaluator.linearisation.take() else { return Ok(false) };
    let mut measure = || -> Outcome<bool> {
        if at.x != point.x {
            at.x.clear();
            run.evaluator.gateway.residuals(&point.x)?.clone_into(&mut at.residuals);
        }
        let is_held = at.x == point.x && (at.sides == sides || at.sides == Sides::Central);
        let finite = is_held || jacobian(run, &point.x, sides, &mut at)?;
        at.write_gradient(&mut point.gradient);
        Ok(finite)
    };
    let finite = measure();
    run.evaluator.linearisation = Some(at);
    Ok(finite? && run.evaluator.adopt_gradient(point))
}

/// Measures the gradient at the center again, as after a change from forward to central differences.
pub(crate) fn refresh_gradient(run: &mut Run, center: &mut Point) -> Outcome<()> {
    run.trail.shift(-1.0, &center.gradient);
    let finite = gradient(run, center);
    run.trail.shift(1.0, &center.gradient);
    if finite? { Ok(()) } else { Err(Stall::Domain.into()) }
}

/// A gradient by central differences on the evaluator's steps, for a method that sets its own.
pub(crate) fn central_gradient(run: &mut Run, point: &mut Point) -> Outcome<bool> {
    if run.evaluator.layout.is_some() {
        return gradient_by_colours(run, point, Sides::Central);
    }
    point.gradient_norm = None;
    let base = Base::of_value(&point.x, &point.value);
    let learnt = std::mem::take(&mut run.differencing.responses);
    let finite = differences(run, base, Sides::Central, &mut point.gradient);
    run.differencing.responses = learnt;
    Ok(finite? && run.evaluator.adopt_gradient(point))
}

/// Completes `at`, which holds the residuals at `x`, and says whether their Jacobian is finite.
pub(crate) fn jacobian(
    run: &mut Run,
    x: &[f64],
    sides: Sides,
    at: &mut Linearisation,
) -> Outcome<bool> {
    at.x.clear();
    at.jacobian.clear();
    at.make_room(x.len());
    let base = Base { x, asked: Asked::Residuals, own: &at.residuals };
    if !difference(run, base, sides, &mut at.jacobian)? {
        return Ok(false);
    }
    let (error, mut errors) = (output_error(run, base), Vec::new());
    for (j, response) in run.differencing.responses.iter().enumerate() {
        if response.change > LOST * error {
            let share = response.step / run.scales.resolution(j, x[j]);
            let truncation = if sides == Sides::Forward { share } else { share * share };
            errors.push(error / response.change + truncation.min(error / response.change));
        } else {
            at.clear_column(j);
        }
    }
    // The median, so that one weak column does not make the others seem dependent; and twice it, for safety.
    errors.sort_by(f64::total_cmp);
    (at.error, at.sides) = (2.0 * errors.get(errors.len() / 2).copied().unwrap_or(0.0), sides);
    at.x.extend_from_slice(x);
    Ok(true)
}

/// The norm of the error in these residuals at `x`.
pub(crate) fn residual_error(run: &Run, x: &[f64], residuals: &[f64]) -> f64 {
    output_error(run, Base { x, asked: Asked::Residuals, own: residuals })
}

/// An output's rounding is that of the terms that cancel in it.
pub(super) fn output_error(run: &Run, base: Base) -> f64 {
    let reach = |i: usize| run.scales.unless_narrow(i, base.x[i], base.x[i]);
    let terms = run
        .differencing
        .responses
        .iter()
        .enumerate()
        .map(|(i, response)| reach(i) * response.slope);
    let rounding = run.noise.epsilon * (norm(base.own) + terms.fold(0.0, f64::hypot));
    match base.asked {
        Asked::Value => rounding.max(run.noise.at(base.own[0])),
        // A sparse column sees only its share of the residuals.
        Asked::Residuals => {
            let share = run.evaluator.layout.as_ref().map_or(1.0, |layout| layout.density());
            share.sqrt() * rounding.max(run.noise.residuals)
        }
    }
}

/// Tests a gradient at `at` with one probe, and returns the share by which it mispredicts the change.
/// It is infinite if the probe shows nothing. `probe` is room to work in.
pub(crate) fn mispredicted(
    run: &mut Run,
    at: &Point,
    gradient: &[f64],
    probe: &mut Point,
) -> Outcome<f64> {
    set_steps(run, Base::of_value(&at.x, &at.value), Sides::Forward);
    let mut step = std::mem::take(&mut run.evaluator.steps);
    // Every variable goes uphill, so that the changes cannot cancel and no active edge is in the way.
    (0..step.len()).for_each(|i| step[i] *= uneven(i).copysign(gradient[i]));
    let moved = run.evaluator.visit(at, &step, probe);
    run.evaluator.steps = step;
    let expected: f64 = (0..gradient.len()).map(|i| gradient[i] * (probe.x[i] - at.x[i])).sum();
    let share = ((probe.value - at.value) / expected - 1.0).abs();
    Ok(if moved? && !share.is_nan() { share } else { f64::INFINITY })
}

/// What the latest forward differences add to each slope, for a function with this Hessian.
pub(crate) fn bias_of_forward_differences(
    run: &Run,
    at: &Point,
    hessian: &SymmetricTensor,
) -> Vec<f64> {
    let rounding = output_error(run, Base::of_value(&at.x, &at.value));
    let bias = |(i, response): (usize, &Response)| match response.step {
        0.0 => 0.0,
        step => 0.5 * step * hessian.get(&[i, i]) + uneven(i).signum() * rounding / step,
    };
    run.differencing.responses.iter().enumerate().map(bias).collect()
}

fn difference(run: &mut Run, base: Base, sides: Sides, slopes: &mut [f64]) -> Outcome<bool> {
    run.follow_precision();
    let is_first = run.differencing.responses.iter().all(|response| response.step == 0.0);
    set_steps(run, base, sides);
    run.differencing.responses.iter_mut().for_each(|response| response.has_grown = false);
    for round in 0..=MOST_REPEATS {
        if !differences(run, base, sides, slopes)? {
            run.differencing.responses.fill(Response::default());
            return Ok(false);
        }
        let is_blind = |response: &Response| response.step > 0.0 && response.change == 0.0;
        if is_first
            && round == 0
            && run.differencing.responses.iter().any(is_blind)
            && !run.is_single()
        {
            look_for_single_precision(run, base)?;
            if run.is_single() {
                run.differencing.responses.clear();
                return difference(run, base, sides, slopes);
            }
        }
        // A first probe that changes the residuals by much may be wider than the variable's scale. Both sides tell.
        let sizes = Sizes::of(run, base);
        let is_wide = |response: &Response| response.change > WIDE * sizes.output;
        let may_be_wide =
            is_first && round == 0 && base.asked == Asked::Residuals && !run.is_single();
        if may_be_wide && sides == Sides::Forward && run.differencing.responses.iter().any(is_wide)
        {
            run.differencing.responses.clear();
            return difference(run, base, Sides::Central, slopes);
        }
        run.follow_precision();
        let error = output_error(run, base);
        (0..base.x.len()).for_each(|i| learn(run, base, i, Sizes { error, ..sizes }));
        set_steps(run, base, sides);
        let faint = if run.is_single() { FAINT.sqrt() } else { FAINT };
        for (wanted, response) in
            run.evaluator.steps.iter_mut().zip(&mut run.differencing.responses)
        {
            let is_faint = response.change <= faint * error && *wanted > LONGER * response.step;
            response.has_grown |= is_faint;
            let is_long = !response.has_grown && SHORTER * *wanted < response.step;
            let is_unsuited = response.step > 0.0 && (is_faint || is_long);
            *wanted = if is_unsuited { wanted.min(GROWTH * response.step) } else { 0.0 };
        }
        if max_abs(&run.evaluator.steps) == 0.0 {
            break;
        }
    }
    let error = output_error(run, base);
    let probed = run.differencing.responses.iter().enumerate().filter(|(_, r)| r.step > 0.0);
    let errors = probed.map(|(i, response)| error * run.scales.size(i, base.x[i]) / response.step);
    run.differencing.error = errors.fold(0.0, f64::max);
    Ok(true)
}

/// Notes what a probe has shown of a variable's steepest slope and, the first time, of its size.
fn learn(run: &mut Run, base: Base, i: usize, Sizes { output, error, largest }: Sizes) {
    let response = &mut run.differencing.responses[i];
    if base.asked == Asked::Residuals && response.curvature * response.step.powi(2) > FAINT * error
    {
        // A probe that leaves a narrow peak behind shows only that the scale is shorter.
        run.scales.narrow(
            i,
            base.x[i],
            (response.slope / response.curvature).max(response.step / SHORTER.powi(2)),
        );
    }
    if !(response.change > LOST * error) {
        return;
    }
    let slope = response.change / response.step;
    let typical = &mut run.scales.typical[i];
    if response.steepest == 0.0 && slope * *typical < UNFELT * output && *typical < SMALL * largest
    {
        *typical = (FELT * output / slope).min(largest);
    }
    response.steepest = response.steepest.max(slope);
}

/// Sets the evaluator's steps by the rule at the top of this file.
pub(super) fn set_steps(run: &mut Run, base: Base, sides: Sides) {
    let (n, x, sizes) = (base.x.len(), base.x, Sizes::of(run, base));
    let Sizes { error, largest, .. } = sizes;
    run.differencing.responses.resize(n, Response::default());
    let is_along = run.setup.composite.region().is_some();
    let shortest = if is_along { SHORTEST_ALONG } else { FORWARD_FLOOR };
    // Along constraints, the variables share their probes, and so their variation.
    let shared = (is_along && base.asked == Asked::Value)
        .then(|| (0..n).map(|i| variation(run, base, sides, i, sizes)).fold(0.0, f64::max));
    for i in 0..n {
        let (response, resolution) =
            (run.differencing.responses[i], run.scales.resolution(i, x[i]));
        let variation = shared.unwrap_or_else(|| variation(run, base, sides, i, sizes));
        let share =
            if error > 0.0 && variation > 0.0 { error / variation } else { run.noise.epsilon };
        // Beside a bound, a variable may matter on the scale of its distance from it.
        let central = share.cbrt().min(NEAR_A_BOUND * run.setup.room(i, x[i]) / resolution);
        let share = if sides == Sides::Forward { share.sqrt() } else { central.max(share.sqrt()) };
        let wanted = match variation == 0.0 && response.step > 0.0 {
            true => GROWTH * response.step,
            false => share.max(shortest) * resolution,
        };
        // A variable that has never been felt may have any scale.
        let size = x[i].abs().max(run.scales.typical[i]);
        let size =
            if response.steepest == 0.0 && response.step > 0.0 { size.max(largest) } else { size };
        run.evaluator.steps[i] =
            wanted.max(FEWEST_UNITS * f64::EPSILON * x[i].abs()).min(LONGEST * size);
    }
}

/// How much variable `i` changes the output over its resolution; 0 if its probes have shown nothing.
fn variation(
    run: &Run,
    base: Base,
    sides: Sides,
    i: usize,
    Sizes { output, error, .. }: Sizes,
) -> f64 {
    let (response, resolution) =
        (run.differencing.responses[i], run.scales.resolution(i, base.x[i]));
    let is_felt = response.change > LOST * error;
    match base.asked {
        _ if response.step == 0.0 => output,
        Asked::Residuals => f64::from(is_felt) * response.slope * resolution,
        // A value's slope vanishes at the minimiser, and then only the curvature tells.
        Asked::Value
            if sides == Sides::Central && response.steepest > 0.0 && response.is_curved(error) =>
        {
            (response.slope + response.curvature * resolution) * resolution
        }
        Asked::Value if sides == Sides::Central && !is_felt && run.noise.is_real() => 0.0,
        Asked::Value => response.steepest * resolution,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    #[test]
    fn central_differences_are_sharper_than_forward_ones() {
        let f = Function::new(|x| x[0].exp() * x[1].sin());
        with_run(settings(Strategy::Values), f, &[1.0, 2.0], |run, at| {
            let truth = [2f64.sin(), 2f64.cos()].map(|part| part * 1f64.exp());
            for (sides, accuracy, spent) in [(Sides::Forward, 1e-6, 3), (Sides::Central, 1e-9, 7)] {
                run.differencing.sides = sides;
                assert!(gradient(run, at).unwrap());
                assert_near(&at.gradient, &truth, accuracy);
                assert_eq!(points(run), spent);
            }
        });
    }

    #[test]
    fn a_probe_that_is_lost_in_rounding_is_repeated_further_out() {
        let f = Function::new(|x| (x[0] - 1.0).powi(2) + x[1]);
        with_run(settings(Strategy::Values), f, &[1e-16, 2.0], |run, at| {
            assert!(gradient(run, at).unwrap());
            assert_near(&at.gradient, &[-2.0, 1.0], 1e-3);
            assert!(run.scales.typical[0] > 1e-4);
        });
    }

    #[test]
    fn one_probe_tells_a_wrong_gradient_from_a_right_one() {
        with_run(
            settings(Strategy::Values),
            Function::automatic(quadratic),
            &[2.0; 3],
            |run, at| {
                let mut test = |guess: [f64; 3]| mispredicted(run, at, &guess, &mut Point::new(3));
                assert!(
                    test([4.0, 2.0, -2.0]).unwrap() < 1e-6
                        && test([4.0, 2.0, -1.0]).unwrap() > 0.05
                );
            },
        );
    }
}
