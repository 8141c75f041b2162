//! Small helpers for messages that people read.

/// The candidate that `typed` is most likely a typo for.
pub fn nearest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let length = typed.chars().count();
    candidates
        .into_iter()
        .filter_map(|candidate| {
            let lower = candidate.to_lowercase();
            let edits = strsim::osa_distance(&typed, &lower);
            let longer = length.max(lower.chars().count());
            let is_close = edits <= longer.div_ceil(3) && edits < longer;
            let is_prefix =
                length.min(lower.len()) >= 3 && (lower.starts_with(&typed) || typed.starts_with(&lower));
            (is_close || is_prefix).then_some((edits, candidate))
        })
        .min_by_key(|&(edits, _)| edits)
        .map(|(_, candidate)| candidate)
}

/// "; did you mean `x`?", or nothing if no candidate is near.
pub fn did_you_mean<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    nearest(typed, candidates).map_or_else(String::new, |name| format!("; did you mean `{name}`?"))
}

/// "a, b, c", cut short if there are many.
pub fn list<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    const MAX_ITEMS: usize = 12;
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.len() {
        0..=MAX_ITEMS => items.join(", "),
        all => format!("{} and {} more", items[..MAX_ITEMS].join(", "), all - MAX_ITEMS),
    }
}

/// "1 row" or "2 rows".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A word for the shell, in which nothing is expanded.
pub fn shell_word(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./:,+@".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The shortest text that reads back as the same number, with an exponent where that is shorter.
pub fn exact(value: f64) -> String {
    if value == 0.0 || !value.is_finite() || (1e-5..1e16).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

/// `value` to so many significant digits, as C's `%g` writes it.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded = format!("{value:.*e}", digits.saturating_sub(1));
    let Some((mantissa, exponent)) = rounded.split_once('e') else {
        return rounded;
    };
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let trim = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    if (-4..digits as i32).contains(&exponent) {
        trim(&format!("{value:.*}", (digits as i32 - 1 - exponent) as usize))
    } else {
        format!("{}e{exponent:+03}", trim(mantissa))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggestions_are_near_or_absent() {
        assert_eq!(nearest("rnage", ["value", "range"]), Some("range"));
        assert_eq!(nearest("experiments", ["experiment", "fit"]), Some("experiment"));
        assert_eq!(nearest("q", ["x", "y"]), None);
    }

    #[test]
    fn significant_digits_follow_c() {
        assert_eq!(significant(1234.5678, 6), "1234.57");
        assert_eq!(significant(0.000012345, 3), "1.23e-05");
        assert_eq!(significant(999_999.9, 6), "1e+06");
        assert_eq!(significant(100.0, 15), "100");
        assert_eq!(significant(0.0, 4), "0");
    }
}
