//! What training produces.

use crate::{ObservationRef, Result, Rng};

/// Acts from observations alone: rewards would leak the state, so it sees them only under the option `observe_reward`.
pub trait Policy: Send {
    /// Starts an episode, forgetting the last one.
    fn reset(&mut self, observation: Option<ObservationRef>);

    /// Chooses the next action.
    fn act(&mut self, rng: &mut Rng) -> usize;

    /// Chooses the next action where only some are `allowed`, of which there is at least one.
    /// By default it is the one from [`act`](Self::act), or a random one if that is not allowed.
    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        let action = self.act(rng);
        if allowed.get(action) == Some(&false) { random_action(allowed.len(), Some(allowed), rng) } else { action }
    }

    /// Whether [`act`](Self::act) depends on its `rng` alone, so that its actions can be drawn in advance.
    #[doc(hidden)]
    fn is_blind(&self) -> bool {
        false
    }

    /// Gives the error of a policy that can fail, such as one in another process. Its last action then means nothing.
    #[doc(hidden)]
    fn check(&mut self) -> Result<()> {
        Ok(())
    }

    /// Takes in the action that was taken, which need not be the one chosen, and what followed.
    fn observe(&mut self, action: usize, observation: ObservationRef);

    /// While a log is filtered: takes in that a step or more went unrecorded, and what was seen after them.
    fn observe_gap(&mut self, _observation: ObservationRef) {}

    /// The next observation if `action` is taken and the episode goes on.
    fn predict(&self, _action: usize) -> Option<Prediction> {
        None
    }

    /// The present belief or predictive state.
    fn state(&self) -> Option<Vec<f64>> {
        None
    }

    /// The present state in a learned space whose first few dimensions are worth plotting.
    fn embedding(&self) -> Option<Vec<f64>> {
        None
    }

    /// The discounted return that the policy expects from here.
    fn value(&self) -> Option<f64> {
        None
    }

    /// The content of a model file that restores this policy.
    fn to_bytes(&self) -> Option<Vec<u8>> {
        None
    }
}

/// One of so many actions, drawn uniformly from those that are allowed.
pub fn random_action(actions: usize, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
    match allowed {
        Some(allowed) => rng.weighted(allowed.iter().map(|&is_allowed| f64::from(is_allowed))),
        None => rng.below(actions),
    }
}

/// A forecast of the next observation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Prediction {
    /// A probability for each symbol of a discrete space.
    Probabilities(Vec<f64>),
    /// The expected values, scaled as by [`ObservationRef::append_to`].
    Mean(Vec<f32>),
}

/// Takes every action with equal probability.
#[derive(Clone, Copy, Debug)]
pub struct RandomPolicy {
    actions: usize,
}

impl RandomPolicy {
    /// The uniform policy over this many actions.
    pub fn new(actions: usize) -> Self {
        Self { actions }
    }
}

impl Policy for RandomPolicy {
    fn reset(&mut self, _: Option<ObservationRef>) {}

    fn act(&mut self, rng: &mut Rng) -> usize {
        rng.below(self.actions)
    }

    fn is_blind(&self) -> bool {
        true
    }

    fn observe(&mut self, _: usize, _: ObservationRef) {}
}
