//! Finds the operations at which a formula jumps or has a kink.

use super::graph::Operation;
use super::{Binary, Graph, Node, Unary};

pub struct Switch {
    /// It keeps one value for as long as the formula keeps to one branch.
    pub branch: Node,
    /// If there are two branches, what is zero between them.
    pub gap: Option<Node>,
    pub is_equality: bool,
}

impl Graph {
    /// Every switch that `roots` depend on.
    pub fn switches(&mut self, roots: impl IntoIterator<Item = Node>) -> Vec<Switch> {
        use Binary::*;
        let zero = self.constant(0.0);
        let nodes = self.needed_by(roots);
        let switch = |node: Node| {
            let operation = self.operation(node).clone();
            let (branch, sides) = match operation {
                Operation::Binary(Less | LessEqual | Greater | GreaterEqual | Equal | NotEqual, a, b) => {
                    (node, Some((a, b)))
                }
                Operation::Binary(Min | Max, a, b) => (self.binary(Less, a, b), Some((a, b))),
                Operation::Binary(Modulo | FloorDivide, a, b) => (self.binary(FloorDivide, a, b), None),
                Operation::Unary(Unary::Abs, a) => (self.binary(Less, a, zero), Some((a, zero))),
                Operation::Unary(Unary::Sign, a) => (node, Some((a, zero))),
                Operation::Unary(Unary::Floor | Unary::Ceil | Unary::Trunc | Unary::Round, _) => (node, None),
                _ => return None,
            };
            Some(Switch {
                branch,
                gap: sides.map(|(a, b)| self.binary(Subtract, a, b)),
                is_equality: matches!(operation, Operation::Binary(Equal | NotEqual, ..)),
            })
        };
        nodes.into_iter().filter_map(switch).collect()
    }
}
