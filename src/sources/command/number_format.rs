//! How a number is written into an input file.

use serde::{Deserialize, Serialize};

use crate::text::{exact, significant};

/// A double has no more digits than this.
const MOST_DIGITS: usize = 17;
const MOST_WIDTH: usize = 200;
const USUAL_PRECISION: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Notation {
    /// The shortest text that reads back as the same number.
    Exact,
    /// With so many digits after the point, and this letter before the exponent.
    Exponent(usize, char),
    Fixed(usize),
    /// So many significant digits, as in C's `%g`, and this letter before any exponent.
    General(usize, char),
    Whole,
    /// As many digits as fit in so many characters, as PEST writes them.
    Filling(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumberFormat {
    pub notation: Notation,
    /// The least number of characters.
    pub width: usize,
    /// Whether a number that needs more is an error.
    pub is_width_fixed: bool,
    is_left_aligned: bool,
    pads_with_zeros: bool,
    /// What stands in the place of a minus sign.
    positive_sign: Option<char>,
}

/// The text with the most digits that fits, and the place value of its last digit. It always has a point, since
/// Fortran would otherwise put one where its own format says.
fn filling(value: f64, width: usize) -> Option<(String, f64)> {
    (1..=MOST_DIGITS).rev().find_map(|digits| {
        let rounded: f64 =
            format!("{value:.*e}", digits - 1).parse().ok().filter(|near: &f64| near.is_finite())?;
        let with_point = |text: &str| if text.contains('.') { text.to_owned() } else { format!("{text}.") };
        let (plain, scientific) = (with_point(&rounded.to_string()), format!("{rounded:e}"));
        let (mantissa, exponent) = scientific.split_once('e')?;
        let no_zero =
            if rounded != 0.0 && rounded.abs() < 1.0 { plain.replacen("0.", ".", 1) } else { plain.clone() };
        let mut texts = [plain, no_zero, format!("{}e{exponent}", with_point(mantissa))].into_iter();
        Some((texts.find(|text| text.len() <= width)?, last_place(value, digits)))
    })
}

fn last_place(value: f64, digits: usize) -> f64 {
    10f64.powf(value.abs().log10().floor() + 1.0 - digits as f64)
}

impl NumberFormat {
    pub const EXACT: NumberFormat = NumberFormat {
        notation: Notation::Exact,
        width: 0,
        is_width_fixed: false,
        is_left_aligned: false,
        pads_with_zeros: false,
        positive_sign: None,
    };

    /// A field of a PEST template.
    pub fn field(width: usize) -> NumberFormat {
        NumberFormat {
            notation: Notation::Filling(width),
            width,
            is_width_fixed: true,
            ..NumberFormat::EXACT
        }
    }

    /// Reads `[<>][+ ][0][width][.precision][eEfgGdD]`, which means what it does in Python.
    pub fn parse(text: &str) -> Option<NumberFormat> {
        let mut rest = text;
        let mut take = |choices: &str| {
            let found = rest.chars().next().filter(|&first| choices.contains(first))?;
            rest = &rest[1..];
            Some(found)
        };
        let (alignment, sign, zero) = (take("<>"), take("+- "), take("0"));
        let letter = rest.chars().next_back().filter(char::is_ascii_alphabetic);
        let sizes = &rest[..rest.len() - usize::from(letter.is_some())];
        let (width, precision) =
            sizes.split_once('.').map_or((sizes, None), |(width, precision)| (width, Some(precision)));
        let size = |text: &str| {
            text.parse::<usize>().ok().filter(|&size| size <= MOST_WIDTH && !text.starts_with('+'))
        };
        let precision = precision.map_or(Some(None), |text| size(text).map(Some))?;
        let digits = precision.unwrap_or(USUAL_PRECISION);
        let notation = match (letter, precision) {
            (None, None) => Notation::Exact,
            (Some(letter @ ('e' | 'E' | 'D')), _) => Notation::Exponent(digits, letter),
            (Some('f' | 'F'), _) => Notation::Fixed(digits),
            (None | Some('g'), _) => Notation::General(digits.max(1), 'e'),
            (Some('G'), _) => Notation::General(digits.max(1), 'E'),
            (Some('d'), None) => Notation::Whole,
            _ => return None,
        };
        Some(NumberFormat {
            notation,
            width: if width.is_empty() { 0 } else { size(width)? },
            is_width_fixed: false,
            is_left_aligned: alignment == Some('<'),
            pads_with_zeros: zero.is_some() && alignment != Some('<'),
            positive_sign: sign.filter(|&sign| sign != '-'),
        })
    }

    pub fn write(&self, value: f64) -> Result<String, String> {
        let too_wide = || format!("{} does not fit in {} characters", exact(value), self.width);
        let text = match self.notation {
            _ if !value.is_finite() => return Err(format!("its value is {value}")),
            Notation::Exact => exact(value),
            Notation::Exponent(digits, letter) => {
                let text = format!("{value:.digits$e}");
                let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
                format!("{mantissa}{letter}{:+03}", exponent.parse().unwrap_or(0))
            }
            Notation::Fixed(digits) => format!("{value:.digits$}"),
            Notation::General(digits, letter) => significant(value, digits).replace('e', &letter.to_string()),
            Notation::Whole if value.fract() == 0.0 => format!("{}", value + 0.0),
            Notation::Whole => return Err(format!("{} is not a whole number", exact(value))),
            Notation::Filling(width) => filling(value, width).ok_or_else(too_wide)?.0,
        };
        let (sign, digits) =
            text.strip_prefix('-').map_or((self.positive_sign, &*text), |digits| (Some('-'), digits));
        let (sign, width) = (sign.map(String::from).unwrap_or_default(), self.width);
        let text = match (self.pads_with_zeros, self.is_left_aligned) {
            (true, _) => format!("{sign}{digits:0>0$}", width.saturating_sub(sign.len())),
            (_, true) => format!("{:<width$}", sign + digits),
            (_, false) => format!("{:>width$}", sign + digits),
        };
        if self.is_width_fixed && text.len() > width { Err(too_wide()) } else { Ok(text) }
    }

    /// The gap between the numbers that it can write near this value, or 0 if it does not round.
    pub fn step(&self, value: f64) -> f64 {
        match self.notation {
            Notation::Exact | Notation::Whole => 0.0,
            Notation::Exponent(digits, _) => last_place(value, digits + 1),
            Notation::Fixed(digits) => 10f64.powi(-(digits as i32)),
            Notation::General(digits, _) => last_place(value, digits),
            Notation::Filling(width) => filling(value, width).map_or(0.0, |(_, step)| step),
        }
    }
}
