//! A tabular POMDP as an operator model: `B_ao = diag(O_a(·, o)) T_aᵀ`, and `b∞` is all ones.

use super::{Belief, OperatorModel, Operators};
use psr_gym_core::{Result, TabularModel};

impl OperatorModel for TabularModel {
    fn dimension(&self) -> usize {
        self.states().len()
    }

    fn action_count(&self) -> usize {
        self.problem().actions.len()
    }

    fn observation_count(&self) -> usize {
        self.problem().observations.size()
    }

    fn start_belief(&self) -> Belief {
        Belief::sparse(self.start().iter().copied())
    }

    fn reward_vector(&self, action: usize) -> &[f64] {
        self.expected_rewards(action)
    }

    fn anchors(&self) -> Vec<Belief> {
        let mut anchors = vec![Belief::default(); self.observation_count()];
        for state in 0..self.dimension() {
            for &(seen, probability) in (0..self.action_count()).flat_map(|action| self.observations(action, state)) {
                let Belief { support, values } = &mut anchors[seen];
                if support.last() != Some(&(state as u32)) {
                    support.push(state as u32);
                    values.push(0.0);
                }
                values[support.len() - 1] += probability;
            }
        }
        for anchor in &mut anchors {
            let total: f64 = anchor.values.iter().sum();
            anchor.values.iter_mut().for_each(|value| *value /= total);
        }
        anchors
    }

    fn operators(&self) -> Operators<'_> {
        Operators::Sparse(self)
    }

    fn back_project(&self, action: usize, vectors: &[&[f64]]) -> (Vec<f64>, usize) {
        let (states, mut work) = (0..self.dimension(), 0);
        let mut expect = |row: &[(usize, f64)], value: &dyn Fn(usize) -> f64| {
            work += 8 * row.len() + 16;
            row.iter().map(|&(index, probability)| probability * value(index)).sum::<f64>()
        };
        let arrival: Vec<f64> =
            states.clone().map(|next| expect(self.observations(action, next), &|seen| vectors[seen][next])).collect();
        let projected = states.map(|state| expect(self.transitions(action, state), &|next| arrival[next])).collect();
        (projected, work)
    }

    fn floor_vectors(&self, _: f64) -> Result<Vec<(usize, Vec<f64>)>> {
        (0..self.action_count()).map(|action| Ok((action, self.blind_values(action, None)?))).collect()
    }

    fn best_reward(&self) -> f64 {
        (0..self.action_count()).flat_map(|action| self.expected_rewards(action)).copied().fold(f64::MIN, f64::max)
    }
}
