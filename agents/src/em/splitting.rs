//! Splitting every state of an HMM in two, and dropping those that it does not use.

use super::Parameters;
use crate::sequences::Sequences;
use psr_gym_core::Rng;

/// States visited less than this are dropped.
const FEWEST_VISITS: f64 = 3.0;
/// The halves of a state differ in each probability by up to this share of it.
const NUDGE: f64 = 0.5;

/// Each state as two halves. A transition stays on the same side with the chance `persistence`.
pub fn split(parent: &Parameters, sequences: &Sequences, persistence: f32, rng: &mut Rng) -> Parameters {
    let origins: Vec<usize> = (0..2 * parent.states).map(|state| state / 2).collect();
    let mut child = copy_states(parent, sequences, &origins);
    for (row, from) in child.tables.transitions.chunks_mut(child.width).zip((0..child.states).cycle()) {
        for (to, p) in row.iter_mut().enumerate() {
            *p *= if from % 2 == to % 2 { persistence } else { 1.0 - persistence };
        }
    }
    child.tables.starts.iter_mut().for_each(|p| *p *= 0.5);

    // Each pair of halves is nudged in opposite directions, which leaves their mixture as it was.
    let [probabilities @ .., _rewards] = child.tables.parts_mut();
    for [first, second] in probabilities.into_iter().flat_map(|table| table.as_chunks_mut::<2>().0) {
        let room = first.min(*second).min(1.0 - first.max(*second)).max(0.0);
        let nudge = (NUDGE * (2.0 * rng.uniform() - 1.0)) as f32 * room;
        (*first, *second) = (*first + nudge, *second - nudge);
    }
    child
}

pub fn without_unused(model: &Parameters, sequences: &Sequences) -> Parameters {
    // No step is ever taken from a state that ends the episode, so its visits do not show its use.
    let is_ending = |state: usize| (0..model.actions).any(|action| model.emission(action, model.end, state) > 0.5);
    let is_used = |&state: &usize| is_ending(state) || model.usage(state) >= FEWEST_VISITS;
    let kept: Vec<usize> = (0..model.states).filter(is_used).collect();
    if kept.is_empty() { model.clone() } else { copy_states(model, sequences, &kept) }
}

/// A model whose state `i` has the parameters of `model`'s state `origins[i]`. Its rows are not rescaled.
fn copy_states(model: &Parameters, sequences: &Sequences, origins: &[usize]) -> Parameters {
    let mut copy = Parameters::blank(sequences, origins.len(), model.tied);
    let pairs: Vec<(usize, usize)> = origins.iter().copied().zip(0..).collect();
    copy.tables.add_states(&model.tables, model.states, origins.len(), &pairs);
    copy.visits = model.visits.chunks(model.states).flat_map(|row| origins.iter().map(|&origin| row[origin])).collect();
    copy
}
