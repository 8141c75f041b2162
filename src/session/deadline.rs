//! When this launch must stop: at a signal, at `--time`, or before the end of its SLURM job.

use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::duration;
use crate::infer::{Halt, Outcome};
use crate::math::interrupt;
use crate::store::unix_time;

#[derive(Clone)]
pub struct Deadline {
    at: Option<Instant>,
    /// The seconds before it at which to stop, whatever a checkpoint costs.
    margin: f64,
    /// However slow checkpoints are, the launch keeps this much of its time for work.
    earliest: Instant,
}

/// The seconds that the SLURM job has left, if this is one and it has a limit.
fn slurm_seconds_left(job: &str) -> Option<f64> {
    // `squeue` knows of a limit that was changed after the start; it may also hang, so it gets 10 s.
    let (sender, receiver) = crossbeam_channel::bounded(1);
    let mut squeue = Command::new("squeue");
    squeue.args(["-h", "-j", job, "-o", "%i %L"]).stdin(Stdio::null()).stderr(Stdio::null());
    std::thread::spawn(move || sender.send(squeue.output()));
    let asked = || {
        let text =
            String::from_utf8(receiver.recv_timeout(Duration::from_secs(10)).ok()?.ok()?.stdout).ok()?;
        // The last task of an array has the array's own id, and so lists its siblings too.
        let task = std::env::var("SLURM_ARRAY_TASK_ID").map(|task| format!("_{task} "));
        let line = text
            .lines()
            .find(|line| task.as_ref().is_ok_and(|task| line.contains(task)))
            .or(text.lines().next())?;
        let left = line.split_whitespace().last()?;
        if left == "0:00" { Some(0.0) } else { duration::parse(left, None).ok() }
    };
    let stated = || Some(std::env::var("SLURM_JOB_END_TIME").ok()?.parse::<f64>().ok()? - unix_time());
    asked().into_iter().chain(stated()).next().map(|left| left.clamp(0.0, 3e9))
}

impl Deadline {
    /// One that only a signal trips.
    pub fn none() -> Deadline {
        Deadline { at: None, margin: 0.0, earliest: Instant::now() }
    }

    /// `limit` is `--time`, counted from `began`.
    pub fn new(began: Instant, limit: Option<f64>) -> Deadline {
        let from_slurm = || {
            let left = slurm_seconds_left(&std::env::var("SLURM_JOB_ID").ok()?);
            match left {
                Some(left) => log::info!("the SLURM job has {} left", duration::describe(left)),
                None => log::info!("SLURM gives no time limit for this job; --time sets one"),
            }
            // Time to write the results, leave MPI and requeue.
            left.map(|left| (Instant::now(), left, (10.0 + 0.005 * left).min(120.0)))
        };
        let Some((from, seconds, margin)) = limit.map(|limit| (began, limit, 0.0)).or_else(from_slurm) else {
            return Deadline::none();
        };
        Deadline {
            at: Some(from + Duration::from_secs_f64(seconds)),
            margin,
            earliest: from + Duration::from_secs_f64(0.5 * seconds),
        }
    }

    pub fn seconds_left(&self) -> Option<f64> {
        self.at.map(|at| at.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    /// Does `work`, unless it is time to stop and the work has had `grace` to finish by itself.
    pub fn within<R>(
        &self,
        grace: Duration,
        checkpoint_seconds: f64,
        work: impl FnOnce() -> R,
    ) -> Outcome<R> {
        let (deadline, earliest) = (self.clone(), Instant::now() + grace);
        let is_due = move || {
            let now = Instant::now();
            now >= earliest && deadline.check(now, checkpoint_seconds).is_err()
        };
        interrupt::unless(Arc::new(is_due), work).ok_or_else(|| {
            self.check(Instant::now(), checkpoint_seconds).err().unwrap_or(Halt::Stopped("a signal".into()))
        })
    }

    /// Halts the run if it is time to. `checkpoint_seconds` is what a checkpoint takes.
    pub fn check(&self, now: Instant, checkpoint_seconds: f64) -> Outcome {
        if let Some(signal) = crate::signals::CANCEL.reason() {
            return Err(Halt::Stopped(signal.into()));
        }
        let is_near = |at: Instant| {
            at.saturating_duration_since(now).as_secs_f64() <= self.margin + 3.0 * checkpoint_seconds
        };
        if now >= self.earliest && self.at.is_some_and(is_near) {
            Err(Halt::Stopped("the time limit".into()))
        } else {
            Ok(())
        }
    }
}
