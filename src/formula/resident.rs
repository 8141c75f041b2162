//! Runs a program of plain values many times over, while only some of its parameters change.

use super::ops::select;
use super::program::{Place, Program, ScalarStep};
use super::{Binary, Interval, Unary};

/// The commonest operations have kinds of their own, so that a step takes one jump.
#[derive(Clone, Copy)]
enum Kind {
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
    kind: Kind,
    operands: [usize; 2],
    result: usize,
}

pub struct Resident {
    /// The parameters, and then the program's own numbers.
    slots: Vec<f64>,
    /// Bounds on each of the slots, once they have been asked for.
    ranges: Vec<Interval>,
    /// The parameters before this one seldom change.
    first_changing: usize,
    seldom: Vec<Step>,
    often: Vec<Step>,
    outputs: Vec<usize>,
}

#[inline(never)]
fn uncommon(kind: Kind, a: f64, b: f64, slots: &[f64]) -> f64 {
    match kind {
        Kind::Unary(op) => op.apply(a),
        Kind::Binary(op) => op.apply(a, b),
        Kind::Select(test) => select(slots[test], a, b),
        _ => unreachable!("the others are done in line"),
    }
}

#[inline(always)]
fn perform(steps: &[Step], slots: &mut [f64]) {
    for step in steps {
        let [a, b] = step.operands.map(|slot| slots[slot]);
        slots[step.result] = match step.kind {
            Kind::Add => a + b,
            Kind::Subtract => a - b,
            Kind::Multiply => a * b,
            Kind::Divide => a / b,
            Kind::Negate => -a,
            kind => uncommon(kind, a, b, slots),
        };
    }
}

impl Resident {
    /// `program` gives values that do not vary by row, from `seldom` and then `often` parameters.
    pub fn new(program: &Program, seldom: usize, often: usize) -> Resident {
        let slots = [&vec![0.0; seldom + often][..], &program.scalars].concat();
        let mut homes: Vec<usize> = (seldom + often..slots.len()).collect();
        let mut changes: Vec<bool> =
            (0..slots.len()).map(|slot| (seldom..seldom + often).contains(&slot)).collect();
        let mut resident = Resident {
            slots,
            ranges: vec![],
            first_changing: seldom,
            seldom: vec![],
            often: vec![],
            outputs: vec![],
        };
        for (step, slot) in &program.scalar_steps {
            let (kind, operands) = match *step {
                ScalarStep::Parameter(index) => {
                    homes[*slot] = index;
                    continue;
                }
                ScalarStep::Unary(Unary::Negate, a) => (Kind::Negate, [a, a]),
                ScalarStep::Unary(op, a) => (Kind::Unary(op), [a, a]),
                ScalarStep::Binary(Binary::Add, a, b) => (Kind::Add, [a, b]),
                ScalarStep::Binary(Binary::Subtract, a, b) => (Kind::Subtract, [a, b]),
                ScalarStep::Binary(Binary::Multiply, a, b) => (Kind::Multiply, [a, b]),
                ScalarStep::Binary(Binary::Divide, a, b) => (Kind::Divide, [a, b]),
                ScalarStep::Binary(op, a, b) => (Kind::Binary(op), [a, b]),
                ScalarStep::Select(test, a, b) => (Kind::Select(homes[test]), [a, b]),
            };
            let step = Step { kind, operands: operands.map(|slot| homes[slot]), result: homes[*slot] };
            changes[step.result] = step.operands.iter().any(|&slot| changes[slot])
                || matches!(kind, Kind::Select(test) if changes[test]);
            if changes[step.result] { &mut resident.often } else { &mut resident.seldom }.push(step);
        }
        for (_, place, _) in &program.outputs {
            let Place::Scalar(slot) = place else { unreachable!("the program has no rows") };
            resident.outputs.push(homes[*slot]);
        }
        resident
    }

    /// Takes the parameters that seldom change, and works out what depends on them alone.
    pub fn settle(&mut self, parameters: &[f64]) {
        self.slots[..self.first_changing].copy_from_slice(parameters);
        perform(&self.seldom, &mut self.slots);
    }

    /// `set` writes the other parameters at the start of the slice that it is given.
    #[inline(always)]
    pub fn run(&mut self, set: impl FnOnce(&mut [f64])) -> impl Iterator<Item = f64> {
        set(&mut self.slots[self.first_changing..]);
        perform(&self.often, &mut self.slots);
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
                Kind::Add => a.binary(Binary::Add, b),
                Kind::Subtract => a.binary(Binary::Subtract, b),
                Kind::Multiply if step.operands[0] == step.operands[1] => a.square(),
                Kind::Multiply => a.binary(Binary::Multiply, b),
                Kind::Divide => a.binary(Binary::Divide, b),
                Kind::Negate => a.unary(Unary::Negate),
                Kind::Unary(op) => a.unary(op),
                Kind::Binary(op) => a.binary(op, b),
                Kind::Select(test) => self.ranges[test].select(a, b),
            };
        }
        self.outputs.iter().map(|&slot| self.ranges[slot])
    }
}
