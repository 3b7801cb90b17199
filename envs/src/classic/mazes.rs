//! Small mazes that restart after their goal.

use super::grid::{EAST, Grid, MOVE_NAMES, MOVES, WEST, uniform};
use psr_gym_core::{Problem, Result, Space, TabularModel};

/// The 1-D maze (Littman, Cassandra and Kaelbling 1995). The first state may be the goal.
pub fn one_d() -> Result<TabularModel> {
    let problem = Problem::new(["west", "east"], Space::named(["nothing", "goal"]), 0.75);
    seek_goal(&Grid::new(&["0010"]), problem, &[WEST, EAST], true)
}

/// The cheese maze (McCallum 1993). Cells with the same walls look alike.
pub fn cheese() -> Result<TabularModel> {
    let sights = ["north-west", "corridor", "junction", "north-east", "shaft", "dead-end", "cheese"];
    seek_goal(
        &Grid::new(&["01213", "4#4#4", "5#6#5"]),
        Problem::new(MOVE_NAMES, Space::named(sights), 0.95),
        &MOVES,
        false,
    )
}

/// The 4 × 4 grid (Cassandra, Kaelbling and Littman 1994).
pub fn four_by_four() -> Result<TabularModel> {
    let problem = Problem::new(MOVE_NAMES, Space::named(["nothing", "goal"]), 0.95);
    seek_goal(&Grid::new(&["0000", "0000", "0000", "0001"]), problem, &MOVES, false)
}

/// Each cell's mark is its observation, and the last observation is the goal. Arriving there earns
/// 1, and the next step leads to any other cell.
fn seek_goal(grid: &Grid, problem: Problem, moves: &[usize], may_start_at_goal: bool) -> Result<TabularModel> {
    let goal = problem.observations.size() - 1;
    let at_goal = |cell| sight(grid, cell) == goal;
    let restart = uniform((0..grid.len()).filter(|&cell| !at_goal(cell)));
    let start = if may_start_at_goal { uniform(0..grid.len()) } else { restart.clone() };
    TabularModel::builder(grid.names(), problem).start(start).build(
        |action, cell| if at_goal(cell) { restart.clone() } else { vec![(grid.moved(cell, moves[action]), 1.0)] },
        |_, cell| vec![(sight(grid, cell), 1.0)],
        |_, _, next| f64::from(at_goal(next)),
    )
}

/// The 4 × 3 grid (Parr and Russell 1995). The agent senses the walls to its west and east.
pub fn four_by_three() -> Result<TabularModel> {
    let grid = Grid::new(&["0224", "3#05", "0221"]);
    let problem = Problem::new(MOVE_NAMES, Space::named(["left", "right", "neither", "both", "good", "bad"]), 0.95);
    let restart = uniform((0..grid.len()).filter(|&cell| sight(&grid, cell) < 4));
    // In the benchmark as it is used, one slip into the south wall goes west instead of staying.
    let slide = |cell, direction, turn| match (grid.place(cell), direction, turn) {
        ((2, 2), EAST, 1) => grid.moved(cell, WEST),
        _ => grid.moved(cell, direction + turn),
    };
    let slip = |cell, direction| [(0, 0.8), (1, 0.1), (3, 0.1)].map(|(turn, p)| (slide(cell, direction, turn), p));
    TabularModel::builder(grid.names(), problem).start(restart.clone()).build(
        |action, cell| if sight(&grid, cell) < 4 { slip(cell, MOVES[action]).to_vec() } else { restart.clone() },
        |_, cell| vec![(sight(&grid, cell), 1.0)],
        |_, cell, _| match grid.mark(cell) {
            '4' => 1.0,
            '5' => -1.0,
            _ => -0.04,
        },
    )
}

fn sight(grid: &Grid, cell: usize) -> usize {
    grid.mark(cell) as usize - '0' as usize
}
