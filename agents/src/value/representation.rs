//! Learning what a network's inputs are made with, and making them from the steps that are stored.

use super::discrete::order::ordered_parts;
use super::replay::{Histories, Piece, batches};
use super::state::{self, StateOptions};
use crate::choices::record;
use crate::experience::Experience;
use crate::neural::features;
use psr_gym_core::{Recorder, Result, Rng, Transition};
use psr_gym_planning::network::{ActionCodes, Representation};
use std::sync::Arc;

/// Learns the features and the order of actions, which stay, and a first state.
pub fn first(
    experience: &Experience,
    options: &StateOptions,
    rng: &mut Rng,
    recorder: &mut dyn Recorder,
) -> Result<Representation> {
    let data = experience.first_data()?;
    let features = Arc::new(features::fit(&data, rng));
    let ordered = if options.ordered_actions { ordered_parts(&data, &features) } else { Vec::new() };
    if !ordered.is_empty() {
        record(recorder, "ordered_actions", true, "neighbouring actions have similar effects");
    }
    let actions = ActionCodes::new(data.problem()).with_order(ordered);
    let (layout, state) = state::learn(experience, &features, actions, options, recorder);
    Ok(Representation { features, layout: layout.into(), state: state.into() })
}

/// The `old` one, with a state that is learned from all of `experience`.
pub fn renewed(
    old: &Representation,
    experience: &Experience,
    options: &StateOptions,
    recorder: &mut dyn Recorder,
) -> Representation {
    let (layout, state) = state::learn(experience, &old.features, old.layout.actions.clone(), options, recorder);
    Representation { features: old.features.clone(), layout: layout.into(), state: state.into() }
}

/// Calls `visit` with the inputs before each step of `pieces`.
pub fn visit<'a>(representation: &Representation, pieces: &[Piece<'a>], mut visit: impl FnMut(&[f32], Transition<'a>)) {
    let Representation { features, layout, state } = representation;
    for batch in batches(pieces) {
        let Histories { moments, rows, .. } = Histories::of(batch, features, layout);
        let inputs = state.inputs(rows);
        let rows = inputs.chunks_exact(state.input_width());
        rows.zip(moments).for_each(|(row, moment)| moment.step.into_iter().for_each(|step| visit(row, step)));
    }
}

/// `[steps, input width]`
pub fn inputs(representation: &Representation, pieces: &[Piece]) -> Vec<f32> {
    let mut inputs = Vec::new();
    visit(representation, pieces, |row, _| inputs.extend_from_slice(row));
    inputs
}
