//! Formats that say for themselves what their columns are, or that must not be read as columns at all.

mod ecsv;
mod ipac;
mod jcamp;
mod labview;
mod orso;
mod oscilloscope;
mod packed;

use super::cell::{self, Kind};
use super::{Column, Decimal, Fault, ReadOptions, Table, rows};
use crate::text::count;

/// One block of such a file, cut into cells.
#[derive(Default)]
struct Sheet {
    columns: Vec<Column>,
    /// Each with its line.
    rows: Vec<(usize, Vec<String>)>,
    has_decimal_commas: bool,
}

/// Gives nothing if the text is not in its format.
type Reader = fn(&str) -> Option<Result<Vec<Sheet>, Fault>>;

const READERS: [(&str, Reader); 8] = [
    ("LabVIEW", labview::read),
    ("IPAC", ipac::read),
    ("ECSV", ecsv::read),
    ("ORSO", orso::read),
    ("JCAMP-DX", jcamp::read),
    ("Tektronix", oscilloscope::read_tektronix),
    ("Keysight", oscilloscope::read_keysight),
    ("Rigol", oscilloscope::read_rigol),
];

/// The blocks of a file in one of these formats; or nothing, if it is to be read as a plain table.
pub fn read(text: &str, options: &ReadOptions) -> Result<Option<Vec<Table>>, Fault> {
    packed::refuse(text, options.columns.is_some())?;
    let Some((format, sheets)) = READERS.iter().find_map(|(format, read)| Some((format, read(text)?))) else {
        return Ok(None);
    };
    // With `skip`, or with `columns` of another number, the user describes the plain lines.
    let has_other_width = |sheets: &Vec<Sheet>| {
        options
            .columns
            .as_ref()
            .is_some_and(|names| sheets.iter().any(|sheet| sheet.columns.len() != names.len()))
    };
    if options.skip > 0 || sheets.as_ref().map_or(options.columns.is_some(), has_other_width) {
        return Ok(None);
    }
    let sheets = sheets?.into_iter().filter(|sheet| !sheet.rows.is_empty());
    let tables: Vec<Table> = sheets.map(|sheet| sheet.table(format, options)).collect::<Result<_, _>>()?;
    if tables.is_empty() {
        Err((0, format!("is in the {format} format, but holds no rows")))
    } else {
        Ok(Some(tables))
    }
}

impl Sheet {
    fn table(self, format: &str, options: &ReadOptions) -> Result<Table, Fault> {
        let Sheet { mut columns, rows, has_decimal_commas } = self;
        if let Some((line, cells)) = rows.iter().find(|(_, cells)| cells.len() != columns.len()) {
            let (found, wanted) = (count(cells.len(), "cell"), count(columns.len(), "column"));
            return Err((
                *line,
                format!("this row has {found}, but the {format} header gives {wanted}; mend it"),
            ));
        }
        if let Some(names) = &options.columns {
            columns = names.iter().map(|name| Column::named(name)).collect();
        }
        for (place, column) in columns.iter_mut().enumerate() {
            let count = |kind| rows.iter().filter(|(_, cells)| cell::kind(&cells[place]) == kind).count();
            column.is_text = count(Kind::Text) > count(Kind::Number);
        }
        let mut table = Table {
            columns,
            has_headings: true,
            dialect: format!("in the {format} format"),
            ..Table::default()
        };
        let cells = rows.iter().map(|(line, cells)| (*line, cells.iter().map(String::as_str).collect()));
        let usual = if has_decimal_commas { Decimal::Comma } else { Decimal::Point };
        rows::fill(&mut table, cells, options.decimal.unwrap_or(usual))?;
        Ok(table)
    }
}

/// The lines that are not blank, each with its number.
fn numbered(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty())
}

fn owned(cells: Vec<&str>) -> Vec<String> {
    cells.into_iter().map(String::from).collect()
}

/// The YAML in a header's comments, without the lines that are comments within it.
fn yaml_in<'a>(
    comments: impl Iterator<Item = &'a str>,
    first_line: usize,
) -> Result<yaml_rust2::Yaml, Fault> {
    let text: String = comments.flat_map(|line| [line.strip_prefix("# ").unwrap_or(""), "\n"]).collect();
    let documents = yaml_rust2::YamlLoader::load_from_str(&text).map_err(|cause| {
        let line = first_line + cause.marker().line().saturating_sub(1);
        (
            line,
            format!(
                "the header is not valid YAML ({}); mend it, or name the columns with `columns = [...]`",
                cause.info()
            ),
        )
    })?;
    Ok(documents.into_iter().next().unwrap_or(yaml_rust2::Yaml::Null))
}
