//! A fit of a predator–prey model through an adaptive integrator, whose choice of steps makes it rough.

/// The rates that made the data.
const RATES: [f64; 4] = [1.1, 0.4, 0.9, 0.2];
const OBSERVATIONS: usize = 12;
/// A model that needs more steps than this has no value.
const MOST_STEPS: usize = 100_000;
pub(super) const FINE: f64 = 1e-9;

type State = [f64; 2];

/// The populations at each whole time, by the pair of Bogacki and Shampine.
fn populations(p: &[f64], tolerance: f64) -> Option<Vec<State>> {
    let slope =
        |[prey, hunters]: State| [prey * (p[0] - p[1] * hunters), hunters * (p[3] * prey - p[2])];
    let (mut y, mut step, mut t, mut path) = ([6.0, 2.0], 0.1_f64, 0.0, Vec::new());
    for _ in 0..MOST_STEPS {
        let left = (path.len() + 1) as f64 - t;
        let h = step.min(left);
        let moved = |change: &dyn Fn(usize) -> f64| -> State {
            std::array::from_fn(|i| y[i] + h * change(i))
        };
        let first = slope(y);
        let second = slope(moved(&|i| 0.5 * first[i]));
        let third = slope(moved(&|i| 0.75 * second[i]));
        let next = moved(&|i| (2.0 * first[i] + 3.0 * second[i] + 4.0 * third[i]) / 9.0);
        let last = slope(next);
        let error = |i: usize| {
            h * (-5.0 * first[i] + 6.0 * second[i] + 8.0 * third[i] - 9.0 * last[i]).abs()
                / 72.0
                / (1.0 + y[i].abs())
        };
        let excess = error(0).max(error(1)) / tolerance;
        step = h * (0.9 / excess.cbrt()).clamp(0.2, 5.0);
        if excess <= 1.0 {
            (y, t) = (next, t + h);
            path.extend((h == left).then_some(y));
        }
        if path.len() == OBSERVATIONS {
            return Some(path);
        }
    }
    None
}

/// The sum of squares against exact data, whose least value is 0, by the integrator's tolerance.
pub(super) fn misfit() -> impl Fn(&[f64], f64) -> f64 + Sync {
    let data = populations(&RATES, FINE).unwrap_or_default();
    move |p, tolerance| {
        let squares = |path: Vec<State>| {
            path.as_flattened().iter().zip(data.as_flattened()).map(|(a, b)| (a - b).powi(2)).sum()
        };
        populations(p, tolerance).map_or(f64::INFINITY, squares)
    }
}

/// The rates, each off by up to a quarter.
pub(super) fn start(number: usize) -> Vec<f64> {
    (0..RATES.len())
        .map(|i| RATES[i] * (1.0 + 0.25 * ((7 * number + 3 * i * (number + 1) + 1) as f64).sin()))
        .collect()
}
