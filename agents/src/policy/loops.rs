//! Leaving loops.
//!
//! A learned model merges situations that differ, so a plan can promise progress from actions that
//! cancel out, or push at an obstacle that is out of view. The sign of it is a belief that comes
//! back without the reward that its value promised.

use crate::knob;
use crate::model::Belief;
use crate::simd::argmax;
use psr_gym_core::Rng;
use std::collections::VecDeque;

const MEMORY: usize = 40;

#[derive(Default)]
pub struct LoopBreaker {
    /// Each recent belief, with the action taken and the reward expected of it. Latest first.
    recent: VecDeque<(Belief, usize, f64)>,
    /// A random action, and how many more steps to hold it.
    holding: (usize, usize),
}

impl LoopBreaker {
    pub fn choose(&mut self, belief: &Belief, values: &[f64], rewards: &[f64], discount: f64, rng: &mut Rng) -> usize {
        let best = argmax(values.iter().copied());
        // How often each action has been taken from this belief to no avail.
        let mut repeats = vec![0.0; values.len()];
        let (mut earned, mut weight) = (0.0, 1.0);
        for (earlier, action, reward) in &self.recent {
            (earned, weight) = (reward + discount * earned, weight * discount);
            let promised = (1.0 - weight) * values[best];
            if earned < promised - 0.5 * promised.abs() && similarity(earlier, belief) > knob("SIM", 0.99) {
                repeats[*action] += 1.0;
            }
        }
        let penalty = knob("PEN", 0.0) * (1.0 - discount) * values[best].abs();
        let mut action = argmax(values.iter().zip(&repeats).map(|(value, repeats)| value - penalty * repeats));
        if self.holding.1 == 0 && repeats[action] >= knob("REP", 2.0) {
            self.holding = (rng.below(values.len()), knob("H0", 2.0) as usize + rng.below(knob("H1", 4.0) as usize));
            if knob("CL", 1.0) > 0.0 { self.recent.clear(); }
        }
        if self.holding.1 > 0 {
            (action, self.holding.1) = (self.holding.0, self.holding.1 - 1);
        }
        self.recent.truncate(MEMORY);
        self.recent.push_front((belief.clone(), action, rewards[action]));
        action
    }
}

/// The cosine of the angle between two beliefs.
fn similarity(left: &Belief, right: &Belief) -> f64 {
    let shared = |(index, value): (usize, f64)| right.support.binary_search(&(index as u32)).map_or(0.0, |at| value * right.values[at]);
    let norm = |belief: &Belief| belief.values.iter().map(|value| value * value).sum::<f64>().sqrt();
    left.entries().map(shared).sum::<f64>() / (norm(left) * norm(right))
}
