//! Running a policy in an environment, and recording its experience.

use crate::{
    Action, ActionRef, Dataset, Environment, Error, Observation, Policy, Result, Rng, Seed, Spec, Step, choose,
    interrupt, random_action,
};

/// A blind policy's actions are announced to the environment this many at a time.
const ANNOUNCED_STEPS: usize = 64;
/// An agent's own episodes are cut short of evaluation's where the budget would otherwise hold fewer than this many.
const FEWEST_OWN_EPISODES: usize = 100;

/// Where training episodes stop, beside the environment's own ends.
#[derive(Clone, Copy)]
pub(crate) struct Ending {
    steps: usize,
    at_success: bool,
}

impl Ending {
    pub fn of_random_episodes(spec: &Spec) -> Self {
        Self { steps: spec.train_episode_steps.max(1), at_success: false }
    }

    pub fn of_own_episodes(spec: &Spec, budget: usize) -> Self {
        if spec.cut_own_episodes {
            return Self::of_random_episodes(spec);
        }
        let affordable = spec.train_episode_steps.max(budget / FEWEST_OWN_EPISODES);
        Self { steps: spec.max_steps.min(affordable).max(1), at_success: spec.goal }
    }

    /// Marks `step` if it is the last. `steps` are those of its episode so far.
    #[inline]
    pub fn apply(self, step: &mut Step, steps: usize) {
        // A success is a cut and not an end, since random episodes go on after one, and all steps must tell of one world.
        step.truncated |= steps >= self.steps || (self.at_success && step.success);
    }
}

/// An episode of one policy in progress, as random data, evaluation and figures need.
pub struct Rollout {
    /// The environment's randomness.
    world: Rng,
    /// The policy's randomness.
    choices: Rng,
}

impl Rollout {
    /// Resets `env` and `policy`, and gives the first observation too.
    pub fn begin(
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
        mut world: Rng,
        choices: Rng,
    ) -> Result<(Self, Option<Observation>)> {
        let first = checked_reset(env, &mut world)?;
        policy.reset(first.as_ref().map(Observation::view));
        Ok((Self { world, choices }, first))
    }

    /// Takes the policy's action, and gives it with what followed.
    #[inline]
    pub fn step(&mut self, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<(Action, Step)> {
        let action = choose(policy, env.spec().problem.real_actions.as_ref(), checked_mask(env)?, &mut self.choices);
        policy.check()?;
        self.take(action, env, policy)
    }

    /// Takes a random named action, which the policy only watches, and gives it with what followed.
    pub fn step_at_random(&mut self, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<(Action, Step)> {
        let action = random_action(env.spec().problem.actions.len(), checked_mask(env)?, &mut self.choices);
        self.take(action.into(), env, policy)
    }

    /// Tells `env` of the next so many actions, if they can be known already.
    fn announce(&self, steps: usize, env: &mut dyn Environment, policy: &mut dyn Policy) {
        if policy.is_blind() && env.allowed_actions().is_none() {
            let (space, mut choices) = (env.spec().problem.real_actions.clone(), self.choices.clone());
            env.announce(&mut (0..steps).map(|_| choose(policy, space.as_ref(), None, &mut choices)));
        }
    }

    #[inline]
    fn take(&mut self, action: Action, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<(Action, Step)> {
        let step = checked_step(env, action.view(), &mut self.world)?;
        if !step.terminated {
            policy.observe_action(action.view(), step.observation.view());
        }
        Ok((action, step))
    }
}

/// Resets `env`, and refuses an observation outside its space.
pub fn checked_reset(env: &mut dyn Environment, world: &mut Rng) -> Result<Option<Observation>> {
    let first = env.reset(world)?;
    first.iter().try_for_each(|first| env.spec().problem.observations.check(first.view()))?;
    Ok(first)
}

/// Steps `env`, and refuses an action, observation or reward that its contract does not allow.
#[inline]
pub fn checked_step(env: &mut dyn Environment, action: ActionRef, world: &mut Rng) -> Result<Step> {
    env.spec().problem.check_choice(action)?;
    let step = take_action(env, action, world)?;
    env.spec().problem.observations.check(step.observation.view())?;
    if !step.reward.is_finite() {
        return Err(Error::Environment(format!("a reward is {}; return finite rewards", step.reward)));
    }
    Ok(step)
}

/// Steps `env` by the method that suits `action`.
#[inline]
pub fn take_action(env: &mut dyn Environment, action: ActionRef, world: &mut Rng) -> Result<Step> {
    match action.values {
        Some(values) => env.step_real(values, world),
        None => env.step(action.index, world),
    }
}

/// The allowed actions, if they are some but not all. Where none is allowed, one must still be taken, so any may.
#[inline]
pub fn checked_mask(env: &dyn Environment) -> Result<Option<&[bool]>> {
    let Some(allowed) = env.allowed_actions() else { return Ok(None) };
    let (given, actions) = (allowed.len(), env.spec().problem.actions.len());
    if given != actions {
        let cause = format!("`allowed_actions` has {given} entries and there are {actions} actions");
        return Err(Error::Environment(format!("{cause}; give one for each")));
    }
    Ok((allowed.contains(&true) && allowed.contains(&false)).then_some(allowed))
}

/// The randomness of the environment and of the policy in one of a seed's evaluation episodes.
pub fn evaluation_streams(seed: Seed, episode: u64) -> [Rng; 2] {
    [0, 1].map(|side| seed.child("evaluation").index(episode).index(side).rng())
}

/// Runs `policy` for exactly `steps` steps, in episodes of the spec's training length.
///
/// Each episode has its own streams, so a smaller dataset is the start of a larger one with the same seed.
pub fn collect(env: &mut dyn Environment, policy: &mut dyn Policy, steps: usize, seed: Seed) -> Result<Dataset> {
    let mut data = Dataset::new(env.spec().problem.clone())?;
    Collector::new(seed, Ending::of_random_episodes(env.spec())).extend(&mut data, env, policy, steps)?;
    Ok(data)
}

/// Collects in instalments, each going on where the last one stopped.
pub(crate) struct Collector {
    seed: Seed,
    ending: Ending,
    episodes_begun: u64,
    running: Option<RunningEpisode>,
}

struct RunningEpisode {
    rollout: Rollout,
    steps: usize,
}

impl Collector {
    pub fn new(seed: Seed, ending: Ending) -> Self {
        Self { seed, ending, episodes_begun: 0, running: None }
    }

    /// Leaves the running episode, because something else is about to use the environment.
    pub fn interrupt(&mut self) {
        self.running = None;
    }

    /// Adds steps to `data` until it has `steps`, or the user asks to stop.
    pub fn extend(
        &mut self,
        data: &mut Dataset,
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
        steps: usize,
    ) -> Result<()> {
        Dataset::check_size(data.problem(), steps)?;
        while data.steps() < steps && !interrupt::has_ended_budget() {
            let mut episode = match self.running.take() {
                Some(episode) => episode,
                None => self.begin(data, env, policy)?,
            };
            let batch = (self.ending.steps - episode.steps).min(steps - data.steps()).min(ANNOUNCED_STEPS);
            episode.rollout.announce(batch, env, policy);
            let mut goes_on = true;
            for _ in 0..batch {
                let (action, mut step) = episode.rollout.step(env, policy)?;
                episode.steps += 1;
                self.ending.apply(&mut step, episode.steps);
                data.push_action(action.view(), step.observation.view(), step.reward, step.terminated)?;
                data.allow(checked_mask(env)?);
                goes_on = !step.terminated && !step.truncated;
                if !goes_on {
                    break;
                }
            }
            self.running = goes_on.then_some(episode);
        }
        Ok(())
    }

    fn begin(
        &mut self,
        data: &mut Dataset,
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
    ) -> Result<RunningEpisode> {
        let [world, choices] =
            ["environment", "policy"].map(|name| self.seed.child(name).index(self.episodes_begun).rng());
        self.episodes_begun += 1;
        let (rollout, first) = Rollout::begin(env, policy, world, choices)?;
        data.begin_episode(first.as_ref().map(Observation::view))?;
        data.allow(checked_mask(env)?);
        Ok(RunningEpisode { rollout, steps: 0 })
    }
}
