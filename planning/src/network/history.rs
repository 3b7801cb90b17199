//! From the history of an episode to the inputs of a network.

use super::{Dense, Features, Layout, Memory, joined_rows};
use psr_gym_core::{ActionRef, ObservationRef};
use std::sync::Arc;

/// What a network's inputs are made with.
#[derive(Clone, Debug, PartialEq)]
pub struct Representation {
    pub features: Arc<Features>,
    pub layout: Arc<Layout>,
    pub state: Arc<PredictiveState>,
}

impl Representation {
    /// The number of inputs that are the state and the present observation.
    pub fn favoured(&self) -> usize {
        self.state.rank() + self.features.width()
    }
}

/// From a history, which is the present observation's features and then the bank, to a network's inputs.
#[derive(Clone, Debug, PartialEq)]
pub struct PredictiveState {
    /// Each feature of a history is standardised as `(feature − mean) · gain`.
    pub means: Vec<f32>,
    pub gains: Vec<f32>,
    /// From the standardised history to the state, unless its rank is 0.
    pub projection: Option<Dense>,
}

impl PredictiveState {
    pub fn rank(&self) -> usize {
        self.projection.as_ref().map_or(0, Dense::outputs)
    }

    pub fn input_width(&self) -> usize {
        self.rank() + self.means.len()
    }

    /// The state and then the standardised history, for each of `histories`.
    pub fn inputs(&self, mut histories: Vec<f32>) -> Vec<f32> {
        let width = self.means.len();
        for history in histories.chunks_exact_mut(width) {
            for ((value, mean), gain) in history.iter_mut().zip(&self.means).zip(&self.gains) {
                *value = (*value - mean) * gain;
            }
        }
        let Some(projection) = &self.projection else { return histories };
        joined_rows(&projection.apply(&histories), &histories, histories.len() / width)
    }
}

/// One episode so far.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct History {
    /// The steps since it began.
    pub time: usize,
    pub memory: Memory,
    /// A network's inputs at the present.
    pub inputs: Vec<f32>,
}

impl History {
    /// Takes in an observation, and the action before it unless the history begins with it.
    pub fn take_in(&mut self, representation: &Representation, action: Option<ActionRef>, observation: ObservationRef) {
        let Representation { features, layout, state } = representation;
        let mut history = features.encode(&[observation]);
        match action {
            Some(action) => self.memory.push(layout, action, &history[features.remembered()]),
            None => self.memory = Memory::new(layout, &history[features.remembered()]),
        }
        self.time = if action.is_some() { self.time + 1 } else { 0 };
        self.memory.append_bank(layout, &mut history);
        self.inputs = state.inputs(history);
    }
}
