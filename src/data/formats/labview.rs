//! LabVIEW's .lvm files: a header, then segments that each have a header, headings and rows.

use super::{Sheet, numbered, owned};
use crate::data::{Column, Fault, cell};

const TIME: &str = "X_Value";

pub fn read(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    let separator =
        text.strip_prefix("LabVIEW Measurement")?.chars().next().filter(|&c| c == ',').unwrap_or('\t');
    let (mut sheets, mut decimal) = (Vec::<Sheet>::new(), None);
    let (mut start, mut step, mut is_in_rows, mut is_special) = (None, None, false, false);
    for (line, text) in numbered(text) {
        let cells: Vec<&str> = text.split(separator).map(str::trim).collect();
        let second = cells.get(1).copied().unwrap_or("");
        let value = || cell::number_with_either_mark(second);
        match cells[0] {
            "***Start_Special***" | "***End_Special***" => is_special = cells[0].contains("Start"),
            _ if is_special || cells.iter().all(|cell| cell.is_empty()) => {}
            "Decimal_Separator" => decimal = Some(second == ","),
            "X0" => start = value(),
            "Delta_X" => step = value(),
            "Channels" | "Notes" | "Test_Name" | "Samples" => is_in_rows = false,
            TIME => {
                let mut columns = Column::all_named(cells.iter().take_while(|name| **name != "Comment"));
                number_repeated_times(&mut columns);
                sheets.push(Sheet::new(columns, vec![]));
                is_in_rows = true;
            }
            _ => {
                let Some(sheet) = sheets.last_mut().filter(|_| is_in_rows) else { continue };
                let mut cells = owned(cells);
                cells.truncate(sheet.columns.len());
                sheet.has_decimal_commas |=
                    decimal.unwrap_or(separator == '\t' && cells.iter().any(|cell| cell.contains(',')));
                // With "X_Columns No", the times are given only by the header.
                if let Some((start, step)) = start.zip(step).filter(|_| cells[0].is_empty()) {
                    let time = (start + step * sheet.rows.len() as f64).to_string();
                    cells[0] = if sheet.has_decimal_commas { time.replace('.', ",") } else { time };
                }
                sheet.rows.push((line, cells));
            }
        }
    }
    Some(Ok(sheets))
}

/// Each channel may have times of its own: X_Value, X_Value_2 and so on.
fn number_repeated_times(columns: &mut [Column]) {
    let times = columns.iter_mut().filter(|column| column.name == TIME);
    times.zip(1..).skip(1).for_each(|(column, number)| column.name = format!("{TIME}_{number}"));
}
