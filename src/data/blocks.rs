//! Chooses among the blocks of a file, or joins them, as the `block` key asks.

use super::{Column, Fault, Table};
use crate::text::{count, list};

/// The part of `ADVICE` that holds only for a file of data.
pub const EACH_BLOCK: &str = " make each an experiment with `block = \"each\"`,";
pub const ADVICE: &str = "choose one with `block = N`, make each an experiment with `block = \"each\"`, or join them with `block = \"all\"`";

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Block {
    /// Counted from 1.
    Number(usize),
    /// Joined into one table.
    All,
}

pub fn several(line: usize, firsts: &[usize]) -> Fault {
    let blocks = format!("{}, whose rows start at lines {}", count(firsts.len(), "block"), list(firsts));
    (line, format!("a second block of rows begins here. The file has {blocks}; {ADVICE}"))
}

pub fn no_such_block(number: usize, blocks: usize) -> Fault {
    (0, format!("has {}, so there is no block {number}", count(blocks, "block")))
}

/// The chosen ones of blocks that have been read already.
pub fn choose(mut tables: Vec<Table>, choice: Option<Block>) -> Result<Vec<Table>, Fault> {
    if tables.len() > 1 {
        tables.iter_mut().zip(1..).for_each(|(table, number)| table.block = Some(number));
    }
    match choice {
        Some(Block::Number(number)) if number > tables.len() => Err(no_such_block(number, tables.len())),
        Some(Block::Number(number)) => Ok(vec![tables.swap_remove(number - 1)]),
        None if tables.len() > 1 => {
            let firsts: Vec<usize> = tables.iter().map(|table| table.lines[0]).collect();
            Err(several(firsts[1], &firsts))
        }
        _ => Ok(tables),
    }
}

/// One table of all the blocks, whose columns are matched by name.
pub fn join(tables: Vec<Table>) -> Result<Table, Fault> {
    let mut tables = tables.into_iter();
    let mut all = tables.next().unwrap_or_default();
    for mut table in tables {
        let message = format!(
            "this block has the columns {}, and the first has {} (or other units), so they cannot be joined; choose one with `block = N`",
            list(table.names()),
            list(all.names())
        );
        let mismatch = || (table.lines[0], message.clone());
        if table.columns.len() != all.columns.len() {
            return Err(mismatch());
        }
        for first in &mut all.columns {
            let is_same =
                |own: &Column| own.name == first.name && (own.unit == first.unit || own.unit.is_none());
            let column = table.columns.remove(table.columns.iter().position(is_same).ok_or_else(mismatch)?);
            first.values.extend(column.values);
            first.words.extend(column.words);
        }
        all.lines.extend(table.lines);
        all.summaries.extend(table.summaries);
        all.warnings.extend(table.warnings);
        all.notes.extend(table.notes);
        all.block = None;
    }
    Ok(all)
}
