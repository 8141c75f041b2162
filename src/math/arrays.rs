//! Rows of `ndarray` arrays as slices.
//!
//! A set of points is an array with a point in each row. Arithmetic on one point takes a slice,
//! because `ndarray`'s own sums do not promise an order, and so would not fix the bits of a draw.

use ndarray::Array2;

const ROW_MAJOR: &str = "arrays are stored row after row";

pub trait Rows {
    /// Every number, row after row.
    fn flat(&self) -> &[f64];
    fn row_slice(&self, row: usize) -> &[f64];
    fn row_slice_mut(&mut self, row: usize) -> &mut [f64];
    fn row_slices(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone;
    fn row_slices_mut(&mut self) -> impl Iterator<Item = &mut [f64]>;
    fn copy_row(&mut self, from: usize, to: usize);
}

impl Rows for Array2<f64> {
    fn flat(&self) -> &[f64] {
        self.as_slice().expect(ROW_MAJOR)
    }

    #[inline]
    fn row_slice(&self, row: usize) -> &[f64] {
        self.row(row).to_slice().expect(ROW_MAJOR)
    }

    #[inline]
    fn row_slice_mut(&mut self, row: usize) -> &mut [f64] {
        self.row_mut(row).into_slice().expect(ROW_MAJOR)
    }

    fn row_slices(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
        let (numbers, width) = (self.flat(), self.ncols());
        (0..self.nrows()).map(move |row| &numbers[row * width..][..width])
    }

    fn row_slices_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let width = self.ncols().max(1);
        self.as_slice_mut().expect(ROW_MAJOR).chunks_mut(width)
    }

    #[inline]
    fn copy_row(&mut self, from: usize, to: usize) {
        let width = self.ncols();
        self.as_slice_mut().expect(ROW_MAJOR).copy_within(from * width..(from + 1) * width, to * width);
    }
}

/// An array of these rows, each of which has `width` numbers.
pub fn stack_rows(width: usize, rows: impl IntoIterator<Item: AsRef<[f64]>>) -> Array2<f64> {
    let rows = rows.into_iter();
    let mut numbers = Vec::with_capacity(rows.size_hint().0 * width);
    let count = rows.map(|row| numbers.extend_from_slice(row.as_ref())).count();
    Array2::from_shape_vec((count, width), numbers).expect("the rows are equally long")
}
