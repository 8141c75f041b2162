//! Makes new inputs by damaging and mixing old ones.

use crate::math::random::Random;

const MOST_BYTES: usize = 4096;

const EXTREMES: &str = "0 -0 -1 0.5 2 1e308 -1e308 1e999 5e-324 1e-300 1e18 nan inf -inf 4294967296 9007199254740993 \
                        18446744073709551616";
/// What tends to upset any parser: wide letters, quotes, and odd spaces and line ends.
const AWKWARD: &str = "éİ−😀٣\u{a0}\u{feff}\u{2028}\0\r\n\t \"'\\#";

/// `input` after one to a few changes, which may take pieces from `others` and from `words`.
pub fn mutated(input: &[u8], others: &[Vec<u8>], words: &[&str], random: &mut Random) -> Vec<u8> {
    let mut bytes = input.to_vec();
    let extremes: Vec<&str> = EXTREMES.split(' ').collect();
    let awkward: Vec<&str> = AWKWARD.split_inclusive(|_| true).collect();
    let is_number = |piece: &[u8]| piece.first().is_some_and(u8::is_ascii_digit);
    let most_changes = 1 << random.below(4);
    for _ in 0..=random.below(most_changes) {
        let mut place = piece(&bytes, random);
        // Numbers are few, and another in their place usually leaves the syntax sound.
        for _ in 0..4 * random.below(3) {
            if !is_number(&bytes[place.clone()]) {
                place = piece(&bytes, random);
            }
        }
        let here = place.start..place.start;
        let choices = match random.below(6) {
            0 => &awkward,
            1 => &extremes,
            2..5 if is_number(&bytes[place.clone()]) => &extremes,
            _ => words,
        };
        let word = choices[random.below(choices.len())];
        let other = &others[random.below(others.len())];
        let (replaced, new) = match random.below(14) {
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
