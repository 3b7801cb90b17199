//! Sharing a batch of work among threads. What the batch gives does not depend on their number.

use psr_gym_core::{Error, Result};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefMutIterator, ParallelIterator};
use std::cell::Cell;

/// Waking threads costs about as much as this many multiplications.
const LEAST_SHARED_WORK: usize = 400_000;

pub struct Workers {
    pool: Option<rayon::ThreadPool>,
    /// What the last batch took for each item, as a guess for the next.
    work_per_item: Cell<usize>,
}

impl Workers {
    pub fn new(threads: usize) -> Result<Self> {
        let pool = (threads > 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build()).transpose();
        let refusal = |error| Error::Input(format!("cannot start {threads} threads: {error}; lower `--jobs`"));
        Ok(Self { pool: pool.map_err(refusal)?, work_per_item: Cell::new(0) })
    }

    /// `task(index, item)` for each item. A task gives its result and its work, and this gives the results and the total.
    pub fn map<T: Send, R: Send>(
        &self,
        items: &mut [T],
        task: impl Fn(usize, &mut T) -> (R, usize) + Sync,
    ) -> (Vec<R>, usize) {
        let is_worth_sharing = items.len() > 1 && items.len() * self.work_per_item.get() >= LEAST_SHARED_WORK;
        let done: Vec<(R, usize)> = match self.pool.as_ref().filter(|_| is_worth_sharing) {
            Some(pool) => pool.install(|| items.par_iter_mut().enumerate().map(|(at, item)| task(at, item)).collect()),
            None => items.iter_mut().enumerate().map(|(at, item)| task(at, item)).collect(),
        };
        let work = done.iter().map(|own| own.1).sum();
        self.work_per_item.set(work / done.len().max(1));
        (done.into_iter().map(|own| own.0).collect(), work)
    }
}
