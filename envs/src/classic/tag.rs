//! Tag (Pineau, Gordon and Thrun 2003). A state is the robot's cell, with the opponent's or "caught".

use super::grid::{EAST, Grid, MOVE_NAMES, MOVES, NORTH, SOUTH, WEST, uniform};
use psr_gym_core::{Problem, Result, Space, TabularModel, options};

options! {
    /// The options of `tag`.
    pub struct TagOptions {
        /// The length of the hall, which is two cells wide.
        width: usize = 10 => (5, 100),
        /// The depth of the side room, which is three cells wide.
        room_depth: usize = 3 => (0, 30),
    }
}

const CATCH: usize = 4;

pub fn model(options: &TagOptions) -> Result<TabularModel> {
    let mut map = vec![format!("{}...", "#".repeat(options.width - 5)); options.room_depth];
    map.extend([".".repeat(options.width), ".".repeat(options.width)]);
    let grid = Grid::new(&map);
    let caught = grid.len();
    let (join, split) =
        (|robot, opponent| robot * (caught + 1) + opponent, |state| (state / (caught + 1), state % (caught + 1)));
    let opponents = || grid.names().chain(["caught".to_owned()]);
    let states: Vec<_> =
        grid.names().flat_map(|robot| opponents().map(move |opponent| format!("{robot}-{opponent}"))).collect();
    let sights = Space::named(grid.names().chain(["opponent-here".to_owned()]));
    let problem = Problem::new(MOVE_NAMES.into_iter().chain(["catch"]), sights, 0.95);
    let start = uniform((0..states.len()).filter(|&state| split(state).1 != caught));
    TabularModel::builder(states, problem).start(start).build(
        |action, state| match (action, split(state)) {
            (CATCH, (robot, opponent)) if robot == opponent => vec![(join(robot, caught), 1.0)],
            (_, (_, opponent)) if action == CATCH || opponent == caught => vec![(state, 1.0)],
            (_, (robot, opponent)) => {
                let moved = grid.moved(robot, MOVES[action]);
                flee(&grid, robot, opponent).into_iter().map(|(opponent, p)| (join(moved, opponent), p)).collect()
            }
        },
        |action, state| {
            let (robot, opponent) = split(state);
            vec![(if robot == opponent && action != CATCH { caught } else { robot }, 1.0)]
        },
        |action, state, _| match (action, split(state)) {
            (CATCH, (_, opponent)) if opponent == caught => 0.0,
            (CATCH, (robot, opponent)) if robot == opponent => 10.0,
            (CATCH, _) => -10.0,
            _ => -1.0,
        },
    )
}

/// The opponent stays with probability 0.2, and otherwise moves away along either axis.
fn flee(grid: &Grid, robot: usize, opponent: usize) -> Vec<(usize, f64)> {
    let ((robot_x, robot_y), (x, y)) = (grid.place(robot), grid.place(opponent));
    let away = [(EAST, x - robot_x), (WEST, robot_x - x), (SOUTH, y - robot_y), (NORTH, robot_y - y)];
    let step = |(direction, lead): (usize, isize)| (grid.moved(opponent, direction), 0.2 * (1 + lead.signum()) as f64);
    away.into_iter().map(step).chain([(opponent, 0.2)]).collect()
}
