//! Models with a table for each action take real actions only at the points of their grid.

use psr_gym_core::{Error, Problem, Result, Training};

/// In a race, such models take part up to this many points. With more, each is tried too seldom.
const SMALL_GRID: usize = 27;

/// Whether models with tables are worth racing.
pub fn suits_tables(problem: &Problem) -> bool {
    problem.real_actions.as_ref().is_none_or(|space| space.has_grid() && problem.actions.len() <= SMALL_GRID)
}

/// Says that an agent with tables keeps to the grid, and refuses real actions that have none.
pub fn require(training: &mut Training) -> Result<()> {
    let (problem, is_log) = (training.problem(), !training.can_explore());
    let Some(space) = &problem.real_actions else { return Ok(()) };
    let fix = match is_log {
        true => "use `auto` or `psr-q`",
        false => "use `auto`, `psr-q` or `ppo-gru`, or choose the values with `action_grid`",
    };
    if !space.has_grid() {
        let cause = format!("this agent needs a grid of actions, and {} components are too many", space.components());
        return Err(Error::Input(format!("{cause}; {fix}")));
    }
    let rounding = if is_log { ", and rounds the log's actions to them" } else { "" };
    let grid = format!("this agent takes only each component's bounds and their middle{rounding}");
    training.recorder().warning(&format!("the actions are real, but {grid}; for any value, {fix}"));
    Ok(())
}
