//! Stepping several copies of an environment at once, for agents that learn while they act.

use crate::rollout::{checked_reset, checked_step};
use crate::{Environment, Error, Observation, Recorder, Result, Rng, Seed, Step, Training};
use std::time::Instant;

/// Copies of the training environment, each with its own episode. Every step counts against the budget.
///
/// ```
/// # use psr_gym_core::{Result, Training};
/// fn always_the_first_action(training: &mut Training) -> Result<()> {
///     let mut copies = training.copies(8)?;
///     while copies.remaining() > 0 {
///         let count = copies.count().min(copies.remaining());
///         for copy in 0..count {
///             if !copies.is_running(copy) {
///                 copies.reset(copy)?;
///             }
///         }
///         let steps = copies.step(&vec![0; count])?;
///         assert_eq!(steps.len(), count);
///     }
///     Ok(())
/// }
/// ```
pub struct Copies<'t, 'a> {
    training: &'t mut Training<'a>,
    /// Every copy but the first, which is the training environment itself.
    duplicates: Vec<Box<dyn Environment>>,
    episodes: Vec<Option<Running>>,
    seed: Seed,
    episodes_begun: u64,
}

struct Running {
    world: Rng,
    rewards: Vec<f64>,
}

impl<'t, 'a> Copies<'t, 'a> {
    pub(crate) fn new(training: &'t mut Training<'a>, wanted: usize, seed: Seed) -> Result<Self> {
        let mut copies = Self { training, duplicates: Vec::new(), episodes: vec![None], seed, episodes_begun: 0 };
        while copies.count() < wanted && copies.add()? {}
        Ok(copies)
    }

    /// Adds a copy, and says whether there was one to add.
    #[doc(hidden)]
    pub fn add(&mut self) -> Result<bool> {
        let clock = Instant::now();
        let Some(duplicate) = self.training.environment()?.duplicate()? else { return Ok(false) };
        self.duplicates.push(duplicate);
        self.episodes.push(None);
        self.training.add_collect_time(clock);
        Ok(true)
    }

    /// The number of copies. It is 1 for an environment that cannot [`duplicate`](Environment::duplicate) itself.
    pub fn count(&self) -> usize {
        self.episodes.len()
    }

    /// The steps of the budget that are not yet spent.
    pub fn remaining(&self) -> usize {
        self.training.remaining()
    }

    /// The steps of the budget that are spent, which is where a point of a learning curve belongs.
    pub fn spent(&self) -> usize {
        self.training.spent()
    }

    /// Where to report.
    pub fn recorder(&mut self) -> &mut dyn Recorder {
        self.training.recorder()
    }

    /// Whether a copy is in an episode. If not, it needs a [`reset`](Self::reset).
    pub fn is_running(&self, copy: usize) -> bool {
        matches!(self.episodes.get(copy), Some(Some(_)))
    }

    /// Starts an episode in a copy, leaving any that it was in, and gives the first observation if there is one.
    pub fn reset(&mut self, copy: usize) -> Result<Option<Observation>> {
        let (clock, mut world) = (Instant::now(), self.seed.index(self.episodes_begun).rng());
        let first = checked_reset(self.environment(copy)?, &mut world)?;
        self.episodes_begun += 1;
        self.episodes[copy] = Some(Running { world, rewards: Vec::new() });
        self.training.add_collect_time(clock);
        Ok(first)
    }

    /// Which actions a copy allows now, if not all.
    pub fn allowed_actions(&mut self, copy: usize) -> Result<Option<&[bool]>> {
        crate::rollout::checked_mask(self.environment(copy)?)
    }

    /// Takes one action in each of the first `actions.len()` copies. A step is `truncated` too where the
    /// length of a training episode cuts it.
    pub fn step(&mut self, actions: &[usize]) -> Result<Vec<Step>> {
        self.step_from(0, actions)
    }

    /// Like [`step`](Self::step), in the copies from `first` on.
    #[doc(hidden)]
    pub fn step_from(&mut self, first: usize, actions: &[usize]) -> Result<Vec<Step>> {
        if let Some(copy) = (first..first + actions.len()).find(|&copy| !self.is_running(copy)) {
            return Err(Error::Learning(format!("the agent stepped copy {copy} outside an episode; reset it first")));
        }
        actions.iter().try_for_each(|&action| self.training.problem().check_action(action))?;
        self.training.spend(actions.len())?;

        let clock = Instant::now();
        for (copy, &action) in (first..).zip(actions) {
            self.environment(copy)?.announce(&mut std::iter::once(action));
        }
        let steps = (first..).zip(actions).map(|(copy, &action)| self.step_one(copy, action)).collect();
        self.training.add_collect_time(clock);
        steps
    }

    fn step_one(&mut self, copy: usize, action: usize) -> Result<Step> {
        let mut episode = self.episodes[copy].take().expect("`step` has checked that it is running");
        let env = self.environment(copy)?;
        let mut step = checked_step(env, action, &mut episode.world)?;
        episode.rewards.push(step.reward);
        step.truncated |= episode.rewards.len() >= env.spec().train_episode_steps;
        if step.terminated || step.truncated {
            self.training.report_episode(&episode.rewards, self.training.spent());
        } else {
            self.episodes[copy] = Some(episode);
        }
        Ok(step)
    }

    fn environment(&mut self, copy: usize) -> Result<&mut dyn Environment> {
        let count = self.count();
        match copy {
            0 => self.training.environment(),
            _ if copy < count => Ok(self.duplicates[copy - 1].as_mut()),
            _ => Err(Error::Learning(format!("the agent asked for copy {copy} of {count}; count from 0"))),
        }
    }
}
