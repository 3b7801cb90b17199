//! The user's names for the members of Gymnasium's spaces, which have only numbers.

use super::GymOptions;
use psr_gym_core::{Error, Problem, Result, Space};
use std::collections::{BTreeMap, HashSet};

pub fn apply(options: &GymOptions, problem: &mut Problem) -> Result<()> {
    let GymOptions { action_names, observation_names, .. } = options;
    let has_grid = !options.action_grid.is_empty() || !options.component_grids.is_empty();
    if has_grid && !action_names.is_empty() {
        return Err(Error::option("action_names", "cannot name the points of `action_grid`; remove one of the two"));
    }
    match &problem.real_actions {
        Some(space) => {
            check(action_names, "action_names", space.components(), "components of an action")?;
            problem.columns.action.clone_from(action_names);
        }
        None => {
            check(action_names, "action_names", problem.actions.len(), "actions")?;
            problem.action_codes = rename(&mut problem.actions, action_names);
        }
    }

    let count = problem.observations.size();
    if let Space::Discrete(symbols) = &mut problem.observations {
        check(observation_names, "observation_names", count, "observations")?;
        problem.symbol_codes = rename(symbols, observation_names);
    } else if !observation_names.is_empty() {
        check(observation_names, "observation_names", count, "values of an observation")?;
        problem.columns.observation.clone_from(observation_names);
    }
    Ok(())
}

/// Puts the `given` names in the place of `codes`, and says which code each stands for.
fn rename(codes: &mut [String], given: &[String]) -> BTreeMap<String, String> {
    given.iter().zip(codes).map(|(name, code)| (name.clone(), std::mem::replace(code, name.clone()))).collect()
}

/// If any names are `given`, there must be one for each of `count` things.
fn check(given: &[String], key: &str, count: usize, what: &str) -> Result<()> {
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
    Ok(())
}
