//! Acting on a recurrent actor and critic.

use super::layers::rectify;
use super::{ActionCodes, Convolution, Dense, Features, Forecaster, Gru, Perceptron, nearest_allowed, softmax};
use crate::simd::argmax_among;
use psr_gym_core::{ActionRef, ObservationRef, Policy, Prediction, Rng};
use std::sync::Arc;

/// A memory, if there is one, and what reads it.
#[derive(Clone, Debug, PartialEq)]
pub struct Tower {
    pub memory: Option<Gru>,
    pub head: Perceptron,
}

impl Tower {
    /// The state at the start of an episode.
    pub fn start(&self) -> Vec<f32> {
        vec![0.0; self.head.inputs()]
    }

    /// Moves each of `states` on by its row of `inputs`. Without a memory, a state is the last input.
    pub fn step(&self, states: &mut [f32], inputs: &[f32]) {
        match &self.memory {
            Some(memory) => memory.step(states, inputs),
            None => states.copy_from_slice(inputs),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RecurrentNetwork {
    pub features: Arc<Features>,
    pub actions: Arc<ActionCodes>,
    /// For images: the convolutions, and the layer that sums up their last image.
    pub vision: Option<(Vec<Convolution>, Dense)>,
    /// Its head gives the logits of the actions, or the means of the scaled components of a real one.
    pub actor: Tower,
    /// The standard deviation of each of those components.
    pub spreads: Vec<f32>,
    /// Its head gives the value, in units of `reward_scale`.
    pub critic: Tower,
    pub reward_scale: f32,
}

impl RecurrentNetwork {
    /// What the towers take in: what is made of each row of `features`, and with a memory the action before it.
    pub fn inputs(&self, features: &[f32], actions: &[Option<ActionRef>]) -> Vec<f32> {
        let mut seen = features.to_vec();
        if let Some((convolutions, summary)) = &self.vision {
            seen = summary.apply(&convolutions.iter().fold(seen, |images, convolution| convolution.apply(&images)));
            rectify(&mut seen);
        }
        if self.actor.memory.is_none() {
            return seen;
        }
        let mut inputs = Vec::new();
        for (row, &action) in seen.chunks_exact(seen.len() / actions.len()).zip(actions) {
            inputs.extend_from_slice(row);
            self.actions.append(action, &mut inputs);
        }
        inputs
    }

    /// A scaled real action from the actor's Gaussian. It may be beyond the bounds.
    pub fn draw(&self, means: &[f32], rng: &mut Rng) -> Vec<f32> {
        means.iter().zip(&self.spreads).map(|(mean, spread)| mean + spread * rng.normal() as f32).collect()
    }
}

#[derive(Clone)]
pub struct RecurrentPolicy {
    pub network: Arc<RecurrentNetwork>,
    /// Whether it takes the likeliest action, rather than drawing one.
    pub greedy: bool,
    pub forecaster: Option<Arc<Forecaster>>,
    pub(crate) actor_state: Vec<f32>,
    pub(crate) critic_state: Vec<f32>,
}

impl RecurrentPolicy {
    pub fn new(network: Arc<RecurrentNetwork>, greedy: bool, forecaster: Option<Arc<Forecaster>>) -> Self {
        let (actor_state, critic_state) = (network.actor.start(), network.critic.start());
        Self { network, greedy, forecaster, actor_state, critic_state }
    }

    fn take_in(&mut self, action: Option<ActionRef>, observation: ObservationRef) {
        let inputs = self.network.inputs(&self.network.features.encode(&[observation]), &[action]);
        self.network.actor.step(&mut self.actor_state, &inputs);
        self.network.critic.step(&mut self.critic_state, &inputs);
    }

    pub fn likeliest_real_action(&self) -> Option<Vec<f32>> {
        Some(self.network.actions.real()?.unscaled(&self.network.actor.head.apply(&self.actor_state)))
    }

    pub fn chances(&self, allowed: Option<&[bool]>) -> Vec<f64> {
        softmax(&self.network.actor.head.apply(&self.actor_state), allowed)
    }

    fn choose(&mut self, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
        if let Some((values, space)) = self.act_real(rng).zip(self.network.actions.real()) {
            return nearest_allowed(space, &values, allowed);
        }
        let chances = self.chances(allowed);
        if self.greedy { argmax_among(chances, allowed) } else { rng.weighted(chances.into_iter()) }
    }
}

impl Policy for RecurrentPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        (self.actor_state, self.critic_state) = (self.network.actor.start(), self.network.critic.start());
        self.take_in(None, observation.unwrap_or(ObservationRef::Missing));
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.choose(None, rng)
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        self.choose(Some(allowed), rng)
    }

    fn act_real(&mut self, rng: &mut Rng) -> Option<Vec<f32>> {
        if self.greedy {
            return self.likeliest_real_action();
        }
        let space = self.network.actions.real()?;
        Some(space.unscaled(&self.network.draw(&self.network.actor.head.apply(&self.actor_state), rng)))
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.observe_action(action.into(), observation);
    }

    fn observe_action(&mut self, action: ActionRef, observation: ObservationRef) {
        self.take_in(Some(action), observation);
    }

    fn observe_gap(&mut self, observation: ObservationRef) {
        self.take_in(None, observation);
    }

    fn predict(&self, action: usize) -> Option<Prediction> {
        self.predict_after(action.into())
    }

    fn predict_after(&self, action: ActionRef) -> Option<Prediction> {
        Some(self.forecaster.as_ref()?.predict(&self.actor_state, action, &self.network.actions))
    }

    fn state(&self) -> Option<Vec<f64>> {
        Some(self.actor_state.iter().map(|&value| value.into()).collect())
    }

    fn value(&self) -> Option<f64> {
        Some(f64::from(self.network.reward_scale) * f64::from(self.network.critic.head.apply(&self.critic_state)[0]))
    }
}
