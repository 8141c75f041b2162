//! Runs a program over blocks of rows, with the widest instructions that this processor has.
//!
//! The code is the same for every instruction set, and sums are taken in a fixed order that does
//! not depend on the vector width, so the results have the same bits on each.

use std::sync::Arc;

use pulp::{Arch, Simd, WithSimd};

use super::abreast::Abreast;
use super::block::{OnePoint, REGISTER, Register, RowBlock};
use super::instruction_set::{chosen_instructions, vectorised};
use super::ops::{Side, select};
use super::program::{GROUP, Place, Program, Reduction, ScalarStep};

/// The rows that one point takes at once. Each block is summed by itself, so this fixes the bits of a sum.
pub(super) const BLOCK: usize = REGISTER;

/// Less data than this stays in the nearest caches from one point to the next.
const BYTES_WORTH_SHARING: usize = 1 << 17;

/// Longer columns do not stay in the cache between calls, and are prefetched.
const ROWS_IN_CACHE: usize = 1 << 16;

/// A program and all the memory that it needs, so that a call allocates nothing.
pub struct Machine {
    program: Arc<Program>,
    instructions: Arch,
    registers: Vec<Register>,
    /// The scalars of each point of a pass, which it keeps from one block of rows to the next.
    scalars: Vec<Vec<f64>>,
    /// The outputs of one point after those of another.
    results: Vec<f64>,
    /// Made when a batch first suits it.
    abreast: Option<Abreast>,
}

impl Machine {
    pub fn new(program: &Arc<Program>) -> Self {
        Machine::with_instructions(program, chosen_instructions())
    }

    pub(super) fn with_instructions(program: &Arc<Program>, instructions: Arch) -> Self {
        Machine {
            program: program.clone(),
            instructions,
            registers: vec![bytemuck::Zeroable::zeroed(); program.registers],
            scalars: vec![program.scalars.clone()],
            results: vec![0.0; program.length],
            abreast: None,
        }
    }

    /// The outputs, one after another. `inputs` holds the per-call columns, one after another.
    pub fn run(&mut self, parameters: &[f64], inputs: &[f64]) -> &[f64] {
        vectorised(self.instructions, Pass { machine: self, points: &[parameters], inputs, first: 0 });
        &self.results[..self.program.length]
    }

    /// What `run` gives for each point, bit for bit, but sooner. Long columns take more time to fetch
    /// than to work on, so the points share one pass over them. On short ones, they go abreast.
    pub fn run_together(&mut self, points: &[&[f64]]) -> impl Iterator<Item = &[f64]> {
        let length = self.program.length;
        self.results.resize(self.results.len().max(points.len() * length), 0.0);
        let is_long = self.program.column_bytes() > BYTES_WORTH_SHARING;
        let done = if is_long { 0 } else { self.run_abreast(points) };
        let in_a_pass = if is_long { points.len().max(1) } else { 1 };
        self.scalars.resize_with(self.scalars.len().max(in_a_pass), || self.program.scalars.clone());
        for first in (done..points.len()).step_by(in_a_pass) {
            let points = &points[first..][..in_a_pass];
            vectorised(self.instructions, Pass { machine: self, points, inputs: &[], first });
        }
        let results = &self.results[..];
        (0..points.len()).map(move |point| &results[point * length..][..length])
    }

    /// Takes as many of the first points as gain by it, and returns their number.
    fn run_abreast(&mut self, points: &[&[f64]]) -> usize {
        let Machine { program, instructions, registers, results, abreast, .. } = self;
        let count = Abreast::points_to_take(program, points.len());
        if count > 0 {
            let abreast = abreast.get_or_insert_with(|| Abreast::new(program));
            abreast.run(*instructions, program, registers, &points[..count], results);
        }
        count
    }
}

/// Does the work that needs no row.
#[inline(always)]
fn begin(program: &Program, parameters: &[f64], scalars: &mut [f64], results: &mut [f64]) {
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

struct Pass<'a> {
    machine: &'a mut Machine,
    points: &'a [&'a [f64]],
    inputs: &'a [f64],
    /// Where the first point comes among the results.
    first: usize,
}

impl WithSimd for Pass<'_> {
    type Output = ();

    // Everything below is inlined into this function, which is compiled once per instruction set.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Machine { program, instructions, registers, scalars, results, .. } = self.machine;
        let (program, instructions) = (&**program, *instructions);
        let (scalars, results) =
            (&mut scalars[..self.points.len()], &mut results[self.first * program.length..]);
        for (turn, (scalars, parameters)) in scalars.iter_mut().zip(self.points).enumerate() {
            begin(program, parameters, scalars, &mut results[turn * program.length..]);
        }
        for start in (0..program.rows).step_by(BLOCK) {
            let rows = BLOCK.min(program.rows - start);
            for (turn, scalars) in scalars.iter().enumerate() {
                fetch_ahead(program, start, turn, self.points.len());
                let mut block =
                    RowBlock::<OnePoint> { program, instructions, scalars, registers, start, rows };
                block.run(simd, self.inputs);
                for &(reduction, place, offset) in &program.outputs {
                    reduce(&block, reduction, place, &mut results[turn * program.length + offset..]);
                }
            }
        }
    }
}

/// Long columns are read in bursts too short for the processor's own prefetcher to follow.
/// The points of a pass take turns to ask for a later block, so that none waits for all of it.
#[inline(always)]
fn fetch_ahead(program: &Program, start: usize, turn: usize, turns: usize) {
    if program.rows <= ROWS_IN_CACHE {
        return;
    }
    for column in program.columns.chunks(program.column_stride() / GROUP) {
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

#[inline(always)]
fn reduce(block: &RowBlock<OnePoint>, reduction: Reduction, place: Place, result: &mut [f64]) {
    let RowBlock { start, rows, .. } = *block;
    match (reduction, block.side(place)) {
        (Reduction::Value, _) => {}
        (Reduction::Sum, Side::Scalar(x)) => result[0] += rows as f64 * x,
        (Reduction::SumOfSquares, Side::Scalar(x)) => result[0] += rows as f64 * x * x,
        (Reduction::Rows, Side::Scalar(x)) => result[start..][..rows].fill(x),
        (Reduction::Sum, Side::Rows(x)) => result[0] += sum::<false>(x, rows),
        (Reduction::SumOfSquares, Side::Rows(x)) => result[0] += sum::<true>(x, rows),
        (Reduction::Rows, Side::Rows(x)) => result[start..][..rows].copy_from_slice(&x[..rows]),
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
