//! Lengths of time, as people and SLURM write them.

/// Seconds in `90s`, `30m`, `2h`, `1d`, `MM:SS`, `HH:MM:SS` or `D-HH:MM:SS`.
/// A bare number is multiplied by `bare_unit`, or refused if there is none.
pub fn parse(text: &str, bare_unit: Option<f64>) -> Result<f64, String> {
    let text = text.trim();
    let number = |text: &str| text.trim().parse::<f64>().ok().filter(|n| n.is_finite() && *n >= 0.0);
    let units = [("ms", 1e-3), ("min", 60.0), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86400.0)];
    let with_unit = || units.iter().find_map(|(unit, size)| Some(number(text.strip_suffix(unit)?)? * size));
    let seconds = match number(text) {
        Some(bare) => {
            bare * bare_unit.ok_or(format!("it needs a unit: write `{text}s`, `{text}m` or `{text}h`"))?
        }
        None => with_unit()
            .or_else(|| clock(text, number))
            .ok_or("write a time such as 90s, 30m, 2h, HH:MM:SS or D-HH:MM:SS")?,
    };
    /// Longer times are capped, so that adding one to the clock cannot overflow.
    const CENTURY: f64 = 3.2e9;
    if seconds > 0.0 { Ok(seconds.min(CENTURY)) } else { Err("the time must be more than zero".into()) }
}

fn clock(text: &str, number: impl Fn(&str) -> Option<f64>) -> Option<f64> {
    let (days, rest) = match text.split_once('-') {
        Some((days, rest)) => (Some(number(days)?), rest),
        None => (None, text),
    };
    let fields: Vec<f64> = rest.split(':').map(number).collect::<Option<_>>()?;
    let (hours, minutes, seconds) = match (days, &fields[..]) {
        (_, &[h, m, s]) => (h, m, s),
        (None, &[m, s]) => (0.0, m, s),
        (Some(_), &[h, m]) => (h, m, 0.0),
        (Some(_), &[h]) => (h, 0.0, 0.0),
        _ => return None,
    };
    Some(((days.unwrap_or(0.0) * 24.0 + hours) * 60.0 + minutes) * 60.0 + seconds)
}

/// A time to about three digits, in the unit that suits it.
pub fn describe(seconds: f64) -> String {
    let units = [
        (2.0 * 86400.0, 86400.0, "d"),
        (5400.0, 3600.0, "h"),
        (120.0, 60.0, "min"),
        (1.0, 1.0, "s"),
        (1e-3, 1e-3, "ms"),
    ];
    let (_, size, unit) = units.into_iter().find(|&(from, ..)| seconds >= from).unwrap_or((0.0, 1e-6, "us"));
    format!("{} {unit}", crate::text::significant(seconds / size, 3))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_is_read() {
        for (text, seconds) in [
            ("90s", 90.0),
            ("0.5m", 30.0),
            ("1e-2s", 0.01),
            ("2", 7200.0),
            ("01:02:03", 3723.0),
            ("5:30", 330.0),
            ("2-01:00:01", 176_401.0),
        ] {
            assert_eq!(parse(text, Some(3600.0)), Ok(seconds), "{text}");
        }
        assert!(parse("5", None).unwrap_err().contains("needs a unit"));
        for wrong in ["", "-1s", "0s", "soon", "1:2:3:4", "nan", "infs"] {
            assert!(parse(wrong, Some(1.0)).is_err(), "{wrong}");
        }
    }
}
