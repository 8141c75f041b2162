//! Binds a Python function, a library or a program to the model's parameters and data.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::assembly::Assembly;
use super::declaration::Role;
use super::entry::{Checked, Entry, Value};
use super::experiment::Experiment;
use super::scope::{Meaning, View};
use crate::formula::{Binding, Graph, Mistake, Node, Scope};
use crate::sources::{Argument, Fault, Location, PythonFunction, Signature, Source};
use crate::text::did_you_mean;

pub fn cannot_load(entry: &Entry, fault: Fault) -> Mistake {
    let message = |cause| format!("the model cannot be loaded:\n{cause}");
    entry.mistake(fault.cause().map_or("stopped while the model was loading".into(), message))
}

pub fn existing(entry: &Entry, folder: &Path, file: &str) -> Checked<PathBuf> {
    let path: PathBuf = folder.join(file).components().collect();
    if path.is_file() { Ok(path) } else { Err(entry.mistake(format!("there is no file {}", path.display()))) }
}

/// Splits "file:name".
fn file_and_name<'a>(entry: &'a Entry, folder: &Path, form: &str) -> Checked<(PathBuf, &'a str)> {
    let parts = entry.text()?.rsplit_once(':').filter(|(_, name)| !name.is_empty());
    let (file, name) = parts.ok_or_else(|| entry.mistake(format!("write `{} = \"{form}\"`", entry.key)))?;
    Ok((existing(entry, folder, file)?, name))
}

pub fn timeout(experiment: &Entry) -> Checked<Option<f64>> {
    experiment.optional("timeout", |entry| match &entry.value {
        Value::Text(text) => crate::duration::parse(text, Some(1.0))
            .map_err(|advice| entry.mistake(format!("`timeout`: {advice}"))),
        _ => Ok(entry.positive()?.min(1e9)),
    })
}

/// A Python function, a library or a program.
pub struct Outside {
    location: Location,
    folder: PathBuf,
    signature: Option<Signature>,
}

impl Outside {
    pub fn read(experiment: &Experiment, assembly: &mut Assembly) -> Checked<Option<Outside>> {
        let (entry, folder) = (experiment.source, assembly.folder.clone());
        let mut signature = None;
        let (location, files) = match entry.key.as_str() {
            "python" => {
                let (file, name) = file_and_name(entry, &folder, "file.py:function")?;
                let function = PythonFunction {
                    file: file.to_string_lossy().into(),
                    function: name.into(),
                    arguments: vec![],
                };
                // A glob of data files shares one function, which need only be loaded once.
                let key = entry.text()?.to_owned();
                if !assembly.signatures.contains_key(&key) {
                    assembly.signatures.insert(
                        key.clone(),
                        function.signature(&folder).map_err(|fault| cannot_load(entry, fault))?,
                    );
                }
                let files =
                    [&signature.insert(assembly.signatures[&key].clone()).files[..], &[file]].concat();
                (Location::Python(function), files)
            }
            "library" => {
                let (path, symbol) = file_and_name(entry, &folder, "libmodel.so:symbol")?;
                let thread_safe = experiment.entry.is_on("thread_safe")?;
                if thread_safe {
                    experiment.entry.refuse_keys(
                        &["timeout"],
                        "with `thread_safe`, as a call inside fitmpi cannot be cut short",
                    )?;
                }
                (Location::Library { path: path.clone(), symbol: symbol.into(), thread_safe }, vec![path])
            }
            "command" => command(entry, experiment.entry.is_on("per_call")?, &folder)?,
            _ => return Ok(None),
        };
        files.iter().try_for_each(|file| assembly.add_file(file, entry))?;
        Ok(Some(Outside { location, folder, signature }))
    }

    pub fn argument_names(&self) -> Vec<String> {
        self.signature
            .iter()
            .flat_map(|signature| &signature.arguments)
            .map(|(name, _)| name.clone())
            .collect()
    }

    /// The source, and the nodes whose values it is called with.
    pub fn bind(
        mut self,
        experiment: &Experiment,
        graph: &mut Graph,
        scope: &mut View,
        outputs: usize,
    ) -> Checked<(Source, Vec<Node>)> {
        let inputs = match (&mut self.location, &self.signature) {
            (Location::Python(function), Some(signature)) => {
                bind_arguments(function, signature, graph, scope)
                    .map_err(|message| experiment.source.mistake(message))?
            }
            _ => listed_inputs(experiment.entry, graph, scope)?,
        };
        let timeout = timeout(experiment.entry)?;
        Ok((
            Source { location: self.location, folder: self.folder, inputs: inputs.len(), outputs, timeout },
            inputs,
        ))
    }
}

/// The program, and those of its words that name files in the model's folder.
fn command(entry: &Entry, per_call: bool, folder: &Path) -> Checked<(Location, Vec<PathBuf>)> {
    let words = match &entry.value {
        Value::Text(line) => shlex::split(line).unwrap_or_default(),
        _ => entry.texts()?,
    };
    let program =
        words.first().ok_or_else(|| entry.mistake("write `command = [\"./program\", \"argument\"]`"))?;
    let mut files: Vec<PathBuf> = Vec::new();
    let mut resolved: Vec<OsString> = words.iter().map(OsString::from).collect();
    if program.contains('/') || folder.join(program).is_file() {
        resolved[0] = existing(entry, folder, program)?.into();
        // A system's own interpreter may be updated in the middle of a long fit.
        files.extend(
            Some(PathBuf::from(&resolved[0]))
                .filter(|path| path.starts_with(folder) || Path::new(program).is_relative()),
        );
    }
    for (word, resolved) in words.iter().zip(&mut resolved).skip(1) {
        if let Ok(path) = existing(entry, folder, word) {
            // In a scratch folder a relative path would lead nowhere.
            if per_call {
                *resolved = path.clone().into();
            }
            // Other files may be ones that the program writes, such as its log.
            files.extend(Some(path).filter(|path| is_script(path)));
        }
    }
    Ok((Location::Command { words: resolved, per_call }, files))
}

fn is_script(path: &Path) -> bool {
    let extensions = ["py", "sh", "bash", "r", "jl", "m", "pl", "rb", "js", "lua", "awk", "jar", "tcl"];
    path.extension()
        .is_some_and(|extension| extensions.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

fn listed_inputs(experiment: &Entry, graph: &mut Graph, scope: &mut View) -> Checked<Vec<Node>> {
    let Some(listed) = experiment.get("inputs") else {
        let own = scope
            .visible()
            .into_iter()
            .filter(|declaration| !matches!(declaration.role, Role::Derived { .. }));
        return Ok(own
            .flat_map(|declaration| scope.names.bindings[&declaration.name].nodes())
            .copied()
            .collect());
    };
    let mut inputs = Vec::new();
    for item in listed.items() {
        match scope.meaning(item.text()?).map_err(|message| item.mistake(message))? {
            Some(Meaning::Parameter(declaration)) => {
                inputs.extend(scope.names.bindings[&declaration.name].nodes())
            }
            _ => inputs.push(item.formula()?.lower(graph, scope)?),
        }
        if inputs.last().is_some_and(|&node| graph.varies_by_row(node)) {
            return Err(item.mistake("an input is one number, so it cannot use a column"));
        }
    }
    Ok(inputs)
}

fn bind_arguments(
    function: &mut PythonFunction,
    signature: &Signature,
    graph: &mut Graph,
    scope: &mut View,
) -> Result<Vec<Node>, String> {
    let mut meanings = Vec::new();
    for (name, has_default) in &signature.arguments {
        match scope.meaning(name)? {
            Some(meaning) => meanings.push((name.clone(), meaning)),
            None if *has_default => {}
            None => {
                let suggestion = did_you_mean(name, scope.names().iter().map(String::as_str));
                return Err(format!(
                    "`{}` takes `{name}`, which is unknown{}{suggestion}",
                    function.function,
                    scope.hint()
                ));
            }
        }
    }
    if signature.takes_keywords {
        let is_named = |name: &str| signature.arguments.iter().any(|(argument, _)| argument == name);
        // A function that names none of the columns must be expecting them here too.
        if let Some(table) =
            scope.table.filter(|_| !meanings.iter().any(|(_, meaning)| matches!(meaning, Meaning::Column(_))))
        {
            let usable = table.names().enumerate().filter(|&(column, _)| table.finite(column).is_ok());
            meanings.extend(
                usable.map(|(column, name)| {
                    (crate::data::plain_name(name).to_owned(), Meaning::Column(column))
                }),
            );
        }
        let others = scope.visible().into_iter().filter(|declaration| !is_named(&declaration.entry.key));
        meanings.extend(
            others.map(|declaration| (declaration.entry.key.clone(), Meaning::Parameter(declaration))),
        );
    }
    let mut inputs = Vec::new();
    for (name, meaning) in meanings {
        let argument = match meaning {
            Meaning::Column(column) => {
                let node = scope.named_column(graph, &name, column)?;
                Argument::Column {
                    values: graph
                        .known_rows(node, scope.table.map_or(0, |table| table.rows()))
                        .unwrap_or_default(),
                }
            }
            Meaning::Parameter(declaration) => {
                let binding = &scope.names.bindings[&declaration.name];
                inputs.extend(binding.nodes());
                match binding {
                    Binding::Scalar(_) => Argument::Number { integer: declaration.integer },
                    Binding::Vector(nodes) => Argument::Vector { size: nodes.len() },
                }
            }
        };
        function.arguments.push((name, argument));
    }
    Ok(inputs)
}
