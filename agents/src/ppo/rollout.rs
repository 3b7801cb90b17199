//! Acting in several copies of the environment, and estimating the advantage of each step.

use crate::neural::diverged;
use crate::neural::forecast::Examples;
use psr_gym_core::{Copies, Observation, ObservationRef, Result, Rng};
use psr_gym_planning::network::{RecurrentNetwork, softmax};

/// The λ of generalised advantage estimation (Schulman et al. 2016).
const LAMBDA: f64 = 0.95;

/// One step, with what the network made of it at the time.
#[derive(Clone, Default)]
pub struct Sample {
    pub features: Vec<f32>,
    pub last_action: Option<usize>,
    /// The states of the actor and the critic before they took those in.
    pub states: [Vec<f32>; 2],
    /// Whether the sample before it is the step before it.
    pub continues: bool,
    pub allowed: Option<Vec<bool>>,
    pub action: usize,
    pub chance: f64,
    /// These two are in units of the reward scale.
    pub value: f64,
    pub advantage: f64,
    reward: f64,
    /// The value of what followed, if that is not the next sample's.
    final_value: Option<f64>,
}

/// The episode of one copy.
#[derive(Clone, Default)]
struct Actor {
    features: Vec<f32>,
    last_action: Option<usize>,
    states: [Vec<f32>; 2],
    /// `Σ γᵏ rₜ₋ₖ`, whose size is that of a return.
    recent_reward: f64,
}

pub struct Actors {
    actors: Vec<Actor>,
    discount: f64,
    /// The steps so far, and the sum of their squared recent rewards.
    steps: f64,
    squares: f64,
}

impl Actors {
    pub fn new(count: usize, discount: f64) -> Self {
        Self { actors: vec![Actor::default(); count], discount, steps: 0.0, squares: 0.0 }
    }

    /// Rewards are divided by this, so that values are of about size 1 in any units.
    pub fn reward_scale(&self) -> f32 {
        Some((self.squares / self.steps).sqrt() as f32).filter(|scale| scale.is_normal()).unwrap_or(1.0)
    }

    /// Takes `steps` steps, and gives them copy after copy. Each also goes to `examples`.
    pub fn roll_out(
        &mut self,
        copies: &mut Copies,
        network: &RecurrentNetwork,
        steps: usize,
        mut examples: Option<&mut Examples>,
        rng: &mut Rng,
    ) -> Result<Vec<Sample>> {
        let mut tracks = vec![Vec::<Sample>::new(); self.actors.len().min(steps)];
        for taken in (0..steps).step_by(tracks.len()) {
            let samples = self.choose(copies, network, tracks.len().min(steps - taken), rng)?;
            let outcomes = copies.step(&samples.iter().map(|sample| sample.action).collect::<Vec<_>>())?;
            for (copy, (mut sample, step)) in samples.into_iter().zip(outcomes).enumerate() {
                let (actor, seen) = (&mut self.actors[copy], step.observation.view());
                if let Some(examples) = examples.as_mut().filter(|_| !step.terminated) {
                    examples.add(&actor.states[0], sample.action, seen);
                }
                (actor.features, actor.last_action) = (network.features.encode(&[seen]), Some(sample.action));
                actor.recent_reward = step.reward + self.discount * actor.recent_reward;
                (self.steps, self.squares) = (self.steps + 1.0, self.squares + actor.recent_reward.powi(2));

                // An episode that is only cut short is worth what the critic expects of the rest.
                let is_last = step.truncated || taken + tracks.len() + copy >= steps;
                sample.final_value = if step.terminated { Some(0.0) } else { is_last.then(|| actor.value(network)) };
                sample.continues &= !tracks[copy].is_empty();
                tracks[copy].push(Sample { reward: step.reward, ..sample });
            }
        }
        let mut samples = tracks.concat();
        add_advantages(&mut samples, self.discount, self.reward_scale().into());
        Ok(samples)
    }

    /// Moves the networks on in the first `count` copies, and draws their actions.
    fn choose(
        &mut self,
        copies: &mut Copies,
        network: &RecurrentNetwork,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Vec<Sample>> {
        let (actors, towers) = (&mut self.actors[..count], [&network.actor, &network.critic]);
        let mut samples = Vec::new();
        for (copy, actor) in actors.iter_mut().enumerate() {
            let continues = copies.is_running(copy);
            if !continues {
                let first = copies.reset(copy)?;
                let features =
                    network.features.encode(&[first.as_ref().map_or(ObservationRef::Missing, Observation::view)]);
                *actor = Actor { features, states: towers.map(|tower| tower.start()), ..Actor::default() };
            }
            let Actor { features, last_action, states, .. } = actor.clone();
            let allowed = copies.allowed_actions(copy)?.map(Vec::from);
            samples.push(Sample { features, last_action, states, continues, allowed, ..Sample::default() });
        }

        let features: Vec<f32> = actors.iter().flat_map(|actor| &actor.features).copied().collect();
        let inputs = network.inputs(&features, &actors.iter().map(|actor| actor.last_action).collect::<Vec<_>>());
        let [logits, values] = [0, 1].map(|side| {
            let mut states: Vec<f32> = actors.iter().flat_map(|actor| &actor.states[side]).copied().collect();
            towers[side].step(&mut states, &inputs);
            let rows = states.chunks_exact(states.len() / count);
            actors.iter_mut().zip(rows).for_each(|(actor, state)| actor.states[side].copy_from_slice(state));
            towers[side].head.apply(&states)
        });
        if !logits.iter().chain(&values).all(|output| output.is_finite()) {
            return Err(diverged("an output"));
        }
        for ((sample, logits), value) in samples.iter_mut().zip(logits.chunks_exact(logits.len() / count)).zip(values) {
            let chances = softmax(logits, sample.allowed.as_deref());
            sample.action = rng.weighted(chances.iter().copied());
            (sample.chance, sample.value) = (chances[sample.action], value.into());
        }
        Ok(samples)
    }
}

impl Actor {
    /// What the critic expects once it has taken in the last step.
    fn value(&self, network: &RecurrentNetwork) -> f64 {
        let mut state = self.states[1].clone();
        network.critic.step(&mut state, &network.inputs(&self.features, &[self.last_action]));
        network.critic.head.apply(&state)[0].into()
    }
}

/// `A = r + γ V' − V + γ λ A'`
fn add_advantages(samples: &mut [Sample], discount: f64, reward_scale: f64) {
    let (mut next_value, mut next_advantage) = (0.0, 0.0);
    for sample in samples.iter_mut().rev() {
        if let Some(final_value) = sample.final_value {
            (next_value, next_advantage) = (final_value, 0.0);
        }
        let error = sample.reward / reward_scale + discount * next_value - sample.value;
        sample.advantage = error + discount * LAMBDA * next_advantage;
        (next_value, next_advantage) = (sample.value, sample.advantage);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advantages_stop_at_an_end_and_take_the_critics_word_at_a_cut() {
        let sample = |reward, value, final_value| Sample { reward, value, final_value, ..Sample::default() };
        let mut samples = [sample(2.0, 1.0, None), sample(4.0, 3.0, Some(0.0)), sample(0.0, 1.0, Some(6.0))];
        add_advantages(&mut samples, 0.5, 2.0);
        // The errors are 1 + 1.5 − 1, 2 − 3, and 0 + 3 − 1.
        assert_eq!(samples.map(|sample| sample.advantage), [1.5 - 0.5 * LAMBDA, -1.0, 2.0]);
    }
}
