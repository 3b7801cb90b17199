//! What a planner needs from a model.

use super::Tpsr;
use psr_gym_core::{Result, TabularModel};

/// A state of a model, stored sparsely. A TPSR's has every coordinate, in order.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Belief {
    pub support: Vec<u32>,
    pub values: Vec<f64>,
}

impl Belief {
    pub fn dense(values: Vec<f64>) -> Self {
        Self { support: (0..values.len() as u32).collect(), values }
    }

    pub fn sparse(entries: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let (support, values) = entries.into_iter().map(|(index, value)| (index as u32, value)).unzip();
        Self { support, values }
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.support.iter().zip(&self.values).map(|(&index, &value)| (index as usize, value))
    }

    pub fn dot(&self, vector: &[f64]) -> f64 {
        self.entries().map(|(index, value)| value * vector[index]).sum()
    }

    pub fn to_dense(&self, dimension: usize) -> Vec<f64> {
        let mut dense = vec![0.0; dimension];
        self.entries().for_each(|(index, value)| dense[index] = value);
        dense
    }
}

/// How a model stores its operators.
pub enum Operators<'a> {
    Sparse(&'a TabularModel),
    Dense(&'a Tpsr),
}

/// A controlled linear system: `b₁`, operators `B_ao` and rewards `η_a`. An ended episode has no
/// operator, so the outcomes' probabilities may sum to less than 1.
pub trait OperatorModel: Sync {
    fn dimension(&self) -> usize;
    fn action_count(&self) -> usize;
    fn observation_count(&self) -> usize;

    /// `b₁`
    fn start_belief(&self) -> Belief;

    /// The states that an agent may start in once it has seen what is visible, each after its chance.
    fn start_beliefs(&self) -> Vec<(f64, Belief)> {
        let Some(tables) = self.tabular().filter(|tables| tables.factors().is_some()) else {
            return vec![(1.0, self.start_belief())];
        };
        let look_alike = tables.start().chunk_by(|a, b| tables.first_observation(a.0) == tables.first_observation(b.0));
        let belief = |states: &[(usize, f64)]| {
            let chance: f64 = states.iter().map(|state| state.1).sum();
            (chance, Belief::sparse(states.iter().map(|&(state, own)| (state, own / chance))))
        };
        look_alike.map(belief).collect()
    }

    /// The number of states that look the same in their visible part.
    fn hidden_count(&self) -> usize {
        self.tabular().map_or(self.dimension(), TabularModel::hidden_count)
    }

    /// `η_a`
    fn reward_vector(&self, action: usize) -> &[f64];

    /// For each observation, the typical state after it.
    fn anchors(&self) -> Vec<Belief>;

    /// `B_ao`
    fn operators(&self) -> Operators<'_>;

    /// `Σ_o B_aoᵀ α_o`, and the work that it took.
    fn back_project(&self, action: usize, vectors: &[&[f64]]) -> (Vec<f64>, usize);

    /// Vectors that no optimal value is below, each with an action.
    fn floor_vectors(&self, discount: f64) -> Result<Vec<(usize, Vec<f64>)>>;

    /// The most that one step can earn.
    fn best_reward(&self) -> f64;

    /// The tables, if the state is a distribution.
    fn tabular(&self) -> Option<&TabularModel> {
        match self.operators() {
            Operators::Sparse(tables) => Some(tables),
            Operators::Dense(_) => None,
        }
    }
}
