//! A point must get the same bits alone, in any batch, and on every instruction set.

use std::sync::Arc;

use pulp::Arch;

use super::abreast::Abreast;
use super::program::GROUP;
use super::{Graph, Machine, Node, Output, Program};
use crate::math::random::{Purpose, Random};

/// Between them, they have every kind of step, and every kind of operand on each side.
const FORMULAS: [&str; 14] = [
    "(a + b*x + c*x^2 + a*x^3) / (1 + b*x + c*x^2)",
    "(a * (1 - exp(-b*x)) - y) * c",
    "(a*x - y) * exp(x) + sqrt(abs(a*x))",
    "(a*exp(b*x) - y) * x",
    "(x - a) * (b*y) / (c*x) - b*x + (a*y - (y - b)/c) + a*x / (y + c) + x / (a - y) + b / (x + c) / y",
    "(a + x) * (b + x) - (c + x) / (a + y) + ((a + x) - (a + x)) + (c + y) / (c + y)",
    "a*sin(1e8*b*x) + cos(x/c) + atan(a/(x - b)) + tanh(c*x)",
    "abs(a + x)^b + abs(c)^x + abs(x)^(a*y) + log(abs(b*x)) + logaddexp(a*x, b)",
    "where(x > a, b*x, c) + where(a > b, x, y) + max(x, a) + (b < y)",
    "chosen * x + chosen",
    "where(a > b, exp(a) * -c, sin(b) / c) + abs(a)^b - c",
    "0 * -abs(a + x)",
    "x",
    "2",
];

/// On each side of the edges of a register, a group and a block.
const ROWS: [usize; 12] = [0, 1, 7, 8, 9, 17, 32, 33, 100, 256, 257, 600];

const EXTREMES: [f64; 7] = [0.0, -0.0, 5e-324, 800.0, f64::MAX, f64::NEG_INFINITY, f64::NAN];

fn instruction_sets() -> Vec<Arch> {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets
}

fn build(text: &'static str, rows: usize, random: &mut Random) -> (Graph, Node) {
    let mut graph = Graph::default();
    let [a, b, c] = [0, 1, 2].map(|index| graph.parameter(index));
    let [x, y] = [(); 2].map(|()| graph.column(random.normals(rows.max(1))));
    let chosen = graph.gather(&[a, b, c], &(0..rows.max(1)).map(|row| row * row % 3).collect::<Vec<_>>());
    let node = graph.formula(text, &[("a", a), ("b", b), ("c", c), ("x", x), ("y", y), ("chosen", chosen)]);
    (graph, node)
}

/// All NaNs count as one.
fn bits(outputs: &[f64]) -> Vec<u64> {
    outputs.iter().map(|&value| if value.is_nan() { f64::NAN } else { value }.to_bits()).collect()
}

#[test]
fn a_point_gets_the_same_bits_in_any_batch_on_every_instruction_set() {
    let mut random = Random::at(1, Purpose::Start, &[]);
    let mut points: Vec<Vec<f64>> = (0..3 * GROUP).map(|_| random.normals(3)).collect();
    for (index, extreme) in EXTREMES.into_iter().enumerate() {
        points[GROUP + 4 * index][index % 3] = extreme;
    }
    let points: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
    for (text, rows) in FORMULAS.into_iter().flat_map(|text| ROWS.map(|rows| (text, rows))) {
        let (mut graph, node) = build(text, rows, &mut random);
        let outputs = [Output::SumOfSquares(node), Output::Value(graph.parameter(1)), Output::Sum(node)];
        let program = Arc::new(Program::compile(&graph, &outputs, rows));
        assert_eq!(Abreast::points_to_take(&program, GROUP), GROUP);
        let mut alone = Machine::with_instructions(&program, Arch::Scalar);
        let expected: Vec<_> = points.iter().map(|point| bits(alone.run(point, &[]))).collect();
        for set in instruction_sets() {
            // One machine does them all, so an earlier batch must leave nothing behind.
            let mut machine = Machine::with_instructions(&program, set);
            for batch in [0..3 * GROUP, 5..5, 40..42, 3..23, 20..20 + GROUP - 1, 9..9 + GROUP + 1] {
                let found: Vec<_> = machine.run_together(&points[batch.clone()]).map(bits).collect();
                assert_eq!(found, expected[batch.clone()], "{text}, {rows} rows, points {batch:?}");
                assert_eq!(bits(machine.run(points[batch.start], &[])), expected[batch.start]);
            }
        }
    }
}

#[test]
fn fusion_gives_the_bits_of_one_operation_at_a_time() {
    const ROWS: usize = 70;
    let mut random = Random::at(2, Purpose::Start, &[]);
    for text in FORMULAS {
        let (point, [x, y]) = (random.normals(3), [(); 2].map(|()| random.normals(ROWS)));
        // With constants for parameters, the graph works out each operation as it is read.
        let [fused, folded] = [false, true].map(|is_folded| {
            let mut graph = Graph::default();
            let [a, b, c] =
                [0, 1, 2].map(|at| if is_folded { graph.constant(point[at]) } else { graph.parameter(at) });
            let [x, y] = [&x, &y].map(|values| graph.column(values.clone()));
            let node =
                graph.formula(text, &[("a", a), ("b", b), ("c", c), ("x", x), ("y", y), ("chosen", b)]);
            bits(
                Machine::new(&Arc::new(Program::compile(&graph, &[Output::Rows(node)], ROWS)))
                    .run(&point, &[]),
            )
        });
        assert_eq!(fused, folded, "{text}");
    }
}

#[test]
fn a_few_points_do_not_pay_for_a_whole_group() {
    let (graph, node) = build(FORMULAS[0], 100, &mut Random::at(1, Purpose::Start, &[]));
    let program = Program::compile(&graph, &[Output::Sum(node)], 100);
    let taken = [2, GROUP - 1, GROUP + 2].map(|points| Abreast::points_to_take(&program, points));
    assert_eq!(taken, [0, GROUP - 1, GROUP]);
}
