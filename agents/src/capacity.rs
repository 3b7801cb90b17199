//! How many hidden states the data can support.

use crate::limits;
use crate::sequences::Sequences;

/// A model of `n` states in which any may follow any other needs about this many times `n²` steps.
const STEPS_PER_TRANSITION: usize = 24;
/// Where symbols pin the states down, each state needs only this many steps of each action.
const STEPS_PER_STATE_AND_ACTION: usize = 20;

/// More states than this could not be estimated from the data.
pub fn most_states(sequences: &Sequences) -> usize {
    let steps = sequences.events.len();
    let dense = (steps / STEPS_PER_TRANSITION).isqrt().min(limits::DENSE_STATES);
    let by_symbol = (2 * sequences.symbols() + 4).min(steps / sequences.actions() / STEPS_PER_STATE_AND_ACTION);
    dense.max(by_symbol).clamp(2, limits::STATES)
}

/// Whether the data supports two states for each symbol. With fewer, the state is little more than the last symbol.
pub fn has_room_for_memory(sequences: &Sequences) -> bool {
    most_states(sequences) >= 2 * sequences.symbols()
}
