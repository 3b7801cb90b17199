//! Heaven and hell (Thrun; in Geffner and Bonet 1998). A state is heaven's side, with the agent's cell.

use super::grid::{Grid, MOVE_NAMES, MOVES, uniform};
use psr_gym_core::{Problem, Result, Space, TabularModel, options};

options! {
    /// The options of `heavenhell`.
    pub struct HeavenHellOptions {
        /// The length of the stem, of each arm, and of the passage to the priest.
        size: usize = 2 => (1, 100),
    }
}

pub fn model(&HeavenHellOptions { size }: &HeavenHellOptions) -> Result<TabularModel> {
    let (wall, floor) = ("#".repeat(size), |cells| ".".repeat(cells));
    let mut map = vec![format!("L{}R", floor(2 * size - 1))];
    map.extend(vec![format!("{wall}."); size - 1]);
    map.extend([format!("{wall}S"), format!("{wall}{}P", floor(size))]);
    let grid = Grid::new(&map);
    let cells = grid.len();
    let mark = |state: usize| grid.mark(state % cells);
    let states: Vec<_> =
        ["left", "right"].iter().flat_map(|side| grid.names().map(move |cell| format!("{side}-{cell}"))).collect();
    // The priest's is the last cell, where the agent hears the side instead of seeing its place.
    let sights = Space::named(grid.names().take(cells - 1).chain(["left".to_owned(), "right".to_owned()]));
    let start = uniform((0..2 * cells).filter(|&state| mark(state) == 'S'));
    TabularModel::builder(states, Problem::new(MOVE_NAMES, sights, 0.99)).start(start.clone()).build(
        |action, state| match mark(state) {
            'L' | 'R' => start.clone(),
            _ => vec![(state / cells * cells + grid.moved(state % cells, MOVES[action]), 1.0)],
        },
        |_, state| vec![(state % cells + if mark(state) == 'P' { state / cells } else { 0 }, 1.0)],
        |_, state, _| match (mark(state), state / cells) {
            ('L', 0) | ('R', 1) => 1.0,
            ('L' | 'R', _) => -1.0,
            _ => 0.0,
        },
    )
}
