//! The points of a profile on one side of the minimum, and what they predict of further ones.

/// A prediction goes through at most this many conditions. More follows a smooth path better, and a bent one worse.
const MOST_CONDITIONS: usize = 4;

/// The best fit with the parameter held at some distance from its best value.
#[derive(Clone)]
pub(crate) struct Knot {
    pub distance: f64,
    /// τ, the root of the rise in χ². It grows in proportion to the distance where the model is linear.
    pub root: f64,
    pub x: Vec<f64>,
    /// The curvature there, for the next minimisation to start from.
    pub hessian: Option<Vec<f64>>,
}

pub(crate) struct Path {
    /// By distance. The first is the minimum.
    pub knots: Vec<Knot>,
    /// How the path leaves the minimum, if the covariance tells.
    pub tangent: Option<Tangent>,
}

pub(crate) struct Tangent {
    /// The distance for each unit of τ, which is the standard error.
    pub error: f64,
    /// The change in each variable for each unit of distance.
    pub direction: Vec<f64>,
}

/// A value, and how far it is from that of a polynomial of one degree less.
pub(crate) struct Prediction {
    pub value: f64,
    pub doubt: f64,
}

/// A point for a polynomial to go through. One that repeats the point before it gives the slope there.
#[derive(Clone, Copy)]
struct Condition {
    at: f64,
    value: f64,
    slope: Option<f64>,
}

/// Newton's form, through the `most` conditions that are nearest to `at`.
fn interpolate(mut conditions: Vec<Condition>, at: f64, most: usize) -> Prediction {
    conditions.sort_by(|a, b| (a.at - at).abs().total_cmp(&(b.at - at).abs()));
    conditions.truncate(most);
    let mut table: Vec<f64> = conditions.iter().map(|condition| condition.value).collect();
    let (mut value, mut product, mut doubt) = (table[0], 1.0, f64::INFINITY);
    for order in 1..table.len() {
        for k in (order..table.len()).rev() {
            let quotient =
                (table[k] - table[k - 1]) / (conditions[k].at - conditions[k - order].at);
            table[k] = conditions[k].slope.filter(|_| order == 1).unwrap_or(quotient);
        }
        product *= at - conditions[order - 1].at;
        value += table[order] * product;
        doubt = (table[order] * product).abs();
    }
    Prediction { value, doubt }
}

impl Path {
    pub fn insert(&mut self, knot: Knot) {
        self.knots.retain(|other| other.distance != knot.distance);
        let place = self.knots.partition_point(|other| other.distance < knot.distance);
        self.knots.insert(place, knot);
    }

    /// The last knot before the first whose τ is above `root`.
    pub fn inside(&self, root: f64) -> &Knot {
        self.knots.iter().take_while(|knot| knot.root <= root).last().unwrap_or(&self.knots[0])
    }

    pub fn outside(&self, root: f64) -> Option<&Knot> {
        self.knots.iter().find(|knot| knot.root > root)
    }

    /// The knots that are near enough to the level `root` to predict from, and then the tangent.
    fn conditions(
        &self,
        root: f64,
        of: impl Fn(&Knot) -> [f64; 2],
        slope: Option<f64>,
    ) -> Vec<Condition> {
        let condition = |knot: &Knot, slope: Option<f64>| {
            let [at, value] = of(knot);
            Condition { at, value, slope }
        };
        let near = self.knots.iter().filter(|knot| knot.root <= 2.0 * root);
        near.map(|knot| condition(knot, None))
            .chain(slope.map(|slope| condition(&self.knots[0], Some(slope))))
            .collect()
    }

    /// The distance at which τ reaches `root`.
    pub fn distance_to(&self, root: f64) -> Prediction {
        let slope = self.tangent.as_ref().map(|tangent| tangent.error);
        interpolate(
            self.conditions(root, |knot| [knot.root, knot.distance], slope),
            root,
            MOST_CONDITIONS,
        )
    }

    /// The best fit at this distance. Far beyond the knots, only a line is believed.
    pub fn point_at(&self, distance: f64, root: f64) -> Vec<f64> {
        let reach = self
            .knots
            .iter()
            .filter(|knot| knot.root <= 2.0 * root)
            .fold(0.0, |_, knot| knot.distance);
        let most = if distance <= 1.5 * reach { MOST_CONDITIONS } else { 2 };
        let entry = |i: usize| {
            let slope = self.tangent.as_ref().map(|tangent| tangent.direction[i]);
            interpolate(
                self.conditions(root, |knot| [knot.distance, knot.x[i]], slope),
                distance,
                most,
            )
            .value
        };
        (0..self.knots[0].x.len()).map(entry).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_knots_and_a_tangent_give_a_cubic_exactly() {
        let cubic = |t: f64| t * (2.0 + t * (0.5 - 0.1 * t));
        let knot = |root: f64| Knot { distance: cubic(root), root, x: vec![1.0], hessian: None };
        let tangent = Some(Tangent { error: 2.0, direction: vec![0.0] });
        let path = Path { knots: [0.0, 1.5, 2.5].map(knot).into(), tangent };
        assert!((path.distance_to(2.0).value - cubic(2.0)).abs() < 1e-12);
        assert_eq!((path.inside(2.0).root, path.outside(2.0).unwrap().root), (1.5, 2.5));
    }
}
