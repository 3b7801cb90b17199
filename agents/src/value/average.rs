//! The mean of the networks of late training (Izmailov et al. 2018).
//!
//! Where actions are nearly equal in value, the policy drifts from sweep to sweep, and the last is seldom the best.

use psr_gym_planning::network::{Perceptron, ValueNetwork};

/// The running mean of networks that have the same inputs.
#[derive(Default)]
pub struct Average {
    mean: Option<ValueNetwork>,
    count: f32,
}

impl Average {
    pub fn add(&mut self, network: &ValueNetwork) {
        self.count += 1.0;
        let (mean, share) = (self.mean.get_or_insert_with(|| network.clone()), self.count.recip());
        blend(&mut mean.trunk, &network.trunk, share);
        mean.shared.iter_mut().zip(&network.shared).for_each(|(mean, new)| blend(mean, new, share));
        mean.critic.iter_mut().zip(&network.critic).for_each(|(mean, new)| blend(mean, new, share));
        for (mean, new) in mean.heads.iter_mut().zip(&network.heads) {
            mean.mean += share * (new.mean - mean.mean);
            mean.spread += share * (new.spread - mean.spread);
        }
    }

    /// `None` until a network has been added.
    pub fn network(&self) -> Option<&ValueNetwork> {
        self.mean.as_ref()
    }
}

/// Moves each number of `mean` this `share` of the way to that of `new`.
fn blend(mean: &mut Perceptron, new: &Perceptron, share: f32) {
    for (mean, new) in mean.layers.iter_mut().zip(&new.layers) {
        let pairs = mean.weights.iter_mut().zip(&new.weights).chain(mean.bias.iter_mut().zip(&new.bias));
        pairs.for_each(|(mean, new)| *mean += share * (new - *mean));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_planning::network::Dense;

    #[test]
    fn blending_by_one_over_the_count_gives_the_mean() {
        let line = |weight, bias| {
            let layers = vec![Dense { weights: vec![weight], bias: vec![bias] }];
            Perceptron { layers, normalised: false }
        };
        let mut mean = line(1.0, 0.0);
        blend(&mut mean, &line(3.0, 6.0), 1.0 / 2.0);
        blend(&mut mean, &line(8.0, -6.0), 1.0 / 3.0);
        assert_eq!(mean, line(4.0, 0.0));
    }
}
