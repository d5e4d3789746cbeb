//! The function's Jacobian, and the least second derivatives that explain its latest changes.

use super::quadrics::{Bend, Quadrics, add_product};
use super::source::Derivatives;
use crate::models::model::{Evidence, Resize, Rise, Rules, Walls};
use crate::run::{Frame, Linearisation, Outcome, Point, Run, Triangle};
use faer::Mat;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, scale, set_difference};
use std::collections::VecDeque;

/// The earlier points that the tensor is fitted to, while the Jacobian has at most `SMALL` entries.
/// A larger one keeps only the last point, since each takes as much time again.
const MEMORY: usize = 8;
const SMALL: usize = 2000;
/// An earlier step counts if this share of it is in a new direction. Less magnifies its errors.
const NEW: f64 = 0.1;
/// The first radius over ‖x‖. More saves steps from a far start, and risks a first step onto a plateau.
const FIRST_RADIUS: f64 = 1.0;
/// The radius after a step whose ρ is at least `GOOD`, or below `POOR`, over that step's.
const GOOD: f64 = 0.75;
const POOR: f64 = 0.1;
const GROWTH: f64 = 2.5;
const SHRINKAGE: f64 = 0.8;
/// The most that a rejected step keeps. Less is rejected less often, and gains less.
const CUT: f64 = 0.5;

pub(super) struct Secant {
    quadrics: Quadrics,
    /// The earlier centers, and then the present one.
    past: VecDeque<Linearisation>,
}

fn resize(ratio: f64) -> Resize {
    match ratio {
        _ if ratio >= GOOD => Resize::AtLeast(GROWTH),
        _ if ratio < POOR => Resize::To(SHRINKAGE),
        _ => Resize::Keep,
    }
}

impl Secant {
    pub fn new() -> Self {
        Self { quadrics: Quadrics::empty(), past: VecDeque::new() }
    }
}

/// Adds the least bend, in the frame's units, that explains the `change` in the Jacobian over `step`
/// and leaves the tensor as it is along `fitted`.
fn fit(
    quadrics: &mut Quadrics,
    frame: &Frame,
    step: &[f64],
    change: Mat<f64>,
    fitted: &mut Vec<Vec<f64>>,
) {
    let dual = |v: &[f64]| (0..v.len()).map(|i| v[i] / frame.unit(i).powi(2)).collect::<Vec<f64>>();
    let mut matrix = change - (quadrics.slope(step) - &quadrics.jacobian);
    let (mut new, mut image) = (step.to_vec(), vec![0.0; matrix.nrows()]);
    let mut remove = |matrix: &mut Mat<f64>, share: f64, along: &[f64]| {
        image.fill(0.0);
        add_product(&mut image, share, matrix, along);
        for (j, weight) in dual(along).into_iter().enumerate() {
            add_scaled(matrix.col_as_slice_mut(j), -weight, &image);
        }
    };
    for earlier in &*fitted {
        add_scaled(&mut new, -dot(&dual(earlier), step), earlier);
        remove(&mut matrix, 1.0, earlier);
    }
    let (length, whole) = (frame.length(&new), frame.length(step));
    if !(length > NEW * whole) {
        return;
    }
    scale(&mut new, 1.0 / length);
    remove(&mut matrix, 0.5, &new);
    let mut direction = dual(&new);
    scale(&mut direction, 1.0 / length);
    if matrix.is_all_finite() && all_finite(&direction) {
        quadrics.bends.push(Bend { direction, matrix });
        fitted.push(new);
    }
}

impl Derivatives for Secant {
    const RULES: Rules = Rules {
        first_radius: FIRST_RADIUS,
        evidence: Evidence::Jittered,
        resize,
        mildest_cut: CUT,
        rise: Rise::ToRecentValues,
        observed_rise: None,
        walls: Walls::Walk,
    };

    fn quadrics(&self) -> &Quadrics {
        &self.quadrics
    }

    fn observe(&mut self, run: &mut Run, _: &Point, trial: &mut Point) -> Outcome<bool> {
        run.evaluator.fetch_gradient(trial)
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        let finite = run.evaluator.fetch_gradient(to)? && run.evaluator.fetch_jacobian(&to.x)?;
        let Some(own) = run.evaluator.linearisation.as_ref().filter(|_| finite) else {
            return Ok(false);
        };
        if from.is_none() {
            self.past.clear();
        }
        let (n, count) = (to.x.len(), own.residuals.len());
        let columns = (n + 1) * (1 + self.past.len());
        let fill = |start: usize, block: &mut Mat<f64>| {
            for (k, point) in [own].into_iter().chain(&self.past).enumerate() {
                point.write_softened(start, block, k * (n + 1));
            }
        };
        let all = if count > columns {
            Triangle::of_tall(count, columns, fill).0
        } else {
            let mut all = Mat::zeros(count, columns);
            fill(0, &mut all);
            all
        };
        let (residuals, jacobian) = (all.col_as_slice(n).to_vec(), all.subcols(0, n).to_owned());
        let quadrics = Quadrics { residuals, jacobian, bends: Vec::new(), error: own.error };
        if !quadrics.is_finite() {
            return Ok(false);
        }
        self.quadrics = quadrics;
        let (mut step, mut fitted) = (vec![0.0; n], Vec::new());

        for (k, point) in self.past.iter().enumerate().rev() {
            set_difference(&mut step, &point.x, &to.x);
            let first = (k + 1) * (n + 1);
            let change = all.subcols(first, n) - all.subcols(0, n);
            fit(&mut self.quadrics, &run.evaluator.frame, &step, change, &mut fitted);
        }
        let memory = if count * n <= SMALL { MEMORY } else { 1 };
        let spare = if self.past.len() >= memory { self.past.pop_front() } else { None };
        let mut spare = spare.unwrap_or_else(|| Linearisation::new(own.squares));
        spare.copy_from(own);
        self.past.push_back(spare);
        Ok(true)
    }
}
