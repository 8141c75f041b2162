use super::*;
use crate::math::random::{Purpose, Random};

const ROWS: &str = "a,0.5,2.05\nb,1.5,3.95\nc,2.5,5.95\nd,4.5,10.15\n";

fn with(text: &str, choice: SummaryRows) -> usize {
    read_with(text, ReadOptions { summary_rows: Some(choice), ..options() }).expect(text).rows()
}

#[test]
fn rows_whose_label_and_values_agree_are_left_out_and_named() {
    for tail in [
        "Total,9.0,22.1\n",
        "Grand Total,9,22.10\n",
        "Summe:,,22.1\n",
        "\nMittelwert,2.25,5.525\n",
        "平均,2.3,5.5\n",
        "Итого,9,22.1\n",
        "mean,2.25,5.525\nstd,1.708,3.470\nn,4,4\n",
        "Moyenne,2.25,5.525\nÉcart-type,1.708,3.470\nmax,4.5,10.15\n",
    ] {
        let text = format!("id,x,y\n{ROWS}{tail}");
        let table = read(&text).expect(tail);
        assert_eq!(column(&table, "x"), [0.5, 1.5, 2.5, 4.5], "{tail}");
        assert_eq!(table.warnings().count(), tail.trim().lines().count(), "{tail}");
        assert_eq!(with(&text, SummaryRows::Keep), 4 + tail.trim().lines().count());
    }
    for (first, second) in
        [("A Total,6,15.2", "B Total,15,33.15"), ("A Ergebnis,6,15.2", "Average B,5,11.05")]
    {
        let groups =
            format!("id,x,y\nA,1,3.1\nA,2,4.9\nA,3,7.2\n{first}\nB,4,9.05\nB,5,10.8\nB,6,13.3\n{second}\n");
        assert_eq!(read(&groups).unwrap().rows(), 6, "{first}");
    }
    let subtotals =
        format!("id,x,y\n{ROWS}Subtotal,9,22.1\ne,5,11\nf,6,13.5\nSubtotal,11,24.5\nTotal,20,46.6\n");
    assert_eq!(read(&subtotals).unwrap().rows(), 6);
}

#[test]
fn a_label_or_the_values_alone_are_refused_until_the_model_file_decides() {
    let bare = ROWS.replace(['a', 'b', 'c', 'd'], "").replace("\n,", "\n")[1..].to_owned();
    for (text, line) in [
        (format!("id,x,y\n{ROWS}Total,7,7\n"), 6),
        (format!("id,x,y\n{ROWS}count,4,4\nmean,2.25,5.525\n25%,1.25,3.475\nmax,4.5,10.15\n"), 8),
        (format!("id,x,y\n{ROWS},9,22.1\n"), 6),
        (format!("id,x,y\n{ROWS}kaikki,9,22.1\n"), 6),
        (format!("x,y\n{bare}9,22.1\n"), 6),
        (format!("x,y\n{bare}2.25,5.525\n1.708,3.470\n"), 6),
        (format!("x,y\n9,22.1\n{bare}"), 2),
        (format!("x,y\n{bare}Total,22.1\n"), 6),
    ] {
        assert_refused(&text, &format!("line {line}:"));
        assert_refused(&text, "`summary_rows = \"drop\"`");
        assert_eq!(with(&text, SummaryRows::Drop), 4, "{text}");
    }
}

#[test]
fn ordinary_rows_are_not_taken_for_summaries() {
    for text in [
        "t,given,amt\n0,0,100\n24,24,100\n48,48,100\n72,72,100\n",
        "x,y\n10,100\n20,200\n30,300\n60,600\n",
        "x,y\n1,2\n2,4\n3,6\n4,8\n10,20\n",
        "id,x,y\nblank,1,2.5\nlow,2,4.5\nTotal protein,3,7.3\nstd,4,9.5\n",
        "state,x,y\nND,0.6,34\nOH,11.8,70\nSD,0.9,54\nTN,6.9,61\n",
        "level,x,y\nnone,1,3.1\nlow,2,4.9\nAverage,3,7.2\nhigh,4,9\n",
        "statistic,x,y\nmean,1,2.5\nmean,2,4.5\nmean,3,7\n",
    ] {
        let table = read(text).expect(text);
        assert_eq!((table.rows() + 1, table.warnings().next()), (text.lines().count(), None));
    }
    let calibration = read("x,y\n5,0.101\n10,0.198\n15,0.303\n20,0.402\n50,1.004\n").unwrap();
    assert_eq!(calibration.rows(), 5);
    // Short tables of round numbers give chance its best odds.
    let mut random = Random::at(1, Purpose::Start, &[]);
    let is_flagged = |_: &usize| {
        let (rows, decimals, slope) = (4 + random.below(12), random.below(3), random.between(0.0, 3.0));
        let row = |x: usize| format!("{x},{:.decimals$}\n", 5.0 + slope * x as f64 + 2.0 * random.normal());
        read(&(0..rows).map(row).collect::<String>()).map_or(true, |table| table.warnings().count() > 0)
    };
    assert_eq!((0..3000).filter(is_flagged).count(), 0);
}
