//! Runs the program: one process for all points, or one for each.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ndarray::ArrayView2;

use super::CommandLine;
use crate::cancel::Cancel;
use crate::data::{Decimal, number};
use crate::model::{Fault, RunningSource, Sink, Source, SourceCall, Wanted, evaluate_each};
use crate::sources::child::process::{Process, deadline, describe, is_readable, is_stderr_closed};
use crate::sources::child::{ChildError, with_retry};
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
    fn receive(&mut self, deadline: Option<Instant>) -> Result<bool, ChildError> {
        let mut buffer = [0; 8192];
        let read = self.process.read(&mut self.output, &mut buffer, deadline)?;
        self.received.extend(&buffer[..read]);
        if self.received.len() > MOST_BYTES {
            return Err(ChildError::Ended("wrote without end".into()));
        }
        if deadline.is_some_and(|deadline| Instant::now() > deadline) {
            Err(ChildError::TimedOut)
        } else {
            Ok(read > 0)
        }
    }

    fn line(&mut self, deadline: Option<Instant>) -> Result<String, ChildError> {
        let mut searched = 0;
        loop {
            if let Some(end) = self.received[searched..].iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.received.drain(..=searched + end).collect();
                return Ok(String::from_utf8_lossy(&line).into_owned());
            }
            searched = self.received.len();
            if !self.receive(deadline)? {
                return Err(self.process.exit_reason());
            }
        }
    }

    /// Whether it has written something that answers no request.
    fn has_extra_output(&mut self) -> bool {
        if is_readable(&self.output, Duration::ZERO) {
            self.receive(None).ok();
        }
        let has_output = !self.received.trim_ascii().is_empty();
        self.received.clear();
        has_output
    }
}

struct Program {
    line: Arc<CommandLine>,
    call: SourceCall,
    cancel: Cancel,
    running: Option<Running>,
    /// The seconds that a restart may take beyond the timeout, once the first start has been timed.
    start_up: Option<f64>,
}

impl Source for CommandLine {
    fn start(self: Arc<Self>, call: &SourceCall, cancel: &Cancel) -> Result<Box<dyn RunningSource>, Fault> {
        let (call, cancel) = (call.clone(), cancel.clone());
        Ok(Box::new(Program { line: self, call, cancel, running: None, start_up: None }))
    }
}

impl Program {
    fn launch(&self, folder: &Path) -> Result<Running, Fault> {
        let mut command = Command::new(&self.line.words[0]);
        command.args(&self.line.words[1..]).env("FITMPI_MODEL_DIR", &self.call.folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process::spawn(command, folder, &self.cancel)?;
        let (input, output) = (process.child.stdin.take(), process.child.stdout.take());
        Ok(Running { process, input, output: output.expect("the output is piped"), received: vec![] })
    }

    /// Asks the long-lived program. It is kept only if it answers with numbers, and so is in step.
    fn ask_running(&mut self, point: &[f64]) -> Result<Vec<f64>, ChildError> {
        let (is_fresh, asked) = (self.running.is_none(), Instant::now());
        let mut running = self.running.take().map_or_else(|| self.launch(&self.call.folder), Ok)?;
        if !is_fresh && running.has_extra_output() {
            let cause = "the program wrote more than one line for one point; send messages to standard error";
            return Err(Fault::Fatal(cause.into()).into());
        }
        running.send(point);
        let grace = if is_fresh { self.start_up.unwrap_or(START_UP_SECONDS) } else { 0.0 };
        let line = running.line(deadline(self.call.timeout.map(|timeout| timeout + grace)))?;
        // A restart gets twice as long as the first start took, and a little more.
        self.start_up.get_or_insert(2.0 * asked.elapsed().as_secs_f64() + 0.1);
        let values = self.numbers(&line)?;
        self.running = Some(running);
        Ok(values)
    }

    /// Runs the program once, in a folder of its own.
    fn run_once(&self, point: &[f64]) -> Result<Vec<f64>, ChildError> {
        let scratch = tempfile::Builder::new().prefix("fitmpi-").tempdir();
        let scratch =
            scratch.map_err(|cause| Fault::Fatal(format!("cannot make a scratch folder: {cause}")))?;
        let (deadline, was_stderr_closed) = (deadline(self.call.timeout), is_stderr_closed());
        let mut running = self.launch(scratch.path())?;
        running.send(point);
        running.input = None;
        while running.receive(deadline)? {}
        let status = running.process.wait(deadline)?;
        // A shell reports a child's death by signal as 128 and more.
        if status.signal().is_some()
            || status.code() > Some(128)
            || (!status.success() && is_stderr_closed() != was_stderr_closed)
        {
            return Err(ChildError::Ended(describe(status)));
        }
        if !status.success() {
            return Err(Fault::Point(format!("the program {}", describe(status))).into());
        }
        let text = String::from_utf8_lossy(&running.received);
        let last_line = text.trim_end().lines().last().unwrap_or("");
        Ok(self.numbers(&text).or_else(|_| self.numbers(last_line))?)
    }

    fn numbers(&self, text: &str) -> Result<Vec<f64>, Fault> {
        let words = text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty());
        let values: Option<Vec<f64>> = words.map(|word| number(word, Decimal::Point)).collect();
        match values.as_deref() {
            Some(values) if values.len() == self.call.output_count => Ok(values.to_vec()),
            Some([lone]) if lone.is_nan() => Err(Fault::Point("the program answered NaN".into())),
            None | Some([]) => {
                let start: String = text.trim().chars().take(200).collect();
                Err(Fault::Point(format!("the program answered `{start}`, which is not a line of numbers")))
            }
            Some(values) => Err(Fault::Fatal(format!(
                "the program answered with the wrong length: {}, not {}",
                count(values.len(), "number"),
                self.call.output_count
            ))),
        }
    }
}

impl Drop for Program {
    /// Lets the program see the end of its input, and end by itself.
    fn drop(&mut self) {
        if let Some(running) = &mut self.running {
            running.input = None;
            running.process.let_exit();
        }
    }
}

impl RunningSource for Program {
    fn evaluate(&mut self, _: Wanted, inputs: ArrayView2<f64>, sink: Sink) -> Result<(), Fault> {
        let (timeout, per_call) = (self.call.timeout, self.line.per_call);
        evaluate_each(inputs, sink, |point| {
            with_retry(timeout, || if per_call { self.run_once(point) } else { self.ask_running(point) })
        })
    }
}
