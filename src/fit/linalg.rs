//! The little linear algebra that proposals need, with sums in a fixed order.
//!
//! Decompositions come from nalgebra. Its matrix product is not used, since that picks its
//! instructions at run time and would make the draws depend on the processor.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

pub type Matrix = DMatrix<f64>;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    a_rest.iter().zip(b_rest).fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, (a, b)| sum + a * b)
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// `to += factor * step`
pub fn add_scaled(to: &mut [f64], factor: f64, step: &[f64]) {
    to.iter_mut().zip(step).for_each(|(to, step)| *to += factor * step);
}

/// `from + factor * step`
pub fn moved(from: &[f64], factor: f64, step: &[f64]) -> Vec<f64> {
    from.iter().zip(step).map(|(from, step)| from + factor * step).collect()
}

pub fn scaled(vector: &[f64], factor: f64) -> Vec<f64> {
    vector.iter().map(|value| factor * value).collect()
}

/// `a - b`
pub fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    moved(a, -1.0, b)
}

/// The sum of the vectors, each times its weight.
pub fn combination(weights: &[f64], vectors: &[Vec<f64>]) -> Vec<f64> {
    let mut sum = vec![0.0; vectors.first().map_or(0, Vec::len)];
    weights.iter().zip(vectors).for_each(|(&weight, vector)| add_scaled(&mut sum, weight, vector));
    sum
}

/// Lends a copy of `x`, which is on the stack if it is short.
pub fn with_copy<R>(x: &[f64], work: impl FnOnce(&mut [f64]) -> R) -> R {
    match [0.0; 16].get_mut(..x.len()) {
        Some(copy) => {
            copy.copy_from_slice(x);
            work(copy)
        }
        None => work(&mut x.to_vec()),
    }
}

/// `length` along one axis.
pub fn along(dimension: usize, axis: usize, length: f64) -> Vec<f64> {
    (0..dimension).map(|other| if other == axis { length } else { 0.0 }).collect()
}

/// The eigenvalues and unit eigenvectors of a symmetric matrix, of which the lower half is read.
pub fn eigen(matrix: Matrix) -> Option<Vec<(f64, Vec<f64>)>> {
    let is_usable = !matrix.is_empty() && matrix.iter().all(|value| value.is_finite());
    let found = is_usable.then(|| matrix.try_symmetric_eigen(f64::EPSILON, 100_000))??;
    Some(
        found
            .eigenvalues
            .iter()
            .zip(found.eigenvectors.column_iter())
            .map(|(&value, vector)| (value, vector.iter().copied().collect()))
            .collect(),
    )
}

/// Least squares of `targets` on `features`, from rows of a weight, features and targets: a row of coefficients for each target.
pub fn least_squares(
    rows: impl Iterator<Item = (f64, Vec<f64>, Vec<f64>)>,
    features: usize,
    targets: usize,
) -> Option<Vec<Vec<f64>>> {
    let (mut gram, mut sums) = (Triangle::from_fn(features, |_, _| 0.0), vec![vec![0.0; features]; targets]);
    for (weight, feature, target) in rows {
        gram.add_outer(weight, &feature);
        sums.iter_mut().zip(target).for_each(|(sum, target)| add_scaled(sum, weight * target, &feature));
    }
    let size = (0..features).map(|index| gram.row(index)[index]).fold(0.0, f64::max);
    let factor = Triangle::from_fn(features, |a, b| gram.row(a)[b] + if a == b { 1e-12 * size } else { 0.0 })
        .cholesky()?;
    for sum in &mut sums {
        factor.solve(sum);
        factor.solve_transposed(sum);
    }
    Some(sums)
}

/// A lower triangular matrix L, row after row. It stands for the covariance L L'.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Triangle {
    size: usize,
    entries: Vec<f64>,
}

impl Triangle {
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Triangle {
        Triangle {
            size,
            entries: (0..size)
                .flat_map(|row| (0..=row).map(move |column| (row, column)))
                .map(|(r, c)| entry(r, c))
                .collect(),
        }
    }

    pub fn diagonal(lengths: &[f64]) -> Triangle {
        Triangle::from_fn(lengths.len(), |row, column| if row == column { lengths[row] } else { 0.0 })
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.entries[row * (row + 1) / 2..][..=row]
    }

    fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.entries[row * (row + 1) / 2..][..=row]
    }

    /// Adds `weight * v v'`, while this holds the lower half of a symmetric matrix.
    pub fn add_outer(&mut self, weight: f64, v: &[f64]) {
        (0..self.size).for_each(|row| add_scaled(self.row_mut(row), weight * v[row], v));
    }

    /// The Cholesky factor of the symmetric matrix whose lower half this holds.
    pub fn cholesky(mut self) -> Option<Triangle> {
        for row in 0..self.size {
            for column in 0..=row {
                let whole = self.row(row)[column];
                let rest = whole - dot(&self.row(row)[..column], self.row(column));
                // A pivot at the level of rounding is no evidence of any width.
                if column == row && !(rest > 1e-14 * whole && rest.is_finite()) {
                    return None;
                }
                self.row_mut(row)[column] =
                    if column == row { rest.sqrt() } else { rest / self.row(column)[column] };
            }
        }
        Some(self)
    }

    /// The factor of the sum of `a a'` over the given axes, by QR so that thin directions survive.
    pub fn spanning(axes: &[Vec<f64>]) -> Option<Triangle> {
        let size = axes.first()?.len();
        let r = Matrix::from_fn(axes.len().max(size), size, |axis, entry| {
            axes.get(axis).map_or(0.0, |axis| axis[entry])
        })
        .qr()
        .r();
        let factor = Triangle::from_fn(size, |row, column| r[(column, row)] * r[(column, column)].signum());
        (factor.log_determinant().is_finite() && factor.entries.iter().all(|entry| entry.is_finite()))
            .then_some(factor)
    }

    pub fn columns(&self) -> Vec<Vec<f64>> {
        (0..self.size)
            .map(|column| {
                (0..self.size).map(|row| self.row(row).get(column).copied().unwrap_or(0.0)).collect()
            })
            .collect()
    }

    /// An entry of L L'.
    pub fn covariance(&self, a: usize, b: usize) -> f64 {
        dot(self.row(a.min(b)), self.row(a.max(b)))
    }

    pub fn scaled(&self, factor: f64) -> Triangle {
        Triangle { size: self.size, entries: scaled(&self.entries, factor) }
    }

    pub fn log_determinant(&self) -> f64 {
        // A product needs one log in place of many; its exponent is set apart before it can overflow.
        let (product, exponent) = (0..self.size).fold((1.0, 0), |(product, exponent), row| {
            let product: f64 = product * self.row(row)[row];
            let (fraction, power) =
                if (1e-50..1e50).contains(&product) { (product, 0) } else { libm::frexp(product) };
            (fraction, exponent + power)
        });
        libm::log(product) + f64::from(exponent) * std::f64::consts::LN_2
    }

    pub fn inverse(&self) -> Triangle {
        let mut columns: Vec<Vec<f64>> = (0..self.size).map(|axis| along(self.size, axis, 1.0)).collect();
        columns.iter_mut().for_each(|column| self.solve(column));
        Triangle::from_fn(self.size, |row, column| columns[column][row])
    }

    /// `v = L v`
    pub fn apply(&self, v: &mut [f64]) {
        (0..self.size).rev().for_each(|row| v[row] = dot(self.row(row), v));
    }

    /// `v = L^-1 v`
    pub fn solve(&self, v: &mut [f64]) {
        for index in 0..self.size {
            // Only the last terms, taken one by one, and no division wait for the entries just found.
            let (row, settled) = (self.row(index), index.saturating_sub(8));
            let rest = if settled == 0 { v[index] } else { v[index] - dot(&row[..settled], v) };
            let recent = row[settled..index].iter().zip(&v[settled..index]);
            v[index] = recent.fold(rest, |rest, (entry, found)| rest - entry * found) * (1.0 / row[index]);
        }
    }

    /// `v = L'^-1 v`
    pub fn solve_transposed(&self, v: &mut [f64]) {
        for index in (0..self.size).rev() {
            let (row, (before, rest)) = (self.row(index), v.split_at_mut(index));
            rest[0] /= row[index];
            add_scaled(before, -rest[0], row);
        }
    }
}

/// A centre and a covariance: the map between a Gaussian and the unit one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ellipsoid {
    pub centre: Vec<f64>,
    pub factor: Triangle,
}

impl Ellipsoid {
    pub fn unit(dimension: usize) -> Ellipsoid {
        Ellipsoid { centre: vec![0.0; dimension], factor: Triangle::diagonal(&vec![1.0; dimension]) }
    }

    /// The weighted mean, and the lower half of the weighted sum of squares about it.
    pub fn moments<'a>(
        points: impl Iterator<Item = (f64, &'a [f64])> + Clone,
        dimension: usize,
    ) -> (Vec<f64>, Triangle) {
        let total: f64 = points.clone().map(|(weight, _)| weight).sum();
        let mut centre = vec![0.0; dimension];
        points.clone().for_each(|(weight, x)| add_scaled(&mut centre, weight / total, x));
        let (mut squares, mut offset) = (Triangle::from_fn(dimension, |_, _| 0.0), vec![0.0; dimension]);
        for (weight, x) in points {
            offset
                .iter_mut()
                .zip(x.iter().zip(&centre))
                .for_each(|(offset, (x, centre))| *offset = x - centre);
            squares.add_outer(weight, &offset);
        }
        (centre, squares)
    }

    pub fn standardise(&self, x: &mut [f64]) {
        add_scaled(x, -1.0, &self.centre);
        self.factor.solve(x);
    }

    pub fn restore(&self, z: &mut [f64]) {
        self.factor.apply(z);
        add_scaled(z, 1.0, &self.centre);
    }

    /// The squared Mahalanobis distance from the centre.
    pub fn distance(&self, x: &[f64]) -> f64 {
        with_copy(x, |z| {
            self.standardise(z);
            z.iter().map(|z| z * z).sum()
        })
    }

    pub fn widened(&self, factor: f64) -> Ellipsoid {
        Ellipsoid { centre: self.centre.clone(), factor: self.factor.scaled(factor) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_a_factor_agree_and_invert() {
        let axes = [vec![2.0, 1.0, 0.0], vec![-1.0, 3.0, 1.0], vec![0.5, 0.0, -4.0]];
        let mut sum = Triangle::from_fn(3, |_, _| 0.0);
        axes.iter().for_each(|axis| sum.add_outer(1.0, axis));
        let (by_cholesky, by_qr) = (sum.clone().cholesky().unwrap(), Triangle::spanning(&axes).unwrap());
        assert!(norm(&difference(&by_cholesky.entries, &by_qr.entries)) < 1e-13);
        assert!((by_qr.covariance(2, 1) - sum.row(2)[1]).abs() < 1e-13);
        let mut v = vec![1.0, 2.0, 3.0];
        by_qr.apply(&mut v);
        by_qr.solve(&mut v);
        assert!(norm(&difference(&v, &[1.0, 2.0, 3.0])) < 1e-13);
        assert!(Triangle::from_fn(2, |_, _| 1.0).cholesky().is_none());
    }
}
