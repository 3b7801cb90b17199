//! What a policy believes and would do along some episodes.

use super::Sample;
use psr_gym_core::{Action, Episode, ObservationRef, Policy, Seed, Transition, choose};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::model::Model;

/// The steps that a policy is described by hold at most so many values of observations or states, within these limits.
const MOST_VALUES: usize = 2_000_000;
const FEWEST_STEPS: usize = 120;
const MOST_STEPS: usize = 5_000;

pub struct Trace<'a> {
    pub sample: Sample<'a>,
    pub decisions: Vec<Decision<'a>>,
}

/// The situation before one step, and the actions in it.
pub struct Decision<'a> {
    /// The steps before it in its episode.
    pub time: usize,
    pub seen: Option<ObservationRef<'a>>,
    /// An HMM's: the states that are possible, with their chances.
    pub belief: Vec<(usize, f64)>,
    /// By the policy.
    pub advised: Action,
    /// In the episode.
    pub taken: usize,
}

impl<'a> Trace<'a> {
    pub fn new(policy: &ModelPolicy, sample: Sample<'a>) -> Self {
        let most = step_budget(policy);
        let has_belief = policy.member().is_some_and(|member| matches!(member.model, Model::Hmm(_)));
        let (mut policy, mut rng) = (policy.clone(), Seed::new(0).rng());
        let real_actions = policy.problem().real_actions.clone();

        let mut decisions = Vec::new();
        for episode in sample.data.episodes() {
            let (first, room) = (decisions.len(), most - decisions.len());
            if room == 0 {
                break;
            }
            replay(&mut policy, episode, room, |policy, seen, step| {
                let chances = has_belief.then(|| policy.state()).flatten().unwrap_or_default();
                decisions.push(Decision {
                    time: decisions.len() - first,
                    seen,
                    belief: chances.into_iter().enumerate().filter(|&(_, chance)| chance > 0.0).collect(),
                    advised: choose(policy, real_actions.as_ref(), None, &mut rng),
                    taken: step.action,
                });
            });
        }
        Self { sample, decisions }
    }
}

/// The number of steps that a policy is described by.
pub fn step_budget(policy: &ModelPolicy) -> usize {
    let space = &policy.problem().observations;
    let observed = if space.names().is_some() { 1 } else { space.size() };
    let states = policy.member().map_or(1, |member| member.model.filter().dimension());
    (MOST_VALUES / observed.max(states)).clamp(FEWEST_STEPS, MOST_STEPS)
}

/// Leads `policy` through the first so many `steps` of `episode`. Before each, `visit` gets what was last seen, and the step.
pub fn replay<'a>(
    policy: &mut ModelPolicy,
    episode: Episode<'a>,
    steps: usize,
    mut visit: impl FnMut(&mut ModelPolicy, Option<ObservationRef<'a>>, &Transition),
) {
    let mut seen = episode.first_observation();
    policy.reset(seen);
    for step in episode.transitions().take(steps) {
        if let Some(after_gap) = step.after_gap {
            policy.observe_gap(after_gap);
            seen = Some(after_gap);
        }
        visit(policy, seen.and_then(ObservationRef::known), &step);
        policy.observe_action(step.taken(), step.observation);
        seen = Some(step.observation);
    }
}
