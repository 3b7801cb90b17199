//! What training produces.

use crate::{Action, ActionRef, Dataset, ObservationRef, Problem, RealActions, Result, Rng, Transition};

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

    /// Where actions are real: chooses the next one, within the bounds. With `None`, [`act`](Self::act) chooses from the grid.
    fn act_real(&mut self, _rng: &mut Rng) -> Option<Vec<f32>> {
        None
    }

    /// Whether [`act`](Self::act) depends on its `rng` alone, so that its actions can be drawn in advance.
    #[doc(hidden)]
    fn is_blind(&self) -> bool {
        false
    }

    /// The chance of each named action, if it draws one at random and knows them.
    #[doc(hidden)]
    fn chances(&self, _allowed: Option<&[bool]>) -> Option<Vec<f64>> {
        None
    }

    /// Gives the error of a policy that can fail, such as one in another process. Its last action then means nothing.
    #[doc(hidden)]
    fn check(&mut self) -> Result<()> {
        Ok(())
    }

    /// Takes in the action that was taken, which need not be the one chosen, and what followed.
    fn observe(&mut self, action: usize, observation: ObservationRef);

    /// Like [`observe`](Self::observe), for an action that may be real. By default only its index is taken in.
    fn observe_action(&mut self, action: ActionRef, observation: ObservationRef) {
        self.observe(action.index, observation);
    }

    /// While a log is filtered: takes in that a step or more went unrecorded, and what was seen after them.
    fn observe_gap(&mut self, _observation: ObservationRef) {}

    /// The next observation if `action` is taken and the episode goes on.
    fn predict(&self, _action: usize) -> Option<Prediction> {
        None
    }

    /// Like [`predict`](Self::predict), for an action that may be real. By default only its index counts.
    fn predict_after(&self, action: ActionRef) -> Option<Prediction> {
        self.predict(action.index)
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

/// The next action of `policy`, which taking it will check. Where only some are `allowed`, it is one of those, and so on the grid.
#[inline]
pub fn choose(policy: &mut dyn Policy, real: Option<&RealActions>, allowed: Option<&[bool]>, rng: &mut Rng) -> Action {
    if let Some(allowed) = allowed {
        return policy.act_among(allowed, rng).into();
    }
    let real_action = real.and_then(|space| Some(space.action(policy.act_real(rng)?)));
    real_action.unwrap_or_else(|| policy.act(rng).into())
}

/// Leads `policy` through the first so many `steps` of `data`, and calls `visit` just before it sees each.
pub fn follow<P: Policy + ?Sized>(
    policy: &mut P,
    data: &Dataset,
    mut steps: usize,
    mut visit: impl FnMut(&mut P, &Transition),
) {
    for episode in data.episodes() {
        if steps == 0 {
            break;
        }
        policy.reset(episode.first_observation());
        for step in episode.transitions().take(steps) {
            steps -= 1;
            step.after_gap.into_iter().for_each(|seen| policy.observe_gap(seen));
            visit(policy, &step);
            if !step.terminated {
                policy.observe_action(step.taken(), step.observation);
            }
        }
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

/// Takes every named action with equal probability.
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

/// The policy that draws each action uniformly from all of a problem's, real ones included.
pub fn random_policy(problem: &Problem) -> Box<dyn Policy> {
    let on_grid = RandomPolicy::new(problem.actions.len());
    match problem.real_actions.clone() {
        Some(space) => Box::new(RandomValues { space, on_grid }),
        None => Box::new(on_grid),
    }
}

struct RandomValues {
    space: RealActions,
    on_grid: RandomPolicy,
}

impl Policy for RandomValues {
    fn reset(&mut self, _: Option<ObservationRef>) {}

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.on_grid.act(rng)
    }

    fn act_real(&mut self, rng: &mut Rng) -> Option<Vec<f32>> {
        Some(self.space.sample(rng))
    }

    fn is_blind(&self) -> bool {
        true
    }

    fn observe(&mut self, _: usize, _: ObservationRef) {}
}
