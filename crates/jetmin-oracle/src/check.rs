//! A check of hand-written derivatives against finite differences.

use crate::{FunctionError, Gateway, Halt, Limits, Oracle, Request};
use jetmin_tensor::{packing, vector};
use std::fmt;

/// One wrong component.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mismatch {
    /// Which derivative.
    pub derivative: Request,
    /// Which component, counted from 0. For a product, the entry of the tensor behind it.
    pub indices: Vec<usize>,
    /// What the function gave.
    pub supplied: f64,
    /// What differences of the derivative below give.
    pub estimated: f64,
}

/// The outcome of [`check_derivatives`]. It prints as a few lines.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DerivativeCheck {
    /// The wrong components of the lowest wrong order, since the orders above are judged by it.
    pub mismatches: Vec<Mismatch>,
}

impl DerivativeCheck {
    /// Whether every component agreed.
    pub fn passed(&self) -> bool {
        self.mismatches.is_empty()
    }
}

impl fmt::Display for DerivativeCheck {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.mismatches.len() {
            0 => return f.write_str("the derivatives agree with finite differences"),
            1 => f.write_str("1 component is wrong:")?,
            count => write!(f, "{count} components are wrong:")?,
        }
        for Mismatch { derivative, indices, supplied, estimated } in self.mismatches.iter().take(10)
        {
            write!(
                f,
                "\n  {derivative}{indices:?} is {supplied:.6e}, but should be {estimated:.6e}"
            )?;
        }
        if self.mismatches.len() > 10 { f.write_str("\n  …") } else { Ok(()) }
    }
}

/// Compares each derivative that `function` supplies with differences of the one below it, and
/// names the components that disagree.
///
/// It makes about 10n calls for each order, within 0.2% of `x`, so choose a point inside the
/// function's domain. Automatic derivatives are checked up to order 3.
///
/// ```
/// use jetmin_oracle::{Function, check_derivatives};
///
/// let f = Function::new(|x: &[f64]| x[0] * x[1]).gradient(|x: &[f64], g: &mut [f64]| {
///     g[0] = x[1];
///     g[1] = -x[0];
/// });
/// let check = check_derivatives(f, &[2.0, 3.0])?;
/// assert_eq!(check.mismatches[0].indices, [1]);
/// # Ok::<(), jetmin_oracle::FunctionError>(())
/// ```
pub fn check_derivatives(
    mut function: impl Oracle,
    x: &[f64],
) -> Result<DerivativeCheck, FunctionError> {
    function.validate(x.len())?;
    let gateway = Gateway::new(&mut function, Limits::default());
    let mut checker = Checker { gateway, x, mismatches: Vec::new() };
    let cause = match checker.run() {
        Ok(true) => return Ok(DerivativeCheck { mismatches: checker.mismatches }),
        Ok(false) => "the function is not finite at or near the point".into(),
        Err(halt) => checker.gateway.failure().map_or(halt.to_string(), ToString::to_string),
    };
    Err(FunctionError::NotCheckable { cause })
}

struct Checker<'a> {
    gateway: Gateway<'a>,
    x: &'a [f64],
    mismatches: Vec<Mismatch>,
}

#[derive(Clone, Copy)]
struct Estimate {
    value: f64,
    error: f64,
}

impl Checker<'_> {
    fn run(&mut self) -> Result<bool, Halt> {
        let (x, n) = (self.x, self.x.len());
        if !self.gateway.value(x)?.is_finite() {
            return Ok(false);
        }
        if !self.check_jacobian()? || !self.mismatches.is_empty() {
            return Ok(!self.mismatches.is_empty());
        }
        let supplies = self.gateway.oracle().supplies();
        let dense = if supplies.order == usize::MAX { 3 } else { supplies.order };
        let second = supplies.hessian_product || supplies.sparse_hessian;
        for order in 1..=dense.max(if second { 2 } else { 0 }) {
            let mut supplied = vec![0.0; if order <= dense { packing::len(order, n) } else { 0 }];
            if order <= dense {
                self.gateway.derivative(x, order, &mut supplied)?;
            }
            for axis in 0..n {
                let Some(estimates) = self.differentiate(order - 1, axis)? else {
                    return Ok(false);
                };
                if order <= dense {
                    packing::for_each_index(order - 1, n, |at, lower| {
                        let indices = [lower, &[axis]].concat();
                        if indices.is_sorted() {
                            let entry = supplied[packing::position(&indices)];
                            self.judge(Request::Derivative(order), indices, entry, estimates[at]);
                        }
                    });
                }
                if order == 2 {
                    self.check_column(axis, &estimates)?;
                }
            }
            if !self.mismatches.is_empty() {
                return Ok(true);
            }
        }
        if supplies.third_product && supplies.hessian_product && dense < 3 {
            self.check_third_product()?;
        }
        Ok(true)
    }

    /// Says whether it could be checked, if there is one.
    fn check_jacobian(&mut self) -> Result<bool, Halt> {
        let squares = self.gateway.oracle().least_squares().filter(|squares| squares.jacobian);
        let Some(squares) = squares else { return Ok(true) };
        let n = self.x.len();
        let mut supplied = vec![0.0; squares.count * n];
        self.gateway.jacobian(self.x, &mut supplied)?;
        for axis in 0..n {
            let estimates = self.along(axis, squares.count, |gateway, x, out| {
                gateway.residuals(x).map(|residuals| out.copy_from_slice(residuals))
            })?;
            let Some(estimates) = estimates else { return Ok(false) };
            for (row, estimate) in estimates.into_iter().enumerate() {
                self.judge(Request::Jacobian, vec![row, axis], supplied[row * n + axis], estimate);
            }
        }
        Ok(true)
    }

    /// Checks the forms of the Hessian other than the dense one.
    fn check_column(&mut self, axis: usize, estimates: &[Estimate]) -> Result<(), Halt> {
        let supplies = self.gateway.oracle().supplies();
        let mut column = vec![0.0; self.x.len()];
        if supplies.hessian_product {
            let unit: Vec<f64> = (0..column.len()).map(|i| f64::from(i == axis)).collect();
            self.gateway.hessian_product(self.x, &unit, &mut column)?;
            for (row, &entry) in column.iter().enumerate() {
                self.judge(Request::HessianProduct, vec![row, axis], entry, estimates[row]);
            }
        }
        let sparsity = self.gateway.oracle().sparsity().filter(|_| supplies.sparse_hessian);
        if let Some(sparsity) = sparsity.cloned() {
            let mut values = vec![0.0; sparsity.entries().len()];
            self.gateway.sparse_hessian(self.x, &mut values)?;
            column.fill(0.0);
            let entries = sparsity.entries().iter().zip(values);
            entries.filter(|(e, _)| e.column == axis).for_each(|(e, value)| column[e.row] = value);
            for row in 0..=axis {
                self.judge(Request::SparseHessian, vec![row, axis], column[row], estimates[row]);
            }
        }
        Ok(())
    }

    /// Checks T\[v, v\] for one v, against second differences of the gradient along it.
    fn check_third_product(&mut self) -> Result<(), Halt> {
        let (x, n) = (self.x, self.x.len());
        let v: Vec<f64> = (0..n).map(|i| (1.0 + i as f64).cos() * scale(x[i])).collect();
        let mut supplied = vec![0.0; n];
        self.gateway.third_product(x, [&v, &v], &mut supplied)?;
        let estimates = extrapolate(n, |t, out| {
            let moved: Vec<f64> = x.iter().zip(&v).map(|(x, v)| x + t * v).collect();
            self.gateway.hessian_product(&moved, &v, out).map(drop)
        })?;
        for (row, estimate) in estimates.into_iter().flatten().enumerate() {
            self.judge(Request::ThirdProduct, vec![row], supplied[row], estimate);
        }
        Ok(())
    }

    fn differentiate(&mut self, order: usize, axis: usize) -> Result<Option<Vec<Estimate>>, Halt> {
        let width = packing::len(order, self.x.len());
        self.along(axis, width, |gateway, x, out| gateway.derivative(x, order, out).map(drop))
    }

    /// The derivatives along one axis of the `width` numbers that `ask` writes.
    fn along(
        &mut self,
        axis: usize,
        width: usize,
        ask: impl Fn(&mut Gateway, &[f64], &mut [f64]) -> Result<(), Halt>,
    ) -> Result<Option<Vec<Estimate>>, Halt> {
        let (mut moved, unit) = (self.x.to_vec(), scale(self.x[axis]));
        let mut estimates = extrapolate(width, |t, out| {
            moved[axis] = self.x[axis] + t * unit;
            ask(&mut self.gateway, &moved, out)
        })?;
        for estimate in estimates.iter_mut().flatten() {
            *estimate = Estimate { value: estimate.value / unit, error: estimate.error / unit };
        }
        Ok(estimates)
    }

    fn judge(&mut self, derivative: Request, indices: Vec<usize>, supplied: f64, by: Estimate) {
        if !((supplied - by.value).abs() <= 10.0 * by.error + 1e-6 * by.value.abs()) {
            self.mismatches.push(Mismatch { derivative, indices, supplied, estimated: by.value });
        }
    }
}

fn scale(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { x.abs() }
}

/// The derivative at 0 of each component of `curve`, from the pair of successive central
/// differences that agree best. `None` if no pair is finite.
fn extrapolate(
    width: usize,
    mut curve: impl FnMut(f64, &mut [f64]) -> Result<(), Halt>,
) -> Result<Option<Vec<Estimate>>, Halt> {
    let mut best = vec![Estimate { value: f64::NAN, error: f64::INFINITY }; width];
    let [mut ahead, mut behind, mut previous] = std::array::from_fn(|_| vec![f64::NAN; width]);
    for t in [2e-3, 2e-4, 2e-5, 2e-6, 2e-7] {
        curve(t, &mut ahead)?;
        curve(-t, &mut behind)?;
        // A small component may be the difference of terms as large as any other.
        let rounding = 4.0 * f64::EPSILON * vector::max_abs(&ahead) / t;
        for at in 0..width {
            let value = (ahead[at] - behind[at]) / (2.0 * t);
            let error = (value - previous[at]).abs() + rounding;
            if error < best[at].error {
                best[at] = Estimate { value, error };
            }
            previous[at] = value;
        }
    }
    Ok(best.iter().all(|estimate| estimate.error.is_finite()).then_some(best))
}
