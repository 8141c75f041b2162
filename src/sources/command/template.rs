//! Text with places for numbers: `{{name}}` and `{{name:12.5e}}`, or the fields of a PEST template.
//!
//! A template is bytes, so that whatever else is in it reaches the program as it was.

use serde::{Deserialize, Serialize};

use super::number_format::NumberFormat;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A place for a number, before its name has been looked up.
#[derive(Debug, PartialEq)]
pub struct Placeholder {
    pub name: String,
    /// Or else the text that is no format.
    pub format: Result<NumberFormat, String>,
    pub line: usize,
    /// As it stands in the template.
    pub text: Vec<u8>,
}

#[derive(Debug, PartialEq)]
pub enum TemplatePart {
    Text(Vec<u8>),
    Placeholder(Placeholder),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Piece {
    Text(Vec<u8>),
    /// One of the source's inputs. `place` names it in a message.
    Number {
        input: usize,
        format: NumberFormat,
        place: String,
    },
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Template(pub Vec<Piece>);

impl Template {
    pub fn fill(&self, inputs: &[f64]) -> Result<Vec<u8>, String> {
        let mut filled = Vec::new();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => filled.extend(text),
                Piece::Number { input, format, place } => {
                    let text = format
                        .write(inputs[*input])
                        .map_err(|cause| format!("cannot fill in {place}: {cause}"))?;
                    filled.extend(text.bytes())
                }
            }
        }
        Ok(filled)
    }
}

/// Reads a template file of either kind. A mistake comes with its line.
pub fn parse_file(bytes: &[u8]) -> Result<Vec<TemplatePart>, (usize, String)> {
    if [b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| bytes.starts_with(*mark)) {
        return Err((1, "this file is in UTF-16; save it as UTF-8".into()));
    }
    // An editor adds the mark unasked, and few programs can read past it.
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
    let first_line = lines(bytes).next().unwrap_or_default();
    match first_line.trim_ascii().split_at_checked(3) {
        Some((word, rest)) if word.eq_ignore_ascii_case(b"ptf") || word.eq_ignore_ascii_case(b"jtf") => {
            match *rest.trim_ascii() {
                [marker] if !marker.is_ascii_alphanumeric() => parse_pest(&bytes[first_line.len()..], marker),
                [] => Err((1, "a PEST template names its marker here, as in `ptf #`".into())),
                _ => Ok(parse_braces(bytes)),
            }
        }
        _ => Ok(parse_braces(bytes)),
    }
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ending = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
    bytes.split_inclusive(move |&byte| byte == ending)
}

fn parse_pest(body: &[u8], marker: u8) -> Result<Vec<TemplatePart>, (usize, String)> {
    let mut tokens = Vec::new();
    for (line, text) in (2..).zip(lines(body)) {
        let parts: Vec<&[u8]> = text.split(|&byte| byte == marker).collect();
        if parts.len().is_multiple_of(2) {
            return Err((line, format!("a field is opened with `{}` and never closed", marker as char)));
        }
        for (index, part) in parts.into_iter().enumerate() {
            tokens.push(match index % 2 {
                0 => TemplatePart::Text(part.into()),
                _ => TemplatePart::Placeholder(Placeholder {
                    name: String::from_utf8_lossy(part).trim().into(),
                    format: Ok(NumberFormat::field(part.len() + 2)),
                    line,
                    text: [&[marker], part, &[marker]].concat(),
                }),
            });
        }
    }
    Ok(tokens)
}

/// Double braces count only around text with no brace or quote in it, so nested lists and JSON stay as they are.
pub fn parse_braces(bytes: &[u8]) -> Vec<TemplatePart> {
    let mut tokens = Vec::new();
    for (line, text) in (1..).zip(lines(bytes)) {
        let (mut done, mut at) = (0, 0);
        while at < text.len() {
            let inside = text[at..].strip_prefix(b"{{").and_then(|rest| {
                let length = rest.iter().position(|byte| b"{}\"'".contains(byte))?;
                rest[length..].starts_with(b"}}").then_some(&rest[..length])
            });
            let Some(inside) = inside.filter(|inside| !inside.trim_ascii().is_empty()) else {
                at += 1;
                continue;
            };
            let (end, inside) = (at + inside.len() + 4, String::from_utf8_lossy(inside));
            let (name, format) = inside.rsplit_once(':').unwrap_or((&inside, ""));
            let format = NumberFormat::parse(format.trim_end()).ok_or_else(|| format.to_owned());
            let placeholder =
                Placeholder { name: name.trim().into(), format, line, text: text[at..end].into() };
            tokens
                .extend([TemplatePart::Text(text[done..at].into()), TemplatePart::Placeholder(placeholder)]);
            (done, at) = (end, end);
        }
        tokens.push(TemplatePart::Text(text[done..].into()));
    }
    tokens
}
