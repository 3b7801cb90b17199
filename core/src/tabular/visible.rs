//! States with a part that the agent always sees (mixed observability; Ong, Png, Hsu and Lee 2010).
//!
//! Such a model is still one table. With `H` hidden values and `K` signals, state `x·H + y` pairs the visible value
//! `x` with the hidden value `y`. Observation `x·(K + 1) + k` pairs it with signal `k`, and at reset `k` is `K`.

use super::{TabularBuilder, TabularModel};
use crate::{Problem, Result, Space, limits};
use std::collections::HashSet;

/// The names of the values of each part.
#[derive(Clone, Debug, PartialEq)]
pub struct Factors {
    /// The part of the state that is seen, at reset and after every step.
    pub visible: Vec<String>,
    /// The rest of the state. If there is none, this is one empty name.
    pub hidden: Vec<String>,
    /// What is observed besides the visible part.
    pub signals: Vec<String>,
}

impl Factors {
    /// The observation of `signal` in `state`. No signal is that at reset.
    pub fn observation(&self, state: usize, signal: Option<usize>) -> usize {
        state / self.hidden.len() * (self.signals.len() + 1) + signal.unwrap_or(self.signals.len())
    }

    /// The signal in an observation.
    pub fn signal(&self, observation: usize) -> usize {
        observation % (self.signals.len() + 1)
    }

    /// The problem of a model with these parts.
    pub fn problem(&self, actions: Vec<String>, discount: f64) -> Result<Problem> {
        let signals = [&self.signals[..], &["start".to_owned()]].concat();
        let observations = Space::Discrete(combined_names("observations", &[&self.visible, &signals])?);
        let mut problem = Problem::new(actions, observations, discount);
        problem.parts = vec![self.visible.len(), signals.len()];
        Ok(problem)
    }

    /// Starts a model whose rules give and take signals where others have observations.
    pub fn builder(self, actions: Vec<String>, discount: f64) -> Result<TabularBuilder> {
        let problem = self.problem(actions, discount)?;
        Ok(TabularBuilder::new(combined_names("states", &[&self.visible, &self.hidden])?, problem, Some(self)))
    }
}

/// A name for each combination of the values of `parts`, the last changing fastest. They are all different.
pub fn combined_names(what: &str, parts: &[&[String]]) -> Result<Vec<String>> {
    limits::check(what, parts.iter().fold(1, |count, part| part.len().saturating_mul(count)), limits::NAMES)?;
    let longest = |part: &&[String]| 1 + part.iter().map(String::len).max().unwrap_or(0);
    let bytes = parts.iter().map(|part| part.len()).product::<usize>() * parts.iter().map(longest).sum::<usize>();
    limits::check(&format!("bytes in the names of {what}"), bytes, limits::BYTES / 4)?;

    let join =
        |first: &str, second: &str| [first, second].join(if first.is_empty() || second.is_empty() { "" } else { "_" });
    let mut names = vec![String::new()];
    for part in parts {
        names = names.iter().flat_map(|first| part.iter().map(|second| join(first, second))).collect();
    }
    if names.iter().collect::<HashSet<_>>().len() < names.len() {
        names.iter_mut().zip(0..).for_each(|(name, index)| *name += &format!("_{index}"));
    }
    Ok(names)
}

impl TabularModel {
    /// The parts of a state, if one of them is visible.
    #[doc(hidden)]
    pub fn factors(&self) -> Option<&Factors> {
        self.factors.as_deref()
    }

    /// The number of states that look the same in their visible part. With no such part, that is all of them.
    #[doc(hidden)]
    pub fn hidden_count(&self) -> usize {
        self.factors().map_or(self.states.len(), |factors| factors.hidden.len())
    }

    /// The observation at reset in `state`. Only a model with fully observed variables has one.
    pub fn first_observation(&self, state: usize) -> Option<usize> {
        self.factors().map(|factors| factors.observation(state, None))
    }
}
