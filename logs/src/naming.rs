//! Keeping the names of a log's columns, and using them to line a log up with a model.

use crate::cells;
use crate::observations::{Observations, Part};
use crate::options::Role;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::Table;
use crate::vocabulary;
use psr_gym_core::{Columns, Problem, matching};

/// Those that psr-gym wrote into the file, or else the file's own. Names such as `obs_0` say nothing, and are left out.
pub fn columns(table: &Table, roles: &Roles, observations: &Observations) -> Columns {
    if let Some(written) = &table.facts.columns {
        return written.clone();
    }
    let of_role = |role: Role| roles.of(role).iter().map(|&column| table.names[column].clone()).collect();
    let telling = |names: Vec<String>, role: Role| {
        if names.iter().all(|name| is_generic(name, role)) { Vec::new() } else { names }
    };
    let observed = match observations {
        Observations::Real { names, .. } => names.clone(),
        Observations::Symbols(_) => of_role(Role::Observation),
        Observations::Bytes { .. } => Vec::new(),
    };

    let mut columns = Columns::default();
    columns.observation = telling(observed, Role::Observation);
    columns.action = telling(of_role(Role::Action), Role::Action);
    columns.reward = telling(of_role(Role::Reward), Role::Reward).pop();
    columns
}

/// Whether a name is only that of its role, with any plural or number.
fn is_generic(name: &str, role: Role) -> bool {
    let subject = vocabulary::subject_of(name);
    let stem = subject.trim_end_matches(|character: char| character.is_ascii_digit() || character == '.');
    stem.trim_end_matches('s') == role.name()
}

/// Puts the `parts` of an observation in the order that a model learned them in, or warns that they are others.
pub fn line_up(parts: &mut [Part], model: &Problem, reading: &mut Reading) {
    let known = &model.columns.observation;
    if known.is_empty() || parts.len() < 2 || parts.iter().all(|part| is_generic(&part.name, Role::Observation)) {
        return;
    }
    // A column of text or of vectors has given several names, such as `colour=red` or `force[1]`.
    let place = |part: &Part| {
        let is_of_part = |name: &String| name.strip_prefix(&part.name).is_some_and(|rest| rest.starts_with(['=', '[']));
        let same = matching::by_name(std::slice::from_ref(&part.name), known)[0];
        same.or_else(|| known.iter().position(is_of_part))
    };

    if let Some(other) = parts.iter().find(|part| place(part).is_none()) {
        let cause = format!("the model's observation is {}", cells::brief(&known.join("+")));
        let fix = "if that is wrong, give them in the model's order with `--columns observation=NAME+NAME`";
        reading.warn(format!("{cause}, with no `{}`, so the columns are read in their own order; {fix}", other.name));
    } else if !parts.is_sorted_by_key(place) {
        parts.sort_by_key(place);
        reading.note("the columns of the observation are matched to the model's by name".to_owned());
    }
}
