//! Tells a title from a line of headings, by its words.

use super::line::words;
use super::plain_name;

/// Words that titles have and headings seldom do.
const TITLE_WORDS: &str = "a an the of for from with at on by to is are my our this these data dataset results \
    measurement measurements measured experiment export exported report table file output curve spectrum \
    scan series test example title notes generated created saved simulated simulation first second third";
/// Words that join two quantities in a title.
const JOINING_WORDS: &str = "vs versus against and function";
pub const COUNTERS: &str = "run index idx id no nr number num point pt sample row i n #";
pub const ABSCISSAS: &str = "time t wavelength frequency freq energy angle position distance q";
pub const QUANTITIES: &str = "signal counts intensity voltage current temperature temp pressure absorbance \
    concentration conc value flux error channel amplitude response dose mass force";

pub fn is_among(word: &str, list: &str) -> bool {
    let word = plain_name(word).trim_end_matches(['.', ':']).to_lowercase();
    list.split_whitespace().any(|known| known == word)
}

/// Whether a line reads as a title or a setting, and not as a list of quantities.
pub fn is_title(text: &str) -> bool {
    let count =
        |lists: &[&str]| words(text).filter(|word| lists.iter().any(|list| is_among(word, list))).count();
    let lists_quantities = count(&[ABSCISSAS, QUANTITIES]).max(text.matches(['(', '[']).count()) >= 2;
    let has_title_marks = count(&[TITLE_WORDS]) > 0
        || text.trim_end().ends_with('.')
        || words(text).any(|word| word.starts_with(char::is_numeric));
    text.contains([':', '=']) || count(&[JOINING_WORDS]) > 0 || (has_title_marks && !lists_quantities)
}

/// Whether the words are such as "Run B".
pub fn is_numbered_title(words: &[String]) -> bool {
    matches!(words, [kind, number] if is_among(kind, "run sample set block trial sweep group") && number.chars().count() < 3)
}
