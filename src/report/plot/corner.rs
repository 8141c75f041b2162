//! How the quantities vary together: every pair if they are few, and else the most correlated.

use super::axis::{PlotAxis, TICK_SIZE};
use super::canvas::{Anchor, Canvas, Figure, Key, LEGEND_HEIGHT, SvgPath, Xy};
use super::colour::{BLUE, GREY, INK, INNER, OUTER};
use super::contours::KernelDensity;
use super::font;
use super::histograms::{Histogram, axis_of, drawable};
use super::panel::{Area, BOTTOM_MARGIN, LEFT_MARGIN, Labels, Panel, PanelGrid};
use crate::report::publish::Report;

const MAX_IN_CORNER: usize = 10;
const MAX_PAIRS: usize = 12;
const MAX_IN_MATRIX: usize = 200;
const MAX_POINTS: usize = 8000;
/// Of this many draws, those outside the outer region are shown.
const MAX_DOTS: usize = 1500;
/// From -1 to 1: orange through white to blue.
const SHADES: [&str; 11] = [
    "#8c3b00", "#c05a0a", "#e58a3c", "#f5b982", "#fbe1c6", "#ffffff", "#d6e8f4", "#a3cae4", "#62a4d0",
    "#2379b5", "#084b7f",
];

const KEYS: [(Key, &str); 4] = [
    (Key::Patch(INNER), "68%"),
    (Key::Patch(OUTER), "95%"),
    (Key::Dot(GREY), "other draws"),
    (Key::Dot(INK), "best fit"),
];

pub fn figure(report: &Report) -> Option<Figure> {
    if !report.sample.has_draws() {
        return from_curvature(report);
    }
    let mut shown = drawable(report);
    shown.retain(|&index| report.parameter(index).std > Some(0.0));
    match shown.len() {
        0 | 1 => None,
        2..=MAX_IN_CORNER => Some(corner(report, &shown)),
        _ => Some(strongest_pairs(report, &shown)),
    }
}

/// Shades the regions of one pair. The work is done in shares of the axes, where every scale is alike.
fn joint_regions(canvas: &mut Canvas, panel: &Panel, report: &Report, pair: [usize; 2]) {
    let [xs, ys] = pair.map(|index| &report.sample.series[index].draws);
    let [first, second] = pair.map(|index| report.parameter(index));
    // Whole numbers are spread over their cells, by a sequence that leaves no gaps.
    let share = |axis: &PlotAxis, value: f64, turn: f64| {
        axis.share(if axis.is_whole { value + turn.fract() - 0.5 } else { value })
    };
    let point = |draw: usize| {
        let x = share(panel.x, xs[draw], draw as f64 * 0.754_877_7);
        (x, share(panel.y, ys[draw], draw as f64 * 0.569_840_3))
    };
    let points: Vec<Xy> = (0..xs.len()).step_by(xs.len().div_ceil(MAX_POINTS)).map(point).collect();
    let effective =
        [first.ess_bulk, second.ess_bulk].into_iter().flatten().fold(points.len() as f64, f64::min);
    let (density, unit) = (KernelDensity::new(&points, effective), PlotAxis::linear([0.0, 1.0], ""));
    let square = Panel { area: panel.area, x: &unit, y: &unit };
    let (outer, inner) = (density.level(0.95), density.level(0.68));
    let dotted = points.iter().copied().step_by(points.len().div_ceil(MAX_DOTS));
    canvas.dots(&square.dots(dotted.filter(|&point| density.at(point) < outer)), "#9aa3ad", 1.4);
    for (level, colour) in [(outer, OUTER), (inner, INNER)] {
        let mut path = SvgPath::default();
        for ring in density.rings(level) {
            path.polygon(ring.into_iter().map(|(x, y)| square.position(x, y)));
        }
        canvas.fill(&path, colour);
        canvas.stroke(&path, BLUE, 0.5);
    }
    canvas.dots(&panel.dots(first.best.zip(second.best)), INK, 3.6);
}

fn corner(report: &Report, shown: &[usize]) -> Figure {
    const GAP: f64 = 11.0;
    let (count, mut canvas) = (shown.len(), Canvas::default());
    let pitch = (900.0 / count as f64).floor().clamp(96.0, 210.0);
    let labels = if pitch < 170.0 { Labels::Turned } else { Labels::Inset };
    let axes: Vec<PlotAxis> = shown.iter().map(|&index| axis_of(report, index)).collect();
    canvas.legend(LEFT_MARGIN, &KEYS);
    for (row, column) in (0..count).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        let (left, top) = (LEFT_MARGIN + column as f64 * pitch, LEGEND_HEIGHT + 4.0 + row as f64 * pitch);
        let (area, x) = (Area { left, top, width: pitch - GAP, height: pitch - GAP }, &axes[column]);
        let panel = Panel { area, x, y: &axes[row] };
        if row == column {
            Histogram::new(report, shown[row], x).draw(&mut canvas, area, x, report, shown[row]);
        } else {
            joint_regions(&mut canvas, &panel, report, [shown[column], shown[row]]);
            panel.frame(&mut canvas);
            panel.y_axis(&mut canvas, column == 0);
        }
        panel.x_axis(&mut canvas, labels, row == count - 1);
    }
    let (side, below) =
        (count as f64 * pitch, if labels == Labels::Turned { LEFT_MARGIN } else { BOTTOM_MARGIN });
    let caption = "Each pair of quantities, with the smallest regions that hold 68% and 95% of the draws. A thin slanting region means that the data fix a combination of the two better than either.";
    canvas.finish(LEFT_MARGIN + side + 14.0, LEGEND_HEIGHT + side + below, "Corner plot", caption.into())
}

fn strongest_pairs(report: &Report, shown: &[usize]) -> Figure {
    let (mut pairs, mut canvas) = (report.sample.pairs(shown), Canvas::default());
    let all = pairs.len();
    pairs.truncate(MAX_PAIRS);
    let margins = [LEFT_MARGIN, 22.0, 20.0, BOTTOM_MARGIN];
    let grid = PanelGrid { columns: 4, cells: pairs.len(), cell: (245.0, 220.0), margins };
    canvas.legend(LEFT_MARGIN, &KEYS);
    for (cell, &(i, j, correlation)) in pairs.iter().enumerate() {
        let panel = Panel { area: grid.area(cell), x: &axis_of(report, i), y: &axis_of(report, j) };
        joint_regions(&mut canvas, &panel, report, [i, j]);
        panel.finish(&mut canvas, true);
        panel.area.heading(&mut canvas, &format!("r = {correlation:.3}").replace('-', "−"));
    }
    let (_, bottom) = matrix(&mut canvas, report, shown, grid.height() + 10.0);
    let caption = format!(
        "The {} most correlated of {all} pairs, with the smallest regions that hold 68% and 95% of the draws, and the matrix of correlations. `fitmpi report --vars` gives a corner plot of up to {MAX_IN_CORNER} quantities.",
        pairs.len()
    );
    canvas.finish(grid.width(), bottom, "The most correlated pairs", caption)
}

fn from_curvature(report: &Report) -> Option<Figure> {
    let diagonal = report.sample.correlations.diag();
    let shown: Vec<usize> = (0..diagonal.len()).filter(|&index| diagonal[index].is_finite()).collect();
    (shown.len() > 1).then(|| {
        let mut canvas = Canvas::default();
        let (right, bottom) = matrix(&mut canvas, report, &shown, 14.0);
        let caption = "The correlations that the curvature at the best point implies.";
        canvas.finish(right, bottom, "Correlations", caption.into())
    })
}

/// Draws the correlations of the first `MAX_IN_MATRIX`, and returns the far corner.
fn matrix(canvas: &mut Canvas, report: &Report, shown: &[usize], top: f64) -> Xy {
    let shown = &shown[..shown.len().min(MAX_IN_MATRIX)];
    let name = |&index: &usize| font::shortened(&report.sample.quantities[index].name, TICK_SIZE, 130.0);
    let names: Vec<String> = shown.iter().map(name).collect();
    let margin = names.iter().map(|name| font::width(name, TICK_SIZE)).fold(0.0, f64::max) + 18.0;
    let (left, cell) = (margin.max(LEFT_MARGIN), (730.0 / shown.len() as f64).min(44.0));
    let (side, every) = (cell * shown.len() as f64, (12.0 / cell).ceil() as usize);
    let corner = |row: usize, column: usize| (left + column as f64 * cell, top + row as f64 * cell);
    let (mut paths, mut numbers) = (vec![SvgPath::default(); SHADES.len()], Canvas::default());
    for (row, column) in ndarray::indices((shown.len(), shown.len())) {
        let correlation = report.sample.correlations[[shown[row], shown[column]]];
        let (shade, (x, y)) =
            (((correlation.clamp(-1.0, 1.0) + 1.0) * 5.0).round() as usize, corner(row, column));
        if correlation.abs() >= 0.1 {
            paths[shade].rectangle((x, y), corner(row + 1, column + 1));
        }
        if cell >= 36.0 && row != column && correlation.is_finite() {
            let (text, position) =
                (format!("{correlation:.2}").replace('-', "−"), (x + cell / 2.0, y + cell / 2.0 + 3.5));
            numbers.text_in(if correlation.abs() >= 0.7 { "white" } else { INK }, position, &text, TICK_SIZE);
        }
    }
    let (bar, step) = (left + side + 20.0, side.min(220.0) / SHADES.len() as f64);
    for (shade, (path, colour)) in paths.iter_mut().zip(SHADES).enumerate() {
        let y = top + (SHADES.len() - 1 - shade) as f64 * step;
        canvas.fill(path.rectangle((bar, y), (bar + 12.0, y + step)), colour);
        if shade % 5 == 0 {
            let label = ["−1", "0", "1"][shade / 5];
            canvas.text((bar + 17.0, y + step / 2.0 + 3.5), label, TICK_SIZE, Anchor::Start);
        }
    }
    canvas.overlay(numbers);
    let mut frames = SvgPath::default();
    frames.rectangle((left, top), (left + side, top + side));
    canvas.stroke(frames.rectangle((bar, top), (bar + 12.0, top + 11.0 * step)), GREY, 0.8);
    canvas.text((bar + 50.0, top + 5.5 * step), "correlation", 11.0, Anchor::Upright);
    for (place, name) in names.iter().enumerate().step_by(every) {
        let middle = (place as f64 + 0.5) * cell + 3.5;
        canvas.text((left - 5.0, top + middle), name, TICK_SIZE, Anchor::End);
        canvas.text((left + middle, top + side + 5.0), name, TICK_SIZE, Anchor::Hanging);
    }
    (bar + 64.0, top + side + margin)
}
