//! Rock sampling (Smith and Simmons 2004): a simulator of any size, and tables of the same rules while they are small.
//!
//! In the published form the rover leaves by the east edge. In the continuing form there is no exit, and sampling
//! the last good rock starts a new round.

mod rules;
mod state;
mod tables;
mod tours;

use crate::TabularEnv;
use psr_gym_core::{
    AnySimulator, Environment, Error, Observation, Result, Rng, Seed, SimulatedEnv, Spec, Step, TabularModel, options,
};
use rules::Field;
use state::Cell;
use std::sync::Arc;

options! {
    /// The options of `rocksample`.
    pub struct RockSampleOptions {
        /// The side of the grid. Above 15, or with over 11 rocks, there are no tables, and so no ceiling.
        size: usize = 5 => (2, 255),
        /// The number of rocks. Their places are fixed for each size and number.
        rocks: usize = 4 => (1, 64),
        /// The published form, with an exit to the east, and for (7, 8) and (11, 11) the standard places of the rocks.
        exit: bool = false,
    }
}

/// The greatest size, and number of rocks, that have tables.
const TABULAR_SIZE: usize = 15;
const TABULAR_ROCKS: usize = 11;

const ROCKS_7_8: [Cell; 8] = [(2, 0), (0, 1), (3, 1), (6, 3), (2, 4), (3, 4), (5, 5), (1, 6)];
const ROCKS_11_11: [Cell; 11] =
    [(0, 3), (0, 7), (1, 8), (2, 4), (3, 3), (3, 8), (4, 3), (5, 8), (6, 1), (9, 3), (9, 9)];

/// Episodes come from the tables if there are any. A search always takes the simulator, which can guess at values.
pub struct RockSample {
    episodes: Box<dyn Environment>,
    simulator: AnySimulator,
}

impl RockSample {
    pub fn new(RockSampleOptions { size, rocks, exit }: RockSampleOptions) -> Result<Self> {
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

        let field = Arc::new(Field::new(size, places, exit)?);
        let episodes: Box<dyn Environment> = match size <= TABULAR_SIZE && rocks <= TABULAR_ROCKS {
            true => Box::new(TabularEnv::new(tables::model(&field)?)),
            false => Box::new(SimulatedEnv::shared(field.clone())),
        };
        Ok(Self { episodes, simulator: field.into() })
    }
}

impl Environment for RockSample {
    fn spec(&self) -> &Spec {
        self.episodes.spec()
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.episodes.reset(rng)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.episodes.step(action, rng)
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        let Some(episodes) = self.episodes.duplicate()? else { return Ok(None) };
        Ok(Some(Box::new(Self { episodes, simulator: self.simulator.clone() })))
    }

    fn model(&self) -> Option<Arc<TabularModel>> {
        self.episodes.model()
    }

    fn simulator(&self) -> Option<AnySimulator> {
        Some(self.simulator.clone())
    }
}
