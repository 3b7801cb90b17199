//! A tabular model with what it takes to filter real episodes in it.

use super::{Belief, Filter, OperatorModel, Operators, Successors, Weights, threshold};
use psr_gym_core::{Result, TabularModel};
use std::cell::RefCell;

/// A learned or true hidden Markov model with actions.
#[derive(Clone, Debug)]
pub struct Hmm {
    pub model: TabularModel,
    /// For each symbol, the belief after seeing it at reset. Empty if resets show nothing.
    pub first_beliefs: Vec<Belief>,
    /// For each symbol, the typical belief after it: the fallback when the model calls it impossible.
    pub anchors: Vec<Belief>,
}

thread_local! {
    static SCRATCH: RefCell<Successors> = RefCell::default();
}

impl Hmm {
    pub fn exact(model: TabularModel) -> Self {
        let mut first_beliefs = Vec::new();
        for (_, belief) in model.start_beliefs() {
            if let Some(seen) = model.first_observation(belief.support[0] as usize) {
                first_beliefs.resize(model.observation_count(), Belief::default());
                first_beliefs[seen] = belief;
            }
        }
        Self { anchors: model.anchors(), first_beliefs, model }
    }

    /// Calls `visit` with each next state and its probability.
    fn each_next(&self, state: &Belief, action: usize, visit: impl FnMut(usize, f64)) {
        SCRATCH.with_borrow_mut(|scratch| scratch.each_next(&self.model, state, action, visit));
    }

    fn or_start(&self, belief: Option<&Belief>) -> Belief {
        belief.filter(|belief| !belief.support.is_empty()).cloned().unwrap_or_else(|| self.start_belief())
    }
}

impl Filter for Hmm {
    fn first_state(&self, observation: Option<&Weights>) -> Belief {
        self.or_start(observation.and_then(|weights| self.first_beliefs.get(weights[0].0 as usize)))
    }

    fn anchor(&self, symbol: usize) -> Belief {
        self.or_start(self.anchors.get(symbol))
    }

    fn update(&self, state: &mut Belief, action: usize, observation: &Weights) {
        let seen = observation[0].0 as usize;
        let (mut posterior, mut total) = (Vec::with_capacity(64), 0.0);
        self.each_next(state, action, |next, mass| {
            let row = self.model.observations(action, next);
            if let Ok(at) = row.binary_search_by_key(&seen, |entry| entry.0) {
                total += mass * row[at].1;
                posterior.push((next, mass * row[at].1));
            }
        });
        posterior.retain(|entry| entry.1 > 1e-9 * total);
        *state = if total > 0.0 {
            Belief::sparse(posterior.into_iter().map(|(next, mass)| (next, mass / total)))
        } else {
            self.anchor(seen)
        };
    }

    fn symbol_probabilities(&self, state: &Belief, action: usize, probabilities: &mut Vec<f64>) {
        probabilities.clear();
        probabilities.resize(self.observation_count(), 0.0);
        self.each_next(state, action, |next, mass| {
            self.model.observations(action, next).iter().for_each(|&(seen, shown)| probabilities[seen] += mass * shown);
        });
        threshold(probabilities);
    }
}

impl OperatorModel for Hmm {
    fn dimension(&self) -> usize {
        self.model.dimension()
    }

    fn action_count(&self) -> usize {
        self.model.action_count()
    }

    fn observation_count(&self) -> usize {
        self.model.observation_count()
    }

    fn start_belief(&self) -> Belief {
        self.model.start_belief()
    }

    fn reward_vector(&self, action: usize) -> &[f64] {
        self.model.reward_vector(action)
    }

    fn anchors(&self) -> Vec<Belief> {
        self.anchors.clone()
    }

    fn operators(&self) -> Operators<'_> {
        Operators::Sparse(&self.model)
    }

    fn back_project(&self, action: usize, vectors: &[&[f64]]) -> (Vec<f64>, usize) {
        self.model.back_project(action, vectors)
    }

    fn floor_vectors(&self, discount: f64) -> Result<Vec<(usize, Vec<f64>)>> {
        self.model.floor_vectors(discount)
    }

    fn best_reward(&self) -> f64 {
        self.model.best_reward()
    }
}
