//! Writes SVG. It uses no ids, styles or clipping, so figures can share a page and open in any editor.

use std::fmt::{Arguments, Write};

use ndarray::Array2;

use super::colour::INK;
use super::font;
use super::panel::Area;

pub const LABEL_SIZE: f64 = 12.0;
/// The room that a legend needs at the top of a figure.
pub const LEGEND_HEIGHT: f64 = 30.0;

pub struct Figure {
    pub svg: String,
    /// How to read it, for the page.
    pub caption: String,
}

/// Text that stays text in XML and HTML, in an attribute too.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' => safe += "&amp;",
            '<' => safe += "&lt;",
            '>' => safe += "&gt;",
            '"' => safe += "&quot;",
            '\'' => safe += "&#39;",
            '\n' | '\t' => safe.push(letter),
            _ if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') => safe.push(' '),
            _ => safe.push(letter),
        }
    }
    safe
}

/// An x and a y. On the canvas, they run right and down from the top left corner.
pub type Xy = (f64, f64);

/// Any number of shapes that are painted alike.
#[derive(Default, Clone)]
pub struct SvgPath(String);

/// A tenth of a unit is finer than print, and whole numbers are much quicker to format.
fn push_tenths(text: &mut String, lead: char, value: f64) {
    let tenths = (value.abs() * 10.0).round() as u64;
    text.push(lead);
    text.extend((value < 0.0).then_some('-'));
    write!(text, "{}.{}", tenths / 10, tenths % 10).ok();
}

impl SvgPath {
    /// A position that is not finite leaves a gap.
    pub fn line(&mut self, positions: impl IntoIterator<Item = Xy>) -> &mut SvgPath {
        let mut command = 'M';
        for (x, y) in positions {
            if x.is_finite() && y.is_finite() {
                push_tenths(&mut self.0, command, x);
                push_tenths(&mut self.0, ' ', y);
                command = 'L';
            } else {
                command = 'M';
            }
        }
        self
    }

    pub fn polygon(&mut self, positions: impl IntoIterator<Item = Xy>) -> &mut SvgPath {
        let before = self.0.len();
        self.line(positions.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()));
        self.0.extend((self.0.len() > before).then_some('Z'));
        self
    }

    pub fn rectangle(&mut self, (left, top): Xy, (right, bottom): Xy) -> &mut SvgPath {
        self.polygon([(left, top), (right, top), (right, bottom), (left, bottom)])
    }

    /// Very short lines, which `Canvas::dots` turns into discs.
    pub fn dots(&mut self, positions: impl IntoIterator<Item = Xy>) -> &mut SvgPath {
        for position in positions.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()) {
            self.line([position]).0 += "h.01";
        }
        self
    }
}

#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and reading upwards.
    Upright,
    /// Reading upwards, and ending at the position.
    Hanging,
}

/// How an entry of a legend looks, and its colour.
pub enum Key {
    Patch(&'static str),
    Line(&'static str),
    Dot(&'static str),
}

#[derive(Default)]
pub struct Canvas {
    body: String,
    /// The right edge of the legend.
    least_width: f64,
}

impl Canvas {
    pub fn fill(&mut self, path: &SvgPath, colour: &str) {
        self.paint(path, format_args!(r#"fill="{colour}""#));
    }

    pub fn stroke(&mut self, path: &SvgPath, colour: &str, width: f64) {
        self.paint(path, format_args!(r#"fill="none" stroke="{colour}" stroke-width="{width}""#));
    }

    pub fn dots(&mut self, path: &SvgPath, colour: &str, diameter: f64) {
        let style = format!(r#"stroke="{colour}" stroke-width="{diameter}" stroke-linecap="round""#);
        self.paint(path, format_args!(r#"fill="none" {style}"#));
    }

    fn paint(&mut self, SvgPath(data): &SvgPath, attributes: Arguments) {
        if !data.is_empty() {
            writeln!(self.body, r#"<path {attributes} d="{data}"/>"#).ok();
        }
    }

    /// Fills an area with equal cells, each of a colour of the palette or of none. Rows run downwards.
    pub fn cells(&mut self, area: Area, shades: &Array2<Option<usize>>, palette: &[String]) {
        // A run of like cells is one stroke in whole numbers, which keeps the file small.
        let mut strokes = vec![SvgPath::default(); palette.len()];
        for (y, row) in shades.outer_iter().enumerate() {
            let mut x = 0;
            for run in row.to_vec().chunk_by(|a, b| a == b) {
                run[0].map(|shade| write!(strokes[shade].0, "M{x} {y}h{}", run.len()));
                x += run.len();
            }
        }
        let (across, down) = (area.width / shades.ncols() as f64, area.height / shades.nrows() as f64);
        let place =
            format!("matrix({across:.5} 0 0 {down:.5} {:.1} {:.3})", area.left, area.top + 0.5 * down);
        writeln!(self.body, r#"<g transform="{place}" fill="none" shape-rendering="crispEdges">"#).ok();
        for (path, colour) in strokes.iter().zip(palette) {
            self.paint(path, format_args!(r#"stroke="{colour}""#));
        }
        self.body += "</g>";
    }

    /// The position is on the baseline.
    pub fn text(&mut self, (x, y): Xy, text: &str, size: f64, anchor: Anchor) {
        let place = match anchor {
            Anchor::Upright | Anchor::Hanging => {
                format!(r#"transform="translate({x:.1} {y:.1}) rotate(-90)""#)
            }
            _ => format!(r#"x="{x:.1}" y="{y:.1}""#),
        };
        let anchor = match anchor {
            Anchor::Start => "start",
            Anchor::Middle | Anchor::Upright => "middle",
            Anchor::End | Anchor::Hanging => "end",
        };
        let text = escape(text);
        writeln!(self.body, r#"<text {place} font-size="{size}" text-anchor="{anchor}">{text}</text>"#).ok();
    }

    /// Centred text in another colour, for a dark background.
    pub fn text_in(&mut self, colour: &str, position: Xy, text: &str, size: f64) {
        write!(self.body, r#"<g fill="{colour}">"#).ok();
        self.text(position, text, size, Anchor::Middle);
        self.body += "</g>";
    }

    pub fn overlay(&mut self, other: Canvas) {
        self.body += &other.body;
    }

    /// One line of entries, from `left` at the top of the figure.
    pub fn legend(&mut self, mut left: f64, entries: &[(Key, &str)]) {
        const SIZE: f64 = 11.0;
        for (key, text) in entries {
            let (mut path, y, right) = (SvgPath::default(), LEGEND_HEIGHT / 2.0, left + 16.0);
            match key {
                Key::Patch(colour) => self.fill(path.rectangle((left, y - 5.0), (right, y + 5.0)), colour),
                Key::Line(colour) => self.stroke(path.line([(left, y), (right, y)]), colour, 1.8),
                Key::Dot(colour) => self.dots(path.dots([(left + 10.0, y)]), colour, 4.5),
            }
            self.text((left + 21.0, y + 4.0), text, SIZE, Anchor::Start);
            left += 35.0 + font::width(text, SIZE);
        }
        self.least_width = left;
    }

    pub fn finish(self, width: f64, height: f64, title: &str, caption: String) -> Figure {
        let (width, height, family) = (width.max(self.least_width).ceil(), height.ceil(), font::FAMILY);
        let svg = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" aria-label="{}" font-family="{family}" fill="{INK}" fill-rule="evenodd" stroke-linejoin="bevel">
<rect width="{width}" height="{height}" fill="white"/>
{}</svg>
"#,
            escape(title),
            self.body
        );
        Figure { svg, caption }
    }
}
