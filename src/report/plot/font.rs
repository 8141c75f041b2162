//! The font, which is part of the program because a compute node may have none.

use std::sync::LazyLock;

use skrifa::instance::{LocationRef, Size};
use skrifa::{FontRef, MetadataProvider};

/// Labels are measured in the first. The others are no wider, so a viewer that lacks it clips nothing.
pub const FAMILY: &str = "DejaVu Sans, Helvetica, Arial, sans-serif";

static FONT: LazyLock<Option<FontRef<'static>>> = LazyLock::new(|| FontRef::new(bytes()).ok());

pub fn bytes() -> &'static [u8] {
    dejavu::sans::regular()
}

/// Each letter with its width. One that the font lacks is taken to be square.
fn advances(text: &str, size: f64) -> impl Iterator<Item = (char, f64)> {
    let tables = FONT
        .as_ref()
        .map(|font| (font.charmap(), font.glyph_metrics(Size::new(size as f32), LocationRef::default())));
    text.chars().map(move |letter| {
        let advance =
            tables.as_ref().and_then(|(glyphs, metrics)| metrics.advance_width(glyphs.map(letter)?));
        (letter, advance.map_or(size, f64::from))
    })
}

pub fn width(text: &str, size: f64) -> f64 {
    advances(text, size).map(|(_, advance)| advance).sum()
}

/// Cuts out the middle if need be: long names tend to differ at their ends.
pub fn shortened(text: &str, size: f64, room: f64) -> String {
    let letters: Vec<(char, f64)> = advances(text, size).collect();
    if letters.iter().map(|(_, advance)| advance).sum::<f64>() <= room {
        return text.into();
    }
    let fitting = |letters: &mut dyn Iterator<Item = &(char, f64)>| {
        let mut left = (room - size) / 2.0;
        let fits = |(letter, advance): &(char, f64)| {
            left -= advance;
            (left >= 0.0).then_some(*letter)
        };
        letters.map_while(fits).collect::<Vec<char>>()
    };
    let (head, tail) = (fitting(&mut letters.iter()), fitting(&mut letters.iter().rev()));
    head.iter().chain(&['…']).chain(tail.iter().rev()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_keeps_both_ends_and_fits() {
        let short = shortened("sample.layer.thickness.of.the.oxide[12]", 12.0, 120.0);
        assert!(short.starts_with("sample") && short.ends_with("[12]") && width(&short, 12.0) <= 120.0);
        assert_eq!(shortened("σ", 12.0, 120.0), "σ");
    }
}
