//! What is said of an approximate fit.

use crate::infer::emulate::{EmulatorReport, EmulatorTest};
use crate::text::{count, significant};

fn findings(check: &EmulatorTest) -> String {
    let calls = count(check.calls, "fresh call");
    match check.failures {
        0 if check.scatter.is_finite() => format!(
            "in {calls} its log density was off by {}, and it misplaced {}% of the mass in the tails",
            significant(check.scatter, 2),
            significant(100.0 * check.tail_error, 2)
        ),
        0 => format!("{calls} were too few to judge it"),
        failures => format!("the model failed at {failures} of its draws"),
    }
}

pub fn note(emulator: &EmulatorReport) -> Option<String> {
    let passed = emulator.last_test.filter(|_| emulator.has_passed_check == Some(true));
    let check = passed.map_or(String::new(), |check| format!(" It passed its check: {}.", findings(&check)));
    emulator.is_approximate.then(|| {
        format!(
            "the results are approximate: the search for other modes was brief, and the draws come from an emulator \
             of the model.{check} The same store with --fit=dream reuses these calls, and makes the results exact"
        )
    })
}

pub fn objection(emulator: &EmulatorReport) -> Option<String> {
    let check = emulator.last_test.filter(|_| emulator.has_passed_check == Some(false))?;
    Some(format!(
        "the emulator failed its check: {}; allow more calls with --limit, or use --fit=dream",
        findings(&check)
    ))
}
