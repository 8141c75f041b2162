use super::*;

const LABVIEW: &str = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n\
    X_Columns\tOne\nDate\t2024/01/02\n***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t3\t\nY_Unit_Label\tVolts\t\n\
    X0\t1.0000E+0\t\nDelta_X\t1.000000\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n";

#[test]
fn labview_files_are_read() {
    let commas = LABVIEW.replace('.', ",");
    for text in [
        format!("{LABVIEW}1\t2.5\n2\t-0.03\n3\t400\n"),
        format!("{LABVIEW}1\t2.5\tlid open\n2\t-0.03\n3\t400\n"),
        format!("{LABVIEW}\t2.5\n\t-0.03\n\t400\n"),
        format!("{commas}1,000\t2,500\n2,000\t-0,030\n3,000\t400,000\n"),
        format!("{LABVIEW}1\t2.5\n2\t-0.03\n3\t400\n").replace('\t', ","),
    ] {
        assert_usual_rows(&text, ["X_Value", "Voltage"]);
    }
    let segments = format!(
        "{LABVIEW}1\t2\n\t\nChannels\t1\t\nX0\t5\n***End_of_Header***\nX_Value\tVoltage\tComment\n\t7\n"
    );
    assert_refused(&segments, "2 blocks");
    let second = read_with(&segments, ReadOptions { block: Some(Block::Number(2)), ..options() }).unwrap();
    assert_eq!(column(&second, "X_Value"), [5.0]);
}

#[test]
fn astronomers_tables_are_read() {
    let ipac = "\\fixlen = T\n\\ a note\n|   name|     y|  x|\n|   char|double|int|\n|       |    Jy|  s|\n|   null|   -99| -1|\n";
    assert_usual_rows(
        &format!("{ipac}    M 31    2.5   1\n    M 32  -0.03   2\n    null    400   3\n"),
        ["x", "y"],
    );
    assert_usual_rows("|--y---|-x-|\n    2.5   1\n  -0.03   2\n    400   3\n", ["x", "y"]);
    let gap = read(&format!("{ipac}    M 31    2.5   1\n    M 32  -99.0   2\n")).unwrap();
    assert!(gap.finite(1).unwrap_err().contains("line 8"));
    let ecsv = "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: star, datatype: string}\n# - {name: y, unit: Jy, datatype: float64}\n\
                # - name: x\n#   unit: '%'\n# meta: !!omap\n# - {x: 1}\n# schema: astropy-2.0\nstar y x\n\"M 31\" 2.5 1\nb -0.03 2\nc 400 3\n";
    assert_usual_rows(ecsv, ["x", "y"]);
    assert_eq!(read(ecsv).unwrap().columns[2].unit.as_deref(), Some("%"));
    assert_usual_rows("# %ECSV 1.0\n# ---\n# delimiter: ','\ny,x\n2.5,1\n-0.03,2\n400,3\n", ["x", "y"]);
}

#[test]
fn orso_files_have_their_column_names_and_keep_those_by_position() {
    let text = "# # ORSO reflectivity data file | 1.0 standard | YAML encoding | https://www.reflectometry.org/\n\
                # data_source:\n#   owner: {name: null}\n# columns:\n# - {name: Qz, unit: 1/angstrom}\n# - name: R\n\
                # - {error_of: R, value_is: FWHM}\n# # Qz (1/angstrom)    R    sR\n1 2.5 2.354820045030949\n2 -0.03 1\n3 400 1\n";
    assert_usual_rows(text, ["Qz", "R"]);
    assert_usual_rows(text, ["x", "y"]);
    assert_eq!(column(&read(text).unwrap(), "sR")[0], 1.0);
    let two = format!("{text}# data_set: down\n# # Qz R sR\n1 7 1\n");
    assert_refused(&two, "2 blocks");
    let second = read_with(&two, ReadOptions { block: Some(Block::Number(2)), ..options() }).unwrap();
    assert_eq!(column(&second, "R"), [7.0]);
}

#[test]
fn oscilloscope_files_are_read() {
    let settings: String =
        (1..30).map(|number| format!("Setting {},{number}\n", "a".repeat(number))).collect();
    for (text, names) in [
        (format!("Model,MSO\n{settings}Label,\nTIME,CH1\n1,2.5\n2,-0.03\n3,400\n"), ["time", "CH1"]),
        (format!("{settings}\nTIME,CH1,CH2,\n1,2.5,0,\n2,-0.03,1,\n3,400,7,\n"), ["time", "CH1"]),
        ("Record Length,3,,\nTIME,CH1,,\n1,2.5,,\n2,-0.03,,\n3,400,,\n\0\0\0\0".into(), ["time", "CH1"]),
        ("TIME,CH1\0\0\r\n1,2.5\0\0\0\r\n\0\u{0}2\0,-0.03\r\n3,400\0\r\n\0\0\r\n".into(), ["time", "CH1"]),
        ("Segments,1,SegmentSize,3\nSegment,TrigTime,Since\n#1,01-Jan-2020 10:00,0\nTime,Ampl\n1,2.5\n2,-0.03\n3,400\n".into(), ["time", "Ampl"]),
        ("x-axis,1\nsecond,Volt\n+1.0E+00,+2.5E+00\n+2.0E+00,-30.0E-03\n+3.0E+00,+400.0E+00\n".into(), ["second", "Volt"]),
        ("x-axis,1,2\nsecond,Volt,Volt\n1,0,2.5\n2,0,-0.03\n3,0,400\n".into(), ["time", "CH2"]),
        ("Record Length,3,,1,2.5,\nSource,CH1,,2,-0.03,\n,,,3,400,\n".into(), ["x", "y"]),
        ("X,CH1,Start,Increment,\nSequence,Volt,1.0e+00,1.0e+00\n0,2.5,\n1,-0.03,\n2,400,\n".into(), ["x", "CH1"]),
    ] {
        assert_usual_rows(&text, names);
    }
    assert_refused("x,y\n1,2.5\n2,4\0\0\u{0}5\n", "within a cell on line 3");
}

#[test]
fn packed_formats_are_read_right_or_refused_by_name() {
    let jcamp = "##TITLE=a\n##JCAMP-DX=4.24\n##XFACTOR=0.5\n##YFACTOR=0.01\n";
    assert_usual_rows(
        &format!("{jcamp}##XYPOINTS=(XY..XY)\n2,250; 4,-3\n6, 40000 $$ last\n##END=\n"),
        ["x", "y"],
    );
    for (text, name) in [
        (format!("{jcamp}##XYDATA=(X++(Y..Y))\n1 2 3\n3 4 5\n##END=\n"), "JCAMP-DX"),
        (format!("{jcamp}##XYDATA= (X++(Y..Y))\n1A2J3\n##END=\n"), "JCAMP-DX"),
        ("title\nBANK 1 8 1 CONST 1000 2 0 0 STD\n1 2 3 4\n5 6 7 8\n".into(), "GSAS"),
        ("#FORMAT : EMSA/MAS\n#DATATYPE : Y\n1, 2, 3\n4, 5, 6\n".into(), "EMSA"),
        ("10.0 0.5 13.5 quartz\n1 2 3 4\n5 6 7 8\n".into(), "FullProf"),
        ("ncols 2\nnrows 2\nxllcorner 0\n1 2\n3 4\n".into(), "ESRI"),
    ] {
        assert_refused(&text, name);
        assert!(read_with(&text, ReadOptions { skip: 1, ..options() }).unwrap_err().contains(name));
    }
}
