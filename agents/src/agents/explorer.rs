//! The policy that collects data in rounds of exploration.

use psr_gym_core::{ObservationRef, Policy, Rng};
use psr_gym_planning::policy::ModelPolicy;

/// Follows a plan, but sometimes acts at random. The plan goes where the model promises most, so its
/// data shows up the very errors that matter.
pub struct Explorer {
    pub policy: ModelPolicy,
    pub noise: f64,
}

impl Policy for Explorer {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.policy.reset(observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        if rng.chance(self.noise) { rng.below(self.policy.problem().actions.len()) } else { self.policy.act(rng) }
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.policy.observe(action, observation);
    }
}
