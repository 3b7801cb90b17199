//! Running a policy in an environment, and recording its experience.

use crate::{Dataset, Environment, Error, Observation, Policy, Result, Rng, Seed, Step};

/// An episode in progress. Training, evaluation and figures all step through this, so all make the same checks.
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
        let first = env.reset(&mut world)?;
        first.iter().try_for_each(|first| env.spec().problem.observations.check(first.view()))?;
        policy.reset(first.as_ref().map(Observation::view));
        Ok((Self { world, choices }, first))
    }

    /// Takes the policy's action, and gives it with what followed.
    #[inline]
    pub fn step(&mut self, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<(usize, Step)> {
        let action = policy.act(&mut self.choices);
        Ok((action, self.take(action, env, policy)?))
    }

    /// Takes a random action, which the policy only watches.
    pub fn step_at_random(&mut self, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<Step> {
        let action = self.choices.below(env.spec().problem.actions.len());
        self.take(action, env, policy)
    }

    #[inline]
    fn take(&mut self, action: usize, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<Step> {
        let actions = env.spec().problem.actions.len();
        if action >= actions {
            return Err(Error::Learning(format!("the policy chose action {action} of {actions}; count from 0")));
        }
        let step = env.step(action, &mut self.world)?;
        env.spec().problem.observations.check(step.observation.view())?;
        if !step.reward.is_finite() {
            return Err(Error::Environment(format!("a reward is {}; return finite rewards", step.reward)));
        }
        if !step.terminated {
            policy.observe(action, step.observation.view());
        }
        Ok(step)
    }
}

/// Runs `policy` for exactly `steps` steps, in episodes of the spec's training length.
///
/// Each episode has its own streams, so a smaller dataset is the start of a larger one with the same seed.
pub fn collect(env: &mut dyn Environment, policy: &mut dyn Policy, steps: usize, seed: Seed) -> Result<Dataset> {
    let mut data = Dataset::new(env.spec().problem.clone())?;
    Collector::new(seed).extend(&mut data, env, policy, steps)?;
    Ok(data)
}

/// Collects in instalments, each going on where the last one stopped.
pub(crate) struct Collector {
    seed: Seed,
    episodes_begun: u64,
    running: Option<RunningEpisode>,
}

struct RunningEpisode {
    rollout: Rollout,
    steps_left: usize,
}

impl Collector {
    pub fn new(seed: Seed) -> Self {
        Self { seed, episodes_begun: 0, running: None }
    }

    /// Leaves the running episode, because something else is about to use the environment.
    pub fn interrupt(&mut self) {
        self.running = None;
    }

    /// Adds steps to `data` until it has `steps`.
    pub fn extend(
        &mut self,
        data: &mut Dataset,
        env: &mut dyn Environment,
        policy: &mut dyn Policy,
        steps: usize,
    ) -> Result<()> {
        Dataset::check_size(data.problem(), steps)?;
        while data.steps() < steps {
            let mut episode = match self.running.take() {
                Some(episode) => episode,
                None => self.begin(data, env, policy)?,
            };
            while episode.steps_left > 0 && data.steps() < steps {
                let (action, step) = episode.rollout.step(env, policy)?;
                data.push(action, step.observation.view(), step.reward, step.terminated)?;
                episode.steps_left = if step.terminated || step.truncated { 0 } else { episode.steps_left - 1 };
            }
            self.running = (episode.steps_left > 0).then_some(episode);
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
        Ok(RunningEpisode { rollout, steps_left: env.spec().train_episode_steps.max(1) })
    }
}
