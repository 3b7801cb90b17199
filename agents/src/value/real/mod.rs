//! Real actions: for each head, a critic of a state and an action, and an actor that climbs it (Lillicrap et al. 2016).

pub mod regulator;
mod targets;

use super::approximator::{
    Approximator, BATCH, Heads, InputChange, Inputs, Learned, StateNetwork, slopes_of_loss, weight_of,
};
use super::novelty::Novelty;
use super::replay::Piece;
use crate::neural::{diverged, select, shuffled_batches};
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{Dense, ValueNetwork, joined_rows};
use targets::Targets;

/// The actor moves once for so many moves of the critic (Fujimoto et al. 2018).
const ACTOR_DELAY: usize = 2;

pub struct ActorCritic {
    /// From inputs to scaled actions: `[heads, components]`
    actor: StateNetwork,
    /// From an action and inputs to `[2, heads]`: the values, and the logarithms of their expected errors.
    critic: StateNetwork,
    heads: Heads,
    components: usize,
    targets: Targets,
}

impl ActorCritic {
    /// `inputs` are those of the critic.
    pub fn new(inputs: Inputs, hidden: usize, discounts: &[f64], rng: &mut Rng) -> Self {
        let heads = Heads::new(discounts);
        let components = inputs.action;
        let actor = StateNetwork::new(Inputs { action: 0, ..inputs }, hidden, heads.count() * components, rng);
        let critic = StateNetwork::new(inputs, hidden, 2 * heads.count(), rng);
        Self { actor, critic, heads, components, targets: Targets::default() }
    }

    /// Moves the critic towards the standardised values that are `wanted`, and gives its mean squared error.
    fn fit_critic(&mut self, wanted: &[f32], batch: &[usize], weights: &[f32], rate: f64) -> f64 {
        let Targets { steps, inputs, actions, .. } = &self.targets;
        let rows = |all: &[f32]| select(all, all.len() / steps, batch);
        let pass = self.critic.learning.forward(joined_rows(&rows(actions), &rows(inputs), batch.len()));

        // Both are `[steps, heads]`.
        let half = |at: usize| pass.outputs.chunks_exact(weights.len()).skip(at).step_by(2).flatten().copied();
        let errors: Vec<f32> = half(0).zip(rows(wanted)).map(|(value, wanted)| value - wanted).collect();
        let log_errors: Vec<f32> = half(1).collect();

        let [of_values, of_log_errors] = slopes_of_loss(&errors, &log_errors, weights);
        self.critic.learning.descend(&pass, joined_rows(&of_values, &of_log_errors, batch.len()), rate);
        errors.iter().map(|&error| f64::from(error).powi(2)).sum::<f64>() / errors.len() as f64
    }

    /// Moves the actor up the critic's slope (Silver et al. 2014).
    ///
    /// Each head has an action of its own, which costs a pass through the critic. So a step serves one, drawn by the `weights`.
    fn fit_actor(&mut self, batch: &[usize], weights: &[f32], rate: f64, rng: &mut Rng) {
        let Targets { steps, inputs, limits, .. } = &self.targets;
        let heads = self.heads.count();
        let served: Vec<usize> = batch.iter().map(|_| rng.weighted(weights.iter().copied().map(f64::from))).collect();
        let inputs = select(inputs, inputs.len() / steps, batch);
        let actor_pass = self.actor.learning.forward(inputs.clone());

        // Where each step's action is among the outputs, and that action within its limits.
        let mut places = Vec::new();
        let mut actions = Vec::new();
        for (row, &step) in batch.iter().enumerate() {
            let first = (row * heads + served[row]) * self.components;
            for (at, [low, high]) in (first..first + self.components).zip(&limits[step * self.components..]) {
                places.push(at);
                actions.push(actor_pass.outputs[at].max(*low).min(*high));
            }
        }

        // As in the critic's loss, a step counts less where large errors are expected.
        let critic_pass = self.critic.learning.forward(joined_rows(&actions, &inputs, batch.len()));
        let mut of_values = vec![0.0; critic_pass.outputs.len()];
        for (row, head) in served.iter().enumerate() {
            let at = 2 * heads * row + head;
            of_values[at] = -weight_of(critic_pass.outputs[at + heads]);
        }
        let of_actions = self.critic.learning.input_slopes(&critic_pass, of_values, self.components);

        // An output beyond its limits is pulled back, about as hard as the critic usually pushes.
        let usual = (of_actions.iter().map(|slope| slope * slope).sum::<f32>() / of_actions.len() as f32).sqrt();
        let mut slopes = vec![0.0; actor_pass.outputs.len()];
        for ((at, action), slope) in places.into_iter().zip(actions).zip(of_actions) {
            let pull = actor_pass.outputs[at] - action;
            slopes[at] = (slope / usual.max(f32::MIN_POSITIVE) + pull) / batch.len() as f32;
        }
        self.actor.learning.descend(&actor_pass, slopes, rate);
    }
}

impl Approximator for ActorCritic {
    fn prepare(&mut self, pieces: &[Piece], network: &ValueNetwork, novelty: Option<&mut Novelty>) -> Result<()> {
        self.targets = Targets::of(pieces, network, novelty)?;
        Ok(())
    }

    fn fit(&mut self, leader: usize, rate: f64, rng: &mut Rng) -> Result<f64> {
        let weights = self.heads.weights(leader);
        let wanted = self.heads.standardise(&self.targets.values)?;
        let batches = shuffled_batches(self.targets.steps, BATCH, rng);

        let mut loss = 0.0;
        for run in batches.chunks(ACTOR_DELAY) {
            loss += run.iter().map(|batch| self.fit_critic(&wanted, batch, &weights, rate)).sum::<f64>();
            self.fit_actor(&run[0], &weights, rate, rng);
        }
        self.critic.fade_bank(rate, batches.len());
        self.actor.fade_bank(rate, batches.len() / ACTOR_DELAY);
        if loss.is_finite() { Ok(loss / batches.len() as f64) } else { Err(diverged("its loss")) }
    }

    fn change_inputs(&mut self, change: &InputChange) {
        self.critic.change_inputs(change);
        self.actor.change_inputs(change);
    }

    /// The critic keeps only its values.
    fn learned(&self) -> Result<Learned> {
        let heads = self.heads.count();
        let mut critic = self.critic.learning.checked()?.clone();
        let last = critic.layers.last_mut().expect("it has layers");
        let weights = last.weights.chunks_exact(2 * heads).flat_map(|row| &row[..heads]).copied().collect();
        *last = Dense { weights, bias: last.bias[..heads].to_vec() };

        let trunk = self.actor.learning.checked()?.clone();
        Ok(Learned { trunk, shared: None, critic: Some(critic), heads: self.heads.heads.clone() })
    }
}
