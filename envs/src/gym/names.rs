//! The user's names for the members of Gymnasium's spaces, which have only numbers.

use super::GymOptions;
use psr_gym_core::{Error, Problem, Result, Space};
use std::collections::HashSet;

pub fn apply(options: &GymOptions, problem: &mut Problem) -> Result<()> {
    let GymOptions { action_names, observation_names, .. } = options;
    let has_grid = !options.action_grid.is_empty() || !options.component_grids.is_empty();
    if has_grid && !action_names.is_empty() {
        return Err(Error::option("action_names", "cannot name the points of `action_grid`; remove one of the two"));
    }
    let (place, count, what) = match &problem.real_actions {
        Some(space) => (&mut problem.columns.action, space.components(), "components of an action"),
        None => {
            let count = problem.actions.len();
            (&mut problem.actions, count, "actions")
        }
    };
    replace(place, action_names, "action_names", count, what)?;

    let count = problem.observations.size();
    let (place, what) = match &mut problem.observations {
        Space::Discrete(symbols) => (symbols, "observations"),
        _ => (&mut problem.columns.observation, "values of an observation"),
    };
    replace(place, observation_names, "observation_names", count, what)
}

/// Puts any `given` names in `place`, if there is one for each of `count` things.
fn replace(place: &mut Vec<String>, given: &[String], key: &str, count: usize, what: &str) -> Result<()> {
    if given.is_empty() {
        return Ok(());
    }
    if given.len() != count {
        return Err(Error::option(key, format!("has {} names; give one for each of the {count} {what}", given.len())));
    }
    let mut seen = HashSet::new();
    if let Some(name) = given.iter().find(|name| name.trim().is_empty() || !seen.insert(*name)) {
        return Err(Error::option(key, format!("has `{name}`, which is blank or repeated; make every name different")));
    }
    *place = given.to_vec();
    Ok(())
}
