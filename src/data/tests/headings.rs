use super::*;

#[test]
fn a_heading_that_is_seen_is_kept() {
    for text in [
        "Run number  Time  Signal\n7  1  2.5\n8  2  -0.03\n9  3  400\n",
        "Run number\tTime\tSignal\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "Run number  Time  Signal\n----------  ----  ------\n7  1  2.5\n8  2  -0.03\n9  3  400\n",
        "Run number  Time  Signal\n\n7\t1\t2.5\n8\t2\t-0.03\n9\t3\t400\n",
        "\"Run number\" Time Signal\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "# Run number  Time  Signal\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "# run time signal\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "# 1:run 2:time 3:signal\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "Byte-by-byte Description of file: t\n Bytes Format Units  Label  Explanations\n---\n 1 I1 --- Run a\n\
         3- 4 I2 s Time b\n 6-10 F5.2 V Signal c\n---\nNotes:\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "# signal time\n2.5 1\n-0.03 2\n400 3\n",
        "# Column 1: Run\n# Column 2: Time\n# Column 3: Signal\n7 1 2.5\n8 2 -0.03\n9 3 400\n",
        "Time,Signal\ns,mV\n1,2.5\n2,-0.03\n3,400\n",
        "Time,Signal\n1/s,mV\n1,2.5\n2,-0.03\n3,400\n",
        "| Time | Signal |\n|---|---|\n| 1 | 2.5 |\n| 2 | -0.03 |\n| 3 | 400 |\n",
        "Time  Signal  Name\n1  2.5  well 1\n2  -0.03  well 2\n3  400  well 3\n",
        "Time\tSignal\tComment\n1\t2.5\n2\t-0.03\n3\t400\n",
    ] {
        assert_usual_rows(text, ["time", "signal"]);
        assert_eq!(read(text).unwrap().find("x"), Ok(None), "{text:?}");
    }
}

#[test]
fn a_heading_that_does_not_fit_is_refused_with_advice_that_works() {
    for heading in
        ["Run number Time Signal", "Channel 1 Channel 2 Time", "Time Signal", "run no x y", "# run no x y"]
    {
        let text = format!("{heading}\n7.5 1 2.5\n8 2 -0.03\n9 3 400\n");
        assert_refused(&text, "`columns = [...]`");
        assert_eq!(column(&read_with(&text, named(&["run", "x", "y"])).unwrap(), "y"), [2.5, -0.03, 400.0]);
    }
    assert_refused("time,signal\n7.5,1,2.5\n8,2,3\n", "line 1:");
    assert_refused("run,time,signal\n1,2.5\n2,3\n", "line 1:");
    assert_refused("#  x  y\n1 0.5 2.1\n2 1.5 3.9\n3 2.5 6.2\n", "the header has 2 names");
    assert_refused("x y\n1 2.1 0.1\n2 3.9 0.1\n3 6.2 0.1\n", "the header has 2 names");
}

#[test]
fn titles_and_comments_leave_the_columns_to_their_positions() {
    for top in [
        "Results of the first day\n",
        "Sample: 7\n",
        "Calibration\n",
        "Run 7 cooled down slowly\n",
        "Cold water bath experiment\n\n",
        "Signal versus time for sample B\n",
        "# time signal\n",
        "# x y data\n",
        "# x in mm, y in V\n",
        "# made by hand\n",
        "@    title \"Energy\"\n@TYPE xy\n",
    ] {
        assert_usual_rows(&format!("{top}1 2.5\n2 -0.03\n3 400\n"), ["x", "y"]);
    }
    assert!(
        read("0,1\n0.5,2.05\n1.5,3.95\n2.5,6.0\n").unwrap().warnings().any(|text| text.contains("skip = 1"))
    );
}

#[test]
fn row_names_need_no_heading() {
    for text in [
        "\"x\" \"y\"\n\"1\" 1 2.5\n\"2\" 2 -0.03\n\"3\" 3 400\n",
        "\"y\" \"x\"\n\"4\" 2.5 1\n\"7\" -0.03 2\n\"9\" 400 3\n",
        "\"x\"\t\"y\"\n\"a\"\t1\t2.5\n\"b\"\t2\t-0.03\n\"c\"\t3\t400\n",
        "\"x\";\"y\"\n\"1\";1;2,5\n\"2\";2;-0,03\n\"3\";3;400\n",
        "\"\",\"x\",\"y\"\n\"1\",1,2.5\n\"2\",2,-0.03\n\"3\",3,400\n",
        "\"1\" 1 2.5\n\"2\" 2 -0.03\n\"3\" 3 400\n",
        "   x       y\n0  1    2.50\n1  2   -0.03\n2  3  400.00\n",
    ] {
        assert_usual_rows(text, ["x", "y"]);
    }
    let unquoted = read("x y dy\n1 1 2.5 0.1\n2 2 -0.03 0.01\n3 3 400 0.1\n").unwrap();
    assert_eq!(column(&unquoted, "y"), [2.5, -0.03, 400.0]);
    assert!(unquoted.warnings().any(|warning| warning.contains("taken for row numbers")));
    for text in ["x,y\n1,3,1\n2,4,9\n3,7,2\n", "x y\n1 1 255\n2 2 510\n3 3 765\n"] {
        assert_refused(text, "the header has 2 names");
    }
    assert_refused(",0,1\n0,0.5,2\n1,1.5,4\n", "`columns = [\"row\", \"x\", \"y\"]`");
    assert_usual_rows(
        "\"dose\" \"response\"\n\"1\" 1 2.5\n\"2\" 2 -0.03\n\"3\" 3 400\n",
        ["dose", "response"],
    );
}

#[test]
fn a_heading_says_on_what_scale_errors_are() {
    use ErrorScale::*;
    for (headings, scale) in [
        ("y,dy", Same),
        ("y (V),dy (V)", Same),
        ("y (%),dy (%)", Same),
        ("y,dy (ppm)", Same),
        ("y,dy (%)", Relative(0.01)),
        ("y (V),dy [percent]", Relative(0.01)),
        ("y,dy_pct", Relative(0.01)),
        ("y,rel err", Relative(1.0)),
        ("y,dy/y", Relative(1.0)),
        ("y,dy\nV,%", Relative(0.01)),
        ("y (V),dy (mV)", OtherUnit(1e-3)),
        ("y,dy (95% CI)", Unknown),
        ("y (h),dy (min)", Unknown),
        ("y (h),dy (1 sigma)", Same),
        ("# V dV(%)", Relative(0.01)),
    ] {
        let table = read(&format!("{headings}\n1,2\n3,4\n")).unwrap();
        assert!(table.likely_errors(Some(0)) == Some(1) || headings.starts_with('#'), "{headings}");
        assert_eq!(table.columns[1].error_scale(Some(&table.columns[0])), scale, "{headings}");
    }
    for (heading, is_error) in
        [("dx", true), ("x_err", true), ("sigma(x)", true), ("e_x", true), ("index", false), ("x2", false)]
    {
        assert_eq!(
            read(&format!("x,{heading}\n1,2\n3,4\n")).unwrap().errors_of(0).is_some(),
            is_error,
            "{heading}"
        );
    }
}
