//! Judges each worker by its record, and decides when to restart its model or to retire it.

use std::time::Duration;

/// After so many failures in a row, a worker must show that it can still evaluate a good point.
const FAILURES_BEFORE_CHECK: u32 = 8;
/// So many failures that others did not repeat make a worker suspect. Each success takes a little off the count.
const MOST_REFUTED: f64 = 2.5;
const REFUTED_OFF_FOR_A_SUCCESS: f64 = 0.05;
/// A worker that needs more restarts than this is retired. A long enough run of good work clears them.
const MOST_RESTARTS: u32 = 2;
const SUCCESSES_TO_CLEAR_RESTARTS: u64 = 200;

#[derive(Clone, Copy, PartialEq, Default)]
pub enum Standing {
    #[default]
    Working,
    /// Its next call is a check in a fresh process.
    NeedsRestart,
    /// It gets no work. At this time it may try a fresh process again.
    Retired(Duration),
}

#[derive(Clone, Default)]
pub struct Health {
    pub standing: Standing,
    /// Whether its rank is silent or its call is overdue, so that nothing may wait for it.
    pub is_stalled: bool,
    /// Whether it must pass a check before it gets more work.
    pub is_unproven: bool,
    pub successes: u64,
    pub last_failure: String,
    failures_in_a_row: u32,
    refuted: f64,
    restarts: u32,
    successes_at_restart: u64,
}

impl Health {
    pub fn is_available(&self) -> bool {
        !self.is_stalled && !matches!(self.standing, Standing::Retired(_))
    }

    /// Whether it has lately failed where the model works.
    pub fn is_unreliable(&self) -> bool {
        self.refuted > 0.0 || self.restarts > 0
    }

    pub fn is_due_for_check(&self) -> bool {
        self.is_unproven || self.failures_in_a_row >= FAILURES_BEFORE_CHECK
    }

    pub fn has_restarts_left(&self) -> bool {
        self.restarts < MOST_RESTARTS
    }

    pub fn note_success(&mut self) {
        (self.successes, self.failures_in_a_row, self.is_unproven) = (self.successes + 1, 0, false);
        self.refuted = (self.refuted - REFUTED_OFF_FOR_A_SUCCESS).max(0.0);
        if self.successes - self.successes_at_restart > SUCCESSES_TO_CLEAR_RESTARTS {
            self.restarts = 0;
        }
    }

    pub fn note_failure(&mut self, cause: &str) {
        self.failures_in_a_row += 1;
        cause.clone_into(&mut self.last_failure);
    }

    /// Notes that another worker did not repeat one of its failures, and says whether that is one too many.
    pub fn note_refuted(&mut self) -> bool {
        self.refuted += 1.0;
        self.refuted > MOST_REFUTED && self.standing == Standing::Working
    }

    pub fn note_restart(&mut self) {
        (self.standing, self.refuted) = (Standing::Working, 0.0);
        (self.restarts, self.successes_at_restart) = (self.restarts + 1, self.successes);
    }
}
