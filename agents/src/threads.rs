//! Tensor work beside the calling thread. It is given all that it reads when it starts, so no result depends on timing.

use crate::tensor;
use psr_gym_core::{Error, Result};
use std::thread::{Builder, Scope, ScopedJoinHandle};

/// The stack of a thread that learns, which is that of a job's.
const STACK_BYTES: usize = 16 << 20;

pub struct Work<'s, T>(ScopedJoinHandle<'s, Result<T>>);

impl<'s, T: Send + 's> Work<'s, T> {
    pub fn start(scope: &'s Scope<'s, '_>, work: impl FnOnce() -> Result<T> + Send + 's) -> Result<Self> {
        let thread = Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || tensor::guarded(work));
        let refused = |error| Error::Learning(format!("no thread could be started: {error}; run fewer jobs at once"));
        thread.map(Self).map_err(refused)
    }

    pub fn finish(self) -> Result<T> {
        self.0.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// What `work` gives for each of `items`, of which a second thread takes half.
pub fn map_in_halves<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Result<Vec<U>> {
    let (first, second) = items.split_at(items.len() / 2);
    std::thread::scope(|scope| {
        let beside = Work::start(scope, || Ok(first.iter().map(&work).collect::<Vec<U>>()))?;
        let here: Vec<U> = second.iter().map(&work).collect();
        Ok(beside.finish()?.into_iter().chain(here).collect())
    })
}
