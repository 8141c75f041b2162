//! A TOML file in which every key and value knows its place, so that a message can point at it.

use std::ops::Range;
use std::path::{Path, PathBuf};

use codespan_reporting::diagnostic::{Diagnostic, Label};
use codespan_reporting::files::SimpleFile;
use codespan_reporting::term;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result};
use crate::formula::FormulaError;
use crate::model::{Checked, Entry, Value};
use crate::sources::KINDS;

pub struct Document {
    /// The path as the user typed it.
    pub path: PathBuf,
    pub text: String,
    pub root: Entry,
}

impl Document {
    /// Reads a model file. A script stands for a model file with that one experiment.
    pub fn read(path: &Path) -> Result<Document> {
        let text = crate::data::read_model_text(path)
            .map_err(|fault| Error::Input(format!("{} {fault}", path.display())))?;
        Document::parse(path, text)
    }

    pub fn parse(path: &Path, text: String) -> Result<Document> {
        let mut document = Document { path: path.into(), text, root: Entry::made("", Value::Table(vec![])) };
        let extension = path.extension().unwrap_or_default();
        let is_script = |own: &str| extension.eq_ignore_ascii_case(own);
        if let Some(kind) = KINDS.iter().find(|kind| kind.script_extension.is_some_and(is_script)) {
            let file = path.file_name().unwrap_or_default().to_string_lossy();
            let experiment =
                Entry::made("", Value::Table(vec![Entry::made(kind.names[0], Value::Text(file.into()))]));
            document.root.value =
                Value::Table(vec![Entry::made("experiment", Value::List(vec![experiment]))]);
            return Ok(document);
        }
        let parsed = DeTable::parse(&document.text)
            .map_err(|error| {
                let span = error.span().unwrap_or(0..0);
                let advice = document.syntax_advice(span.start);
                FormulaError::new(span, format!("this is not valid TOML: {}{advice}", error.message()))
            })
            .and_then(|table| convert("", 0..0, &DeValue::Table(table.into_inner()), 0..0, &document.text));
        document.root = parsed.map_err(|mistake| document.error(mistake))?;
        Ok(document)
    }

    fn syntax_advice(&self, at: usize) -> &'static str {
        let extension = self.path.extension().unwrap_or_default();
        let before = self.text.get(..at).unwrap_or("").trim_end_matches(['-', '+', ' ']);
        if ["csv", "tsv", "txt", "dat"].iter().any(|table| extension.eq_ignore_ascii_case(table)) {
            "; if this is a table of data, `fitmpi new DATA FORMULA` prints a model file for it"
        } else if self.text.get(at..).is_some_and(|rest| rest.starts_with('.'))
            && before.ends_with(['=', '[', ','])
        {
            "; write a digit before the point, as in 0.2"
        } else {
            crate::data::pasting_advice(&self.text, at)
        }
    }

    /// The folder that the file's paths are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// The message, with the line at fault and a mark under the place.
    pub fn error(&self, FormulaError { message, span }: FormulaError) -> Error {
        let name = self.path.display().to_string();
        if span == (0..0) {
            return Error::Input(format!("{name}: {message}"));
        }
        let line = 1 + self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        let diagnostic = Diagnostic::error().with_label(Label::primary((), span));
        let config = term::Config { chars: term::Chars::ascii(), ..term::Config::default() };
        let drawn = term::emit_into_string(&config, &SimpleFile::new(&name, &self.text), &diagnostic);
        let excerpt = drawn.unwrap_or_default().lines().skip(1).collect::<Vec<_>>().join("\n");
        // A generated one-line expression of a megabyte is no help on the screen.
        let excerpt = if excerpt.len() > 4000 { "" } else { excerpt.trim_end() };
        Error::Input(format!("{name}, line {line}: {message}\n{excerpt}"))
    }
}

fn convert(
    key: &str,
    key_span: Range<usize>,
    value: &DeValue,
    span: Range<usize>,
    text: &str,
) -> Checked<Entry> {
    let wrong = |message: &str| FormulaError::new(span.clone(), message);
    let mut content_at = None;
    let value = match value {
        DeValue::String(content) => {
            content_at = text
                .get(span.start + 1..span.end)
                .and_then(|raw| raw.find(&**content))
                .map(|at| span.start + 1 + at);
            Value::Text(content.to_string())
        }
        DeValue::Integer(n) => Value::Integer(
            i128::from_str_radix(n.as_str(), n.radix()).map_err(|_| wrong("this number is too large"))?,
        ),
        DeValue::Float(x) => Value::Number(x.as_str().parse().map_err(|_| wrong("this is not a number"))?),
        DeValue::Boolean(on) => Value::Switch(*on),
        // TOML reads `time = 01:30:00` as a time of day.
        DeValue::Datetime(time) => Value::Text(time.to_string()),
        DeValue::Array(items) => {
            let items =
                items.iter().map(|item| convert(key, key_span.clone(), item.get_ref(), item.span(), text));
            Value::List(items.collect::<Checked<_>>()?)
        }
        DeValue::Table(table) => {
            let entries = table
                .iter()
                .map(|(key, item)| convert(key.get_ref(), key.span(), item.get_ref(), item.span(), text));
            let mut entries: Vec<Entry> = entries.collect::<Checked<_>>()?;
            entries.sort_by_key(|entry| entry.key_span.start);
            Value::Table(entries)
        }
    };
    Ok(Entry { key: key.into(), value, key_span, span, content_at })
}
