//! Testing an environment against its contract.

use psr_gym_core::{
    Action, Dataset, Distribution, Environment, Error, Result, Seed, SparseSums, TabularModel, Transition,
    checked_reset, checked_step, collect, random_policy,
};
use std::collections::BTreeMap;

const STEPS: usize = 2_000;
/// Points of the grid at which the two ways to step are compared, and the share by which their results may differ.
const GRID_TRIALS: u64 = 20;
const ROUNDING: f32 = 1e-2;
const MODEL_STEPS: usize = 50_000;
/// A large model is compared with the simulator on fewer steps: until so many entries of its tables have been visited.
const MOST_WORK: usize = 400_000_000;
const WORK_PER_STATE: usize = 6;
const WORK_PER_SYMBOL: usize = 20;

/// Runs environments from `make` with random actions, and gives the first breach of the contract,
/// with its fix: a bad spec, an observation outside the space, a reward that is not finite, a seed
/// that does not reproduce, state that survives `reset`, a grid that is not that of the real actions, or a model that the simulator contradicts.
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
        let source = match env.spec().problem.structure.is_empty() {
            true => "draw all randomness from the `rng` that is passed in",
            false => "call `super().reset(seed=seed)` in `reset`, and draw all randomness from `self.np_random`",
        };
        return breach(&format!("the same seed gave different episodes; {source}"));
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
    if env.spec().problem.real_actions.is_some() && !grid_is_real(&mut env)? {
        let cause = "`step` does not do what `step_real` does at the same point of the grid";
        return breach(&format!("{cause}; have it call `step_real` with the problem's `grid_point`"));
    }
    match env.model() {
        Some(model) if model.problem() != &env.spec().problem => breach(
            "the model's actions, observations or discount differ from the spec's; build both from one `Problem`",
        ),
        Some(model) => {
            let data = sample(&mut env, MODEL_STEPS, 9)?;
            compare(&model, &data, Rewards::Exact).or_else(|_| compare(&model, &data, Rewards::OnAverage))
        }
        None => Ok(()),
    }
}

fn sample(env: &mut dyn Environment, steps: usize, seed: u64) -> Result<Dataset> {
    let mut policy = random_policy(&env.spec().problem);
    collect(env, &mut *policy, steps, Seed::new(seed))
}

/// Whether the first step of an episode is the same with an action's index and with its values.
fn grid_is_real(env: &mut dyn Environment) -> Result<bool> {
    let problem = env.spec().problem.clone();
    for trial in 0..GRID_TRIALS {
        let index = Seed::new(trial).child("action").rng().below(problem.actions.len());
        let mut first_step = |action: Action| {
            let mut world = Seed::new(trial).rng();
            checked_reset(env, &mut world)?;
            let step = checked_step(env, action.view(), &mut world)?;
            let mut numbers = vec![step.reward as f32];
            step.observation.view().append_to(&mut numbers);
            Result::Ok(numbers)
        };
        let by_index = first_step(index.into())?;
        let by_values = first_step(problem.real_action(problem.grid_point(index))?)?;
        let differs = |(left, right): (&f32, &f32)| (left - right).abs() > ROUNDING * left.abs().max(1.0);
        if by_index.iter().zip(&by_values).any(differs) {
            return Ok(false);
        }
    }
    Ok(true)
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
#[derive(Default)]
struct Forecast {
    odds: Vec<(usize, f64)>,
    mean_reward: f64,
    mean_square: f64,
    largest_reward: f64,
    /// Not normalised.
    posterior: Vec<(usize, f64)>,
}

struct Forecaster<'a> {
    model: &'a TabularModel,
    rewards: Rewards,
    /// Whether the simulator ends episodes, so that going on is evidence too.
    ends_show: bool,
    /// The chance of each next state; that of arriving there with the reward that was paid; and that of each symbol.
    arrivals: SparseSums,
    as_paid: SparseSums,
    odds: SparseSums,
    /// The table entries that have been visited, roughly.
    work: usize,
}

impl<'a> Forecaster<'a> {
    fn new(model: &'a TabularModel, rewards: Rewards, ends_show: bool) -> Self {
        let (states, symbols) = (model.states().len(), model.problem().observations.size());
        let [arrivals, as_paid, odds] = [states, states, symbols].map(SparseSums::new);
        Self { model, rewards, ends_show, arrivals, as_paid, odds, work: 0 }
    }

    fn forecast(&mut self, belief: &Distribution, step: &Transition) -> Forecast {
        let (model, seen, mut forecast) = (self.model, step.observation.symbol().unwrap_or(0), Forecast::default());
        for &(state, mass) in belief {
            for (&(next, moved), paid) in
                model.transitions(step.action, state).iter().zip(model.outcome_rewards(step.action, state))
            {
                self.arrivals.add(next, mass * moved);
                self.work += paid.len();
                let outcomes = if paid.len() == 1 { &[(seen, 1.0)] } else { model.observations(step.action, next) };
                for (&(symbol, shown), &reward) in outcomes.iter().zip(paid) {
                    forecast.mean_reward += mass * moved * shown * reward;
                    forecast.mean_square += mass * moved * shown * reward * reward;
                    forecast.largest_reward = forecast.largest_reward.max(reward.abs());
                    if symbol == seen && (self.rewards == Rewards::OnAverage || reward == step.reward) {
                        self.as_paid.add(next, mass * moved);
                    }
                }
            }
        }

        for (next, mass) in self.arrivals.take() {
            model
                .observations(step.action, next)
                .iter()
                .for_each(|&(symbol, shown)| self.odds.add(symbol, mass * shown));
            self.work += WORK_PER_STATE + model.observations(step.action, next).len();
        }
        forecast.odds = self.odds.take();
        self.work += WORK_PER_SYMBOL * forecast.odds.len();

        let weighed = |(next, mass): (usize, f64)| {
            let row = model.observations(step.action, next);
            let shown = row[row.binary_search_by_key(&seen, |entry| entry.0).ok()?].1;
            (!self.ends_show || step.terminated == model.is_terminal(next)).then_some((next, mass * shown))
        };
        forecast.posterior = self.as_paid.take().into_iter().filter_map(weighed).collect();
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
    let mut forecaster = Forecaster::new(model, rewards, ends_show);
    for episode in data.episodes() {
        if forecaster.work > MOST_WORK {
            break;
        }
        forecaster.work += model.start().len();
        let first = episode.first_observation().and_then(|first| first.symbol());
        let starts = || model.start().iter().filter(|start| model.first_observation(start.0) == first);
        let total: f64 = starts().map(|start| start.1).sum();
        if total == 0.0 {
            return disagree("`reset` gives an observation, which this tabular model cannot".to_owned());
        }
        let (mut belief, mut previous): (Vec<_>, _) = (starts().map(|&(state, p)| (state, p / total)).collect(), None);
        let mut reward_surprises: BTreeMap<Occasion, f64> = BTreeMap::new();
        for step in episode.transitions() {
            if forecaster.work > MOST_WORK {
                break;
            }
            let (action, seen) = (step.action, step.observation.symbol().unwrap_or(0));
            let Forecast { odds, mean_reward, mean_square, largest_reward, posterior } =
                forecaster.forecast(&belief, &step);
            let total: f64 = posterior.iter().map(|entry| entry.1).sum();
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
            (belief, previous) =
                (posterior.into_iter().map(|(state, mass)| (state, mass / total)).collect(), Some(seen));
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
