//! Acting on action values that are a function of a predictive state.

use super::actions::nearest_allowed;
use super::imitation::supported_ranges;
use super::{Forecaster, History, Perceptron, Representation, joined_rows, softmax};
use crate::model::Belief;
use crate::policy::loops::{Intent, LoopBreaker};
use crate::simd::{add_scaled, argmax_among};
use psr_gym_core::{ActionRef, ObservationRef, Policy, Prediction, Rng};
use std::sync::Arc;

/// On a log, an action is supported where its chance, or its density, is at least this share of the likeliest action's (Fujimoto et al. 2019).
const LEAST_SUPPORT: f64 = 0.1;

/// One kind of value that a network estimates. Its outputs are standardised, and the value is `mean + spread · output`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Head {
    pub discount: f32,
    pub mean: f32,
    pub spread: f32,
}

/// `Q(history, action)` for several heads. Where actions are real, each head has an actor too.
#[derive(Clone, Debug, PartialEq)]
pub struct ValueNetwork {
    pub representation: Representation,
    /// From inputs to the values `[actions, heads]`, or to the scaled real actions `[heads, components]`.
    pub trunk: Perceptron,
    /// From an action's record to `[heads]`, which is added. All actions share it.
    pub shared: Option<Perceptron>,
    /// For real actions: from a scaled action and the inputs to the values `[heads]`.
    pub critic: Option<Perceptron>,
    pub heads: Vec<Head>,
    /// For a network that learned from a log: the network of that log's [`LogPolicy`](super::LogPolicy), on the same inputs.
    pub behaviour: Option<Arc<Perceptron>>,
}

impl Head {
    /// The value that a standardised output stands for.
    pub fn value(&self, output: f32) -> f64 {
        f64::from(self.mean) + f64::from(self.spread * output)
    }
}

impl ValueNetwork {
    /// For each row, the standardised values `[actions, heads]`, or the scaled real actions `[heads, components]`.
    pub fn outputs(&self, inputs: &[f32], records: &[f32]) -> Vec<f32> {
        let mut outputs = self.trunk.apply(inputs);
        if let Some(shared) = &self.shared {
            add_scaled(&mut outputs, 1.0, &shared.apply(records));
        }
        outputs
    }

    /// The range of the scaled real actions that are supported at each row of `inputs`: `[rows, components]`
    pub fn limits(&self, inputs: &[f32]) -> Vec<[f32; 2]> {
        let components = self.representation.layout.actions.width();
        let Some(behaviour) = &self.behaviour else {
            return vec![[-1.0, 1.0]; inputs.len() / self.representation.state.input_width() * components];
        };
        let gaussians = behaviour.apply(inputs);
        gaussians.chunks_exact(2 * components).flat_map(|gaussian| supported_ranges(gaussian, LEAST_SUPPORT)).collect()
    }

    /// From the `outputs` of some rows, the scaled real actions of one `head`, within their `limits`.
    pub fn actions_of(&self, head: usize, outputs: &[f32], limits: &[[f32; 2]]) -> Vec<f32> {
        let own = outputs
            .chunks_exact(self.representation.layout.actions.width())
            .skip(head)
            .step_by(self.heads.len())
            .flatten();
        own.zip(limits).map(|(value, &[low, high])| value.max(low).min(high)).collect()
    }

    /// The values `[rows, heads]` of a scaled real action at each row of `inputs`. There are none without a critic.
    pub fn values_of(&self, actions: &[f32], inputs: &[f32]) -> Vec<f32> {
        let rows = joined_rows(actions, inputs, inputs.len() / self.representation.state.input_width());
        let outputs = self.critic.iter().flat_map(|critic| critic.apply(&rows));
        outputs.zip(self.heads.iter().cycle()).map(|(output, head)| head.value(output) as f32).collect()
    }
}

/// The allowed actions that the policy behind a log, which has these logits, takes often enough to be judged.
pub fn supported_actions(logits: &[f32], allowed: Option<&[bool]>) -> Vec<bool> {
    let chances = softmax(logits, allowed);
    let likeliest = chances.iter().copied().fold(0.0, f64::max);
    chances.iter().map(|&chance| chance >= LEAST_SUPPORT * likeliest).collect()
}

/// Takes the action that one head values most, or that its actor gives.
#[derive(Clone)]
pub struct ValuePolicy {
    pub network: Arc<ValueNetwork>,
    pub head: usize,
    pub forecaster: Option<Arc<Forecaster>>,
    /// Whether to leave loops, once an episode has gone on for longer than the memory's span.
    pub break_loops: bool,
    pub(crate) loops: LoopBreaker,
    pub(crate) history: History,
}

impl ValuePolicy {
    pub fn new(network: Arc<ValueNetwork>, head: usize, forecaster: Option<Arc<Forecaster>>) -> Self {
        let (loops, history) = Default::default();
        let mut policy = Self { network, head, forecaster, break_loops: false, loops, history };
        policy.reset(None);
        policy
    }

    fn take_in(&mut self, action: Option<ActionRef>, observation: ObservationRef) {
        self.history.take_in(&self.network.representation, action, observation);
    }

    /// The real action that it takes, if actions are real.
    pub fn real_action(&self) -> Option<Vec<f32>> {
        Some(self.network.representation.layout.actions.real()?.unscaled(&self.scaled_action()))
    }

    fn scaled_action(&self) -> Vec<f32> {
        self.network.actions_of(self.head, &self.outputs(), &self.network.limits(&self.history.inputs))
    }

    /// Each discrete action's value, by the head that acts.
    pub fn action_values(&self) -> Vec<f64> {
        let heads = &self.network.heads;
        self.outputs().chunks_exact(heads.len()).map(|of_heads| heads[self.head].value(of_heads[self.head])).collect()
    }

    /// `[actions, heads]`
    fn outputs(&self) -> Vec<f32> {
        let mut records = Vec::new();
        self.history.memory.append_records(&self.network.representation.layout, &mut records);
        self.network.outputs(&self.history.inputs, &records)
    }

    /// The best action, and each head's value of it.
    fn best(&self, allowed: Option<&[bool]>) -> (usize, Vec<f64>) {
        let (network, outputs, heads) = (&*self.network, self.outputs(), &self.network.heads);
        let supported = network
            .behaviour
            .as_ref()
            .map(|behaviour| supported_actions(&behaviour.apply(&self.history.inputs), allowed));
        let own = outputs.chunks_exact(heads.len()).map(|of_heads| of_heads[self.head].into());
        let action = argmax_among(own, supported.as_deref().or(allowed));
        let value = |(head, &output): (&Head, &f32)| head.value(output);
        (action, heads.iter().zip(&outputs[action * heads.len()..]).map(value).collect())
    }

    fn choose(&mut self, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
        if let Some(space) = self.network.representation.layout.actions.real() {
            return nearest_allowed(space, &space.unscaled(&self.scaled_action()), allowed);
        }
        let ((action, values), network) = (self.best(allowed), &*self.network);
        if !self.break_loops || self.history.time < network.representation.layout.span {
            return action;
        }
        // The first head then has no horizon, so its value is the reward.
        let belief = &Belief::dense(self.state().unwrap_or_default());
        let discount = network.heads[self.head].discount.into();
        let intent = Intent { belief, action, reward: values[0], value: values[self.head], discount };
        let chosen = self.loops.choose(intent, || vec![1.0; network.representation.layout.actions.count()], rng);
        if allowed.is_none_or(|allowed| allowed[chosen]) { chosen } else { action }
    }
}

impl Policy for ValuePolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.loops = LoopBreaker::default();
        self.take_in(None, observation.unwrap_or(ObservationRef::Missing));
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.choose(None, rng)
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        self.choose(Some(allowed), rng)
    }

    fn act_real(&mut self, _: &mut Rng) -> Option<Vec<f32>> {
        self.real_action()
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.observe_action(action.into(), observation);
    }

    fn observe_action(&mut self, action: ActionRef, observation: ObservationRef) {
        self.take_in(Some(action), observation);
    }

    /// Lags and sums would be wrong by the steps that were lost, so the memory starts again.
    fn observe_gap(&mut self, observation: ObservationRef) {
        self.take_in(None, observation);
    }

    fn predict(&self, action: usize) -> Option<Prediction> {
        self.predict_after(action.into())
    }

    fn predict_after(&self, action: ActionRef) -> Option<Prediction> {
        Some(self.forecaster.as_ref()?.predict(
            &self.history.inputs,
            action,
            &self.network.representation.layout.actions,
        ))
    }

    fn state(&self) -> Option<Vec<f64>> {
        Some(
            self.history.inputs[..self.network.representation.state.rank()].iter().map(|&value| value.into()).collect(),
        )
    }

    fn embedding(&self) -> Option<Vec<f64>> {
        self.state()
    }

    fn value(&self) -> Option<f64> {
        Some(match self.network.critic {
            Some(_) => self.network.values_of(&self.scaled_action(), &self.history.inputs)[self.head].into(),
            None => self.best(None).1[self.head],
        })
    }
}
