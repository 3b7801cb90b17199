//! The rules, as a simulator.

use super::state::{Cell, DISCOUNT, REWARD, State};
use super::tours::Tours;
use crate::classic::grid::MOVE_NAMES;
use psr_gym_core::{Factors, Observation, ObservationRef, Problem, Result, Rng, Simulator, Space, Step};
use std::sync::OnceLock;

const EAST: usize = 2;
const SAMPLE: usize = 4;
/// The distance at which the sensor's edge over chance has halved.
const HALF_RANGE: f64 = 20.0;
/// In the published form, leaving by another edge or sampling bare ground costs this, and ends the episode.
const BLUNDER: f64 = -100.0;
/// The signals of the published form. The continuing one has the first two, after its cells.
const SIGNALS: [&str; 3] = ["good", "bad", "none"];
const GOOD: usize = 0;
const BAD: usize = 1;
const NO_READING: usize = 2;

pub struct Field {
    pub size: usize,
    /// Where each rock is.
    pub places: Vec<Cell>,
    pub has_exit: bool,
    problem: Problem,
    /// For each cell: where each move leads unless that is off the field, and the bit of its rock or 0.
    moves: Vec<[Option<usize>; 4]>,
    rock_bits: Vec<u64>,
    /// The chance of a right reading: `[cells, rocks]`
    accuracies: Vec<f64>,
    tours: OnceLock<Tours>,
}

impl Field {
    pub fn new(size: usize, places: Vec<Cell>, has_exit: bool) -> Result<Self> {
        let cells = || (0..size * size).map(|cell| (cell / size, cell % size));
        let moves = |(x, y): Cell| {
            let neighbours = [(x, y + 1), (x, y.wrapping_sub(1)), (x + 1, y), (x.wrapping_sub(1), y)];
            neighbours.map(|(x, y)| (x < size && y < size).then(|| x * size + y))
        };
        let accuracy = |(x, y): Cell, rock: Cell| {
            let distance = (x.abs_diff(rock.0) as f64).hypot(y.abs_diff(rock.1) as f64);
            0.5 + 0.5 * (-distance / HALF_RANGE).exp2()
        };

        let checks = (0..places.len()).map(|rock| format!("check-{rock}"));
        let actions: Vec<String> = MOVE_NAMES.into_iter().chain(["sample"]).map(String::from).chain(checks).collect();
        let problem = match has_exit {
            true => factors(size, Vec::new()).problem(actions, DISCOUNT)?,
            false => {
                Problem::new(actions, Space::named(cell_names(size).chain(["good".into(), "bad".into()])), DISCOUNT)
            }
        };
        Ok(Self {
            moves: cells().map(moves).collect(),
            rock_bits: cells()
                .map(|cell| places.iter().position(|&rock| rock == cell).map_or(0, |rock| 1 << rock))
                .collect(),
            accuracies: cells().flat_map(|cell| places.iter().map(move |&rock| accuracy(cell, rock))).collect(),
            tours: OnceLock::new(),
            size,
            places,
            has_exit,
            problem,
        })
    }

    pub fn home(&self) -> usize {
        self.size / 2
    }

    pub fn outside(&self) -> usize {
        self.size * self.size
    }

    /// The next state and the reward. In the continuing form, no good rock is then left if a new round is due.
    #[inline]
    pub fn outcome(&self, State { cell, good }: State, action: usize) -> (State, f64) {
        let (cell, good, reward) = match action {
            _ if cell == self.outside() => (cell, good, 0.0),
            ..SAMPLE => match self.moves[cell][action] {
                Some(next) => (next, good, 0.0),
                None if self.has_exit => (self.outside(), good, if action == EAST { REWARD } else { BLUNDER }),
                None => (cell, good, 0.0),
            },
            SAMPLE => match self.rock_bits[cell] {
                0 if self.has_exit => (self.outside(), good, BLUNDER),
                bit => (cell, good & !bit, if good & bit != 0 { REWARD } else { -REWARD }),
            },
            _ => (cell, good, 0.0),
        };
        (State { cell, good }, reward)
    }

    pub fn is_round_over(&self, next: State, action: usize) -> bool {
        !self.has_exit && action == SAMPLE && next.good == 0 && self.rock_bits[next.cell] != 0
    }

    /// The likelier signal on arriving in `state`, its chance, and the other signal.
    #[inline]
    pub fn signals(&self, state: State, action: usize) -> (usize, f64, usize) {
        let first = if self.has_exit { 0 } else { self.outside() };
        match action.checked_sub(SAMPLE + 1).filter(|_| state.cell != self.outside()) {
            Some(rock) => {
                let [right, wrong] = if state.good >> rock & 1 == 1 { [GOOD, BAD] } else { [BAD, GOOD] };
                (first + right, self.accuracies[state.cell * self.places.len() + rock], first + wrong)
            }
            None if self.has_exit => (NO_READING, 1.0, NO_READING),
            None => (state.cell, 1.0, state.cell),
        }
    }

    /// In the published form the rover's cell is always seen too.
    #[inline]
    fn symbol(&self, state: State, signal: usize) -> usize {
        if self.has_exit { state.cell * (SIGNALS.len() + 1) + signal } else { signal }
    }

    #[inline]
    fn tours(&self) -> Option<&Tours> {
        self.has_exit.then(|| self.tours.get_or_init(|| Tours::new(self.size, &self.places)))
    }
}

impl Simulator for Field {
    type State = State;

    fn problem(&self) -> &Problem {
        &self.problem
    }

    fn start(&self, rng: &mut Rng) -> Result<State> {
        loop {
            let good = rng.bits() >> (u64::BITS as usize - self.places.len());
            if good != 0 || self.has_exit {
                return Ok(State { cell: self.home(), good });
            }
        }
    }

    #[inline(always)]
    fn step(&self, state: &mut State, action: usize, rng: &mut Rng) -> Result<Step> {
        let (next, reward) = self.outcome(*state, action);
        *state = if self.is_round_over(next, action) { self.start(rng)? } else { next };
        let (likelier, chance, other) = self.signals(*state, action);
        let signal = if chance == 1.0 || rng.chance(chance) { likelier } else { other };
        Ok(Step::new(Observation::Discrete(self.symbol(*state, signal)), reward)
            .terminated(state.cell == self.outside()))
    }

    fn first_observation(&self, &state: &State) -> Result<Option<Observation>> {
        Ok(self.has_exit.then(|| Observation::Discrete(self.symbol(state, SIGNALS.len()))))
    }

    #[inline]
    fn likelihood(&self, action: usize, &state: &State, observation: ObservationRef) -> Result<Option<f64>> {
        let (likelier, chance, other) = self.signals(state, action);
        let is_seen = |signal| f64::from(observation.symbol() == Some(self.symbol(state, signal)));
        Ok(Some(is_seen(likelier) * chance + is_seen(other) * (1.0 - chance)))
    }

    #[inline]
    fn guess(&self, &state: &State) -> Result<Option<f64>> {
        Ok(self.tours().map(|tours| tours.best(state)))
    }

    #[inline]
    fn blind_value(&self, state: &State) -> Option<f64> {
        self.tours().map(|tours| tours.leaving(state.cell))
    }

    fn key(&self, state: &State) -> Option<u64> {
        let first = 1u64.checked_shl(self.places.len() as u32)?.checked_mul(self.outside() as u64 + 1);
        first.map(|_| ((state.cell as u64) << self.places.len()) + state.good)
    }
}

pub fn cell_names(size: usize) -> impl Iterator<Item = String> {
    (0..size * size).map(move |cell| format!("at-{}-{}", cell / size, cell % size))
}

/// Those of the published form, whose rocks have these names.
pub fn factors(size: usize, hidden: Vec<String>) -> Factors {
    let visible = cell_names(size).chain(["outside".to_owned()]).collect();
    Factors { visible, hidden, signals: SIGNALS.map(String::from).into() }
}
