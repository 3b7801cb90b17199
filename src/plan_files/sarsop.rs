//! SARSOP's `.policy` format: XML, with each vector over the hidden states of one visible value, its `obsValue`.

use super::{OTHER_MODEL, index, joined, number};
use psr_gym_core::{Error, Result, TabularModel, limits};
use psr_gym_envs::xml::{self, Element};
use psr_gym_planning::planners::Vectors;
use std::path::Path;

pub fn write(vectors: &Vectors, model_name: &str) -> String {
    let name: String = model_name.chars().filter(|character| !character.is_control()).collect();
    let (size, groups, count) = (vectors.dimension(), vectors.group_count(), vectors.len());
    let mut text = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Policy version=\"0.1\" type=\"value\" model=\"{}\">\n",
        xml::escape(&name)
    );
    text += &format!("<AlphaVector vectorLength=\"{size}\" numObsValue=\"{groups}\" numVectors=\"{count}\">\n");
    for (own, (action, vector)) in vectors.iter().enumerate() {
        text +=
            &format!("<Vector action=\"{action}\" obsValue=\"{}\">{} </Vector>\n", vectors.group(own), joined(vector));
    }
    text + "</AlphaVector> </Policy>\n"
}

pub fn read(text: &str, path: &Path, model: &TabularModel) -> Result<Vectors> {
    let root = xml::parse(text, path)?;
    let list = match &root.children[..] {
        [list] if root.name == "Policy" && list.name == "AlphaVector" => list,
        _ => {
            return Err(Error::at(
                path,
                root.line,
                "this is not a <Policy> with one <AlphaVector>; give a file from SARSOP",
            ));
        }
    };
    let at = |element: &Element, cause: String| Error::at(path, element.line, cause);

    let mut vectors = empty_set(list, model).map_err(|cause| at(list, cause))?;
    let entries = list.children.len().saturating_mul(vectors.dimension());
    limits::check("values in the vectors", entries, limits::BYTES / size_of::<f64>())
        .map_err(|error| Error::file(path, error))?;
    for element in &list.children {
        add(element, model, &mut vectors).map_err(|cause| at(element, cause))?;
    }
    if let Some(count) = list.attribute("numVectors").filter(|count| count.parse() != Ok(vectors.len())) {
        let cause = format!("`numVectors` is {count:.40}, but there are {}", vectors.len());
        return Err(at(list, format!("{cause}; check that the file is whole")));
    }
    if !vectors.covers_all_groups() {
        return Err(at(list, "some `obsValue` has no vector; check that the solver finished".to_owned()));
    }
    Ok(vectors)
}

/// The vectors must cover the hidden states of one visible value, or else all states.
fn empty_set(list: &Element, model: &TabularModel) -> Result<Vectors, String> {
    let (states, hidden) = (model.states().len(), model.hidden_count());
    let (size, groups) = (attribute(list, "vectorLength")?, attribute(list, "numObsValue")?);
    let fits = |&own: &usize| size.parse() == Ok(own) && groups.parse() == Ok(states / own);
    let refusal = || {
        let ours = format!("the model has {hidden} and {}", states / hidden);
        format!("the plan is for {size:.40} hidden and {groups:.40} visible values, and {ours}; {OTHER_MODEL}")
    };
    [hidden, states].into_iter().find(fits).map(|size| Vectors::in_groups(states / size, size)).ok_or_else(refusal)
}

fn add(element: &Element, model: &TabularModel, vectors: &mut Vectors) -> Result<(), String> {
    let size = vectors.dimension();
    let values: Vec<f64> = match element.name {
        "Vector" => element.text.split_whitespace().map(number).collect::<Result<_, _>>()?,
        "SparseVector" => sparse_values(element, size)?,
        other => return Err(format!("<{other:.40}> does not belong here; use <Vector> or <SparseVector>")),
    };
    if values.len() != size {
        return Err(format!("this vector has {} values, and `vectorLength` is {size}; correct it", values.len()));
    }
    let action = index(attribute(element, "action")?, "action", model.problem().actions.len())?;
    let group = index(attribute(element, "obsValue")?, "visible value", vectors.group_count())?;
    vectors.push_to(group, action, &values);
    Ok(())
}

fn sparse_values(element: &Element, size: usize) -> Result<Vec<f64>, String> {
    let mut values = vec![0.0; size];
    for entry in &element.children {
        match (entry.name, &entry.text.split_whitespace().collect::<Vec<_>>()[..]) {
            ("Entry", [state, value]) => values[index(state, "state", size)?] = number(value)?,
            _ => return Err(format!("line {} must be an <Entry> with a state and a value; correct it", entry.line)),
        }
    }
    Ok(values)
}

fn attribute<'e>(element: &'e Element, name: &str) -> Result<&'e str, String> {
    element.attribute(name).ok_or_else(|| format!("<{}> has no `{name}`; add it", element.name))
}
