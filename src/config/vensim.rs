//! Vensim's optimisation control files (.voc), read into options and bounds.

use std::path::Path;

use super::catalogue::find;
use super::{Conventions, Options};
use crate::error::{Error, Result};
use crate::model::{Bound, loose_name};
use crate::text::did_you_mean;

/// Each of Vensim's MCMC keys, the option that it sets, and Vensim's default.
const KEYS: [(&str, &str, &str); 17] = [
    ("MCLIMIT", "limit", "0"),
    ("MCBURNIN", "burn-calls", "0"),
    ("MCNCHAINS", "pop", "2"),
    ("MCOUTLIER", "outlier-rate", "0.05"),
    ("MCINITMETHOD", "init", "0"),
    ("MCGAMMA", "gamma", "1"),
    ("MCEPSILON", "stretch", "0.01"),
    ("MCDELTA", "jitter", "0.0001"),
    ("MCJUMP", "jump-rate", "0.05"),
    ("MCUPDATEPAIRS", "pairs", "2"),
    ("MCXOVER", "subspace-rate", "0.2"),
    ("MCPAYOFFTYPE", "payoff", "0"),
    ("MCRECORD", "record", "0"),
    ("MCTEMP", "temperature", "1"),
    ("MCFTEMP", "floor", "1"),
    ("MCSCHEDULE", "schedule", "0"),
    ("MCCOOLING", "cooling", "1000"),
];
/// Vensim never runs fewer.
const LEAST_CHAINS: usize = 10;
/// Vensim's chains make difference moves alone.
const PLAIN_MOVES: [(&str, &str); 2] = [("proposals", "classic"), ("snooker-rate", "0")];

#[derive(Clone, Default)]
pub struct ControlFile {
    name: String,
    /// What the file says.
    stated: Options,
    /// What Vensim would assume of the rest; nothing unless the file asks for MCMC.
    defaults: Options,
    /// Each key as written, and the option that it sets, if any.
    keys: Vec<(String, Option<&'static str>)>,
    pub bounds: Vec<Bound>,
}

/// The value of an option, from Vensim's number for it.
fn translate(option: &str, text: &str) -> Result<String, String> {
    let choices: &[&str] = match option {
        "init" => &["auto", "random", "eps", "hybrid"],
        "payoff" => &["log", "likelihood"],
        "record" => &["all", "new"],
        "schedule" => &["none", "logarithmic", "geometric", "linear"],
        _ => &[],
    };
    match (option, text.parse::<f64>()) {
        ("limit", Ok(..0.0)) => Ok("0".into()),
        ("pop", Ok(..=0.0)) => Err("it is a number above 0".into()),
        _ if choices.is_empty() => Ok(text.into()),
        (_, number) => {
            let place = (0..choices.len()).find(|&place| number == Ok(place as f64));
            place
                .map(|place| choices[place].into())
                .ok_or(format!("it is a whole number from 0 to {}", choices.len() - 1))
        }
    }
}

/// Splits at each `mark` that is outside quotes.
fn split_unquoted<'a>(text: &'a str, mark: &str) -> Vec<&'a str> {
    let (mut pieces, mut start) = (vec![], 0);
    let (mut is_quoted, mut is_escaped) = (false, false);
    for (at, character) in text.char_indices() {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\';
        if !is_quoted && at >= start && text[at..].starts_with(mark) {
            pieces.push(text[start..at].trim());
            start = at + mark.len();
        }
    }
    pieces.push(text[start..].trim());
    pieces
}

fn bound(line: &str, place: String) -> Result<Bound, String> {
    let number = |text: &str| text.parse::<f64>().ok().filter(|value| !value.is_nan());
    let (low, middle, high) = match split_unquoted(line, "<=")[..] {
        [low, middle, high] => (Some(low), middle, Some(high)),
        [middle, high] if number(high).is_some() => (None, middle, Some(high)),
        [low, middle] => (Some(low), middle, None),
        _ => (None, line, None),
    };
    let (name, start) = match split_unquoted(middle, "=")[..] {
        [name, start] => (name, Some(start)),
        _ => (middle, None),
    };
    if name.is_empty() || ["<", ">", "="].iter().any(|mark| split_unquoted(name, mark).len() > 1) {
        return Err("this is neither `:KEY=value` nor a bound such as `low<=name=start<=high`".into());
    }
    let [low, start, high] = [low, start, high]
        .map(|text| text.map(|text| number(text).ok_or(format!("`{text}` is not a number"))).transpose());
    match start? {
        Some(start) if start.is_infinite() => Err("a start must be finite".into()),
        start => Ok(Bound { name: name.into(), low: low?, high: high?, start, place }),
    }
}

impl ControlFile {
    pub fn read(path: &str) -> Result<ControlFile> {
        let text = crate::data::read_text(Path::new(path));
        let text = text.map_err(|fault| Error::Input(format!("--voc: {path} {fault}")))?;
        ControlFile::parse(path, &text).map_err(Error::Input)
    }

    pub fn parse(name: &str, text: &str) -> Result<ControlFile, String> {
        let mut file = ControlFile { name: name.into(), ..ControlFile::default() };
        let mut settings: Vec<(String, &str, String)> = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let (line, place) =
                (line.trim().trim_start_matches("{UTF-8}").trim(), format!("{name}, line {number}"));
            let Some(setting) = line.strip_prefix(':') else {
                if !line.is_empty() {
                    file.bounds
                        .push(bound(line, place.clone()).map_err(|fault| format!("{place}: {fault}"))?);
                }
                continue;
            };
            if matches!(loose_name(setting).split([' ', '=']).next(), Some("c" | "com")) {
                continue;
            }
            let (key, value) =
                setting.split_once('=').ok_or(format!("{place}: a setting is written `:KEY=value`"))?;
            let key = loose_name(key).replace(' ', "_").to_uppercase();
            if settings.iter().any(|(other, old, _)| *other == key && *old != value.trim()) {
                return Err(format!("{place}: {key} is given twice"));
            }
            settings.push((key, value.trim(), place));
        }
        if settings.is_empty() && file.bounds.is_empty() {
            return Err(format!("{name} has no setting and no bound"));
        }
        for (key, value, place) in settings {
            let option = file
                .set(&key, value)
                .map_err(|advice| format!("{place}: `{value}` is no value for {key}: {advice}"))?;
            file.keys.push((key, option));
        }
        file.choose_fitter()?;
        Ok(file)
    }

    /// Returns the option that the key has set.
    fn set(&mut self, key: &str, value: &str) -> Result<Option<&'static str>, String> {
        let (option, value) = match (key, KEYS.iter().find(|(known, ..)| *known == key)) {
            (_, Some((_, option, _))) => (*option, translate(option, value)?),
            ("SEED", _) => ("seed", value.into()),
            ("OPTIMIZER", _) => match loose_name(value).as_str() {
                "mcmc" => ("fit", "dream".into()),
                "powell" => ("fit", "powell".into()),
                "off" => return Ok(None),
                _ => return Err("it is MCMC or Powell".into()),
            },
            ("SENSITIVITY", _) => {
                let (kind, size) = value.split_once('=').unwrap_or((value, ""));
                match loose_name(kind).as_str() {
                    "payoff mcmc" => ("payoff-mcmc", size.into()),
                    "payoff value" => ("payoff-value", size.into()),
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        };
        self.stated.set(option, &value).map(|()| Some(option))
    }

    fn choose_fitter(&mut self) -> Result<(), String> {
        let stated = &mut self.stated;
        let is_around_optimum = stated.has("payoff-mcmc");
        let is_mcmc = match stated.has("fit") {
            true => stated.text("fit") == Some("dream"),
            false => KEYS.iter().any(|(_, option, _)| stated.has(option)),
        };
        if !(is_mcmc || is_around_optimum) {
            return if stated.has("payoff-value") { stated.set("fit", "powell") } else { Ok(()) };
        }
        for (_, option, default) in KEYS {
            self.defaults.set(option, &translate(option, default)?)?;
        }
        PLAIN_MOVES.iter().try_for_each(|(option, value)| self.defaults.set(option, value))?;
        // Method 0 leaves the choice to us.
        *stated = stated.retain(|spec, value| (spec.name, value) != ("init", "auto"));
        stated.set("fit", "dream")
    }

    /// What the file says wins over the model's `[fit]` table, and that over Vensim's defaults.
    /// `later` options will win over all, and so have a say in what follows from them.
    pub fn over(&self, table: &Options, later: &Options) -> Options {
        let mut merged = self.defaults.overridden_by(table).overridden_by(&self.stated);
        let all = merged.overridden_by(later);
        if self.defaults.has("init") {
            if !(table.has("init") || self.stated.has("init")) {
                merged
                    .0
                    .insert("init".into(), if all.has("payoff-mcmc") { "hybrid" } else { "random" }.into());
            }
            if all.text("schedule") != Some("none") || all.number("temperature") != Some(1.0) {
                merged.0.insert("fit".into(), "anneal".into());
            }
        }
        merged
    }

    pub fn conventions(&self) -> Conventions {
        if self.name.is_empty() {
            return Conventions::default();
        }
        Conventions {
            least_chains: LEAST_CHAINS,
            rounding_slack: 1e-9,
            limit_counts_all_calls: !self.defaults.has("limit"),
            default_pop: self.defaults.number("pop"),
        }
    }

    pub fn check_fitter(&self, fit: &str) -> Result<()> {
        let conflict = "PAYOFF_MCMC samples at a temperature of 1, so MCTEMP must be 1 and MCSCHEDULE 0";
        if self.stated.has("payoff-mcmc") && fit == "anneal" {
            Err(Error::Input(conflict.into()))
        } else {
            Ok(())
        }
    }

    /// The one message about the keys that have no effect on this fitter.
    pub fn ignored(&self, fit: &str) -> Option<String> {
        let has_effect =
            |option: &Option<&str>| option.and_then(find).is_some_and(|spec| spec.applies_to(fit));
        let mut names: Vec<String> = Vec::new();
        for (key, option) in self.keys.iter().filter(|(_, option)| !has_effect(option)) {
            let is_misspelt = option.is_none() && key.starts_with("MC");
            let suggestion =
                if is_misspelt { did_you_mean(key, KEYS.map(|(key, ..)| key)) } else { String::new() };
            let name = match suggestion.trim_start_matches([';', ',', ' ']) {
                "" => key.clone(),
                suggestion => format!("{key} ({suggestion})"),
            };
            if !names.contains(&name) {
                names.push(name);
            }
        }
        (!names.is_empty()).then(|| {
            format!("these keys of {} have no effect here, and are ignored: {}", self.name, names.join(", "))
        })
    }
}
