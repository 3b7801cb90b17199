//! Stepping several copies of an environment at once, for agents that learn while they act.

use crate::rollout::{Ending, checked_mask, checked_reset, checked_step};
use crate::{Action, ActionRef, Error, Observation, Problem, Recorder, Result, Rng, Seed, Step, Training};
use std::time::Instant;

/// Copies of the training environment, each with its own episode. Every step counts against the budget.
///
/// Episodes last and end as evaluation's do, unless [`Spec::cut_own_episodes`](crate::Spec::cut_own_episodes) is set.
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
    episodes: Vec<Option<Running>>,
    ending: Ending,
    seed: Seed,
    episodes_begun: u64,
}

struct Running {
    world: Rng,
    rewards: Vec<f64>,
}

impl<'t, 'a> Copies<'t, 'a> {
    pub(crate) fn new(training: &'t mut Training<'a>, wanted: usize, seed: Seed) -> Result<Self> {
        let ending = training.own_ending()?;
        let mut copies = Self { training, episodes: vec![None], ending, seed, episodes_begun: 0 };
        while copies.count() < wanted && copies.add()? {}
        Ok(copies)
    }

    /// Adds a copy, and says whether there was one to add.
    pub fn add(&mut self) -> Result<bool> {
        let has_copy = self.training.provide_copy(self.count())?;
        self.episodes.extend(has_copy.then_some(None));
        Ok(has_copy)
    }

    /// The number of copies. It is 1 for an environment that cannot [`duplicate`](crate::Environment::duplicate) itself.
    pub fn count(&self) -> usize {
        self.episodes.len()
    }

    /// The spaces and discount.
    pub fn problem(&self) -> &Problem {
        self.training.problem()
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
        let seed = self.seed.index(self.episodes_begun);
        self.episodes_begun += 1;
        self.begin(copy, seed)
    }

    /// Like [`reset`](Self::reset), but all episodes with the same `number` draw the same random numbers. They then
    /// share much of their luck, which suits a comparison of policies. None of them is an evaluation episode.
    pub fn reset_paired(&mut self, copy: usize, number: u64) -> Result<Option<Observation>> {
        self.begin(copy, self.training.paired_seed(number))
    }

    fn begin(&mut self, copy: usize, seed: Seed) -> Result<Option<Observation>> {
        self.check(copy)?;
        let clock = Instant::now();
        let mut world = seed.rng();
        let first = checked_reset(self.training.copy(copy)?, &mut world)?;
        self.episodes[copy] = Some(Running { world, rewards: Vec::new() });
        self.training.add_collect_time(clock);
        Ok(first)
    }

    /// Which actions a copy allows now, if not all.
    pub fn allowed_actions(&mut self, copy: usize) -> Result<Option<&[bool]>> {
        self.check(copy)?;
        checked_mask(self.training.copy(copy)?)
    }

    /// Takes one action in each of the first `actions.len()` copies. A step is `truncated` too where the
    /// length of a training episode cuts it.
    pub fn step(&mut self, actions: &[usize]) -> Result<Vec<Step>> {
        self.step_each(&actions.iter().copied().enumerate().collect::<Vec<_>>())
    }

    /// Like [`step`](Self::step), for any copies: each of `moves` is a copy and its action, in rising order of copies.
    pub fn step_each(&mut self, moves: &[(usize, usize)]) -> Result<Vec<Step>> {
        self.step_actions(&moves.iter().map(|&(copy, action)| (copy, action.into())).collect::<Vec<_>>())
    }

    /// Like [`step_each`](Self::step_each), for actions that may be real.
    pub fn step_actions(&mut self, moves: &[(usize, Action)]) -> Result<Vec<Step>> {
        if let Some((copy, _)) = moves.iter().find(|(copy, _)| !self.is_running(*copy)) {
            return Err(Error::Learning(format!("the agent stepped copy {copy} outside an episode; reset it first")));
        }
        if !moves.is_sorted_by(|earlier, later| earlier.0 < later.0) {
            return Err(Error::Learning("the agent's copies are not in rising order; name each once".to_owned()));
        }
        moves.iter().try_for_each(|(_, action)| self.problem().check_choice(action.view()))?;
        self.training.spend(moves.len())?;

        let clock = Instant::now();
        for (copy, action) in moves {
            self.training.copy(*copy)?.announce(&mut std::iter::once(action).cloned());
        }
        let steps = moves.iter().map(|(copy, action)| self.step_one(*copy, action.view())).collect();
        self.training.add_collect_time(clock);
        steps
    }

    fn step_one(&mut self, copy: usize, action: ActionRef) -> Result<Step> {
        let mut episode = self.episodes[copy].take().expect("`step_actions` has checked that it is running");
        let mut step = checked_step(self.training.copy(copy)?, action, &mut episode.world)?;
        episode.rewards.push(step.reward);
        self.ending.apply(&mut step, episode.rewards.len());
        if step.terminated || step.truncated {
            self.training.report_episode(&episode.rewards, self.training.spent());
        } else {
            self.episodes[copy] = Some(episode);
        }
        Ok(step)
    }

    fn check(&self, copy: usize) -> Result<()> {
        match self.count() {
            count if copy < count => Ok(()),
            count => Err(Error::Learning(format!("the agent asked for copy {copy} of {count}; count from 0"))),
        }
    }
}
