//! Requests to one server, and what their replies mean.

use std::time::{Duration, Instant};

use serde_json::Value as Json;
use ureq::{Agent, Timeout};

use crate::cancel::Cancel;

const TIME_TO_CONNECT: Duration = Duration::from_secs(10);
const TIME_FOR_A_QUESTION: Duration = Duration::from_secs(60);
/// A server that was started just before the fit may not be listening yet.
const TIME_TO_START: Duration = Duration::from_secs(5);
const MOST_BYTES: u64 = 1 << 30;
/// What a load balancer answers when it has no server, or has lost one.
const NO_SERVER: [u16; 6] = [404, 408, 429, 502, 503, 504];
const CHARACTERS_QUOTED: usize = 500;

pub enum RequestError {
    /// The model did not get to answer, which says nothing about the point.
    Lost(String),
    TimedOut,
    /// The server's own error: its type, if it gave one, and a description.
    Refused(String, String),
}

pub struct Client {
    agent: Agent,
    pub url: String,
}

fn quote(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(CHARACTERS_QUOTED).collect()
}

impl Client {
    /// `timeout` is for the wait from the request to the reply.
    pub fn new(url: &str, timeout: Option<Duration>) -> Client {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            // A cluster's proxy leads out of it, and the servers are within.
            .proxy(None)
            .max_redirects(0)
            .timeout_connect(Some(TIME_TO_CONNECT))
            .timeout_recv_response(timeout)
            .timeout_recv_body(timeout.map(|timeout| timeout + TIME_FOR_A_QUESTION));
        Client { agent: config.build().into(), url: url.into() }
    }

    pub fn for_questions(url: &str) -> Client {
        Client::new(url, Some(TIME_FOR_A_QUESTION))
    }

    /// The text of the reply to a POST of `body`, or to a GET if there is none.
    pub fn request(&self, path: &str, body: Option<&str>) -> Result<String, RequestError> {
        let url = format!("{}/{path}", self.url);
        let lost = |cause: ureq::Error| match cause {
            ureq::Error::Timeout(Timeout::RecvResponse) => RequestError::TimedOut,
            cause => RequestError::Lost(cause.to_string()),
        };
        let mut response = match body {
            Some(body) => self.agent.post(url).content_type("application/json").send(body),
            None => self.agent.get(url).call(),
        }
        .map_err(lost)?;
        let bytes = response.body_mut().with_config().limit(MOST_BYTES).read_to_vec().map_err(lost)?;
        let (status, text) = (response.status(), String::from_utf8_lossy(&bytes).into_owned());
        let error = text.contains("\"error\"").then(|| serde_json::from_str::<Json>(&text).ok()).flatten();
        match error.as_ref().map(|reply| &reply["error"]).filter(|error| !error.is_null()) {
            _ if NO_SERVER.contains(&status.as_u16()) => {
                Err(RequestError::Lost(format!("HTTP {status}: {}", quote(&text))))
            }
            Some(error) => {
                let kind = error["type"].as_str().unwrap_or("an error");
                let message = error["message"].as_str().map_or(error.to_string(), String::from);
                Err(RequestError::Refused(kind.into(), format!("{kind}: {}", quote(&message))))
            }
            None if status.is_success() => Ok(text),
            None => Err(RequestError::Refused(String::new(), format!("HTTP {status}: {}", quote(&text)))),
        }
    }

    /// An error completes the sentence "the server ...".
    fn understand(path: &str, reply: Result<String, RequestError>) -> Result<Json, String> {
        let text = reply.map_err(|error| match error {
            RequestError::Lost(cause) => format!("cannot be reached: {cause}"),
            RequestError::TimedOut => format!("did not answer /{path}"),
            RequestError::Refused(_, description) => format!("answered /{path} with {description}"),
        })?;
        serde_json::from_str(&text)
            .map_err(|_| format!("answered /{path} with `{}`, which is not UM-Bridge", quote(&text)))
    }

    pub fn ask(&self, path: &str, question: &Json) -> Result<Json, String> {
        Client::understand(path, self.request(path, Some(&question.to_string())))
    }

    pub fn wait_for_info(&self, cancel: &Cancel) -> Result<Json, String> {
        let began = Instant::now();
        loop {
            match self.request("Info", None) {
                Err(RequestError::Lost(_)) if began.elapsed() < TIME_TO_START && !cancel.is_cancelled() => {
                    std::thread::sleep(Duration::from_millis(100))
                }
                reply => {
                    return Client::understand("Info", reply)
                        .map_err(|cause| format!("the server at {} {cause}", self.url));
                }
            }
        }
    }
}

/// The numbers of all the output vectors in a reply. A JSON parser will not do, since servers write a number
/// that is not finite as `nan`, `NaN`, `-inf`, `-Infinity` or `null`.
pub fn read_output(reply: &str) -> Result<Vec<f64>, String> {
    let read = || {
        let after = reply.split_once("\"output\"")?.1.trim_start().strip_prefix(':')?;
        let lists = &after[..after.find(['}', '"'])?];
        let words = lists
            .split(|letter: char| "[],".contains(letter) || letter.is_whitespace())
            .filter(|word| !word.is_empty());
        words
            .map(|word| if word == "null" { Some(f64::NAN) } else { word.parse().ok() })
            .collect::<Option<Vec<f64>>>()
    };
    read().ok_or_else(|| format!("`{}`, which is not a list of numbers", quote(reply)))
}

#[cfg(test)]
mod tests {
    use super::read_output;

    #[test]
    fn outputs_are_read_as_servers_write_them() {
        assert_eq!(read_output(r#"{"output": [[1, 2.5e-3], [-4]] }"#).unwrap(), [1.0, 2.5e-3, -4.0]);
        let odd = read_output(r#"{"a":1,"output":[[nan,NaN,null,-inf,-Infinity]],"b":2}"#).unwrap();
        assert!(odd[..3].iter().all(|value| value.is_nan()) && odd[3..] == [f64::NEG_INFINITY; 2]);
        for wrong in [r#"{"output": [[1, 2"#, r#"{"output": [[None]]}"#, "<html>"] {
            assert!(read_output(wrong).is_err(), "{wrong}");
        }
    }
}
