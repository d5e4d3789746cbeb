//! The report as a few lines of text.

use super::fit::{Fit, Parameter};
use super::minima::{Minimum, Starts};
use super::record::{Curvature, Optimality, Report};
use std::fmt;

/// A table has at most this many parameters, and a correlation is listed from this strength on.
const MOST_ROWS: usize = 40;
const STRONG: f64 = 0.9;

/// Six significant digits, with an exponent only where it helps.
struct Short(f64);

impl fmt::Display for Short {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rounded: f64 = format!("{:.6e}", self.0).parse().unwrap_or(self.0);
        if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
            write!(f, "{rounded}")
        } else {
            write!(f, "{rounded:e}")
        }
    }
}

/// The first few items, and the number of all if there are more.
fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let count = items.len();
    let more = (count > SHOWN).then(|| format!("… {count} in all"));
    items.take(SHOWN).chain(more).collect::<Vec<_>>().join(", ")
}

impl Report {
    fn name(&self, i: usize) -> String {
        self.names.get(i).cloned().unwrap_or_else(|| format!("x[{i}]"))
    }

    fn write_fit(&self, fit: &Fit, f: &mut fmt::Formatter) -> fmt::Result {
        let shown =
            self.x.len().min(fit.parameters.len()).min(fit.standard_errors.len()).min(MOST_ROWS);
        let width = (0..shown).map(|i| self.name(i).chars().count()).fold(10, usize::max);
        writeln!(f, "{:width$}  {:14} standard error", "parameter", "value")?;
        for i in 0..shown {
            let error = match fit.parameters[i] {
                Parameter::Determined => {
                    let rounded = format!("{:.2e}", fit.standard_errors[i]).parse();
                    Short(rounded.unwrap_or(fit.standard_errors[i])).to_string()
                }
                Parameter::Undetermined => "not determined by the data".into(),
                Parameter::OnBound => "none: on a bound".into(),
                Parameter::Fixed => "none: fixed by its bounds".into(),
                Parameter::Unmeasured if fit.rank > 0 => {
                    "unknown: no degrees of freedom, and no sigma".into()
                }
                Parameter::Unmeasured => "not measured".into(),
                Parameter::OnRequest => "on request".into(),
            };
            writeln!(f, "{:width$}  {:14} {error}", self.name(i), Short(self.x[i]).to_string())?;
        }
        if shown < self.x.len() {
            writeln!(f, "… {} in all", self.x.len())?;
        }
        let mut strong: Vec<Correlation> = (0..shown)
            .flat_map(|j| {
                (0..j)
                    .filter_map(move |i| Some(Correlation { i, j, value: fit.correlation(i, j)? }))
            })
            .filter(|correlation| correlation.value.abs() >= STRONG)
            .collect();
        strong.sort_by(|a, b| b.value.abs().total_cmp(&a.value.abs()));
        if !strong.is_empty() {
            let pair = |c: &Correlation| {
                format!("{} and {} ({:.3})", self.name(c.i), self.name(c.j), c.value)
            };
            writeln!(f, "correlated  {}", listed(strong.iter().map(pair)))?;
        }
        let is_unmeasured =
            fit.parameters.iter().all(|&parameter| parameter == Parameter::Unmeasured);
        if self.fit.is_none() || is_unmeasured && fit.rank == 0 {
            return Ok(());
        }
        if fit.parameters.contains(&Parameter::OnRequest) {
            return writeln!(
                f,
                "fit         {} degrees of freedom; rank not measured",
                fit.degrees_of_freedom
            );
        }
        writeln!(f, "fit         rank {}, {} degrees of freedom", fit.rank, fit.degrees_of_freedom)
    }
}

struct Correlation {
    i: usize,
    j: usize,
    value: f64,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.write(f, self.fit.as_ref())
    }
}

impl Report {
    /// Prints the table of standard errors for this covariance, unless the report has one of its own.
    #[doc(hidden)]
    pub fn write_with_covariance(
        &self,
        f: &mut fmt::Formatter,
        covariance: &[f64],
        parameters: Vec<Parameter>,
    ) -> fmt::Result {
        let table = Fit {
            standard_errors: covariance
                .iter()
                .step_by(self.x.len() + 1)
                .map(|v| v.sqrt())
                .collect(),
            covariance: covariance.into(),
            degrees_of_freedom: 0,
            rank: 0,
            parameters,
            jacobian: Vec::new(),
            scatter: None,
            sparse: None,
        };
        self.write(f, self.fit.as_ref().or(Some(&table)))
    }

    fn write(&self, f: &mut fmt::Formatter, table: Option<&Fit>) -> fmt::Result {
        writeln!(f, "status      {}", self.status)?;
        if let Some(failure) = &self.failure {
            writeln!(f, "failure     {failure}")?;
        }
        writeln!(f, "value       {}", Short(self.value))?;
        if let Some(noise) = self.noise {
            writeln!(
                f,
                "noise       about {noise:.1e} in each value; a smaller gain cannot be seen"
            )?;
        }
        if self.precision == crate::Precision::Single {
            writeln!(
                f,
                "precision   single (float32), which allows three or four digits; use float64 for more"
            )?;
        }
        let named = |(i, &x): (usize, &f64)| match self.names.get(i) {
            Some(name) => format!("{name} = {}", Short(x)),
            None => Short(x).to_string(),
        };
        match table {
            Some(fit) => self.write_fit(fit, f)?,
            None => writeln!(f, "x           [{}]", listed(self.x.iter().enumerate().map(named)))?,
        }
        if !self.idle.is_empty() {
            writeln!(
                f,
                "idle        {}: stopped mattering, or ran off toward infinity",
                listed(self.idle.iter().map(|&i| self.name(i)))
            )?;
            writeln!(
                f,
                "            do not rely on these; bound them, start nearer, or drop them from the model"
            )?;
        }
        if !self.rough.is_empty() {
            writeln!(f, "not smooth  in {}", listed(self.rough.iter().map(|&i| self.name(i))))?;
            writeln!(
                f,
                "            smooth the abs, max or step there, or write it as constraints"
            )?;
        }
        if !self.multipliers.is_empty() {
            let row = |&i: &usize| match self
                .multipliers
                .get(i)
                .filter(|multiplier| !multiplier.is_nan())
            {
                Some(&multiplier) => format!("row {i} (multiplier {})", Short(multiplier)),
                None => format!("row {i}"),
            };
            let (count, all) = (self.active.len(), self.multipliers.len());
            writeln!(f, "constraints {count} of {all} active; violation {:.1e}", self.violation)?;
            if count > 0 {
                writeln!(f, "active      {}", listed(self.active.iter().map(row)))?;
            }
        }
        if let Some(Starts { tried, failed, unfinished }) = self.starts {
            writeln!(f, "starts      {tried} tried, {failed} failed, {unfinished} unfinished")?;
            let minimum = |m: &Minimum| format!("{} (from {})", Short(m.value), m.count);
            let minima = if self.minima.is_empty() {
                "none".into()
            } else {
                listed(self.minima.iter().map(minimum))
            };
            writeln!(f, "minima      {minima}")?;
        }
        let curvature = match self.curvature {
            Curvature::Unchecked => "not checked",
            Curvature::Checked => "checked",
            Curvature::Sampled => "checked in some directions",
        };
        if let Some(norm) = self.gradient_norm {
            writeln!(f, "gradient    norm {norm:.1e}; curvature {curvature}")?;
        }
        if let Some(Optimality { order, epsilon, delta, phi, certified }) = self.optimality {
            let (sign, kind) = if certified { ("≤", "certified") } else { ("≈", "estimated") };
            writeln!(
                f,
                "optimality  order {order}: ε = {epsilon:.1e}, δ = {}, φ {sign} {phi:.1e} ({kind})",
                Short(delta)
            )?;
        }
        if self.guard_steps > 0 {
            writeln!(
                f,
                "guard       took {} of the steps, where the model gained too little",
                self.guard_steps
            )?;
        }
        write!(f, "method      {}", self.method)?;
        self.strategy.iter().try_for_each(|strategy| write!(f, ", with {strategy}"))?;
        let calls = self.calls;
        write!(
            f,
            "\nwork        {} iterations, {} evaluations: {} values",
            self.iterations, calls.points, calls.values
        )?;
        let others = [
            (calls.gradients, if self.fit.is_some() { "Jacobians" } else { "gradients" }),
            (calls.hessians, "Hessians"),
            (calls.higher, "higher derivatives"),
            (calls.products, "products"),
            (calls.repeats, "repeats"),
        ];
        others
            .iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, name)| write!(f, ", {count} {name}"))
    }
}
