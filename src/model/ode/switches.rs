//! Finds where the equations switch with time. An adaptive step could pass over a whole pulse and
//! never know, so the solver is made to stop at each switch.

use crate::expr::{Binary, Form, Graph, Node};
use crate::model::entry::{Checked, Formula};
use crate::model::scope::View;

const ROUNDINGS: [&str; 6] = ["floor", "ceil", "trunc", "round", "rint", "sign"];

#[derive(Default)]
pub struct Switches {
    /// Each gives the time of a switch, when it is worked out at t = 0.
    pub times: Vec<Node>,
    /// Whether there are others, whose times are not known.
    pub has_unknown: bool,
}

impl Switches {
    /// `time` is the index of the variable `t`.
    pub fn gather(
        &mut self,
        formula: &Formula,
        time: usize,
        scope: &mut View,
        graph: &mut Graph,
    ) -> Checked<()> {
        let dimension = scope.names.dimension;
        let variables = |node, graph: &Graph| -> Vec<usize> {
            graph.parameters_of([node]).into_iter().filter(|&index| index >= dimension).collect()
        };
        let mut pending = vec![&formula.tree];
        while let Some(expr) = pending.pop() {
            let is_stepwise = match &expr.form {
                Form::Index(..) => continue,
                Form::Binary(op, ..) => matches!(op, Binary::Modulo | Binary::FloorDivide),
                Form::Call(name, _) => ROUNDINGS.contains(&name.as_str()),
                _ => false,
            };
            let parts = expr.form.children();
            if is_stepwise {
                self.has_unknown |= variables(formula.lower_part(expr, graph, scope)?, graph) == [time];
            }
            for pair in parts.windows(2).filter(|_| matches!(expr.form, Form::Compare(..))) {
                let (left, right) =
                    (formula.lower_part(pair[0], graph, scope)?, formula.lower_part(pair[1], graph, scope)?);
                let gap = graph.binary(Binary::Subtract, left, right);
                if variables(gap, graph) == [time] {
                    let slope = graph.derivative(gap, time);
                    self.has_unknown |= !variables(slope, graph).is_empty();
                    self.times.push(graph.formula("-gap / slope", &[("gap", gap), ("slope", slope)]));
                }
            }
            pending.extend(parts);
        }
        Ok(())
    }
}
