//! pomdp-solve's `.alpha` format: for each vector a line with its action, its values, and a blank line.

use super::{OTHER_MODEL, index, joined, number};
use psr_gym_core::{Error, Result, TabularModel};
use psr_gym_planning::planners::Vectors;
use std::path::Path;

/// The format knows no visible variables, so a plan for them grows by the number of their values.
const MOST_STATES_WITH_VISIBLE_PART: usize = 50_000;

pub fn check_size(model: &TabularModel) -> Result<()> {
    if model.factors().is_some() && model.states().len() > MOST_STATES_WITH_VISIBLE_PART {
        let cause = format!("in a .alpha file every vector would list all {} states", model.states().len());
        return Err(Error::Input(format!("{cause}; write .policy or .safetensors")));
    }
    Ok(())
}

pub fn write(vectors: &Vectors) -> String {
    let entry = |action: usize, vector: &[f64]| format!("{action}\n{}\n\n", joined(vector));
    if vectors.group_count() == 1 {
        return vectors.iter().map(|(action, vector)| entry(action, vector)).collect();
    }

    // A belief never spans two visible values, so their vectors for one action can stand side by side in one row.
    // A place that stays empty has a value below all others.
    let (size, below_all) =
        (vectors.dimension(), vectors.entries().iter().copied().fold(f64::MAX, f64::min).floor() - 1.0);
    let mut text = String::new();
    for action in 0..=vectors.iter().map(|(action, _)| action).max().unwrap_or(0) {
        let (mut rows, mut filled) = (Vec::new(), vec![0; vectors.group_count()]);
        for own in (0..vectors.len()).filter(|&own| vectors.action(own) == action) {
            let group = vectors.group(own);
            if filled[group] == rows.len() {
                rows.push(vec![below_all; size * vectors.group_count()]);
            }
            rows[filled[group]][group * size..][..size].copy_from_slice(vectors.vector(own));
            filled[group] += 1;
        }
        text.extend(rows.iter().map(|row| entry(action, row)));
    }
    text
}

pub fn read(text: &str, path: &Path, model: &TabularModel) -> Result<Vectors> {
    let (states, actions) = (model.states().len(), model.problem().actions.len());
    let content = |line| -> &str { str::split(line, '#').next().unwrap_or_default().trim() };
    let mut lines = (1..).zip(text.lines().map(content)).filter(|line| !line.1.is_empty());

    let mut vectors = Vectors::empty(states);
    while let Some((line, action)) = lines.next() {
        let action = index(action, "action", actions).map_err(|cause| Error::at(path, line, cause))?;
        let cut_short = || Error::at(path, line, "no values follow this action; check that the file is whole");
        let (line, values) = lines.next().ok_or_else(cut_short)?;
        let values: Vec<f64> = values
            .split_whitespace()
            .map(number)
            .collect::<Result<_, _>>()
            .map_err(|cause| Error::at(path, line, cause))?;
        if values.len() != states {
            let cause = format!("this vector has {} values, and the model has {states} states", values.len());
            return Err(Error::at(path, line, format!("{cause}; {OTHER_MODEL}")));
        }
        vectors.push_to(0, action, &values);
    }
    if vectors.is_empty() {
        return Err(Error::file(path, "it has no vectors; check that the solver finished"));
    }
    Ok(vectors)
}
