//! The propose stage for HMMs: first guesses for EM to improve on.

use super::Parameters;
use crate::capacity::most_states;
use crate::encoding::clusters::{k_means, nearest};
use crate::selection::{Selector, replay};
use crate::sequences::{Sequences, Track};
use crate::{limits, tensor};
use psr_gym_core::Rng;
use psr_gym_planning::model::Tpsr;
use psr_gym_planning::simd::argmax;
use tch::{Device, Tensor};

/// The share of each transition of a first guess that is spread evenly, so that EM can undo the guess.
const GUESS_SMOOTHING: f32 = 0.02;
/// The chance that a state which stands for one symbol shows another.
const STRAY_EMISSION: f32 = 1e-4;
const K_MEANS_ITERATIONS: usize = 8;

/// The random start numbered `restart`. Its symbols depend in turn on the action too, on the state
/// alone, and, if there are states enough, on a state that shows only that symbol.
pub fn random(sequences: &Sequences, states: usize, restart: usize, rng: &mut Rng) -> Parameters {
    match restart % 3 {
        2 if states > sequences.symbols() => cloned(sequences, states, rng),
        kind => Parameters::random(sequences, states, kind == 1, rng),
    }
}

/// A start in which each state shows one symbol (George et al. 2021), with random transitions.
pub fn cloned(sequences: &Sequences, states: usize, rng: &mut Rng) -> Parameters {
    let mut model = Parameters::random(sequences, states, true, rng);
    let shares = share_states(sequences, states).into_iter().enumerate();
    let symbol_of_state = shares.flat_map(|(symbol, share)| std::iter::repeat_n(symbol, share));
    model.tables.emissions.iter_mut().for_each(|p| *p *= STRAY_EMISSION);
    for (state, symbol) in symbol_of_state.enumerate() {
        model.tables.emissions[symbol * model.width + state] += 1.0 - STRAY_EMISSION;
    }
    model
}

/// Starts whose states are clusters of the states that `tpsr` passes through.
pub fn from_tpsr(tpsr: &Tpsr, selector: &Selector, states: Option<usize>, rng: &mut Rng) -> Vec<Parameters> {
    let (sequences, end) = (selector.sequences, selector.sequences.symbols());
    let tracks = Track::thinned(&selector.training, limits::CLUSTERED_STEPS);
    let (points, symbols) = embed(tpsr, sequences, &tracks);
    let size = |wanted: usize| states.unwrap_or(wanted.min(most_states(sequences)));
    let guess = |labels: &[usize], tied| Parameters::from_labels(sequences, &tracks, labels, tied, GUESS_SMOOTHING);
    let mut starts = Vec::new();

    // States that each show one symbol, and one more for a reset that shows none.
    let by_symbol = size(2 * tpsr.rank().max(end) + 4);
    if by_symbol > end + 1 {
        let shares = [share_states(sequences, by_symbol - 1), vec![1]].concat();
        let groups: Vec<usize> = symbols.iter().map(|symbol| symbol.unwrap_or(end + 1)).collect();
        starts.push(guess(&cluster(&points, &groups, &shares, rng), true));
    }

    // States that may show any symbol, and one apart for the end of an episode.
    let groups: Vec<usize> = symbols.iter().map(|&symbol| usize::from(symbol == Some(end))).collect();
    let can_end = usize::from(groups.contains(&1));
    for states in [tpsr.rank() + 1, 2 * tpsr.rank() + 4].map(size) {
        let shares = [states.saturating_sub(can_end).max(1), can_end.min(states - 1)];
        let labels = cluster(&points, &groups, &shares, rng);
        starts.extend([guess(&labels, false), guess(&labels, true)]);
    }
    starts
}

/// The state at the start of each track and after each of its steps, `[places, rank]`, and the symbol seen there.
fn embed(tpsr: &Tpsr, sequences: &Sequences, tracks: &[Track]) -> (Tensor, Vec<Option<usize>>) {
    let (mut points, mut symbols) = (Vec::<f32>::new(), Vec::new());
    for track in tracks {
        let last =
            replay(tpsr, sequences, track, |state, _| points.extend(state.values.iter().map(|&value| value as f32)));
        points.extend(last.values.iter().map(|&value| value as f32));
        symbols.push(track.first_symbol.map(usize::from));
        symbols.extend(track.events.iter().map(|event| Some(usize::from(event.symbol))));
    }
    (tensor::matrix(&points, tpsr.rank(), Device::Cpu), symbols)
}

/// A label for each point. The points of each group are clustered apart, into that group's share of the labels.
fn cluster(points: &Tensor, groups: &[usize], shares: &[usize], rng: &mut Rng) -> Vec<usize> {
    let mut members = vec![Vec::new(); shares.len()];
    groups.iter().zip(0i64..).for_each(|(&group, place)| members[group].push(place));
    let (mut labels, mut used) = (vec![0; groups.len()], 0);
    for (members, &share) in members.iter().zip(shares).filter(|(members, share)| !members.is_empty() && **share > 0) {
        let own = points.index_select(0, &Tensor::from_slice(members));
        let sample = own.slice(0, 0, None, members.len().div_ceil(100 * share + 2000) as i64);
        let centres = k_means(&sample, share, K_MEANS_ITERATIONS, rng);
        for (&place, label) in members.iter().zip(nearest(&own, &centres)) {
            labels[place as usize] = used + label;
        }
        used += centres.size()[0] as usize;
    }
    labels
}

/// How many of `states` states each symbol gets, the end included: one each while they last, and more for the common.
fn share_states(sequences: &Sequences, states: usize) -> Vec<usize> {
    let counts = sequences.symbol_counts();
    let need =
        |(&count, &share): (&f64, &usize)| if share == 0 { count * 1e12 } else { count.powf(0.7) / share as f64 };
    let mut shares = vec![0; counts.len()];
    for _ in 0..states {
        let neediest = argmax(counts.iter().zip(&shares).map(need));
        shares[neediest] += 1;
    }
    shares
}
