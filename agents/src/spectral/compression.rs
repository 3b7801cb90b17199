//! Making the most of a rank that is too low, with the help of spare directions of the subspace.
//!
//! Such a model must leave something out. The top singular directions keep what is most predictable,
//! which need not be what decides between actions; compare Poupart and Boutilier's value-directed compression (2002).

use crate::tensor;
use tch::{Kind, Tensor};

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
    /// For each action, the rows in which it was taken.
    pub taken: Vec<Tensor>,
}

impl Embedded {
    /// The `rank` directions of greatest squared singular value, after that of the greatest
    /// advantage has gained `weight`: `[dimension, rank]`
    pub fn directions(&self, singular_values: &[f64], rank: usize, weight: f64) -> Tensor {
        let identity = self.identity();
        if weight == 0.0 {
            return identity.narrow(1, 0, rank as i64);
        }
        let mean = |targets: &Tensor| self.state.tr().matmul(targets) / self.state.size()[0] as f64;
        // The value of the data's own policy, by least-squares temporal differences.
        let value =
            (&identity - mean(&self.next_state) * DISCOUNT).linalg_pinv(1e-9, false).matmul(&mean(&self.reward));
        let next_value = self.next_state.matmul(&value);
        let of_action = |rows: &Tensor| self.regression(rows).tr().matmul(&next_value.index_select(0, rows));
        let action_values = Tensor::cat(&self.taken.iter().map(of_action).collect::<Vec<_>>(), 1);
        let advantages = &action_values - action_values.mean_dim(1, true, None);
        let advantage = advantages.svd(true, true).0.narrow(1, 0, 1);
        let squares: Vec<f64> = singular_values[..identity.size()[0] as usize]
            .iter()
            .map(|value| (value / singular_values[0]).powi(2))
            .collect();
        let merit =
            &identity * tensor::matrix(&squares, 1, identity.device()) + advantage.matmul(&advantage.tr()) * weight;
        merit.linalg_eigh("L").1.flip(1).narrow(1, 0, rank as i64)
    }

    /// What to regress on in place of the state, with the same covariance with it. By chance, each
    /// action follows slightly different histories; this cancels the difference in every direction
    /// of the subspace, rather than in the chosen ones alone. `[windows, rank]`
    pub fn instruments(&self, directions: &Tensor) -> Tensor {
        let mut instruments = self.state.matmul(directions);
        for rows in &self.taken {
            let own = self.regression(rows).matmul(directions) * (rows.size()[0] + 1) as f64;
            drop(instruments.index_copy_(0, rows, &own));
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

    /// `X (XᵀX + I)⁻¹` for the states `X` in `rows`
    fn regression(&self, rows: &Tensor) -> Tensor {
        let own = self.state.index_select(0, rows);
        own.matmul(&(own.tr().matmul(&own) + self.identity()).inverse())
    }

    fn identity(&self) -> Tensor {
        Tensor::eye(self.state.size()[1], (Kind::Double, self.state.device()))
    }
}
