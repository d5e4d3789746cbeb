//! Where f may be called for a difference: along the axes within bounds, and along feasible rays
//! under constraints.

use super::along::Along;
use super::base::{Asked, Base, uneven};
use crate::run::{Evaluator, Outcome, Response, Run, Sides, column};
use jetmin_oracle::{Member, Section};
use jetmin_tensor::vector::{norm, scale};

/// Takes differences by the evaluator's steps, and says whether they are finite. It writes the columns
/// of `slopes`, which has a row for each output, and the response of each variable whose step is not 0.
pub(super) fn differences(
    run: &mut Run,
    base: Base,
    sides: Sides,
    slopes: &mut [f64],
) -> Outcome<bool> {
    let n = base.x.len();
    run.differencing.responses.resize(n, Response::default());
    match base.asked {
        _ if run.setup.composite.region().is_some() => along_rays(run, base, sides, slopes),
        Asked::Value => values_along_axes(run, base, sides, slopes),
        Asked::Residuals => residuals_along_axes(run, base, sides, slopes),
    }
}

fn values_along_axes(run: &mut Run, base: Base, sides: Sides, out: &mut [f64]) -> Outcome<bool> {
    let Evaluator { gateway, differences, steps, .. } = &mut run.evaluator;
    let (sections, count) =
        (&mut run.differencing.sections, 1 + usize::from(sides == Sides::Central));
    sections.clear();
    sections.resize(out.len(), Section::default());
    if !differences.sections(gateway, base.x, base.own[0], steps, count, sections)? {
        return Ok(false);
    }
    for (i, section) in sections.iter().enumerate().filter(|&(i, _)| steps[i] != 0.0) {
        let response = &mut run.differencing.responses[i];
        (out[i], response.step, response.change) = (section.slope, section.step, section.change);
        (response.slope, response.curvature) = (section.slope.abs(), section.curvature.abs());
    }
    Ok(true)
}

fn residuals_along_axes(run: &mut Run, base: Base, sides: Sides, out: &mut [f64]) -> Outcome<bool> {
    let Evaluator { gateway, differences, steps, layout, .. } = &mut run.evaluator;
    let (n, responses) = (base.x.len(), &mut run.differencing.responses);
    let (mut moved, mut slopes) = (vec![0.0; n], Vec::new());
    for side in 0..1 + usize::from(sides == Sides::Central) {
        let finite = differences.probe_residuals(gateway, base.x, steps, |j, length, probed| {
            // The parabola through both probes; the first alone gives a line.
            let second = side == 1 && length != moved[j];
            let weight = if second { moved[j] / (moved[j] - length) } else { 1.0 };
            slopes.clear();
            let mut turn = 0.0_f64;
            column(layout.as_deref(), probed.len(), n, j).for_each(|Member { index, slot }| {
                let (change, entry) = (probed[index] - base.own[index], &mut out[slot]);
                turn += (change / length - *entry).powi(2);
                *entry = (1.0 - weight) * *entry + weight * change / length;
                slopes.push(*entry);
            });
            responses[j].curvature =
                if second { 2.0 * turn.sqrt() / (length - moved[j]).abs() } else { 0.0 };
            moved[j] = length;
            let bent = 0.5 * responses[j].curvature * length.abs();
            responses[j].take_slope(norm(&slopes).max(bent), length.abs());
        })?;
        if !(finite && responses.iter().all(|response| response.slope.is_finite())) {
            return Ok(false);
        }
        scale(steps, -1.0);
    }
    Ok(true)
}

/// Every ray moves several variables, so all are probed again if any is.
fn along_rays(run: &mut Run, base: Base, sides: Sides, out: &mut [f64]) -> Outcome<bool> {
    let n = base.x.len();
    for (step, response) in run.evaluator.steps.iter_mut().zip(&run.differencing.responses) {
        *step = if *step == 0.0 { response.step.max(f64::MIN_POSITIVE) } else { *step };
    }
    let along = Along::new(run, base.x)?;
    let mut rays = along.chart.rays_along();
    // The residuals' slopes across the equations are part of their model.
    if base.asked == Asked::Residuals {
        rays.extend(along.chart.rays_across(&rays));
    }
    let Some(measured) = along.differences(run, base, &rays, sides)? else { return Ok(false) };
    out.fill(0.0);
    along.add_slopes(&measured, out);
    let largest = measured.iter().map(|difference| difference.largest).fold(0.0, f64::max);
    for (j, response) in run.differencing.responses.iter_mut().enumerate() {
        let column: Vec<f64> = out.iter().skip(j).step_by(n).copied().collect();
        let is_fixed = run.setup.composite.is_fixed(j) || rays.is_empty();
        response.take_slope(norm(&column), if is_fixed { 0.0 } else { run.evaluator.steps[j] });
        if base.asked == Asked::Value {
            response.change = largest;
        }
    }
    Ok(norm(out).is_finite())
}

/// This many evenly spaced points along a feasible line or curve from `x`, by the evaluator's steps.
pub(super) fn line(run: &Run, x: &[f64], count: usize) -> Outcome<Option<Vec<Vec<f64>>>> {
    if run.setup.composite.region().is_some() {
        return Ok(Along::new(run, x)?.line(count));
    }
    let (bounds, reach) = (run.setup.composite.bounds(), count as f64);
    let place = |i: usize, multiple: f64| {
        let step = 0.5 * uneven(i).abs() * run.evaluator.steps[i];
        let Some(bounds) = bounds else { return x[i] + multiple * step };
        let (lower, upper) = (bounds.lower()[i], bounds.upper()[i]);
        let (up, down) = ((upper - x[i]) / reach, (x[i] - lower) / reach);
        let stride = if up >= step.min(down) { step.min(up) } else { -step.min(down) };
        (x[i] + multiple * stride).clamp(lower, upper)
    };
    let point = |k: usize| (0..x.len()).map(|i| place(i, k as f64)).collect();
    Ok(Some((1..=count).map(point).collect()))
}
