//! Parameters whose priors have a centre and a width that other parameters set, as in `normal(mu, tau)`.

use crate::formula::{Graph, Node, Program, SharedMachine};

/// One such parameter.
pub struct Member {
    pub axis: usize,
    pub centre: Node,
    pub width: Node,
}

/// A parameter that sets centres or widths, and the places of the members whose priors it changes.
pub struct Hyperparameter {
    pub axis: usize,
    pub members: Vec<usize>,
    pub sets_width: bool,
}

#[derive(Default)]
pub struct Hierarchy {
    pub hyperparameters: Vec<Hyperparameter>,
    member_axes: Vec<usize>,
    /// Gives each member's centre and width in turn.
    priors: SharedMachine,
}

impl Hierarchy {
    pub fn new(graph: &Graph, members: &[Member], dimension: usize) -> Hierarchy {
        let uses: Vec<[Vec<usize>; 2]> = members
            .iter()
            .map(|member| [member.centre, member.width].map(|node| graph.parameters_of([node])))
            .collect();
        let mut users = vec![vec![]; dimension];
        for (place, own) in uses.iter().enumerate() {
            own.iter().flatten().for_each(|&axis| users[axis].push(place));
        }
        let hyperparameter = |(axis, mut places): (usize, Vec<usize>)| {
            places.dedup();
            let mut is_carried = vec![false; dimension];
            places.iter().for_each(|&place| is_carried[members[place].axis] = true);
            // Members that set one another's priors, as in a random walk, cannot all be carried at once.
            let is_tangled =
                places.iter().flat_map(|&place| uses[place].iter().flatten()).any(|&used| is_carried[used]);
            let sets_width = places.iter().any(|&place| uses[place][1].contains(&axis));
            (!is_tangled).then_some(Hyperparameter { axis, members: places, sets_width })
        };
        Hierarchy {
            hyperparameters: users
                .into_iter()
                .enumerate()
                .filter(|(_, places)| !places.is_empty())
                .filter_map(hyperparameter)
                .collect(),
            member_axes: members.iter().map(|member| member.axis).collect(),
            priors: SharedMachine::new(Program::of_values(
                graph,
                members.iter().flat_map(|member| [member.centre, member.width]),
            )),
        }
    }

    pub fn has_free_width(&self) -> bool {
        self.hyperparameters.iter().any(|own| own.sets_width)
    }

    /// Sets a hyperparameter, and moves its members so that each stays as many widths from its centre.
    /// Returns the log of the Jacobian of their move.
    pub fn carry(&self, x: &mut [f64], hyperparameter: &Hyperparameter, value: f64) -> f64 {
        let before = self.priors.run(x, <[f64]>::to_vec);
        x[hyperparameter.axis] = value;
        let after = self.priors.run(x, <[f64]>::to_vec);
        let carry = |&place: &usize| {
            let (own, growth) =
                (&mut x[self.member_axes[place]], after[2 * place + 1] / before[2 * place + 1]);
            *own = after[2 * place] + growth * (*own - before[2 * place]);
            growth
        };
        crate::math::linalg::log_product(hyperparameter.members.iter().map(carry))
    }

    /// Whether a width that `carry` can change is narrower at `x` than at `other`.
    pub fn is_narrower(&self, x: &[f64], other: &[f64]) -> bool {
        let [own, others] = [x, other].map(|x| self.priors.run(x, <[f64]>::to_vec));
        let mut members =
            self.hyperparameters.iter().filter(|own| own.sets_width).flat_map(|own| &own.members);
        members.any(|&place| own[2 * place + 1] < others[2 * place + 1])
    }
}
