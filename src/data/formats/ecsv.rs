//! Astropy's Enhanced Character Separated Values: a YAML header in comments, then headings and rows.

use super::{Sheet, numbered, owned, yaml_in};
use crate::data::dialect::Separator;
use crate::data::{Column, Fault};

pub fn read(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    text.starts_with("# %ECSV").then(|| {
        let header = yaml_in(text.lines().skip(1).take_while(|line| line.starts_with('#')), 2)?;
        let separator =
            if header["delimiter"].as_str() == Some(",") { Separator::Comma } else { Separator::Spaces };
        let mut lines = numbered(text).filter(|(_, line)| !line.starts_with('#'));
        let names = lines.next().map_or(vec![], |(_, line)| separator.split(line));
        let unit = |place: usize| header["datatype"][place]["unit"].as_str();
        let columns = names.iter().enumerate().map(|(place, name)| Column::with_unit(name, unit(place)));
        let rows = lines.map(|(number, line)| (number, owned(separator.split(line)))).collect();
        Ok(vec![Sheet::new(columns, rows)])
    })
}
