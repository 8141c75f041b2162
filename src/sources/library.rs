//! Models in shared libraries, with the C interface of `include/fitmpi.h`.
//!
//! By default each worker loads the library in a host process of its own, so global state and
//! crashes are both harmless. The `unsafe` here is the loading and calling of the user's code.

use std::ffi::c_int;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;

use super::server::{Server, TAG_FAILED, TAG_VALUES, framed, numbers, word};
use super::{Cancel, Fault, Question, Runner, Source, Take};

/// The argument that makes the `fitmpi` program a library's host.
pub const SERVE_LIBRARY: &str = "--serve-library";

type Function = unsafe extern "C" fn(*const f64, usize, *mut f64, usize) -> c_int;

pub struct Loaded {
    function: Function,
    out: Vec<f64>,
    /// Keeps `function` valid.
    _library: libloading::Library,
}

impl Loaded {
    pub fn new(path: &Path, symbol: &str, outputs: usize) -> Result<Self, String> {
        let explain = |error: libloading::Error| {
            let cause = std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("cannot load `{symbol}` from {}: {cause}", path.display())
        };
        // SAFETY: the user asked for this library, and for this symbol as a model function.
        let library = unsafe { libloading::Library::new(path.as_os_str()) }.map_err(explain)?;
        let function = *unsafe { library.get::<Function>(symbol.as_bytes()) }.map_err(explain)?;
        Ok(Loaded { function, out: vec![0.0; outputs], _library: library })
    }

    fn call(&mut self, point: &[f64]) -> Result<&[f64], String> {
        // What the function leaves unwritten must not pass for a result.
        self.out.fill(f64::NAN);
        // SAFETY: both pointers are valid for the lengths that go with them.
        match unsafe { (self.function)(point.as_ptr(), point.len(), self.out.as_mut_ptr(), self.out.len()) } {
            0 => Ok(&self.out),
            status => Err(format!("the function returned {status}")),
        }
    }
}

impl Runner for Loaded {
    fn run(&mut self, _: Question, points: &[&[f64]], take: Take) -> Result<(), Fault> {
        points.iter().for_each(|point| take(self.call(point)));
        Ok(())
    }
}

pub fn serve_apart(path: &Path, symbol: &str, source: &Source, cancel: &Cancel) -> Result<Server, Fault> {
    let command = || {
        // An upgrade may have replaced the program's file since the run began.
        let running = || format!("/proc/{}/exe", std::process::id()).into();
        let mut command =
            Command::new(std::env::current_exe().ok().filter(|path| path.exists()).unwrap_or_else(running));
        command.arg(SERVE_LIBRARY);
        command
    };
    Server::start(
        command,
        json!([path.to_string_lossy(), symbol, source.inputs, source.outputs]),
        source,
        cancel,
    )
}

/// The host's side of the conversation that `server.rs` describes.
pub fn serve_library() -> std::io::Result<()> {
    crate::signals::catch();
    let mut socket = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    rustix::stdio::dup2_stdin(std::fs::File::open("/dev/null")?)?;
    let (path, symbol, inputs, outputs): (PathBuf, String, usize, usize) =
        serde_json::from_slice(&receive(&mut socket)?)?;
    let mut library = match Loaded::new(&path, &symbol, outputs) {
        Ok(library) => library,
        Err(error) => return socket.write_all(&framed(json!({ "error": error }).to_string().as_bytes())),
    };
    socket.write_all(&framed(b"{}"))?;
    loop {
        let request = receive(&mut socket)?;
        let points: Vec<f64> = numbers(&request[16..]).collect();
        let mut reply = Vec::new();
        for index in 0..word(&request[8..]) as usize {
            let outcome = library.call(&points[index * inputs..][..inputs]);
            let (tag, body) = match &outcome {
                Ok(values) => (TAG_VALUES, bytemuck::cast_slice(values)),
                Err(message) => (TAG_FAILED, message.as_bytes()),
            };
            reply.extend(tag.to_ne_bytes());
            reply.extend(framed(body));
        }
        socket.write_all(&framed(&reply))?;
    }
}

fn receive(socket: &mut UnixStream) -> std::io::Result<Vec<u8>> {
    let mut length = [0; 8];
    socket.read_exact(&mut length)?;
    let mut message = vec![0; word(&length) as usize];
    socket.read_exact(&mut message).map(|()| message)
}
