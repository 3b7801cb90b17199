//! Improving the actor and critic on one rollout.

use super::gru::Pass;
use super::network::ActorCritic;
use super::rollout::Sample;
use crate::tensor;
use psr_gym_core::{Action, Recorder, Result, Rng, options};
use tch::{Device, Kind, Tensor};

const VALUE_WEIGHT: f64 = 0.5;
const LONGEST_GRADIENT: f64 = 0.5;
/// The logit of an action that is not allowed.
const FORBIDDEN: f32 = -1e9;

options! {
    /// How PPO updates.
    pub struct UpdateOptions {
        /// The first rate of learning. It falls steadily to 0.
        learning_rate: f64 = 2e-3 => (1e-9, 1e9),
        /// The passes over each rollout.
        epochs: usize = 10 => (1, 1000),
        /// The steps in a batch. They are consecutive, and gradients flow back through all of an episode's among them.
        batch_steps: usize = 256 => (2, 1_000_000),
        /// The share by which the chance of an action may change before that gains nothing more.
        clip: f64 = 0.2 => (0.001, 10),
        /// The weight of the bonus for an uncertain policy.
        entropy: f64 = 0.01 => (0, 100),
    }
}

/// The means over an update.
#[derive(Default)]
pub struct Losses {
    policy: f64,
    value: f64,
    entropy: f64,
}

impl Losses {
    pub fn report(&self, step: usize, recorder: &mut dyn Recorder) {
        recorder.scalar("train/policy_loss", step, self.policy);
        recorder.scalar("train/value_loss", step, self.value);
        recorder.scalar("train/entropy", step, self.entropy);
    }
}

impl ActorCritic {
    /// Makes several passes over `rollout`, at this share of the first rate of learning.
    pub fn update(
        &mut self,
        rollout: &[Sample],
        options: &UpdateOptions,
        rate_share: f64,
        rng: &mut Rng,
    ) -> Result<Losses> {
        let (mut order, mut means): (Vec<&Sample>, _) = (rollout.iter().collect(), Losses::default());
        let batches = (rollout.len() / options.batch_steps).max(1);
        for _ in 0..options.epochs {
            // Each pass cuts the rollout at other places.
            order.rotate_left(rng.below(rollout.len()));
            for batch in order.chunks(rollout.len().div_ceil(batches)) {
                let (Losses { policy, value, entropy }, share) =
                    (self.find_gradient(batch, options), 1.0 / (batches * options.epochs) as f64);
                self.optimiser.step(policy + value + entropy, rate_share * options.learning_rate, LONGEST_GRADIENT)?;
                means.policy += share * policy;
                means.value += share * value;
                means.entropy += share * entropy;
            }
        }
        Ok(means)
    }

    fn find_gradient(&self, batch: &[&Sample], options: &UpdateOptions) -> Losses {
        tch::with_grad(|| {
            let inputs = self.inputs(batch);
            let passes: [Option<Pass>; 2] = [0, 1].map(|side| {
                let start = |at: usize| (at == 0 || !batch[at].continues).then(|| &batch[at].states[side][..]);
                let starts: Vec<_> = (0..batch.len()).map(start).collect();
                self.towers[side].memory.as_ref().map(|memory| memory.forward(&inputs, &starts))
            });
            let [logits, values] = [0, 1]
                .map(|side| self.towers[side].head.apply(passes[side].as_ref().map_or(&inputs, |pass| &pass.states)));

            let [log_chances, entropy] = match &self.log_spreads {
                Some(log_spreads) => gaussian(batch, &logits, log_spreads),
                None => categorical(batch, &logits),
            };
            let [policy, value] = losses(batch, &log_chances, &values, options.clip);
            (&policy + &value * VALUE_WEIGHT - &entropy * options.entropy).backward();
            let memories =
                self.towers.iter().zip(&passes).filter_map(|(tower, pass)| tower.memory.as_ref().zip(pass.as_ref()));
            memories
                .map(|(memory, pass)| memory.backward(pass))
                .reduce(|sum, own| sum + own)
                .iter()
                .for_each(Tensor::backward);
            let [policy, value, entropy] = [policy, value, entropy].map(|loss| loss.double_value(&[]));
            Losses { policy, value, entropy }
        })
    }

    /// What both towers take in: `[steps, features]`
    fn inputs(&self, batch: &[&Sample]) -> Tensor {
        let (mut features, mut codes) = (Vec::new(), Vec::new());
        for sample in batch {
            features.extend_from_slice(&sample.features);
            self.actions.append(sample.last_action.as_ref().map(Action::view), &mut codes);
        }
        let [features, codes] =
            [features, codes].map(|rows| tensor::matrix(&rows, rows.len() / batch.len(), Device::Cpu));
        let seen = self.vision.as_ref().map_or(features.shallow_clone(), |vision| vision.apply(&features));
        if self.towers[0].memory.is_some() { Tensor::cat(&[seen, codes], 1) } else { seen }
    }
}

fn column(batch: &[&Sample], of: fn(&Sample) -> f64) -> Tensor {
    Tensor::from_slice(&batch.iter().map(|sample| of(sample) as f32).collect::<Vec<_>>())
}

/// The logarithm of each step's chance, and the mean entropy, where the actor gives `logits`.
fn categorical(batch: &[&Sample], logits: &Tensor) -> [Tensor; 2] {
    let actions = logits.size()[1] as usize;
    let mut penalties = vec![0.0; batch.len() * actions];
    for (row, sample) in penalties.chunks_exact_mut(actions).zip(batch) {
        let forbidden = row.iter_mut().zip(sample.allowed.iter().flatten()).filter(|(_, allowed)| !**allowed);
        forbidden.for_each(|(penalty, _)| *penalty = FORBIDDEN);
    }
    let log_chances = (logits + tensor::matrix(&penalties, actions, Device::Cpu)).log_softmax(1, None);
    let taken = column(batch, |sample| sample.action as f64).to_kind(Kind::Int64).unsqueeze(1);
    let of_taken = log_chances.gather(1, &taken, false).squeeze_dim(1);
    [of_taken, -(log_chances.exp() * log_chances).sum(None) / batch.len() as f64]
}

/// The same where it gives the `means` of a Gaussian. Both are short of a constant.
fn gaussian(batch: &[&Sample], means: &Tensor, log_spreads: &Tensor) -> [Tensor; 2] {
    let draws: Vec<f32> = batch.iter().flat_map(|sample| &sample.draw).copied().collect();
    let deviations = (tensor::matrix(&draws, draws.len() / batch.len(), Device::Cpu) - means) / log_spreads.exp();
    [-(deviations.square() / 2.0 + log_spreads).sum_dim_intlist(1, false, None), log_spreads.sum(None)]
}

/// The clipped loss of the policy, and the squared error of the values.
fn losses(batch: &[&Sample], log_chances: &Tensor, values: &Tensor, clip: f64) -> [Tensor; 2] {
    let ratios = (log_chances - column(batch, |sample| sample.log_chance)).exp();
    let advantages = column(batch, |sample| sample.advantage);
    let advantages = (&advantages - advantages.mean(None)) / (advantages.std(false) + 1e-8);
    let gains = (&ratios * &advantages).minimum(&(ratios.clamp(1.0 - clip, 1.0 + clip) * advantages));

    let errors = values.squeeze_dim(1) - column(batch, |sample| sample.value + sample.advantage);
    [-gains.mean(None), errors.square().mean(None)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_losses_are_those_worked_by_hand_and_a_clipped_step_has_no_gradient() {
        // Both steps took the first action, whose chance has risen from 1/2 to 3/4. The third action is forbidden.
        let sample = |advantage| {
            let mut sample = Sample::default();
            (sample.log_chance, sample.advantage, sample.allowed) =
                (0.5f64.ln(), advantage, Some(vec![true, true, false]));
            sample
        };
        let (good, bad) = (sample(3.0), sample(1.0));
        let logits = tensor::matrix(&[3f32.ln(), 0.0, 9.0].repeat(2), 3, Device::Cpu).detach().set_requires_grad(true);
        let [log_chances, entropy] = categorical(&[&good, &bad], &logits);
        let [policy, value] = losses(&[&good, &bad], &log_chances, &tensor::matrix(&[1f32, 1.0], 1, Device::Cpu), 0.2);
        let found = [policy, value, entropy];

        // The advantages are standardised to ±1. The ratio of 1.5 is clipped to 1.2 only where that lowers the gain.
        let expected = [-(1.2 - 1.5) / 2.0, (4.0 + 0.0) / 2.0, -(0.75 * 0.75f64.ln() + 0.25 * 0.25f64.ln())];
        for (found, expected) in found.iter().zip(expected) {
            assert!((found.double_value(&[]) - expected).abs() < 1e-5, "{found:?}, {expected}");
        }
        found[0].backward();
        let gradient: Vec<f32> = tensor::values(&logits.grad());
        assert!(gradient[..3] == [0.0; 3] && gradient[3] > 0.0 && gradient[4] < 0.0, "{gradient:?}");
    }
}
