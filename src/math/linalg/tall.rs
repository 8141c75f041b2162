//! QR decomposition of a tall matrix, a block of rows at a time, so that the work stays in the cache.
//!
//! This is the sequential TSQR of Demmel, Grigori, Hoemmen and Langou (2012).

use super::{Matrix, r_of_qr};

const ROWS_IN_BLOCK: usize = 2048;

/// The square factor R of the matrix whose columns are these numbers, each over its divisor.
pub fn upper_factor(columns: &[(&[f64], f64)]) -> Matrix {
    let (size, rows) = (columns.len(), columns[0].0.len());
    let mut factor = Matrix::zeros(0, size);
    // The factor so far is stacked on each block, and should be a small part of the whole.
    let length = ROWS_IN_BLOCK.max(16 * size);
    for start in (0..rows.max(1)).step_by(length) {
        let (above, end) = (factor.nrows(), rows.min(start + length));
        let height = size.max(above + end - start);
        let mut stacked = Vec::with_capacity(height * size);
        for (index, (column, divisor)) in columns.iter().enumerate() {
            stacked.extend(&factor.as_slice()[index * above..][..above]);
            stacked.extend(column[start..end].iter().map(|value| value / divisor));
            stacked.resize((index + 1) * height, 0.0);
        }
        factor = r_of_qr(Matrix::from_vec(height, size, stacked));
    }
    factor
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::{Purpose, Random};

    #[test]
    fn blocks_give_the_singular_values_of_the_whole_matrix() {
        let mut random = Random::at(1, Purpose::Start, &[]);
        for rows in [1, 3, ROWS_IN_BLOCK, ROWS_IN_BLOCK + 1, 3 * ROWS_IN_BLOCK + 500] {
            let [a, b, c] = [(); 3].map(|()| random.normals(rows));
            // Normal equations would lose this column's difference from the first.
            let near_a: Vec<f64> = a.iter().zip(&b).map(|(a, b)| 2.0 * a + 1e-9 * b).collect();
            let columns = [(&a[..], 1.0), (&near_a[..], 2.0), (&c[..], 0.5)];
            let whole = Matrix::from_fn(rows, 3, |row, column| columns[column].0[row] / columns[column].1);
            let factor = upper_factor(&columns);
            assert_eq!(factor.shape(), (3, 3));
            for (found, expected) in factor.singular_values().iter().zip(&whole.singular_values()) {
                assert!((found / expected - 1.0).abs() < 1e-4, "{rows} rows: {found} is not {expected}");
            }
        }
    }
}
