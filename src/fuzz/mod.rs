//! A seeded mutation fuzzer for the parsers. Each is one test in `targets.rs`.
//!
//! As an ordinary test a target gets a fixed number of inputs. `scripts/fuzz.sh` gives it
//! `FITMPI_FUZZ_SECONDS` instead, and another `FITMPI_FUZZ_SEED`.

mod mutate;
mod targets;

use std::collections::HashSet;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use crate::math::random::{Purpose, Random};

const INPUTS_AS_A_TEST: u64 = 4000;
const LONGEST_INPUT: Duration = Duration::from_secs(20);
const MOST_KEPT: usize = 5000;

/// Feeds `parse` with mutations of `samples`, into which `words` are mixed, and fails if it panics.
///
/// `parse` says what it made of an input, or why it refused. An input with a new kind of outcome is
/// mutated in its turn, which leads deeper into the parser without any measure of coverage.
fn fuzz(samples: &[&str], words: &[&str], parse: impl Fn(&[u8]) -> Result<String, String>) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect("a whole number"));
    let (seconds, seed) = (setting("FITMPI_FUZZ_SECONDS"), setting("FITMPI_FUZZ_SEED").unwrap_or(1));
    let mut kept: Vec<Vec<u8>> = samples.iter().map(|&sample| sample.into()).collect();
    for sample in samples {
        parse(sample.as_bytes())
            .unwrap_or_else(|refusal| panic!("the sample {sample:?} is refused: {refusal}"));
    }
    // Each sample wanders through valid inputs, so that changes add up, and now and then starts again.
    let mut valid = kept.clone();
    let (began, mut random) = (Instant::now(), Random::at(seed, Purpose::Start, &[]));
    let (mut inputs, mut accepted, mut slowest, mut kinds) = (0, 0, 0f64, HashSet::new());
    // An ordinary test has no limit on its time, which a loaded machine could break.
    let watch = seconds.map(|_| watchdog());
    while seconds.map_or(inputs < INPUTS_AS_A_TEST, |seconds| began.elapsed().as_secs() < seconds) {
        let sample = random.below(samples.len());
        if random.below(300) == 0 {
            valid[sample] = samples[sample].into();
        }
        let is_walk = random.below(4) > 0;
        let parent = if is_walk { &valid[sample] } else { &kept[random.below(kept.len())] };
        let input = mutate::mutated(parent, &kept, words, &mut random);
        let panics = |input: &[u8]| catch_unwind(AssertUnwindSafe(|| parse(input))).is_err();
        watch.iter().for_each(|watch| drop(watch.send(input.clone())));
        let call = Instant::now();
        let Ok(outcome) = catch_unwind(AssertUnwindSafe(|| parse(&input))) else {
            panic!(
                "input {inputs} of seed {seed} panics, as does b\"{}\"",
                shrunk(input, panics).escape_ascii()
            );
        };
        slowest = slowest.max(call.elapsed().as_secs_f64());
        (inputs, accepted) = (inputs + 1, accepted + u64::from(outcome.is_ok()));
        if is_walk && outcome.is_ok() {
            valid[sample].clone_from(&input);
        }
        if kept.len() < MOST_KEPT && kinds.insert(kind(&outcome.unwrap_or_else(|refusal| refusal))) {
            kept.push(input);
        }
    }
    assert!(0 < accepted && accepted < inputs, "{accepted} of {inputs} inputs were accepted");
    let name = std::thread::current().name().unwrap_or_default().to_owned();
    println!("{name}: {inputs} inputs, {accepted} accepted, {} kinds, slowest {slowest:.3} s", kinds.len());
}

/// Is sent each input, and ends the process if the next does not follow in time.
fn watchdog() -> Sender<Vec<u8>> {
    let (sender, inputs) = channel();
    std::thread::spawn(move || {
        let mut latest: Vec<u8> = vec![];
        let end = loop {
            match inputs.recv_timeout(LONGEST_INPUT) {
                Ok(input) => latest = input,
                Err(end) => break end,
            }
        };
        if end == RecvTimeoutError::Timeout {
            // Past the test harness, which would never print what it has captured.
            writeln!(std::io::stderr(), "this input hangs: b\"{}\"", latest.escape_ascii()).ok();
            std::process::exit(1);
        }
    });
    sender
}

/// The first line of an outcome, without the numbers and the quoted words of the input.
fn kind(outcome: &str) -> String {
    let unquoted = outcome.lines().next().unwrap_or("").split('`').step_by(2);
    unquoted.flat_map(str::chars).filter(char::is_ascii_alphabetic).take(80).collect()
}

/// Cuts pieces out of `input` for as long as it still fails.
fn shrunk(mut input: Vec<u8>, fails: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    for length in [256, 64, 16, 4, 1] {
        let mut at = 0;
        while at + length <= input.len() {
            let shorter = [&input[..at], &input[at + length..]].concat();
            if fails(&shorter) { input = shorter } else { at += length.div_ceil(4) }
        }
    }
    input
}

#[test]
#[should_panic(expected = "panics, as does b\"[]\"")]
fn a_planted_panic_is_found_and_shrunk() {
    fuzz(&["a[1] + b[2]"], &["x"], |bytes| {
        assert!(!bytes.windows(2).any(|pair| pair == b"[]"));
        Ok(String::new())
    });
}
