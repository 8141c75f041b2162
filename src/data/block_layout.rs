//! Finds the blocks of a file that holds several runs of rows, such as one for each scan.

use std::ops::Range;

use super::blocks::{ADVICE, Block, choose, no_such_block, several};
use super::cell::{self, is_number};
use super::dialect::Shape;
use super::header::{is_wanted, names_in};
use super::line::{Line, words};
use super::malformed_rows::{resembles_row, summary_label};
use super::{Fault, Table};

/// Fewer rows of another shape than this, under no headings, are part of a preamble or a footer.
const MIN_BARE_ROWS: usize = 3;

/// What lies between two runs of rows, from the weakest sign of a new block to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    Comment,
    BlankLine,
    /// Several blank lines, or one and a comment.
    Wide,
    /// Headings, a title or rows of another shape.
    Text,
}

type Parsed = Result<Table, Fault>;

/// Rows with nothing between them, by their places among the lines.
struct Run {
    rows: Range<usize>,
    /// False if they have another shape than most of the file's.
    is_usual: bool,
}

pub struct BlockLayout<'a> {
    lines: &'a [Line<'a>],
    shape: &'a Shape,
    /// Each block's rows, with any lesser gaps among them.
    blocks: Vec<Run>,
    /// Whether the blocks are told apart only by a column that starts again after a gap.
    only_restarts: bool,
    /// The first line after a wide gap across which rows were joined.
    joined_at: Option<usize>,
}

/// Whether the line has a name, and no number, for each of so many cells.
fn is_heading(line: &Line, shape: &Shape, width: usize) -> bool {
    let names = names_in(line.text, shape.separator);
    names.len() == width && !line.is_rule() && !names.iter().any(|name| is_number(name))
}

impl<'a> BlockLayout<'a> {
    /// With `is_asked`, the user says that there are blocks, so a gap needs no other sign of one.
    pub fn of(lines: &'a [Line<'a>], shape: &'a Shape, is_asked: bool) -> BlockLayout<'a> {
        let mut layout = BlockLayout { lines, shape, blocks: vec![], only_restarts: true, joined_at: None };
        let spacing = usual_spacing(lines);
        let runs = layout.runs(spacing);
        let gaps: Vec<Option<Gap>> = runs.windows(2).map(|pair| layout.gap(pair, spacing)).collect();
        let is_long = |place: usize| runs[place..place + 2].iter().all(|run| run.rows.len() > 1);
        let is_sure = |place: usize| {
            gaps[place] == Some(Gap::Text)
                || (gaps[place].is_some() && layout.restarts(&runs[place..place + 2]))
        };
        let sure: Vec<bool> = (0..gaps.len()).map(is_sure).collect();
        let weakest_sure =
            gaps.iter().zip(&sure).filter(|(_, sure)| **sure).filter_map(|(gap, _)| *gap).min();
        let strongest = (0..gaps.len()).filter(|&place| is_long(place)).filter_map(|place| gaps[place]).max();
        let least = weakest_sure.or(strongest.filter(|_| is_asked));
        let splits: Vec<bool> = (0..gaps.len())
            .map(|place| sure[place] || (least.is_some() && gaps[place] >= least && is_long(place)))
            .collect();
        let wide =
            (0..gaps.len()).find(|&place| !splits[place] && gaps[place] == Some(Gap::Wide) && is_long(place));
        layout.joined_at = wide.map(|place| lines[runs[place + 1].rows.start].number);
        layout.only_restarts = !gaps.contains(&Some(Gap::Text));
        for (place, run) in runs.into_iter().enumerate() {
            match layout.blocks.last_mut() {
                Some(block) if !splits[place - 1] => block.rows.end = run.rows.end,
                _ => layout.blocks.push(run),
            }
        }
        layout
    }

    pub fn len(&self) -> usize {
        self.blocks.len().max(1)
    }

    fn runs(&self, spacing: usize) -> Vec<Run> {
        let (lines, shape) = (self.lines, self.shape);
        // Zero for a usual row, and its width for another line of numbers.
        let kind = |line: &Line| match line.is_row(shape) || line.is_commented_row(shape) {
            true => Some(0),
            false if line.is_comment || summary_label(line, shape).is_some() => None,
            false => {
                let cells = line.cells(shape);
                let numbers = cells.iter().filter(|cell| is_number(cell)).count();
                (numbers > 1 && 2 * numbers >= cells.len()).then_some(cells.len())
            }
        };
        let kinds: Vec<Option<usize>> = lines.iter().map(kind).collect();
        let touches = |place: usize| {
            place > 0 && place < lines.len() && lines[place].number - lines[place - 1].number <= spacing
        };
        let (mut runs, mut start) = (Vec::new(), 0);
        for end in (1..=lines.len()).filter(|&end| !touches(end) || kinds[end] != kinds[end - 1]) {
            let rows = std::mem::replace(&mut start, end)..end;
            let is_block = match kinds[rows.start] {
                None => false,
                Some(0) => lines[rows.clone()].iter().any(|line| !line.is_comment),
                Some(width) => {
                    let is_apart = !(touches(rows.start) && kinds[rows.start - 1].is_some()
                        || touches(end) && kinds[end].is_some());
                    let has_heading = rows.start > 0 && is_heading(&lines[rows.start - 1], shape, width);
                    let is_bare = rows.len() >= MIN_BARE_ROWS && words(lines[rows.start].text).all(is_number);
                    is_apart && rows.len() > 1 && (has_heading || is_bare)
                }
            };
            runs.extend(is_block.then(|| Run { is_usual: kinds[rows.start] == Some(0), rows }));
        }
        runs
    }

    /// None if there is only a malformed row between the two, which reading them as one block will name.
    fn gap(&self, pair: &[Run], spacing: usize) -> Option<Gap> {
        let (lines, shape) = (self.lines, self.shape);
        let (last, next) = (pair[0].rows.end - 1, pair[1].rows.start);
        let between = &lines[last + 1..next];
        let blanks = (lines[next].number - lines[last].number)
            .saturating_sub(spacing * (next - last))
            .div_ceil(spacing);
        let is_repeated = |line: &Line| {
            let mut above = lines.iter().take_while(|line| !line.is_row(shape));
            names_in(line.text, shape.separator).len() > 1
                && above.any(|other| {
                    is_heading(other, shape, shape.filled) && other.text.trim() == line.text.trim()
                })
        };
        let is_text = |line: &Line| match line.is_comment {
            true => is_repeated(line),
            false if line.is_rule() || line.has_open_quote() || summary_label(line, shape).is_some() => false,
            false if line.is_empty_row(shape) => false,
            false => !resembles_row(line, shape, blanks > 0),
        };
        if !(pair[0].is_usual && pair[1].is_usual) || between.iter().any(is_text) {
            return Some(Gap::Text);
        }
        match (blanks, between.len()) {
            _ if between.iter().any(|line| !line.is_comment) => self.restarts(pair).then_some(Gap::Text),
            (0, _) => Some(Gap::Comment),
            (1, 0) => Some(Gap::BlankLine),
            _ => Some(Gap::Wide),
        }
    }

    fn values(&self, run: &Run, column: usize) -> Vec<f64> {
        let value = |line: &Line| cell::number_with_either_mark(line.cells(self.shape).get(column)?);
        self.lines[run.rows.clone()].iter().filter(|line| !line.is_comment).filter_map(value).collect()
    }

    /// Whether the first column that varies covers the same range again, or any column repeats its values.
    fn restarts(&self, pair: &[Run]) -> bool {
        if pair.iter().any(|run| run.rows.len() < 2) {
            return false;
        }
        let varies = |values: &[f64]| values.iter().any(|value| *value != values[0]);
        let is_sorted = |values: &[f64]| values.is_sorted() || values.iter().rev().is_sorted();
        let columns =
            (0..self.shape.filled).map(|column| [0, 1].map(|side| self.values(&pair[side], column)));
        let varying = columns.filter(|[before, after]| varies(before) && varies(after));
        varying.enumerate().any(|(place, [before, after])| {
            let repeats = before.iter().zip(&after).all(|(a, b)| a == b);
            let [(low, high), (next_low, next_high)] = [&before, &after].map(|values| {
                (values[0].min(values[values.len() - 1]), values[0].max(values[values.len() - 1]))
            });
            let overlaps = next_low < high && low < next_high;
            let sweeps_again = before.len() > 2 && is_sorted(&before) && is_sorted(&after) && overlaps;
            (repeats && (place == 0 || before.len().min(after.len()) > 2)) || (place == 0 && sweeps_again)
        })
    }

    /// A block's rows with the lines above them, and any below that belong to it.
    fn lines_of(&self, block: usize) -> &'a [Line<'a>] {
        let end = |block: usize| {
            let (from, Some(next)) = (self.blocks[block].rows.end, self.blocks.get(block + 1)) else {
                return self.lines.len();
            };
            let is_footer = |line: &&Line| {
                summary_label(line, self.shape).is_some()
                    || (resembles_row(line, self.shape, true) && self.blocks[block].is_usual)
            };
            from + self.lines[from..next.rows.start].iter().take_while(is_footer).count()
        };
        &self.lines[block.checked_sub(1).map_or(0, end)..end(block)]
    }

    /// Reads the block that is chosen, or all. `read` is given the block before, if that could be read.
    pub fn read(
        &self,
        choice: Option<Block>,
        wanted: &[String],
        read: impl Fn(&[Line], Option<&Table>) -> Parsed,
    ) -> Result<Vec<Table>, Fault> {
        if self.len() == 1 {
            let mut table = read(self.lines, None)?;
            table.warnings.extend(self.joined_at.filter(|_| choice.is_none()).map(|line| {
                (line, format!("the rows after this gap are fitted with those before it. If they are another block, {ADVICE}"))
            }));
            return choose(vec![table], choice);
        }
        let needed = if let Some(Block::Number(number)) = choice { number } else { self.len() };
        if needed > self.len() {
            return Err(no_such_block(needed, self.len()));
        }
        let mut tables: Vec<Parsed> = Vec::new();
        for block in 0..needed {
            let earlier =
                tables.iter().rev().find_map(|table| table.as_ref().ok().filter(|table| table.has_headings));
            let mut table = read(self.lines_of(block), earlier);
            if let (Err((_, message)), 1..) = (&mut table, block)
                && message.contains("`skip = ")
            {
                *message +=
                    ". But `skip` also drops the blocks above; to keep them, start the line with `# `";
            }
            if let (Ok(Table { has_headings: false, .. }), Some(Err(fault))) = (&table, tables.first()) {
                // Its headings may be those of the block that could not be read.
                table = if self.blocks[0].is_usual { Err(fault.clone()) } else { table };
            }
            tables.push(table.map(|table| Table { block: Some(block + 1), ..table }));
        }
        match choice {
            Some(Block::Number(_)) => tables.into_iter().skip(needed - 1).collect(),
            Some(Block::All) => tables.into_iter().collect(),
            None => self.without_choice(tables, wanted),
        }
    }

    /// Several blocks are an error, unless the model shows what is meant.
    fn without_choice(&self, mut tables: Vec<Parsed>, wanted: &[String]) -> Result<Vec<Table>, Fault> {
        let firsts: Vec<_> = self.blocks.iter().map(|block| self.lines[block.rows.start].number).collect();
        let has_wanted =
            |table: &Table| table.has_headings && table.names().any(|name| is_wanted(name, wanted));
        let is_named = |table: &Parsed| table.as_ref().is_ok_and(has_wanted);
        let last = self.len() - 1;
        let is_preamble = |block: usize| {
            let has_headings = tables[block].as_ref().is_ok_and(|table| table.has_headings);
            !self.blocks[block].is_usual
                && !is_named(&tables[block])
                && (!has_headings || is_named(&tables[last]))
        };
        if (0..last).all(is_preamble) {
            let mut table = tables.swap_remove(last)?;
            let note = "these rows have another shape than the table's, and are not read";
            table.notes.push((firsts[0], note.into()));
            return Ok(vec![table]);
        }
        if self.only_restarts {
            let tables = tables.into_iter().collect::<Result<Vec<Table>, Fault>>()?;
            if has_block_index(&tables, wanted) {
                return Ok(tables);
            }
        }
        let line = match self.lines[self.blocks[0].rows.end..self.blocks[1].rows.start] {
            [only] if !only.is_comment => only.number,
            _ => firsts[1],
        };
        Err(several(line, &firsts))
    }
}

/// The lines from one row to the next: 2 in a file that has a blank line after every row.
fn usual_spacing(lines: &[Line]) -> usize {
    let mut steps: Vec<usize> = lines.windows(2).map(|pair| pair[1].number - pair[0].number).collect();
    let quarter = steps.len() / 4;
    if steps.is_empty() { 1 } else { *steps.select_nth_unstable(quarter).1 }
}

/// Whether the model uses a column that has one value in each block, as the rows of a grid have.
fn has_block_index(tables: &[Table], wanted: &[String]) -> bool {
    let inputs = wanted.iter().filter(|name| !["y", "dy"].contains(&name.as_str()));
    inputs.filter_map(|name| tables[0].find(name).ok()?).any(|column| {
        let level = |table: &Table| {
            let values = &table.columns.get(column)?.values;
            values.iter().all(|value| *value == values[0]).then_some(values[0])
        };
        let levels: Option<Vec<f64>> = tables.iter().map(level).collect();
        levels.is_some_and(|levels| levels.windows(2).all(|pair| pair[0] != pair[1]))
    })
}
