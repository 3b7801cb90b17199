//! The one store of steps. Every learner reads it, whoever took them.

use crate::{datasets, diagnosis};
use psr_gym_core::{Dataset, Problem, Result, Training};
use std::sync::Arc;

/// Every step so far, and who chose it. A clone shares the steps, and sees none that come later.
#[derive(Clone)]
pub struct Experience {
    problem: Problem,
    /// The steps of random actions. There are none without an environment.
    random: Option<Arc<Dataset>>,
    /// The steps that the user gave.
    log: Option<Arc<Dataset>>,
    /// The steps of the agent's own policies, oldest first.
    batches: Vec<Batch>,
}

/// The steps of one spell of acting, in a dataset for each copy of the environment.
type Batch = Vec<Arc<Dataset>>;

impl Experience {
    /// Whatever log `training` has, and so many random steps if it has an environment.
    pub fn open(random_steps: usize, training: &mut Training) -> Result<Self> {
        if training.can_explore() {
            diagnosis::require_room(training)?;
        }
        let first = training.first_steps(random_steps)?;
        diagnosis::require_steps(&first)?;
        if !training.can_explore() {
            return Ok(Self::of_log(first));
        }
        let problem = first.problem().clone();
        Ok(Self { problem, random: Some(first), log: training.given_log().cloned(), batches: Vec::new() })
    }

    pub fn of_log(log: Arc<Dataset>) -> Self {
        Self { problem: log.problem().clone(), random: None, log: Some(log), batches: Vec::new() }
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Whether there is an environment to act in.
    pub fn is_online(&self) -> bool {
        self.random.is_some()
    }

    pub fn has_log(&self) -> bool {
        self.log.is_some()
    }

    pub fn datasets(&self) -> impl Iterator<Item = &Dataset> + Clone {
        self.random.iter().chain(&self.log).map(Arc::as_ref).chain(self.batches_from(0))
    }

    pub fn steps(&self) -> usize {
        self.datasets().map(Dataset::steps).sum()
    }

    /// The steps that none of the agent's policies chose: the random ones and the log, as one dataset.
    pub fn first_data(&self) -> Result<Arc<Dataset>> {
        match (&self.random, &self.log) {
            (Some(only), None) | (None, Some(only)) => Ok(only.clone()),
            _ => datasets::joined(self.random.iter().chain(&self.log).map(Arc::as_ref)).map(Arc::new),
        }
    }

    /// The steps that the agent's policies chose.
    pub fn own_steps(&self) -> usize {
        self.batches_from(0).map(Dataset::steps).sum()
    }

    pub fn batch_count(&self) -> usize {
        self.batches.len()
    }

    /// The datasets of the batch numbered `first` and of all later ones.
    pub fn batches_from(&self, first: usize) -> impl Iterator<Item = &Dataset> + Clone {
        self.batches[first..].iter().flatten().map(Arc::as_ref)
    }

    /// About the latest so many `steps` of the agent's policies: datasets, each with the number of its last steps that count.
    pub fn latest(&self, mut steps: usize) -> Vec<(&Dataset, usize)> {
        let mut latest = Vec::new();
        for batch in self.batches.iter().rev() {
            let in_batch: usize = batch.iter().map(|data| data.steps()).sum();
            let taken = steps.min(in_batch);
            if taken > 0 {
                latest.extend(batch.iter().map(|data| (&**data, (data.steps() * taken).div_ceil(in_batch))));
            }
            steps -= taken;
        }
        latest
    }

    /// The mean length of the whole episodes in the newest batch that has any, or else of the random ones.
    pub fn usual_episode_steps(&self) -> f64 {
        let lengths_in = |batch: &Batch| -> Vec<usize> { batch.iter().flat_map(|data| whole_lengths(data)).collect() };
        let newest = self.batches.iter().rev().map(lengths_in).find(|lengths| !lengths.is_empty());
        let longest_random = || datasets::longest_episode(self.random.iter().flat_map(|data| data.episodes()));
        let lengths = newest.unwrap_or_else(|| self.random.iter().flat_map(|data| whole_lengths(data)).collect());
        match lengths.len() {
            0 => longest_random().max(1) as f64,
            count => (lengths.iter().sum::<usize>() as f64 / count as f64).max(1.0),
        }
    }

    /// Spends `steps` more on random actions.
    pub fn add_random(&mut self, steps: usize, training: &mut Training) -> Result<()> {
        // The dataset is let go of first, so that it can grow without being copied.
        let so_far = self.random.take().map_or(0, |random| random.steps());
        self.random = Some(training.first_steps(so_far + steps)?);
        Ok(())
    }

    pub fn begin_batch(&mut self) {
        self.batches.push(Vec::new());
    }

    /// Where a copy's steps go in the newest batch.
    pub fn recording(&mut self, copy: usize) -> Result<&mut Dataset> {
        let batch = self.batches.last_mut().expect("a batch has begun");
        while batch.len() <= copy {
            batch.push(Dataset::new(self.problem.clone())?.into());
        }
        Ok(Arc::make_mut(&mut batch[copy]))
    }
}

fn whole_lengths(data: &Dataset) -> impl Iterator<Item = usize> {
    datasets::whole_episodes(data).map(|episode| episode.transitions().len())
}
