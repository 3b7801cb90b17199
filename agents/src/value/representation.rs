//! Learning what a network's inputs are made with, and making them from the steps that are stored.

use super::discrete::order::ordered_parts;
use super::replay::{self, Histories, Piece, batches};
use super::state::{self, StateOptions};
use crate::choices::record;
use crate::experience::Experience;
use crate::limits;
use crate::neural::features;
use crate::neural::supervised::{self, Labels};
use psr_gym_core::{Recorder, Result, Rng, Transition};
use psr_gym_planning::network::{ActionCodes, Perceptron, Representation};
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

/// Learns the network of the policy behind a log.
pub fn clone_behaviour(representation: &Representation, log: &Experience, rng: &mut Rng) -> Result<Arc<Perceptron>> {
    let width = representation.state.input_width();
    let pieces = replay::spread(log.datasets(), (limits::EXAMPLE_VALUES / width).min(limits::EXAMPLES));
    let codes = &representation.layout.actions;
    let (mut inputs, mut indices, mut draws) = (Vec::new(), Vec::new(), Vec::new());
    visit(representation, &pieces, |row, step| {
        inputs.extend_from_slice(row);
        match codes.real() {
            Some(_) => codes.append(Some(step.taken()), &mut draws),
            None => indices.push(step.action),
        }
    });
    let (labels, outputs) = match codes.real() {
        Some(space) => (Labels::Draws(draws), 2 * space.components()),
        None => (Labels::Classes(indices), codes.count()),
    };

    // Many rules look at the present observation alone, and are copied far more exactly without the rest.
    let present = representation.state.rank()..representation.favoured();
    let of_present = inputs.chunks_exact(width).flat_map(|row| &row[present.clone()]).copied().collect();
    let mut reactive = supervised::fit(of_present, present.len(), &labels, outputs, rng)?;
    let whole = supervised::fit(inputs, width, &labels, outputs, rng)?;
    if whole.score > reactive.score {
        return Ok(whole.model.into());
    }
    let first = &mut reactive.model.layers[0];
    let hidden = first.outputs();
    first.weights.splice(..0, vec![0.0; present.start * hidden]);
    first.weights.resize(width * hidden, 0.0);
    Ok(reactive.model.into())
}
