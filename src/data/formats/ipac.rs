//! IPAC tables: keywords after backslashes; then names, types, units and null values between bars,
//! which also mark the columns of the rows.

use super::{Sheet, numbered};
use crate::data::{Column, Fault};

pub fn read(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    let mut lines = numbered(text).filter(|(_, line)| !line.starts_with('\\')).peekable();
    let header: Vec<&str> = std::iter::from_fn(|| lines.next_if(|(_, line)| line.starts_with('|')))
        .map(|(_, line)| line)
        .take(5)
        .collect();
    // Rows that have bars of their own are a plain table.
    if header.is_empty() || header.len() > 4 || lines.peek()?.1.contains('|') {
        return None;
    }
    let bars: Vec<usize> =
        header[0].chars().enumerate().filter(|(_, c)| *c == '|').map(|(at, _)| at).collect();
    let field = |line: usize, place: usize| header.get(line)?.split('|').nth(place + 1);
    let word = |line: usize, place: usize| field(line, place).map(|field| field.trim_matches([' ', '-']));
    let column = |place| Column::with_unit(word(0, place).unwrap_or(""), word(2, place));
    let row = |(number, line): (usize, &str)| {
        let letters: Vec<char> = line.chars().collect();
        let is_blank = |at: usize| letters.get(at).is_none_or(|letter| *letter == ' ');
        let is_aligned =
            bars.iter().all(|&at| is_blank(at)) && (bars[bars.len() - 1]..letters.len()).all(is_blank);
        let between = |pair: &[usize]| letters.iter().take(pair[1]).skip(pair[0]).collect::<String>();
        let mut cells: Vec<String> = match is_aligned {
            true => bars.windows(2).map(|pair| between(pair).trim().into()).collect(),
            false => line.split_whitespace().map(String::from).collect(),
        };
        for (place, cell) in cells.iter_mut().enumerate() {
            let Some(null) = field(3, place).map(str::trim) else { continue };
            if null == cell || null.parse::<f64>().is_ok_and(|null| cell.parse() == Ok(null)) {
                *cell = "null".into();
            }
        }
        (number, cells)
    };
    Some(Ok(vec![Sheet::new((0..bars.len() - 1).map(column), lines.map(row).collect())]))
}
