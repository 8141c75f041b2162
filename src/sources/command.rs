//! Programs that read a line of numbers and write a line of numbers.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use super::process::{
    FAREWELL_SECONDS, Process, Silence, deadline, describe, is_readable, is_unheard, twice_if_ended,
};
use super::{Cancel, Fault, Question, Runner, Source, Take, deliver};
use crate::data::{Decimal, number};
use crate::text::{count, exact};

/// A program that writes more than this for one point has run away.
const MOST_BYTES: usize = 1 << 28;
/// What a program's first line may take beyond the timeout, until its start-up has been timed.
const START_UP_SECONDS: f64 = 5.0;

struct Running {
    process: Process,
    input: Option<ChildStdin>,
    output: ChildStdout,
    received: Vec<u8>,
}

impl Running {
    fn send(&mut self, point: &[f64]) {
        let line = point.iter().map(|&value| exact(value)).collect::<Vec<_>>().join(" ") + "\n";
        // If the program has gone, the read that follows says how.
        self.input.as_mut().and_then(|input| input.write_all(line.as_bytes()).ok());
    }

    /// Reads more, and says whether there was any.
    fn receive(&mut self, deadline: Option<Instant>) -> Result<bool, Silence> {
        let mut buffer = [0; 8192];
        let read = self.process.read(&mut self.output, &mut buffer, deadline)?;
        self.received.extend(&buffer[..read]);
        if self.received.len() > MOST_BYTES {
            return Err(Silence::Ended("wrote without end".into()));
        }
        if deadline.is_some_and(|deadline| Instant::now() > deadline) {
            Err(Silence::TimedOut)
        } else {
            Ok(read > 0)
        }
    }

    fn line(&mut self, deadline: Option<Instant>) -> Result<String, Silence> {
        let mut searched = 0;
        loop {
            if let Some(end) = self.received[searched..].iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.received.drain(..=searched + end).collect();
                return Ok(String::from_utf8_lossy(&line).into_owned());
            }
            searched = self.received.len();
            if !self.receive(deadline)? {
                return Err(self.process.ending());
            }
        }
    }

    /// Whether it has written something that answers no question.
    fn has_spoken_out_of_turn(&mut self) -> bool {
        if is_readable(&self.output, Duration::ZERO) {
            self.receive(None).ok();
        }
        let has_spoken = !self.received.trim_ascii().is_empty();
        self.received.clear();
        has_spoken
    }
}

pub struct Program {
    words: Vec<OsString>,
    per_call: bool,
    folder: PathBuf,
    outputs: usize,
    timeout: Option<f64>,
    cancel: Cancel,
    running: Option<Running>,
    start_up: Option<f64>,
}

impl Program {
    pub fn new(words: &[OsString], per_call: bool, source: &Source, cancel: &Cancel) -> Self {
        let Source { folder, outputs, timeout, .. } = source.clone();
        Program {
            words: words.to_vec(),
            per_call,
            folder,
            outputs,
            timeout,
            cancel: cancel.clone(),
            running: None,
            start_up: None,
        }
    }

    fn launch(&self, folder: &Path) -> Result<Running, Fault> {
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]).env("FITMPI_MODEL_DIR", &self.folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process::spawn(command, folder, &self.cancel)?;
        let (input, output) = (process.child.stdin.take(), process.child.stdout.take());
        Ok(Running { process, input, output: output.expect("the output is piped"), received: vec![] })
    }

    /// Asks the long-lived program. It is kept only if it answers with numbers, and so is in step.
    fn converse(&mut self, point: &[f64]) -> Result<Result<Vec<f64>, Silence>, Fault> {
        let (is_fresh, asked) = (self.running.is_none(), Instant::now());
        let mut running = self.running.take().map_or_else(|| self.launch(&self.folder), Ok)?;
        if !is_fresh && running.has_spoken_out_of_turn() {
            return Err(Fault::Fatal(
                "the program wrote more than one line for one point; send messages to standard error".into(),
            ));
        }
        running.send(point);
        let grace = if is_fresh { self.start_up.unwrap_or(START_UP_SECONDS) } else { 0.0 };
        let line = match running.line(deadline(self.timeout.map(|timeout| timeout + grace))) {
            Ok(line) => line,
            Err(silence) => return Ok(Err(silence)),
        };
        self.start_up.get_or_insert(2.0 * asked.elapsed().as_secs_f64() + 0.1);
        let values = self.numbers(&line)?;
        self.running = Some(running);
        Ok(Ok(values))
    }

    /// Runs the program once, in a folder of its own.
    fn run_once(&self, point: &[f64]) -> Result<Result<Vec<f64>, Silence>, Fault> {
        let scratch = tempfile::Builder::new().prefix("fitmpi-").tempdir();
        let scratch =
            scratch.map_err(|cause| Fault::Fatal(format!("cannot make a scratch folder: {cause}")))?;
        let (deadline, was_unheard) = (deadline(self.timeout), is_unheard());
        let mut running = self.launch(scratch.path())?;
        running.send(point);
        running.input = None;
        let mut finish = || {
            while running.receive(deadline)? {}
            running.process.wait(deadline)
        };
        let status = match finish() {
            Ok(status) => status,
            Err(silence) => return Ok(Err(silence)),
        };
        // A shell reports a child's death by signal as 128 and more.
        if status.signal().is_some()
            || status.code() > Some(128)
            || (!status.success() && is_unheard() != was_unheard)
        {
            return Ok(Err(Silence::Ended(describe(status))));
        }
        if !status.success() {
            return Err(Fault::Point(format!("the program {}", describe(status))));
        }
        let text = String::from_utf8_lossy(&running.received);
        let last_line = text.trim_end().lines().last().unwrap_or("");
        self.numbers(&text).or_else(|_| self.numbers(last_line)).map(Ok)
    }

    fn numbers(&self, text: &str) -> Result<Vec<f64>, Fault> {
        let words = text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty());
        let values: Option<Vec<f64>> = words.map(|word| number(word, Decimal::Point)).collect();
        match values.as_deref() {
            Some(values) if values.len() == self.outputs => Ok(values.to_vec()),
            Some([lone]) if lone.is_nan() => Err(Fault::Point("the program answered NaN".into())),
            None | Some([]) => {
                let start: String = text.trim().chars().take(200).collect();
                Err(Fault::Point(format!("the program answered `{start}`, which is not a line of numbers")))
            }
            Some(values) => Err(Fault::Fatal(format!(
                "the program answered with the wrong length: {}, not {}",
                count(values.len(), "number"),
                self.outputs
            ))),
        }
    }

    fn evaluate(&mut self, point: &[f64]) -> Result<Vec<f64>, Fault> {
        twice_if_ended(
            self.timeout,
            || if self.per_call { self.run_once(point) } else { self.converse(point) },
        )
    }
}

impl Drop for Program {
    /// Lets the program see the end of its input, and end by itself.
    fn drop(&mut self) {
        if let Some(running) = &mut self.running {
            running.input = None;
            running.process.wait(deadline(Some(FAREWELL_SECONDS))).ok();
        }
    }
}

impl Runner for Program {
    fn run(&mut self, _: Question, points: &[&[f64]], take: Take) -> Result<(), Fault> {
        points
            .iter()
            .try_for_each(|point| deliver(self.evaluate(point).as_deref().map_err(Fault::clone), take))
    }
}
