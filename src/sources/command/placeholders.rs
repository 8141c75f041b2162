//! Looks up the names in templates and arguments. What they stand for becomes the source's inputs.

use std::collections::HashMap;
use std::sync::Arc;

use super::number_format::{Notation, NumberFormat};
use super::template::{Piece, Placeholder, Template, TemplatePart};
use crate::formula::{Graph, Node};
use crate::model::{Entry, NameScope, Rounding, Value};

const FORMATS: &str = "write one such as `12.5e`, `.8f`, `.10g` or `5d`";

/// The inputs of one source, as they are found.
#[derive(Default)]
pub struct Inputs {
    pub nodes: Vec<Node>,
    pub roundings: Vec<Rounding>,
    /// The narrowest PEST field of each input.
    narrowest: HashMap<usize, usize>,
}

/// The numbers that a name or an expression stands for, and whether they are whole by declaration.
fn look_up(name: &str, scope: &mut NameScope, graph: &mut Graph) -> Result<(Vec<Node>, bool), String> {
    if let Some(declaration) = scope.parameter(name)? {
        return Ok((scope.names.nodes(declaration).into(), declaration.integer));
    }
    let formula = Entry::made("", Value::Text(name.into())).formula();
    let node = formula.and_then(|formula| formula.lower(graph, scope)).map_err(|mistake| mistake.message)?;
    if graph.varies_by_row(node) {
        return Err("only one number can stand here, so it cannot use a column".into());
    }
    let vector = name.split_once('[').and_then(|(vector, _)| scope.parameter(vector).ok()?);
    Ok((vec![node], vector.is_some_and(|vector| vector.integer) && name.ends_with(']')))
}

impl Inputs {
    pub fn index_of(&mut self, node: Node) -> usize {
        self.nodes.iter().position(|&known| known == node).unwrap_or_else(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    /// `place` says where a line is. `unknown` gets a placeholder that means nothing, and may let it stand as text.
    pub fn bind(
        &mut self,
        tokens: Vec<TemplatePart>,
        place: impl Fn(usize) -> String,
        mut unknown: impl FnMut(&Placeholder, String) -> Result<(), String>,
        scope: &mut NameScope,
        graph: &mut Graph,
    ) -> Result<Template, String> {
        let mut pieces = Vec::new();
        for token in tokens {
            let text = match token {
                TemplatePart::Text(text) => text,
                TemplatePart::Placeholder(one) => {
                    let place = format!("`{}` in {}", String::from_utf8_lossy(&one.text), place(one.line));
                    match self.pieces_for(&one, &place, scope, graph) {
                        Ok(own) => {
                            pieces.extend(own);
                            continue;
                        }
                        Err(cause) => unknown(&one, format!("{place}: {cause}")).map(|()| one.text)?,
                    }
                }
            };
            match pieces.last_mut() {
                Some(Piece::Text(before)) => before.extend(text),
                _ => pieces.push(Piece::Text(text)),
            }
        }
        Ok(Template(pieces))
    }

    fn pieces_for(
        &mut self,
        Placeholder { name, format, .. }: &Placeholder,
        place: &str,
        scope: &mut NameScope,
        graph: &mut Graph,
    ) -> Result<Vec<Piece>, String> {
        let (nodes, is_integer) = look_up(name, scope, graph)?;
        let mut format = format.clone().map_err(|text| format!("`{text}` is not a format; {FORMATS}"))?;
        if format.is_width_fixed && nodes.len() > 1 {
            return Err(format!("a field holds one number, so name one element, as in `{name}[1]`"));
        }
        if format.is_width_fixed && is_integer {
            format.notation = Notation::Whole;
        }
        let mut pieces = Vec::new();
        for node in nodes {
            let input = self.index_of(node);
            if let Notation::Filling(width) = format.notation {
                self.narrowest.entry(input).and_modify(|least| *least = width.min(*least)).or_insert(width);
            }
            self.note_rounding(node, format, place, graph);
            pieces.extend((!pieces.is_empty()).then(|| Piece::Text(b" ".into())));
            pieces.push(Piece::Number { input, format, place: place.into() });
        }
        Ok(pieces)
    }

    fn note_rounding(&mut self, node: Node, format: NumberFormat, place: &str, graph: &mut Graph) {
        if let [axis] = graph.parameters_of([node])[..]
            && graph.parameter(axis) == node
            && !matches!(format.notation, Notation::Exact | Notation::Whole)
        {
            self.roundings.push(Rounding {
                axis,
                place: place.into(),
                step: Arc::new(move |value| format.step(value)),
            });
        }
    }

    /// As in PEST, a parameter has one value in all its fields, which the narrowest of them must hold.
    pub fn even_out(&self, template: &mut Template) {
        for piece in &mut template.0 {
            if let Piece::Number {
                input,
                format: NumberFormat { notation: Notation::Filling(width), .. },
                ..
            } = piece
            {
                *width = self.narrowest[input];
            }
        }
    }
}
