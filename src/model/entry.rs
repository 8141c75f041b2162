//! A key of the model file and its value, with the checks that reading it calls for.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::formula::{self, Expr, FormulaError, Graph, Node, Scope};
use crate::text::{did_you_mean, exact, list};

pub const CONSTRAINTS_PLACE: &str = "`constraints` belongs at the top of the file, above [parameters]";

/// A mistake in the model file, at bytes of that file.
pub type Checked<T> = std::result::Result<T, FormulaError>;

#[derive(Debug, Clone)]
pub enum Value {
    Text(String),
    Number(f64),
    /// Kept as digits too, since a seed needs all 64 bits.
    Integer(i128),
    Switch(bool),
    List(Vec<Entry>),
    Table(Vec<Entry>),
}

/// A value, with the key that it stands under.
#[derive(Debug, Clone)]
pub struct Entry {
    pub key: String,
    pub value: Value,
    pub key_span: Range<usize>,
    pub span: Range<usize>,
    /// Where a text's content starts, if it stands in the file without escapes.
    pub content_at: Option<usize>,
}

impl Entry {
    /// An entry that stands in no file.
    pub fn made(key: &str, value: Value) -> Entry {
        Entry { key: key.into(), value, key_span: 0..0, span: 0..0, content_at: None }
    }

    pub fn mistake(&self, message: impl Into<String>) -> FormulaError {
        FormulaError::new(self.span.clone(), message)
    }

    pub fn key_mistake(&self, message: impl Into<String>) -> FormulaError {
        FormulaError::new(self.key_span.clone(), message)
    }

    fn must_be(&self, wanted: &str) -> FormulaError {
        self.mistake(format!("`{}` must be {wanted}", self.key))
    }

    pub fn entries(&self) -> Checked<&[Entry]> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.must_be("a table")),
        }
    }

    pub fn get(&self, key: &str) -> Option<&Entry> {
        self.entries().ok()?.iter().find(|entry| entry.key == key)
    }

    /// The entry under `key` if there is one, for a message to point at.
    pub fn get_or_self(&self, key: &str) -> &Entry {
        self.get(key).unwrap_or(self)
    }

    /// The value under `key`, read by `read`, if there is one.
    pub fn optional<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Entry) -> Checked<T>,
    ) -> Checked<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn is_on(&self, key: &str) -> Checked<bool> {
        Ok(self.optional(key, Entry::switch)?.unwrap_or(false))
    }

    /// The value that goes with the text under `key`, which must be one of the choices.
    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Checked<Option<T>> {
        self.optional(key, |entry| {
            let (text, names) = (entry.text()?, choices.iter().map(|(name, _)| format!("{name:?}")));
            let found = choices.iter().find(|(name, _)| *name == text).map(|(_, value)| *value);
            found.ok_or_else(|| entry.mistake(format!("`{key}` is {}", alternatives(names.collect()))))
        })
    }

    /// Refuses any key but the known ones. `place` ends the sentence "unknown key in ...".
    pub fn allow_keys(&self, known: &[&str], place: &str) -> Checked<()> {
        let Some(entry) = self.entries()?.iter().find(|entry| !known.contains(&entry.key.as_str())) else {
            return Ok(());
        };
        let advice = match did_you_mean(&entry.key, known.iter().copied()) {
            _ if entry.key == "constraints" => format!("; {CONSTRAINTS_PLACE}"),
            _ if matches!(entry.value, Value::Table(_)) && known.contains(&"value") => {
                "; a name that has dots needs quotes".into()
            }
            none if none.is_empty() => format!("; the keys are {}", list(known)),
            suggestion => suggestion,
        };
        Err(entry.key_mistake(format!("unknown key `{}` in {place}{advice}", entry.key)))
    }

    /// Refuses the first of `keys` that is present, as it would be ignored.
    pub fn refuse_keys(&self, keys: &[&str], reason: &str) -> Checked<()> {
        let found = keys.iter().find_map(|key| self.get(key));
        found.map_or(Ok(()), |entry| {
            Err(entry.key_mistake(format!("`{}` has no meaning {reason}", entry.key)))
        })
    }

    /// The one of `keys` that is present; two are a mistake.
    pub fn one_of(&self, keys: &[&str]) -> Checked<Option<&Entry>> {
        let mut found = self.entries()?.iter().filter(|entry| keys.contains(&entry.key.as_str()));
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => {
                Err(second.key_mistake(format!("give `{}` or `{}`, not both", first.key, second.key)))
            }
            (first, _) => Ok(first),
        }
    }

    /// The items of a list, or else this one value.
    pub fn items(&self) -> &[Entry] {
        match &self.value {
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn text(&self) -> Checked<&str> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.must_be("text in quotes")),
        }
    }

    pub fn texts(&self) -> Checked<Vec<String>> {
        self.items().iter().map(|item| item.text().map(String::from)).collect()
    }

    pub fn switch(&self) -> Checked<bool> {
        match self.value {
            Value::Switch(on) => Ok(on),
            _ => Err(self.must_be("true or false")),
        }
    }

    /// A number, which may be infinite.
    pub fn number(&self) -> Checked<f64> {
        match self.value {
            Value::Number(value) if !value.is_nan() => Ok(value),
            Value::Integer(value) => Ok(value as f64),
            _ => Err(self.must_be("a number")),
        }
    }

    pub fn finite(&self) -> Checked<f64> {
        self.number().ok().filter(|value| value.is_finite()).ok_or_else(|| self.must_be("a finite number"))
    }

    pub fn positive(&self) -> Checked<f64> {
        self.finite().ok().filter(|&value| value > 0.0).ok_or_else(|| self.must_be("a number above zero"))
    }

    /// A number of seconds, or a time with its unit.
    pub fn seconds(&self) -> Checked<f64> {
        /// A longer time is as good as for ever, and might overflow the clock.
        const LONGEST: f64 = 1e9;
        match &self.value {
            Value::Text(text) => crate::duration::parse(text, Some(1.0))
                .map_err(|advice| self.mistake(format!("`{}`: {advice}", self.key))),
            _ => Ok(self.positive()?.min(LONGEST)),
        }
    }

    pub fn whole(&self, range: std::ops::RangeInclusive<usize>) -> Checked<usize> {
        let value = self.finite().ok().filter(|value| value.fract() == 0.0 && *value >= 0.0);
        let wanted = || self.must_be(&format!("a whole number from {} to {}", range.start(), range.end()));
        value.map(|value| value as usize).filter(|value| range.contains(value)).ok_or_else(wanted)
    }

    /// A list of exactly `N` numbers, which `form` shows.
    pub fn numbers<const N: usize>(&self, form: &str) -> Checked<[f64; N]> {
        let values: Option<Vec<f64>> = self.items().iter().map(|item| item.number().ok()).collect();
        values.and_then(|values| values.try_into().ok()).ok_or_else(|| self.must_be(form))
    }

    /// The path of a file that this entry names, which must exist.
    pub fn existing_file(&self, folder: &Path, file: &str) -> Checked<PathBuf> {
        let path: PathBuf = folder.join(file).components().collect();
        if path.is_file() {
            Ok(path)
        } else {
            Err(self.mistake(format!("there is no file {}", path.display())))
        }
    }

    /// Splits "file:name", which `form` shows.
    pub fn file_and_name(&self, folder: &Path, form: &str) -> Checked<(PathBuf, &str)> {
        let parts = self.text()?.rsplit_once(':').filter(|(_, name)| !name.is_empty());
        let (file, name) = parts.ok_or_else(|| self.mistake(format!("write `{} = \"{form}\"`", self.key)))?;
        Ok((self.existing_file(folder, file)?, name))
    }

    /// An expression in quotes, or a plain number.
    pub fn formula(&self) -> Checked<Formula> {
        let text = match &self.value {
            Value::Text(text) => text.clone(),
            _ => exact(self.number().map_err(|_| self.must_be("an expression in quotes"))?),
        };
        let tree = formula::parse(&text).map_err(|mistake| self.locate(mistake))?;
        Ok(Formula { tree, entry: self.clone() })
    }

    /// Moves a mistake in this entry's expression to its place in the file.
    pub fn locate(&self, FormulaError { message, span }: FormulaError) -> FormulaError {
        let span = self.content_at.map_or(self.span.clone(), |at| at + span.start..at + span.end);
        FormulaError { message, span }
    }

    /// The value as text that does not change with layout, comments or the order of keys.
    pub fn canonical(&self, ignored_keys: &[&str]) -> String {
        match &self.value {
            Value::Text(text) => format!("\"{}\"", text.split_whitespace().collect::<String>()),
            Value::Number(value) => exact(*value),
            Value::Integer(value) => exact(*value as f64),
            Value::Switch(on) => on.to_string(),
            Value::List(items) => format!(
                "[{}]",
                items.iter().map(|item| item.canonical(ignored_keys)).collect::<Vec<_>>().join(", ")
            ),
            Value::Table(entries) => {
                let kept = entries.iter().filter(|entry| !ignored_keys.contains(&entry.key.as_str()));
                let mut pairs: Vec<String> =
                    kept.map(|entry| format!("{} = {}", entry.key, entry.canonical(ignored_keys))).collect();
                pairs.sort();
                format!("{{ {} }}", pairs.join(", "))
            }
        }
    }
}

/// "a, b or c".
pub fn alternatives(mut names: Vec<String>) -> String {
    let last = names.pop().unwrap_or_default();
    format!("{} or {last}", names.join(", "))
}

/// A parsed expression that remembers its place in the file.
#[derive(Debug, Clone)]
pub struct Formula {
    pub tree: Expr,
    pub entry: Entry,
}

impl Formula {
    /// The names that it uses.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.tree.names().into_iter().map(|(name, _)| name)
    }

    pub fn lower(&self, graph: &mut Graph, scope: &mut dyn Scope) -> Checked<Node> {
        self.lower_part(&self.tree, graph, scope)
    }

    pub fn lower_part(&self, part: &Expr, graph: &mut Graph, scope: &mut dyn Scope) -> Checked<Node> {
        formula::lower(part, graph, scope).map_err(|mistake| self.entry.locate(mistake))
    }
}
