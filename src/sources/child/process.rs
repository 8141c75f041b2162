//! Child processes that cannot outlive us, hang us, or join our MPI job.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use super::ChildError;
use crate::cancel::Cancel;
use crate::model::Fault;

const WATCHDOG: &str = include_str!("watchdog.sh");
/// By this variable the watchdog knows a model's descendants.
const MARK: &str = "FITMPI_PROCESS";
/// The watchdog gives a launcher three seconds, and may itself be held up by a process that is stuck in the kernel.
const WATCHDOG_PATIENCE: Duration = Duration::from_secs(5);

/// How often a wait looks for a request to stop, or a dead child.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How long an idle child has to end by itself when the fit is over.
const SECONDS_TO_EXIT: f64 = 0.5;
/// How long a child that has closed its channel has to end, before it is said only to have closed it.
const SECONDS_AFTER_CLOSING: f64 = 1.0;

/// Whether our standard error is a pipe that nobody reads any more. To write to it kills a child.
fn is_stderr_closed() -> bool {
    let error = std::io::stderr();
    let mut channel = [PollFd::new(&error, PollFlags::OUT)];
    poll(&mut channel, Some(&Timespec::default())).is_ok()
        && channel[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
}

/// Where a child's messages go: to our standard error, if anybody reads that.
pub fn message_stream() -> Stdio {
    if is_stderr_closed() { Stdio::null() } else { std::io::stderr().into() }
}

pub fn deadline(seconds: Option<f64>) -> Option<Instant> {
    seconds.map(|seconds| Instant::now() + Duration::from_secs_f64(seconds))
}

pub fn describe(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("exited with status {code}"),
        (_, signal) => {
            let name = signal.and_then(signal_hook::low_level::signal_name);
            format!("crashed ({})", name.unwrap_or("unknown signal"))
        }
    }
}

pub struct Process {
    pub child: Child,
    watchdog: Child,
    cancel: Cancel,
}

fn time_to_poll(deadline: Option<Instant>) -> Duration {
    deadline.map_or(POLL_INTERVAL, |deadline| {
        deadline.saturating_duration_since(Instant::now()).min(POLL_INTERVAL)
    })
}

/// A descriptor that becomes readable when the child ends. Linux has had them since 5.3.
#[cfg(target_os = "linux")]
fn exit_notice(child: &Child) -> Option<OwnedFd> {
    rustix::process::pidfd_open(Pid::from_child(child), rustix::process::PidfdFlags::empty()).ok()
}

#[cfg(not(target_os = "linux"))]
fn exit_notice(_: &Child) -> Option<OwnedFd> {
    None
}

/// A shell that runs `script`, apart from our process group, with a pipe from us as its input.
pub fn start_shell(script: &str, argument: &OsStr) -> Result<Child, Fault> {
    Command::new("/bin/sh")
        .args([OsStr::new("-c"), script.as_ref(), "fitmpi".as_ref(), argument])
        .env_clear()
        .current_dir("/")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()
        .map_err(|cause| Fault::Fatal(format!("cannot start /bin/sh: {cause}")))
}

impl Process {
    pub fn spawn(mut command: Command, folder: &Path, cancel: &Cancel) -> Result<Process, Fault> {
        let mark = format!("{:032x}", rand::random::<u128>());
        let mut watchdog = start_shell(WATCHDOG, format!("{MARK}={mark}").as_ref())?;
        super::environment::prepare(&mut command);
        match command.env(MARK, mark).current_dir(folder).process_group(watchdog.id() as i32).spawn() {
            Ok(child) => {
                watchdog.stdin.as_mut().and_then(|input| writeln!(input, "{}", child.id()).ok());
                Ok(Process { child, watchdog, cancel: cancel.clone() })
            }
            Err(cause) => {
                watchdog.kill().and_then(|()| watchdog.wait()).ok();
                Err(Fault::Fatal(format!("cannot start `{}`: {cause}", command.get_program().display())))
            }
        }
    }

    fn check_deadline(&self, deadline: Option<Instant>) -> Result<(), ChildError> {
        if self.cancel.is_cancelled() {
            Err(Fault::Abandoned.into())
        } else if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(ChildError::TimedOut)
        } else {
            Ok(())
        }
    }

    /// Reads at least one byte from the child, or none if it has closed the channel or ended.
    pub fn read(
        &mut self,
        channel: &mut (impl Read + AsFd),
        buffer: &mut [u8],
        deadline: Option<Instant>,
    ) -> Result<usize, ChildError> {
        loop {
            if is_readable(channel, time_to_poll(deadline)) {
                match channel.read(buffer) {
                    Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
                    read => return Ok(read.unwrap_or(0)),
                }
            }
            // A child's own children can hold the channel open after it has died.
            if matches!(self.child.try_wait(), Ok(Some(_))) && !is_readable(channel, Duration::ZERO) {
                return Ok(0);
            }
            self.check_deadline(deadline)?;
        }
    }

    pub fn wait(&mut self, deadline: Option<Instant>) -> Result<ExitStatus, ChildError> {
        let (started, exit) = (Instant::now(), exit_notice(&self.child));
        loop {
            match self.child.try_wait() {
                Ok(Some(status)) => return Ok(status),
                Ok(None) => self.check_deadline(deadline)?,
                Err(cause) => return Err(ChildError::Ended(format!("was lost: {cause}"))),
            }
            match &exit {
                Some(exit) => _ = is_readable(exit, time_to_poll(deadline)),
                None => std::thread::sleep(
                    (started.elapsed() / 16).clamp(Duration::from_micros(50), POLL_INTERVAL),
                ),
            }
        }
    }

    /// Waits for a child whose output and errors are piped, and gives `copy` what it writes: 0 for the one, 1 for the other.
    pub fn wait_copying(
        &mut self,
        deadline: Option<Instant>,
        mut copy: impl FnMut(usize, &[u8]) -> Result<(), ChildError>,
    ) -> Result<ExitStatus, ChildError> {
        let pipes =
            [self.child.stdout.take().map(OwnedFd::from), self.child.stderr.take().map(OwnedFd::from)];
        let (mut pipes, mut buffer) = (pipes.map(|pipe| pipe.map(File::from)), vec![0; 1 << 16]);
        while pipes.iter().any(Option::is_some) {
            // A child's own children can hold the pipes open after it has ended.
            let (has_ended, mut is_quiet) = (matches!(self.child.try_wait(), Ok(Some(_))), true);
            let mut open: Vec<PollFd> =
                pipes.iter().flatten().map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
            let patience = if has_ended { Duration::ZERO } else { time_to_poll(deadline) };
            poll(&mut open, Some(&timespec(patience))).ok();
            for (stream, slot) in pipes.iter_mut().enumerate() {
                let Some(pipe) = slot.as_mut().filter(|pipe| is_readable(pipe, Duration::ZERO)) else {
                    continue;
                };
                is_quiet = false;
                match pipe.read(&mut buffer) {
                    Ok(read @ 1..) => copy(stream, &buffer[..read])?,
                    Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                    _ => *slot = None,
                }
            }
            if has_ended && is_quiet {
                break;
            }
            self.check_deadline(deadline)?;
        }
        self.wait(deadline)
    }

    /// Gives a child whose input has been closed a moment to flush its files and end by itself.
    pub fn let_exit(&mut self) {
        self.wait(deadline(Some(SECONDS_TO_EXIT))).ok();
    }

    /// How the child ended, once its channel has closed.
    pub fn exit_reason(&mut self) -> ChildError {
        match self.wait(deadline(Some(SECONDS_AFTER_CLOSING))) {
            Ok(status) => ChildError::Ended(describe(status)),
            Err(ChildError::TimedOut) => ChildError::Ended("closed its output".into()),
            Err(other) => other,
        }
    }
}

fn timespec(under_a_second: Duration) -> Timespec {
    Timespec { tv_sec: 0, tv_nsec: under_a_second.subsec_nanos().into() }
}

pub fn is_readable(channel: &impl AsFd, within: Duration) -> bool {
    poll(&mut [PollFd::new(channel, PollFlags::IN)], Some(&timespec(within))).is_ok_and(|ready| ready > 0)
}

impl Drop for Process {
    fn drop(&mut self) {
        // To look through every process is too slow for a child that has ended by itself.
        if matches!(self.child.try_wait(), Ok(None)) {
            self.watchdog.stdin = None;
            let (began, watchdog) = (Instant::now(), Pid::from_child(&self.watchdog));
            let without_reaping = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
            while matches!(waitid(WaitId::Pid(watchdog), without_reaping), Ok(None))
                && began.elapsed() < WATCHDOG_PATIENCE
            {
                std::thread::sleep(Duration::from_millis(2));
            }
        }
        // The watchdog is not yet reaped, so its group id cannot have been reused.
        kill_process_group(Pid::from_child(&self.watchdog), Signal::KILL).ok();
        self.child.kill().ok();
        self.child.wait().ok();
        self.watchdog.wait().ok();
    }
}
