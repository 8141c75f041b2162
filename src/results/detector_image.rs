//! Puts a detector's pixels, which may lie anywhere, on a square grid for drawing.

use crate::store::{Image, Row};

/// The most cells along a side.
const MOST_CELLS: f64 = 160.0;
/// Cells grow until no more than this share of the filled ones are next to a stray gap.
const MOST_GAPS: f64 = 0.02;

struct Lattice {
    corner: [f64; 2],
    step: f64,
    sides: [usize; 2],
}

impl Lattice {
    /// The pixels at the ends of the ranges are in the middles of cells.
    fn new(ranges: [[f64; 2]; 2], step: f64) -> Lattice {
        Lattice {
            corner: ranges.map(|[low, _]| low - 0.5 * step),
            step,
            sides: ranges.map(|[low, high]| ((high - low) / step + 0.5) as usize + 1),
        }
    }

    fn cell(&self, spot: [f64; 2]) -> usize {
        let [x, y] = [0, 1]
            .map(|axis| (((spot[axis] - self.corner[axis]) / self.step) as usize).min(self.sides[axis] - 1));
        y * self.sides[0] + x
    }

    fn counts(&self, spots: &[[f64; 2]]) -> Vec<u32> {
        let mut counts = vec![0; self.sides[0] * self.sides[1]];
        spots.iter().for_each(|&spot| counts[self.cell(spot)] += 1);
        counts
    }

    /// Whether the cells are finer than the pixels, so that filled and empty ones alternate.
    fn is_too_fine(&self, spots: &[[f64; 2]]) -> bool {
        let (counts, [width, height]) = (self.counts(spots), self.sides);
        let is_stray = |cell: usize, stride: usize| {
            let [before, own, after] = [cell - stride, cell, cell + stride].map(|cell| counts[cell] > 0);
            before == after && before != own
        };
        let inner = (1..height.saturating_sub(1))
            .flat_map(|y| (1..width.saturating_sub(1)).map(move |x| y * width + x));
        let strays = inner.filter(|&cell| is_stray(cell, 1) || is_stray(cell, width)).count();
        strays as f64 > MOST_GAPS * counts.iter().filter(|&&count| count > 0).count() as f64
    }
}

/// `spots` has each row's qx and qy.
pub fn image(spots: &[[f64; 2]], row: impl Fn(usize) -> Row) -> Image {
    let ranges = [0, 1].map(|axis| crate::math::statistics::extent(spots.iter().map(|spot| spot[axis])));
    let span = (ranges[0][1] - ranges[0][0]).max(ranges[1][1] - ranges[1][0]);
    // Files list their pixels line by line, so most are next to the one before.
    let mut strides: Vec<f64> =
        spots.windows(2).map(|pair| (pair[1][0] - pair[0][0]).hypot(pair[1][1] - pair[0][1])).collect();
    strides.sort_by(f64::total_cmp);
    let pitch =
        strides.get(strides.len() / 2).copied().unwrap_or(0.0).min(span / (spots.len() as f64).sqrt() * 4.0);
    let step = if span > 0.0 { pitch.max(span / MOST_CELLS) } else { 1e-3 };
    let mut lattice = Lattice::new(ranges, step);
    while lattice.is_too_fine(spots) {
        lattice = Lattice::new(ranges, 1.05 * lattice.step);
    }

    let counts = lattice.counts(spots);
    let mut cells: Vec<[f32; 3]> =
        counts.iter().map(|&count| [if count > 0 { 0.0 } else { f32::NAN }; 3]).collect();
    for (index, &spot) in spots.iter().enumerate() {
        let (cell, Row { observed, theory, residual, .. }) = (lattice.cell(spot), row(index));
        // Dividing by the root keeps the scatter of the residuals at 1.
        let count = f64::from(counts[cell]);
        for (sum, share) in
            cells[cell].iter_mut().zip([observed / count, theory / count, residual / count.sqrt()])
        {
            *sum += share as f32;
        }
    }
    Image { corner: lattice.corner, step: lattice.step, width: lattice.sides[0], cells }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pixel_of_a_regular_detector_gets_its_own_cell() {
        let spots: Vec<[f64; 2]> =
            (0..600).map(|n| [0.01 * f64::from(n % 30), -0.01 * f64::from(n / 30)]).collect();
        let found = image(&spots, |row| Row { x: 0.0, observed: row as f64, theory: 0.0, residual: 1.0 });
        assert_eq!((found.width, found.cells.len()), (30, 600));
        assert_eq!([found.cells[0], found.cells[599]], [[570.0, 0.0, 1.0], [29.0, 0.0, 1.0]]);
    }
}
