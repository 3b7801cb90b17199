//! From the steps that are stored to the inputs of a network.

use super::network::Learner;
use super::replay::{Moments, Piece, Replay, batches};
use super::state::{self, StateOptions};
use psr_gym_core::{Recorder, Result, Transition};
use psr_gym_planning::network::{Features, Layout, Perceptron, PredictiveState, ValueNetwork};
use std::sync::Arc;

/// What a network's inputs are made with.
#[derive(Clone)]
pub struct Senses {
    pub features: Arc<Features>,
    pub layout: Arc<Layout>,
    pub state: Arc<PredictiveState>,
}

impl Senses {
    pub fn learn(
        replay: &Replay,
        features: Arc<Features>,
        options: &StateOptions,
        recorder: &mut dyn Recorder,
    ) -> Self {
        let (layout, state) = state::learn(replay, &features, options, recorder);
        Self { features, layout: layout.into(), state: state.into() }
    }

    /// The number of inputs that are the state and the present observation.
    pub fn favoured(&self) -> usize {
        self.state.rank() + self.features.width()
    }

    /// Calls `visit` with the inputs before each step of `pieces`.
    pub fn visit<'a>(&self, pieces: &[Piece<'a>], mut visit: impl FnMut(&[f32], Transition<'a>)) {
        for batch in batches(pieces) {
            let Moments { moments, histories, .. } = Moments::of(batch, &self.features, &self.layout);
            let inputs = self.state.inputs(histories);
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

    /// The network that `learner` now is, on these inputs.
    pub fn network(&self, learner: &Learner, behaviour: Option<Arc<Perceptron>>) -> Result<Arc<ValueNetwork>> {
        let (Self { features, layout, state }, (trunk, shared)) = (self.clone(), learner.to_perceptrons()?);
        Ok(Arc::new(ValueNetwork { features, layout, state, trunk, shared, heads: learner.heads.clone(), behaviour }))
    }
}
