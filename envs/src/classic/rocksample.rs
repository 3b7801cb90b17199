//! Rock sampling (Smith and Simmons 2004). A state is the rover's cell, with one bit per good rock.
//!
//! In the published form the rover leaves by the east edge. In the continuing form there is no exit, and sampling
//! the last good rock starts a new round.

use super::grid::{MOVE_NAMES, uniform};
use psr_gym_core::{Error, Factors, Problem, Result, Seed, Space, TabularModel, options};

options! {
    /// The options of `rocksample`.
    pub struct RockSampleOptions {
        /// The side of the grid.
        size: usize = 5 => (2, 15),
        /// The number of rocks. Their places are fixed for each size and number.
        rocks: usize = 4 => (1, 11),
        /// The published form, with an exit to the east, and for (7, 8) and (11, 11) the standard places of the rocks.
        exit: bool = false,
    }
}

const EAST: usize = 2;
const SAMPLE: usize = 4;
/// The distance at which the sensor's edge over chance has halved.
const HALF_RANGE: f64 = 20.0;
const DISCOUNT: f64 = 0.95;
const REWARD: f64 = 10.0;
/// In the published form, leaving by another edge or sampling bare ground costs this, and ends the episode.
const BLUNDER: f64 = -100.0;

type Cell = (usize, usize);

const ROCKS_7_8: [Cell; 8] = [(2, 0), (0, 1), (3, 1), (6, 3), (2, 4), (3, 4), (5, 5), (1, 6)];
const ROCKS_11_11: [Cell; 11] =
    [(0, 3), (0, 7), (1, 8), (2, 4), (3, 3), (3, 8), (4, 3), (5, 8), (6, 1), (9, 3), (9, 9)];

pub fn model(&RockSampleOptions { size, rocks, exit }: &RockSampleOptions) -> Result<TabularModel> {
    if rocks > size * size {
        return Err(Error::option("rocks", "is more than there are cells; use fewer rocks or a larger size"));
    }
    let mut places: Vec<Cell> = (0..size * size).map(|cell| (cell / size, cell % size)).collect();
    match (size, rocks) {
        (5, 4) => places = vec![(0, 1), (2, 0), (2, 3), (4, 4)],
        (7, 8) if exit => places = ROCKS_7_8.into(),
        (11, 11) if exit => places = ROCKS_11_11.into(),
        _ => Seed::new(0).child("rocks").rng().shuffle(&mut places),
    }
    places.truncate(rocks);
    let field = Field { size, places };
    if exit { field.published() } else { field.continuing() }
}

struct Field {
    size: usize,
    /// Where each rock is.
    places: Vec<Cell>,
}

impl Field {
    fn continuing(&self) -> Result<TabularModel> {
        let (cells, rocks) = (self.cell_names(), self.places.len());
        let states = cells.iter().flat_map(|cell| self.rock_names().map(move |good| format!("{cell}-{good}")));
        let sights = Space::named(cells.iter().map(String::as_str).chain(["good", "bad"]));
        let start = uniform((1..1 << rocks).map(|good| self.join((0, self.size / 2), good)));
        TabularModel::builder(states, Problem::new(self.actions(), sights, DISCOUNT)).start(start.clone()).build(
            |action, state| {
                let (cell, good) = self.split(state);
                let next = match (action, self.rock_bit(cell)) {
                    (..SAMPLE, _) => self.join(self.moved(cell, action).unwrap_or(cell), good),
                    (SAMPLE, Some(bit)) if good & !bit == 0 => return start.clone(),
                    (SAMPLE, Some(bit)) => self.join(cell, good & !bit),
                    _ => state,
                };
                vec![(next, 1.0)]
            },
            |action, state| self.reading(action, state, cells.len()).unwrap_or_else(|| vec![(state >> rocks, 1.0)]),
            |action, state, _| match (action, self.split(state)) {
                (SAMPLE, (cell, good)) if self.rock_bit(cell).is_some_and(|bit| good & bit != 0) => REWARD,
                (SAMPLE, _) => -REWARD,
                _ => 0.0,
            },
        )
    }

    /// The rover's cell is visible, and one more cell stands for having left.
    fn published(&self) -> Result<TabularModel> {
        const NO_READING: usize = 2;
        let (outside, rocks) = ((self.size, 0), self.places.len());
        let step = |action: usize, state: usize| {
            let (cell, good) = self.split(state);
            let (cell, good, reward) = match (action, self.rock_bit(cell)) {
                _ if cell == outside => (cell, good, 0.0),
                (..SAMPLE, _) => match self.moved(cell, action) {
                    Some(next) => (next, good, 0.0),
                    None => (outside, good, if action == EAST { REWARD } else { BLUNDER }),
                },
                (SAMPLE, Some(bit)) => (cell, good & !bit, if good & bit != 0 { REWARD } else { -REWARD }),
                (SAMPLE, None) => (outside, good, BLUNDER),
                _ => (cell, good, 0.0),
            };
            (self.join(cell, good), reward)
        };
        let reading = |action, state| self.reading(action, state, 0).filter(|_| self.split(state).0 != outside);

        let factors = Factors {
            visible: self.cell_names().into_iter().chain(["outside".to_owned()]).collect(),
            hidden: self.rock_names().collect(),
            signals: ["good", "bad", "none"].map(String::from).into(),
        };
        let start = uniform((0..1 << rocks).map(|good| self.join((0, self.size / 2), good)));
        factors.builder(self.actions().collect(), DISCOUNT)?.start(start).build(
            |action, state| vec![(step(action, state).0, 1.0)],
            |action, state| reading(action, state).unwrap_or_else(|| vec![(NO_READING, 1.0)]),
            |action, state, _| step(action, state).1,
        )
    }

    /// If `action` checks a rock: the chances of "good", whose number is `good_symbol`, and of "bad" after it.
    fn reading(&self, action: usize, state: usize, good_symbol: usize) -> Option<Vec<(usize, f64)>> {
        let (rock, ((x, y), good)) = (action.checked_sub(SAMPLE + 1)?, self.split(state));
        let distance = (x.abs_diff(self.places[rock].0) as f64).hypot(y.abs_diff(self.places[rock].1) as f64);
        let (right, bad) = (0.5 + 0.5 * (-distance / HALF_RANGE).exp2(), 1 - (good >> rock & 1));
        Some(vec![(good_symbol + bad, right), (good_symbol + 1 - bad, 1.0 - right)])
    }

    /// The cell that a move leads to, unless that is off the field.
    fn moved(&self, (x, y): Cell, action: usize) -> Option<Cell> {
        let (x, y) = [(x, y + 1), (x, y.wrapping_sub(1)), (x + 1, y), (x.wrapping_sub(1), y)][action];
        (x < self.size && y < self.size).then_some((x, y))
    }

    fn join(&self, (x, y): Cell, good: usize) -> usize {
        ((x * self.size + y) << self.places.len()) + good
    }

    fn split(&self, state: usize) -> (Cell, usize) {
        let cell = state >> self.places.len();
        ((cell / self.size, cell % self.size), state % (1 << self.places.len()))
    }

    fn rock_bit(&self, cell: Cell) -> Option<usize> {
        self.places.iter().position(|&rock| rock == cell).map(|rock| 1 << rock)
    }

    fn actions(&self) -> impl Iterator<Item = String> {
        let checks = (0..self.places.len()).map(|rock| format!("check-{rock}"));
        MOVE_NAMES.into_iter().chain(["sample"]).map(String::from).chain(checks)
    }

    fn cell_names(&self) -> Vec<String> {
        (0..self.size * self.size).map(|cell| format!("at-{}-{}", cell / self.size, cell % self.size)).collect()
    }

    fn rock_names(&self) -> impl Iterator<Item = String> + use<> {
        let rocks = self.places.len();
        (0..1 << rocks).map(move |good| format!("{good:0rocks$b}"))
    }
}
