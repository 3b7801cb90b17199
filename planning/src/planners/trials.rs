//! Simulated trajectories, along which the belief set grows.

use crate::model::{Belief, Filter, OperatorModel, Operators, Successors, Tpsr};
use crate::simd::argmax;
use psr_gym_core::{Rng, TabularModel};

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

/// Walks through a model, one trajectory after another.
pub struct Walker<'a> {
    model: &'a dyn OperatorModel,
    /// The action values with the state visible; empty for a TPSR.
    pub ceilings: Vec<Vec<f64>>,
    guide: Guide,
    /// The chance of a random action.
    straying: f64,
    hidden: usize,
    successors: Successors,
}

impl<'a> Walker<'a> {
    pub fn new(model: &'a dyn OperatorModel, ceilings: Vec<Vec<f64>>) -> Self {
        Self { model, ceilings, guide: Guide::Plan, straying: 1.0, hidden: 0, successors: Successors::default() }
    }

    /// Starts a trajectory at `from`. With no ceilings, the guide is always the plan.
    pub fn begin(&mut self, from: &Belief, guide: Guide, straying: f64, rng: &mut Rng) {
        self.guide = if self.ceilings.is_empty() { Guide::Plan } else { guide };
        self.straying = straying;
        if self.guide == Guide::HiddenState {
            self.hidden = from.support[rng.weighted(from.values.iter().copied())] as usize;
        }
    }

    /// One step on from `belief`, where the plan takes `planned`. `None` where the episode ends.
    pub fn step(&mut self, belief: &Belief, planned: usize, work: &mut usize, rng: &mut Rng) -> Option<Belief> {
        let action = match self.guide {
            _ if rng.chance(self.straying) => rng.below(self.model.action_count()),
            Guide::Plan => planned,
            Guide::HiddenState => argmax(self.ceilings.iter().map(|values| values[self.hidden])),
            Guide::Optimism => argmax(self.ceilings.iter().map(|values| belief.dot(values))),
        };
        match self.model.operators() {
            Operators::Sparse(tables) => self.step_in_tables(tables, belief, action, work, rng),
            Operators::Dense(tpsr) => {
                *work += tpsr.rank * (tpsr.rank + tpsr.symbols);
                step_in_tpsr(tpsr, belief, action, rng)
            }
        }
    }

    /// The beliefs in up to `steps` steps from the start, with no plan to follow.
    pub fn wander(&mut self, steps: usize, straying: f64, rng: &mut Rng) -> Vec<Belief> {
        let start = self.model.start_belief();
        self.begin(&start, Guide::HiddenState, if self.ceilings.is_empty() { 1.0 } else { straying }, rng);
        std::iter::successors(Some(start), |belief| self.step(belief, 0, &mut 0, rng)).take(steps).collect()
    }

    fn step_in_tables(
        &mut self,
        tables: &TabularModel,
        belief: &Belief,
        action: usize,
        work: &mut usize,
        rng: &mut Rng,
    ) -> Option<Belief> {
        if belief.entries().all(|(state, _)| tables.is_terminal(state)) {
            return None;
        }
        *work += self.successors.find(tables, belief, action);
        let mut common = self.successors.outcomes.iter().filter(|outcome| !outcome.entries.is_empty());
        let outcome = if self.guide == Guide::HiddenState {
            let seen;
            (self.hidden, seen, _) = tables.sample(action, self.hidden, rng);
            common.find(|outcome| outcome.observation == seen)
        } else {
            let drawn = rng.weighted(common.clone().map(|outcome| outcome.probability));
            common.nth(drawn)
        };
        outcome.map(|outcome| self.successors.belief(outcome)).filter(|next| !next.support.is_empty())
    }
}

fn step_in_tpsr(tpsr: &Tpsr, state: &Belief, action: usize, rng: &mut Rng) -> Option<Belief> {
    let symbol = rng.weighted(tpsr.predict(&state.values, action).into_iter());
    let mut next = (symbol < tpsr.symbols).then(|| state.clone())?;
    tpsr.update(&mut next, action, &[(symbol as u32, 1.0)]);
    Some(next)
}
