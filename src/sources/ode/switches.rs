//! Sorts the switches in the equations by how the solver is to find them.

use crate::formula::{Graph, Node, SwitchKind};

#[derive(Default)]
pub struct RateSwitches {
    /// Each gives the time of a switch that is linear in the time, when it is worked out at t = 0.
    pub times: Vec<Node>,
    /// The branches of other switches of the time and the inputs, and of those that use a state.
    pub of_time: Vec<Node>,
    pub of_states: Vec<Node>,
    /// Whether a test such as `t == 50` holds only for an instant.
    pub has_instant: bool,
    /// Whether any switch is not simply a comparison that is linear in the time.
    pub has_subtle: bool,
}

impl RateSwitches {
    /// The graph's parameters from `first_state` on are the states, then `time`, then the inputs.
    pub fn in_rates(rates: &[Node], first_state: usize, time: usize, graph: &mut Graph) -> RateSwitches {
        let variables = |node, graph: &Graph| -> Vec<usize> {
            graph.parameters_of([node]).into_iter().filter(|&index| index >= first_state).collect()
        };
        let mut found = RateSwitches::default();
        for switch in graph.switches(rates.iter().copied()) {
            let used = variables(switch.branch, graph);
            let slope = switch.gap.filter(|_| used.contains(&time)).map(|gap| graph.derivative(gap, time));
            let slope = slope
                .filter(|&slope| variables(slope, graph).is_empty() && graph.as_constant(slope) != Some(0.0));
            found.has_instant |= switch.kind == SwitchKind::Equality && slope.is_some();
            let linear = switch.gap.zip(slope).filter(|&(gap, _)| {
                let inner = graph.switches([gap]);
                let mut jumps =
                    inner.iter().filter(|inner| ![SwitchKind::Peak, SwitchKind::Edge].contains(&inner.kind));
                used == [time] && jumps.all(|inner| variables(inner.branch, graph).is_empty())
            });
            // A step that ends on the centre of a smooth pulse cannot miss it.
            let is_of_time = used.contains(&time) && used.iter().all(|&index| index >= time);
            match switch.kind {
                SwitchKind::Peak if !is_of_time => continue,
                SwitchKind::Edge if !(is_of_time && slope.is_some()) => continue,
                SwitchKind::Peak | SwitchKind::Other => found.has_subtle |= !used.is_empty(),
                SwitchKind::Inequality | SwitchKind::Equality => {
                    found.has_subtle |= !used.is_empty() && linear.is_none()
                }
                SwitchKind::Edge => {}
            }
            match linear {
                Some((gap, slope)) => {
                    found.times.push(graph.formula("-gap / slope", &[("gap", gap), ("slope", slope)]))
                }
                None if used.is_empty() => {}
                None if used.iter().all(|&index| index >= time) => found.of_time.push(switch.branch),
                None => found.of_states.push(switch.branch),
            }
        }
        found
    }
}
