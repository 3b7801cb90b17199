//! Exact values of policies that ignore observations, and of the fully observed problem.

use super::TabularModel;
use crate::{Error, Result};

impl TabularModel {
    /// The value of the uniform random policy from the start, over `horizon` steps or for ever.
    pub fn random_value(&self, horizon: Option<usize>) -> Result<f64> {
        let actions = self.problem.actions.len();
        let mean =
            |values: &[f64], state| (0..actions).map(|a| self.backup(values, a, state)).sum::<f64>() / actions as f64;
        Ok(self.at_start(&self.iterate(horizon, mean)?))
    }

    /// The most that repeating one action earns from the start.
    pub fn blind_value(&self, horizon: Option<usize>) -> Result<f64> {
        (0..self.problem.actions.len())
            .try_fold(f64::MIN, |best, action| Ok(best.max(self.at_start(&self.blind_values(action, horizon)?))))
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

    fn at_start(&self, values: &[f64]) -> f64 {
        self.start.iter().map(|&(state, p)| p * values[state]).sum()
    }

    /// Value iteration. Without a horizon it ends on MacQueen's bounds, at the lower one.
    fn iterate(&self, horizon: Option<usize>, update: impl Fn(&[f64], usize) -> f64) -> Result<Vec<f64>> {
        let discount = self.problem.discount;
        if horizon.is_none() && discount >= 1.0 {
            return Err(Error::Input(
                "the discount is 1, so values are unbounded; set a discount below 1, or a horizon".into(),
            ));
        }
        let mut values = vec![0.0; self.states.len()];
        let scale = self.expected_rewards.iter().fold(0.0, |most: f64, reward| most.max(reward.abs()));
        for sweep in 1..=horizon.unwrap_or(usize::MAX) {
            let next: Vec<f64> = (0..values.len()).map(|state| update(&values, state)).collect();
            let changes = next.iter().zip(&values).map(|(new, old)| new - old);
            let (low, high) =
                changes.fold((f64::MAX, f64::MIN), |(low, high), change| (low.min(change), high.max(change)));
            values = next;
            if horizon.is_none() && (high - low <= 1e-12 * scale || sweep == 1_000_000) {
                values.iter_mut().for_each(|value| *value += low * discount / (1.0 - discount));
                break;
            }
        }
        Ok(values)
    }
}
