//! A Gaussian about each pixel, with its axes along q and across it (Mildner and Carpenter 1984).

use std::f64::consts::TAU;

use super::{MOST_POINTS, Operator, QGrid, Resolution, within};

/// The rings about a pixel and the points on each, by sasmodels' names. The first is the default.
pub const ACCURACIES: [(&str, [usize; 2]); 4] =
    [("low", [3, 4]), ("med", [5, 6]), ("high", [5, 12]), ("xhigh", [10, 20])];
const SIGMAS: f64 = 3.0;

impl Resolution {
    /// Each pixel has its qx and qy, not both zero, and its standard deviations along q and across it.
    pub fn detector(
        [x, y]: [&[f64]; 2],
        [along, across]: [&[f64]; 2],
        [rings, spokes]: [usize; 2],
    ) -> Result<Resolution, String> {
        let count = within(x.len() as f64 * (rings * spokes) as f64, MOST_POINTS, "values of q")?;
        let outside = |ring: usize| {
            let radius = SIGMAS * ring as f64 / rings as f64;
            libm::exp(-0.5 * radius * radius)
        };
        let (mut offsets, mut weights) = (Vec::new(), Vec::new());
        for (ring, spoke) in (0..rings).flat_map(|ring| (0..spokes).map(move |spoke| (ring, spoke))) {
            let radius = SIGMAS * (ring as f64 + 0.5) / rings as f64;
            let (sine, cosine) = libm::sincos(TAU * spoke as f64 / spokes as f64);
            offsets.push((radius * cosine, radius * sine));
            weights.push((outside(ring) - outside(ring + 1)) / ((1.0 - outside(rings)) * spokes as f64));
        }
        let [mut grid_x, mut grid_y] = [(); 2].map(|()| Vec::with_capacity(count));
        for pixel in 0..x.len() {
            let size = libm::hypot(x[pixel], y[pixel]);
            let (cosine, sine) = (x[pixel] / size, y[pixel] / size);
            for (outward, sideways) in offsets.iter().map(|(a, b)| (a * along[pixel], b * across[pixel])) {
                grid_x.push(x[pixel] + outward * cosine - sideways * sine);
                grid_y.push(y[pixel] + outward * sine + sideways * cosine);
            }
        }
        let grid = QGrid { x: grid_x, y: Some(grid_y) };
        Ok(Resolution { grid, operator: Operator::Stencil(weights), has_background: true })
    }
}
