//! Testing an environment against its contract.

use psr_gym_core::{Dataset, Environment, Error, RandomPolicy, Result, Seed, TabularModel, Transition, collect};
use std::collections::BTreeMap;

const STEPS: usize = 2_000;
const MODEL_STEPS: usize = 50_000;

/// Runs environments from `make` with random actions, and gives the first breach of the contract,
/// with its fix: a bad spec, an observation outside the space, a reward that is not finite, a seed
/// that does not reproduce, state that survives `reset`, or a model that the simulator contradicts.
///
/// ```
/// use psr_gym_envs::{Arena, check};
/// check(|| Arena::new(Default::default()))?;
/// # Ok::<(), psr_gym_core::Error>(())
/// ```
pub fn check<E: Environment>(make: impl Fn() -> Result<E>) -> Result<()> {
    let breach = |message: &str| Err(Error::Environment(message.to_owned()));
    let mut env = make()?;
    if env.spec().max_steps == 0 || env.spec().train_episode_steps == 0 {
        return breach("the spec's `max_steps` or `train_episode_steps` is 0; make both at least 1");
    }
    let steps = STEPS.min(100_000_000 / env.spec().problem.observations.size().max(1));
    let first = sample(&mut env, steps, 0)?;
    if first != sample(&mut make()?, steps, 0)? {
        return breach("the same seed gave different episodes; draw all randomness from the `rng` that is passed in");
    }
    // What survives may depend on where the last episode stopped, so stop in several places.
    for detour in 1..=4 {
        sample(&mut env, 7 * detour, detour as u64)?;
        if first != sample(&mut env, steps, 0)? {
            return breach(
                "an episode depends on the episodes before it; make `reset` set every field that `step` changes",
            );
        }
    }
    match env.model() {
        Some(model) if model.problem() != &env.spec().problem => breach(
            "the model's actions, observations or discount differ from the spec's; build both from one `Problem`",
        ),
        Some(model) => {
            let data = sample(&mut env, MODEL_STEPS.min(200_000_000 / model.states().len()), 9)?;
            compare(&model, &data, Rewards::Exact).or_else(|_| compare(&model, &data, Rewards::OnAverage))
        }
        None => Ok(()),
    }
}

fn sample(env: &mut dyn Environment, steps: usize, seed: u64) -> Result<Dataset> {
    let mut policy = RandomPolicy::new(env.spec().problem.actions.len());
    collect(env, &mut policy, steps, Seed::new(seed))
}

/// How a simulator may pay.
#[derive(Clone, Copy, PartialEq)]
enum Rewards {
    /// The model's reward for the outcome that it drew, which is then evidence of the state.
    Exact,
    /// Anything with the model's mean.
    OnAverage,
}

/// A sum of surprises that has mean 0 under the model, and a bound on its variance.
#[derive(Default)]
struct Surprise {
    sum: f64,
    variance: f64,
    largest: f64,
}

impl Surprise {
    fn add(&mut self, surprise: f64, variance: f64, bound: f64) {
        *self = Self { sum: self.sum + surprise, variance: self.variance + variance, largest: self.largest.max(bound) };
    }

    /// By Freedman's inequality, chance alone passes this less than once in 10⁸.
    fn is_significant(&self) -> bool {
        self.sum.abs() > (40.0 * self.variance).sqrt() + 14.0 * self.largest + 1e-6
    }
}

/// An action, the observation before it, and the observation after it or, for its reward, none.
type Occasion = (usize, Option<usize>, Option<usize>);

/// What a belief expects of an action, and what it believes after the step that followed.
struct Forecast {
    odds: BTreeMap<usize, f64>,
    mean_reward: f64,
    mean_square: f64,
    largest_reward: f64,
    /// Not normalised.
    posterior: Vec<f64>,
}

impl Forecast {
    /// `ends_show` says whether the simulator ends episodes, so that going on is evidence too.
    fn new(model: &TabularModel, belief: &[f64], step: &Transition, rewards: Rewards, ends_show: bool) -> Self {
        let posterior = vec![0.0; belief.len()];
        let mut forecast =
            Self { odds: BTreeMap::new(), mean_reward: 0.0, mean_square: 0.0, largest_reward: 0.0, posterior };
        for (state, &mass) in belief.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
            for &(next, moved) in model.transitions(step.action, state) {
                for &(symbol, shown) in model.observations(step.action, next) {
                    let (p, reward) = (mass * moved * shown, model.reward(step.action, state, next, symbol));
                    *forecast.odds.entry(symbol).or_insert(0.0) += p;
                    forecast.mean_reward += p * reward;
                    forecast.mean_square += p * reward * reward;
                    forecast.largest_reward = forecast.largest_reward.max(reward.abs());
                    let fits = Some(symbol) == step.observation.symbol()
                        && (!ends_show || step.terminated == model.is_terminal(next))
                        && (rewards == Rewards::OnAverage || reward == step.reward);
                    forecast.posterior[next] += if fits { p } else { 0.0 };
                }
            }
        }
        forecast
    }
}

/// Filters the simulator's episodes with the model, whose predictions must then be calibrated.
fn compare(model: &TabularModel, data: &Dataset, rewards: Rewards) -> Result<()> {
    let actions = &model.problem().actions;
    let disagree = |what: String| {
        Err(Error::Environment(format!("the model disagrees with the simulator: {what}; correct one of them")))
    };
    let ends_show = data.episodes().flat_map(|episode| episode.transitions()).any(|step| step.terminated);
    let mut surprises: BTreeMap<Occasion, Surprise> = BTreeMap::new();
    for episode in data.episodes() {
        let first = episode.first_observation().and_then(|first| first.symbol());
        let starts = || model.start().iter().filter(|start| model.first_observation(start.0) == first);
        let total: f64 = starts().map(|start| start.1).sum();
        if total == 0.0 {
            return disagree("`reset` gives an observation, which this tabular model cannot".to_owned());
        }
        let (mut belief, mut previous) = (vec![0.0; model.states().len()], None);
        starts().for_each(|&(state, p)| belief[state] = p / total);
        let mut reward_surprises: BTreeMap<Occasion, f64> = BTreeMap::new();
        for step in episode.transitions() {
            let (action, seen) = (step.action, step.observation.symbol().unwrap_or(0));
            let Forecast { odds, mean_reward, mean_square, largest_reward, posterior } =
                Forecast::new(model, &belief, &step, rewards, ends_show);
            let total: f64 = posterior.iter().sum();
            if total == 0.0 {
                let what = if step.terminated { "an end of the episode with observation" } else { "observation" };
                return disagree(format!("after action `{}` it calls {what} {seen} impossible", actions[action]));
            }
            for (symbol, p) in odds {
                let surprise = surprises.entry((action, previous, Some(symbol))).or_default();
                surprise.add(f64::from(symbol == seen) - p, (p * (1.0 - p)).max(0.0), 1.0);
            }
            let (surprise, variance) = (step.reward - mean_reward, (mean_square - mean_reward * mean_reward).max(0.0));
            surprises.entry((action, previous, None)).or_default().add(surprise, variance, 2.0 * largest_reward);
            *reward_surprises.entry((action, previous, None)).or_default() += surprise;
            (belief, previous) = (posterior.into_iter().map(|mass| mass / total).collect(), Some(seen));
        }
        // A filter that is blind to rewards may miss them in the same direction for a whole episode.
        for (occasion, sum) in reward_surprises.into_iter().filter(|_| rewards == Rewards::OnAverage) {
            surprises.entry(occasion).or_default().variance += sum * sum;
        }
    }
    match surprises.iter().find(|(_, surprise)| surprise.is_significant()) {
        Some((&(action, _, symbol), surprise)) => {
            let what =
                symbol.map_or("the reward".to_owned(), |symbol| format!("the frequency of observation {symbol}"));
            let side = if surprise.sum > 0.0 { "higher" } else { "lower" };
            disagree(format!("after action `{}`, {what} is {side} than it predicts", actions[action]))
        }
        None => Ok(()),
    }
}
