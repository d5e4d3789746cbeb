//! Optimal control with terminal conditions, by single shooting: the variables are the forces over equal times.

use jetmin_oracle::Var;

/// A system of one position and one velocity, which is to be brought to a given state.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Control {
    /// Swings a damped pendulum from hanging at rest to standing upright at rest, with the least effort.
    Pendulum,
    /// Brings van der Pol's oscillator to rest at 0, with the least effort and the least excursion.
    Oscillator,
}

struct Path {
    position: Var,
    velocity: Var,
    cost: Var,
}

impl Control {
    /// Both systems.
    pub const ALL: [Self; 2] = [Self::Pendulum, Self::Oscillator];

    /// By the semi-implicit Euler method, over four units of time.
    fn follow(self, forces: &[Var]) -> Path {
        let (step, first) =
            (4.0 / forces.len() as f64, f64::from(matches!(self, Self::Oscillator)));
        let mut path = Path { position: first.into(), velocity: 0.0.into(), cost: 0.0.into() };
        for &force in forces {
            let Path { position: x, velocity: v, .. } = path;
            path.velocity += step
                * match self {
                    Self::Pendulum => force - x.sin() - 0.1 * v,
                    Self::Oscillator => force - x + (1.0 - x * x) * v,
                };
            path.position += step * path.velocity;
            path.cost += step * (force * force + first * (x * x + v * v));
        }
        path
    }

    /// The function to minimise.
    pub fn cost(self, forces: &[Var]) -> Var {
        self.follow(forces).cost
    }

    /// Writes the two amounts by which the final state is missed, which are to be 0.
    pub fn miss(self, forces: &[Var], out: &mut [Var]) {
        let (path, goal) = (
            self.follow(forces),
            if matches!(self, Self::Pendulum) { std::f64::consts::PI } else { 0.0 },
        );
        out.copy_from_slice(&[path.position - goal, path.velocity]);
    }
}
