//! Rewards by regression from embedded histories (Eq. 11).

use super::Tpsr;
use super::products::Products;
use crate::tensor;
use tch::Device;

/// Gathers (state, action, reward) samples, the states being those that the model's own filter reaches.
pub struct RewardRegression(Products);

impl RewardRegression {
    pub fn new(model: &Tpsr) -> Self {
        Self(Products::new(model.actions, model.rank + 1, model.rank))
    }

    pub fn add(&mut self, state: &[f64], action: usize, reward: f64) {
        self.0.add(action, &[state, &[reward]], state);
    }

    /// Refits `η`. In directions that the filter never visits, it stays as it was.
    pub fn apply(mut self, model: &mut Tpsr) {
        let (sums, rank) = (self.0.totals(Device::Cpu), model.rank as i64);
        let prior = tensor::matrix(&model.rewards, model.rank, Device::Cpu);
        let covariance = sums.narrow(1, 0, rank) + tensor::identity(rank, &sums);
        model.rewards =
            tensor::values(&covariance.linalg_pinv(1e-13, true).matmul(&(sums.select(1, rank) + prior).unsqueeze(2)));
    }
}
