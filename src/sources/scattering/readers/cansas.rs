//! The canSAS 1D XML format, versions 1.0 and 1.1.

use roxmltree::{Document, Node};

use super::name::*;
use super::{Measurement, choose};

const ELEMENTS: [(&str, &str); 6] =
    [(Q, "Q"), (Y, "I"), (DY, "Idev"), (DQ, "Qdev"), (SLIT_LENGTH, "dQl"), (SLIT_WIDTH, "dQw")];
/// The parser recurses, and canSAS nests about six deep.
const MOST_DEPTH: i64 = 200;

pub fn is_xml(text: &str) -> bool {
    ["<?xml", "<SASroot", "<!"].iter().any(|start| text.trim_start().starts_with(start))
}

fn is_too_deep(text: &str) -> bool {
    let step = |tag: &str| match tag.split('>').next().unwrap_or("") {
        tag if tag.starts_with('/') => -1,
        tag => i64::from(!tag.starts_with(['?', '!']) && !tag.ends_with('/')),
    };
    let mut depth = 0;
    text.split('<').skip(1).any(|tag| {
        depth = (depth + step(tag)).max(0);
        depth > MOST_DEPTH
    })
}

fn children<'a>(parent: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    parent.children().filter(move |child| child.tag_name().name() == name)
}

/// An element's text, which a comment may interrupt.
fn content(element: Node) -> String {
    element.children().filter(Node::is_text).filter_map(|part| part.text()).collect::<String>().trim().into()
}

pub fn read(file: &str, text: &str, dataset: Option<usize>) -> Result<Measurement, String> {
    if is_too_deep(text) {
        return Err(format!("{file} nests its elements more than {MOST_DEPTH} deep"));
    }
    let blank = text.len() - text.trim_start().len();
    let document =
        Document::parse(&text[blank..]).map_err(|cause| format!("{file} is not valid XML: {cause}"))?;
    let (mut sets, mut titles) = (Vec::new(), Vec::new());
    for entry in children(document.root_element(), "SASentry") {
        for set in children(entry, "SASdata") {
            let title = children(entry, "Title").next().map(content).unwrap_or_default();
            titles.push(set.attribute("name").map_or(title.clone(), |name| format!("{title}: {name}")));
            sets.push(set);
        }
    }
    let rows: Vec<Node> = children(sets[choose(file, &titles, dataset)?], "Idata").collect();
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    let line = |node: &Node| 1 + line_ends.partition_point(|&end| end < blank + node.range().start);

    let mut points = Measurement::new(file, "canSAS XML", rows.iter().map(line).collect());
    for (name, tag) in ELEMENTS {
        let cells = || rows.iter().map(|row| children(*row, tag).next());
        let Some(first) = cells().flatten().next() else {
            if [Q, Y].contains(&name) {
                return Err(format!("{file} has no <Idata> with <{tag}>"));
            }
            continue;
        };
        let unit = first.attribute("unit");
        // A row has either a pinhole's resolution or a slit's, and the other is left out.
        let absent = if [Q, Y, DY].contains(&name) { f64::NAN } else { 0.0 };
        let value = |cell: Option<Node>| {
            let Some(cell) = cell else { return Ok(absent) };
            let fault = |fault: String| format!("{file}, line {}: <{tag}> {fault}", line(&cell));
            match content(cell) {
                _ if cell.attribute("unit") != unit => {
                    Err(fault("is not in the unit of the first one".into()))
                }
                word if word.is_empty() => Ok(absent),
                word => word.parse().map_err(|_| fault(format!("holds `{word}`, which is not a number"))),
            }
        };
        points.add(name, cells().map(value).collect::<Result<_, _>>()?);
        points.state_unit(name, unit);
    }
    Ok(points)
}
