//! Exact values of policies that ignore observations, and of the fully observed problem.

use super::{SparseSums, TabularModel};
use crate::{Error, Result, interrupt};
use std::ops::Range;

/// An iteration ends at a relative change of this size, or with no horizon after so many steps.
const SETTLED: f64 = 1e-13;
const MOST_SWEEPS: usize = 1_000_000;

/// What value iteration has shown: each state's value lies between its own `values` plus either shift.
struct Bracket {
    values: Vec<f64>,
    shifts: [f64; 2],
}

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

    /// The value of repeating `action`, from each state. What is left of the iteration's error makes it too low.
    #[doc(hidden)]
    pub fn blind_values(&self, action: usize, horizon: Option<usize>) -> Result<Vec<f64>> {
        let Bracket { values, shifts: [low, _] } =
            self.iterate(horizon, |values, state| self.backup(values, action, state))?;
        Ok(values.into_iter().map(|value| value + low).collect())
    }

    /// The optimal action values if the state were visible: `[actions, states]`. What is left of the iteration's
    /// error makes them too high.
    pub fn mdp_action_values(&self, horizon: Option<usize>) -> Result<Vec<Vec<f64>>> {
        let actions = 0..self.problem.actions.len();
        let best =
            |values: &[f64], state| actions.clone().map(|a| self.backup(values, a, state)).fold(f64::MIN, f64::max);
        let Bracket { values, shifts: [_, high] } = self.iterate(horizon.map(|steps| steps.saturating_sub(1)), best)?;
        let values: Vec<f64> = values.into_iter().map(|value| value + high).collect();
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
        let rewards = actions.clone().flat_map(|action| self.expected_rewards(action));
        let largest_reward = rewards.fold(0.0, |largest: f64, reward| largest.max(reward.abs()));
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

            // No later step moves more mass than this one did. A trickle into a new state shows only there.
            let moved: f64 = present.iter().map(|&(state, mass)| (mass - next.get(state)).max(0.0)).sum();
            let following = next.take();
            let weight_left = weight * total_weight(discount, horizon.map(|steps| steps - step));
            let estimate = value + weight_left * reward;
            let is_settled =
                following.len() <= present.len() && moved * weight_left * largest_reward <= SETTLED * estimate.abs();
            if is_settled || (horizon.is_none() && step == MOST_SWEEPS) {
                return Ok(estimate);
            }
            (value, weight, present) = (value + weight * reward, weight * discount, following);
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

    /// Value iteration. Without a horizon it ends on MacQueen's bounds, which hold after every sweep.
    fn iterate(&self, horizon: Option<usize>, update: impl Fn(&[f64], usize) -> f64) -> Result<Bracket> {
        let discount = self.discount_for(horizon)?;
        let mut values = vec![0.0; self.states.len()];
        let mut span = f64::INFINITY;
        for sweep in 1..=horizon.unwrap_or(usize::MAX) {
            let next: Vec<f64> = (0..values.len()).map(|state| update(&values, state)).collect();
            let changes = next.iter().zip(&values).map(|(new, old)| new - old);
            let (low, high) =
                changes.fold((f64::MAX, f64::MIN), |(low, high), change| (low.min(change), high.max(change)));
            values = next;

            // The span of the changes shrinks by γ or more in each sweep, so any more than that is rounding. It is
            // judged by the smallest value, since a state that is worth −10¹² says nothing of the others' scale.
            span = (high - low).min(discount * span);
            let sizes = values.iter().map(|value| value.abs()).filter(|&size| size > 0.0);
            let is_settled = span <= SETTLED * sizes.fold(f64::MAX, f64::min);
            if horizon.is_none() && (is_settled || sweep == MOST_SWEEPS || interrupt::is_requested()) {
                return Ok(Bracket { values, shifts: [low, high].map(|change| change * discount / (1.0 - discount)) });
            }
        }
        Ok(Bracket { values, shifts: [0.0; 2] })
    }
}

/// `1 + γ + γ² + …`, over so many steps or for ever.
pub fn total_weight(discount: f64, steps: Option<usize>) -> f64 {
    match steps {
        Some(steps) if discount == 1.0 => steps as f64,
        Some(steps) => (1.0 - discount.powf(steps as f64)) / (1.0 - discount),
        None => 1.0 / (1.0 - discount),
    }
}
