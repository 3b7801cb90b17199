//! Load and unload (Meuleau, Peshkin, Kim and Kaelbling 1999).

use psr_gym_core::{Problem, Result, Space, TabularModel, options};

options! {
    /// The options of `loadunload`.
    pub struct LoadUnloadOptions {
        /// The segments of the road.
        length: usize = 5 => (3, 10_000),
    }
}

/// State `2·segment` is loaded and `2·segment + 1` empty. A step taken from the left end loads, one
/// from the right end unloads, and either earns 1 if it changes the cargo.
pub fn model(options: &LoadUnloadOptions) -> Result<TabularModel> {
    let last = options.length - 1;
    let states = (0..=last).flat_map(|segment| [format!("loaded-{segment}"), format!("empty-{segment}")]);
    let problem = Problem::new(["right", "left"], Space::named(["loading", "unloading", "travel"]), 0.95);
    let end = |state: usize| [0, last].iter().position(|&segment| segment == state / 2);
    TabularModel::builder(states, problem).build(
        |action, state| {
            let segment = if action == 0 { last.min(state / 2 + 1) } else { (state / 2).saturating_sub(1) };
            vec![(2 * segment + end(state).unwrap_or(state % 2), 1.0)]
        },
        |_, state| vec![(end(state).unwrap_or(2), 1.0)],
        |_, state, next| f64::from(state % 2 != next % 2),
    )
}
