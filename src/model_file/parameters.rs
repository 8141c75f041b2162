//! Reads an entry of `[parameters]`, and checks it on its own.

use crate::formula::{ExprKind, Family};
use crate::model::declaration::{Element, MOST_PARAMETERS, Prior, UNBOUNDED, check_inside};
use crate::model::{CONSTRAINTS_PLACE, Checked, Declaration, Entry, Formula, Role, Value};
use crate::text::{count, did_you_mean, list};

/// The keys that give a start, a range or a prior.
const FREE_KEYS: [&str; 7] = ["value", "range", "pm", "pmp", "dev", "soft_range", "prior"];
const OTHER_KEYS: [&str; 8] = ["limits", "equals", "fixed", "integer", "periodic", "size", "units", "label"];

pub fn read(entry: &Entry, experiment: Option<&str>) -> Checked<Declaration> {
    if entry.key.trim().is_empty() || entry.key.contains(|c: char| c == '`' || c.is_control()) {
        return Err(
            entry.key_mistake("a parameter's name cannot be blank, or hold backquotes or line breaks")
        );
    }
    let role = match entry.value {
        Value::Table(_) => return read_table(entry, experiment),
        Value::Text(_) => Role::Derived { formula: entry.formula()?, limits: UNBOUNDED },
        Value::List(_) if entry.key == "constraints" => return Err(entry.key_mistake(CONSTRAINTS_PLACE)),
        Value::List(_) => {
            let key = &entry.key;
            return Err(entry.mistake(format!(
                    "write `{key} = {{ range = [low, high] }}` for a range, or `{key} = {{ value = [...], fixed = true }}` for a fixed vector"
                )));
        }
        _ => Role::Fixed(vec![entry.finite()?]),
    };
    Ok(Declaration::new(entry, experiment, role))
}

fn read_table(entry: &Entry, experiment: Option<&str>) -> Checked<Declaration> {
    entry.allow_keys(&[&FREE_KEYS[..], &OTHER_KEYS].concat(), &format!("the parameter `{}`", entry.key))?;
    let listed = entry
        .get("value")
        .filter(|value| matches!(value.value, Value::List(_)))
        .map(|value| value.items().len());
    let size = entry.optional("size", |size| size.whole(1..=MOST_PARAMETERS))?.or(listed);
    let values = entry.optional("value", |value| values(value, size.unwrap_or(1)))?;
    let integer = entry.is_on("integer")?;
    if integer && values.iter().flatten().any(|value| value.fract() != 0.0) {
        return Err(entry.mistake("an `integer` parameter needs a whole `value`"));
    }
    let periodic = entry.is_on("periodic")? && !entry.is_on("fixed")?;
    if periodic && entry.get("equals").is_none() {
        entry.refuse_keys(&["integer", "limits"], "with `periodic`")?;
        if entry.optional("range", interval)?.is_none_or(|[low, high]| !(high - low).is_finite()) {
            return Err(entry
                .mistake("a `periodic` parameter needs a finite `range` of one period, such as [0, 360]"));
        }
    }
    let limits = entry.optional("limits", interval)?.unwrap_or(UNBOUNDED);
    let role = if let Some(equals) = entry.get("equals") {
        let others = [&FREE_KEYS[..], &["fixed", "integer", "periodic"]].concat();
        entry.refuse_keys(&others, "beside `equals`; a derived value can have `limits`")?;
        Role::Derived { formula: equals.formula()?, limits }
    } else if entry.is_on("fixed")? {
        let values = values.ok_or_else(|| entry.mistake("a fixed parameter needs a `value`"))?;
        values.iter().try_for_each(|&value| check_inside(entry, value, limits))?;
        Role::Fixed(values)
    } else {
        let starts =
            values.map_or(vec![None; size.unwrap_or(1)], |values| values.into_iter().map(Some).collect());
        let elements =
            starts.into_iter().map(|start| element(entry, start, limits)).collect::<Checked<_>>()?;
        Role::Free { elements, prior: prior(entry)? }
    };
    let text = |key| entry.optional(key, |value| value.text().map(String::from));
    Ok(Declaration {
        size,
        integer,
        periodic,
        label: text("label")?,
        units: text("units")?,
        ..Declaration::new(entry, experiment, role)
    })
}

fn values(entry: &Entry, size: usize) -> Checked<Vec<f64>> {
    let values: Vec<f64> = entry.items().iter().map(Entry::finite).collect::<Checked<_>>()?;
    match &entry.value {
        Value::List(_) if values.len() != size || size == 0 => Err(entry.mistake(format!(
            "`value` has {}, but the size is {}",
            count(values.len(), "number"),
            size.max(1)
        ))),
        Value::List(_) => Ok(values),
        _ => Ok(vec![values[0]; size]),
    }
}

fn interval(entry: &Entry) -> Checked<[f64; 2]> {
    match entry.numbers("[low, high]")? {
        [low, high] if low < high => Ok([low, high]),
        _ => Err(entry.mistake(format!("in `{}`, low must be less than high", entry.key))),
    }
}

fn element(parameter: &Entry, start: Option<f64>, limits: [f64; 2]) -> Checked<Element> {
    let range = match parameter.one_of(&["range", "pm", "pmp"])? {
        None => UNBOUNDED,
        Some(range) if range.key == "range" => interval(range)?,
        Some(width) => around(
            start.ok_or_else(|| width.key_mistake(format!("`{}` needs a `value`", width.key)))?,
            width,
        )?,
    };
    Ok(Element { start, bounds: [range[0].max(limits[0]), range[1].min(limits[1])] })
}

/// The range that `pm` or `pmp` gives, rounded outward to two digits of its width as in Bumps.
fn around(value: f64, width: &Entry) -> Checked<[f64; 2]> {
    let offsets = match width.value {
        Value::List(_) => width.numbers("one number, or two such as [-1, 2]")?,
        _ => width.finite().map(|offset| [-offset, offset])?,
    };
    if offsets[0] * offsets[1] > 0.0 {
        return Err(width.mistake("of two offsets one must be negative, as in [-1, 2]"));
    }
    let [a, b] =
        offsets.map(|offset| if width.key == "pm" { value + offset } else { value * (1.0 + 0.01 * offset) });
    let (low, high) = (a.min(b), a.max(b));
    if !(high - low).is_normal() {
        return Err(width.mistake(format!("`{}` about {value} gives no range", width.key)));
    }
    let unit: f64 = format!("1e{}", libm::log10(high - low).floor() - 1.0).parse().unwrap_or(f64::NAN);
    Ok([((low / unit).floor() * unit).min(value), ((high / unit).ceil() * unit).max(value)])
}

fn prior(parameter: &Entry) -> Checked<Prior> {
    let Some(entry) = parameter.one_of(&["prior", "dev", "soft_range"])? else { return Ok(Prior::Flat) };
    match entry.key.as_str() {
        "dev" if parameter.get("value").is_none() => Err(entry.key_mistake("`dev` needs a `value`")),
        "dev" => Ok(Prior::Deviation(entry.positive()?)),
        "soft_range" => match entry.numbers("[low, high, sd]")? {
            [low, high, sd] if low <= high && sd > 0.0 && (high - low + sd).is_finite() => {
                Ok(Prior::Soft { low, high, sd })
            }
            _ => Err(entry.mistake("`soft_range` needs finite numbers, with low <= high and sd > 0")),
        },
        _ => written_prior(entry.formula()?, &parameter.key),
    }
}

fn written_prior(formula: Formula, parameter: &str) -> Checked<Prior> {
    let (name, given) = match &formula.tree.form {
        ExprKind::Call(name, arguments) => (name.as_str(), arguments.len()),
        ExprKind::Name(name) => (name.as_str(), 0),
        _ => ("", 0),
    };
    let mentions_itself = formula.names().any(|name| name == parameter);
    match Family::named(name) {
        Some(family) if given == family.arguments().len() && !mentions_itself => {
            Ok(Prior::Named(family, formula))
        }
        Some(family) => {
            Err(formula.entry.mistake(format!("write this prior as `{name}({})`", list(family.arguments()))))
        }
        None if mentions_itself => Ok(Prior::Density(formula)),
        None => {
            let names = Family::ALL.map(Family::name);
            let (suggestion, all) = (did_you_mean(name, names), list(names));
            let text = if name.is_empty() { formula.entry.canonical(&[]) } else { format!("`{name}`") };
            Err(formula.entry.mistake(format!(
                "unknown prior {text}{suggestion}\nA prior is one of {all}; or a log density that uses `{parameter}`."
            )))
        }
    }
}
