//! A finished fit, and the scale on which its misfit is judged.

use jetmin_methods::{Error, Minimizer, Parameter, Report, require};
use jetmin_oracle::Oracle;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// Above this many degrees of freedom, t is the normal quantile with its first correction, to ten digits.
const MANY: f64 = 1e5;

/// A fit, of which intervals, bands and derived quantities can be asked.
///
/// A function with residuals is fitted by least squares. Any other is taken to be a negative log-likelihood.
#[derive(Clone, Debug)]
pub struct Estimate {
    /// For the further minimisations.
    pub(crate) minimizer: Minimizer,
    pub(crate) report: Report,
    pub(crate) covariance: Vec<f64>,
}

impl Estimate {
    /// Minimises `function` from `x0`, and measures the covariance at the answer.
    ///
    /// Later minimisations keep the bounds, the constraints and the limits of `minimizer`, but not its checkpoint,
    /// its target or its further starts.
    pub fn new(minimizer: &Minimizer, function: impl Oracle, x0: &[f64]) -> Result<Self, Error> {
        let minimizer = minimizer.clone().inverse_hessian(function.least_squares().is_none());
        let report = minimizer.minimize(function, x0)?;
        Self::from_report(minimizer, report)
    }

    /// Puts an estimate together again from its [`report`](Self::report).
    #[doc(hidden)]
    pub fn from_report(mut minimizer: Minimizer, report: Report) -> Result<Self, Error> {
        let settings = minimizer.settings_mut();
        (settings.checkpoint, settings.target, settings.starts, settings.verbose) =
            (None, None, None, false);
        settings.inverse_hessian = report.fit.is_none();
        let n = report.x.len();
        let covariance = match (&report.fit, &report.inverse_hessian) {
            (Some(fit), _) => fit.covariance_of(&(0..n).collect::<Vec<usize>>())?,
            (None, Some(inverse)) => inverse.clone(),
            (None, None) => vec![f64::INFINITY; n * n],
        };
        Ok(Self { minimizer, report, covariance })
    }

    /// The report of the run that found the values. Check its status.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The best values of the parameters.
    pub fn values(&self) -> &[f64] {
        &self.report.x
    }

    /// Their standard errors. One that is on a bound or undetermined has an infinite error, and a fixed one has 0.
    pub fn errors(&self) -> Vec<f64> {
        self.covariance
            .iter()
            .step_by(self.values().len() + 1)
            .map(|variance| variance.sqrt())
            .collect()
    }

    /// Their n × n covariance.
    pub fn covariance(&self) -> &[f64] {
        &self.covariance
    }

    /// The number of standard errors that a two-sided interval at this level reaches: Student's t if the scatter was
    /// estimated, and otherwise the normal quantile. Its square is the quantile of F or of χ².
    pub fn critical_value(&self, level: f64) -> Result<f64, Error> {
        require(level > 0.0 && level < 1.0, "level", level, "above 0 and below 1")?;
        let tail = 0.5 * (1.0 - level);
        let normal = -Normal::standard().inverse_cdf(tail);
        let Some(fit) = self.report.fit.as_ref().filter(|fit| fit.scatter.is_some()) else {
            return Ok(normal);
        };
        let freedom = fit.degrees_of_freedom as f64;
        require(
            freedom > 0.0,
            "the number of degrees of freedom",
            0,
            "at least 1 unless sigma is given",
        )?;
        Ok(match StudentsT::new(0.0, 1.0, freedom) {
            Ok(student) if freedom <= MANY => -student.inverse_cdf(tail),
            _ => normal * (1.0 + (normal * normal + 1.0) / (4.0 * freedom)),
        })
    }

    /// The rise in the function that counts as 1 in χ².
    pub(crate) fn unit(&self) -> f64 {
        self.report.fit.as_ref().map_or(0.5, |fit| fit.scatter.unwrap_or(1.0))
    }

    pub(crate) fn lower(&self, i: usize) -> f64 {
        self.minimizer.settings().lower.get(i).copied().unwrap_or(f64::NEG_INFINITY)
    }

    pub(crate) fn upper(&self, i: usize) -> f64 {
        self.minimizer.settings().upper.get(i).copied().unwrap_or(f64::INFINITY)
    }

    /// Refuses a fit that ended before its uncertainty could be measured.
    pub(crate) fn require_finished(&self) -> Result<(), Error> {
        let has_errors = self.errors().iter().any(|error| error.is_normal());
        let is_measured = has_errors || self.report.status.is_at_rest();
        require(
            is_measured,
            "the fit's status",
            format_args!("\"{}\"", self.report.status),
            "that of a finished fit",
        )
    }
}

/// The report, with the standard errors of a likelihood too.
impl std::fmt::Display for Estimate {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let errors = self.errors();
        let kind = |(i, &x): (usize, &f64)| match errors[i] {
            _ if self.lower(i) == self.upper(i) => Parameter::Fixed,
            _ if self.report.inverse_hessian.is_none() => Parameter::Unmeasured,
            error if error.is_finite() => Parameter::Determined,
            _ if x == self.lower(i) || x == self.upper(i) => Parameter::OnBound,
            _ => Parameter::Undetermined,
        };
        self.report.write_with_covariance(
            f,
            &self.covariance,
            self.values().iter().enumerate().map(kind).collect(),
        )
    }
}
