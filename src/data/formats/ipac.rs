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
    let field = |line: usize, place: usize| {
        header
            .get(line)
            .and_then(|line| line.split('|').nth(place + 1))
            .map(|field| field.trim_matches([' ', '-']))
    };
    let null = |place: usize| header.get(3).and_then(|line| line.split('|').nth(place + 1)).map(str::trim);
    let column = |place| Column {
        unit: field(2, place).map(String::from),
        ..Column::named(field(0, place).unwrap_or(""))
    };
    let columns: Vec<Column> = (0..bars.len() - 1).map(column).collect();
    let row = |(number, line): (usize, &str)| {
        let letters: Vec<char> = line.chars().collect();
        let is_blank = |at: usize| letters.get(at).is_none_or(|letter| *letter == ' ');
        let is_aligned =
            bars.iter().all(|&at| is_blank(at)) && (bars[bars.len() - 1]..letters.len()).all(is_blank);
        let mut cells: Vec<String> = match is_aligned {
            true => {
                (bars.windows(2).map(|pair| letters.iter().take(pair[1]).skip(pair[0]).collect::<String>()))
                    .map(|cell| cell.trim().into())
                    .collect()
            }
            false => line.split_whitespace().map(String::from).collect(),
        };
        for (place, cell) in cells.iter_mut().enumerate() {
            let is_same_number = || {
                null(place)?
                    .parse::<f64>()
                    .ok()
                    .zip(cell.parse::<f64>().ok())
                    .filter(|(null, own)| null == own)
            };
            if null(place) == Some(cell) || is_same_number().is_some() {
                *cell = "null".into();
            }
        }
        (number, cells)
    };
    Some(Ok(vec![Sheet { rows: lines.map(row).collect(), columns, ..Sheet::default() }]))
}
