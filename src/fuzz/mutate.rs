//! Makes new inputs by damaging and mixing old ones.

use crate::random::Random;

const MOST_BYTES: usize = 4096;

/// What tends to upset any parser: extreme numbers, wide letters, and odd spaces and line ends.
const AWKWARD: &[&str] = &[
    "0",
    "-0",
    "-1",
    "0.5",
    "1e308",
    "-1e308",
    "1e999",
    "5e-324",
    "1e-300",
    "nan",
    "inf",
    "-inf",
    "4294967296",
    "18446744073709551616",
    "9007199254740993",
    "é",
    "İ",
    "−",
    "😀",
    "٣",
    "\u{a0}",
    "\u{feff}",
    "\u{2028}",
    "\0",
    "\r",
    "\n",
    "\t",
    " ",
    "\"",
    "'",
    "\\",
    "#",
];

/// `input` after one to a few changes, which may take pieces from `others` and from `words`.
pub fn mutated(input: &[u8], others: &[Vec<u8>], words: &[&str], random: &mut Random) -> Vec<u8> {
    let mut bytes = input.to_vec();
    let most_changes = 1 << random.below(4);
    for _ in 0..=random.below(most_changes) {
        let place = piece(&bytes, random);
        let here = place.start..place.start;
        let word = match random.below(3) {
            0 => AWKWARD[random.below(AWKWARD.len())],
            _ => words[random.below(words.len())],
        };
        let other = &others[random.below(others.len())];
        let (replaced, new) = match random.below(10) {
            0 => (place, vec![]),
            1 => (here, vec![random.below(256) as u8]),
            2 => (here, bytes[place].repeat(1 << random.below(9))),
            3 => (here, other[piece(other, random)].to_vec()),
            4 => (place, other[piece(other, random)].to_vec()),
            5 | 6 => (here, word.into()),
            _ => (place, word.into()),
        };
        bytes.splice(replaced, new);
        bytes.truncate(MOST_BYTES);
    }
    bytes
}

/// A few bytes, a word or a line. Whole ones more often leave an input that gets past the syntax.
fn piece(bytes: &[u8], random: &mut Random) -> std::ops::Range<usize> {
    let at = random.below(bytes.len() + 1);
    let around = |is_edge: fn(&u8) -> bool| {
        let start = bytes[..at].iter().rposition(is_edge).map_or(0, |edge| edge + 1);
        start..at + bytes[at..].iter().position(is_edge).unwrap_or(bytes.len() - at)
    };
    match random.below(4) {
        0 => at..bytes.len().min(at + random.below(8)),
        1 => {
            let line = around(|&byte| byte == b'\n');
            line.start..bytes.len().min(line.end + 1)
        }
        _ => around(|byte| !byte.is_ascii_alphanumeric() && !b"._".contains(byte)),
    }
}
