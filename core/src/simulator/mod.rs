//! A model that can only be sampled.

mod any;
mod environment;

pub use any::{AnySimulator, Particles, Stepped};
pub use environment::SimulatedEnv;

use crate::{Observation, ObservationRef, Problem, Result, Rng, Step, TabularModel};

/// A generative model: it can take a step from any state that it has made.
///
/// [`SimulatedEnv`] makes an environment of it, and the agent `search` plans in it. All randomness must come from
/// the `rng` that is passed in. The methods with defaults make a search better or faster.
pub trait Simulator: Send + Sync + 'static {
    /// All that the future depends on. A search copies it often, so keep it small.
    type State: Clone + Send + Sync + 'static;

    /// The spaces and discount. Of real actions, only the grid is taken.
    fn problem(&self) -> &Problem;

    /// Draws the first state.
    fn start(&self, rng: &mut Rng) -> Result<Self::State>;

    /// Takes an action, an index into the problem's, and changes `state` to the next. Not called again after an end.
    fn step(&self, state: &mut Self::State, action: usize, rng: &mut Rng) -> Result<Step>;

    /// What is seen of a first state, if anything is before the first action.
    fn first_observation(&self, _state: &Self::State) -> Result<Option<Observation>> {
        Ok(None)
    }

    /// The chance, or density, of `observation` when `action` has led to `state`. Real observations need it.
    fn likelihood(&self, _action: usize, _state: &Self::State, _observation: ObservationRef) -> Result<Option<f64>> {
        Ok(None)
    }

    /// For each action, whether it may be taken in `state`; `None` if all may.
    fn allowed_actions(&self, _state: &Self::State) -> Result<Option<Vec<bool>>> {
        Ok(None)
    }

    /// A guess at the discounted return from `state`, such as what could be earned if it were seen.
    fn guess(&self, _state: &Self::State) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The discounted return from `state` of one policy that ignores observations. It is used beside a
    /// [`guess`](Self::guess) that is never too low, so that the value lies between the two.
    fn blind_value(&self, _state: &Self::State) -> Option<f64> {
        None
    }

    /// A number that is the same for equal states only. If there are few, a search then makes its own guesses.
    fn key(&self, _state: &Self::State) -> Option<u64> {
        None
    }
}

impl Simulator for TabularModel {
    type State = usize;

    fn problem(&self) -> &Problem {
        self.problem()
    }

    fn start(&self, rng: &mut Rng) -> Result<usize> {
        Ok(self.sample_start(rng))
    }

    #[inline(always)]
    fn step(&self, state: &mut usize, action: usize, rng: &mut Rng) -> Result<Step> {
        let (next, observation, reward) = self.sample(action, *state, rng);
        *state = next;
        Ok(Step::new(Observation::Discrete(observation), reward).terminated(self.is_terminal(next)))
    }

    fn first_observation(&self, &state: &usize) -> Result<Option<Observation>> {
        Ok(self.first_observation(state).map(Observation::Discrete))
    }

    #[inline]
    fn likelihood(&self, action: usize, &state: &usize, observation: ObservationRef) -> Result<Option<f64>> {
        let entry = self.observations(action, state).iter().find(|entry| Some(entry.0) == observation.symbol());
        Ok(Some(entry.map_or(0.0, |entry| entry.1)))
    }

    fn key(&self, &state: &usize) -> Option<u64> {
        Some(state as u64)
    }
}
