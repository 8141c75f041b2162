//! Refuses formats that put many points on a line, and so would be misread as columns.

use super::{jcamp, numbered};
use crate::data::Fault;
use crate::data::cell::is_number;
use crate::data::line::words;

/// How far down a file the marks of its format are looked for.
const MAX_HEADER_LINES: usize = 5000;

/// A format's name, and whether a line (in upper case, and trimmed) shows it.
type Signature = (&'static str, fn(&str) -> bool);

const SIGNATURES: &[Signature] = &[
    ("a JCAMP-DX file in a packed form", |line| {
        jcamp::record(line).is_some_and(|(name, value)| value.contains("++(") || name == "NTUPLES")
    }),
    ("a GSAS powder pattern", |line| {
        line.starts_with("BANK ")
            && line.split_whitespace().skip(1).take(3).all(is_number)
            && line.split_whitespace().count() > 5
            && !line.contains("FXY")
    }),
    ("an EMSA/MAS spectrum in a packed form", |line| {
        let value = line.split_once(':').map_or("", |(_, value)| value.trim());
        (line.starts_with("#DATATYPE") && value == "Y")
            || (line.starts_with("#NCOLUMNS") && value.parse().is_ok_and(|count: f64| count > 2.0))
    }),
    ("a Bruker UXD file in a packed form", |line| ["_COUNTS", "_CPS"].contains(&line)),
    ("a Philips UDF file", |line| line == "RAWSCAN"),
    ("a SPEC file with MCA spectra", |line| line.starts_with("@A ")),
    ("an ESRI grid", |line| line.starts_with("XLLCORNER") || line.starts_with("XLLCENTER")),
    ("a Matrix Market file", |line| line.starts_with("%%MATRIXMARKET")),
    ("a VAMAS file", |line| line.starts_with("VAMAS SURFACE CHEMICAL ANALYSIS")),
    ("an XRDML file", |line| line.starts_with("<XRDMEASUREMENTS")),
    ("a VTK file", |line| line.starts_with("# VTK DATAFILE")),
    ("a FITS file", |line| line.starts_with("SIMPLE  =")),
];

/// Whether the file gives a start, a step and an end, and then just that many values, several to a line.
fn is_stepped_list(text: &str) -> bool {
    /// Programs differ on whether the end is included, and the step may be rounded.
    const COUNT_TOLERANCE: f64 = 1.5;
    let numbers = |line: &str| words(line).map_while(|word| word.parse::<f64>().ok()).collect::<Vec<f64>>();
    let mut lines = numbered(text).map(|(_, line)| numbers(line)).skip_while(Vec::is_empty);
    let Some(&[start, step, end]) = lines.next().as_deref() else { return false };
    let Some(width) = lines.next().map(|first| first.len()).filter(|&width| width > 3) else { return false };
    let values = width + lines.map(|line| line.len()).sum::<usize>();
    ((end - start) / step + 1.0 - values as f64).abs() < COUNT_TOLERANCE
}

/// With `is_described`, the user has named the columns, so only a format's own marks count.
pub fn refuse(text: &str, is_described: bool) -> Result<(), Fault> {
    let header = numbered(text).take(MAX_HEADER_LINES).map(|(_, line)| line.trim());
    let mut header = header.filter(|line| !line.starts_with(char::is_numeric)).map(str::to_uppercase);
    let marked =
        header.find_map(|line| SIGNATURES.iter().find(|(_, shows)| shows(&line))).map(|(format, _)| *format);
    let stepped = || {
        (!is_described && is_stepped_list(text))
            .then_some("a list of values after a start, a step and an end, as FullProf writes")
    };
    marked.or_else(stepped).map_or(Ok(()), |format| {
        Err((0, format!("is {format}, whose lines are not rows of a table; export it as columns of x and y")))
    })
}
