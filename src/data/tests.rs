use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::encoding::decode;
use super::*;

fn options() -> ReadOptions {
    ReadOptions { wanted: ["x", "y", "dy"].map(String::from).into(), ..ReadOptions::default() }
}

fn read(text: &str) -> Result<Table, String> {
    parse_table("d.csv", &decode(text.as_bytes())?, &options())
}

fn column(table: &Table, name: &str) -> Vec<f64> {
    table.finite(table.find(name).unwrap().unwrap_or_else(|| panic!("no {name}"))).unwrap().to_vec()
}

#[test]
fn files_as_people_save_them_give_the_same_numbers() {
    for text in [
        "x,y\n1,2.5\n2,-0.03\n3,400\n",
        "1,2.5\n2,-0.03\n3,400",
        "y,x\r\n2.5,1\r\n-0.03,2\r\n400,3\r\n",
        "x\ty\r1\t2.5\r2\t-0.03\r3\t400\r",
        "x\t\ty\n1\t\t2.5\n2\t-0.03\n3\t\t\t400\n",
        "\u{feff}X;Y\n1;2,5\n2;-0,03\n3;400\n",
        "sep=;\nx;y\n1;2,5\n2;-3,0E-2\n3;400\n",
        "1 2,5\n2 -0,03\n3 400\n",
        "\"x\",\"y\"\n\"1\",\"2,5\"\n\"2\",\"-0,03\"\n\"3\",\"400\"\n",
        "  1.0D0   2.5d+00\n  2.0D0  -3.0D-02\n  3.0D0   0.4+003\n",
        "Run 7,\n\nx,y,\n1,2.5,\n,,\n2,−0.03,\n3,400,\n\n",
        "# my notes\n1 2.5 # first\n# 9 9\n2 -0.03\n3 400\n",
        "# y x\n2.5 1\n-0.03 2\n400 3\n",
        "x (s)  y [m / s]\n1 2.5\n2 -0.03\n3 400\nEND\n",
        "x,y\ns,mm\n1, 2.5\n2, -0.03\n3, 400\n\u{1a}",
        "name,x,y\n\"a, b\",1,2.5\nc d,2,-0.03\ne,3,400\n",
        ",x,y\n0,1,2.5\n1,2,-0.03\n2,3,400\n",
        "a;b;c;x;y\nq;r;s;1;2,5\nq;r;s;2;-0,03\nq;r;s;3;400\n",
        "Data: 1 Response\n 3 Observations\nb1 = 1 2\n\nData: y x\n2.5 1\n-0.03 2\n400 3\n",
        "3\n1 2.5\n2 -0.03\n3 400\n",
        "y,x\n2.5 1\n–0.03 2\n400 3\n",
        "y x\n2.5,1\n-0.03,2\n400,3\n",
        "# y, x\n2.5\t1\n-0.03\t2\n400\t3\n",
        "y,x\n#a\n#b\n#c\n#d\n#e\n#f\n#g\n#h\n#i\n2.5,1\n-0.03,2\n400,3\n",
        "# y vs x\n1 2.5 9\n2 -0.03 9\n3 400 9\n",
        "2024-01-02\n1 2.5\n2 -0.03\n3 400\n2024-01-03\n",
    ] {
        let table = read(text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(column(&table, "x"), [1.0, 2.0, 3.0], "{text:?}");
        assert_eq!(column(&table, "y"), [2.5, -0.03, 400.0], "{text:?}");
    }
    assert_eq!(column(&read("y\n1,5\n2,25\n3\n").unwrap(), "y"), [1.5, 2.25, 3.0]);
}

#[test]
fn encodings_are_recognised() {
    let text = "x,µ\n1,2\n";
    let units = |text: &str, to: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(to).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{text}");
    for bytes in [
        units(&marked, u16::to_le_bytes),
        units(&marked, u16::to_be_bytes),
        units(text, u16::to_le_bytes),
        b"x,\xb5\n1,2\n".to_vec(),
    ] {
        assert_eq!(decode(&bytes).unwrap(), text);
    }
    assert!(decode(b"PK\x03\x04...").unwrap_err().contains("spreadsheet"));
}

#[test]
fn a_damaged_row_is_named_wherever_it_stands() {
    for header in ["x,y,dy\n", ""] {
        for damage in
            ["4,5", "4,5,6,7", "4,five,6", "four,5,6", "4 5 6", "4;5;6", "4,5.5.5,6", "4", "4.5-5.5-6.5"]
        {
            for place in 0..=5 {
                let mut rows = vec!["1,2,3"; 5];
                rows.insert(place, damage);
                let error = read(&format!("{header}{}\n", rows.join("\n"))).expect_err(damage);
                let line = place + 1 + header.lines().count();
                assert!(error.contains(&format!("line {line}:")), "{damage} at {place}: {error}");
            }
        }
    }
    for row in ["~3,~1", "-3s,4m", ".5m,.4m", "３,３"] {
        assert!(read(&format!("x,y\n1,2\n2,3\n{row}\n")).expect_err(row).contains("line 4:"));
        assert!(read(&format!("x,y\n{row}\n1,2\n2,3\n")).expect_err(row).contains("line 2:"));
    }
    assert!(read("x,y\n1,2\n2,3\npaused\n3,4\n").unwrap_err().contains("line 4:"));
    assert!(read("x,y\n1,2\n2,3\nx,y\n3,4\n").unwrap_err().contains("line 4:"));
    assert!(read("x,y\n1,2\n2,3\nTotal,5\n").unwrap_err().contains("line 4:"));
}

#[test]
fn doubt_is_an_error_that_says_how_to_settle_it() {
    assert!(read("1\t1,234\n2\t2,500\n").unwrap_err().contains("decimal = "));
    assert!(read("1,5;1.234\n2,5;2.500\n").unwrap_err().contains("decimal = "));
    assert!(read("x,y\n1,5,2,5\n2,5,3,5\n").unwrap_err().contains("header has 2 names"));
    assert!(read("# y x dy\n1 2\n2 3\n").unwrap_err().contains("header has 3 names"));
    assert!(read("x;y\n900;2\n1.100;3\n").unwrap_err().contains("line 3: the point in `1.100`"));
    assert_eq!(column(&read("x;y\n0;2\n1.100;3\n").unwrap(), "x"), [0.0, 1.1]);
    assert_eq!(column(&read("x;y\n900;2.5\n1.100;3\n").unwrap(), "x"), [900.0, 1.1]);
    assert!(read("no numbers here\n").unwrap_err().contains("no rows"));
    let told = ReadOptions { decimal: Some(Decimal::Point), ..options() };
    let table = parse_table("d", "1\t1,234\n2\t2,500.5\n", &told).unwrap();
    assert_eq!(column(&table, "y"), [1234.0, 2500.5]);
    assert!(read("Y,y ,y\n1,2,3\n").unwrap().find("y").is_err());
}

#[test]
fn gaps_are_named_when_their_column_is_used() {
    let table = read("x,y,dy\n1,2,\n2,NaN,1\n#N/A,3,1\n").unwrap();
    assert!(table.finite(0).unwrap_err().contains("line 4: the cell in column `x` holds `#N/A`"));
    assert!(table.finite(1).unwrap_err().contains("line 3: the cell in column `y` holds `NaN`"));
    assert!(table.finite(2).unwrap_err().contains("line 2: the cell in column `dy` is empty"));
    assert_eq!(table.describe(), "d.csv: 3 rows, 3 columns (x, y, dy), separated by commas; 1 line skipped");
}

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

#[test]
fn a_file_over_its_limit_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((2 << 30) + 1).unwrap();
    assert!(read_text(file.path()).unwrap_err().contains("limit of 2 GiB"));
    assert!(read_model_text("/dev/zero".as_ref()).unwrap_err().contains("limit of 16 MiB"));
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
