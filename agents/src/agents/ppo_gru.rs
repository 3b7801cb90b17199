//! The field's baseline: proximal policy optimisation (Schulman et al. 2017) of a recurrent actor and critic.

use crate::choices::{given_or, record};
use crate::episodes::Episodes;
use crate::neural::forecast::Examples;
use crate::ppo::{ActorCritic, Actors, NetworkOptions, UpdateOptions};
use crate::race::{Candidate, Field, trials};
use crate::{diagnosis, limits, tensor};
use psr_gym_core::{Agent, Error, Log, Policy, Result, Training, options};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::network::RecurrentPolicy;

/// The shares of the budget for random actions, which give observations their scale, and for the trials at the end.
const RANDOM_SHARE: f64 = 0.01;
const TRIAL_SHARE: f64 = 0.02;
/// Forecasts are learned from this last share of the training, in which the network changes little.
const FORECAST_SHARE: f64 = 0.2;
const GREATEST_DISCOUNT: f64 = 0.999;

options! {
    /// The options of `ppo-gru`.
    pub struct PpoGruOptions {
        /// The copies of the environment that are stepped together.
        copies: usize = 8 => (1, 1024),
        /// The steps, of all copies together, between two updates.
        rollout_steps: usize = 1024 => (2, 1_000_000),
        /// The discount of the values. "auto" is the problem's, but at most 0.999.
        planning_discount: Option<f64> = None => (0, 0.9999),
        /// Take the likeliest action when evaluated, rather than drawing one. "auto" tries both in training.
        greedy: Option<bool> = None,
    }
    with {
        /// The network
        network: NetworkOptions,
        /// Update
        update: UpdateOptions,
    }
    usual [memory, hidden, learning_rate]
}

pub struct PpoGruAgent(pub PpoGruOptions);

impl Agent for PpoGruAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        if !training.can_explore() {
            let cause = "`ppo-gru` learns only from its own actions, so it cannot learn from a log";
            return Err(Error::Input(format!("{cause}; use `auto` or `psr-q`")));
        }
        Ok(Box::new(tensor::guarded(|| self.learn(training))?))
    }
}

impl PpoGruAgent {
    fn learn(&self, training: &mut Training) -> Result<ModelPolicy> {
        let PpoGruOptions { copies, rollout_steps, planning_discount, greedy, network, update } = &self.0;
        let (budget, problem, mut rng) = (training.remaining(), training.problem().clone(), training.seed().rng());
        let automatic = (problem.discount.min(GREATEST_DISCOUNT), "the problem's own, but at most 0.999");
        let discount = given_or(*planning_discount, "planning_discount", automatic, training.recorder());
        let data = training.first_steps(diagnosis::opening_steps(RANDOM_SHARE, budget))?;
        diagnosis::require_steps(&data)?;
        let mut learner = ActorCritic::new(&data, network, &mut rng)?;

        // Act and update in turn, at a rate that falls to 0.
        let trial_steps = if greedy.is_none() { (TRIAL_SHARE * budget as f64) as usize } else { 0 };
        let mut episodes = Episodes::new(*copies, training.remaining().saturating_sub(trial_steps), training, None)?;
        let (mut actors, mut examples) = (Actors::new(episodes.copies(), discount), Examples::new(&problem));
        let mut acting = learner.to_network(1.0)?;
        let forecast_steps = examples.capacity(acting.actor.head.inputs()).min(limits::EXAMPLES / 4);
        let forecast_steps = forecast_steps.min((FORECAST_SHARE * budget as f64) as usize + rollout_steps);
        while let left @ 1.. = episodes.remaining() {
            let examples = Some(&mut examples).filter(|_| left <= forecast_steps.max(*rollout_steps));
            let rollout = actors.roll_out(&mut episodes, &acting, left.min(*rollout_steps), examples, &mut rng)?;
            if rollout.is_empty() {
                break;
            }
            let losses = learner.update(&rollout, update, left as f64 / budget as f64, &mut rng)?;
            acting = learner.to_network(actors.reward_scale())?;
            let spent = episodes.spent();
            losses.report(spent, episodes.recorder());
        }
        drop(episodes);

        let (acting, forecaster) = (std::sync::Arc::new(acting), examples.fit(&mut rng)?.map(Into::into));
        let policy = |greedy: bool| {
            ModelPolicy::of_recurrent(problem.clone(), RecurrentPolicy::new(acting.clone(), greedy, forecaster.clone()))
        };
        if let Some(greedy) = *greedy {
            return Ok(policy(greedy));
        }
        let candidate = |(name, greedy)| Candidate::new(name, policy(greedy), Log::default());
        let mut field = Field::of([("likeliest action", true), ("drawn action", false)].map(candidate));
        trials::play(&mut field, 0, training.remaining(), training, None)?;
        let champion = field.champion().unwrap_or_default();
        record(training.recorder(), "policy", field.entrants[champion].name(), field.table(champion));
        Ok(field.entrants.swap_remove(champion).candidate.policy)
    }
}
