//! Measuring a policy.

use psr_gym_core::{
    ActionRef, Dataset, Environment, Observation, ObservationRef, Policy, Prediction, RandomPolicy, Result, Rollout,
    Seed, Step, Transition, collect, evaluation_streams, follow,
};
use serde::{Deserialize, Serialize};
use std::sync::OnceLock;

/// The fresh random-action steps on which predictions are judged.
const PREDICTION_STEPS: usize = 10_000;
/// A forecast gives what came at least this chance, so that one surprise does not make a log-likelihood infinite.
pub(crate) const LEAST_CHANCE: f64 = 1e-12;

/// The measured columns of `results.csv`. Each is `None` where it does not apply.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Metrics {
    /// The mean discounted return.
    #[serde(rename = "return")]
    pub discounted_return: Option<f64>,
    /// Its standard error.
    pub return_se: Option<f64>,
    /// 0 is the random policy and 1 the ceiling. Only a suite or `psr-gym eval` computes it.
    pub score: Option<f64>,
    /// The share of episodes with a success.
    pub success_rate: Option<f64>,
    /// The mean steps to the first success, over the episodes that had one.
    pub steps: Option<f64>,
    /// The mean shortest path of those episodes.
    pub shortest_steps: Option<f64>,
    /// The mean of success × shortest ÷ max(steps, shortest), over the episodes whose shortest path is known.
    pub spl: Option<f64>,
    /// One-step prediction of discrete observations, in nats per step.
    pub log_likelihood: Option<f64>,
    /// One-step prediction of real or byte observations: the error per value.
    pub prediction_rmse: Option<f64>,
    /// Wall time in the environment during training.
    pub collect_seconds: Option<f64>,
    /// Wall time fitting.
    pub fit_seconds: Option<f64>,
    /// Wall time planning.
    pub plan_seconds: Option<f64>,
    /// Wall time evaluating.
    pub eval_seconds: Option<f64>,
    /// The mean undiscounted sum of rewards.
    pub total_reward: Option<f64>,
    /// The mean length of an episode.
    pub episode_steps: Option<f64>,
}

impl Metrics {
    /// Each column's name, its TensorBoard group and its value.
    pub(crate) fn columns(&self) -> [(&'static str, &'static str, Option<f64>); 15] {
        [
            ("return", "eval", self.discounted_return),
            ("return_se", "eval", self.return_se),
            ("score", "eval", self.score),
            ("success_rate", "eval", self.success_rate),
            ("steps", "eval", self.steps),
            ("shortest_steps", "eval", self.shortest_steps),
            ("spl", "eval", self.spl),
            ("log_likelihood", "model", self.log_likelihood),
            ("prediction_rmse", "model", self.prediction_rmse),
            ("collect_seconds", "time", self.collect_seconds),
            ("fit_seconds", "time", self.fit_seconds),
            ("plan_seconds", "time", self.plan_seconds),
            ("eval_seconds", "time", self.eval_seconds),
            ("total_reward", "eval", self.total_reward),
            ("episode_steps", "eval", self.episode_steps),
        ]
    }
}

/// Runs `policy` for `episodes` episodes, and judges its predictions on fresh random-action data.
/// Every policy meets the same start states for the same seed.
pub fn evaluate(env: &mut dyn Environment, policy: &mut dyn Policy, episodes: usize, seed: Seed) -> Result<Metrics> {
    let max_steps = env.spec().max_steps;
    Trials { episodes, max_steps, seed, shortest_paths: &[] }.measure(env, policy)
}

/// One seed's evaluation episodes.
#[derive(Clone, Copy)]
pub(crate) struct Trials<'a> {
    pub episodes: usize,
    pub max_steps: usize,
    pub seed: Seed,
    /// Each episode's shortest path, found once for all agents.
    pub shortest_paths: &'a [OnceLock<Option<usize>>],
}

#[derive(Default)]
pub(crate) struct Outcome {
    discounted: f64,
    total: f64,
    steps: usize,
    pub steps_to_success: Option<usize>,
    /// Whether any step said if it was a success.
    is_judged: bool,
    shortest: Option<usize>,
}

/// Where an episode stands, at its start or after a step.
pub(crate) struct Sight<'a> {
    pub seen: Option<&'a Observation>,
    /// The action that led here, and its result.
    pub step: Option<(ActionRef<'a>, &'a Step)>,
    /// Whether the warm-up is over.
    pub is_warm: bool,
}

pub(crate) type Watcher<'a> = dyn FnMut(&dyn Environment, &dyn Policy, Sight) -> Result<()> + 'a;

impl Trials<'_> {
    pub fn measure(self, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<Metrics> {
        Ok(self.measure_with_steps(env, policy)?.0)
    }

    /// The same, with the steps that its predictions were judged on, if it makes any.
    pub fn measure_with_steps(
        self,
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
    ) -> Result<(Metrics, Option<Dataset>)> {
        let mut metrics = self.returns(env, policy)?;
        let fresh = policy.predict(0).map(|_| self.random_steps(env)).transpose()?;
        if let Some(fresh) = &fresh {
            (metrics.log_likelihood, metrics.prediction_rmse) = prediction_errors(policy, fresh);
        }
        Ok((metrics, fresh))
    }

    /// The steps that predictions are judged on.
    pub fn random_steps(self, env: &mut dyn Environment) -> Result<Dataset> {
        let steps = PREDICTION_STEPS.min(100 * self.episodes).min(100_000_000 / env.spec().problem.observations.size());
        let mut random = RandomPolicy::new(env.spec().problem.actions.len());
        collect(env, &mut random, steps, self.seed.child("prediction"))
    }

    /// The first episodes, with their warm-up, until they hold so many `steps`. Each is cut after `episode_steps`.
    pub fn record(
        self,
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
        steps: usize,
        episode_steps: usize,
    ) -> Result<Dataset> {
        let mut data = Dataset::new(env.spec().problem.clone())?;
        let short =
            Self { max_steps: self.max_steps.min(episode_steps.saturating_sub(env.spec().warmup_steps)), ..self };
        // An episode that starts at its goal has no step, so their number is bounded too.
        for index in 0..steps {
            short.episode(env, policy, index, &mut |_, _, Sight { seen, step, .. }| match step {
                Some((action, step)) => data.push_action(action, step.observation.view(), step.reward, step.terminated),
                None => data.begin_episode(seen.map(Observation::view)),
            })?;
            if data.steps() >= steps {
                break;
            }
        }
        Ok(data)
    }

    pub fn returns(self, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<Metrics> {
        let all: Vec<Outcome> = (0..self.episodes)
            .map(|index| self.episode(env, policy, index, &mut |_, _, _| Ok(())))
            .collect::<Result<_>>()?;
        let over = |value: &dyn Fn(&Outcome) -> Option<f64>| mean(all.iter().filter_map(value));
        let discounted_return = over(&|episode| Some(episode.discounted));
        let variance = over(&|episode| Some((episode.discounted - discounted_return?).powi(2)));
        let has_goal =
            env.spec().goal || all.iter().any(|episode| episode.is_judged || episode.steps_to_success.is_some());
        let efficiency = |episode: &Outcome| match (episode.steps_to_success, episode.shortest?) {
            (Some(steps), shortest) if steps > shortest => Some(shortest as f64 / steps as f64),
            (success, _) => Some(f64::from(success.is_some())),
        };
        Ok(Metrics {
            discounted_return,
            return_se: variance.filter(|_| all.len() > 1).map(|variance| (variance / (all.len() - 1) as f64).sqrt()),
            success_rate: over(&|episode| has_goal.then(|| f64::from(episode.steps_to_success.is_some()))),
            steps: over(&|episode| Some(episode.steps_to_success? as f64)),
            shortest_steps: over(&|episode| Some(episode.steps_to_success.and(episode.shortest)? as f64)),
            spl: over(&efficiency),
            total_reward: over(&|episode| Some(episode.total)),
            episode_steps: over(&|episode| Some(episode.steps as f64)),
            ..Metrics::default()
        })
    }

    pub fn episode(
        self,
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
        index: usize,
        watch: &mut Watcher,
    ) -> Result<Outcome> {
        let [world, choices] = evaluation_streams(self.seed, index as u64);
        let spec = env.spec();
        let (discount, goal, warmup_steps) = (spec.problem.discount, spec.goal, spec.warmup_steps);
        let (mut rollout, first) = Rollout::begin(env, policy, world, choices)?;
        let mut outcome = Outcome::default();
        watch(env, policy, Sight { seen: first.as_ref(), step: None, is_warm: warmup_steps == 0 })?;
        for steps_left in (0..warmup_steps).rev() {
            let (action, step) = rollout.step_at_random(env, policy)?;
            let has_ended = step.terminated || step.truncated;
            let is_warm = steps_left == 0 && !has_ended;
            watch(env, policy, Sight { seen: Some(&step.observation), step: Some((action.view(), &step)), is_warm })?;
            if has_ended {
                return Ok(outcome);
            }
        }
        outcome.shortest = self
            .shortest_paths
            .get(index)
            .map_or_else(|| env.shortest_path(), |path| *path.get_or_init(|| env.shortest_path()));
        outcome.steps_to_success = outcome.shortest.filter(|&steps| steps == 0);
        let mut weight = 1.0;
        while outcome.steps < self.max_steps && !(goal && outcome.steps_to_success.is_some()) {
            let (action, step) = rollout.step(env, policy)?;
            watch(
                env,
                policy,
                Sight { seen: Some(&step.observation), step: Some((action.view(), &step)), is_warm: true },
            )?;
            outcome.discounted += weight * step.reward;
            outcome.total += step.reward;
            outcome.steps += 1;
            outcome.is_judged |= step.is_judged;
            outcome.steps_to_success = outcome.steps_to_success.or(step.success.then_some(outcome.steps));
            weight *= discount;
            if step.terminated || step.truncated {
                break;
            }
        }
        Ok(outcome)
    }
}

/// The log-likelihood per step of discrete observations, or the root mean squared error of real ones.
pub(crate) fn prediction_errors(policy: &mut dyn Policy, data: &Dataset) -> (Option<f64>, Option<f64>) {
    let (mut logs, mut squares, mut actual) = (Vec::new(), Vec::new(), Vec::new());
    follow(policy, data, usize::MAX, |policy, step| match forecast(policy, step) {
        Some((Prediction::Probabilities(odds), ObservationRef::Discrete(symbol))) => {
            logs.push(odds.get(symbol).map_or(0.0, |&p| p).max(LEAST_CHANCE).ln())
        }
        Some((Prediction::Mean(values), seen @ (ObservationRef::Real(_) | ObservationRef::Bytes(_)))) => {
            actual.clear();
            seen.append_to(&mut actual);
            let errors = values.iter().zip(&actual).map(|(&predicted, &actual)| f64::from(predicted - actual));
            squares.extend(mean(errors.map(|error| error.powi(2))));
        }
        _ => {}
    });
    (mean(logs), mean(squares).map(f64::sqrt))
}

/// What `policy` expects of `step`, and what came. A step that ends its episode, or whose observation is missing, has neither.
pub(crate) fn forecast<'a>(policy: &dyn Policy, step: &Transition<'a>) -> Option<(Prediction, ObservationRef<'a>)> {
    let seen = step.observation.known().filter(|_| !step.terminated)?;
    Some((policy.predict_after(step.taken())?, seen))
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.into_iter().fold((0usize, 0.0), |(count, sum), value| (count + 1, sum + value));
    (count > 0).then(|| sum / count as f64)
}
