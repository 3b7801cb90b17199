//! The policy behind a log, as learned from it, and keeping another policy near that one.

use super::{History, Perceptron, Representation, softmax};
use crate::simd::argmax;
use psr_gym_core::{ActionRef, ObservationRef, RealActions, Rng};
use std::sync::Arc;

/// How closely a policy keeps to a log's.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Caution {
    /// Its own action stands if the chance of that, or its density, is at least this share of the likeliest action's
    /// (Fujimoto et al. 2019). If not, it takes the likeliest, or the nearest real action that stands.
    Support(f64),
    /// It draws its actions as the log's policy does.
    Imitation,
}

/// A behaviour clone in the midst of an episode.
#[derive(Clone)]
pub struct LogPolicy {
    pub representation: Representation,
    /// From inputs to the logit of each action. For real actions, to a Gaussian: the scaled mean of each component, and
    /// then the logarithm of its spread.
    pub network: Arc<Perceptron>,
    pub(crate) history: History,
}

impl LogPolicy {
    pub fn new(representation: Representation, network: Arc<Perceptron>) -> Self {
        let mut policy = Self { representation, network, history: History::default() };
        policy.take_in(None, ObservationRef::Missing);
        policy
    }

    /// Takes in an observation, and the action before it unless it follows a reset or a gap.
    pub fn take_in(&mut self, action: Option<ActionRef>, observation: ObservationRef) {
        self.history.take_in(&self.representation, action, observation);
    }

    pub fn inputs(&self) -> &[f32] {
        &self.history.inputs
    }

    /// The logits, or the Gaussian, at the present.
    pub fn outputs(&self) -> Vec<f32> {
        self.network.apply(self.inputs())
    }

    /// The discrete action that is taken in place of a policy's `own`.
    pub fn restrain(&self, own: usize, caution: Caution, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
        let chances = softmax(&self.outputs(), allowed);
        let likeliest = argmax(chances.iter().copied());
        match caution {
            Caution::Support(least) if chances[own] >= least * chances[likeliest] => own,
            Caution::Support(_) => likeliest,
            Caution::Imitation => rng.weighted(chances.iter().copied()),
        }
    }

    /// The same for a real action.
    pub fn restrain_real(&self, own: &[f32], caution: Caution, space: &RealActions, rng: &mut Rng) -> Vec<f32> {
        let gaussian = self.outputs();
        let scaled: Vec<f32> = match caution {
            Caution::Support(least) => {
                let ranges = supported_ranges(&gaussian, least);
                space.scaled(own).zip(ranges).map(|(own, [low, high])| own.max(low).min(high)).collect()
            }
            Caution::Imitation => {
                let draw = |(mean, spread): (f32, f32)| (mean + spread * rng.normal() as f32).clamp(-1.0, 1.0);
                means_and_spreads(&gaussian).map(draw).collect()
            }
        };
        space.unscaled(&scaled)
    }
}

/// Those of each component of a Gaussian that a network has given.
pub fn means_and_spreads(gaussian: &[f32]) -> impl Iterator<Item = (f32, f32)> + Clone {
    let (means, log_spreads) = gaussian.split_at(gaussian.len() / 2);
    means.iter().zip(log_spreads).map(|(&mean, log_spread)| (mean, log_spread.exp()))
}

/// For each component, the scaled values whose density is at least this share of the greatest.
pub fn supported_ranges(gaussian: &[f32], least_share: f64) -> impl Iterator<Item = [f32; 2]> {
    let reach = (-2.0 * least_share.ln()).sqrt() as f32;
    means_and_spreads(gaussian)
        .map(move |(mean, spread)| [-reach, reach].map(|side| (mean + side * spread).clamp(-1.0, 1.0)))
}
