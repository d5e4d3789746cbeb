//! The size of each variable, against which steps and probes are measured.

/// A variable counts as at least this fraction of its largest size. Less finds a small answer to
/// more digits; more ends sooner where the answer is 0.
const SMALLEST_SIZE: f64 = 1e-3;
/// The same for difference steps. Less follows a shrinking variable; more keeps clear of rounding.
const SMALLEST_PROBE_SIZE: f64 = 0.1;

pub(crate) struct Scales {
    /// The largest magnitude that each variable has had, or a guess for one that began at 0.
    pub typical: Vec<f64>,
}

impl Scales {
    pub fn new(start: &[f64]) -> Self {
        let smallest = start.iter().filter(|x| **x != 0.0).map(|x| x.abs()).reduce(f64::min);
        let typical = |x: &f64| if *x == 0.0 { smallest.unwrap_or(1.0) } else { x.abs() };
        Self { typical: start.iter().map(typical).collect() }
    }

    /// Takes in a point that the method has moved to.
    pub fn follow(&mut self, x: &[f64]) {
        let pairs = self.typical.iter_mut().zip(x);
        pairs.for_each(|(size, x)| *size = if x.abs() > *size { x.abs() } else { *size });
    }

    /// The size against which a change in variable `i`, now at `x`, is judged.
    pub fn size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(SMALLEST_SIZE * self.typical[i])
    }

    /// The largest size that variable `i`, now at `x`, has had.
    pub fn largest_size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(self.typical[i])
    }

    /// The size to which a difference step in variable `i`, now at `x`, is proportioned.
    pub fn probe_size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(SMALLEST_PROBE_SIZE * self.typical[i])
    }

    /// Whether `step` changes no variable by more than `fraction` of its size.
    pub fn is_negligible(&self, x: &[f64], step: &[f64], fraction: f64) -> bool {
        (0..x.len()).all(|i| step[i].abs() <= fraction * self.size(i, x[i]))
    }
}
