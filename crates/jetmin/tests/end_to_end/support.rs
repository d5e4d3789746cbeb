use jetmin::*;
use std::cell::RefCell;
use std::rc::Rc;

/// A method, and the highest derivative that it is given.
#[derive(Clone, Copy)]
pub struct Way {
    pub method: Method,
    pub order: usize,
}

impl std::fmt::Debug for Way {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let sharp = if self.method == Arp::new(3).optimality(3).into() { ", q = 3," } else { "" };
        write!(f, "{}{sharp} on order {}", self.method, self.order)
    }
}

impl Way {
    pub fn minimizer(self) -> Minimizer {
        Minimizer::new().method(self.method)
    }

    pub fn is_default(self) -> bool {
        self.method == Method::Default
    }

    /// Whether the method's model has no curvature, which makes it slow in a narrow valley.
    pub fn is_first_order(self) -> bool {
        [Arp::new(1).into(), LazyTensor::new(1).into()].contains(&self.method)
    }

    pub fn run(self, f: impl Fn(&[Var]) -> Var, x0: &[f64]) -> Report {
        self.minimizer().minimize(limited(self.order, f), x0).unwrap()
    }
}

pub fn way(method: impl Into<Method>, order: usize) -> Way {
    Way { method: method.into(), order }
}

pub fn defaults() -> [Way; 3] {
    [0, 1, 2].map(|order| way(Method::Default, order))
}

pub fn ways() -> Vec<Way> {
    let mut ways = defaults().to_vec();
    ways.extend((1..=3).map(|p| way(Arp::new(p), p)));
    ways.extend([
        way(Arp::new(3).optimality(3), 3),
        way(LazyCubic::new(), 0),
        way(LazyCubic::new(), 1),
    ]);
    ways.extend((1..=3).map(|p| way(LazyTensor::new(p), p - 1)));
    ways
}

#[derive(Clone, Debug)]
pub struct Call {
    pub x: Vec<f64>,
    pub order: usize,
    pub first: f64,
}

type Tamper<'a> = Box<dyn FnMut(&[f64], usize, &mut [f64]) -> Result<(), Failure> + 'a>;

/// An oracle that fails the test if it is asked above its order, logs its calls, and lets the
/// test change its answers.
pub struct Limited<'a> {
    function: Function<'a>,
    order: usize,
    tamper: Tamper<'a>,
    pub log: Rc<RefCell<Vec<Call>>>,
}

pub fn limited<'a>(order: usize, f: impl Fn(&[Var]) -> Var + 'a) -> Limited<'a> {
    limit(order, Function::automatic(f))
}

pub fn limit(order: usize, function: Function) -> Limited {
    Limited { function, order, tamper: Box::new(|_, _, _| Ok(())), log: Rc::default() }
}

impl<'a> Limited<'a> {
    pub fn tampered(
        self,
        tamper: impl FnMut(&[f64], usize, &mut [f64]) -> Result<(), Failure> + 'a,
    ) -> Self {
        Self { tamper: Box::new(tamper), ..self }
    }

    pub fn points(&self) -> usize {
        let bits = |call: &Call| call.x.iter().map(|x| x.to_bits()).collect::<Vec<_>>();
        self.log.borrow().iter().map(bits).collect::<std::collections::HashSet<_>>().len()
    }

    pub fn lowest(&self) -> f64 {
        self.log
            .borrow()
            .iter()
            .filter(|call| call.order == 0)
            .map(|call| call.first)
            .fold(f64::INFINITY, f64::min)
    }
}

impl Oracle for Limited<'_> {
    fn supplies(&self) -> Supplies {
        Supplies::up_to(self.order)
    }

    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure> {
        assert!(order <= self.order, "asked for order {order}");
        self.function.evaluate(x, order, out)?;
        (self.tamper)(x, order, out)?;
        self.log.borrow_mut().push(Call {
            x: x.to_vec(),
            order,
            first: out.first().copied().unwrap_or(0.0),
        });
        Ok(())
    }
}

pub fn rosenbrock(x: &[Var]) -> Var {
    x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()
}

pub fn value(f: impl Fn(&[Var]) -> Var, x: &[f64]) -> f64 {
    f(&x.iter().map(|&x| x.into()).collect::<Vec<_>>()).value()
}

/// The values of a vector function that is written for automatic derivatives.
pub fn plain_rows(rows: impl Fn(&[Var], &mut [Var]), x: &[f64], out: &mut [f64]) {
    let mut all = vec![Var::from(0.0); out.len()];
    rows(&x.iter().map(|&x| x.into()).collect::<Vec<_>>(), &mut all);
    out.iter_mut().zip(all).for_each(|(out, row)| *out = row.value());
}

pub fn gradient(mut f: Function, x: &[f64]) -> Vec<f64> {
    let mut gradient = vec![0.0; x.len()];
    f.evaluate(x, 1, &mut gradient).unwrap();
    gradient
}

pub fn norm(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum::<f64>().sqrt()
}

#[track_caller]
pub fn assert_solved(
    report: &Report,
    expected: &[f64],
    accuracy: f64,
    context: impl std::fmt::Debug,
) {
    let near = report
        .x
        .iter()
        .zip(expected)
        .all(|(x, e)| (x - e).abs() <= accuracy * if *e == 0.0 { 1.0 } else { e.abs() });
    assert!(report.status == Status::Converged && near, "{context:?}\n{report}");
}

#[track_caller]
pub fn assert_value(report: &Report, expected: f64, accuracy: f64, context: impl std::fmt::Debug) {
    assert!(
        report.status == Status::Converged && (report.value - expected).abs() <= accuracy,
        "{context:?}\n{report}"
    );
}

/// Runs `check`, which says whether its run converged, on the seeds that the environment names.
/// Returns the number of cases, and of those that converged.
#[allow(dead_code)]
pub fn for_each_seed(usual: u64, check: fn(u64) -> bool) -> (u64, u64) {
    for_a_share_of_seeds(usual, 1, check)
}

/// The same on one seed for each `share` that are named.
pub fn for_a_share_of_seeds(usual: u64, share: u64, check: fn(u64) -> bool) -> (u64, u64) {
    use rayon::prelude::*;
    let setting =
        |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let (first, cases) =
        (setting("JETMIN_SOAK_FIRST", 0), setting("JETMIN_SOAK_CASES", usual).div_ceil(share));
    // One seed alone is being looked into, so it gets the solver's log.
    if setting("JETMIN_SOAK_CASES", usual) == 1 {
        let log = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE).without_time();
        _ = log.with_target(false).with_level(false).with_test_writer().try_init();
    }
    // `JETMIN_SOAK_SEEDS` replaces the range by a list, as a failure prints it.
    let seeds: Vec<u64> = match std::env::var("JETMIN_SOAK_SEEDS") {
        Ok(list) => list.split(',').map(|seed| seed.trim().parse().unwrap()).collect(),
        Err(_) => (first..first + cases).collect(),
    };
    let cases = seeds.len() as u64;
    let outcomes: Vec<_> = seeds
        .into_par_iter()
        .map(|seed| std::panic::catch_unwind(|| check(seed)).map_err(|_| seed))
        .collect();
    let failed: Vec<u64> = outcomes.iter().filter_map(|outcome| outcome.err()).collect();
    let converged = outcomes.iter().filter(|outcome| **outcome == Ok(true)).count();
    println!("{cases} cases, of which {converged} converged");
    assert!(
        failed.is_empty(),
        "{} seeds failed: {:?}",
        failed.len(),
        &failed[..failed.len().min(100)]
    );
    (cases, converged as u64)
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], accuracy: f64) {
    let close = found
        .iter()
        .zip(expected)
        .all(|(a, b)| a == b || (a - b).abs() <= accuracy * b.abs().min(f64::MAX / 1e9));
    assert!(close && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

pub const T: [f64; 6] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0];
pub const Y: [f64; 6] = [1.1, 2.8, 5.3, 6.9, 9.2, 10.7];

pub fn line(p: &[Var], r: &mut [Var]) {
    (0..6).for_each(|i| r[i] = p[0] + p[1] * T[i] - Y[i]);
}

/// The textbook's intercept and slope, their standard errors for unit scatter, and the sum of squares.
pub fn regression() -> ([f64; 2], [f64; 2], f64) {
    let slope = (0..6).map(|i| (T[i] - 2.5) * Y[i]).sum::<f64>() / 17.5;
    let intercept = Y.iter().sum::<f64>() / 6.0 - 2.5 * slope;
    let sum = (0..6).map(|i| (intercept + slope * T[i] - Y[i]).powi(2)).sum();
    ([intercept, slope], [(1.0f64 / 6.0 + 6.25 / 17.5).sqrt(), 17.5f64.sqrt().recip()], sum)
}

/// Stands in for another release: the same settings, but other steps.
#[derive(Clone)]
pub struct Damped(pub f64);
impl SubproblemSolver for Damped {
    fn solve(&mut self, model: &Model, step: &mut [f64]) {
        StandardSolver::new().solve(model, step);
        step.iter_mut().for_each(|step| *step *= self.0);
    }
}
