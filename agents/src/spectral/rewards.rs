//! Rewards by regression on the states that the model's own filter reaches (Eq. 11).

use super::products::Products;
use super::{Sequences, Tpsr, Track};
use crate::selection::replay;
use crate::{limits, tensor};
use tch::Device;

/// Refits `η`. In directions that the filter never visits, it stays as it was.
pub fn refit(model: &mut Tpsr, sequences: &Sequences) {
    let mut products = Products::new(model.actions, model.rank + 1, model.rank);
    for track in Track::thinned(&sequences.tracks_with_missing(), limits::REWARD_STEPS) {
        replay(model, sequences, &track, |state, event| {
            products.add(event.action.into(), &[&state.values, &[event.reward.into()]], &state.values);
        });
    }

    let (sums, rank) = (products.totals(Device::Cpu), model.rank as i64);
    let covariance = sums.narrow(1, 0, rank) + tensor::identity(rank, &sums);
    let targets = sums.select(1, rank) + tensor::matrix(&model.rewards, model.rank, Device::Cpu);
    model.rewards = tensor::values(&covariance.linalg_pinv(1e-13, true).matmul(&targets.unsqueeze(2)));
}
