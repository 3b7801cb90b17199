//! Pocman (Silver and Veness 2010): Pac-Man, who senses only what is near or in sight.

use super::grid::{Grid, MOVE_NAMES, MOVES};
use psr_gym_core::{Observation, Problem, Result, Rng, Simulator, Space, Step, combined_names};

/// `.` may hold food, `o` holds a power pill, and `P` is where Pocman starts. The ghosts start on `G` and `g`, and come
/// back on `G`. The two cells `T` are joined by a tunnel.
const MAZE: [&str; 19] = [
    ".................",
    ".##.###.#.###.##.",
    "o...............o",
    ".##.#.#####.#.##.",
    "....#...#...#....",
    "###.###.#.###.###",
    "###.#       #.###",
    "###.# # gg# #.###",
    "T  .# # Gg# #.  T",
    "###.# ##### #.###",
    "###.#       #.###",
    "###.#.#####.#.###",
    "........P........",
    ".##.###.#.###.##.",
    "o.#...........#.o",
    "#.#.#.#####.#.#.#",
    "....#...#...#....",
    ".######.#.######.",
    ".................",
];
const FOOD_CHANCE: f64 = 0.5;
const POWER_STEPS: u8 = 15;
/// A ghost that is nearer than this chases Pocman with the first chance. While he has power it flees, or with the second stays.
const GHOST_RANGE: usize = 6;
const CHASE_CHANCE: f64 = 0.75;
const SLIP_CHANCE: f64 = 0.25;
const HEARING_RANGE: usize = 2;

const STEP_REWARD: f64 = -1.0;
const WALL_REWARD: f64 = -25.0;
const FOOD_REWARD: f64 = 10.0;
const GHOST_REWARD: f64 = 25.0;
const DEATH_REWARD: f64 = -100.0;
const CLEARED_REWARD: f64 = 1000.0;
const DISCOUNT: f64 = 0.95;

/// A set of cells.
#[derive(Clone, Copy, Default, PartialEq)]
struct Cells([u64; 4]);

impl Cells {
    fn of(cells: impl IntoIterator<Item = usize>) -> Self {
        let mut set = Self::default();
        cells.into_iter().for_each(|cell| set.set(cell, true));
        set
    }

    fn has(&self, cell: usize) -> bool {
        self.0[cell / 64] >> (cell % 64) & 1 == 1
    }

    fn set(&mut self, cell: usize, is_in: bool) {
        self.0[cell / 64] = self.0[cell / 64] & !(1 << (cell % 64)) | u64::from(is_in) << (cell % 64);
    }
}

#[derive(Clone, Copy)]
struct Ghost {
    cell: u8,
    /// The direction that would undo its last move, which it does not take.
    behind: Option<u8>,
}

#[derive(Clone)]
pub struct State {
    cell: usize,
    ghosts: [Ghost; 4],
    power_steps: u8,
    food: Cells,
    /// Whether a cell holds food is drawn only when that first matters. The game is the same, and no particle of a
    /// belief is wrong about a far cell before its time.
    undecided: Cells,
}

impl State {
    fn has_food(&mut self, cell: usize, rng: &mut Rng) -> bool {
        if self.undecided.has(cell) {
            self.undecided.set(cell, false);
            self.food.set(cell, rng.chance(FOOD_CHANCE));
        }
        self.food.has(cell)
    }
}

/// What is fixed about one cell. Directions are clockwise from north.
struct Surroundings {
    neighbours: [Option<usize>; 4],
    in_sight: [Cells; 4],
    /// Itself, and the cells beside it and diagonal to it.
    in_smell: Vec<usize>,
}

pub struct Pocman {
    problem: Problem,
    grid: Grid,
    surroundings: Vec<Surroundings>,
    first: State,
    ghosts_home: usize,
}

impl Pocman {
    pub fn new() -> Result<Self> {
        let grid = Grid::new(&MAZE);
        let marked = |marks: &str| (0..grid.len()).filter(|&cell| marks.contains(grid.mark(cell))).collect::<Vec<_>>();
        let tunnel = marked("T");
        let surroundings_of = |cell: usize| {
            // The tunnel runs east from the last of its cells, and west from the first.
            let through_tunnel =
                [None, (cell == tunnel[1]).then_some(tunnel[0]), None, (cell == tunnel[0]).then_some(tunnel[1])];
            let line = |direction| {
                std::iter::successors(Some(cell), |&cell| grid.neighbour(cell, direction)).skip(1).collect::<Vec<_>>()
            };
            let (x, y) = grid.place(cell);
            let is_near = |&other: &usize| grid.place(other).0.abs_diff(x).max(grid.place(other).1.abs_diff(y)) <= 1;
            Surroundings {
                neighbours: std::array::from_fn(|direction| {
                    grid.neighbour(cell, direction).or(through_tunnel[direction])
                }),
                in_sight: std::array::from_fn(|direction| Cells::of(line(direction))),
                in_smell: (0..grid.len()).filter(is_near).collect(),
            }
        };

        let lair = marked("Gg");
        let first = State {
            cell: marked("P")[0],
            ghosts: std::array::from_fn(|ghost| Ghost { cell: lair[ghost] as u8, behind: None }),
            power_steps: 0,
            food: Cells::of(marked("o")),
            undecided: Cells::of(marked(".P")),
        };
        let surroundings = (0..grid.len()).map(surroundings_of).collect();
        Ok(Self { problem: problem()?, surroundings, first, ghosts_home: marked("G")[0], grid })
    }

    fn distance(&self, first: usize, second: usize) -> usize {
        let (first, second) = (self.grid.place(first), self.grid.place(second));
        first.0.abs_diff(second.0) + first.1.abs_diff(second.1)
    }

    fn moved(&self, ghost: Ghost, state: &State, rng: &mut Rng) -> Ghost {
        let neighbours = self.surroundings[usize::from(ghost.cell)].neighbours;
        let ways = (0..4).filter(|&direction| Some(direction) != ghost.behind);
        let mut ways = ways.filter_map(|direction| Some((direction, neighbours[usize::from(direction)]?)));
        let from_pocman = |&(_, cell): &(u8, usize)| self.distance(cell, state.cell);

        let is_near = self.distance(ghost.cell.into(), state.cell) < GHOST_RANGE;
        let way = match (is_near, state.power_steps > 0) {
            (true, true) if rng.chance(SLIP_CHANCE) => None,
            (true, true) => ways.max_by_key(from_pocman),
            (true, false) if rng.chance(CHASE_CHANCE) => ways.min_by_key(from_pocman),
            _ => ways.nth(rng.below(ways.clone().count())),
        };
        match way {
            Some((direction, cell)) => Ghost { cell: cell as u8, behind: Some((direction + 2) % 4) },
            None => Ghost { behind: None, ..ghost },
        }
    }

    /// Ten bits, in the order of the problem's parts.
    fn senses(&self, state: &mut State, rng: &mut Rng) -> Observation {
        let Surroundings { neighbours, in_sight, in_smell } = &self.surroundings[state.cell];
        let ghosts = state.ghosts.map(|ghost| usize::from(ghost.cell));
        let walls = neighbours.map(|neighbour| neighbour.is_none());
        let sightings = in_sight.map(|line| ghosts.iter().any(|&ghost| line.has(ghost)));
        let smells = in_smell.iter().any(|&cell| state.has_food(cell, rng));
        let hears = ghosts.iter().any(|&ghost| self.distance(ghost, state.cell) <= HEARING_RANGE);
        let bits = walls.into_iter().chain(sightings).chain([smells, hears]);
        Observation::Discrete(bits.fold(0, |symbol, bit| 2 * symbol + usize::from(bit)))
    }
}

fn problem() -> Result<Problem> {
    let senses = ["wallN", "wallE", "wallS", "wallW", "ghostN", "ghostE", "ghostS", "ghostW", "food", "noise"];
    let values = senses.map(|sense| [String::new(), sense.to_owned()]);
    let mut names = combined_names("observations", &values.each_ref().map(|values| &values[..]))?;
    names[0] = "nothing".to_owned();
    let mut problem = Problem::new(MOVE_NAMES, Space::Discrete(names), DISCOUNT);
    problem.parts = vec![2; senses.len()];
    Ok(problem)
}

impl Simulator for Pocman {
    type State = State;

    fn problem(&self) -> &Problem {
        &self.problem
    }

    fn start(&self, _: &mut Rng) -> Result<State> {
        Ok(self.first.clone())
    }

    fn step(&self, state: &mut State, action: usize, rng: &mut Rng) -> Result<Step> {
        let mut reward = STEP_REWARD;
        match self.surroundings[state.cell].neighbours[MOVES[action]] {
            Some(cell) => state.cell = cell,
            None => reward += WALL_REWARD,
        }
        state.power_steps = state.power_steps.saturating_sub(1);

        let mut is_dead = false;
        for number in 0..state.ghosts.len() {
            let before = state.ghosts[number];
            state.ghosts[number] = self.moved(before, state, rng);
            let meets = [before, state.ghosts[number]].iter().any(|ghost| usize::from(ghost.cell) == state.cell);
            if meets && state.power_steps > 0 {
                reward += GHOST_REWARD;
                state.ghosts[number] = Ghost { cell: self.ghosts_home as u8, behind: None };
            }
            is_dead |= meets && state.power_steps == 0;
        }

        // He smells the food in his own cell before he eats it.
        let observation = self.senses(state, rng);
        if is_dead {
            return Ok(Step::new(observation, reward + DEATH_REWARD).terminated(true));
        }
        if !state.has_food(state.cell, rng) {
            return Ok(Step::new(observation, reward));
        }

        state.food.set(state.cell, false);
        if self.grid.mark(state.cell) == 'o' {
            state.power_steps = POWER_STEPS;
        }
        let is_cleared = state.food == Cells::default() && !(0..self.grid.len()).any(|cell| state.has_food(cell, rng));
        Ok(Step::new(observation, reward + if is_cleared { CLEARED_REWARD } else { FOOD_REWARD })
            .terminated(is_cleared))
    }
}
