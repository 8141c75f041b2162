use super::number_format::NumberFormat;
use super::output::interpolate;
use super::template::{Piece, Template, TemplatePart, parse_file};

/// Puts `value` in every place of a template.
pub fn fill_with_one_number(template: &[u8], value: f64) -> Result<Vec<u8>, String> {
    let piece = |token| match token {
        TemplatePart::Text(text) => Ok(Piece::Text(text)),
        TemplatePart::Placeholder(one) => {
            one.format.map(|format| Piece::Number { input: 0, format, place: one.name })
        }
    };
    let tokens = parse_file(template).map_err(|(line, cause)| format!("line {line}: {cause}"))?;
    Template(tokens.into_iter().map(piece).collect::<Result<_, _>>()?).fill(&[value])
}

#[test]
fn formats_write_what_python_does() {
    let formats = ["12.5e", ".3E", "<10.2f", "+08.2f", " .0f", "f", "e", ".4g", "10G", "g", "+.12g"];
    let values = [0.0, 1.0, -2.5, 0.000123456789, 99999.96, 1.5e-7, -6.02e23, 1e-300];
    let script = format!("for f in {formats:?}:\n for v in {values:?}: print(format(v, f))");
    let printed = std::process::Command::new("python3").args(["-c", &script]).output().unwrap().stdout;
    let ours = formats.map(|text| {
        values.map(|value| NumberFormat::parse(text).unwrap().write(value).unwrap() + "\n").concat()
    });
    assert_eq!(ours.concat(), String::from_utf8(printed).unwrap());
    assert_eq!(NumberFormat::parse("4d").unwrap().write(-12.0).unwrap(), " -12");
    assert!(NumberFormat::parse("4d").unwrap().write(1.5).is_err());
    assert_eq!(NumberFormat::parse(".2D").unwrap().write(1234.0).unwrap(), "1.23D+03");
    for wrong in ["5.2d", "x", "1.2.3", "12.e", "é", "99999999999f"] {
        assert_eq!(NumberFormat::parse(wrong), None, "{wrong}");
    }
}

#[test]
fn a_pest_field_is_filled_to_its_width_with_as_many_digits_as_fit() {
    for (value, width, text) in [
        (12345.6789, 8, "12345.68"),
        (12345.6789, 5, "1.2e4"),
        (-0.123456789, 7, "-.12346"),
        (1.23456789e-20, 10, "1.2346e-20"),
        (0.5, 6, "   0.5"),
        (3.0, 4, "  3."),
        (9.9999999, 4, " 10."),
        (1e30, 6, " 1.e30"),
        (0.0, 3, " 0."),
    ] {
        assert_eq!(NumberFormat::field(width).write(value).unwrap(), text);
    }
    assert!(NumberFormat::field(4).write(-1.5e-20).unwrap_err().contains("does not fit in 4"));
    assert_eq!(NumberFormat::field(25).write(0.1 + 0.2).unwrap().trim().parse(), Ok(0.1 + 0.2));
    assert!((NumberFormat::field(8).step(12345.6789) - 0.01).abs() < 1e-12);
}

#[test]
fn all_but_the_numbers_of_a_template_stays_as_it_was() {
    let fill = |template: &[u8]| fill_with_one_number(template, 2.5);
    for (template, filled) in [
        (&b"k = {{k}}\r\n\xb5 {{ k:6.2f }}"[..], &b"k = 2.5\r\n\xb5   2.50"[..]),
        (b"R1 a b {{{r}}}", b"R1 a b {2.5}"),
        (
            b"{\"a\":{\"b\":{{b}}}} {{1,2},{3,4}} {{}} {{\n}}",
            b"{\"a\":{\"b\":2.5}} {{1,2},{3,4}} {{}} {{\n}}",
        ),
        (b"ptf #\r\nx#k1   ##k2#{{k}}\r\n", b"x    2.5 2.5{{k}}\r\n"),
        (b"\xef\xbb\xbfPTF ~\n~ k ~ # note", b"  2.5 # note"),
        (b"ptfe {{k}}", b"ptfe 2.5"),
    ] {
        assert_eq!(fill(template).unwrap().escape_ascii().to_string(), filled.escape_ascii().to_string());
    }
    assert!(fill(b"ptf #\n\n#k  # #").unwrap_err().starts_with("line 3: a field is opened"));
    assert!(fill(b"\xff\xfe{\0{\0").unwrap_err().contains("UTF-16"));
}

#[test]
fn output_is_interpolated_and_never_extrapolated() {
    let (x, y) = ([0.0, 1.0, 1.0, 3.0], [0.0, 10.0, 20.0, 40.0]);
    assert_eq!(
        interpolate(&x, &y, &[3.0, 0.5, 1.0, 0.0, 2.5, 3.0 + 1e-12]).unwrap(),
        [40.0, 5.0, 20.0, 0.0, 35.0, 40.0]
    );
    assert_eq!(interpolate(&[4.0, 2.0, 0.0], &[1.0, 3.0, f64::NAN], &[3.0, 2.0]).unwrap(), [2.0, 3.0]);
    assert_eq!(interpolate(&[2.0], &[7.0], &[2.0]).unwrap(), [7.0]);
    for outside in [-1e-6, 3.000001] {
        assert!(interpolate(&x, &y, &[outside]).unwrap_err().contains("does not extrapolate"));
    }
    assert!(interpolate(&[0.0, 0.0, 1.0, 1.0], &y, &[0.5]).unwrap_err().contains("not one curve"));
    assert!(interpolate(&[0.0, 2.0, 1.0, 3.0], &y, &[0.5]).unwrap_err().contains("1 follows 2"));
}
