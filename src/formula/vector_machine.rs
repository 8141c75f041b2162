//! Runs a formula that has no rows but many like terms, such as the prior of a long vector.
//!
//! Nodes that do the same operation on operands of the same kinds become one step over an array. This is
//! superword-level parallelism (Larsen and Amarasinghe 2000).

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::graph::Operation;
use super::instruction_set::chosen_instructions;
use super::ops::Side;
use super::{Binary, Graph, Node, Unary, row_functions};

/// A chain of so many additions becomes one step. Shorter ones are better done side by side with their like.
const LEAST_TERMS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Work {
    Unary(Unary),
    Binary(Binary),
    Select,
    /// The sum of the first operand's elements, less that of the second's.
    Sum,
}

/// Where the elements of an operand are among the slots.
#[derive(Clone, Serialize, Deserialize)]
enum Slots {
    One(usize),
    Run(usize),
    Scattered(Vec<usize>),
}

#[derive(Clone, Serialize, Deserialize)]
struct ArrayStep {
    work: Work,
    operands: Vec<Slots>,
    first_result: usize,
    length: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct VectorProgram {
    /// The parameters that the first slots hold.
    parameters: Vec<usize>,
    /// The constants, with room for everything else.
    slots: Vec<f64>,
    steps: Vec<ArrayStep>,
    outputs: Vec<usize>,
}

/// The terms that each long sum adds and subtracts, and the partial sums that are then not needed.
fn long_sums(
    graph: &Graph,
    nodes: &[Node],
    roots: &[Node],
) -> (HashMap<Node, [Vec<Node>; 2]>, HashSet<Node>) {
    let mut uses: HashMap<Node, usize> = HashMap::new();
    let operands = nodes.iter().flat_map(|&node| graph.operation(node).operands());
    operands.chain(roots.iter().copied()).for_each(|node| *uses.entry(node).or_default() += 1);
    let (mut sums, mut partial_sums) = (HashMap::new(), HashSet::new());
    for &root in nodes.iter().rev() {
        if partial_sums.contains(&root) {
            continue;
        }
        let (mut terms, mut opened, mut pending) = ([vec![], vec![]], vec![], vec![(root, 0)]);
        while let Some((node, side)) = pending.pop() {
            match *graph.operation(node) {
                Operation::Binary(op @ (Binary::Add | Binary::Subtract), a, b)
                    if node == root || uses[&node] == 1 =>
                {
                    opened.push(node);
                    pending.extend([(b, side ^ usize::from(op == Binary::Subtract)), (a, side)]);
                }
                _ => terms[side].push(node),
            }
        }
        if opened.len() + 1 >= LEAST_TERMS {
            partial_sums.extend(opened.into_iter().skip(1));
            sums.insert(root, terms);
        }
    }
    (sums, partial_sums)
}

impl VectorProgram {
    /// None of `roots` may vary by row.
    pub fn compile(graph: &Graph, roots: &[Node]) -> VectorProgram {
        let nodes = graph.needed_by(roots.iter().copied());
        let (sums, partial_sums) = long_sums(graph, &nodes, roots);
        let mut program = VectorProgram::default();
        // A group comes after those of its operands, so their order is one of evaluation.
        let mut groups: IndexMap<(Work, Vec<usize>), Vec<Node>> = IndexMap::new();
        let (mut group_of, mut parameters) = (HashMap::new(), Vec::new());
        let [parameter_group, constant_group] = [usize::MAX, usize::MAX - 1];
        for &node in nodes.iter().filter(|node| !partial_sums.contains(node)) {
            let operation = graph.operation(node);
            let kinds = |group_of: &HashMap<Node, usize>| {
                operation.operands().iter().map(|used| group_of[used]).collect()
            };
            let key = match *operation {
                _ if sums.contains_key(&node) => (Work::Sum, vec![node.0]),
                Operation::Unary(op, _) => (Work::Unary(op), kinds(&group_of)),
                Operation::Binary(op, ..) => (Work::Binary(op), kinds(&group_of)),
                Operation::Select(..) => (Work::Select, kinds(&group_of)),
                Operation::Parameter(index) => {
                    parameters.push((index, node));
                    group_of.insert(node, parameter_group);
                    continue;
                }
                _ => {
                    group_of.insert(node, constant_group);
                    continue;
                }
            };
            let group = groups.entry(key);
            group_of.insert(node, group.index());
            group.or_default().push(node);
        }
        parameters.sort_unstable();
        let mut slot_of: HashMap<Node, usize> =
            parameters.iter().zip(0..).map(|(&(_, node), slot)| (node, slot)).collect();
        program.parameters = parameters.iter().map(|&(index, _)| index).collect();
        program.slots.resize(parameters.len(), 0.0);
        for ((work, _), members) in groups {
            let mut locate = |nodes: &[Node]| program.locate(graph, nodes, &slot_of);
            let operands = match sums.get(&members[0]) {
                Some(terms) => terms.iter().map(|terms| Slots::Scattered(locate(terms))).collect(),
                None => {
                    let each: Vec<Vec<Node>> =
                        members.iter().map(|&node| graph.operation(node).operands()).collect();
                    let operand = |place: usize| {
                        let nodes: Vec<Node> = each.iter().map(|operands| operands[place]).collect();
                        match nodes.iter().all(|&node| node == nodes[0]) {
                            true => Slots::One(locate(&nodes[..1])[0]),
                            false => Slots::of(locate(&nodes)),
                        }
                    };
                    (0..each[0].len()).map(operand).collect()
                }
            };
            let (first_result, length) = (program.slots.len(), members.len());
            slot_of.extend(members.into_iter().zip(first_result..));
            program.slots.resize(first_result + length, 0.0);
            program.steps.push(ArrayStep { work, operands, first_result, length });
        }
        program.outputs = program.locate(graph, roots, &slot_of);
        program
    }

    /// Constants get new slots each time, so that those of one operand lie in a run.
    fn locate(&mut self, graph: &Graph, nodes: &[Node], slot_of: &HashMap<Node, usize>) -> Vec<usize> {
        let slot = |&node: &Node| match graph.as_constant(node) {
            Some(value) => {
                self.slots.push(value);
                self.slots.len() - 1
            }
            None => slot_of[&node],
        };
        nodes.iter().map(slot).collect()
    }

    /// Roughly the work of a run, in operations on one element of an array.
    pub fn operations(&self) -> usize {
        /// What it costs to start a step.
        const START: usize = 20;
        self.slots.len() + START * self.steps.len()
    }
}

impl Slots {
    fn of(slots: Vec<usize>) -> Slots {
        if slots.windows(2).all(|pair| pair[1] == pair[0] + 1) {
            Slots::Run(slots[0])
        } else {
            Slots::Scattered(slots)
        }
    }

    fn side<'a>(&self, slots: &'a [f64], length: usize, spare: &'a mut Vec<f64>) -> Side<'a> {
        match self {
            Slots::One(slot) if length > 1 => Side::Scalar(slots[*slot]),
            Slots::One(first) | Slots::Run(first) => Side::Rows(&slots[*first..][..length]),
            Slots::Scattered(places) => {
                spare.clear();
                spare.extend(places.iter().map(|&place| slots[place]));
                Side::Rows(spare)
            }
        }
    }

    /// In several running sums, so that no addition waits for the last.
    fn sum(&self, slots: &[f64]) -> f64 {
        let Slots::Scattered(places) = self else { unreachable!("the terms of a sum are listed") };
        let ((fours, rest), mut sums) = (places.as_chunks::<4>(), [0.0; 4]);
        for four in fours {
            (0..4).for_each(|lane| sums[lane] += slots[four[lane]]);
        }
        rest.iter().fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, &place| sum + slots[place])
    }
}

/// The memory that a `VectorProgram` works in.
pub struct VectorMachine {
    slots: Vec<f64>,
    spares: [Vec<f64>; 3],
}

impl VectorMachine {
    pub fn new(program: &VectorProgram) -> VectorMachine {
        VectorMachine { slots: program.slots.clone(), spares: Default::default() }
    }

    /// `more` holds the parameters whose numbers follow those of `parameters`.
    pub fn run<'a>(
        &'a mut self,
        program: &'a VectorProgram,
        parameters: &[f64],
        more: &[f64],
    ) -> impl Iterator<Item = f64> {
        for (slot, &index) in self.slots.iter_mut().zip(&program.parameters) {
            *slot = parameters.get(index).copied().unwrap_or_else(|| more[index - parameters.len()]);
        }
        self.execute(&program.steps);
        program.outputs.iter().map(|&slot| self.slots[slot])
    }

    fn execute(&mut self, steps: &[ArrayStep]) {
        let (VectorMachine { slots, spares: [first, second, third] }, instructions) =
            (self, chosen_instructions());
        for &ArrayStep { work, ref operands, first_result, length } in steps {
            let (known, rest) = slots.split_at_mut(first_result);
            let out = &mut rest[..length];
            match (work, &operands[..]) {
                (Work::Binary(Binary::Add), &[Slots::One(a), Slots::One(b)]) => out[0] = known[a] + known[b],
                (Work::Binary(Binary::Subtract), &[Slots::One(a), Slots::One(b)]) => {
                    out[0] = known[a] - known[b]
                }
                (Work::Binary(Binary::Multiply), &[Slots::One(a), Slots::One(b)]) => {
                    out[0] = known[a] * known[b]
                }
                (Work::Binary(Binary::Divide), &[Slots::One(a), Slots::One(b)]) => {
                    out[0] = known[a] / known[b]
                }
                (Work::Sum, [added, subtracted]) => out[0] = added.sum(known) - subtracted.sum(known),
                (Work::Unary(op), [a]) => {
                    row_functions::unary(instructions, op, a.side(known, length, first), out)
                }
                (Work::Binary(op), [a, b]) => row_functions::binary(
                    instructions,
                    op,
                    a.side(known, length, first),
                    b.side(known, length, second),
                    out,
                ),
                (Work::Select, [test, a, b]) => row_functions::choose(
                    test.side(known, length, first),
                    a.side(known, length, second),
                    b.side(known, length, third),
                    out,
                ),
                _ => unreachable!("a step has the operands of its operation"),
            }
        }
    }
}
