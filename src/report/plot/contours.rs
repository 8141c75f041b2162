//! Highest-density regions of a cloud of points, from a kernel density estimate.

use std::collections::BTreeMap;

use super::axis::bulk;
use super::canvas::Xy;
use crate::math::statistics::mean;
use crate::results::finite;

const CELLS: usize = 56;
/// Empty cells all round, so that every contour closes.
const BORDER: usize = 10;
const SIDE: usize = CELLS + 2 * BORDER;

/// A smoothed histogram. Its grid is sheared along the cloud, so that smoothing does not fatten a thin one.
pub struct KernelDensity {
    heights: Vec<f64>,
    slope: f64,
    origin: Xy,
    cell: Xy,
    /// The height at each point, in rising order.
    at_points: Vec<f64>,
}

impl KernelDensity {
    /// `effective` is how many independent points these are worth.
    pub fn new(points: &[Xy], effective: f64) -> KernelDensity {
        let (xs, ys): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
        let centre = (mean(&xs), mean(&ys));
        let moment = |other: &[f64], mean: f64| {
            xs.iter().zip(other).map(|(x, v)| (x - centre.0) * (v - mean)).sum::<f64>()
        };
        let slope = finite(moment(&ys, centre.1) / moment(&xs, centre.0)).unwrap_or(0.0);
        let sheared: Vec<f64> = points.iter().map(|(x, y)| y - slope * x).collect();
        let [(left, width), (bottom, height)] =
            [bulk(&xs), bulk(&sheared)].map(|[low, high]| (low, (high - low).max(1e-6) / CELLS as f64));
        let origin = (left - BORDER as f64 * width, bottom - BORDER as f64 * height);
        let (heights, cell) = (vec![0.0; SIDE * SIDE], (width, height));
        let mut density = KernelDensity { heights, slope, origin, cell, at_points: vec![] };
        for &point in points {
            density.node(point).into_iter().for_each(|node| density.heights[node] += 1.0);
        }
        // Scott's rule, with the width of a Gaussian that is as concentrated: separate modes stay sharp.
        let squares: f64 = density.heights.iter().map(|height| height * height).sum();
        let spread = points.len() as f64 / (4.0 * std::f64::consts::PI * squares.max(1.0)).sqrt();
        let blur = (1.7 * spread * effective.powf(-1.0 / 6.0)).clamp(1.0, 3.4);
        density.heights = blurred(&blurred(&density.heights, 1, blur), SIDE, blur);
        density.at_points = points.iter().map(|&point| density.at(point)).collect();
        density.at_points.sort_unstable_by(f64::total_cmp);
        density
    }

    fn node(&self, (x, y): Xy) -> Option<usize> {
        let place = |offset: f64, cell: f64| {
            Some((offset / cell).round())
                .filter(|place| (BORDER as f64..=(BORDER + CELLS) as f64).contains(place))
        };
        let (column, row) =
            (place(x - self.origin.0, self.cell.0)?, place(y - self.slope * x - self.origin.1, self.cell.1)?);
        Some(row as usize * SIDE + column as usize)
    }

    pub fn at(&self, point: Xy) -> f64 {
        self.node(point).map_or(0.0, |node| self.heights[node])
    }

    /// The height above which this share of the points lies.
    pub fn level(&self, share: f64) -> f64 {
        let place = ((1.0 - share) * self.at_points.len() as f64) as usize;
        self.at_points.get(place).map_or(f64::INFINITY, |height| 0.999 * height.max(1e-6))
    }

    /// The closed curves at this height, by marching squares.
    pub fn rings(&self, level: f64) -> Vec<Vec<Xy>> {
        let is_in = |node: usize| self.heights[node] >= level;
        // A crossing is named by its inner and its outer node. Each cell links those that enter it to those that leave.
        let mut next = BTreeMap::new();
        for corner in (0..SIDE * (SIDE - 1)).filter(|corner| corner % SIDE < SIDE - 1) {
            let nodes = [corner, corner + 1, corner + SIDE + 1, corner + SIDE];
            let side = |side: usize| (nodes[side % 4], nodes[(side + 1) % 4]);
            for entry in (0..4).filter(|&entry| !is_in(side(entry).0) && is_in(side(entry).1)) {
                let exit = (entry + 1..entry + 4).map(side).find(|&(_, to)| !is_in(to));
                next.extend(exit.map(|exit| ((side(entry).1, side(entry).0), exit)));
            }
        }
        let mut rings = Vec::new();
        while let Some((first, second)) = next.pop_first() {
            let rest = std::iter::successors(Some(second), |crossing| next.remove(crossing));
            let ring = [first].into_iter().chain(rest);
            rings.push(ring.map(|crossing| self.crossing(crossing, level)).collect());
        }
        rings
    }

    fn crossing(&self, (inner, outer): (usize, usize), level: f64) -> Xy {
        let share = (self.heights[inner] - level) / (self.heights[inner] - self.heights[outer]);
        let between = |from: usize, to: usize| from as f64 + share * (to as f64 - from as f64);
        let x = self.origin.0 + self.cell.0 * between(inner % SIDE, outer % SIDE);
        (x, self.origin.1 + self.cell.1 * between(inner / SIDE, outer / SIDE) + self.slope * x)
    }
}

/// A Gaussian blur along one direction of the grid, which stops short of its edge.
fn blurred(heights: &[f64], stride: usize, width: f64) -> Vec<f64> {
    const REACH: usize = BORDER - 2;
    let weights: Vec<f64> =
        (0..=2 * REACH).map(|tap| (-0.5 * ((tap as f64 - REACH as f64) / width).powi(2)).exp()).collect();
    let mut smooth = vec![0.0; heights.len()];
    for (node, height) in heights.iter().enumerate().filter(|(_, height)| **height > 0.0) {
        let taps = smooth[node - REACH * stride..].iter_mut().step_by(stride);
        taps.zip(&weights).for_each(|(out, weight)| *out += height * weight);
    }
    smooth
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn the_region_of_a_thin_gaussian_has_the_exact_area() {
        let (count, thinness) = (20_000, 0.01);
        let point = |index: i32| {
            let radius = (-2.0 * ((f64::from(index) + 0.5) / f64::from(count)).ln()).sqrt();
            let (sine, cosine) = (f64::from(index) * PI * (3.0 - 5f64.sqrt())).sin_cos();
            (radius * cosine, radius * (cosine + thinness * sine))
        };
        let density = KernelDensity::new(&(0..count).map(point).collect::<Vec<_>>(), count.into());
        for share in [0.68, 0.95] {
            let rings = density.rings(density.level(share));
            assert_eq!(rings.len(), 1);
            let area: f64 =
                rings[0].windows(2).map(|side| 0.5 * (side[0].0 * side[1].1 - side[1].0 * side[0].1)).sum();
            let exact = -2.0 * PI * (1.0 - share).ln() * thinness;
            assert!((area.abs() / exact - 1.0).abs() < 0.04, "{area} against {exact}");
        }
    }
}
