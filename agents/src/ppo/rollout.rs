//! Acting in several copies of the environment, and estimating the advantage of each step.

use crate::episodes::{Actor, Choice, Episodes, Outcome};
use crate::neural::diverged;
use crate::neural::forecast::Examples;
use psr_gym_core::{Action, ObservationRef, Problem, Result, Rng};
use psr_gym_planning::network::{RecurrentNetwork, softmax};

/// The λ of generalised advantage estimation (Schulman et al. 2016).
const LAMBDA: f64 = 0.95;

/// One step, with what the network made of it at the time.
#[derive(Clone, Default)]
pub struct Sample {
    pub features: Vec<f32>,
    pub last_action: Option<Action>,
    /// The states of the actor and the critic before they took those in.
    pub states: [Vec<f32>; 2],
    /// Whether the sample before it is the step before it.
    pub continues: bool,
    pub allowed: Option<Vec<bool>>,
    /// What was drawn: an action's index, or scaled real values before they were kept to their bounds.
    pub action: usize,
    pub draw: Vec<f32>,
    /// The logarithm of its chance, or of its density but for a constant.
    pub log_chance: f64,
    /// These two are in units of the reward scale.
    pub value: f64,
    pub advantage: f64,
    reward: f64,
    /// The value of what followed, if that is not the next sample's.
    final_value: Option<f64>,
}

/// The episode of one copy.
#[derive(Clone, Default)]
struct Running {
    features: Vec<f32>,
    last_action: Option<Action>,
    states: [Vec<f32>; 2],
    /// `Σ γᵏ rₜ₋ₖ`, whose size is that of a return.
    recent_reward: f64,
}

pub struct Actors {
    running: Vec<Running>,
    discount: f64,
    /// The steps so far, and the sum of their squared recent rewards.
    steps: f64,
    squares: f64,
}

impl Actors {
    pub fn new(count: usize, discount: f64) -> Self {
        Self { running: vec![Running::default(); count], discount, steps: 0.0, squares: 0.0 }
    }

    /// Rewards are divided by this, so that values are of about size 1 in any units.
    pub fn reward_scale(&self) -> f32 {
        Some((self.squares / self.steps).sqrt() as f32).filter(|scale| scale.is_normal()).unwrap_or(1.0)
    }

    /// Takes `steps` steps, and gives them copy after copy. Each also goes to `examples`.
    pub fn roll_out(
        &mut self,
        episodes: &mut Episodes,
        network: &RecurrentNetwork,
        steps: usize,
        examples: Option<&mut Examples>,
        rng: &mut Rng,
    ) -> Result<Vec<Sample>> {
        let tracks = vec![Vec::new(); self.running.len()];
        let mut rollout = Rollout { actors: self, network, tracks, examples, rng };
        episodes.take(&mut rollout, steps)?;

        // An episode that goes on is worth what the critic expects of the rest.
        let mut tracks = rollout.tracks;
        for (track, running) in tracks.iter_mut().zip(&self.running) {
            if let Some(last) = track.last_mut() {
                last.final_value.get_or_insert_with(|| running.value(network));
            }
        }
        let mut samples = tracks.concat();
        add_advantages(&mut samples, self.discount, self.reward_scale().into());
        Ok(samples)
    }
}

/// The steps between two updates.
struct Rollout<'r> {
    actors: &'r mut Actors,
    network: &'r RecurrentNetwork,
    /// The samples of each copy.
    tracks: Vec<Vec<Sample>>,
    examples: Option<&'r mut Examples>,
    rng: &'r mut Rng,
}

impl Actor for Rollout<'_> {
    fn begin(&mut self, copy: usize, first: Option<ObservationRef>) {
        let features = self.network.features.encode(&[first.unwrap_or(ObservationRef::Missing)]);
        let states = [self.network.actor.start(), self.network.critic.start()];
        self.actors.running[copy] = Running { features, states, ..Running::default() };
    }

    /// Moves the networks on, and draws the actions.
    fn act(&mut self, choices: &[Choice], problem: &Problem) -> Result<Vec<Action>> {
        let (running, towers) = (&mut self.actors.running, [&self.network.actor, &self.network.critic]);
        let sample = |Choice { copy, allowed }: &Choice| {
            let Running { features, last_action, states, .. } = running[*copy].clone();
            let continues = last_action.is_some() && !self.tracks[*copy].is_empty();
            Sample { features, last_action, states, continues, allowed: allowed.clone(), ..Sample::default() }
        };
        let samples: Vec<Sample> = choices.iter().map(sample).collect();

        let features: Vec<f32> = samples.iter().flat_map(|sample| &sample.features).copied().collect();
        let last_actions: Vec<_> = samples.iter().map(|sample| sample.last_action.as_ref().map(Action::view)).collect();
        let inputs = self.network.inputs(&features, &last_actions);
        let [logits, values] = [0, 1].map(|side| {
            let mut states: Vec<f32> = samples.iter().flat_map(|sample| &sample.states[side]).copied().collect();
            towers[side].step(&mut states, &inputs);
            for (choice, state) in choices.iter().zip(states.chunks_exact(states.len() / choices.len())) {
                running[choice.copy].states[side].copy_from_slice(state);
            }
            towers[side].head.apply(&states)
        });
        if !logits.iter().chain(&values).all(|output| output.is_finite()) {
            return Err(diverged("an output"));
        }

        let (outputs, mut actions) = (logits.chunks_exact(logits.len() / choices.len()).zip(values), Vec::new());
        for ((choice, mut sample), (logits, value)) in choices.iter().zip(samples).zip(outputs) {
            sample.value = value.into();
            if let Some(space) = &problem.real_actions {
                sample.draw = self.network.draw(logits, self.rng);
                sample.log_chance = log_density(&sample.draw, logits, &self.network.spreads);
                actions.push(choice.real(&sample.draw, space));
            } else {
                let chances = softmax(logits, sample.allowed.as_deref());
                sample.action = self.rng.weighted(chances.iter().copied());
                sample.log_chance = chances[sample.action].ln();
                actions.push(sample.action.into());
            }
            self.tracks[choice.copy].push(sample);
        }
        Ok(actions)
    }

    fn observe(&mut self, outcomes: &[Outcome]) {
        for &Outcome { copy, ref action, ref step } in outcomes {
            let (running, seen) = (&mut self.actors.running[copy], step.observation.view());
            if let Some(examples) = self.examples.as_mut().filter(|_| !step.terminated) {
                examples.add(&running.states[0], action.view(), seen);
            }
            (running.features, running.last_action) = (self.network.features.encode(&[seen]), Some(action.clone()));
            running.recent_reward = step.reward + self.actors.discount * running.recent_reward;
            self.actors.steps += 1.0;
            self.actors.squares += running.recent_reward.powi(2);

            let sample = self.tracks[copy].last_mut().expect("each action has a sample");
            sample.reward = step.reward;
            sample.final_value =
                if step.terminated { Some(0.0) } else { step.truncated.then(|| running.value(self.network)) };
        }
    }
}

impl Running {
    /// What the critic expects once it has taken in the last step.
    fn value(&self, network: &RecurrentNetwork) -> f64 {
        let mut state = self.states[1].clone();
        network
            .critic
            .step(&mut state, &network.inputs(&self.features, &[self.last_action.as_ref().map(Action::view)]));
        network.critic.head.apply(&state)[0].into()
    }
}

/// `−Σ ((x − μ)² / 2σ² + ln σ)`
fn log_density(draw: &[f32], means: &[f32], spreads: &[f32]) -> f64 {
    let of_component =
        |((value, mean), spread): ((&f32, &f32), &f32)| ((value - mean) / spread).powi(2) / 2.0 + spread.ln();
    -f64::from(draw.iter().zip(means).zip(spreads).map(of_component).sum::<f32>())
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
