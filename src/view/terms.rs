//! The parts of a problem in its user's words. A bare code, such as `0`, is given the name of its column.

use crate::pages::significant;
use psr_gym_core::{ActionRef, Problem, TabularModel, cells};

/// A list in a sentence names at most this many.
const MOST_LISTED: usize = 12;

pub fn action(problem: &Problem, index: usize) -> String {
    coded(&problem.actions[index], &problem.columns.action, "action")
}

/// The same for an action that may have real values.
pub fn any_action(problem: &Problem, taken: ActionRef) -> String {
    let Some(space) = &problem.real_actions else { return action(problem, taken.index) };
    let named = |(at, value): (usize, f32)| format!("{} {}", control(problem, at), significant(value.into(), 3));
    listed(&Vec::from_iter(space.values_of(taken).into_iter().enumerate().map(named)))
}

/// One of the discrete observations.
pub fn symbol(problem: &Problem, index: usize) -> String {
    let names = problem.observations.names().unwrap_or_default();
    coded(&names[index], &problem.columns.observation, "observation")
}

/// One value of a real observation.
pub fn sensor(problem: &Problem, at: usize) -> String {
    if let Some(names) = problem.sensor_names() {
        return names[at].clone();
    }
    match problem.observations.size() {
        size if problem.without_reward.is_some() && at + 1 == size => format!("last {}", reward(problem)),
        1 => "observation".to_owned(),
        _ => format!("observation[{at}]"),
    }
}

/// One component of a real action.
pub fn control(problem: &Problem, at: usize) -> String {
    match (problem.control_names(), &problem.real_actions) {
        (Some(names), _) => names[at].clone(),
        (None, Some(space)) if space.components() > 1 => format!("action[{at}]"),
        _ => "action".to_owned(),
    }
}

pub fn reward(problem: &Problem) -> &str {
    problem.columns.reward.as_deref().unwrap_or("reward")
}

/// A true model's states have names, and a learned one's are `s0`, `s1`, ….
pub fn state(model: &TabularModel, index: usize) -> String {
    coded(&model.states()[index], &[], "state")
}

pub fn listed(names: &[String]) -> String {
    match names.split_at_checked(MOST_LISTED) {
        Some((first, rest @ [_, ..])) => format!("{}, and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

fn coded(name: &String, columns: &[String], role: &str) -> String {
    let parts: Vec<&str> = name.split('_').collect();
    if parts.iter().any(|part| cells::number(part).is_none()) {
        return name.clone();
    }
    if parts.len() != columns.len() {
        return format!("{role} {name}");
    }
    columns.iter().zip(parts).map(|(column, part)| format!("{column} {part}")).collect::<Vec<_>>().join(", ")
}
