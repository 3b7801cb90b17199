//! Leaving loops.
//!
//! A learned model merges situations that differ, so a plan can promise progress from actions that
//! cancel out, or push at an obstacle that is out of view. The sign of it is a belief that keeps
//! coming back while the value stands still and the promised reward never comes. The way out is a
//! few random actions, each held for some steps, since single random steps are simply undone.

use crate::model::{Belief, OperatorModel, Operators, Successors};
use psr_gym_core::Rng;

/// A loop is this many steps without progress, with the belief seen this often before; or simply this many steps.
const STALLED_STEPS: usize = 8;
const REPEATS: usize = 2;
const MOST_STALLED_STEPS: usize = 30;
/// Beliefs this similar count as the same.
const SAME: f64 = 0.9;

/// Where a policy stands, and what it expects.
pub struct Intent<'a> {
    pub belief: &'a Belief,
    /// The action that it would take, the reward that it expects of that, and the value.
    pub action: usize,
    pub reward: f64,
    pub value: f64,
    pub discount: f64,
}

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct LoopBreaker {
    /// The beliefs since the last sign of progress, and the best value among them.
    stalled: Vec<Belief>,
    best_value: f64,
    escapes: usize,
    holds_left: usize,
    /// The action being held, and for how many more steps.
    holding: (usize, usize),
}

impl LoopBreaker {
    /// The action to take. `weights` gives each action's share of the random ones, if any are needed.
    pub fn choose(&mut self, intent: Intent, weights: impl FnOnce() -> Vec<f64>, rng: &mut Rng) -> usize {
        let Intent { belief, action: planned, reward, value, discount } = intent;
        if self.holds_left + self.holding.1 == 0 {
            let promised = (1.0 - discount) * value;
            let earning = reward >= promised - 0.5 * promised.abs();
            if earning || self.stalled.is_empty() || value > self.best_value + 0.2 * promised.abs() {
                self.stalled.clear();
                self.best_value = value;
            }
            let repeats = self.stalled.iter().filter(|earlier| similarity(earlier, belief) > SAME).count();
            self.stalled.push(belief.clone());
            if (self.stalled.len() < STALLED_STEPS || repeats < REPEATS) && self.stalled.len() < MOST_STALLED_STEPS {
                return planned;
            }
            self.stalled.clear();
            self.escapes += 1;
            self.holds_left = (1 + self.escapes / 2).min(3);
        }
        if self.holding.1 == 0 {
            self.holds_left -= 1;
            self.holding = (rng.weighted(weights().into_iter()), 2 + rng.below(3));
        }
        self.holding.1 -= 1;
        self.holding.0
    }
}

/// Weights that favour the actions which change the belief.
pub fn by_change(model: &dyn OperatorModel, belief: &Belief) -> Vec<f64> {
    (0..model.action_count()).map(|action| change(model, belief, action).sqrt() + 1e-3).collect()
}

/// How much an action is expected to change the belief: 0 for one that does nothing.
fn change(model: &dyn OperatorModel, belief: &Belief, action: usize) -> f64 {
    let expected = match model.operators() {
        Operators::Dense(tpsr) => tpsr.sum_of_successors(&belief.values, action),
        Operators::Sparse(tables) => {
            let (mut successors, mut sum) = (Successors::default(), vec![0.0; model.dimension()]);
            successors.find(tables, belief, action);
            successors.entries.iter().for_each(|&(state, p)| sum[state as usize] += f64::from(p));
            sum
        }
    };
    (1.0 - similarity(belief, &Belief::dense(expected))).max(0.0)
}

/// The cosine of the angle between two beliefs.
fn similarity(left: &Belief, right: &Belief) -> f64 {
    let shared = |(index, value): (usize, f64)| {
        right.support.binary_search(&(index as u32)).map_or(0.0, |at| value * right.values[at])
    };
    let norm = |belief: &Belief| belief.values.iter().map(|value| value * value).sum::<f64>().sqrt();
    left.entries().map(shared).sum::<f64>() / (norm(left) * norm(right)).max(1e-300)
}
