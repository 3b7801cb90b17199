//! The hallway problems (Littman, Cassandra and Kaelbling 1995). A state is `4·cell + heading`.

use super::grid::{Grid, SOUTH, uniform};
use psr_gym_core::{Problem, Result, Space, TabularModel};

/// Digits are landmarks, seen when facing south. `G` is the goal.
pub fn hallway() -> Result<TabularModel> {
    model(&Grid::new(&["..0.1.2.3..", "##.#.#.#G##"]), 4)
}

pub fn hallway2() -> Result<TabularModel> {
    model(&Grid::new(&["#.....#", "..#.#..", "#.#.#.#", "..#.#.G", "#.....#"]), 0)
}

fn model(grid: &Grid, landmarks: usize) -> Result<TabularModel> {
    let states = grid.names().flat_map(|cell| ["n", "e", "s", "w"].map(|heading| format!("{cell}{heading}")));
    let sights =
        (0..16).map(|walls| format!("walls-{walls:04b}")).chain((0..landmarks).map(|mark| format!("landmark-{mark}")));
    let sights = Space::named(sights.chain(["goal".to_owned()]));
    let problem = Problem::new(["stay", "forward", "turn-right", "turn-around", "turn-left"], sights, 0.95);
    let at_goal = |state: usize| grid.mark(state / 4) == 'G';
    let restart = uniform((0..4 * grid.len()).filter(|&state| !at_goal(state)));
    let turn =
        |state: usize, odds: [f64; 4]| (0..4).map(|turns| (state / 4 * 4 + (state + turns) % 4, odds[turns])).collect();
    TabularModel::builder(states, problem).start(restart.clone()).build(
        |action, state| match action {
            _ if at_goal(state) => restart.clone(),
            0 => vec![(state, 1.0)],
            1 => forward(grid, state),
            2 => turn(state, [0.1, 0.7, 0.1, 0.1]),
            3 => turn(state, [0.1, 0.15, 0.6, 0.15]),
            _ => turn(state, [0.1, 0.1, 0.1, 0.7]),
        },
        |_, state| match grid.mark(state / 4).to_digit(10) {
            _ if at_goal(state) => vec![(16 + landmarks, 1.0)],
            Some(mark) if state % 4 == SOUTH => vec![(16 + mark as usize, 1.0)],
            _ => sense_walls(grid, state),
        },
        |_, _, next| f64::from(at_goal(next)),
    )
}

fn forward(grid: &Grid, state: usize) -> Vec<(usize, f64)> {
    // The direction of travel and the new heading, in right turns from the old one.
    let outcomes = [(0, 0, 0.8), (1, 1, 0.05), (3, 3, 0.05), (2, 0, 0.025), (2, 2, 0.025)];
    let arrive = |(travel, heading, probability)| {
        let cell = grid.neighbour(state / 4, state + travel);
        (cell.map_or(state, |cell| 4 * cell + (state + heading) % 4), probability)
    };
    outcomes.into_iter().map(arrive).chain([(state, 0.05)]).collect()
}

/// Four sensors, from the highest bit: ahead, right, behind, left. Each fires for a wall 90% of the time, else 5%.
fn sense_walls(grid: &Grid, state: usize) -> Vec<(usize, f64)> {
    let sensor = |reading: usize, side: usize| {
        let fires = if grid.neighbour(state / 4, state + side).is_none() { 0.9 } else { 0.05 };
        if reading & (8 >> side) != 0 { fires } else { 1.0 - fires }
    };
    (0..16).map(|reading| (reading, (0..4).map(|side| sensor(reading, side)).product())).collect()
}
