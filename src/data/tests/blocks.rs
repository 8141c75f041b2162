use super::*;

const FIRST: &str = "1 2.5\n2 4.5\n3 6.75\n";
const SECOND: &str = "1 7.5\n2 9.25\n3 11.5\n";

fn block(text: &str, block: Block) -> Result<Table, String> {
    read_with(text, ReadOptions { block: Some(block), ..options() })
}

#[test]
fn a_second_block_is_named_and_can_be_chosen() {
    for (top, between) in [
        ("# scan 1\n# x y\n", "\n# scan 2\n# x y\n"),
        ("# x y\n", "# x y\n"),
        ("x y\n", "x y\n"),
        ("x y\n", "\nSecond scan\n"),
        ("Scan 1\nx y\n", "Scan 2\nx y\n"),
        ("x y\n", "Scan 2\n"),
        ("Run A\nx y\n", "\nRun B\n"),
        ("\"first\"\n", "\n\n\"second\"\n"),
        ("", "\n"),
        ("", "\n\n"),
        ("", "# again\n"),
        ("", "&\n"),
    ] {
        let text = format!("{top}{FIRST}{between}{SECOND}");
        assert_refused(&text, "a second block");
        assert_eq!(count_blocks("d", &text, &options()), Ok(2), "{text:?}");
        assert_eq!(column(&block(&text, Block::Number(1)).expect(&text), "y"), [2.5, 4.5, 6.75], "{text:?}");
        assert_eq!(column(&block(&text, Block::Number(2)).expect(&text), "y"), [7.5, 9.25, 11.5], "{text:?}");
        assert_eq!(block(&text, Block::All).expect(&text).rows(), 6, "{text:?}");
        assert!(block(&text, Block::Number(3)).unwrap_err().contains("has 2 blocks"));
    }
}

#[test]
fn each_block_has_its_own_headings_or_else_those_before() {
    let turned = format!("x y\n{FIRST}\ny x\n7.5 1\n9.25 2\n");
    assert_eq!(column(&block(&turned, Block::All).unwrap(), "y"), [2.5, 4.5, 6.75, 7.5, 9.25]);
    let bare = format!("y x\n{FIRST}\n{SECOND}");
    assert_eq!(column(&block(&bare, Block::Number(2)).unwrap(), "y"), [1.0, 2.0, 3.0]);
    for wider in [
        format!("x y\n{FIRST}\nx y dy\n1 7 0.5\n2 9 0.5\n"),
        format!("x y dy\n1 7 0.5\n2 9 0.5\n\nx y\n{FIRST}"),
    ] {
        assert_refused(&wider, "a second block");
        let widths = parse_blocks("d", &wider, &options())
            .unwrap()
            .iter()
            .map(|table| table.columns.len())
            .sum::<usize>();
        assert_eq!(widths, 5);
        assert!(block(&wider, Block::All).unwrap_err().contains("cannot be joined"));
    }
}

#[test]
fn advice_about_a_later_block_keeps_the_earlier_ones() {
    let text = |mark: &str| format!("{FIRST}\n\n{mark}\"Run B\"\n{SECOND}");
    assert!(block(&text(""), Block::Number(2)).unwrap_err().contains("start the line with `# `"));
    assert_eq!(column(&block(&text("# "), Block::Number(2)).unwrap(), "y"), [7.5, 9.25, 11.5]);
}

#[test]
fn a_gap_alone_makes_no_block_unless_one_is_asked_for() {
    for between in ["\n", "# lamp changed\n", "#4 9\n"] {
        let text = format!("x y\n{FIRST}{between}5 1.5\n6 2.25\n");
        let table = read(&text).unwrap();
        assert_eq!((table.rows(), table.warnings().next()), (5, None));
    }
    let text = format!("x y\n{FIRST}\n\n5 1.5\n6 2.25\n");
    assert!(
        read(&text).unwrap().warnings().any(|warning| warning.contains("line 7: the rows after this gap"))
    );
    assert_eq!(column(&block(&text, Block::Number(2)).unwrap(), "x"), [5.0, 6.0]);
    let grid = "u x y\n0 1 2.5\n0 2 3.5\n0 3 4.25\n\n1 1 5.5\n1 2 6.5\n1 3 7.25\n";
    assert_refused(grid, "a second block");
    let using_u = ReadOptions { wanted: ["u", "x", "y"].map(String::from).into(), ..options() };
    assert_eq!(read_with(grid, using_u).unwrap().rows(), 6);
    assert_usual_rows("1 0 0\n0 1 0\n0 0 1\n\nx y\n1 2.5\n2 -0.03\n3 400\n", ["x", "y"]);
}
