//! What the words above a table of text say: which column is which, and in what units.

use indexmap::IndexSet;

use super::name::*;
use super::units::{per_length, plain};
use crate::data::plain_name;

/// The headings that each column is known by, in lower case and without punctuation.
const ALIASES: [(&str, &str); 11] = [
    (Q, "q x modq qvalue qvalues qvector momentumtransfer scatteringvector"),
    (Y, "y i iq int intensity counts iexp iabs"),
    (
        DY,
        "dy di diq e err error errors erri ierr ierror errori idev sigi sigmai isigma sigma sig sd std \
         stddev esd uncertainty deltai",
    ),
    (DQ, "dq dx qdev sigq sigmaq qsigma dsigq qerr errq deltaq qres resolution"),
    (SLIT_LENGTH, "slitlength dql dxl"),
    (SLIT_WIDTH, "slitwidth dqw dxw"),
    (QX, "qx"),
    (QY, "qy"),
    (DQ_ALONG, "dqparallel sigmaqparall"),
    (DQ_ACROSS, "dqperpendicular sigmaqperp"),
    (MASK, "mask"),
];

/// "I(q)" and "err(I)" are names, and not names with units.
fn without_arguments(text: &str) -> String {
    plain(text).replace("(qx,qy)", "").replace("(q)", "q").replace("(i)", "i")
}

/// A heading's name and its unit, from "q (1/nm)", "q/nm-1" or "q_nm-1".
pub fn name_and_unit(heading: &str) -> (String, Option<String>) {
    let heading = without_arguments(heading);
    let name = plain_name(&heading);
    let bracketed = heading.trim()[name.len()..].trim_matches([' ', '(', ')', '[', ']']);
    if !bracketed.is_empty() {
        return (name.into(), Some(bracketed.into()));
    }
    let cuts = name.match_indices(['/', '_', ' ']).map(|(at, _)| (&name[..at], &name[at + 1..]));
    let mut found = cuts.filter(|(_, unit)| per_length(unit).is_some());
    found.next().map_or((name.into(), None), |(name, unit)| (name.into(), Some(unit.into())))
}

/// The standard name of a column with this heading.
pub fn meaning(heading: &str) -> Option<&'static str> {
    let letters: String =
        name_and_unit(heading).0.chars().filter(|letter| letter.is_alphanumeric()).collect();
    ALIASES
        .iter()
        .find(|(_, aliases)| aliases.split(' ').any(|alias| alias == letters))
        .map(|(name, _)| *name)
}

pub fn is_filler(word: &str) -> bool {
    ["", "in", "unit", "units", "of", "is", "are", "-"].contains(&word)
}

/// The words of a line, less those that may come between a name and its unit.
fn words(line: &str) -> Vec<String> {
    let line = without_arguments(line);
    let words = line.split(|letter: char| letter.is_whitespace() || "()[],;|=:<>\"'#%!".contains(letter));
    words.map(|word| word.trim_end_matches('.')).filter(|word| !is_filler(word)).map(String::from).collect()
}

/// The columns that a line names, in the order of their first mentions.
pub fn meanings_in(line: &str) -> Vec<&'static str> {
    let unique: IndexSet<&str> = words(line).iter().filter_map(|word| meaning(word)).collect();
    unique.into_iter().collect()
}

pub fn is_row_of_units(line: &str) -> bool {
    words(line).first().is_some_and(|word| per_length(word).is_some())
}

/// Each unit of the form 1/length that a line of a header mentions, with the column that it is of.
pub fn units_in(line: &str) -> Vec<(Option<&'static str>, String)> {
    let (words, is_row_of_units) = (words(line), is_row_of_units(line));
    let unit = |(index, word): (usize, &String)| match name_and_unit(word) {
        _ if per_length(word).is_some() && is_row_of_units => {
            Some(([Q, Y].get(index).copied(), word.clone()))
        }
        _ if per_length(word).is_some() => Some((meaning(&words[index - 1]), word.clone())),
        (name, Some(unit)) => Some((meaning(&name), unit)),
        // However it is spelt, this one must not pass unseen.
        _ => (word.contains("nm-1") || word.ends_with("/nm")).then(|| (None, "1/nm".into())),
    };
    words.iter().enumerate().filter_map(unit).collect()
}
