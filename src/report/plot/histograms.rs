//! Each quantity's marginal distribution.

use super::axis::{PlotAxis, bulk};
use super::canvas::{Canvas, Figure, Key, SvgPath};
use super::colour::{GREY, INK, INNER, MIST, OUTER, VERMILION};
use super::panel::{Area, BOTTOM_MARGIN, Labels, Panel, PanelGrid};
use crate::math::statistics::extent;
use crate::report::publish::Report;
use crate::results::notation::compact;

const MAX_PANELS: usize = 300;
/// With more free parameters, no draw comes near the best in its bin, and the line would be noise.
const MAX_PROFILED: usize = 20;
const PROFILE_CAPTION: &str = " The line is the highest likelihood, prior included, of any draw in each bin. It follows the histogram when the posterior is near Gaussian.";

/// The quantities whose draws are all finite, and so have statistics.
pub fn drawable(report: &Report) -> Vec<usize> {
    (0..report.summary.parameters.len()).filter(|&index| report.parameter(index).p95.is_some()).collect()
}

/// An axis for a quantity's draws, which reaches a bound that they come close to.
pub fn axis_of(report: &Report, index: usize) -> PlotAxis {
    let quantity = &report.sample.quantities[index];
    let [low, high] = bulk(&report.sample.series[index].draws);
    let reach = |end: f64, bound: Option<f64>| {
        bound.filter(|bound| (bound - end).abs() < 0.02 * (high - low) && !quantity.integer).unwrap_or(end)
    };
    PlotAxis::of(quantity, [reach(low, quantity.bounds[0]), reach(high, quantity.bounds[1])])
}

pub struct Histogram {
    edges: Vec<f64>,
    /// As shares of the tallest.
    heights: Vec<f64>,
    /// The highest log posterior in each bin.
    peaks: Vec<f64>,
}

impl Histogram {
    pub fn new(report: &Report, index: usize, axis: &PlotAxis) -> Histogram {
        let (draws, span) = (&report.sample.series[index].draws, axis.high - axis.low);
        let effective = report.parameter(index).ess_bulk.unwrap_or(f64::INFINITY).min(draws.len() as f64);
        let wanted = (2.2 * effective.cbrt()).clamp(24.0, 48.0).round();
        // Every bin must hold equally many whole numbers.
        let width = if axis.is_whole { (span / 48.0).ceil() } else { span / wanted };
        let bins = (span / width - 1e-6).ceil().max(1.0) as usize;
        let (mut heights, mut peaks) = (vec![0.0; bins], vec![f64::NAN; bins]);
        for (&draw, &logp) in draws.iter().zip(&report.sample.logp.draws) {
            if (axis.low..=axis.high).contains(&draw) {
                let bin = (((draw - axis.low) / width) as usize).min(bins - 1);
                (heights[bin], peaks[bin]) = (heights[bin] + 1.0, peaks[bin].max(logp));
            }
        }
        let tallest = extent(heights.iter().copied())[1].max(1.0);
        heights.iter_mut().for_each(|height| *height /= tallest);
        Histogram { edges: (0..=bins).map(|edge| axis.low + width * edge as f64).collect(), heights, peaks }
    }

    /// The corners of its top edge, from one value to another.
    fn outline(&self, [from, to]: [f64; 2]) -> Vec<(f64, f64)> {
        let bins = self.edges.windows(2).zip(&self.heights).filter(|(bin, _)| bin[1] > from && bin[0] < to);
        let top = bins.flat_map(|(bin, &height)| [(bin[0].max(from), height), (bin[1].min(to), height)]);
        [(from, 0.0)].into_iter().chain(top).chain([(to, 0.0)]).collect()
    }

    /// Shades the intervals, and returns the axis of heights.
    pub fn draw(
        &self,
        canvas: &mut Canvas,
        area: Area,
        x: &PlotAxis,
        report: &Report,
        index: usize,
    ) -> PlotAxis {
        let (y, parameter) = (PlotAxis::linear([0.0, 1.08], ""), report.parameter(index));
        let (panel, whole) = (Panel { area, x, y: &y }, [x.low, x.high]);
        let half_step = if x.is_whole { 0.5 } else { 0.0 };
        for (interval, colour) in [(Some(whole), MIST), (parameter.p95, OUTER), (parameter.p68, INNER)] {
            let corners =
                interval.map_or(vec![], |[low, high]| self.outline([low - half_step, high + half_step]));
            canvas.fill(
                SvgPath::default().polygon(corners.into_iter().map(|(x, y)| panel.position(x, y))),
                colour,
            );
        }
        canvas.stroke(&panel.line(self.outline(whole)), GREY, 0.7);
        y
    }

    /// The best posterior density in each bin, over the best of all.
    fn profile(&self) -> impl Iterator<Item = (f64, f64)> {
        let top = extent(self.peaks.iter().copied())[1];
        let bins = self.edges.windows(2).zip(&self.peaks);
        bins.map(move |(bin, peak)| (0.5 * (bin[0] + bin[1]), (peak - top).exp()))
    }
}

pub fn figure(report: &Report) -> Option<Figure> {
    let mut shown = Some(drawable(report)).filter(|shown| !shown.is_empty())?;
    let mut note = String::new();
    if shown.len() > MAX_PANELS {
        note = format!(" These are the first {MAX_PANELS}; --vars picks others.");
        shown.truncate(MAX_PANELS);
    }
    let (columns, cell) = match shown.len() {
        1 => (1, (480.0, 300.0)),
        2 | 4 => (2, (340.0, 230.0)),
        3 | 5 | 6 | 9 => (3, (300.0, 205.0)),
        ..=16 => (4, (240.0, 180.0)),
        _ => (6, (172.0, 140.0)),
    };
    let grid =
        PanelGrid { columns, cells: shown.len(), cell, margins: [20.0, 22.0, 20.0, BOTTOM_MARGIN - 4.0] };
    let mut canvas = Canvas::default();
    let is_profiled =
        report.record.quantities.iter().filter(|quantity| quantity.axis.is_some()).count() <= MAX_PROFILED;
    let keys = [
        (Key::Patch(INNER), "68%"),
        (Key::Patch(OUTER), "95%"),
        (Key::Line(INK), "best fit"),
        (Key::Line(VERMILION), "best likelihood"),
    ];
    canvas.legend(20.0, &keys[..if is_profiled { 4 } else { 3 }]);
    for (cell, &index) in shown.iter().enumerate() {
        let (area, x, parameter) = (grid.area(cell), axis_of(report, index), report.parameter(index));
        let histogram = Histogram::new(report, index, &x);
        let y = histogram.draw(&mut canvas, area, &x, report, index);
        let panel = Panel { area, x: &x, y: &y };
        if is_profiled {
            canvas.stroke(&panel.line(histogram.profile()), VERMILION, 1.3);
        }
        if let Some(best) = parameter.best.filter(|&best| panel.holds(best, 0.0)) {
            canvas.stroke(&panel.line([(best, 0.0), (best, y.high)]), INK, 1.0);
        }
        panel.x_axis(&mut canvas, Labels::Level, true);
        let mean = parameter.mean.zip(parameter.std).map(|(mean, std)| compact(mean, std));
        panel.area.heading(&mut canvas, &mean.unwrap_or_default().replace('-', "−"));
    }
    let line = if is_profiled { PROFILE_CAPTION } else { "" };
    let caption = format!(
        "The draws of each quantity, under their mean(sd), with the shortest 68% and 95% intervals shaded.{line}{note}"
    );
    Some(canvas.finish(grid.width(), grid.height(), "Marginal distributions", caption))
}
