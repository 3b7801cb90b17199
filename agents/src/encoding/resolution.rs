//! Choosing the number of observation kernels on held-out episodes, and checking that merged ones lose nothing.
//!
//! More kernels lose less of each observation, but leave fewer examples of each. The test is how
//! well an action and a symbol predict the next observation and the reward.

use super::Codebook;
use super::classes::Classes;
use super::clusters::nearest;
use crate::selection::Selector;
use crate::sequences::{Event, Sequences, Track};
use crate::{limits, tensor};
use psr_gym_planning::simd::add_scaled;
use tch::Device;

/// The test cannot see an observation that matters only many steps later, so at least this many kernels stay.
const FEWEST: usize = 20;
/// A cell's chances are drawn toward those of its class as if by this many more steps.
const SHRINKAGE: f64 = 5.0;
/// The squared error of a step counts as at least this, since less comes from a few stray cells.
const LEAST_ERROR: f64 = 0.1;

/// The best of the codebook's own size, its half, its quarter and so on. `sequences` are in its symbols.
pub fn best_count(book: &Codebook, sequences: &Sequences) -> usize {
    let [training, held_out] = split(sequences, limits::EM_JUDGE_STEPS);
    let width = book.offset.len();
    let centres = tensor::matrix(&book.centres, width, Device::Cpu);
    let [least, most] = sequences.reward_range;
    let reward_scale = if most > least { (most - least).recip() as f32 } else { 0.0 };
    let target = |event: &Event| {
        let centre = book.centres.chunks(width).nth(event.symbol.into());
        centre.map(|centre| (centre, event.reward * reward_scale))
    };
    let error = |count: usize| {
        // Centres were drawn far from those before them, so the first few make a coarser codebook.
        let coarse = nearest(&centres, &centres.narrow(0, 0, count as i64));
        let cell = |symbol: u16, event: &Event| {
            (usize::from(event.action) * count + coarse[usize::from(symbol)]) * (width + 2)
        };
        // For each cell, the sums of the next centre and of the reward, and their number.
        let mut sums = vec![0.0f32; sequences.actions() * count * (width + 2)];
        for (symbol, event) in steps(&training) {
            let Some((centre, reward)) = target(event) else { continue };
            let sums = &mut sums[cell(symbol, event)..][..width + 2];
            add_scaled(&mut sums[..width], 1.0, centre);
            add_scaled(&mut sums[width..], 1.0, &[reward, 1.0]);
        }
        let miss = |(symbol, event): (u16, &Event)| {
            let ((centre, reward), sums) = (target(event)?, &sums[cell(symbol, event)..][..width + 2]);
            let gap = |(value, sum): (&f32, &f32)| f64::from(value - sum / sums[width + 1].max(1.0)).powi(2);
            Some(centre.iter().chain([&reward]).zip(sums).map(gap).sum::<f64>())
        };
        steps(&held_out).filter_map(miss).sum::<f64>()
    };
    let fewest = FEWEST.max(2 * book.atoms);
    let counts = std::iter::successors(Some(book.symbols()), |count| Some(count / 2).filter(|&half| half >= fewest));
    counts.map(|count| (error(count), count)).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(book.symbols(), |best| best.1)
}

/// The share of the held-out error in foretelling the next class that goes if the cell is known, and not only its class.
///
/// Little data cannot tell any two cells of a continuum apart, but it shows this sum over all of them.
pub fn loss_by_merging(cells: &Sequences, classes: &Classes) -> f64 {
    let [training, held_out] = split(cells, limits::JUDGE_STEPS);
    // The end of an episode is one more class.
    let class = |symbol: u16| classes.of_item.get(usize::from(symbol)).copied().unwrap_or(classes.count());
    let row = |item: usize, event: &Event| item * cells.actions() + usize::from(event.action);
    let mut by_cell = vec![vec![0.0; classes.count() + 1]; cells.symbols() * cells.actions()];
    let mut by_class = by_cell.clone();
    for (cell, event) in steps(&training) {
        by_cell[row(cell.into(), event)][class(event.symbol)] += 1.0;
        by_class[row(class(cell), event)][class(event.symbol)] += 1.0;
    }

    let (mut class_error, mut cell_error) = (0.0, 0.0);
    for (cell, event) in steps(&held_out) {
        let (of_class, of_cell) = (&by_class[row(class(cell), event)], &by_cell[row(cell.into(), event)]);
        let (class_steps, cell_steps): (f64, f64) = (of_class.iter().sum(), of_cell.iter().sum());
        for (next, (in_class, in_cell)) in of_class.iter().zip(of_cell).enumerate() {
            let (happened, class_chance) = (f64::from(next == class(event.symbol)), in_class / class_steps.max(1.0));
            let cell_chance = (in_cell + SHRINKAGE * class_chance) / (cell_steps + SHRINKAGE);
            class_error += (happened - class_chance).powi(2);
            cell_error += (happened - cell_chance).powi(2);
        }
    }
    (class_error - cell_error) / class_error.max(LEAST_ERROR * steps(&held_out).count() as f64)
}

/// The tracks to learn from, and about `held_out_steps` to judge on. None lacks an observation.
fn split(sequences: &Sequences, held_out_steps: usize) -> [Vec<Track<'_>>; 2] {
    let selector = Selector::new(sequences);
    let training = Track::thinned(&selector.training, limits::FIT_STEPS);
    [training, selector.held_out(held_out_steps)].map(|tracks| sequences.observed_parts(&tracks))
}

/// Each step but a track's first, after the symbol before it.
fn steps<'a>(tracks: &'a [Track]) -> impl Iterator<Item = (u16, &'a Event)> {
    tracks.iter().flat_map(|track| track.events.windows(2)).map(|pair| (pair[0].symbol, &pair[1]))
}
