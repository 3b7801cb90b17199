//! Rock sampling (Smith and Simmons 2004), in its continuing form: there is no exit, and sampling
//! the last good rock starts a new round. A state is the rover's cell, with one bit per good rock.

use super::grid::{MOVE_NAMES, uniform};
use psr_gym_core::{Error, Problem, Result, Seed, Space, TabularModel, options};

options! {
    /// The options of `rocksample`.
    pub struct RockSampleOptions {
        /// The side of the grid.
        size: usize = 5 => (2, 15),
        /// The number of rocks. Their places are fixed for each size and number.
        rocks: usize = 4 => (1, 11),
    }
}

const SAMPLE: usize = 4;
/// The distance at which the sensor's edge over chance has halved.
const HALF_RANGE: f64 = 20.0;

pub fn model(&RockSampleOptions { size, rocks }: &RockSampleOptions) -> Result<TabularModel> {
    if rocks > size * size {
        return Err(Error::option("rocks", "is more than there are cells; use fewer rocks or a larger size"));
    }
    let mut places: Vec<(usize, usize)> = (0..size * size).map(|cell| (cell / size, cell % size)).collect();
    let cells: Vec<String> = places.iter().map(|(x, y)| format!("at-{x}-{y}")).collect();
    match (size, rocks) {
        (5, 4) => places = vec![(0, 1), (2, 0), (2, 3), (4, 4)],
        _ => Seed::new(0).child("rocks").rng().shuffle(&mut places),
    }
    let join = |(x, y): (usize, usize), good: usize| ((x * size + y) << rocks) + good;
    let split = |state: usize| (((state >> rocks) / size, (state >> rocks) % size), state % (1 << rocks));
    let rock_bit = |place| places[..rocks].iter().position(|&rock| rock == place).map(|rock| 1 << rock);

    let states = cells.iter().flat_map(|cell| (0..1 << rocks).map(move |good| format!("{cell}-{good:0rocks$b}")));
    let actions = MOVE_NAMES
        .into_iter()
        .chain(["sample"])
        .map(String::from)
        .chain((0..rocks).map(|rock| format!("check-{rock}")));
    let sights = Space::named(cells.iter().map(String::as_str).chain(["good", "bad"]));
    let start = uniform((1..1 << rocks).map(|good| join((0, size / 2), good)));
    TabularModel::builder(states, Problem::new(actions, sights, 0.95)).start(start.clone()).build(
        |action, state| {
            let ((x, y), good) = split(state);
            let (up, down) = (|at: usize| (at + 1).min(size - 1), |at: usize| at.saturating_sub(1));
            let next = match (action, rock_bit((x, y))) {
                (..SAMPLE, _) => join([(x, up(y)), (x, down(y)), (up(x), y), (down(x), y)][action], good),
                (SAMPLE, Some(bit)) if good & !bit == 0 => return start.clone(),
                (SAMPLE, Some(bit)) => join((x, y), good & !bit),
                _ => state,
            };
            vec![(next, 1.0)]
        },
        |action, state| {
            let Some(rock) = action.checked_sub(SAMPLE + 1) else { return vec![(state >> rocks, 1.0)] };
            let ((x, y), good) = split(state);
            let distance = (x.abs_diff(places[rock].0) as f64).hypot(y.abs_diff(places[rock].1) as f64);
            let (right, bad) = (0.5 + 0.5 * (-distance / HALF_RANGE).exp2(), 1 - (good >> rock & 1));
            vec![(cells.len() + bad, right), (cells.len() + 1 - bad, 1.0 - right)]
        },
        |action, state, _| match (action, split(state)) {
            (SAMPLE, (place, good)) if rock_bit(place).is_some_and(|bit| good & bit != 0) => 10.0,
            (SAMPLE, _) => -10.0,
            _ => 0.0,
        },
    )
}
