//! The workers inside one process.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};

use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::math::parallel::spin_for;
use crate::model::{Answer, Batch, Fault, Likelihood, ModelProcess, Worker};

/// As much as a main thread gets, which is what compiled models expect.
const STACK_BYTES: usize = 8 << 20;
/// Waking a sleeping thread takes longer than a quick batch, so a thread first looks this long.
const SPIN_TIME: Duration = Duration::from_micros(100);

pub struct Threads {
    inboxes: Vec<Sender<Batch>>,
    rows_reached: Vec<Arc<AtomicUsize>>,
    answers: Receiver<(usize, Answer)>,
    cancel: Cancel,
    busy: usize,
    /// Thread 0's quick batches are done by the calling thread, which saves two context switches.
    inline: Option<Worker>,
    parked: Option<Batch>,
    is_quick: bool,
}

/// `start` makes a worker, with processes of its own.
fn work(
    index: usize,
    start: impl Fn() -> Result<Worker, Fault>,
    inbox: &Receiver<Batch>,
    answers: &Sender<(usize, Answer)>,
) {
    let (mut usual, mut spare) = (Some(start()), None);
    let mut spin_time = Duration::ZERO;
    while let Some(batch) = spin_for(spin_time, || inbox.try_recv().ok()).or_else(|| inbox.recv().ok()) {
        if batch.process == ModelProcess::Fresh {
            (usual, spare) = (None, None);
        }
        let worker = if batch.process == ModelProcess::Spare { &mut spare } else { &mut usual };
        let answer = match worker.get_or_insert_with(&start) {
            // A panic here would leave rank 0 waiting for ever.
            Ok(worker) => std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| worker.evaluate(&batch)))
                .unwrap_or_else(|_| Answer::refusal(Fault::Fatal("a worker thread panicked".into()))),
            Err(fault) => Answer::refusal(fault.clone()),
        };
        spin_time = if batch.is_quick { SPIN_TIME } else { Duration::ZERO };
        answers.send((index, answer)).ok();
    }
}

impl Threads {
    /// `numbers` are those of these workers among all of the job.
    pub fn start(likelihood: &Arc<Likelihood>, numbers: Range<usize>, cancel: &Cancel) -> Result<Threads> {
        let (cancel, count) = (cancel.child(), numbers.len());
        let (outbox, answers) = unbounded();
        let (mut inboxes, mut rows_reached) = (Vec::new(), Vec::new());
        for (index, number) in numbers.enumerate() {
            let ((sender, inbox), row) = (unbounded(), Arc::new(AtomicUsize::new(0)));
            rows_reached.push(row.clone());
            let (likelihood, cancel, outbox) = (likelihood.clone(), cancel.clone(), outbox.clone());
            let start = move || Worker::numbered(&likelihood, number, row.clone(), &cancel);
            std::thread::Builder::new()
                .name(format!("worker-{index}"))
                .stack_size(STACK_BYTES)
                .spawn(move || work(index, start, &inbox, &outbox))
                .map_err(|cause| Error::Run(format!("cannot start {count} threads: {cause}")))?;
            inboxes.push(sender);
        }
        let inline = likelihood.is_pure().then(|| Worker::new(likelihood, &cancel).ok()).flatten();
        Ok(Threads { inboxes, rows_reached, answers, cancel, busy: 0, inline, parked: None, is_quick: false })
    }

    /// The row of its batch that each thread is evaluating.
    pub fn rows_reached(&self) -> Vec<usize> {
        self.rows_reached.iter().map(|row| row.load(Ordering::Relaxed)).collect()
    }

    pub fn is_full(&self) -> bool {
        self.busy == self.inboxes.len()
    }

    pub fn send(&mut self, thread: usize, batch: Batch) {
        self.busy += 1;
        self.is_quick = batch.is_quick;
        if thread == 0 && batch.is_quick && self.inline.is_some() {
            self.parked = Some(batch);
        } else {
            self.inboxes[thread].send(batch).ok();
        }
    }

    pub fn receive(&mut self, patience: Duration) -> Option<(usize, Answer)> {
        let spin_time = if self.is_quick && self.busy > 0 { SPIN_TIME.min(patience) } else { Duration::ZERO };
        let done = (self.answers.try_recv().ok())
            .or_else(|| Some((0, self.inline.as_mut()?.evaluate(&self.parked.take()?))))
            .or_else(|| spin_for(spin_time, || self.answers.try_recv().ok()))
            .or_else(|| match patience {
                Duration::ZERO => {
                    std::thread::yield_now();
                    None
                }
                _ => self.answers.recv_timeout(patience).ok(),
            });
        self.busy -= usize::from(done.is_some());
        done
    }
}

impl Drop for Threads {
    /// Gives the threads a moment to close their processes, but never waits for a call.
    fn drop(&mut self) {
        if self.busy > 0 {
            self.cancel.cancel();
        }
        self.inboxes.clear();
        let deadline = Instant::now() + Duration::from_millis(if self.busy > 0 { 250 } else { 1000 });
        while self.answers.recv_deadline(deadline).is_ok() {}
    }
}
