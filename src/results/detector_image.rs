//! Puts a detector's pixels, which may lie anywhere, on a square grid for drawing.

use crate::store::{Image, Row};

/// The most cells along a side, which keeps the SVG small.
const MAX_CELLS: f64 = 160.0;
/// Cells grow until the isolated ones, filled or empty, are no more than this share of those filled.
const MAX_GAPS: f64 = 0.02;

struct CellGrid {
    corner: [f64; 2],
    step: f64,
    sides: [usize; 2],
}

impl CellGrid {
    /// The pixels at the ends of the ranges are in the middles of cells.
    fn new(ranges: [[f64; 2]; 2], step: f64) -> CellGrid {
        CellGrid {
            corner: ranges.map(|[low, _]| low - 0.5 * step),
            step,
            sides: ranges.map(|[low, high]| ((high - low) / step + 0.5) as usize + 1),
        }
    }

    fn cell(&self, pixel: [f64; 2]) -> usize {
        let [x, y] = [0, 1]
            .map(|axis| (((pixel[axis] - self.corner[axis]) / self.step) as usize).min(self.sides[axis] - 1));
        y * self.sides[0] + x
    }

    fn counts(&self, pixels: &[[f64; 2]]) -> Vec<u32> {
        let mut counts = vec![0; self.sides[0] * self.sides[1]];
        pixels.iter().for_each(|&pixel| counts[self.cell(pixel)] += 1);
        counts
    }

    /// Whether the cells are finer than the pixels, so that filled and empty ones alternate.
    fn is_too_fine(&self, pixels: &[[f64; 2]]) -> bool {
        let (counts, [width, height]) = (self.counts(pixels), self.sides);
        let is_isolated = |cell: usize, stride: usize| {
            let [before, own, after] = [cell - stride, cell, cell + stride].map(|cell| counts[cell] > 0);
            before == after && before != own
        };
        let inner = (1..height.saturating_sub(1))
            .flat_map(|y| (1..width.saturating_sub(1)).map(move |x| y * width + x));
        let isolated = inner.filter(|&cell| is_isolated(cell, 1) || is_isolated(cell, width)).count();
        isolated as f64 > MAX_GAPS * counts.iter().filter(|&&count| count > 0).count() as f64
    }
}

/// `pixels` has each row's qx and qy.
pub fn image(pixels: &[[f64; 2]], row: impl Fn(usize) -> Row) -> Image {
    let ranges = [0, 1].map(|axis| crate::math::statistics::extent(pixels.iter().map(|pixel| pixel[axis])));
    let span = (ranges[0][1] - ranges[0][0]).max(ranges[1][1] - ranges[1][0]);
    // Files list their pixels line by line, so most are next to the one before.
    let mut strides: Vec<f64> =
        pixels.windows(2).map(|pair| (pair[1][0] - pair[0][0]).hypot(pair[1][1] - pair[0][1])).collect();
    strides.sort_by(f64::total_cmp);
    let pitch =
        strides.get(strides.len() / 2).copied().unwrap_or(0.0).min(span / (pixels.len() as f64).sqrt() * 4.0);
    let step = if span > 0.0 { pitch.max(span / MAX_CELLS) } else { 1e-3 };
    let mut grid = CellGrid::new(ranges, step);
    while grid.is_too_fine(pixels) {
        grid = CellGrid::new(ranges, 1.05 * grid.step);
    }

    let counts = grid.counts(pixels);
    let mut cells: Vec<[f32; 3]> =
        counts.iter().map(|&count| [if count > 0 { 0.0 } else { f32::NAN }; 3]).collect();
    for (index, &pixel) in pixels.iter().enumerate() {
        let (cell, Row { observed, theory, residual, .. }) = (grid.cell(pixel), row(index));
        // Dividing by the root keeps the scatter of the residuals at 1.
        let count = f64::from(counts[cell]);
        for (sum, share) in
            cells[cell].iter_mut().zip([observed / count, theory / count, residual / count.sqrt()])
        {
            *sum += share as f32;
        }
    }
    Image { corner: grid.corner, step: grid.step, width: grid.sides[0], cells }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pixel_of_a_regular_detector_gets_its_own_cell() {
        let pixels: Vec<[f64; 2]> =
            (0..600).map(|n| [0.01 * f64::from(n % 30), -0.01 * f64::from(n / 30)]).collect();
        let found = image(&pixels, |row| Row { x: 0.0, observed: row as f64, theory: 0.0, residual: 1.0 });
        assert_eq!((found.width, found.cells.len()), (30, 600));
        assert_eq!([found.cells[0], found.cells[599]], [[570.0, 0.0, 1.0], [29.0, 0.0, 1.0]]);
    }
}
