//! The lines of numbers that a program reads and writes.

use crate::data::{Decimal, number};
use crate::model::Fault;
use crate::text::{count, exact};

/// A program that writes more than this for one point has run away.
pub const MOST_BYTES: usize = 1 << 28;

pub fn write_point(point: &[f64]) -> String {
    point.iter().map(|&value| exact(value)).collect::<Vec<_>>().join(" ") + "\n"
}

pub fn read_numbers(text: &str, wanted: usize) -> Result<Vec<f64>, Fault> {
    let words = text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty());
    let values: Option<Vec<f64>> = words.map(|word| number(word, Decimal::Point)).collect();
    match values.as_deref() {
        Some(values) if values.len() == wanted => Ok(values.to_vec()),
        Some([lone]) if lone.is_nan() => Err(Fault::Point("the program answered NaN".into())),
        None | Some([]) => {
            let start: String = text.trim().chars().take(200).collect();
            Err(Fault::Point(format!("the program answered `{start}`, which is not a line of numbers")))
        }
        Some(values) => Err(Fault::Fatal(format!(
            "the program answered with the wrong length: {}, not {wanted}",
            count(values.len(), "number")
        ))),
    }
}
