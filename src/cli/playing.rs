//! A saved policy and an environment, made ready for each other.

use super::arguments::EnvChoice;
use super::terminal::warn;
use crate::plan_files;
use psr_gym_core::{Environment, Error, Registry, Result, Spec};
use psr_gym_envs::Wrapped;
use psr_gym_planning::ModelPolicy;
use std::path::Path;

pub struct Playing {
    /// As it was saved.
    pub model: ModelPolicy,
    /// The same, with the environment's actions and observations.
    pub player: ModelPolicy,
    pub env: Wrapped,
    /// The most steps of an episode.
    pub max_steps: usize,
}

impl Playing {
    pub fn new(model_file: &Path, choice: &EnvChoice, seed: usize, registry: &Registry) -> Result<Self> {
        let (model, env) = policy_and_environment(model_file, choice, seed, registry)?;
        let (player, warnings) =
            model.clone().adapted_to(&env.spec().problem).map_err(|error| Error::file(model_file, error))?;
        warn(&warnings);
        let max_steps = episode_steps(&player, env.spec());
        Ok(Self { model, player, env, max_steps })
    }
}

/// Episodes last as long as a plan's horizon, unless they have a limit of their own.
fn episode_steps(policy: &ModelPolicy, spec: &Spec) -> usize {
    match policy.horizon() {
        Some(horizon) if spec.max_steps == Spec::horizon(spec.problem.discount) => return horizon,
        Some(horizon) if horizon != spec.max_steps => warn(&[format!(
            "the plan is for {horizon} steps, after which it starts over, and episodes last {}; to match it, add `--set max_steps={horizon}`",
            spec.max_steps
        )]),
        _ => {}
    }
    spec.max_steps
}

/// An environment without a discount takes that of the model file.
fn policy_and_environment(
    model_file: &Path,
    choice: &EnvChoice,
    seed: usize,
    registry: &Registry,
) -> Result<(ModelPolicy, Wrapped)> {
    let build = |choice: &EnvChoice, discount| choice.setup(discount, registry)?.build(seed);
    if plan_files::is_bare_plan(model_file) {
        let env = build(choice, None)?;
        if env.spec().problem.discount >= 1.0 {
            let fix = "give the one that the plan was made for, as in `--set discount=0.95`";
            return Err(Error::Input(format!("the discount is 1 or missing; {fix}")));
        }
        return Ok((plan_files::read(model_file, &*choice.model_of(&env)?)?, env));
    }
    let model = ModelPolicy::load(model_file)?;
    let choice = choice.observing_reward(model.problem().without_reward.is_some());
    let mut env = build(&choice, None)?;
    if env.spec().problem.discount >= 1.0 {
        env = build(&choice, Some(model.problem().discount))?;
    }
    Ok((model, env))
}
