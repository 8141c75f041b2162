//! What a heading says of a column of errors: whose they are, and on what scale.

use super::{Column, Table, plain_name};
use crate::text::significant;

const WORDS: &str = "err error errors sigma sig σ sd std stdev stddev stderr se sem esd unc uncertainty \
    uncertainties standarddeviation standarderror fehler erreur incertitude";
/// They mean an error only beside the name of a quantity, as in `dy` and `e_flux`.
const PREFIXES: [&str; 8] = ["d", "e", "s", "u", "δ", "delta", "±", "+"];
/// Words that make errors relative, and the factor that then makes them fractions.
const RELATIVE_WORDS: [(&[&str], f64); 4] = [
    (&["%", "percent", "prozent", "pourcent", "porcentaje", "pct"], 0.01),
    (&["‰"], 0.001),
    (&["ppm"], 1e-6),
    (&["relative", "rel", "fractional", "frac"], 1.0),
];
const OTHER_WIDTHS: [&str; 10] =
    ["ci", "fwhm", "hwhm", "2σ", "3σ", "2sigma", "3sigma", "2sd", "var", "variance"];
const SI_PREFIXES: [(&str, f64); 10] = [
    ("", 1.0),
    ("G", 1e9),
    ("M", 1e6),
    ("k", 1e3),
    ("c", 1e-2),
    ("m", 1e-3),
    ("µ", 1e-6),
    ("u", 1e-6),
    ("n", 1e-9),
    ("p", 1e-12),
];

/// How the numbers in a column of errors relate to the standard deviation of what was measured.
#[derive(Debug, PartialEq)]
pub enum ErrorScale {
    Same,
    /// They are to be multiplied by this, and by the measurement.
    Relative(f64),
    /// They are to be multiplied by this.
    OtherUnit(f64),
    /// The heading says that they are something else, such as a confidence interval.
    Unknown,
}

impl ErrorScale {
    /// The expression that makes a standard deviation of `errors`, if they need converting.
    pub fn conversion(&self, errors: &str, measured: &str) -> Option<String> {
        match *self {
            ErrorScale::Relative(share) => Some(format!("{share} * {errors} * abs({measured})")),
            ErrorScale::OtherUnit(factor) => Some(format!("{} * {errors}", significant(factor, 3))),
            ErrorScale::Same | ErrorScale::Unknown => None,
        }
    }
}

/// The letters of a heading's name, without its units or the words that make it relative.
fn letters(heading: &str) -> String {
    let mut name = plain_name(heading).to_lowercase().replace(['_', '-', ' ', '.', '/'], "");
    for word in RELATIVE_WORDS.iter().flat_map(|(words, _)| *words) {
        name = name.strip_prefix(word).or(name.strip_suffix(word)).unwrap_or(&name).to_owned();
    }
    name
}

fn is_error_word(word: &str) -> bool {
    WORDS.split_whitespace().any(|known| known == word)
}

/// Whether the heading names the errors of the quantity `name`, as `dx`, `x_err` and `sigma(x)` do of x.
fn is_error_of(heading: &str, name: &str) -> bool {
    let (own, name) = (letters(heading), letters(name));
    let (before, after) = (own.strip_suffix(&name), own.strip_prefix(&name));
    let is_bracketed = heading.to_lowercase().contains(&format!("({name})"));
    let is_prefix = |word: &str| is_error_word(word) || PREFIXES.contains(&word);
    !name.is_empty()
        && (before.is_some_and(is_prefix)
            || after.is_some_and(is_error_word)
            || (is_bracketed && is_prefix(&own))
            || own == format!("d{name}{name}"))
}

/// Whether a heading could be that of some quantity's errors.
pub fn names_errors(heading: &str) -> bool {
    let own = letters(heading);
    let is_short = own.chars().count() <= 2 && PREFIXES.iter().any(|prefix| own.starts_with(prefix));
    is_short
        || own.contains("err")
        || ["noise", "sigma", "delta", "unc"].iter().any(|word| own.starts_with(word))
        || heading.split(['_', '-', ' ', '.', '(']).any(|word| is_error_word(&word.to_lowercase()))
        || heading.strip_prefix(['d', 's']).is_some_and(|rest| rest.starts_with(char::is_uppercase))
}

impl Column {
    /// From its heading, or from what else the file says.
    pub(super) fn stated_unit(&self) -> Option<&str> {
        let bracketed =
            self.name.trim()[plain_name(&self.name).len()..].trim_matches([' ', '(', ')', '[', ']', '/']);
        [bracketed].into_iter().chain(self.unit.as_deref()).find(|unit| !unit.is_empty())
    }

    fn name_and_unit(&self) -> String {
        format!("{} {}", self.name, self.unit.as_deref().unwrap_or(""))
    }

    /// The scale of these errors, beside the column of the measurements if there is one.
    pub fn error_scale(&self, measured: Option<&Column>) -> ErrorScale {
        let (unit, their_unit) = (self.stated_unit(), measured.and_then(Column::stated_unit));
        if unit.is_some() && unit == their_unit {
            return ErrorScale::Same;
        }
        let text = self.name_and_unit().to_lowercase();
        let has = |word: &str| match word.starts_with(char::is_alphanumeric) {
            true => text.split(|c: char| !c.is_alphanumeric()).any(|own| own == word),
            false => text.contains(word),
        };
        let names_a_level = text.contains("95") || text.contains("90") || text.contains("2 sigma");
        if OTHER_WIDTHS.into_iter().any(has) || names_a_level {
            return ErrorScale::Unknown;
        }
        let found =
            |(words, share): (&[&'static str], f64)| Some((*words.iter().find(|word| has(word))?, share));
        if let Some((word, share)) = RELATIVE_WORDS.into_iter().find_map(found) {
            // Beside a yield in %, or a concentration in ppm, such errors may well be absolute.
            let is_a_unit = (word == "ppm" && their_unit.is_none())
                || (share < 1.0 && measured.is_some_and(|column| column.name_and_unit().contains(word)));
            return if is_a_unit { ErrorScale::Same } else { ErrorScale::Relative(share) };
        }
        let their_name = measured.map(|column| plain_name(&column.name));
        if their_name.is_some_and(|name| text.trim().ends_with(&format!("/{}", name.to_lowercase()))) {
            return ErrorScale::Relative(1.0);
        }
        let prefixes = SI_PREFIXES.iter().flat_map(|own| SI_PREFIXES.iter().map(move |theirs| (own, theirs)));
        let mut factors = prefixes.filter_map(|((own, size), (theirs, their_size))| {
            let base = unit?
                .strip_prefix(own)
                .filter(|base| !base.is_empty() && !base.contains(['^', '2', '3', '²', '³', '-']))?;
            (Some(base) == their_unit?.strip_prefix(theirs)).then_some(size / their_size)
        });
        // "dy (1 sigma)" names no unit.
        let is_other = |(own, theirs): (&str, &str)| {
            let is_width =
                own.split(|c: char| !c.is_alphabetic()).any(|word| is_error_word(&word.to_lowercase()));
            !is_width
                && !own.to_lowercase().contains(&theirs.to_lowercase())
                && !own.eq_ignore_ascii_case(their_name.unwrap_or(""))
        };
        match factors.find(|factor| *factor != 1.0) {
            Some(factor) => ErrorScale::OtherUnit(factor),
            None if unit.zip(their_unit).is_some_and(is_other) => ErrorScale::Unknown,
            None => ErrorScale::Same,
        }
    }
}

impl Table {
    /// The column whose heading names the errors of this one.
    pub fn errors_of(&self, column: usize) -> Option<usize> {
        let name = &self.columns[column].name;
        self.columns.iter().position(|other| !other.is_text && is_error_of(&other.name, name))
    }

    /// The column whose heading suggests the errors of the measurements, though it is not `dy`.
    pub fn likely_errors(&self, measured: Option<usize>) -> Option<usize> {
        let is_general = |column: &Column| {
            !column.is_text && (is_error_word(&letters(&column.name)) || is_error_of(&column.name, "y"))
        };
        let named = measured.and_then(|column| self.errors_of(column));
        named.or_else(|| self.columns.iter().position(is_general))
    }
}
