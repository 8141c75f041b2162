//! A long-lived child that evaluates binary batches: the Python helper, or our library host.
//!
//! The channel is a socket that the child finds as its standard input; what the child prints goes
//! to our standard error. A message is its length in bytes, then that many bytes, and every
//! number is eight bytes in native order.
//!
//! | message | content |
//! | --- | --- |
//! | set-up | JSON; the reply is JSON too, with `error` if the model did not load |
//! | request | the question, the number of points, then the points |
//! | reply | for each point: a tag, a length, then that many bytes of numbers or of text |

use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use super::process::{FAREWELL_SECONDS, Process, Silence, deadline, remarks, twice_if_ended};
use super::{Cancel, Fault, Question, Runner, Source, Take, deliver};

pub const TAG_VALUES: u64 = 0;
pub const TAG_FAILED: u64 = 1;

pub struct Connection {
    process: Process,
    socket: UnixStream,
    reply: Vec<u8>,
}

impl Connection {
    /// Starts the child and has it load its model. Also returns what it says of that model.
    pub fn open(
        mut command: Command,
        setup: &Value,
        folder: &Path,
        cancel: &Cancel,
    ) -> Result<(Self, Value), Fault> {
        let (socket, theirs) =
            UnixStream::pair().map_err(|cause| Fault::Fatal(format!("cannot make a socket: {cause}")))?;
        command.stdin(OwnedFd::from(theirs)).stdout(remarks());
        let mut connection =
            Connection { process: Process::spawn(command, folder, cancel)?, socket, reply: vec![] };
        match connection.exchange(setup.to_string().as_bytes(), None) {
            Ok(()) => {}
            Err(Silence::Ended(how)) if crate::signals::CANCEL.reason().is_none() => {
                return Err(Fault::Fatal(format!("the model's process {how} while loading")));
            }
            Err(_) => return Err(Fault::Abandoned),
        }
        let description: Value = serde_json::from_slice(&connection.reply).map_err(garbled)?;
        match description["error"].as_str() {
            Some(error) => Err(Fault::Fatal(error.trim_end().into())),
            None => Ok((connection, description)),
        }
    }

    fn exchange(&mut self, message: &[u8], deadline: Option<Instant>) -> Result<(), Silence> {
        if self.socket.write_all(&framed(message)).is_err() {
            return Err(self.process.ending());
        }
        self.receive(8, deadline)?;
        self.receive(word(&self.reply) as usize, deadline)
    }

    fn receive(&mut self, length: usize, deadline: Option<Instant>) -> Result<(), Silence> {
        // A model that has overwritten its own memory may claim any length.
        if length > 1 << 34 {
            return Err(Silence::Ended("sent a garbled reply".into()));
        }
        self.reply.resize(length, 0);
        let mut filled = 0;
        while filled < length {
            match self.process.read(&mut self.socket, &mut self.reply[filled..], deadline)? {
                0 => return Err(self.process.ending()),
                read => filled += read,
            }
        }
        Ok(())
    }
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u64).to_ne_bytes(), message].concat()
}

/// The number in the first eight bytes, or 0 if there are fewer.
pub fn word(bytes: &[u8]) -> u64 {
    bytes.first_chunk().copied().map_or(0, u64::from_ne_bytes)
}

pub fn numbers(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes)
}

pub fn garbled(cause: impl std::fmt::Display) -> Fault {
    Fault::Fatal(format!("the model's process sent a garbled reply: {cause}"))
}

/// Keeps a connection alive, and replaces it after a crash or a timeout.
pub struct Server {
    connect: Box<dyn Fn() -> Result<Connection, Fault> + Send>,
    connection: Option<Connection>,
    timeout: Option<f64>,
    values: Vec<f64>,
}

impl Server {
    pub fn start(
        command: impl Fn() -> Command + Send + 'static,
        setup: Value,
        source: &Source,
        cancel: &Cancel,
    ) -> Result<Self, Fault> {
        let (folder, cancel) = (source.folder.clone(), cancel.clone());
        let connect = move || Ok(Connection::open(command(), &setup, &folder, &cancel)?.0);
        Ok(Server {
            connection: Some(connect()?),
            connect: Box::new(connect),
            timeout: source.timeout,
            values: vec![],
        })
    }

    /// Asks once. If there is no answer, nothing has been passed to `take` and the child is gone.
    fn ask(
        &mut self,
        question: Question,
        points: &[&[f64]],
        take: Take,
    ) -> Result<Result<(), Silence>, Fault> {
        let mut request = [question as u64, points.len() as u64].map(u64::to_ne_bytes).concat();
        points.iter().for_each(|point| request.extend(bytemuck::cast_slice(point)));
        let mut connection = self.connection.take().map_or_else(&self.connect, Ok)?;
        if let Err(silence) = connection.exchange(&request, deadline(self.timeout)) {
            return Ok(Err(silence));
        }
        let mut rest = &connection.reply[..];
        for _ in points {
            let (head, tail) = rest.split_at_checked(16).ok_or_else(|| garbled("too short"))?;
            let (body, tail) =
                tail.split_at_checked(word(&head[8..]) as usize).ok_or_else(|| garbled("too short"))?;
            let text = || String::from_utf8_lossy(body).trim_end().to_owned();
            match word(head) {
                TAG_VALUES => {
                    self.values.clear();
                    self.values.extend(numbers(body));
                    take(Ok(&self.values));
                }
                TAG_FAILED => take(Err(text())),
                _ => return Err(Fault::Fatal(text())),
            }
            rest = tail;
        }
        self.connection = Some(connection);
        Ok(Ok(()))
    }
}

impl Drop for Server {
    /// Lets the child flush its own files and end by itself.
    fn drop(&mut self) {
        if let Some(connection) = &mut self.connection {
            connection.socket.shutdown(std::net::Shutdown::Both).ok();
            connection.process.wait(deadline(Some(FAREWELL_SECONDS))).ok();
        }
    }
}

impl Runner for Server {
    fn run(&mut self, question: Question, points: &[&[f64]], take: Take) -> Result<(), Fault> {
        // A timeout is for one point, so with one the points go singly.
        if self.timeout.is_none() && points.len() > 1 {
            match self.ask(question, points, take)? {
                Ok(()) => return Ok(()),
                Err(Silence::Abandoned) => return Err(Fault::Abandoned),
                Err(_) => {}
            }
        }
        for point in points {
            if let Err(fault) = twice_if_ended(self.timeout, || self.ask(question, &[point], take)) {
                deliver(Err(fault), take)?;
            }
        }
        Ok(())
    }
}
