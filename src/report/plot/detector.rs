//! A detector's data, theory and residuals, as three images side by side.

use ndarray::Array2;

use super::axis::PlotAxis;
use super::canvas::Canvas;
use super::panel::{Area, BOTTOM_MARGIN, LEFT_MARGIN, Labels, Panel};
use crate::math::statistics::{Sorted, extent};
use crate::store::Image;

const SIDE: f64 = 270.0;
const PITCH: f64 = LEFT_MARGIN + SIDE + 10.0;
pub const WIDTH: f64 = 3.0 * PITCH + 14.0;
const TOP_MARGIN: f64 = 42.0;
const BAR: f64 = 10.0;
const SHADES: usize = 63;

/// Dark to light, through stops of van der Walt and Smith's viridis.
const INTENSITY: &[[u8; 3]] = &[[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
/// Through a grey that differs from the white of a masked pixel.
const RESIDUAL: &[[u8; 3]] = &[[0, 62, 110], [79, 155, 203], [232, 232, 232], [236, 146, 74], [140, 45, 0]];

fn colour(stops: &[[u8; 3]], shade: usize) -> String {
    let place = shade as f64 / (SHADES - 1) as f64 * (stops.len() - 1) as f64;
    let below = (place as usize).min(stops.len() - 2);
    let mix = |part: usize| {
        let [from, to] = [below, below + 1].map(|stop| f64::from(stops[stop][part]));
        (from + (to - from) * (place - below as f64)).round() as u8
    };
    format!("#{:02x}{:02x}{:02x}", mix(0), mix(1), mix(2))
}

/// One scale for the data and the theory. Noise about zero would stretch a log scale without end.
fn intensity_scale(image: &Image, is_log: bool) -> PlotAxis {
    let layer = |layer: usize| image.cells.iter().map(move |cell| f64::from(cell[layer]));
    let [data, theory] = [0, 1].map(|n| {
        let values: Vec<f64> = layer(n).filter(|y| y.is_finite() && (!is_log || *y > 0.0)).collect();
        Sorted::new(&values).quantiles([if is_log { 0.02 } else { 0.0 }, 1.0])
    });
    // A theory that is far off must not wash out the data.
    let ends = if data[0].is_nan() { theory } else { data };
    PlotAxis::around(ends.into_iter(), is_log, "I(q)")
}

/// Draws from `top` down, and gives the height that it took.
pub fn draw(canvas: &mut Canvas, top: f64, image: &Image, is_log: bool, titles: [&str; 2]) -> f64 {
    let (rows, columns) = (image.cells.len() / image.width.max(1), image.width);
    let sides = [columns as f64, rows as f64];
    let [x, y] = [(0, "qx (1/Å)"), (1, "qy (1/Å)")].map(|(axis, name)| {
        PlotAxis::linear([image.corner[axis], image.corner[axis] + sides[axis] * image.step], name)
    });
    let [width, height] = sides.map(|side| (SIDE * side / sides[0].max(sides[1])).max(0.25 * SIDE).round());
    let reach = extent(image.cells.iter().map(|cell| f64::from(cell[2].abs())))[1].clamp(3.0, 5.0);
    let (intensity, residual) =
        (intensity_scale(image, is_log), PlotAxis::linear([-reach, reach], "residual"));
    let layers = [
        ("data", &intensity, INTENSITY),
        (titles[1], &intensity, INTENSITY),
        ("theory − data", &residual, RESIDUAL),
    ];
    let shown = (0..layers.len()).filter(|&layer| image.cells.iter().any(|cell| !cell[layer].is_nan()));
    let bar_top = top + TOP_MARGIN + height + BOTTOM_MARGIN;
    for (place, layer) in shown.enumerate() {
        let (title, scale, stops) = layers[layer];
        let area = Area { left: place as f64 * PITCH + LEFT_MARGIN, top: top + TOP_MARGIN, width, height };
        let shade = |(row, column): (usize, usize)| {
            let share = scale.share(f64::from(image.cells[(rows - 1 - row) * columns + column][layer]));
            (!share.is_nan()).then(|| ((share.max(0.0) * SHADES as f64) as usize).min(SHADES - 1))
        };
        let palette: Vec<String> = (0..SHADES).map(|shade| colour(stops, shade)).collect();
        canvas.cells(area, &Array2::from_shape_fn((rows, columns), shade), &palette);
        Panel { area, x: &x, y: &y }.finish(canvas, true);
        area.heading(canvas, title);

        let bar = Panel { area: Area { top: bar_top, width: SIDE, height: BAR, ..area }, x: scale, y: &y };
        canvas.cells(bar.area, &Array2::from_shape_fn((1, SHADES), |(_, shade)| Some(shade)), &palette);
        bar.frame(canvas);
        bar.x_axis(canvas, Labels::Level, true);
    }
    let whole =
        Area { left: LEFT_MARGIN, top: top + TOP_MARGIN - 20.0, width: WIDTH - LEFT_MARGIN - 24.0, height };
    whole.heading(canvas, titles[0]);
    bar_top + BAR + BOTTOM_MARGIN - top
}
