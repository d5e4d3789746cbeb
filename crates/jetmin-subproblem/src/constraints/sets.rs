//! The built-in feasible sets, other than the box.

use super::scaled::{Body, Ellipsoid, WeightedSimplex};
use super::{FeasibleSet, InvalidConstraint, require, require_length, require_size};
use jetmin_tensor::vector::{add_scaled, all_finite, distance, dot, norm, scale};
use std::sync::Arc;

fn require_vector(name: &str, v: &[f64], dimension: usize) -> Result<(), InvalidConstraint> {
    require_length(name, v.len(), dimension)?;
    require(all_finite(v), || format!("{name} must be finite"))
}

fn times(row: &[f64], units: &[f64]) -> Vec<f64> {
    row.iter().zip(units).map(|(entry, unit)| entry * unit).collect()
}

/// ‖x − center‖ = radius. It is not convex.
#[derive(Clone, Debug, PartialEq)]
pub struct Sphere {
    center: Vec<f64>,
    radius: f64,
}

impl Sphere {
    /// The sphere with this centre and radius.
    pub fn new(center: &[f64], radius: f64) -> Self {
        Self { center: center.to_vec(), radius }
    }

    fn ellipsoid(&self, units: &[f64], body: Body) -> Arc<dyn FeasibleSet> {
        let (center, radius) = (self.center.clone(), self.radius);
        Arc::new(Ellipsoid { units: units.into(), center, radius, body })
    }
}

impl FeasibleSet for Sphere {
    fn project(&self, x: &mut [f64]) {
        add_scaled(x, -1.0, &self.center);
        match (norm(x), x.first_mut()) {
            // Every point is nearest to the centre.
            (0.0, Some(first)) => *first = self.radius,
            (length, _) => scale(x, self.radius / length),
        }
        add_scaled(x, 1.0, &self.center);
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        require_vector("the centre", &self.center, dimension)?;
        require_size("the radius", self.radius)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        Some(self.ellipsoid(units, Body::Surface))
    }
}

/// ‖x − center‖ ≤ radius.
#[derive(Clone, Debug, PartialEq)]
pub struct Ball(Sphere);

impl Ball {
    /// The ball with this centre and radius.
    pub fn new(center: &[f64], radius: f64) -> Self {
        Self(Sphere::new(center, radius))
    }
}

impl FeasibleSet for Ball {
    fn project(&self, x: &mut [f64]) {
        if distance(x, &self.0.center) > self.0.radius {
            self.0.project(x);
        }
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        self.0.validate(dimension)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        Some(self.0.ellipsoid(units, Body::Solid))
    }
}

/// normalᵀx ≤ offset.
#[derive(Clone, Debug, PartialEq)]
pub struct HalfSpace {
    normal: Vec<f64>,
    offset: f64,
}

impl HalfSpace {
    /// The half-space with this outward normal, of any length, and offset.
    pub fn new(normal: &[f64], offset: f64) -> Self {
        Self { normal: normal.to_vec(), offset }
    }
}

impl FeasibleSet for HalfSpace {
    fn project(&self, x: &mut [f64]) {
        let excess = dot(&self.normal, x) - self.offset;
        if excess > 0.0 {
            add_scaled(x, -excess / dot(&self.normal, &self.normal), &self.normal);
        }
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        require_vector("the half-space's normal", &self.normal, dimension)?;
        require(norm(&self.normal) > 0.0 && self.offset.is_finite(), || {
            "a half-space needs a nonzero normal and a finite offset".into()
        })
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        Some(Arc::new(Self { normal: times(&self.normal, units), offset: self.offset }))
    }
}

/// x ≥ 0 and Σxᵢ = total.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Simplex {
    total: f64,
}

impl Simplex {
    /// The simplex with this sum; 1 gives the probability vectors.
    pub fn new(total: f64) -> Self {
        Self { total }
    }
}

impl FeasibleSet for Simplex {
    fn project(&self, x: &mut [f64]) {
        // Measured from the largest entry, so that a far point loses no accuracy.
        let top = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        // Michelot's iteration: the level rises until the entries above it no longer change.
        let mut level = -self.total;
        for _ in 0..=x.len() {
            let above = || x.iter().map(|x| x - top).filter(|&x| x > level);
            let next = (above().sum::<f64>() - self.total) / above().count() as f64;
            if !(next > level) {
                break;
            }
            level = next;
        }
        x.iter_mut().for_each(|x| *x = (*x - top - level).max(0.0));
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn validate(&self, _: usize) -> Result<(), InvalidConstraint> {
        require_size("the simplex's total", self.total)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        Some(Arc::new(WeightedSimplex { units: units.into(), total: self.total }))
    }
}

/// The solutions of linear equations.
#[derive(Clone, Debug)]
pub struct AffineSubspace {
    /// As given, since making them orthonormal blurs the entries of small variables.
    rows: Vec<Vec<f64>>,
    values: Vec<f64>,
    /// Orthonormal rows; the equations are normalᵀx = offset.
    planes: Vec<HalfSpace>,
    fault: Option<InvalidConstraint>,
}

impl AffineSubspace {
    /// The x with `rows[k]`ᵀx = `values[k]` for each k. An equation may repeat others.
    pub fn new(rows: &[impl AsRef<[f64]>], values: &[f64]) -> Self {
        let mut planes = Vec::new();
        let fault = orthonormalize(rows, values, &mut planes).err();
        let rows = rows.iter().map(|row| row.as_ref().into()).collect();
        Self { rows, values: values.into(), planes, fault }
    }
}

impl PartialEq for AffineSubspace {
    fn eq(&self, other: &Self) -> bool {
        self.planes == other.planes && self.fault == other.fault
    }
}

fn orthonormalize(
    rows: &[impl AsRef<[f64]>],
    values: &[f64],
    planes: &mut Vec<HalfSpace>,
) -> Result<(), InvalidConstraint> {
    require(rows.len() == values.len() && all_finite(values), || {
        "an affine subspace needs one finite value for each row".into()
    })?;
    for (k, (row, &value)) in rows.iter().zip(values).enumerate() {
        let mut plane = HalfSpace::new(row.as_ref(), value);
        require(plane.normal.len() == rows[0].as_ref().len() && all_finite(&plane.normal), || {
            format!("row {k} of the affine subspace must be finite, and as long as row 0")
        })?;
        let (size, mut magnitude) = (norm(&plane.normal), value.abs());
        for earlier in planes.iter().chain(planes.iter()) {
            let overlap = dot(&earlier.normal, &plane.normal);
            add_scaled(&mut plane.normal, -overlap, &earlier.normal);
            plane.offset -= overlap * earlier.offset;
            magnitude += (overlap * earlier.offset).abs();
        }
        let length = norm(&plane.normal);
        if length > 1e-12 * size {
            scale(&mut plane.normal, 1.0 / length);
            planes.push(HalfSpace { offset: plane.offset / length, ..plane });
        } else {
            require(plane.offset.abs() <= 1e-10 * magnitude, || {
                format!("equation {k} of the affine subspace contradicts those before it")
            })?;
        }
    }
    Ok(())
}

impl FeasibleSet for AffineSubspace {
    fn project(&self, x: &mut [f64]) {
        for plane in &self.planes {
            let excess = dot(&plane.normal, x) - plane.offset;
            add_scaled(x, -excess, &plane.normal);
        }
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let rows = self.planes.first().map_or(dimension, |plane| plane.normal.len());
        require_length("the affine subspace's rows", rows, dimension)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        let rows: Vec<_> = self.rows.iter().map(|row| times(row, units)).collect();
        let scaled = Self::new(&rows, &self.values);
        // Units that make two equations look alike would lose one.
        let whole = scaled.fault.is_none() && scaled.planes.len() >= self.planes.len();
        whole.then(|| Arc::new(scaled) as _)
    }
}

/// The points that lie in at least one of several sets.
#[derive(Clone)]
pub struct Union {
    parts: Vec<Arc<dyn FeasibleSet>>,
}

impl Union {
    /// The union of two sets.
    pub fn new(first: impl FeasibleSet + 'static, second: impl FeasibleSet + 'static) -> Self {
        Self { parts: vec![Arc::new(first), Arc::new(second)] }
    }

    /// Adds another set.
    #[must_use]
    pub fn or(mut self, other: impl FeasibleSet + 'static) -> Self {
        self.parts.push(Arc::new(other));
        self
    }
}

impl FeasibleSet for Union {
    fn project(&self, x: &mut [f64]) {
        let (original, mut candidate) = (x.to_vec(), x.to_vec());
        let mut nearest = f64::NAN;
        for part in &self.parts {
            candidate.copy_from_slice(&original);
            part.project(&mut candidate);
            let gap = distance(&candidate, &original);
            if !(gap >= nearest) {
                nearest = gap;
                x.copy_from_slice(&candidate);
            }
        }
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        self.parts.iter().try_for_each(|part| part.validate(dimension))
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        let parts = self.parts.iter().map(|part| part.in_units(units)).collect::<Option<_>>()?;
        Some(Arc::new(Self { parts }))
    }
}

/// A set given by a closure that moves a point to a nearest point of the set.
#[derive(Clone)]
pub struct Projection<F> {
    project: F,
    convex: bool,
}

impl<F: Fn(&mut [f64]) + Send + Sync> Projection<F> {
    /// For a convex set.
    pub fn convex(project: F) -> Self {
        Self { project, convex: true }
    }

    /// For any closed set.
    pub fn nonconvex(project: F) -> Self {
        Self { project, convex: false }
    }
}

impl<F: Fn(&mut [f64]) + Send + Sync> FeasibleSet for Projection<F> {
    fn project(&self, x: &mut [f64]) {
        (self.project)(x);
    }

    fn is_convex(&self) -> bool {
        self.convex
    }
}
