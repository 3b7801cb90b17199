//! Running a suite's jobs in parallel.

mod job;
mod live;
mod references;

pub use references::ReferenceCache;

use crate::config::{Series, Suite};
use crate::store::{Record, RunFolder};
use job::Job;
use psr_gym_core::{Error, Result};
use rayon::iter::{ParallelBridge, ParallelIterator};
use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Hears of each job. It is called from the worker threads.
pub trait Progress: Sync {
    fn started(&self, job: &Record);
    /// `share` of the job's training is done.
    fn advanced(&self, _job: &Record, _share: f64) {}
    fn finished(&self, job: &Record, failure: Option<&Error>);
}

type ShortestPaths = Arc<[OnceLock<Option<usize>>]>;

/// What the jobs of one run have in common.
pub struct Shared<'a> {
    suite: &'a Suite,
    folder: &'a RunFolder,
    references: ReferenceCache,
    /// For the latest few environments and seeds.
    shortest_paths: Mutex<VecDeque<(&'a str, usize, ShortestPaths)>>,
}

/// The series that still have a job to run, each with its number in the suite. A failed job is run again.
pub fn pending<'a>(suite: &'a Suite, records: &[Record]) -> Vec<(usize, Series<'a>, Vec<usize>)> {
    let done: HashSet<_> = records.iter().filter(|record| record.error.is_none()).map(Record::key).collect();
    let missing = |(number, series): (usize, Series<'a>)| {
        let is_missing = |&steps: &usize| {
            !done.contains(&(series.env.name.as_str(), series.agent.name.as_str(), series.seed, steps))
        };
        let budgets: Vec<usize> = series.env.train_steps.iter().copied().filter(is_missing).collect();
        (!budgets.is_empty()).then_some((number, series, budgets))
    };
    suite.series().into_iter().enumerate().filter_map(missing).collect()
}

pub fn run(
    suite: &Suite,
    folder: &RunFolder,
    work: &[(usize, Series, Vec<usize>)],
    threads: usize,
    progress: &dyn Progress,
) -> Result<()> {
    let references = ReferenceCache::in_folder(folder.path.join(".references"));
    let shared = Shared { suite, folder, references, shortest_paths: Mutex::default() };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.min(work.len()).max(1)).stack_size(16 << 20).build();
    let pool =
        pool.map_err(|error| Error::Input(format!("cannot start {threads} threads: {error}; lower `--jobs`")))?;
    // What another process is working on is put off, and then waited for.
    let put_off = Mutex::new(Vec::new());
    pool.install(|| {
        work.iter().par_bridge().try_for_each(|(_, series, budgets)| match folder.lock_series(*series, false)? {
            Some(_lock) => shared.run_series(*series, budgets, progress),
            None => {
                put_off.lock().unwrap_or_else(PoisonError::into_inner).push((*series, budgets));
                Ok(())
            }
        })?;
        let put_off = std::mem::take(&mut *put_off.lock().unwrap_or_else(PoisonError::into_inner));
        put_off.into_iter().par_bridge().try_for_each(|(series, budgets)| {
            let _lock = folder.lock_series(series, true)?;
            shared.run_series(series, budgets, progress)
        })
    })
}

impl<'a> Shared<'a> {
    /// Budgets run in rising order, which is the order that a live TensorBoard needs them in.
    fn run_series(&self, series: Series, budgets: &[usize], progress: &dyn Progress) -> Result<()> {
        for &steps in budgets {
            let mut job = Job::new(series, steps);
            progress.started(&job.record);
            match self.folder.finished(&job.record)?.filter(|record| record.error.is_none()) {
                Some(earlier) => match job.record.change_from(&earlier) {
                    Some(change) => return Err(self.folder.conflict(&change)),
                    None => progress.finished(&earlier, None),
                },
                None => {
                    let failure = job.run(self, progress)?;
                    progress.finished(&job.record, failure.as_ref());
                }
            }
        }
        Ok(())
    }

    fn shortest_paths(&self, series: Series, goal: bool) -> ShortestPaths {
        let Some(env) = self.suite.envs.iter().find(|env| goal && env.name == series.env.name) else {
            return Arc::default();
        };
        let mut recent = self.shortest_paths.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((.., paths)) = recent.iter().find(|(name, seed, _)| (*name, *seed) == (&env.name, series.seed)) {
            return paths.clone();
        }
        let paths: ShortestPaths = vec![OnceLock::new(); env.eval_episodes].into();
        recent.push_front((&env.name, series.seed, paths.clone()));
        recent.truncate(16);
        paths
    }
}
