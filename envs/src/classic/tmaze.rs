//! The T-maze (Bakker 2001). State `2·position + side` knows which side pays; the last state is the end.

use super::grid::{MOVE_NAMES, uniform};
use psr_gym_core::{Problem, Result, Space, TabularModel, options};

options! {
    /// The options of `tmaze`.
    pub struct TMazeOptions {
        /// The cells between the cue and the junction.
        length: usize = 5 => (1, 10_000),
    }
}

pub fn model(options: &TMazeOptions) -> Result<TabularModel> {
    let junction = options.length + 1;
    let end = 2 * junction + 2;
    let states = (0..=junction).flat_map(|at| [format!("north-{at}"), format!("south-{at}")]).chain(["end".to_owned()]);
    let problem =
        Problem::new(MOVE_NAMES, Space::named(["cue-north", "cue-south", "corridor", "junction", "end"]), 0.9);
    TabularModel::builder(states, problem).start(uniform(0..2)).build(
        |action, state| {
            let next = match (action, state / 2) {
                _ if state == end => end,
                (0 | 1, at) if at == junction => end,
                (2, at) if at < junction => state + 2,
                (3, 1..) => state - 2,
                _ => state,
            };
            vec![(next, 1.0)]
        },
        |_, state| vec![(if state < 2 { state } else { 2 + (state / 2 + 1).saturating_sub(junction) }, 1.0)],
        |action, state, next| match (state != end && next == end, action == state % 2) {
            (true, true) => 4.0,
            (true, false) => -0.1,
            (false, _) => 0.0,
        },
    )
}
