//! What a policy would have done at the moments of a log, beside what the log's policy did.

use super::moments::{self, Moments};
use crate::experience::Experience;
use crate::limits;
use crate::neural::supervised::fitted_examples;
use crate::statistics::Sample;
use crate::value::{StateOptions, cloning, representation};
use psr_gym_core::{Action, Dataset, Policy, RealActions, Result, Rng, Silent, choose};
use psr_gym_planning::network::{LogPolicy, means_and_spreads, softmax};
use std::ops::Range;
use std::sync::Arc;

/// The log's policy all but never takes an action that has less than this share of a random action's chance.
const UNTRIED_SHARE: f64 = 0.05;
/// Nor a real action that is so many standard deviations from its mean, in any component.
const UNTRIED_DEVIATIONS: f32 = 3.0;

/// The actions that a policy may take at one moment, each with its chance.
pub type Choice = Vec<(Action, f64)>;

/// What `policy` chooses at each moment of `blocks`, when it has seen its whole episode up to there.
pub fn along(
    policy: &mut dyn Policy,
    moments: &Moments,
    blocks: &[Range<usize>],
    rng: &mut Rng,
) -> Result<Vec<Choice>> {
    let space = moments.data.problem().real_actions.as_ref();
    let mut choices = Vec::new();
    let mut next = 0;
    for block in blocks {
        let start_of_episode = block.start - moments.all[block.start].time;
        (next.max(start_of_episode)..block.start).for_each(|at| moments.lead_to(at, false, policy));
        for at in block.clone() {
            moments.lead_to(at, false, policy);
            let allowed = moments.all[at].allowed;
            choices.push(match policy.chances(allowed) {
                Some(chances) => (0..).map(Action::from).zip(chances).collect(),
                None => vec![(choose(policy, space, allowed, rng), 1.0)],
            });
            policy.check()?;
        }
        next = block.end;
    }
    Ok(choices)
}

/// The policy that wrote the log, as learned from it.
pub struct Behaviour {
    pub policy: LogPolicy,
    /// Its logits or its Gaussian at each moment.
    outputs: Vec<Vec<f32>>,
    /// The predictive state and the present observation, which that policy acts on: `[moments, favoured]`
    pub states: Vec<f32>,
}

impl Behaviour {
    pub fn learn(data: &Arc<Dataset>, moments: &Moments, rng: &mut Rng) -> Result<Self> {
        let sample = Experience::of_log(moments::sample(data, limits::JUDGE_STATE_STEPS)?);
        let options = StateOptions { records: false, ordered_actions: false, ..StateOptions::default() };
        let representation = representation::first(&sample, &options, rng, &mut Silent)?;
        let network = cloning::clone_behaviour(&representation, &Experience::of_log(data.clone()), rng)?;
        let favoured = representation.favoured();
        let policy = LogPolicy::new(representation, network);

        let mut running = policy.clone();
        let (mut outputs, mut states) = (Vec::new(), Vec::new());
        for (at, moment) in moments.all.iter().enumerate() {
            running.take_in(moment.continues().then(|| moments.all[at - 1].step.taken()), moment.seen);
            outputs.push(running.outputs());
            states.extend_from_slice(&running.inputs()[..favoured]);
        }
        Ok(Self { policy, outputs, states })
    }

    /// The learned chance of each named action at a moment.
    pub fn chances(&self, at: usize, moments: &Moments) -> Vec<f64> {
        softmax(&self.outputs[at], moments.all[at].allowed)
    }

    /// For each component of a scaled real action, its distance from the usual one in standard deviations.
    pub fn deviations(&self, at: usize, scaled: impl Iterator<Item = f32>) -> impl Iterator<Item = f32> {
        scaled.zip(means_and_spreads(&self.outputs[at])).map(|(value, (mean, spread))| (value - mean) / spread)
    }

    /// `ρ`: the chance that `choice` gives the logged action, over that which the log's policy gave it.
    /// A real action is never matched, so the choice is spread as widely as the log's own, and `ρ` is at most 1.
    pub fn importance(&self, at: usize, choice: &Choice, moments: &Moments) -> f64 {
        let step = &moments.all[at].step;
        if let Some(space) = &moments.data.problem().real_actions {
            let [taken, chosen] = [step.taken(), choice[0].0.view()].map(|action| space.values_of(action));
            let pairs = self.deviations(at, space.scaled(&taken)).zip(self.deviations(at, space.scaled(&chosen)));
            let squares: f32 = pairs.map(|(taken, chosen)| (taken - chosen).powi(2)).sum();
            return f64::from(-squares / (2 * taken.len()) as f32).exp();
        }
        let Some((_, chance)) = choice.iter().find(|(action, _)| action.index == step.action) else { return 0.0 };
        let logged = step.propensity.map_or_else(|| self.chances(at, moments)[step.action], f64::from);
        chance / logged.max(f64::MIN_POSITIVE)
    }

    /// The share of the log's policy that its copy may have missed, on the steps that were held out.
    ///
    /// Unless propensities say so, what looks like noise may be a rule that was not learned. But that is unlikely to
    /// be more than what was learned, so a random log has none.
    pub fn share_missed(&self, moments: &Moments) -> f64 {
        let held_out = fitted_examples(moments.all.len())..moments.all.len();
        let [of_copy, of_constant] = match &moments.data.problem().real_actions {
            Some(space) => self.unexplained_variance(held_out, space, moments),
            None => self.total_variation(held_out, moments),
        };
        of_copy.min(of_constant - of_copy).max(0.0)
    }

    /// The mean total variation from the log's policy at `places`: of its copy, and of the actions' frequencies.
    fn total_variation(&self, places: Range<usize>, moments: &Moments) -> [f64; 2] {
        let frequencies = moments.action_shares();
        let (mut of_copy, mut of_constant) = (0.0, 0.0);
        for at in places.clone() {
            let step = moments.all[at].step;
            let missed = |chance: f64| (1.0 - chance / step.propensity.map_or(1.0, f64::from)).max(0.0);
            of_copy += missed(self.chances(at, moments)[step.action]);
            of_constant += missed(frequencies[step.action]);
        }
        [of_copy, of_constant].map(|sum| sum / places.len() as f64)
    }

    /// The share of the real actions' variance at `places` that the copy leaves unexplained, and that their mean does.
    fn unexplained_variance(&self, places: Range<usize>, space: &RealActions, moments: &Moments) -> [f64; 2] {
        let mut components = vec![Sample::default(); space.components()];
        let mut of_copy = 0.0;
        for at in places {
            let values = space.values_of(moments.all[at].step.taken());
            let pairs = space.scaled(&values).zip(means_and_spreads(&self.outputs[at]));
            for (component, (value, (mean, _))) in components.iter_mut().zip(pairs) {
                component.add(&Sample::of(value.into()), 1.0);
                of_copy += f64::from(value - mean).powi(2);
            }
        }
        let of_constant: f64 = components.iter().map(|component| component.squares).sum();
        [of_copy, of_constant].map(|sum| sum / of_constant.max(f64::MIN_POSITIVE))
    }

    /// Whether the log's policy would all but never take `action` at this moment.
    pub fn is_untried(&self, at: usize, action: &Action, moments: &Moments) -> bool {
        let (problem, step) = (moments.data.problem(), moments.all[at].step);
        match &problem.real_actions {
            Some(space) => {
                let values = space.values_of(action.view());
                self.deviations(at, space.scaled(&values)).any(|deviation| deviation.abs() > UNTRIED_DEVIATIONS)
            }
            None if action.index == step.action => false,
            None => {
                // No other action can have had more chance than the propensity leaves.
                let left = 1.0 - step.propensity.map_or(0.0, f64::from);
                self.chances(at, moments)[action.index].min(left) * (problem.actions.len() as f64) < UNTRIED_SHARE
            }
        }
    }
}
