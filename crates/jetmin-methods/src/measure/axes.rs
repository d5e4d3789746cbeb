//! The curvature at a point, as axes along which f + ψ is a sum of parabolas.

use super::face::Face;
use super::known::Newton;
use crate::Curvature;
use crate::run::{Point, Run};
use jetmin_subproblem::Eigen;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, combine, dot};
use jetmin_tensor::{Span, SymmetricTensor};

/// Sweeps that bring a matrix's entries near 1. More even out wider scales, at O(n²) each.
const BALANCING_SWEEPS: usize = 6;
/// The error of a balanced eigenvalue of a Hessian that the function gave.
pub(super) const EXACT: f64 = 1e-11;
/// The same where the Hessian came from gradients, or a set's own curvature was added to it.
pub(super) const ESTIMATED: f64 = 1e-5;
/// A direction with less than this share that is new adds nothing to the others.
const NEW: f64 = 1e-13;

/// The share of f that a step must promise for f to be on its way to 0.
pub(crate) const PROMISED: f64 = 0.25;

/// A step t times `direction` changes f + ψ by slope·t + ½·curvature·t².
#[derive(Clone)]
pub(crate) struct Axis {
    pub direction: Vec<f64>,
    pub slope: f64,
    pub curvature: f64,
    /// A curvature of at most this magnitude is none.
    pub error: f64,
    /// The least t that is feasible, where an edge is near.
    pub least: f64,
    /// What values along it have shown to be there to gain. `None` if only derivatives were used.
    pub fall: Option<f64>,
}

impl Axis {
    pub fn new(direction: Vec<f64>, slope: f64, curvature: f64, error: f64) -> Self {
        Self { direction, slope, curvature, error, least: f64::NEG_INFINITY, fall: None }
    }

    /// Whether the slope presses it against an edge that is near.
    pub fn is_held(&self) -> bool {
        self.least > f64::NEG_INFINITY
            && self.slope + self.least * self.curvature.max(0.0) > self.error
    }

    pub fn is_flat(&self) -> bool {
        !(self.curvature > self.error) && !self.is_held()
    }
}

/// The eigenvalues and eigenvectors of diag(w)·H·diag(w), whose entries are near 1 however the
/// variables are scaled.
pub(crate) struct Spectrum {
    pub weights: Vec<f64>,
    pub eigen: Eigen,
}

impl Spectrum {
    /// `None` if the matrix is not finite.
    pub fn of(matrix: &SymmetricTensor) -> Option<Self> {
        let (n, packed) = (matrix.dimension(), matrix.as_slice());
        let mut weights = vec![1.0; n];
        for _ in 0..BALANCING_SWEEPS {
            let balanced = |i: usize| {
                let row = (0..n).map(|j| (packed[matrix_position(i, j)] * weights[j]).abs());
                let largest = row.fold(0.0, f64::max) * weights[i];
                weights[i] / if largest.is_normal() { largest.sqrt() } else { 1.0 }
            };
            weights = (0..n).map(balanced).collect();
        }
        let scaled =
            SymmetricTensor::from_fn(2, n, |at| weights[at[0]] * matrix.get(at) * weights[at[1]]);
        let mut eigen = Eigen::new(n);
        eigen.decompose(scaled.as_slice(), n).then_some(Self { weights, eigen })
    }

    /// A vector v with vᵀHv equal to eigenvalue k, and conjugate to the others.
    pub fn axis(&self, k: usize) -> Vec<f64> {
        self.eigen.vector(k).iter().zip(&self.weights).map(|(v, weight)| v * weight).collect()
    }

    /// The vector whose product is 1 with axis k, and 0 with the others.
    pub fn dual(&self, k: usize) -> Vec<f64> {
        self.eigen.vector(k).iter().zip(&self.weights).map(|(v, weight)| v / weight).collect()
    }
}

/// The principal axes of `matrix`, which holds the curvatures between the `directions`. `error` is
/// that of its eigenvalues once it is balanced.
pub(super) fn principal_axes(
    face: &Face,
    directions: &[Vec<f64>],
    matrix: &SymmetricTensor,
    error: f64,
) -> Option<Vec<Axis>> {
    let spectrum = Spectrum::of(matrix)?;
    let axis = |(k, &curvature): (usize, &f64)| {
        let direction = combine(directions, &spectrum.axis(k));
        let slope = face.slope_along(&direction);
        // Directions along which nothing changes at all were not balanced.
        let is_void = (0..directions.len()).all(|j| {
            spectrum.eigen.vector(k)[j] == 0.0 || matrix.get(&[j, j]) == 0.0 && curvature == 0.0
        });
        Axis::new(direction, slope, curvature, if is_void { 0.0 } else { error })
    };
    Some(spectrum.eigen.values().iter().enumerate().map(axis).collect())
}

/// The curvatures between `directions`, for this Hessian of f.
pub(super) fn between(
    run: &Run,
    at: &Point,
    face: &Face,
    hessian: &SymmetricTensor,
    directions: &[Vec<f64>],
) -> SymmetricTensor {
    let image = |direction: &Vec<f64>| {
        let mut image = vec![0.0; direction.len()];
        hessian.apply_into(&[direction], &mut image, &mut []);
        add_scaled(&mut image, 1.0, &face.bend(run, at, direction));
        image
    };
    let images: Vec<Vec<f64>> = directions.iter().map(image).collect();
    SymmetricTensor::from_fn(2, directions.len(), |at| {
        0.5 * (dot(&directions[at[0]], &images[at[1]]) + dot(&directions[at[1]], &images[at[0]]))
    })
}

/// The principal axes of a believed Hessian. Without one they are the face's own directions. None of those is
/// believed to be stiffer than `stiffest`, or the axes could all be too short in it to show anything.
pub(super) fn believed_axes(
    run: &Run,
    at: &Point,
    face: &Face,
    believed: Option<&SymmetricTensor>,
    stiffest: f64,
) -> Vec<Axis> {
    let directions = face.directions(run, at);
    let axes = believed.and_then(|hessian| {
        let matrix = between(run, at, face, hessian, &directions);
        let eased: Vec<f64> = (0..directions.len())
            .map(|i| (stiffest / matrix.get(&[i, i]).abs()).sqrt().min(1.0))
            .collect();
        let matrix = SymmetricTensor::from_fn(2, eased.len(), |at| {
            eased[at[0]] * matrix.get(at) * eased[at[1]]
        });
        principal_axes(face, &directions, &matrix, EXACT)
    });
    axes.unwrap_or_else(|| {
        directions.into_iter().map(|d| Axis::new(d, 0.0, at.total.abs(), 0.0)).collect()
    })
}

/// The step by which an error in the gradient moves the minimiser of a believed Hessian.
pub(crate) fn shift_of_minimiser(
    run: &Run,
    at: &Point,
    face: &Face,
    believed: &SymmetricTensor,
    error: &[f64],
) -> Vec<f64> {
    let mut shift = vec![0.0; error.len()];
    for axis in believed_axes(run, at, face, Some(believed), f64::INFINITY) {
        add_scaled(
            &mut shift,
            dot(&axis.direction, error) / axis.curvature.abs().max(f64::MIN_POSITIVE),
            &axis.direction,
        );
    }
    shift
}

/// A point that was evaluated on the way, with its value.
pub(crate) struct Probed {
    pub x: Vec<f64>,
    pub value: f64,
    pub total: f64,
}

/// What a measurement of the curvature showed.
pub(crate) struct Measured {
    pub axes: Vec<Axis>,
    /// How much of the curvature between the axes was measured.
    pub checked: Curvature,
    /// The Hessian of f alone. Off the face it is what was believed before.
    pub hessian: SymmetricTensor,
    /// For each variable, the most that the probes allow its influence to be, where the Hessian's own
    /// error would overstate that. Empty if they set no limit.
    pub most_influence: Vec<f64>,
    /// The directions that values had to follow far to see any curvature. What they saw there may belong
    /// to another part of the function.
    pub flats: Vec<Vec<f64>>,
    /// The values that it took.
    pub probed: Vec<Probed>,
}

impl Measured {
    /// The whole curvature, found with no values.
    pub(super) fn new(axes: Vec<Axis>, hessian: SymmetricTensor) -> Self {
        Self {
            axes,
            checked: Curvature::Checked,
            hessian,
            most_influence: Vec::new(),
            flats: Vec::new(),
            probed: Vec::new(),
        }
    }

    /// Works out the Hessian of f from axes that were measured.
    pub fn from_axes(
        run: &Run,
        at: &Point,
        face: &Face,
        axes: Vec<Axis>,
        believed: Option<&SymmetricTensor>,
    ) -> Self {
        let (n, duals) = (at.x.len(), duals(run, at, &axes));
        let mut images = Vec::new();
        for (axis, dual) in axes.iter().zip(&duals) {
            let bend = face.bend(run, at, &axis.direction);
            let shares: Vec<f64> = axes.iter().map(|other| -dot(&other.direction, &bend)).collect();
            let mut image = combine(&duals, &shares);
            add_scaled(
                &mut image,
                if axis.is_flat() { axis.curvature.min(axis.error) } else { axis.curvature },
                dual,
            );
            images.push(image);
        }
        let entry = |at: &[usize]| match face.free[at[0]] || at[0] != at[1] {
            true => images
                .iter()
                .zip(&duals)
                .map(|(image, dual)| {
                    0.5 * (image[at[0]] * dual[at[1]] + image[at[1]] * dual[at[0]])
                })
                .sum(),
            false => believed.map_or(0.0, |hessian| hessian.get(at)),
        };
        let hessian = SymmetricTensor::from_fn(2, n, entry);
        Self::new(axes, hessian)
    }

    /// Whether some direction has no curvature to speak of, so that a minimiser is not isolated.
    pub fn has_flat(&self) -> bool {
        !self.flats.is_empty() || self.axes.iter().any(Axis::is_flat)
    }

    /// The Newton step. Its gain counts what a flat would give over the variables' sizes, but it moves along
    /// one only if f, being more than `nothing`, could vanish there and nowhere else.
    pub fn newton(&self, run: &Run, at: &Point, nothing: f64) -> Newton {
        let (mut newton, value) =
            (Newton { step: vec![0.0; at.x.len()], gain: 0.0 }, at.total.abs());
        for axis in self.axes.iter().filter(|axis| !axis.is_flat()) {
            let t = if axis.is_held() {
                axis.least
            } else {
                (-axis.slope / axis.curvature).max(axis.least)
            };
            // A little further than an edge, so as to end on it exactly.
            add_scaled(
                &mut newton.step,
                if axis.is_held() { t * (1.0 + f64::EPSILON.sqrt()) } else { t },
                &axis.direction,
            );
            newton.gain +=
                (-t * (axis.slope + 0.5 * axis.curvature * t)).max(axis.fall.unwrap_or(0.0));
        }
        let is_left = value > nothing && newton.gain < PROMISED * value;
        for Axis { direction, slope, curvature, error, least, fall } in
            self.axes.iter().filter(|axis| axis.is_flat())
        {
            let over_sizes =
                if *slope == 0.0 { 0.0 } else { slope.abs() / run.scales.share(&at.x, direction) };
            let is_sloped = slope.abs() > *error && (*slope < 0.0 || *least < 0.0);
            let gain = fall.map_or(
                over_sizes.max(if *error > 0.0 {
                    slope * slope / (2.0 * (curvature.abs() + ESTIMATED))
                } else {
                    0.0
                }),
                |fall| if is_sloped { over_sizes.max(fall) } else { fall },
            );
            if is_left && gain.min(over_sizes) > PROMISED * value {
                add_scaled(&mut newton.step, (-PROMISED * value / slope).max(*least), direction);
            }
            newton.gain += gain;
        }
        newton
    }
}

/// For each axis, the shortest vector whose product is 1 with it and 0 with the others.
pub(super) fn duals(run: &Run, at: &Point, axes: &[Axis]) -> Vec<Vec<f64>> {
    let (n, mut span) = (at.x.len(), Span::default());
    let unit = |i: usize| run.scales.resolution(i, at.x[i]);
    let is_new = |axis: &Axis| {
        span.extend(&(0..n).map(|i| axis.direction[i] / unit(i)).collect::<Vec<f64>>(), NEW)
    };
    let kept: Vec<bool> = axes.iter().map(is_new).collect();
    let dual = |k: usize| {
        let products: Vec<f64> =
            (0..axes.len()).filter(|&j| kept[j]).map(|j| f64::from(j == k)).collect();
        let mut dual = vec![0.0; n];
        span.add_solution(&products, &mut dual);
        (0..n).map(|i| dual[i] / unit(i)).collect()
    };
    (0..axes.len()).map(dual).collect()
}
