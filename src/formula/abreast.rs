//! Runs a program at a group of points side by side, with a point in each lane of the vectors.
//!
//! The points then share the cost of every step, scalar ones too, and no row is padding. Each lane
//! does what `machine` does for one point, and adds up its rows in the same order, so the bits agree.

use pulp::{Arch, Simd, WithSimd};

use super::block::{ManyPoints, REGISTER, Register, RowBlock};
use super::instruction_set::vectorised;
use super::lanes::Lanes;
use super::machine::BLOCK;
use super::ops::{Binary, Side, Unary};
use super::program::{GROUP, Group, Place, Program, Reduction, ScalarStep};
use super::row_functions;

const ROWS_AT_ONCE: usize = REGISTER / GROUP;

/// With more scalars than this, or more partial sums, a group's memory would crowd the cache.
const MOST_GROUPS: usize = 2048;

/// What a point costs besides its rows, counted in rows: if it is alone, and if it goes abreast.
const ROWS_AROUND_ALONE: usize = 40;
const ROWS_AROUND_ABREAST: usize = 10;

const ZEROS: Group = Group([0.0; GROUP]);

/// The memory for one group of points.
pub(super) struct Abreast {
    scalars: Vec<Group>,
    /// One for each output.
    sums: Vec<Sum>,
}

#[derive(Clone)]
struct Sum {
    total: Group,
    /// The rows of the present block of `machine`, each added to the place that it has in its group there.
    partial: [Group; GROUP],
}

impl Abreast {
    pub fn new(program: &Program) -> Abreast {
        Abreast {
            scalars: program.scalars.iter().map(|&value| Group([value; GROUP])).collect(),
            sums: vec![Sum { total: ZEROS, partial: [ZEROS; GROUP] }; program.outputs.len()],
        }
    }

    /// How many of so many points are quicker abreast. A group takes as long however few it holds.
    pub fn points_to_take(program: &Program, points: usize) -> usize {
        if program.scalars.len().max(program.outputs.len() * GROUP) > MOST_GROUPS
            || program.outputs.iter().any(|(reduction, ..)| matches!(reduction, Reduction::Rows))
        {
            return 0;
        }
        let alone = program.rows.next_multiple_of(GROUP) + ROWS_AROUND_ALONE;
        let left_over = points % GROUP;
        if left_over * alone > GROUP * (program.rows + ROWS_AROUND_ABREAST) {
            points
        } else {
            points - left_over
        }
    }

    /// Writes the outputs of one point after those of another.
    pub fn run(
        &mut self,
        instructions: Arch,
        program: &Program,
        registers: &mut [Register],
        points: &[&[f64]],
        results: &mut [f64],
    ) {
        for (index, points) in points.chunks(GROUP).enumerate() {
            vectorised(instructions, GroupPass { memory: self, instructions, program, registers, points });
            let results = &mut results[index * GROUP * program.length..];
            for (sum, &(.., offset)) in self.sums.iter().zip(&program.outputs) {
                for (point, &total) in sum.total.0[..points.len()].iter().enumerate() {
                    results[point * program.length + offset] = total;
                }
            }
        }
    }
}

struct GroupPass<'a> {
    memory: &'a mut Abreast,
    instructions: Arch,
    program: &'a Program,
    registers: &'a mut [Register],
    points: &'a [&'a [f64]],
}

impl WithSimd for GroupPass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let GroupPass { memory: Abreast { scalars, sums }, instructions, program, registers, points } = self;
        for (step, slot) in &program.scalar_steps {
            // A step's operands have earlier slots.
            let (earlier, rest) = scalars.split_at_mut(*slot);
            scalar_step(instructions, step, points, earlier, &mut rest[0].0);
        }
        for (sum, &(reduction, place, _)) in sums.iter_mut().zip(&program.outputs) {
            sum.total = match (reduction, place) {
                (Reduction::Value, Place::Scalar(slot)) => scalars[slot],
                _ => ZEROS,
            };
        }
        for first in (0..program.rows).step_by(BLOCK) {
            let end = program.rows.min(first + BLOCK);
            for start in (first..end).step_by(ROWS_AT_ONCE) {
                let rows = ROWS_AT_ONCE.min(end - start);
                let mut block =
                    RowBlock::<ManyPoints> { program, instructions, scalars, registers, start, rows };
                block.run(simd, &[]);
                for (sum, &(reduction, place, _)) in sums.iter_mut().zip(&program.outputs) {
                    match (reduction, place) {
                        (Reduction::Value, _) | (_, Place::Scalar(_)) => {}
                        (Reduction::SumOfSquares, _) => sum.add_rows::<S, true>(simd, &block, place),
                        _ => sum.add_rows::<S, false>(simd, &block, place),
                    }
                }
            }
            for (sum, &(reduction, place, _)) in sums.iter_mut().zip(&program.outputs) {
                match (reduction, place) {
                    (Reduction::Value, _) => {}
                    (_, Place::Scalar(slot)) => sum.add_constant(reduction, &scalars[slot], end - first),
                    _ => sum.end_block(simd, end - first),
                }
            }
        }
    }
}

#[inline(always)]
fn scalar_step(
    instructions: Arch,
    step: &ScalarStep,
    points: &[&[f64]],
    earlier: &[Group],
    out: &mut [f64; GROUP],
) {
    macro_rules! each {
        (|$lane:ident| $value:expr) => {
            for $lane in 0..GROUP {
                out[$lane] = $value;
            }
        };
    }
    let side = |slot: usize| Side::Rows(&earlier[slot].0);
    match *step {
        ScalarStep::Parameter(index) => {
            for (out, point) in out.iter_mut().zip(points) {
                *out = point[index];
            }
            // Idle lanes repeat a real point, so that they raise no slow NaN.
            out[points.len()..].fill(points[0][index]);
        }
        // These take less time than a call would.
        ScalarStep::Unary(Unary::Negate, a) => each!(|lane| -earlier[a].0[lane]),
        ScalarStep::Binary(Binary::Add, a, b) => each!(|lane| earlier[a].0[lane] + earlier[b].0[lane]),
        ScalarStep::Binary(Binary::Subtract, a, b) => each!(|lane| earlier[a].0[lane] - earlier[b].0[lane]),
        ScalarStep::Binary(Binary::Multiply, a, b) => each!(|lane| earlier[a].0[lane] * earlier[b].0[lane]),
        ScalarStep::Unary(op, a) => row_functions::unary(instructions, op, side(a), out),
        ScalarStep::Binary(op, a, b) => row_functions::binary(instructions, op, side(a), side(b), out),
        ScalarStep::Select(test, a, b) => row_functions::choose(side(test), side(a), side(b), out),
    }
}

impl Sum {
    #[inline(always)]
    fn add_rows<S: Simd, const SQUARES: bool>(
        &mut self,
        simd: S,
        block: &RowBlock<ManyPoints>,
        place: Place,
    ) {
        let partial = &mut self.partial[block.start % GROUP..][..block.rows];
        let mut data;
        let rows = match place {
            Place::Register(index) => &block.registers[index],
            Place::Column(index) => {
                data = [ZEROS; ROWS_AT_ONCE];
                for (row, &value) in data.iter_mut().zip(&block.program.column(index)[block.start..]) {
                    row.0.fill(value);
                }
                &data
            }
            Place::Scalar(_) => unreachable!("it is added a block at a time"),
        };
        let is_first = block.start % BLOCK < GROUP;
        for (partial, row) in partial.iter_mut().zip(rows) {
            for at in (0..GROUP).step_by(Lanes::<S, 4>::COUNT) {
                let x = Lanes::<S, 4>::load(simd, &row.0[at..]);
                let term = if SQUARES { x * x } else { x };
                if is_first { term } else { Lanes::load(simd, &partial.0[at..]) + term }
                    .store(&mut partial.0[at..]);
            }
        }
    }

    /// Adds so many rows that are all the same.
    #[inline(always)]
    fn add_constant(&mut self, reduction: Reduction, x: &Group, rows: usize) {
        let is_squared = matches!(reduction, Reduction::SumOfSquares);
        for (total, &x) in self.total.0.iter_mut().zip(&x.0) {
            *total += if is_squared { rows as f64 * x * x } else { rows as f64 * x };
        }
    }

    /// Folds the partial sums in halves. It leaves out the zeros that `machine` adds, which can change
    /// only the sign of a zero; and that is lost when it is added to the total.
    #[inline(always)]
    fn end_block<S: Simd>(&mut self, simd: S, rows: usize) {
        let (mut filled, mut width) = (rows.min(GROUP), GROUP / 2);
        while width > 0 {
            if filled > width {
                let (low, high) = self.partial[..filled].split_at_mut(width);
                for (low, high) in low.iter_mut().zip(high) {
                    add_to(simd, low, high);
                }
                filled = width;
            }
            width /= 2;
        }
        add_to(simd, &mut self.total, &self.partial[0]);
    }
}

#[inline(always)]
fn add_to<S: Simd>(simd: S, sum: &mut Group, term: &Group) {
    for at in (0..GROUP).step_by(Lanes::<S, 4>::COUNT) {
        (Lanes::<S, 4>::load(simd, &sum.0[at..]) + Lanes::<S, 4>::load(simd, &term.0[at..]))
            .store(&mut sum.0[at..]);
    }
}
