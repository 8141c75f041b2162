//! Runs a scalar program many times while only some of its parameters change, as an ODE solver does.

use super::ops::select;
use super::program::{Place, Program, ScalarStep};
use super::{Binary, Interval, Unary};

/// The commonest operations have kinds of their own, so that a step takes one jump.
#[derive(Clone, Copy)]
enum Opcode {
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Unary(Unary),
    Binary(Binary),
    Select(usize),
}

#[derive(Clone, Copy)]
struct Step {
    kind: Opcode,
    operands: [usize; 2],
    result: usize,
}

#[derive(Default)]
pub struct ScalarMachine {
    /// The parameters, and then the program's own numbers.
    slots: Vec<f64>,
    /// Bounds on each of the slots, once they have been asked for.
    ranges: Vec<Interval>,
    /// The parameters before this one seldom change.
    first_changing: usize,
    /// The steps that need only those parameters, and the rest.
    seldom: Vec<Step>,
    often: Vec<Step>,
    outputs: Vec<usize>,
}

#[inline(never)]
fn uncommon(kind: Opcode, a: f64, b: f64, slots: &[f64]) -> f64 {
    match kind {
        Opcode::Unary(op) => op.apply_inline(a),
        Opcode::Binary(op) => op.apply_inline(a, b),
        Opcode::Select(test) => select(slots[test], a, b),
        _ => unreachable!("the others are done in line"),
    }
}

#[inline(always)]
fn execute(steps: &[Step], slots: &mut [f64]) {
    for step in steps {
        let [a, b] = step.operands.map(|slot| slots[slot]);
        slots[step.result] = match step.kind {
            Opcode::Add => a + b,
            Opcode::Subtract => a - b,
            Opcode::Multiply => a * b,
            Opcode::Divide => a / b,
            Opcode::Negate => -a,
            kind => uncommon(kind, a, b, slots),
        };
    }
}

impl ScalarMachine {
    /// `program` gives values that do not vary by row, from `seldom` and then `often` parameters.
    pub fn new(program: &Program, seldom: usize, often: usize) -> ScalarMachine {
        let slots = [&vec![0.0; seldom + often][..], &program.scalars].concat();
        let mut slot_of: Vec<usize> = (seldom + often..slots.len()).collect();
        let mut changes: Vec<bool> =
            (0..slots.len()).map(|slot| (seldom..seldom + often).contains(&slot)).collect();
        let mut machine = ScalarMachine { slots, first_changing: seldom, ..ScalarMachine::default() };
        for (step, slot) in &program.scalar_steps {
            let (kind, operands) = match *step {
                ScalarStep::Parameter(index) => {
                    slot_of[*slot] = index;
                    continue;
                }
                ScalarStep::Unary(Unary::Negate, a) => (Opcode::Negate, [a, a]),
                ScalarStep::Unary(op, a) => (Opcode::Unary(op), [a, a]),
                ScalarStep::Binary(Binary::Add, a, b) => (Opcode::Add, [a, b]),
                ScalarStep::Binary(Binary::Subtract, a, b) => (Opcode::Subtract, [a, b]),
                ScalarStep::Binary(Binary::Multiply, a, b) => (Opcode::Multiply, [a, b]),
                ScalarStep::Binary(Binary::Divide, a, b) => (Opcode::Divide, [a, b]),
                ScalarStep::Binary(op, a, b) => (Opcode::Binary(op), [a, b]),
                ScalarStep::Select(test, a, b) => (Opcode::Select(slot_of[test]), [a, b]),
            };
            let step = Step { kind, operands: operands.map(|slot| slot_of[slot]), result: slot_of[*slot] };
            changes[step.result] = step.operands.iter().any(|&slot| changes[slot])
                || matches!(kind, Opcode::Select(test) if changes[test]);
            if changes[step.result] { &mut machine.often } else { &mut machine.seldom }.push(step);
        }
        for (_, place, _) in &program.outputs {
            let Place::Scalar(slot) = place else { unreachable!("the program has no rows") };
            machine.outputs.push(slot_of[*slot]);
        }
        machine
    }

    /// Takes the parameters that seldom change, and works out what depends on them alone.
    pub fn settle(&mut self, parameters: &[f64]) {
        self.slots[..self.first_changing].copy_from_slice(parameters);
        execute(&self.seldom, &mut self.slots);
    }

    /// `set` writes the other parameters at the start of the slice that it is given.
    #[inline(always)]
    pub fn run(&mut self, set: impl FnOnce(&mut [f64])) -> impl Iterator<Item = f64> {
        set(&mut self.slots[self.first_changing..]);
        execute(&self.often, &mut self.slots);
        self.outputs.iter().map(|&slot| self.slots[slot])
    }

    pub fn outputs(&self) -> usize {
        self.outputs.len()
    }

    /// Like `settle`, before calls of `bounds`.
    pub fn settle_bounds(&mut self, parameters: &[f64]) {
        self.settle(parameters);
        self.ranges.clear();
        self.ranges.extend(self.slots.iter().copied().map(Interval::point));
    }

    /// Like `run`, with bounds in the place of values.
    pub fn bounds(&mut self, set: impl FnOnce(&mut [Interval])) -> impl Iterator<Item = Interval> {
        set(&mut self.ranges[self.first_changing..]);
        for step in &self.often {
            let [a, b] = step.operands.map(|slot| self.ranges[slot]);
            self.ranges[step.result] = match step.kind {
                Opcode::Add => a.binary(Binary::Add, b),
                Opcode::Subtract => a.binary(Binary::Subtract, b),
                Opcode::Multiply if step.operands[0] == step.operands[1] => a.square(),
                Opcode::Multiply => a.binary(Binary::Multiply, b),
                Opcode::Divide => a.binary(Binary::Divide, b),
                Opcode::Negate => a.unary(Unary::Negate),
                Opcode::Unary(op) => a.unary(op),
                Opcode::Binary(op) => a.binary(op, b),
                Opcode::Select(test) => self.ranges[test].select(a, b),
            };
        }
        self.outputs.iter().map(|&slot| self.ranges[slot])
    }
}
