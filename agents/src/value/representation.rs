//! From the steps that are stored to the inputs of a network.

use super::approximator::{Approximator, Inputs, Learned};
use super::discrete::order::ordered_parts;
use super::replay::{Histories, Piece, batches};
use super::state::{self, StateOptions};
use crate::choices::record;
use crate::experience::Experience;
use crate::neural::features;
use psr_gym_core::{Recorder, Result, Rng, Transition};
use psr_gym_planning::network::{ActionCodes, Features, Layout, Perceptron, PredictiveState, ValueNetwork};
use std::sync::Arc;

/// What a network's inputs are made with.
#[derive(Clone)]
pub struct Representation {
    pub features: Arc<Features>,
    pub layout: Arc<Layout>,
    pub state: Arc<PredictiveState>,
}

impl Representation {
    /// Learns the features and the order of actions, which stay, and a first state.
    pub fn first(
        experience: &Experience,
        options: &StateOptions,
        rng: &mut Rng,
        recorder: &mut dyn Recorder,
    ) -> Result<Self> {
        let data = experience.first_data()?;
        let features = Arc::new(features::fit(&data, rng));
        let ordered = if options.ordered_actions { ordered_parts(&data, &features) } else { Vec::new() };
        if !ordered.is_empty() {
            record(recorder, "ordered_actions", true, "neighbouring actions have similar effects");
        }
        let actions = ActionCodes::new(data.problem()).with_order(ordered);
        let (layout, state) = state::learn(experience, &features, actions, options, recorder);
        Ok(Self { features, layout: layout.into(), state: state.into() })
    }

    /// The same, with a state that is learned from all of `experience`.
    pub fn renewed(&self, experience: &Experience, options: &StateOptions, recorder: &mut dyn Recorder) -> Self {
        let (layout, state) = state::learn(experience, &self.features, self.layout.actions.clone(), options, recorder);
        Self { features: self.features.clone(), layout: layout.into(), state: state.into() }
    }

    pub fn of(network: &ValueNetwork) -> Self {
        Self { features: network.features.clone(), layout: network.layout.clone(), state: network.state.clone() }
    }

    /// The number of inputs that are the state and the present observation.
    pub fn favoured(&self) -> usize {
        self.state.rank() + self.features.width()
    }

    /// The sizes of the inputs, with those of the action where it is real.
    pub fn sizes(&self) -> Inputs {
        let action = self.layout.actions.real().map_or(0, |space| space.components());
        Inputs { action, favoured: self.favoured(), bank: self.layout.bank_width() }
    }

    /// Calls `visit` with the inputs before each step of `pieces`.
    pub fn visit<'a>(&self, pieces: &[Piece<'a>], mut visit: impl FnMut(&[f32], Transition<'a>)) {
        for batch in batches(pieces) {
            let Histories { moments, rows, .. } = Histories::of(batch, &self.features, &self.layout);
            let inputs = self.state.inputs(rows);
            let rows = inputs.chunks_exact(self.state.input_width());
            rows.zip(moments).for_each(|(row, moment)| moment.step.into_iter().for_each(|step| visit(row, step)));
        }
    }

    /// `[steps, input width]`
    pub fn inputs(&self, pieces: &[Piece]) -> Vec<f32> {
        let mut inputs = Vec::new();
        self.visit(pieces, |row, _| inputs.extend_from_slice(row));
        inputs
    }

    /// The network that `learning` now is, on these inputs.
    pub fn network(
        &self,
        learning: &dyn Approximator,
        behaviour: Option<Arc<Perceptron>>,
    ) -> Result<Arc<ValueNetwork>> {
        let Self { features, layout, state } = self.clone();
        let Learned { trunk, shared, critic, heads } = learning.learned()?;
        Ok(Arc::new(ValueNetwork { features, layout, state, trunk, shared, critic, heads, behaviour }))
    }
}
