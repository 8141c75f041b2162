//! Takes a block through a run of fused operations, a tile of a few vectors at a time.

use pulp::Simd;

use super::block::{Layout, REGISTER, RowBlock};
use super::fusion::FusedOp::{self, *};
use super::lanes::Lanes;
use super::math;
use super::program::{GROUP, Group};

#[inline(always)]
pub(super) fn run<S: Simd, L: Layout>(simd: S, block: &mut RowBlock<L>, ops: &[FusedOp]) {
    // Eight vectors keep the arithmetic units busy, and still fit in the registers. Only with the
    // widest vectors are they more than a group, which points abreast must not exceed.
    const { assert!(GROUP.is_multiple_of(Lanes::<S, 4>::COUNT)) };
    let (numbers, mut done) = (block.groups() * GROUP, 0);
    if const { !L::IS_ABREAST || Lanes::<S, 8>::COUNT <= GROUP } {
        done = tiles::<S, L, 8>(simd, block, ops, 0, numbers);
    }
    if const { Lanes::<S, 8>::COUNT > GROUP } {
        tiles::<S, L, 4>(simd, block, ops, done, numbers);
    }
}

#[inline(always)]
fn as_tiles<S: Simd, const N: usize>(groups: &[Group]) -> &[[S::f64s; N]] {
    bytemuck::cast_slice(groups).as_chunks().0
}

/// Does the whole tiles between two places in the block, and returns where they end.
#[inline(always)]
fn tiles<S: Simd, L: Layout, const N: usize>(
    simd: S,
    block: &mut RowBlock<L>,
    ops: &[FusedOp],
    from: usize,
    to: usize,
) -> usize {
    let width = Lanes::<S, N>::COUNT;
    let scalars: &[f64] = bytemuck::cast_slice(block.scalars);
    let scalar_tiles =
        if const { L::IS_ABREAST } { as_tiles::<S, N>(bytemuck::cast_slice(block.scalars)) } else { &[] };
    let (columns, stride) = (&block.program.columns[..], block.program.column_stride());
    let (column_rows, column_tiles) = (bytemuck::cast_slice::<_, f64>(columns), as_tiles::<S, N>(columns));
    let registers: &mut [[S::f64s; N]] = bytemuck::cast_slice_mut(block.registers).as_chunks_mut().0;
    for tile in from / width..to / width {
        // Macros, as a closure need not be inlined and would then lose the instruction set.
        macro_rules! scalar {
            ($slot:expr) => {
                if const { L::IS_ABREAST } {
                    Lanes { simd, vectors: scalar_tiles[$slot * (GROUP / width) + tile % (GROUP / width)] }
                } else {
                    Lanes::<S, N>::splat(simd, scalars[$slot])
                }
            };
        }
        macro_rules! column {
            ($index:expr) => {
                if const { L::IS_ABREAST } {
                    Lanes::<S, N>::splat(
                        simd,
                        column_rows[$index * stride + block.start + tile / (GROUP / width)],
                    )
                } else {
                    Lanes {
                        simd,
                        vectors: column_tiles[$index * (stride / width) + block.start / width + tile],
                    }
                }
            };
        }
        macro_rules! register {
            ($index:expr) => {
                registers[$index * (REGISTER / width) + tile]
            };
        }
        macro_rules! fetch {
            ($index:expr) => {
                Lanes { simd, vectors: register!($index) }
            };
        }
        macro_rules! keep {
            ($index:expr, $value:expr) => {{
                let value = $value;
                register!($index) = value.vectors;
                value
            }};
        }
        // Every run begins with a load.
        let mut x = Lanes::<S, N>::splat(simd, 0.0);
        for op in ops {
            x = match *op {
                Negate => -x,
                Square => x * x,
                Sqrt => x.sqrt(),
                Exp => math::exp_of_lanes(x),
                Keep(register) => keep!(register, x),
                LoadLine { slope, column, intercept } => {
                    scalar!(intercept).add_product(scalar!(slope), column!(column))
                }
                AddTwoProducts([(a, first), (b, second)]) => {
                    x.add_product(scalar!(a), column!(first)).add_product(scalar!(b), column!(second))
                }
                KeepResidual { observed, weight, register } => {
                    keep!(register, (x - column!(observed)) * scalar!(weight))
                }
                KeepWeighted { observed, weights, register } => {
                    keep!(register, (x - column!(observed)) * column!(weights))
                }

                LoadScalar(slot) => scalar!(slot),
                LoadColumn(index) => column!(index),
                LoadRegister(index) => fetch!(index),
                LoadProduct(slot, index) => scalar!(slot) * column!(index),

                AddScalar(slot) => x + scalar!(slot),
                AddColumn(index) => x + column!(index),
                AddRegister(index) => x + fetch!(index),
                AddProduct(slot, index) => x.add_product(scalar!(slot), column!(index)),

                MultiplyScalar(slot) => x * scalar!(slot),
                MultiplyColumn(index) => x * column!(index),
                MultiplyRegister(index) => x * fetch!(index),
                MultiplyProduct(slot, index) => x * (scalar!(slot) * column!(index)),

                SubtractScalar(slot) => x - scalar!(slot),
                SubtractColumn(index) => x - column!(index),
                SubtractRegister(index) => x - fetch!(index),
                SubtractProduct(slot, index) => x - scalar!(slot) * column!(index),

                SubtractFromScalar(slot) => scalar!(slot) - x,
                SubtractFromColumn(index) => column!(index) - x,
                SubtractFromRegister(index) => fetch!(index) - x,
                SubtractFromProduct(slot, index) => scalar!(slot) * column!(index) - x,

                DivideByScalar(slot) => x / scalar!(slot),
                DivideByColumn(index) => x / column!(index),
                DivideByRegister(index) => x / fetch!(index),
                DivideByProduct(slot, index) => x / (scalar!(slot) * column!(index)),

                DivideIntoScalar(slot) => scalar!(slot) / x,
                DivideIntoColumn(index) => column!(index) / x,
                DivideIntoRegister(index) => fetch!(index) / x,
                DivideIntoProduct(slot, index) => (scalar!(slot) * column!(index)) / x,
            };
        }
    }
    to / width * width
}
