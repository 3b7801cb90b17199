//! Simulated trajectories, along which the belief set grows.

use crate::model::{Belief, OperatorModel, Successors};
use crate::simd::argmax;
use psr_gym_core::Rng;

/// What picks the actions of a trajectory, when they are not random.
#[derive(Clone, Copy, PartialEq)]
pub enum Guide {
    /// The plan so far.
    Plan,
    /// The best action for a simulated hidden state (Shani, Brafman and Shimony 2007). It finds distant rewards.
    HiddenState,
    /// The best action if the state became visible after it. It finds what is worth trying.
    Optimism,
}

pub struct Trial<'a> {
    model: &'a dyn OperatorModel,
    /// The action values with the state visible; empty for a TPSR.
    ceilings: &'a [Vec<f64>],
    guide: Guide,
    /// The chance of a random action.
    straying: f64,
    hidden: usize,
}

impl<'a> Trial<'a> {
    pub fn new(
        model: &'a dyn OperatorModel,
        ceilings: &'a [Vec<f64>],
        guide: Guide,
        straying: f64,
        from: &Belief,
        rng: &mut Rng,
    ) -> Self {
        let guide = if ceilings.is_empty() { Guide::Plan } else { guide };
        let hidden =
            if guide == Guide::HiddenState { from.support[rng.weighted(from.values.iter().copied())] } else { 0 };
        Self { model, ceilings, guide, straying, hidden: hidden as usize }
    }

    /// One step on from `belief`, where the plan takes `planned`. `None` where the episode ends or the model is not trusted.
    pub fn step(&mut self, belief: &Belief, planned: usize, scratch: &mut Successors, rng: &mut Rng) -> Option<Belief> {
        let tables = self.model.tabular();
        if tables.is_some_and(|tables| belief.entries().all(|(state, _)| tables.is_terminal(state))) {
            return None;
        }
        let action = match self.guide {
            _ if rng.chance(self.straying) => rng.below(self.model.action_count()),
            Guide::Plan => planned,
            Guide::HiddenState => argmax(self.ceilings.iter().map(|values| values[self.hidden])),
            Guide::Optimism => argmax(self.ceilings.iter().map(|values| belief.dot(values))),
        };
        self.model.successors(belief, action, scratch);
        let mut trusted = scratch.outcomes.iter().filter(|outcome| !outcome.entries.is_empty());
        let outcome = match tables.filter(|_| self.guide == Guide::HiddenState) {
            Some(tables) => {
                let seen;
                (self.hidden, seen, _) = tables.sample(action, self.hidden, rng);
                trusted.find(|outcome| outcome.observation == seen)
            }
            None => {
                let drawn = rng.weighted(trusted.clone().map(|outcome| outcome.probability));
                trusted.nth(drawn)
            }
        };
        outcome.map(|outcome| scratch.belief(outcome, tables.is_some())).filter(|next| !next.support.is_empty())
    }
}
