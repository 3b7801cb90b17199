//! Making the most of a rank that is too low, with the help of spare directions of the subspace.
//!
//! Such a model must leave something out. The top singular directions keep what is most predictable,
//! which need not be what decides between actions; compare Poupart and Boutilier's value-directed compression (2002).

use crate::tensor;
use tch::Tensor;

/// Far rewards must count nearly as much as near ones, or advantages would vanish away from the goal.
const DISCOUNT: f64 = 0.98;

/// Windows, embedded in the whole subspace. Each tensor has a row per window.
pub struct Embedded {
    /// `x`, of unit covariance
    pub state: Tensor,
    /// `y`
    pub test: Tensor,
    pub next_state: Tensor,
    pub next_test: Tensor,
    /// `[windows, 1]`
    pub reward: Tensor,
    /// That of the step before.
    pub last_reward: Tensor,
    /// For each action, the rows in which it was taken.
    pub taken: Vec<Tensor>,
}

impl Embedded {
    /// The `rank` directions of greatest squared singular value, after that of the greatest
    /// advantage has gained `weight`, and that of the reward half as much: `[dimension, rank]`
    pub fn directions(&self, singular_values: &[f64], rank: usize, weight: f64) -> Tensor {
        let identity = tensor::identity(self.state.size()[1], &self.state);
        if weight == 0.0 {
            return identity.narrow(1, 0, rank as i64);
        }
        let mean = |targets: &Tensor| self.state.tr().matmul(targets) / self.state.size()[0] as f64;
        // The value of the data's own policy, by least-squares temporal differences.
        let value =
            (&identity - mean(&self.next_state) * DISCOUNT).linalg_pinv(1e-9, false).matmul(&mean(&self.reward));
        let next_value = self.next_state.matmul(&value);
        let of_action = |rows: &Tensor| regression(&self.state, rows).tr().matmul(&next_value.index_select(0, rows));
        let action_values = Tensor::cat(&self.taken.iter().map(of_action).collect::<Vec<_>>(), 1);
        let advantages = &action_values - action_values.mean_dim(1, true, None);
        let advantage = advantages.svd(true, true).0.narrow(1, 0, 1);
        let squares: Vec<f64> = singular_values[..identity.size()[0] as usize]
            .iter()
            .map(|value| (value / singular_values[0]).powi(2))
            .collect();
        let reward = mean(&self.reward);
        let reward = &reward / reward.norm().clamp_min(1e-300);
        let bonus = (advantage.matmul(&advantage.tr()) + reward.matmul(&reward.tr()) * 0.5) * weight;
        let merit = &identity * tensor::matrix(&squares, 1, identity.device()) + bonus;
        merit.linalg_eigh("L").1.flip(1).narrow(1, 0, rank as i64)
    }

    /// What to regress on in place of the state, with the same covariance with it. By chance, each
    /// action follows slightly different histories; this cancels the difference in every direction of the
    /// subspace and in each history's last reward, rather than in the chosen directions alone. `[windows, rank]`
    pub fn instruments(&self, directions: &Tensor) -> Tensor {
        let last_reward = &self.last_reward;
        let (windows, dimension) = (self.state.size()[0] as f64, self.state.size()[1]);
        let unexplained = last_reward - self.state.matmul(&self.state.tr().matmul(last_reward)) / windows;
        let spread = unexplained.square().mean(None).sqrt() + last_reward.abs().max() * 1e-6 + 1e-300;
        let covariates = Tensor::cat(&[&self.state, &(unexplained / spread)], 1);
        let mut instruments = self.state.matmul(directions);
        for rows in &self.taken {
            let own = regression(&covariates, rows).narrow(1, 0, dimension).matmul(directions);
            drop(instruments.index_copy_(0, rows, &(own * (rows.size()[0] + 1) as f64)));
        }
        instruments
    }

    /// The same windows along `directions` alone.
    pub fn along(self, directions: &Tensor) -> Self {
        // The tests' directions that go with them.
        let tested = self.test.tr().matmul(&self.state.matmul(directions)) / self.state.size()[0] as f64;
        Self {
            state: self.state.matmul(directions),
            test: self.test.matmul(&tested),
            next_state: self.next_state.matmul(directions),
            next_test: self.next_test.matmul(&tested),
            ..self
        }
    }
}

/// `X (XᵀX + I)⁻¹`, where `X` is those rows of `covariates`
fn regression(covariates: &Tensor, rows: &Tensor) -> Tensor {
    let own = covariates.index_select(0, rows);
    own.matmul(&(own.tr().matmul(&own) + tensor::identity(own.size()[1], &own)).inverse())
}
