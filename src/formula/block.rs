//! Does a program's row steps on one block: many rows of one point, or a few rows of many points.

use bytemuck::Pod;
use pulp::{Arch, Simd};

use super::ops::Side;
use super::program::{GROUP, Group, Place, Program, RowOp, RowStep};
use super::{fused_loop, row_functions};

/// The numbers in a register: so few that all of a program's stay in the first-level cache.
pub(super) const REGISTER: usize = 256;

pub(super) type Register = [Group; REGISTER / GROUP];

/// What the numbers of a group are.
pub(super) trait Layout {
    const IS_ABREAST: bool;
    /// What a slot of the scalars holds.
    type Scalar: Pod;
}

/// A group is neighbouring rows.
pub(super) struct OnePoint;

/// A group is one row, at each of so many points.
pub(super) struct ManyPoints;

impl Layout for OnePoint {
    const IS_ABREAST: bool = false;
    type Scalar = f64;
}

impl Layout for ManyPoints {
    const IS_ABREAST: bool = true;
    type Scalar = Group;
}

pub(super) struct RowBlock<'a, L: Layout> {
    pub program: &'a Program,
    pub instructions: Arch,
    pub scalars: &'a [L::Scalar],
    pub registers: &'a mut [Register],
    pub start: usize,
    pub rows: usize,
}

impl<L: Layout> RowBlock<'_, L> {
    /// How many of a register's groups are in use.
    #[inline(always)]
    pub fn groups(&self) -> usize {
        if L::IS_ABREAST { self.rows } else { self.rows.div_ceil(GROUP) }
    }

    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, inputs: &[f64]) {
        for step in &self.program.row_steps {
            match step {
                RowStep::Fused(ops) => fused_loop::run(simd, self, ops),
                RowStep::Single(op, register) => self.single(op, *register, inputs),
            }
        }
    }

    #[inline(always)]
    fn reader<'a>(&'a self, below: &'a [Register], above: &'a [Register]) -> Reader<'a, L> {
        let length = if L::IS_ABREAST { GROUP } else { self.groups() * GROUP };
        Reader { program: self.program, scalars: self.scalars, below, above, start: self.start, length }
    }

    #[inline(always)]
    fn single(&mut self, op: &RowOp, register: usize, inputs: &[f64]) {
        let registers = std::mem::take(&mut self.registers);
        let (below, [out, above @ ..]) = registers.split_at_mut(register) else {
            unreachable!("no such register")
        };
        let mut reader = self.reader(below, above);
        let out: &mut [f64] = bytemuck::cast_slice_mut(&mut out[..self.groups()]);
        // A function of one register is the same for every row, so it takes them all at once.
        let mut stretches = if L::IS_ABREAST { self.rows } else { 1 };
        if let RowOp::Unary(..) = op {
            (stretches, reader.length) = (1, out.len());
        }
        for stretch in 0..stretches {
            let out = &mut out[stretch * reader.length..][..reader.length];
            match *op {
                RowOp::Input(index) => {
                    assert!(!L::IS_ABREAST, "points that go together have no inputs");
                    let input = &inputs[index * self.program.rows + self.start..][..self.rows];
                    out[..self.rows].copy_from_slice(input);
                    out[self.rows..].fill(input[0]);
                }
                RowOp::Unary(op, a) => {
                    row_functions::unary(self.instructions, op, reader.side(a, stretch), out)
                }
                RowOp::Binary(op, a, b) => row_functions::binary(
                    self.instructions,
                    op,
                    reader.side(a, stretch),
                    reader.side(b, stretch),
                    out,
                ),
                RowOp::Select(test, a, b) => row_functions::choose(
                    reader.side(test, stretch),
                    reader.side(a, stretch),
                    reader.side(b, stretch),
                    out,
                ),
                RowOp::Gather(ref slots, index) => {
                    let (index, scalars) = (reader.side(index, stretch), bytemuck::cast_slice(self.scalars));
                    if L::IS_ABREAST {
                        // The index is data, so all the points make the same choice.
                        out.copy_from_slice(&scalars[slots[index.at(0) as usize] * GROUP..][..GROUP]);
                    } else {
                        for (row, out) in out.iter_mut().enumerate() {
                            *out = scalars[slots[index.at(row) as usize]];
                        }
                    }
                }
            }
        }
        self.registers = registers;
    }
}

impl RowBlock<'_, OnePoint> {
    #[inline(always)]
    pub fn side(&self, place: Place) -> Side<'_> {
        self.reader(self.registers, &[]).side(place, 0)
    }
}

/// All of a block but the register that is being written, a stretch at a time. One point's block is a
/// single stretch, and points abreast have one for each row.
struct Reader<'a, L: Layout> {
    program: &'a Program,
    scalars: &'a [L::Scalar],
    /// The registers on each side of that one.
    below: &'a [Register],
    above: &'a [Register],
    start: usize,
    /// The numbers in a stretch.
    length: usize,
}

impl<'a, L: Layout> Reader<'a, L> {
    #[inline(always)]
    fn side(&self, place: Place, stretch: usize) -> Side<'a> {
        let scalars: &[f64] = bytemuck::cast_slice(self.scalars);
        let numbers = match place {
            Place::Scalar(slot) if L::IS_ABREAST => &scalars[slot * GROUP..],
            Place::Scalar(slot) => return Side::Scalar(scalars[slot]),
            Place::Column(index) if L::IS_ABREAST => {
                return Side::Scalar(self.program.column(index)[self.start + stretch]);
            }
            Place::Column(index) => &self.program.column(index)[self.start..],
            Place::Register(index) => {
                let register = match index.checked_sub(self.below.len() + 1) {
                    Some(index) => &self.above[index],
                    None => &self.below[index],
                };
                bytemuck::cast_slice(&register[stretch..])
            }
        };
        Side::Rows(&numbers[..self.length])
    }
}
