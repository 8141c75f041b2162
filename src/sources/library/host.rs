//! The process in which a library runs: another copy of this program.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;

use super::ffi::LoadedFunction;
use crate::cancel::Cancel;
use crate::model::{Fault, SourceCall};
use crate::sources::child::server::{Server, TAG_FAILED, TAG_VALUES, framed, numbers, word};

/// The argument that makes the `fitmpi` program a library's host.
pub const SERVE_LIBRARY: &str = "--serve-library";

pub fn start(path: &Path, symbol: &str, call: &SourceCall, cancel: &Cancel) -> Result<Server, Fault> {
    let command = || {
        // An upgrade may have replaced the program's file since the run began.
        let running = || format!("/proc/{}/exe", std::process::id()).into();
        let mut command =
            Command::new(std::env::current_exe().ok().filter(|path| path.exists()).unwrap_or_else(running));
        command.arg(SERVE_LIBRARY);
        command
    };
    let setup = json!([path.to_string_lossy(), symbol, call.input_count, call.output_count]);
    Server::start(command, setup.to_string(), call, cancel)
}

/// The host's side of the conversation that `child/server.rs` describes.
pub fn serve_library() -> std::io::Result<()> {
    crate::signals::catch();
    let mut socket = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    rustix::stdio::dup2_stdin(std::fs::File::open("/dev/null")?)?;
    let (path, symbol, inputs, outputs): (PathBuf, String, usize, usize) =
        serde_json::from_slice(&receive(&mut socket)?)?;
    let mut library = match LoadedFunction::new(&path, &symbol, outputs) {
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
