//! Finds the operations at which a formula jumps, has a kink, or may change quickly.

use super::graph::Operation;
use super::{Binary, Graph, Node, Unary};

#[derive(Clone, Copy, PartialEq)]
pub enum SwitchKind {
    Inequality,
    Equality,
    /// Of `min`, `max`, `abs`, or a rounding.
    Other,
    /// The formula is smooth, but a Gaussian or a Lorentzian has its peak here.
    Peak,
    /// The formula is smooth, but a sigmoid is steepest here.
    Edge,
}

pub struct Switch {
    /// It keeps one value for as long as the formula keeps to one branch.
    pub branch: Node,
    /// If there are two branches, what is zero between them.
    pub gap: Option<Node>,
    pub kind: SwitchKind,
}

impl Graph {
    /// Every switch that `roots` depend on.
    pub fn switches(&mut self, roots: impl IntoIterator<Item = Node>) -> Vec<Switch> {
        use {Binary::*, Unary::*};
        let zero = self.constant(0.0);
        let nodes = self.needed_by(roots);
        let switch = |node: Node| {
            let (kind, branch, sides) = match self.operation(node).clone() {
                Operation::Binary(Less | LessEqual | Greater | GreaterEqual, a, b) => {
                    (SwitchKind::Inequality, Some(node), Some((a, b)))
                }
                Operation::Binary(Equal | NotEqual, a, b) => (SwitchKind::Equality, Some(node), Some((a, b))),
                Operation::Binary(Min | Max, a, b) => (SwitchKind::Other, None, Some((a, b))),
                Operation::Binary(Modulo | FloorDivide, a, b) => {
                    (SwitchKind::Other, Some(self.binary(FloorDivide, a, b)), None)
                }
                Operation::Binary(Multiply, a, b) if a == b => (SwitchKind::Peak, None, Some((a, zero))),
                Operation::Unary(Abs, a) => (SwitchKind::Other, None, Some((a, zero))),
                Operation::Unary(Sign, a) => (SwitchKind::Other, Some(node), Some((a, zero))),
                Operation::Unary(Floor | Ceil | Trunc | Round, _) => (SwitchKind::Other, Some(node), None),
                Operation::Unary(Cosh, a) => (SwitchKind::Peak, None, Some((a, zero))),
                Operation::Unary(Tanh | Erf | Erfc | Atan | Exp, a) => {
                    (SwitchKind::Edge, None, Some((a, zero)))
                }
                _ => return None,
            };
            let branch = branch.or_else(|| sides.map(|(a, b)| self.binary(Less, a, b)))?;
            Some(Switch { branch, gap: sides.map(|(a, b)| self.binary(Subtract, a, b)), kind })
        };
        nodes.into_iter().filter_map(switch).collect()
    }
}
