//! `umbridge`: a model behind one or more UM-Bridge servers (Seelinger et al. 2023, protocol 1.0).

mod client;
mod connection;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::cancel::Cancel;
use crate::model::{Builder, Checked, Entry, Experiment, FUNCTION_KEYS, Fault, RunningSource};
use crate::model::{Source, SourceCall, SourceKind, Value, Venue, checksum};
use crate::text::{count, did_you_mean, list};
use client::Client;

pub const KIND: SourceKind = SourceKind {
    // Servers move between launches. The check of the best point shows whether they serve the same model.
    unrecorded_keys: &["umbridge", "umbridge_config", "umbridge_wait"],
    ..SourceKind::new(
        &["umbridge"],
        &[FUNCTION_KEYS, &["inputs", "umbridge_model", "umbridge_config", "umbridge_wait"]],
        || Box::new(add),
    )
};

/// In seconds, long enough for a server to be started again.
const USUAL_WAIT: f64 = 60.0;

#[derive(Serialize, Deserialize)]
pub struct ServedModel {
    urls: Vec<String>,
    name: String,
    /// As JSON.
    config: String,
    input_sizes: Vec<usize>,
    /// The seconds for which a lost call is tried again. After that, the run is saved and ends.
    longest_outage: f64,
    /// Since when no server has answered any worker of this process.
    #[serde(skip)]
    down_since: Mutex<Option<Instant>>,
}

impl Source for ServedModel {
    fn start(self: Arc<Self>, call: &SourceCall, cancel: &Cancel) -> Result<Box<dyn RunningSource>, Fault> {
        Ok(Box::new(connection::ServerConnection::new(self, call, cancel)))
    }

    fn venue(&self) -> Venue {
        Venue::Servers(self.urls.len())
    }
}

/// What one server says of the model.
#[derive(PartialEq)]
struct Offer {
    name: String,
    input_sizes: Vec<usize>,
    output_sizes: Vec<usize>,
}

fn add(experiment: &Experiment, builder: &mut Builder) -> Checked<()> {
    let (entry, source) = (experiment.entry, experiment.source);
    let config =
        entry.optional("umbridge_config", |config| config.entries().and_then(|_| to_json(config)))?;
    let config = config.unwrap_or(json!({}));
    let longest_outage = entry.optional("umbridge_wait", Entry::seconds)?.unwrap_or(USUAL_WAIT);
    let urls: Vec<String> = source.items().iter().map(read_url).collect::<Checked<_>>()?;
    let (mut offer, mut unreached): (Option<(Offer, &String)>, _) = (None, Vec::new());
    for (item, url) in source.items().iter().zip(&urls) {
        let client = Client::for_questions(url);
        let info = match client.wait_for_info(&builder.options.cancel) {
            Ok(info) => info,
            Err(cause) => {
                unreached.push(item.mistake(cause));
                continue;
            }
        };
        let own = ask(&client, &info, entry, &config)
            .map_err(|cause| item.mistake(format!("the server at {url} {cause}")))?;
        match &offer {
            Some((first, at)) if *first != own => {
                return Err(item
                    .mistake(format!("the servers at {at} and {url} differ in the model's name or sizes")));
            }
            _ => offer = Some((own, url)),
        }
    }
    let Some((Offer { name, input_sizes, output_sizes }, _)) = offer else {
        return Err(unreached.into_iter().next().unwrap_or(source.mistake("`umbridge` names no server")));
    };
    unreached.into_iter().for_each(|mistake| {
        builder.warn(format!("{}; the other servers take its calls until it answers", mistake.message))
    });
    builder.record(
        format!("the `umbridge_config` of experiment {}", experiment.name),
        checksum(config.to_string().as_bytes()),
    );
    experiment.add_function(vec![], builder, |scope, graph, rows| {
        let inputs = experiment.listed_inputs(scope, graph)?;
        let total = |sizes: &[usize]| sizes.iter().fold(0usize, |sum, &size| sum.saturating_add(size));
        if total(&input_sizes) != inputs.len() {
            return Err(entry.get("inputs").unwrap_or(source).mistake(format!(
                "the server's model `{name}` has input sizes {input_sizes:?}, but would be sent {}; `inputs` lists the parameters that it takes, in order",
                count(inputs.len(), "number")
            )));
        }
        if total(&output_sizes) != rows {
            let wanted = if scope.table.is_some() && rows > 1 { "one for each row of the data" } else { "the log-likelihood" };
            return Err(source.mistake(format!(
                "the server's model `{name}` has output sizes {output_sizes:?}, but must give {}: {wanted}",
                count(rows, "number")
            )));
        }
        Ok((ServedModel { urls, name, config: config.to_string(), input_sizes, longest_outage, down_since: Mutex::default() }, inputs))
    })
}

fn read_url(entry: &Entry) -> Checked<String> {
    let url = entry.text()?.trim().trim_end_matches('/');
    let is_valid = url
        .parse::<ureq::http::Uri>()
        .is_ok_and(|uri| uri.scheme_str() == Some("http") && uri.host().is_some());
    match is_valid {
        true => Ok(url.into()),
        false if url.starts_with("https:") => {
            Err(entry.mistake("fitmpi speaks plain HTTP only; reach this server through a tunnel"))
        }
        false => Err(entry.mistake("write `umbridge = \"http://host:4242\"`, or a list of such addresses")),
    }
}

/// An error completes the sentence "the server ...".
fn ask(client: &Client, info: &Json, entry: &Entry, config: &Json) -> Result<Offer, String> {
    if info["protocolVersion"].as_f64().map(f64::floor) != Some(1.0) {
        return Err(format!(
            "speaks version {} of UM-Bridge, and fitmpi speaks 1.0",
            info["protocolVersion"]
        ));
    }
    let models: Vec<&str> =
        info["models"].as_array().into_iter().flatten().filter_map(Json::as_str).collect();
    let chosen = entry
        .optional("umbridge_model", Entry::text)
        .map_err(|mistake| format!("cannot be asked: {}", mistake.message))?;
    let name = match (chosen, &models[..]) {
        (Some(name), _) if models.contains(&name) => name,
        (None, [only]) => only,
        (None, _) => {
            return Err(format!("has the models {}; choose one with `umbridge_model`", list(&models)));
        }
        (Some(name), _) => {
            return Err(format!(
                "has no model `{name}`, only {}{}",
                list(&models),
                did_you_mean(name, models.clone())
            ));
        }
    };
    let question = json!({"name": name, "config": config});
    if client.ask("ModelInfo", &question)?["support"]["Evaluate"] != true {
        return Err(format!("cannot evaluate its model `{name}`"));
    }
    let sizes = |path: &str, key: &str| {
        serde_json::from_value(client.ask(path, &question)?[key].take())
            .map_err(|_| format!("gave no list of sizes for /{path}"))
    };
    Ok(Offer {
        name: name.into(),
        input_sizes: sizes("InputSizes", "inputSizes")?,
        output_sizes: sizes("OutputSizes", "outputSizes")?,
    })
}

/// Keys are sorted, so that their order in the model file does not matter.
fn to_json(entry: &Entry) -> Checked<Json> {
    Ok(match &entry.value {
        Value::Text(text) => json!(text),
        Value::Number(_) => json!(entry.finite()?),
        Value::Integer(value) => i64::try_from(*value).map_or(json!(*value as f64), Json::from),
        Value::Switch(on) => json!(on),
        Value::List(items) => items.iter().map(to_json).collect::<Checked<_>>()?,
        Value::Table(entries) => {
            let pairs = entries.iter().map(|entry| Ok((entry.key.clone(), to_json(entry)?)));
            let mut table: serde_json::Map<String, Json> = pairs.collect::<Checked<_>>()?;
            table.sort_keys();
            Json::Object(table)
        }
    })
}
