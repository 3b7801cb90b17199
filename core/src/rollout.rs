//! Recording a policy's experience.

use crate::{Dataset, Environment, Error, Observation, Policy, Result, Rng, Seed};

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
    world: Rng,
    choices: Rng,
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
                episode.step(data, env, policy)?;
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
        let [mut world, choices] =
            ["environment", "policy"].map(|name| self.seed.child(name).index(self.episodes_begun).rng());
        self.episodes_begun += 1;
        let first = env.reset(&mut world)?;
        data.begin_episode(first.as_ref().map(Observation::view))?;
        policy.reset(first.as_ref().map(Observation::view));
        Ok(RunningEpisode { world, choices, steps_left: env.spec().train_episode_steps.max(1) })
    }
}

impl RunningEpisode {
    #[inline]
    fn step(&mut self, data: &mut Dataset, env: &mut dyn Environment, policy: &mut dyn Policy) -> Result<()> {
        let action = policy.act(&mut self.choices);
        if action >= data.problem().actions.len() {
            return Err(Error::Learning(format!("the policy chose action {action}, which does not exist")));
        }
        let step = env.step(action, &mut self.world)?;
        data.push(action, step.observation.view(), step.reward, step.terminated)?;
        if step.terminated || step.truncated {
            self.steps_left = 0;
        } else {
            self.steps_left -= 1;
            policy.observe(action, step.observation.view());
        }
        Ok(())
    }
}
