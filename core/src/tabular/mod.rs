//! A POMDP written out as sparse tables.

mod builder;
mod sparse_sums;
mod values;
mod visible;

pub use builder::TabularBuilder;
pub use sparse_sums::SparseSums;
pub use values::total_weight;
pub use visible::{Factors, combined_names};

use crate::{Error, Problem, Result, Rng};

/// A sparse distribution: indices in rising order, each with its positive probability.
pub type Distribution = [(usize, f64)];

/// A finite POMDP. An action `a` in state `s` leads to a state `s'`, an observation `o` that
/// depends on `a` and `s'`, and a reward that may depend on all four.
///
/// Methods that take an action or a state panic if it is out of range, as slices do.
#[derive(Clone, Debug, PartialEq)]
pub struct TabularModel {
    problem: Problem,
    states: Vec<String>,
    start: Vec<(usize, f64)>,
    /// One row per (action, state).
    transitions: Rows<(usize, f64)>,
    /// One row per (action, state arrived in).
    observations: Rows<(usize, f64)>,
    /// One row per entry of `transitions`: a single reward, or one per possible observation.
    rewards: Rows<f64>,
    /// `[actions, states]`
    expected_rewards: Vec<f64>,
    terminal: Vec<bool>,
    factors: Option<Box<Factors>>,
}

/// Rows of different lengths, stored end to end.
#[derive(Clone, Debug, PartialEq)]
struct Rows<T> {
    offsets: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy> Rows<T> {
    fn new() -> Self {
        Self { offsets: vec![0], items: Vec::new() }
    }

    fn push(&mut self, row: &[T]) -> Result<()> {
        crate::limits::check("non-zero entries", self.items.len() + row.len(), crate::limits::PROBABILITIES)?;
        self.items.extend_from_slice(row);
        self.offsets.push(self.items.len() as u32);
        Ok(())
    }

    #[inline]
    fn row(&self, index: usize) -> &[T] {
        &self.items[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }
}

impl TabularModel {
    /// Starts a model with these state names and a problem whose observations are discrete.
    pub fn builder(states: impl IntoIterator<Item = impl ToString>, problem: Problem) -> TabularBuilder {
        TabularBuilder::new(states.into_iter().map(|name| name.to_string()).collect(), problem, None)
    }

    /// The actions, observations and discount.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The same model with another discount.
    pub fn with_discount(mut self, discount: f64) -> Result<Self> {
        self.problem.discount = discount;
        self.problem.validate().map(|()| self)
    }

    /// The names of the states.
    #[inline]
    pub fn states(&self) -> &[String] {
        &self.states
    }

    /// The distribution of the first state.
    pub fn start(&self) -> &Distribution {
        &self.start
    }

    /// The distribution of the next state.
    #[inline]
    pub fn transitions(&self, action: usize, state: usize) -> &Distribution {
        self.transitions.row(action * self.states.len() + state)
    }

    /// The distribution of the observation on arriving in `next`.
    #[inline]
    pub fn observations(&self, action: usize, next: usize) -> &Distribution {
        self.observations.row(action * self.states.len() + next)
    }

    /// The expected reward of `action` in each state.
    #[inline]
    pub fn expected_rewards(&self, action: usize) -> &[f64] {
        &self.expected_rewards[action * self.states.len()..][..self.states.len()]
    }

    /// The reward of one outcome; 0 if the outcome is impossible.
    pub fn reward(&self, action: usize, state: usize, next: usize, observation: usize) -> f64 {
        let place = |row: &Distribution, index| row.binary_search_by_key(&index, |entry| entry.0).ok();
        let places =
            place(self.transitions(action, state), next).zip(place(self.observations(action, next), observation));
        places.map_or(0.0, |(moved, seen)| self.reward_at(action, state, moved, seen))
    }

    /// For each of the [`transitions`](Self::transitions): one reward, or one for each of the next state's observations.
    #[doc(hidden)]
    pub fn outcome_rewards(&self, action: usize, state: usize) -> impl Iterator<Item = &[f64]> {
        let entries = &self.transitions.offsets[action * self.states.len() + state..];
        (entries[0]..entries[1]).map(|entry| self.rewards.row(entry as usize))
    }

    /// Whether no action leaves `state` or earns anything in it.
    #[inline]
    pub fn is_terminal(&self, state: usize) -> bool {
        self.terminal[state]
    }

    /// Draws the first state.
    pub fn sample_start(&self, rng: &mut Rng) -> usize {
        self.start[draw(&self.start, rng)].0
    }

    /// Draws the next state, the observation, and the reward of that outcome.
    #[inline]
    pub fn sample(&self, action: usize, state: usize, rng: &mut Rng) -> (usize, usize, f64) {
        let transitions = self.transitions(action, state);
        let moved = draw(transitions, rng);
        let next = transitions[moved].0;
        let observations = self.observations(action, next);
        let seen = draw(observations, rng);
        (next, observations[seen].0, self.reward_at(action, state, moved, seen))
    }

    /// Bayes' rule: the belief after `action` and `observation`, and that observation's probability.
    /// An observation of probability 0 is an error.
    pub fn filter(&self, belief: &[f64], action: usize, observation: usize) -> Result<(Vec<f64>, f64)> {
        let mut posterior = vec![0.0; self.states.len()];
        for (state, &mass) in belief.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
            self.transitions(action, state).iter().for_each(|&(next, p)| posterior[next] += mass * p);
        }
        for (next, mass) in posterior.iter_mut().enumerate().filter(|(_, mass)| **mass > 0.0) {
            *mass *= self
                .observations(action, next)
                .iter()
                .find(|entry| entry.0 == observation)
                .map_or(0.0, |entry| entry.1);
        }
        let probability: f64 = posterior.iter().sum();
        if probability <= 0.0 {
            return Err(Error::Input(format!(
                "observation {observation} is impossible after action {action} from this belief"
            )));
        }
        posterior.iter_mut().for_each(|mass| *mass /= probability);
        Ok((posterior, probability))
    }

    #[inline]
    fn reward_at(&self, action: usize, state: usize, moved: usize, seen: usize) -> f64 {
        let entry = self.transitions.offsets[action * self.states.len() + state] as usize + moved;
        let rewards = self.rewards.row(entry);
        rewards[seen.min(rewards.len() - 1)]
    }
}

/// A position in `row`. It always takes one number from the stream, so that agents who act
/// differently still meet the same luck.
#[inline]
fn draw(row: &Distribution, rng: &mut Rng) -> usize {
    let mut rest = rng.uniform();
    let mut passed = 0;
    for &(_, probability) in &row[..row.len() - 1] {
        rest -= probability;
        passed += usize::from(rest >= 0.0);
    }
    passed
}
