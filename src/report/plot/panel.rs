//! A rectangle of a figure with two axes, and a grid of them.

use super::axis::{PlotAxis, TICK_SIZE};
use super::canvas::{Anchor, Canvas, LABEL_SIZE, LEGEND_HEIGHT, SvgPath, Xy};
use super::colour::GREY;
use super::font;

/// The room that ticks and a title need, left of a panel and below it.
pub const LEFT_MARGIN: f64 = 70.0;
pub const BOTTOM_MARGIN: f64 = 48.0;
/// Around a panel that has both axes and a heading.
pub const MARGINS: [f64; 4] = [LEFT_MARGIN, 22.0, 22.0, BOTTOM_MARGIN];
const TICK_LENGTH: f64 = 3.5;

#[derive(Clone, Copy)]
pub struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Area {
    pub fn right(self) -> f64 {
        self.left + self.width
    }

    pub fn bottom(self) -> f64 {
        self.top + self.height
    }

    fn centre(self) -> Xy {
        (self.left + self.width / 2.0, self.top + self.height / 2.0)
    }

    /// Writes a heading above the area.
    pub fn heading(self, canvas: &mut Canvas, text: &str) {
        let text = font::shortened(text, 11.0, self.width);
        canvas.text((self.centre().0, self.top - 6.0), &text, 11.0, Anchor::Middle);
    }
}

/// Equal cells under a legend, filled a row at a time.
pub struct PanelGrid {
    pub columns: usize,
    pub cells: usize,
    pub cell: (f64, f64),
    /// Between each cell's edges and its panel: left, top, right and bottom.
    pub margins: [f64; 4],
}

impl PanelGrid {
    pub fn area(&self, index: usize) -> Area {
        let ((width, height), [left, top, right, bottom]) = (self.cell, self.margins);
        Area {
            left: (index % self.columns) as f64 * width + left,
            top: LEGEND_HEIGHT + (index / self.columns) as f64 * height + top,
            width: width - left - right,
            height: height - top - bottom,
        }
    }

    pub fn width(&self) -> f64 {
        self.columns as f64 * self.cell.0
    }

    pub fn height(&self) -> f64 {
        LEGEND_HEIGHT + self.cells.div_ceil(self.columns) as f64 * self.cell.1
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Labels {
    Level,
    /// Level, and kept within the panel because another is close beside it.
    Inset,
    /// Reading upwards, for a panel too narrow for level ones.
    Turned,
}

pub struct Panel<'a> {
    pub area: Area,
    pub x: &'a PlotAxis,
    pub y: &'a PlotAxis,
}

impl Panel<'_> {
    /// What lies outside is moved to the edge.
    pub fn position(&self, x: f64, y: f64) -> Xy {
        let (across, up) = (self.x.share(x).clamp(0.0, 1.0), self.y.share(y).clamp(0.0, 1.0));
        (self.area.left + across * self.area.width, self.area.bottom() - up * self.area.height)
    }

    pub fn holds(&self, x: f64, y: f64) -> bool {
        [self.x.share(x), self.y.share(y)].iter().all(|share| (0.0..=1.0).contains(share))
    }

    pub fn line(&self, points: impl IntoIterator<Item = (f64, f64)>) -> SvgPath {
        let mut path = SvgPath::default();
        path.line(points.into_iter().map(|(x, y)| self.position(x, y)));
        path
    }

    /// Each point is an x with the band's two edges there.
    pub fn band(&self, points: &[(f64, [f64; 2])]) -> SvgPath {
        let edge = |side: usize| points.iter().map(move |(x, edges)| self.position(*x, edges[side]));
        let mut path = SvgPath::default();
        path.polygon(edge(0).chain(edge(1).rev()));
        path
    }

    /// The whole width, between two values of y.
    pub fn stripe(&self, low: f64, high: f64) -> SvgPath {
        self.band(&[(self.x.low, [low, high]), (self.x.high, [low, high])])
    }

    pub fn dots(&self, points: impl IntoIterator<Item = (f64, f64)>) -> SvgPath {
        let mut path = SvgPath::default();
        path.dots(points.into_iter().filter(|&(x, y)| self.holds(x, y)).map(|(x, y)| self.position(x, y)));
        path
    }

    pub fn frame(&self, canvas: &mut Canvas) {
        let (near, far) = ((self.area.left, self.area.top), (self.area.right(), self.area.bottom()));
        canvas.stroke(SvgPath::default().rectangle(near, far), GREY, 0.8);
    }

    pub fn x_axis(&self, canvas: &mut Canvas, labels: Labels, is_labelled: bool) {
        let (area, mut marks) = (self.area, SvgPath::default());
        let extent = |label: &str| match labels {
            Labels::Level => font::width(label, TICK_SIZE) + 9.0,
            Labels::Inset => 1.5 * font::width(label, TICK_SIZE) + 4.0,
            Labels::Turned => 1.8 * TICK_SIZE,
        };
        marks.line([(area.left, area.bottom()), (area.right(), area.bottom())]);
        for (value, label) in self.x.ticks(area.width, extent) {
            let (x, y) = (self.position(value, self.y.low).0, area.bottom());
            marks.line([(x, y), (x, y + TICK_LENGTH)]);
            match labels {
                _ if !is_labelled => {}
                Labels::Level => canvas.text((x, y + 15.0), &label, TICK_SIZE, Anchor::Middle),
                Labels::Inset => {
                    let half = font::width(&label, TICK_SIZE) / 2.0 - 1.0;
                    let x = x.max(area.left + half).min(area.right() - half);
                    canvas.text((x, y + 15.0), &label, TICK_SIZE, Anchor::Middle)
                }
                Labels::Turned => canvas.text((x + 3.5, y + 6.0), &label, TICK_SIZE, Anchor::Hanging),
            }
        }
        canvas.stroke(&marks, GREY, 0.8);
        if is_labelled {
            let below = if labels == Labels::Turned { LEFT_MARGIN - 12.0 } else { 32.0 };
            let (title, size) = title(self.x, area.width);
            canvas.text((area.centre().0, area.bottom() + below), &title, size, Anchor::Middle);
        }
    }

    pub fn y_ticks(&self, canvas: &mut Canvas, is_labelled: bool) {
        let (area, mut marks) = (self.area, SvgPath::default());
        for (value, label) in self.y.ticks(area.height, |_| 1.8 * TICK_SIZE) {
            let y = self.position(self.x.low, value).1;
            marks.line([(area.left - TICK_LENGTH, y), (area.left, y)]);
            if is_labelled {
                canvas.text((area.left - 6.0, y + 3.5), &label, TICK_SIZE, Anchor::End);
            }
        }
        canvas.stroke(&marks, GREY, 0.8);
    }

    pub fn y_axis(&self, canvas: &mut Canvas, is_labelled: bool) {
        self.y_ticks(canvas, is_labelled);
        if is_labelled {
            let (area, (title, size)) = (self.area, title(self.y, self.area.height));
            canvas.text((area.left - LEFT_MARGIN + 20.0, area.centre().1), &title, size, Anchor::Upright);
        }
    }

    /// The frame and both axes.
    pub fn finish(&self, canvas: &mut Canvas, is_x_labelled: bool) {
        self.frame(canvas);
        self.x_axis(canvas, Labels::Level, is_x_labelled);
        self.y_axis(canvas, true);
    }
}

/// The title and its size: a long one shrinks a little before it is cut.
fn title(axis: &PlotAxis, length: f64) -> (String, f64) {
    let room = length + 4.0;
    let whole = font::width(&axis.title(LABEL_SIZE, f64::INFINITY), 1.0);
    let size = (room / whole).floor().clamp(9.0, LABEL_SIZE);
    (axis.title(size, room), size)
}
