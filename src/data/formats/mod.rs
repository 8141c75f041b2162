//! File formats that declare their own columns. To add one, write its reader and list it in `READERS`.

mod ecsv;
mod ipac;
mod jcamp;
mod labview;
mod orso;
mod oscilloscope;
mod unsupported;

use yaml_rust2::{Yaml, YamlLoader};

use super::cell::{self, CellKind};
use super::{Column, Decimal, Fault, ReadOptions, Table};
use crate::text::count;

/// One block of such a file, cut into cells.
struct Sheet {
    columns: Vec<Column>,
    /// Each with its line.
    rows: Vec<(usize, Vec<String>)>,
    has_decimal_commas: bool,
}

/// Gives nothing if the text is not in its format.
type Reader = fn(&str) -> Option<Result<Vec<Sheet>, Fault>>;

/// The first that recognises a file reads it.
const READERS: &[(&str, Reader)] = &[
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
    unsupported::refuse(text, options.columns.is_some())?;
    let Some((format, sheets)) = READERS.iter().find_map(|(format, read)| Some((format, read(text)?))) else {
        return Ok(None);
    };
    // With `skip`, or with `columns` of another number, the user describes the plain lines.
    let is_other_width =
        |sheet: &Sheet| options.columns.iter().any(|names| names.len() != sheet.columns.len());
    let has_other_width = |sheets: &Vec<Sheet>| sheets.iter().any(is_other_width);
    if options.skip > 0 || sheets.as_ref().map_or(options.columns.is_some(), has_other_width) {
        return Ok(None);
    }
    let sheets = sheets?.into_iter().filter(|sheet| !sheet.rows.is_empty());
    let tables: Vec<Table> = sheets.map(|sheet| sheet.table(format, options)).collect::<Result<_, _>>()?;
    if tables.is_empty() {
        return Err((0, format!("is in the {format} format, but holds no rows")));
    }
    Ok(Some(tables))
}

impl Sheet {
    fn new(columns: impl IntoIterator<Item = Column>, rows: Vec<(usize, Vec<String>)>) -> Sheet {
        Sheet { columns: columns.into_iter().collect(), rows, has_decimal_commas: false }
    }

    fn table(self, format: &str, options: &ReadOptions) -> Result<Table, Fault> {
        let Sheet { mut columns, rows, has_decimal_commas } = self;
        if let Some((line, cells)) = rows.iter().find(|(_, cells)| cells.len() != columns.len()) {
            let (found, wanted) = (count(cells.len(), "cell"), count(columns.len(), "column"));
            let message = format!("this row has {found}, but the {format} header gives {wanted}; mend it");
            return Err((*line, message));
        }
        if let Some(names) = &options.columns {
            columns = Column::all_named(names);
        }
        for (place, column) in columns.iter_mut().enumerate() {
            let count = |kind| rows.iter().filter(|(_, cells)| cell::kind(&cells[place]) == kind).count();
            column.is_text = count(CellKind::Text) > count(CellKind::Number);
        }
        let dialect = format!("in the {format} format");
        let mut table = Table { columns, has_headings: true, dialect, ..Table::default() };
        let decimal =
            options.decimal.unwrap_or(if has_decimal_commas { Decimal::Comma } else { Decimal::Point });
        for (line, cells) in &rows {
            table.push_row(*line, &cells.iter().map(String::as_str).collect::<Vec<_>>(), decimal)?;
        }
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
fn yaml_in<'a>(comments: impl Iterator<Item = &'a str>, first_line: usize) -> Result<Yaml, Fault> {
    const ADVICE: &str = "mend it, or name the columns with `columns = [...]`";
    let text: String = comments.flat_map(|line| [line.strip_prefix("# ").unwrap_or(""), "\n"]).collect();
    let documents = YamlLoader::load_from_str(&text).map_err(|cause| {
        let line = first_line + cause.marker().line().saturating_sub(1);
        (line, format!("the header is not valid YAML ({}); {ADVICE}", cause.info()))
    })?;
    Ok(documents.into_iter().next().unwrap_or(Yaml::Null))
}
