//! What the critic is fitted to: λ-returns of each head's actor.

use crate::threads;
use crate::value::approximator::onward_return;
use crate::value::novelty::Novelty;
use crate::value::replay::{Histories, Moment, Piece, batches};
use psr_gym_core::Result;
use psr_gym_planning::network::{Representation, ValueNetwork};

/// Steps with their targets.
#[derive(Default)]
pub struct Targets {
    pub steps: usize,
    /// `[steps, input width]`
    pub inputs: Vec<f32>,
    /// The action taken, scaled, and the limits that the actor keeps to: `[steps, components]`
    pub actions: Vec<f32>,
    pub limits: Vec<[f32; 2]>,
    /// `[steps, heads]`
    pub values: Vec<f32>,
}

/// Moments, and what the network makes of each.
struct Valued<'a> {
    moments: Vec<Moment<'a>>,
    inputs: Vec<f32>,
    /// `[moments, components]`
    limits: Vec<[f32; 2]>,
    /// `V`, the value of the actor's action: `[heads][moments]`
    values: Vec<Vec<f32>>,
    /// `Q`, that of the action taken: `[moments, heads]`
    of_taken: Vec<f32>,
}

impl<'a> Valued<'a> {
    fn of(pieces: &[Piece<'a>], network: &ValueNetwork) -> Self {
        let Representation { features, layout, state } = &network.representation;
        let Histories { moments, rows, .. } = Histories::of(pieces, features, layout);
        let inputs = state.inputs(rows);
        let limits = network.limits(&inputs);
        let outputs = network.trunk.apply(&inputs);
        let heads = network.heads.len();
        let of_head = |head: usize| {
            let actions = network.actions_of(head, &outputs, &limits);
            network.values_of(&actions, &inputs).into_iter().skip(head).step_by(heads).collect()
        };
        let values = (0..heads).map(of_head).collect();

        let mut taken = Vec::new();
        for moment in &moments {
            layout.actions.append(moment.step.map(|step| step.taken()), &mut taken);
        }
        let of_taken = network.values_of(&taken, &inputs);
        Self { moments, inputs, limits, values, of_taken }
    }
}

impl Targets {
    /// With `novelty`, the last head is rewarded by that and not by the environment.
    pub fn of(pieces: &[Piece], network: &ValueNetwork, mut novelty: Option<&mut Novelty>) -> Result<Self> {
        let batches: Vec<_> = batches(pieces).collect();
        let mut targets = Self::default();
        for valued in threads::map_in_halves(&batches, |batch| Valued::of(batch, network))? {
            targets.add(valued, network, novelty.as_deref_mut());
        }
        Ok(targets)
    }

    /// Works backwards through the returns.
    fn add(&mut self, valued: Valued, network: &ValueNetwork, novelty: Option<&mut Novelty>) {
        let Valued { moments, inputs, limits, values, of_taken } = valued;
        let width = network.representation.state.input_width();
        let codes = &network.representation.layout.actions;
        let bonuses = novelty.map(|novelty| novelty.visit(&inputs, width));

        // For each head, what γ multiplies.
        let mut later = Vec::new();
        for (at, moment) in moments.iter().enumerate().rev() {
            let Some(step) = moment.step else {
                later = values.iter().map(|of_head| of_head[at]).collect();
                continue;
            };
            for (index, head) in network.heads.iter().enumerate() {
                let reward = match &bonuses {
                    Some(bonuses) if index + 1 == values.len() => bonuses[at + 1],
                    _ => step.reward as f32,
                };
                let gain = reward + if step.terminated { 0.0 } else { head.discount * later[index] };
                let value = values[index][at];
                let shortfall = value - of_taken[at * values.len() + index];
                later[index] = onward_return(value, gain, shortfall);
                self.values.push(gain);
            }
            self.steps += 1;
            self.inputs.extend_from_slice(&inputs[at * width..][..width]);
            codes.append(Some(step.taken()), &mut self.actions);
            self.limits.extend_from_slice(&limits[at * codes.width()..][..codes.width()]);
        }
    }
}
