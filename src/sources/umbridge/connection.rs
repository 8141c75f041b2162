//! One worker's calls of the servers. A lost connection is tried again, and never rejects a point.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ndarray::ArrayView2;
use serde_json::json;

use super::ServedModel;
use super::client::{Client, RequestError, read_output};
use crate::cancel::Cancel;
use crate::duration::describe;
use crate::model::{Fault, RunningSource, Sink, SourceCall, Wanted, evaluate_each};
use crate::text::count;

const PAUSE: Duration = Duration::from_millis(200);
/// A worker that has had to use another server tries its own again after this long.
const TIME_AWAY: Duration = Duration::from_secs(30);
/// The server's errors that no other point would escape.
const FATAL_ERRORS: [&str; 3] = ["ModelNotFound", "UnsupportedFeature", "InvalidOutput"];

pub struct ServerConnection {
    model: Arc<ServedModel>,
    /// The worker's own server comes first.
    clients: Vec<Client>,
    /// The server in use, and since when.
    current: (usize, Instant),
    output_count: usize,
    timeout: Option<f64>,
    cancel: Cancel,
}

impl ServerConnection {
    pub fn new(model: Arc<ServedModel>, call: &SourceCall, cancel: &Cancel) -> ServerConnection {
        let urls = model.urls.iter().cycle().skip(call.worker % model.urls.len()).take(model.urls.len());
        ServerConnection {
            clients: urls.map(|url| Client::new(url, call.timeout.map(Duration::from_secs_f64))).collect(),
            model,
            current: (0, Instant::now()),
            output_count: call.output_count,
            timeout: call.timeout,
            cancel: cancel.clone(),
        }
    }

    fn request_for(&self, mut point: &[f64]) -> String {
        let ServedModel { name, config, input_sizes, .. } = &*self.model;
        let input: Vec<&[f64]> = input_sizes.iter().filter_map(|&size| point.split_off(..size)).collect();
        format!(r#"{{"name":{},"input":{},"config":{config}}}"#, json!(name), json!(input))
    }

    /// How long the servers have been down, given whether this attempt found them so.
    fn note_outage(&self, is_down: bool) -> Duration {
        let Ok(mut since) = self.model.down_since.lock() else { return Duration::ZERO };
        *since = since.or(Some(Instant::now())).filter(|_| is_down);
        since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    fn call(&mut self, point: &[f64]) -> Result<Vec<f64>, Fault> {
        let (request, mut attempts, mut first_loss) = (self.request_for(point), 0, None);
        if self.current.1.elapsed() > TIME_AWAY {
            self.current.0 = 0;
        }
        loop {
            let Client { url, .. } = &self.clients[self.current.0];
            let reply = self.clients[self.current.0].request("Evaluate", Some(&request));
            let outage = self.note_outage(matches!(reply, Err(RequestError::Lost(_))));
            let cause = match reply {
                Ok(text) => return self.read(&text, url),
                Err(RequestError::Lost(cause)) => cause,
                Err(RequestError::TimedOut) => {
                    let limit = describe(self.timeout.unwrap_or(0.0));
                    return Err(Fault::Point(format!("no answer from {url} within the timeout of {limit}")));
                }
                Err(RequestError::Refused(kind, description)) => {
                    let fault = if FATAL_ERRORS.contains(&&*kind) { Fault::Fatal } else { Fault::Point };
                    return Err(fault(format!("the server at {url} answered with {description}")));
                }
            };
            // The servers may be up for others, if it is this very call that brings them down.
            let outage = outage.max(first_loss.get_or_insert_with(Instant::now).elapsed());
            attempts += 1;
            if self.cancel.is_cancelled() {
                return Err(Fault::Abandoned);
            } else if outage.as_secs_f64() > self.model.longest_outage && attempts > self.clients.len() {
                return Err(Fault::Fatal(format!(
                    "the connection to {url} was lost ({cause}), and no server has answered the call for {} (`umbridge_wait`)",
                    describe(outage.as_secs_f64())
                )));
            } else if attempts % self.clients.len() == 0 {
                std::thread::sleep(PAUSE);
            }
            self.current = ((self.current.0 + 1) % self.clients.len(), Instant::now());
        }
    }

    fn read(&self, reply: &str, url: &str) -> Result<Vec<f64>, Fault> {
        let wrong = |what: String| Fault::Fatal(format!("the server at {url} answered with {what}"));
        let values = read_output(reply).map_err(wrong)?;
        if values.len() != self.output_count {
            return Err(wrong(format!(
                "the wrong length: {}, not {}",
                count(values.len(), "number"),
                self.output_count
            )));
        }
        Ok(values)
    }
}

impl RunningSource for ServerConnection {
    fn evaluate(&mut self, _: Wanted, inputs: ArrayView2<f64>, sink: Sink) -> Result<(), Fault> {
        evaluate_each(inputs, sink, |point| self.call(point))
    }
}
