//! The few numbers of each call that are interpolated, and the cost that they give.
//!
//! Near one mode, all the curves of a model lie in a space of few dimensions. Each block of residuals
//! becomes its coordinates there, and the sum of squares that those leave out. One last number holds
//! whatever else is in the cost, which for a model without residuals is all of it.

use ndarray::Array2;

use super::sketch::cost_of_squares;
use super::{Sketch, TrainingPoint};
use crate::infer::Space;
use crate::math::arrays::stack_rows;
use crate::math::linalg::{add_scaled, dot, scaled};

/// In variances of one residual: what a curve may have outside the space.
const LEFT_OUT: f64 = 0.01;
/// Each coordinate slows every use of the emulator. There are at most so many, and one more for each parameter.
const MOST_COORDINATES: usize = 40;

#[derive(Clone, Default)]
pub struct Components {
    /// For each block, its number of coordinates, and of residuals if their noise is estimated.
    pub blocks: Vec<(usize, Option<usize>)>,
}

impl Components {
    /// Also gives the numbers of each point, in a row. The first point should be a good fit.
    pub fn of(points: &[&TrainingPoint], sketch: &Sketch, space: &Space) -> (Components, Array2<f64>) {
        let (mut components, mut rows) = (Components::default(), vec![Vec::new(); points.len()]);
        let mut remainders: Vec<f64> = points.iter().map(|point| point.misfit(space)).collect();
        for (index, block) in sketch.blocks.iter().enumerate() {
            let (squares, mut rests): (Vec<f64>, Vec<Vec<f64>>) = (points.iter())
                .map(|point| sketch.block_in(index, &point.outputs))
                .map(|(squares, numbers)| (squares, numbers.to_vec()))
                .unzip();
            let (mut left_out, mut count) = (squares.clone(), 0);
            // Gram-Schmidt with pivoting: each new direction is what is left of the worst-described curve.
            while count < MOST_COORDINATES + space.dimension() {
                let lengths = rests.iter().map(|rest| (dot(rest, rest), rest));
                let worst = lengths.max_by(|a, b| a.0.total_cmp(&b.0));
                let Some((length, rest)) =
                    worst.filter(|worst| worst.0 > LEFT_OUT * block.variance(squares[0]))
                else {
                    break;
                };
                let direction = scaled(rest, 1.0 / length.sqrt());
                for ((rest, row), left_out) in rests.iter_mut().zip(&mut rows).zip(&mut left_out) {
                    let coordinate = dot(rest, &direction);
                    add_scaled(rest, -coordinate, &direction);
                    row.push(coordinate);
                    *left_out -= coordinate * coordinate;
                }
                count += 1;
            }
            for (point, row) in rows.iter_mut().enumerate() {
                row.push(left_out[point]);
                remainders[point] -= cost_of_squares(squares[point], block.estimated_from());
            }
            components.blocks.push((count, block.estimated_from()));
        }
        rows.iter_mut().zip(remainders).for_each(|(row, remainder)| row.push(remainder));
        (components, stack_rows(rows[0].len(), rows))
    }

    /// The cost without the prior's, from one point's numbers.
    pub fn misfit(&self, mut numbers: &[f64]) -> f64 {
        let mut cost = 0.0;
        for &(count, estimated_from) in &self.blocks {
            cost +=
                cost_of_squares(dot(&numbers[..count], &numbers[..count]) + numbers[count], estimated_from);
            numbers = &numbers[count + 1..];
        }
        cost + numbers[0]
    }
}
