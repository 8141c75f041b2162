//! Bounds and starts that come from outside the model file, matched to its parameters by name.

use super::declaration::{Declaration, Element, Prior, Role, UNBOUNDED};

use crate::text::did_you_mean;

#[derive(Debug, Clone, PartialEq)]
pub struct Bound {
    /// As written, with any subscript.
    pub name: String,
    /// An end that is not given stays as the model has it.
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub start: Option<f64>,
    /// The file and line, for messages.
    pub place: String,
}

/// A name in the form in which it is matched: quotes and letter case do not matter, and an underscore is a space.
pub fn loose_name(name: &str) -> String {
    let words = name.split([' ', '\t', '_']).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ").replace('"', "").replace(" [", "[").to_lowercase()
}

/// The declarations that a name means, and the one element of each if it has a number for a subscript.
fn find(name: &str, declarations: &[Declaration]) -> Result<(Vec<usize>, Option<usize>), String> {
    let named = |name: &str| {
        let matching = |is_same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            let is_named = |d: &Declaration| is_same(&d.name) || is_same(&d.entry.key);
            (0..declarations.len()).filter(|&index| is_named(&declarations[index])).collect()
        };
        let found = matching(&|other| loose_name(other) == loose_name(name));
        let exact = matching(&|other| other == name.trim().trim_matches('"'));
        match found.iter().find(|&&index| declarations[index].entry.key != declarations[found[0]].entry.key) {
            _ if !exact.is_empty() => Ok(exact),
            Some(&other) => Err(format!(
                "`{name}` could be `{}` or `{}`",
                declarations[found[0]].name, declarations[other].name
            )),
            None => Ok(found),
        }
    };
    let whole = named(name)?;
    let subscripted = name.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
    let (stem, subscript) = subscripted.filter(|_| whole.is_empty()).unzip();
    let found = stem.map_or(Ok(whole), named)?;
    if found.is_empty() {
        let suggestion = did_you_mean(stem.unwrap_or(name), declarations.iter().map(|d| d.name.as_str()));
        return Err(format!("the model has no parameter `{name}`{suggestion}"));
    }
    let element = subscript.and_then(|subscript| subscript.trim().parse::<usize>().ok());
    for declaration in found.iter().map(|&index| &declarations[index]).filter(|_| subscript.is_some()) {
        let size = declaration
            .size
            .ok_or(format!("`{}` has no `size`, so it takes no subscript", declaration.name))?;
        if element.is_some_and(|element| !(1..=size).contains(&element)) {
            return Err(format!("`{}` has elements 1 to {size}", declaration.name));
        }
    }
    Ok((found, element.map(|element| element - 1)))
}

/// Frees the parameter if it is fixed, and gives its elements the bound.
fn impose(bound: &Bound, declaration: &mut Declaration, only: Option<usize>) -> Result<(), String> {
    let name = &declaration.name;
    if declaration.periodic && (bound.low.is_some() || bound.high.is_some()) {
        return Err(format!(
            "`{name}` is periodic, so other bounds would change its period; give only its start"
        ));
    }
    let limits = declaration.entry.get("limits").and_then(|limits| limits.numbers("").ok());
    if let Role::Fixed(values) = &declaration.role {
        let free = |&value: &f64| Element { start: Some(value), bounds: limits.unwrap_or(UNBOUNDED) };
        declaration.role = Role::Free { elements: values.iter().map(free).collect(), prior: Prior::Flat };
    }
    let Role::Free { elements, .. } = &mut declaration.role else {
        return Err(format!("`{name}` is derived, so it cannot be fitted"));
    };
    for (_, element) in elements.iter_mut().enumerate().filter(|(i, _)| only.is_none_or(|only| only == *i)) {
        let ([own_low, own_high], limits) = (element.bounds, limits.unwrap_or(UNBOUNDED));
        let low = bound.low.unwrap_or(own_low).max(limits[0]);
        let high = bound.high.unwrap_or(own_high).min(limits[1]);
        if declaration.source_label.is_some() && (low < own_low || high > own_high) {
            return Err(format!(
                "the Bumps script keeps `{name}` within [{own_low}, {own_high}]; widen that in the script"
            ));
        }
        if low >= high {
            return Err(format!("this leaves `{name}` no range: from {low} to {high}"));
        }
        *element = Element { start: bound.start.or(element.start), bounds: [low, high] };
        if let Some(start) = element.start.filter(|start| !(low..=high).contains(start)) {
            return Err(format!(
                "`{name}` starts at {start}, outside [{low}, {high}]; a start is given as `low<=name=start<=high`"
            ));
        }
    }
    Ok(())
}

pub fn apply(bounds: &[Bound], declarations: &mut [Declaration]) -> Result<(), String> {
    let was_fixed: Vec<bool> = declarations.iter().map(|d| matches!(d.role, Role::Fixed(_))).collect();
    let mut bounded: Vec<Vec<bool>> = declarations.iter().map(|d| vec![false; d.size.unwrap_or(1)]).collect();
    for bound in bounds {
        let blame = |message: String| format!("{}: {message}", bound.place);
        let (found, only) = find(&bound.name, declarations).map_err(blame)?;
        for index in found {
            let marks = &mut bounded[index];
            let marks = if let Some(only) = only { &mut marks[only..=only] } else { &mut marks[..] };
            if marks.contains(&true) {
                return Err(blame(format!(
                    "`{}` is bounded twice; a subscript that is no number means the whole vector",
                    declarations[index].name
                )));
            }
            marks.fill(true);
            impose(bound, &mut declarations[index], only).map_err(blame)?;
        }
    }
    let is_part_freed =
        |&i: &usize| was_fixed[i] && bounded[i].contains(&true) && bounded[i].contains(&false);
    match (0..declarations.len()).find(is_part_freed) {
        Some(index) => Err(format!(
            "--voc frees only part of the fixed vector `{}`; bound all of it",
            declarations[index].name
        )),
        None => Ok(()),
    }
}
