//! Known tables, saved in random ways.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// One way of saving a table.
#[derive(Debug, Clone)]
struct Style {
    separator: &'static str,
    mark: &'static str,
    quote: &'static str,
    line_end: &'static str,
    top: &'static str,
    /// What comes before and after each name.
    header: (&'static str, &'static str),
    is_upper_case: bool,
    has_trailing_separator: bool,
    has_blank_rows: bool,
    encoding: usize,
}

fn style() -> impl Strategy<Value = Style> {
    use prop::sample::select;
    let dialect = select(&[
        (",", "."),
        (", ", "."),
        ("\t", ","),
        ("\t", "."),
        (";", ","),
        (";", "."),
        ("  ", "."),
        ("|", "."),
    ]);
    let top = select(&["", "# a note\n", "A title\n\n", "Sample: 7\nDate: 2024-01-02\n", "% µ\n"]);
    let header = select(&[("", ""), ("# ", ""), ("", " (mm)"), ("", " [1/s]")]);
    let texts = (dialect, select(&["", "\""]), select(&["\n", "\r\n", "\r"]), top, header);
    (texts, any::<[bool; 3]>(), 0..4usize).prop_map(
        |(
            ((separator, mark), quote, line_end, top, header),
            [is_upper_case, has_trailing_separator, has_blank_rows],
            encoding,
        )| {
            Style {
                separator,
                mark,
                quote,
                line_end,
                top,
                header,
                is_upper_case,
                has_trailing_separator,
                has_blank_rows,
                encoding,
            }
        },
    )
}

impl Style {
    fn save(&self, names: &[&str], rows: &[Vec<String>]) -> Vec<u8> {
        let line = |cells: Vec<String>| {
            let quoted: Vec<String> = cells.iter().map(|cell| format!("{0}{cell}{0}", self.quote)).collect();
            let end = if self.has_trailing_separator { self.separator } else { "" };
            quoted.join(self.separator) + end + if self.has_blank_rows { "\n\n" } else { "\n" }
        };
        let name = |name: &&str| if self.is_upper_case { name.to_uppercase() } else { name.to_string() } + self.header.1;
        let header = line(names.iter().map(name).collect());
        let body: String = rows
            .iter()
            .map(|row| line(row.iter().map(|cell| cell.replace('.', self.mark)).collect()))
            .collect();
        let text = format!("{}{}{header}{body}", self.top, self.header.0).replace('\n', self.line_end);
        match self.encoding {
            0 => text.into(),
            1 => format!("\u{feff}{text}").into(),
            2 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.chars().map(|c| c as u8).collect(),
        }
    }
}

/// Rows of three numbers, as they are written. None could be taken for a number of thousands.
fn written_rows() -> impl Strategy<Value = Vec<Vec<String>>> {
    let cell = (-1e4..1e4f64, 0..4).prop_map(|(value, form)| match form {
        0 => format!("{value:.0}"),
        1 => format!("{value:.2}"),
        2 => format!("{value:.6e}"),
        _ => format!("{:+.9}", value / 1e4),
    });
    prop::collection::vec(prop::collection::vec(cell, 3), 4..12)
}

/// What people add to a table.
#[derive(Debug, Clone)]
struct Habits {
    /// The heading of a first column, and what comes before the row's number in each of its cells.
    labels: Option<(&'static str, &'static str)>,
    summary: Option<&'static str>,
    has_second_block: bool,
    thousands: Option<&'static str>,
    has_comment_heading: bool,
}

fn habits() -> impl Strategy<Value = Habits> {
    use prop::option::weighted;
    use prop::sample::select;
    let labels =
        (select(&["sample", "Run number", "Run #", "", "id"]), select(&["s", "#", "Sample #", "well ", ""]));
    let summary = weighted(0.3, select(&["Total", "Summe", "Mean", "moyenne", "", "合计"]));
    let rare = || prop::bool::weighted(0.15);
    (weighted(0.6, labels), summary, rare(), weighted(0.3, select(&[" ", "'", "\u{a0}"])), rare()).prop_map(
        |(labels, summary, has_second_block, thousands, has_comment_heading)| Habits {
            labels,
            summary,
            has_second_block,
            thousands,
            has_comment_heading,
        },
    )
}

impl Habits {
    fn save(&self, style: &Style, names: &[&str], rows: &[Vec<String>]) -> Vec<u8> {
        let (mut names, mut all) = (names.to_vec(), rows.to_vec());
        if let Some(word) = self.summary {
            let share = if word.starts_with(['M', 'm']) { 1.0 / rows.len() as f64 } else { 1.0 };
            let sum = |column: usize| rows.iter().map(|row| row[column].parse::<f64>().unwrap()).sum::<f64>();
            all.push((0..3).map(|column| format!("{:.9}", share * sum(column))).collect());
        }
        for cell in all.iter_mut().flatten() {
            let digits = cell.find('.').unwrap_or(cell.len());
            if let Some(mark) =
                self.thousands.filter(|_| cell[..digits].trim_start_matches(['-', '+']).len() > 3)
            {
                cell.insert_str(digits - 3, mark);
            }
        }
        if let Some((heading, prefix)) = self.labels {
            names.insert(0, heading);
            for (place, row) in all.iter_mut().enumerate() {
                row.insert(
                    0,
                    self.summary
                        .filter(|_| place == rows.len())
                        .map_or(format!("{prefix}{}", place + 1), String::from),
                );
            }
        }
        // Between spaces, a first heading that is empty and a last one without cells would cancel unseen.
        names.extend((self.has_comment_heading && !names[0].is_empty()).then_some("Comment"));
        let style = Style { encoding: 0, ..style.clone() };
        let first = style.save(&names, &all);
        if self.has_second_block { [&first[..], b"\n", &first[..]].concat() } else { first }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn any_numbers_come_back_exactly(
        rows in prop::collection::vec([prop::num::f64::NORMAL, prop::num::f64::NORMAL], 1..20),
        (separator, mark) in prop::sample::select(&[(",", "."), ("\t", ","), (";", ","), ("  ", "."), (";", ".")]),
        top in prop::sample::select(&["", "# note\n", "A title\n\n"]),
    ) {
        let lines = rows.iter().map(|[x, y]| format!("{x:.17e}{separator}{y:.17e}\n").replace('.', mark));
        let table = read(&format!("{top}x{separator}y\n{}", lines.collect::<String>())).unwrap();
        prop_assert_eq!(column(&table, "x"), rows.iter().map(|row| row[0]).collect::<Vec<_>>());
        prop_assert_eq!(column(&table, "y"), rows.iter().map(|row| row[1]).collect::<Vec<_>>());
    }

    #[test]
    fn every_mixture_of_styles_gives_the_same_columns(
        style in style(),
        names in Just(vec!["x", "y", "dy"]).prop_shuffle(),
        rows in written_rows(),
    ) {
        let table = read(&decode(&style.save(&names, &rows)).unwrap()).unwrap();
        for (index, name) in names.iter().enumerate() {
            let expected: Vec<f64> = rows.iter().map(|row| row[index].parse().unwrap()).collect();
            prop_assert_eq!(column(&table, name), expected);
        }
    }

    /// Habits that may make a file doubtful are mixed in. It may then be refused, but never misread.
    #[test]
    fn a_known_table_comes_back_the_same_or_is_refused(
        style in style(),
        names in Just(vec!["x", "y", "dy"]).prop_shuffle(),
        // Shrinking would make every number zero, and a sum of zeros cannot be told from a row.
        rows in written_rows().no_shrink(),
        habits in habits(),
    ) {
        let text = decode(&habits.save(&style, &names, &rows)).unwrap();
        if let Ok(table) = read(&text) {
            for (index, name) in names.iter().enumerate() {
                let expected: Vec<f64> = rows.iter().map(|row| row[index].parse().unwrap()).collect();
                let found = table.find(name).ok().flatten().and_then(|column| table.finite(column).ok());
                prop_assert!(found.is_none_or(|found| found == expected), "{}\n{}", text, table.describe());
            }
        }
    }

    #[test]
    fn a_damaged_cell_is_never_passed_over(
        style in style(),
        mut rows in written_rows(),
        (row, place) in (any::<prop::sample::Index>(), 0..3usize),
        damage in prop::sample::select(&["", "n/a", "1O5", "<2", "7x", "1..5", "#REF!", "#WERT!"]),
    ) {
        let row = row.index(rows.len());
        rows[row][place] = damage.into();
        let table = read(&decode(&style.save(&["x", "y", "dy"], &rows)).unwrap());
        let fault = table.and_then(|table| table.finite(place).map(drop)).expect_err("the damage is seen");
        let line = style.top.lines().count() + 1 + (row + 1) * (1 + usize::from(style.has_blank_rows));
        prop_assert!(fault.contains(&format!("line {line}:")), "{}", fault);
    }

    #[test]
    fn no_text_makes_the_reader_panic(text in "[xy0-9eD.,;\t\n\n \"#é(−-]{0,60}") {
        if let Ok(table) = read(&text) {
            prop_assert!(table.columns.iter().all(|column| column.values.len() == table.rows()));
        }
    }
}
