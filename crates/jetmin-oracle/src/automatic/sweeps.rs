//! First and second derivatives: a reverse sweep, and tangents carried forward over it.

use super::elementary::Sample;
use super::node::Shape;
use super::singular;
use super::tape::Tape;
use jetmin_tensor::packing::matrix_position;

/// Buffers for the sweeps, and what can be shared between them at one point.
#[derive(Default)]
pub(super) struct Sweeps {
    /// ∂f/∂node; empty until computed for the current recording.
    adjoints: Vec<f64>,
    /// The Hessian is the sum of weight · (∇left ∇rightᵀ + ∇right ∇leftᵀ) over these.
    couplings: Vec<Coupling>,
    coupled: bool,
    tangents: Vec<f64>,
    responses: Vec<f64>,
}

struct Coupling {
    left: u32,
    right: u32,
    weight: f64,
}

impl Sweeps {
    pub fn invalidate(&mut self) {
        self.adjoints.clear();
        self.coupled = false;
    }

    pub fn gradient(&mut self, tape: &Tape) -> &[f64] {
        let first = tape.first_operation();
        if self.adjoints.is_empty() {
            self.adjoints.resize(tape.len(), 0.0);
            let adjoints = &mut self.adjoints[..];
            adjoints[tape.output.unwrap_or_default() as usize] = 1.0;
            let mut doubtful = false;
            for (k, node) in tape.nodes.iter().enumerate().rev() {
                let adjoint = adjoints[first + k];
                // An unused branch may hold NaN, which must not reach the result.
                if adjoint != 0.0 {
                    adjoints[node.left as usize] += adjoint * node.by_left;
                    if node.right != 0 {
                        adjoints[node.right as usize] += adjoint * node.by_right;
                    }
                } else {
                    doubtful |= !(node.by_left + node.by_right).is_finite();
                }
            }
            if doubtful && !singular::is_harmless(tape) {
                singular::spoil(tape, adjoints);
            }
        }
        &self.adjoints[1..first]
    }

    fn couple(&mut self, tape: &Tape) {
        if std::mem::replace(&mut self.coupled, true) {
            return;
        }
        self.gradient(tape);
        self.couplings.clear();
        for curve in &tape.curves {
            let adjoint = self.adjoints[curve.node as usize];
            let node = tape.nodes[curve.node as usize - tape.first_operation()];
            if adjoint == 0.0 {
                continue;
            }
            self.couplings.push(match curve.shape {
                Shape::Product => Coupling { left: node.left, right: node.right, weight: adjoint },
                Shape::Unary { function, argument, value } => {
                    let sample = Sample { argument, value, slope: node.by_left };
                    let weight = 0.5 * adjoint * function.second_derivative(sample);
                    Coupling { left: node.left, right: node.left, weight }
                }
            });
        }
    }

    pub fn hessian_product(&mut self, tape: &Tape, v: &[f64], out: &mut [f64]) {
        out.copy_from_slice(self.products::<1>(tape, |i| [v[i]]).as_flattened());
    }

    pub fn hessian(&mut self, tape: &Tape, packed: &mut [f64]) {
        match tape.dimension {
            0..=2 => self.columns::<2>(tape, packed),
            3..=4 => self.columns::<4>(tape, packed),
            5..=6 | 9..=12 => self.columns::<6>(tape, packed),
            _ => self.columns::<8>(tape, packed),
        }
    }

    fn columns<const W: usize>(&mut self, tape: &Tape, packed: &mut [f64]) {
        for start in (0..tape.dimension).step_by(W) {
            let unit = |i| std::array::from_fn(|lane| f64::from(i == start + lane));
            let rows = self.products::<W>(tape, unit);
            for j in start..tape.dimension.min(start + W) {
                let column = &mut packed[matrix_position(0, j)..][..=j];
                column.iter_mut().zip(rows).for_each(|(entry, row)| *entry = row[j - start]);
            }
        }
    }

    /// Each node's derivatives along W directions.
    pub fn tangents<const W: usize>(
        &mut self,
        tape: &Tape,
        direction: impl Fn(usize) -> [f64; W],
    ) -> &[[f64; W]] {
        let first = tape.first_operation();
        self.tangents.resize(tape.len() * W, 0.0);
        let tangents = self.tangents.as_chunks_mut::<W>().0;
        tangents[0] = [0.0; W];
        (1..first).for_each(|i| tangents[i] = direction(i - 1));
        for (k, node) in tape.nodes.iter().enumerate() {
            let (left, right) = (tangents[node.left as usize], tangents[node.right as usize]);
            tangents[first + k] =
                std::array::from_fn(|lane| node.by_left * left[lane] + node.by_right * right[lane]);
        }
        tangents
    }

    /// The Hessian times W directions at once, by rows.
    fn products<const W: usize>(
        &mut self,
        tape: &Tape,
        direction: impl Fn(usize) -> [f64; W],
    ) -> &[[f64; W]] {
        self.couple(tape);
        self.tangents(tape, direction);
        let first = tape.first_operation();
        self.responses.clear();
        self.responses.resize(tape.len() * W, 0.0);
        let tangents = self.tangents.as_chunks::<W>().0;
        let responses = self.responses.as_chunks_mut::<W>().0;
        let add = |target: &mut [f64; W], factor: f64, source: [f64; W]| {
            (0..W).for_each(|lane| target[lane] += factor * source[lane]);
        };
        for &Coupling { left, right, weight } in &self.couplings {
            add(&mut responses[left as usize], weight, tangents[right as usize]);
            add(&mut responses[right as usize], weight, tangents[left as usize]);
        }
        for (k, node) in tape.nodes.iter().enumerate().rev() {
            let response = responses[first + k];
            let harmless = (node.by_left + node.by_right).is_finite();
            if harmless || response != [0.0; W] {
                add(&mut responses[node.left as usize], node.by_left, response);
                if node.right != 0 {
                    add(&mut responses[node.right as usize], node.by_right, response);
                }
            }
        }
        &responses[1..first]
    }
}
