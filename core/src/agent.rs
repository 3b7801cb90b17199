//! A method of learning, and how it reports.

use crate::{Policy, Result, Training};

/// A method with its options set. One agent serves many jobs, so it keeps no state between them.
pub trait Agent: Send + Sync {
    /// Turns experience into a policy. All randomness must come from [`Training::seed`].
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>>;
}

/// Where an agent reports. It knows nothing of files or terminals.
pub trait Recorder {
    /// One point of a curve. Tags start with `fit/` or `plan/`, and steps rise within a tag.
    fn scalar(&mut self, _tag: &str, _step: usize, _value: f64) {}

    /// A setting that the agent chose from the data, or a fact about its result.
    fn choice(&mut self, _name: &str, _value: &str) {}

    /// A reason, in plain words, to distrust the result, with what to change.
    fn warning(&mut self, _message: &str) {}

    /// Time that went to planning rather than fitting.
    fn planned(&mut self, _seconds: f64) {}
}

/// A recorder that keeps nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silent;

impl Recorder for Silent {}
