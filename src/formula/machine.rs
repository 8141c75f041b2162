//! Runs a program over blocks of rows, with the widest instructions that this processor has.
//!
//! The code is the same for every instruction set, and sums are taken in a fixed order that does
//! not depend on the vector width, so the results have the same bits on each.

use std::sync::Arc;

use pulp::{Arch, Simd, WithSimd};

use super::fusion;
use super::instruction_set::{chosen_instructions, vectorised};
use super::ops::{Side, select};
use super::program::{GROUP, Group, Place, Program, Reduction, RowStep, ScalarStep};

/// Small enough that all of a program's registers stay in the first-level cache.
const BLOCK: usize = 256;

/// Longer columns do not stay in the cache between calls, and are prefetched.
const ROWS_IN_CACHE: usize = 1 << 16;

type Register = Box<[Group; BLOCK / GROUP]>;

fn new_register() -> Register {
    Box::new([Group([0.0; GROUP]); BLOCK / GROUP])
}

/// A program and all the memory that it needs, so that a call allocates nothing.
pub struct Machine {
    program: Arc<Program>,
    instructions: Arch,
    registers: Vec<Register>,
    /// Each step writes here, and then swaps this with its register, which may be an operand.
    spare: Register,
    /// One for each point of a pass.
    frames: Vec<Frame>,
}

/// What a point keeps from one block of rows to the next.
struct Frame {
    scalars: Vec<f64>,
    results: Vec<f64>,
}

impl Machine {
    pub fn new(program: &Arc<Program>) -> Self {
        Machine::with_instructions(program, chosen_instructions())
    }

    pub(super) fn with_instructions(program: &Arc<Program>, instructions: Arch) -> Self {
        Machine {
            program: program.clone(),
            instructions,
            registers: (0..program.registers).map(|_| new_register()).collect(),
            spare: new_register(),
            frames: vec![Frame::new(program)],
        }
    }

    /// The outputs, one after another. `inputs` holds the per-call columns, one after another.
    pub fn run(&mut self, parameters: &[f64], inputs: &[f64]) -> &[f64] {
        vectorised(self.instructions, Pass { machine: self, points: &[parameters], inputs });
        &self.frames[0].results
    }

    /// What `run` gives for each point, from one pass over the columns: long ones take more time to
    /// fetch from memory than to work on.
    pub fn run_together(&mut self, points: &[&[f64]]) -> impl Iterator<Item = &[f64]> {
        self.frames.resize_with(self.frames.len().max(points.len()), || Frame::new(&self.program));
        vectorised(self.instructions, Pass { machine: self, points, inputs: &[] });
        self.frames[..points.len()].iter().map(|frame| &frame.results[..])
    }
}

impl Frame {
    fn new(program: &Program) -> Frame {
        Frame { scalars: program.scalars.clone(), results: vec![0.0; program.length] }
    }

    /// Does the work that needs no row.
    #[inline(always)]
    fn begin(&mut self, program: &Program, parameters: &[f64]) {
        let Frame { scalars, results } = self;
        for (step, slot) in &program.scalar_steps {
            scalars[*slot] = match *step {
                ScalarStep::Parameter(index) => parameters[index],
                ScalarStep::Unary(op, a) => op.apply_inline(scalars[a]),
                ScalarStep::Binary(op, a, b) => op.apply_inline(scalars[a], scalars[b]),
                ScalarStep::Select(test, a, b) => select(scalars[test], scalars[a], scalars[b]),
            };
        }
        for &(reduction, place, offset) in &program.outputs {
            match (reduction, place) {
                (Reduction::Value, Place::Scalar(slot)) => results[offset] = scalars[slot],
                (Reduction::Rows, _) => {}
                _ => results[offset] = 0.0,
            }
        }
    }
}

struct Pass<'a> {
    machine: &'a mut Machine,
    points: &'a [&'a [f64]],
    inputs: &'a [f64],
}

impl WithSimd for Pass<'_> {
    type Output = ();

    // Everything below is inlined into this function, which is compiled once per instruction set.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Machine { program, registers, spare, frames, .. } = self.machine;
        let frames = &mut frames[..self.points.len()];
        for (frame, parameters) in frames.iter_mut().zip(self.points) {
            frame.begin(program, parameters);
        }
        for start in (0..program.rows).step_by(BLOCK) {
            let rows = BLOCK.min(program.rows - start);
            for (turn, Frame { scalars, results }) in frames.iter_mut().enumerate() {
                fetch_ahead(program, start, turn, self.points.len());
                for (step, register) in &program.row_steps {
                    let block = RowBlock { program, scalars, registers, start, rows };
                    let out: &mut [f64] = bytemuck::cast_slice_mut(&mut spare[..rows.div_ceil(GROUP)]);
                    block.step(simd, step, self.inputs, out);
                    std::mem::swap(spare, &mut registers[*register]);
                }
                let block = RowBlock { program, scalars, registers, start, rows };
                for &(reduction, place, offset) in &program.outputs {
                    block.reduce(reduction, place, &mut results[offset..]);
                }
            }
        }
    }
}

/// Long columns are read in bursts too short for the processor's own prefetcher to follow.
/// The points of a pass take turns to ask for a later block, so that none waits for all of it.
#[inline(always)]
fn fetch_ahead(program: &Program, start: usize, turn: usize, turns: usize) {
    for column in program.columns.iter().filter(|_| program.rows > ROWS_IN_CACHE) {
        let later = column.iter().skip((start + 2 * BLOCK) / GROUP).take(BLOCK / GROUP);
        for group in later.skip(turn).step_by(turns) {
            group.0.iter().step_by(8).for_each(prefetch);
        }
    }
}

#[inline(always)]
fn prefetch(_number: &f64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: this is only a hint, and every such processor has the instruction.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(_number).cast());
    }
}

pub(super) struct RowBlock<'a> {
    program: &'a Program,
    scalars: &'a [f64],
    registers: &'a [Register],
    start: usize,
    rows: usize,
}

impl RowBlock<'_> {
    #[inline(always)]
    pub fn side(&self, place: Place) -> Side<'_> {
        let groups = match place {
            Place::Scalar(slot) => return Side::Scalar(self.scalars[slot]),
            Place::Column(index) => &self.program.columns[index][self.start / GROUP..],
            Place::Register(index) => &self.registers[index][..],
        };
        Side::Rows(bytemuck::cast_slice(&groups[..self.rows.div_ceil(GROUP)]))
    }

    #[inline(always)]
    fn step<S: Simd>(&self, simd: S, step: &RowStep, inputs: &[f64], out: &mut [f64]) {
        match step {
            RowStep::Input(index) => {
                let input = &inputs[index * self.program.rows + self.start..][..self.rows];
                out[..self.rows].copy_from_slice(input);
                out[self.rows..].fill(input[0]);
            }
            RowStep::Fused(first, ops) => fusion::run(simd, self, *first, ops, out),
            RowStep::Unary(op, a) => match self.side(*a) {
                Side::Rows(rows) => op.apply_rows(rows, out),
                Side::Scalar(_) => unreachable!("a function of a scalar is a scalar step"),
            },
            RowStep::Binary(op, a, b) => op.apply_rows(self.side(*a), self.side(*b), out),
            RowStep::Select(test, a, b) => {
                let (test, a, b) = (self.side(*test), self.side(*a), self.side(*b));
                for (row, out) in out.iter_mut().enumerate() {
                    *out = select(test.at(row), a.at(row), b.at(row));
                }
            }
            RowStep::Gather(slots, index) => {
                let index = self.side(*index);
                for (row, out) in out.iter_mut().enumerate() {
                    *out = self.scalars[slots[index.at(row) as usize]];
                }
            }
        }
    }

    #[inline(always)]
    fn reduce(&self, reduction: Reduction, place: Place, result: &mut [f64]) {
        let rows = self.rows;
        match (reduction, self.side(place)) {
            (Reduction::Value, _) => {}
            (Reduction::Sum, Side::Scalar(x)) => result[0] += rows as f64 * x,
            (Reduction::SumOfSquares, Side::Scalar(x)) => result[0] += rows as f64 * x * x,
            (Reduction::Rows, Side::Scalar(x)) => result[self.start..][..rows].fill(x),
            (Reduction::Sum, Side::Rows(x)) => result[0] += sum::<false>(x, rows),
            (Reduction::SumOfSquares, Side::Rows(x)) => result[0] += sum::<true>(x, rows),
            (Reduction::Rows, Side::Rows(x)) => result[self.start..][..rows].copy_from_slice(&x[..rows]),
        }
    }
}

/// The sum of the first `rows` values of a padded block, or of their squares.
#[inline(always)]
fn sum<const SQUARES: bool>(padded: &[f64], rows: usize) -> f64 {
    let mut lanes = [0.0; GROUP];
    let (whole, partial) = padded.as_chunks::<GROUP>().0.split_at(rows / GROUP);
    for group in whole {
        for lane in 0..GROUP {
            lanes[lane] += if SQUARES { group[lane] * group[lane] } else { group[lane] };
        }
    }
    if let [group] = partial {
        for lane in 0..GROUP {
            let x = if lane < rows % GROUP { group[lane] } else { 0.0 };
            lanes[lane] += if SQUARES { x * x } else { x };
        }
    }
    let mut width = GROUP / 2;
    while width > 0 {
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
        width /= 2;
    }
    lanes[0]
}
