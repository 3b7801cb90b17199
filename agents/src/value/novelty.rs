//! How new a state is: one over the root of the visits to its cell in a random grid (Tang et al. 2017).
//!
//! There are two grids, whose novelties are multiplied. One is over the predictive state and the present observation.
//! The other is over the observation alone, so that a new place counts for more than a new way to an old one.
//!
//! Visits are counted in the steps that are replayed, and fade. So the counts follow the data, and recover when the state changes.

use psr_gym_core::Rng;
use psr_gym_planning::network::Dense;
use std::ops::Range;

/// The grid has this many axes, each a random direction, and its cells are this many standard deviations wide.
const AXES: usize = 4;
const CELL_SIZE: f64 = 0.5;
/// Cells are hashed to this many counts.
const COUNTS: usize = 1 << 16;
/// The share of the counts that is kept from one sweep of replay to the next.
const KEPT: f32 = 0.95;

pub struct Novelty {
    grids: [Grid; 2],
}

impl Novelty {
    /// Grids that suit `inputs` `[rows, width]`, which begin with a state and have the observation at `present`.
    pub fn new(inputs: &[f32], width: usize, present: Range<usize>, rng: &mut Rng) -> Self {
        Self { grids: [0..present.end, present].map(|used| Grid::new(inputs, width, used, rng)) }
    }

    pub fn fade(&mut self) {
        const VANISHED: f32 = 1e-3;
        let counts = self.grids.iter_mut().flat_map(|grid| &mut grid.visits);
        counts.for_each(|visits| *visits = if *visits > VANISHED { KEPT * *visits } else { 0.0 });
    }

    /// Counts a visit for each row of `inputs`, and gives their novelties.
    pub fn visit(&mut self, inputs: &[f32], width: usize) -> Vec<f32> {
        let [of_states, of_observations] = self.grids.each_mut().map(|grid| grid.visit(inputs, width));
        of_states.iter().zip(of_observations).map(|(first, second)| (first * second).sqrt().recip()).collect()
    }
}

struct Grid {
    used: Range<usize>,
    /// From the features that are used to a place in the grid.
    axes: Dense,
    visits: Vec<f32>,
}

impl Grid {
    fn new(inputs: &[f32], width: usize, used: Range<usize>, rng: &mut Rng) -> Self {
        let rows = inputs.chunks_exact(width);
        let squares: f32 = rows.clone().flat_map(|row| &row[used.clone()]).map(|value| value * value).sum();
        let length = f64::from(squares / rows.len().max(1) as f32).sqrt().max(1e-6);
        let weights = (0..used.len() * AXES).map(|_| (rng.normal() / (CELL_SIZE * length)) as f32).collect();
        let bias = (0..AXES).map(|_| rng.uniform() as f32).collect();
        Self { used, axes: Dense { weights, bias }, visits: vec![0.0; COUNTS] }
    }

    /// Counts a visit for each row, and gives the visits to its cell.
    fn visit(&mut self, inputs: &[f32], width: usize) -> Vec<f32> {
        let used: Vec<f32> = inputs.chunks_exact(width).flat_map(|row| &row[self.used.clone()]).copied().collect();
        let mix = |hash: u64, at: &f32| hash.wrapping_mul(1_000_003).wrapping_add(at.floor() as i64 as u64);
        let cell = |place: &[f32]| place.iter().fold(0, mix) as usize % COUNTS;
        let cells: Vec<usize> = self.axes.apply(&used).chunks_exact(AXES).map(cell).collect();
        cells.iter().for_each(|&cell| self.visits[cell] += 1.0);
        cells.iter().map(|&cell| self.visits[cell]).collect()
    }
}
