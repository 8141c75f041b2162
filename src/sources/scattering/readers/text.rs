//! Columns of text under any header: GRASP's, NIST's .ABS, ISIS's, or none.

use super::columns::{is_filler, is_row_of_units, meaning, meanings_in, name_and_unit, units_in};
use super::name::*;
use super::units::per_length;
use super::{DatasetOptions, MOST_HEADER_LINES, Measurement};
use crate::data::{Column, ReadOptions, Table, default_name, parse_table};
use crate::text::{count, list};

/// What the columns are if nothing says otherwise.
const USUAL: [&str; 4] = [Q, Y, DY, DQ];
/// Fewer rows than this, under no heading, are more likely to be something else.
const LEAST_UNNAMED_ROWS: usize = 5;

/// The table below the first `header` lines, or below the user's `skip` if that is more.
pub fn table(file: &str, text: &str, header: usize, options: &DatasetOptions) -> Result<Table, String> {
    let mut mended = String::with_capacity(text.len());
    for (index, line) in text.split_inclusive('\n').enumerate() {
        // "1/nm" starts as a damaged row would. `state_units` reads such a line.
        if index < MOST_HEADER_LINES && is_row_of_units(line) {
            mended.push('\n');
        } else if line.contains("1.#") {
            // This is how Microsoft's C library writes NaN.
            mended += &line.replace("1.#IND", "nan").replace("1.#QNAN", "nan");
        } else {
            mended += line;
        }
    }
    let options = ReadOptions {
        skip: header.max(options.text.skip),
        wanted: ["q", "I", "y", "dy", "dI", "dq", "qx", "qy", "Mod_Q"].map(String::from).into(),
        knows_order: true,
        ..options.text.clone()
    };
    parse_table(file, &mended, &options)
}

pub fn numbers(table: &Table, column: &Column) -> Result<Vec<f64>, String> {
    match column.is_text {
        true => Err(format!("{}: the column `{}` holds words, not numbers", table.file, column.name)),
        false => Ok(column.values.clone()),
    }
}

enum Header {
    /// Five lines, of which the third counts the rows.
    Isis {
        rows: usize,
    },
    /// So many lines. SANS files that name their columns have a mean q, which SasView takes as q.
    Nist {
        lines: usize,
        has_mean_q: bool,
    },
    Other,
}

impl Header {
    fn of(text: &str) -> Header {
        let head: Vec<&str> = text.lines().take(MOST_HEADER_LINES).map(str::trim).collect();
        if let [_, _, counts, _, format, ..] = head[..]
            && format.strip_prefix(['2', '3']).is_some_and(|rest| rest.trim_start().starts_with('('))
            && let Some(Ok(rows)) = counts.split_whitespace().next().map(str::parse)
        {
            return Header::Isis { rows };
        }
        let is_last = |line: &&str| {
            ["The 6 columns", "EMP LEVEL", "Average Choices"].iter().any(|x| line.starts_with(x))
        };
        head.iter().rposition(is_last).map_or(Header::Other, |last| Header::Nist {
            lines: last + 1,
            has_mean_q: head[last].starts_with("The 6 columns")
                && !head.iter().any(|line| line.contains(".bt5")),
        })
    }
}

/// What each column is: by the headings if they name q, and else by its place.
fn meanings(
    table: &Table,
    text: &str,
    is_named_by_user: bool,
    points: &mut Measurement,
) -> Result<Vec<Option<&'static str>>, String> {
    let (file, advice) =
        (&table.file, "name them with `columns = [\"q\", \"y\", \"dy\", \"dq\"]` or the like");
    let mut found: Vec<Option<&str>> = table.names().map(meaning).collect();
    let has_headings =
        is_named_by_user || table.names().enumerate().any(|(place, name)| name != default_name(place));
    if !has_headings && (found.len() < 2 || table.rows() < LEAST_UNNAMED_ROWS) {
        let (rows, columns) = (count(table.rows(), "row"), count(found.len(), "column"));
        return Err(format!(
            "{file} has {rows} in {columns}, with no headings; if it is scattering data, {advice}"
        ));
    }
    let has = |name| found.contains(&Some(name));
    if !(has_headings && (has(Q) || has(QX) && has(QY))) {
        let first = table.columns[0].name.to_lowercase();
        let is_misplaced =
            |(place, name): (usize, &Option<&str>)| name.is_some() && *name != USUAL.get(place).copied();
        if is_named_by_user
            || ["theta", "angle", "θ"].iter().any(|word| first.contains(word))
            || found.iter().enumerate().any(is_misplaced)
        {
            return Err(format!(
                "{file}: none of the columns {} is q; if one is, {advice}",
                list(table.names())
            ));
        }
        // Headings with spaces in them are not matched to columns, but may still show another order.
        let mut orders =
            (1..table.lines[0]).zip(text.lines()).map(|(number, line)| (number, meanings_in(line)));
        let is_unusual = |order: &[&str]| {
            order.len() > 2 && order[0] == Q && order.iter().zip(USUAL).any(|(a, b)| *a != b)
        };
        if let Some((number, order)) = orders.find(|(_, order)| is_unusual(order)) {
            return Err(format!("{file}, line {number}: the columns seem to be {}; {advice}", list(order)));
        }
        return Ok((0..found.len()).map(|place| USUAL.get(place).copied()).collect());
    }
    // An intensity is often headed by the sample's name.
    if !is_named_by_user && found.len() > 1 && found[..2] == [Some(Q), None] && !has(Y) {
        found[1] = Some(Y);
    }
    for (place, column) in table.columns.iter().enumerate() {
        if let Some(name) = found[place].filter(|_| found[..place].contains(&found[place])) {
            return Err(format!(
                "{file}: two of the columns {} could be `{name}`; {advice}",
                list(table.names())
            ));
        }
        let missing = USUAL.get(place).filter(|usual| !found.contains(&Some(usual)));
        if let Some(usual) = missing.filter(|_| found[place].is_none() && !is_named_by_user) {
            let heading = &column.name;
            points
                .warnings
                .push(format!("{file}: the column `{heading}` is not used; if it is `{usual}`, {advice}"));
        }
    }
    Ok(found)
}

/// Finds the units in the lines above the rows, for the columns whose headings gave none.
pub fn state_units(points: &mut Measurement, text: &str, options: &DatasetOptions) -> Result<(), String> {
    let above = points.table.lines.first().map_or(0, |line| line - 1);
    let mentions: Vec<_> = text.lines().take(above).flat_map(units_in).collect();
    let of = |wanted: &'static [&str]| {
        mentions.iter().filter(|(name, _)| name.is_some_and(|name| wanted.contains(&name)))
    };
    let of_q = of(&[Q, QX]).next().map(|(_, unit)| unit.as_str());
    // A unit that could only be that of q is refused, unless it agrees with the unit that q is taken to be in.
    let is_rival = |(name, unit): &&(Option<&str>, String)| {
        let could_be_of_q =
            matches!(name, Some(Q | QX)) || (of_q.is_none() && per_length(unit) == Some(10.0));
        could_be_of_q && per_length(unit) != of_q.map_or(Some(1.0), per_length)
    };
    if let Some((_, unit)) = mentions.iter().find(is_rival).filter(|_| options.q_unit.is_none()) {
        return Err(format!(
            "{}: the header mentions `{unit}`, so the unit of q is in doubt; say `q_unit = \"1/A\"` or `q_unit = \"1/nm\"`",
            points.table.file
        ));
    }
    points.state_unit(Q, of_q);
    points.state_unit(Y, of(&[Y]).next().map(|(_, unit)| unit.as_str()));
    Ok(())
}

pub fn read(file: &str, text: &str, options: &DatasetOptions) -> Result<Measurement, String> {
    let (header, is_named_by_user) = (Header::of(text), options.text.columns.is_some());
    let (lines, format) = match header {
        Header::Isis { .. } => (5, "ISIS text"),
        Header::Nist { lines, .. } => (lines, "NIST text"),
        Header::Other => (0, "text"),
    };
    let mut table = table(file, text, lines, options)?;
    // A sentence may happen to have as many words as there are columns.
    if !is_named_by_user
        && table
            .names()
            .any(|name| name.ends_with(':') || is_filler(&name.to_lowercase()) && !name.is_empty())
    {
        table.columns.iter_mut().enumerate().for_each(|(place, column)| column.name = default_name(place));
    }
    let mut points = Measurement::like(&table, format);
    let mut meanings = meanings(&table, text, is_named_by_user, &mut points)?;
    match header {
        Header::Isis { rows } if rows != table.rows() && options.text.skip <= lines => {
            return Err(format!("{file} has {}, but its third line says {rows}", count(table.rows(), "row")));
        }
        Header::Nist { has_mean_q: true, .. }
            if !is_named_by_user
                && table.columns.get(4).is_some_and(|q| !q.values.iter().any(|&q| q < 0.0)) =>
        {
            meanings.swap(0, 4);
            points.table.dialect += ", with meanQ as q";
        }
        _ => {}
    }
    for (column, meaning) in table.columns.iter().zip(meanings) {
        match meaning {
            Some(name) => {
                points.add(name, numbers(&table, column)?);
                points.state_unit(name, name_and_unit(&column.name).1.as_deref());
            }
            None if is_named_by_user => points.table.columns.push(column.clone()),
            None => {}
        }
    }
    // NIST writes the length of a slit as a negative resolution.
    if points.get(DQ).is_some_and(|dq| dq.iter().any(|&dq| dq < 0.0)) && points.get(SLIT_LENGTH).is_none() {
        let widths = points.remove(DQ).unwrap_or_default();
        points.add(DQ, widths.iter().map(|&dq| if dq < 0.0 { 0.0 } else { dq }).collect());
        points.add(SLIT_LENGTH, widths.iter().map(|&dq| if dq > 0.0 { 0.0 } else { dq.abs() }).collect());
    }
    state_units(&mut points, text, options)?;
    Ok(points)
}
