//! Testing an environment against its contract.

use psr_gym_core::{Dataset, Environment, Error, RandomPolicy, Result, Seed, TabularModel, collect};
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
        Some(model) => compare(&model, &sample(&mut env, MODEL_STEPS.min(200_000_000 / model.states().len()), 9)?),
        None => Ok(()),
    }
}

fn sample(env: &mut dyn Environment, steps: usize, seed: u64) -> Result<Dataset> {
    let mut policy = RandomPolicy::new(env.spec().problem.actions.len());
    collect(env, &mut policy, steps, Seed::new(seed))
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

/// Filters the simulator's episodes with the model, whose predictions must then be calibrated.
fn compare(model: &TabularModel, data: &Dataset) -> Result<()> {
    let problem = model.problem();
    let disagree = |what: String| {
        Err(Error::Environment(format!("the model disagrees with the simulator: {what}; correct one of them")))
    };
    // Keyed by action, the observation before, and the observation or (for rewards) none.
    let mut surprises: BTreeMap<(usize, Option<usize>, Option<usize>), Surprise> = BTreeMap::new();
    for episode in data.episodes() {
        if episode.first_observation().is_some() {
            return disagree("`reset` gives an observation, which a tabular model cannot".to_owned());
        }
        let (mut belief, mut previous) = (vec![0.0; model.states().len()], None);
        model.start().iter().for_each(|&(state, p)| belief[state] = p);
        for step in episode.transitions() {
            let (action, seen) = (step.action, step.observation.symbol().unwrap_or(0));
            let (mut odds, mut mean, mut square, mut largest) = (BTreeMap::new(), 0.0, 0.0, 0.0f64);
            let mut possible = false;
            for (state, &mass) in belief.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
                for &(next, moved) in model.transitions(action, state) {
                    for &(symbol, shown) in model.observations(action, next) {
                        let (p, reward) = (mass * moved * shown, model.reward(action, state, next, symbol));
                        *odds.entry(symbol).or_insert(0.0) += p;
                        (mean, square, largest) =
                            (mean + p * reward, square + p * reward * reward, largest.max(reward.abs()));
                        possible |= symbol == seen && (!step.terminated || model.is_terminal(next));
                    }
                }
            }
            if !possible {
                let what = if step.terminated { "an end of the episode with observation" } else { "observation" };
                return disagree(format!(
                    "after action `{}` it calls {what} {seen} impossible",
                    problem.actions[action]
                ));
            }
            for (symbol, p) in odds {
                let surprise = surprises.entry((action, previous, Some(symbol))).or_default();
                surprise.add(f64::from(symbol == seen) - p, (p * (1.0 - p)).max(0.0), 1.0);
            }
            let variance = (square - mean * mean).max(0.0);
            surprises.entry((action, previous, None)).or_default().add(step.reward - mean, variance, 2.0 * largest);
            (belief, previous) = (model.filter(&belief, action, seen)?.0, Some(seen));
        }
    }
    match surprises.iter().find(|(_, surprise)| surprise.is_significant()) {
        Some((&(action, _, symbol), surprise)) => {
            let what =
                symbol.map_or("the reward".to_owned(), |symbol| format!("the frequency of observation {symbol}"));
            let side = if surprise.sum > 0.0 { "higher" } else { "lower" };
            disagree(format!("after action `{}`, {what} is {side} than it predicts", problem.actions[action]))
        }
        None => Ok(()),
    }
}
