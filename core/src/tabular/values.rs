//! Exact values of policies that ignore observations, and of the fully observed problem.

use super::{SparseSums, TabularModel};
use crate::{Error, Result};
use std::ops::Range;

/// An iteration ends at a relative change of this size, or with no horizon after so many steps.
const SETTLED: f64 = 1e-12;
const MOST_SWEEPS: usize = 1_000_000;

impl TabularModel {
    /// The value of the uniform random policy from the start, over `horizon` steps or for ever.
    pub fn random_value(&self, horizon: Option<usize>) -> Result<f64> {
        self.value_of_choosing_among(0..self.problem.actions.len(), horizon)
    }

    /// The most that repeating one action earns from the start.
    pub fn blind_value(&self, horizon: Option<usize>) -> Result<f64> {
        let repeating = |action: usize| self.value_of_choosing_among(action..action + 1, horizon);
        (0..self.problem.actions.len()).try_fold(f64::MIN, |best, action| Ok(best.max(repeating(action)?)))
    }

    /// The value of repeating `action`, from each state.
    #[doc(hidden)]
    pub fn blind_values(&self, action: usize, horizon: Option<usize>) -> Result<Vec<f64>> {
        self.iterate(horizon, |values, state| self.backup(values, action, state))
    }

    /// The optimal action values if the state were visible: `[actions, states]`.
    pub fn mdp_action_values(&self, horizon: Option<usize>) -> Result<Vec<Vec<f64>>> {
        let actions = 0..self.problem.actions.len();
        let best =
            |values: &[f64], state| actions.clone().map(|a| self.backup(values, a, state)).fold(f64::MIN, f64::max);
        let values = self.iterate(horizon.map(|steps| steps.saturating_sub(1)), best)?;
        Ok(actions.map(|action| (0..values.len()).map(|state| self.backup(&values, action, state)).collect()).collect())
    }

    #[inline]
    fn backup(&self, values: &[f64], action: usize, state: usize) -> f64 {
        let future: f64 = self.transitions(action, state).iter().map(|&(next, p)| p * values[next]).sum();
        self.expected_rewards(action)[state] + self.problem.discount * future
    }

    /// Follows the distribution of the state forward, so that states which are never reached cost nothing, until it has settled.
    fn value_of_choosing_among(&self, actions: Range<usize>, horizon: Option<usize>) -> Result<f64> {
        let (discount, share) = (self.discount_for(horizon)?, 1.0 / actions.len() as f64);
        let (mut present, mut next) = (self.start.clone(), SparseSums::new(self.states.len()));
        let (mut value, mut weight) = (0.0, 1.0);
        for step in 0..horizon.unwrap_or(usize::MAX) {
            let mut reward = 0.0;
            for action in actions.clone() {
                for &(state, mass) in &present {
                    reward += share * mass * self.expected_rewards(action)[state];
                    self.transitions(action, state)
                        .iter()
                        .for_each(|&(to, chance)| next.add(to, share * mass * chance));
                }
            }

            // No later step moves more mass than this one did.
            let moved: f64 = present.iter().map(|&(state, mass)| (mass - next.get(state)).max(0.0)).sum();
            let weight_left = weight * total_weight(discount, horizon.map(|steps| steps - step));
            if moved * weight_left <= SETTLED || (horizon.is_none() && step == MOST_SWEEPS) {
                return Ok(value + weight_left * reward);
            }
            (value, weight, present) = (value + weight * reward, weight * discount, next.take());
        }
        Ok(value)
    }

    fn discount_for(&self, horizon: Option<usize>) -> Result<f64> {
        if horizon.is_none() && self.problem.discount >= 1.0 {
            return Err(Error::Input(
                "the discount is 1, so values are unbounded; set a discount below 1, or a horizon".into(),
            ));
        }
        Ok(self.problem.discount)
    }

    /// Value iteration. Without a horizon it ends on MacQueen's bounds, at the lower one.
    fn iterate(&self, horizon: Option<usize>, update: impl Fn(&[f64], usize) -> f64) -> Result<Vec<f64>> {
        let discount = self.discount_for(horizon)?;
        let mut values = vec![0.0; self.states.len()];
        let scale = self.expected_rewards.iter().fold(0.0, |most: f64, reward| most.max(reward.abs()));
        for sweep in 1..=horizon.unwrap_or(usize::MAX) {
            let next: Vec<f64> = (0..values.len()).map(|state| update(&values, state)).collect();
            let changes = next.iter().zip(&values).map(|(new, old)| new - old);
            let (low, high) =
                changes.fold((f64::MAX, f64::MIN), |(low, high), change| (low.min(change), high.max(change)));
            values = next;
            if horizon.is_none() && (high - low <= SETTLED * scale || sweep == MOST_SWEEPS) {
                values.iter_mut().for_each(|value| *value += low * discount / (1.0 - discount));
                break;
            }
        }
        Ok(values)
    }
}

/// `1 + γ + γ² + …`, over so many steps or for ever.
fn total_weight(discount: f64, steps: Option<usize>) -> f64 {
    match steps {
        Some(steps) if discount == 1.0 => steps as f64,
        Some(steps) => (1.0 - discount.powf(steps as f64)) / (1.0 - discount),
        None => 1.0 / (1.0 - discount),
    }
}
