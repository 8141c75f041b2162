//! What a session needs to know of how this process was started.

use std::process::{Command, Stdio};
use std::time::Duration;

use crate::duration;
use crate::session::{BatchJob, Environment};
use crate::store::unix_time;

pub fn environment() -> Environment {
    let words: Vec<String> = std::env::args_os().map(|word| word.to_string_lossy().into()).collect();
    let is_requeued = std::env::var("SLURM_RESTART_COUNT").is_ok_and(|count| count != "0");
    Environment {
        command: shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default(),
        batch_job: std::env::var("SLURM_JOB_ID").ok().map(|id| BatchJob {
            id,
            is_requeued,
            tasks: slurm_tasks(),
            seconds_left: slurm_seconds_left,
        }),
    }
}

/// A job that asked only for nodes has just the list of their tasks, such as `16(x3),8`.
fn slurm_tasks() -> Option<usize> {
    let group = |group: &str| {
        let (tasks, nodes) = group.trim_end_matches(')').split_once("(x").unwrap_or((group, "1"));
        tasks.parse::<usize>().ok()?.checked_mul(nodes.parse().ok()?)
    };
    let listed = std::env::var("SLURM_NTASKS").or_else(|_| std::env::var("SLURM_TASKS_PER_NODE")).ok()?;
    listed.split(',').map(group).sum()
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
