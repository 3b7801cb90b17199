//! A tabular POMDP as an operator model: `B_ao = diag(O_a(·, o)) T_aᵀ`, and `b∞` is all ones.

use super::operator::Outcome;
use super::{Belief, OperatorModel, Successors};
use psr_gym_core::{Result, TabularModel};

/// Outcomes rarer than this are not worth a search of the vectors.
const RARE: f64 = 2e-5;

/// Leaves `T_aᵀ b` in `out.dense`, and its support in `out.touched`. The caller zeroes `out.dense` again.
pub fn advance(model: &TabularModel, belief: &Belief, action: usize, out: &mut Successors) {
    let states = model.states().len();
    out.dense.resize(states, 0.0);
    out.touched.clear();
    // A broad belief is quicker to scan afterwards than to track.
    let scan = belief.support.len() * 4 >= states;
    for (state, mass) in belief.entries().filter(|entry| entry.1 > 0.0) {
        let row = model.transitions(action, state);
        out.work += 4 * row.len() + 8;
        for &(next, probability) in row {
            if !scan && out.dense[next] == 0.0 {
                out.touched.push(next);
            }
            out.dense[next] += mass * probability;
        }
    }
    match scan {
        true => out.touched.extend((0..states).filter(|&state| out.dense[state] > 0.0)),
        false => out.touched.sort_unstable(),
    }
}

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

    fn successors(&self, belief: &Belief, action: usize, out: &mut Successors) {
        advance(self, belief, action, out);
        let Successors { outcomes, entries, dense, touched, by_observation, work } = out;
        by_observation.resize_with(self.observation_count(), Default::default);
        outcomes.clear();
        entries.clear();
        for &next in touched.iter() {
            let mass = std::mem::take(&mut dense[next]);
            for &(observation, shown) in self.observations(action, next) {
                let (total, list) = &mut by_observation[observation];
                if *total == 0.0 {
                    outcomes.push(Outcome { observation, probability: 0.0, entries: 0..0 });
                }
                *total += (mass * shown).max(f64::MIN_POSITIVE);
                if mass * shown > 1e-7 {
                    list.push((next as u32, (mass * shown) as f32));
                }
            }
        }
        for outcome in outcomes {
            let (total, list) = &mut by_observation[outcome.observation];
            outcome.probability = std::mem::take(total);
            *work += 16 * list.len() + 40;
            if outcome.probability > RARE {
                outcome.entries = entries.len()..entries.len() + list.len();
                entries.extend_from_slice(list);
            }
            list.clear();
        }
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

    fn tabular(&self) -> Option<&TabularModel> {
        Some(self)
    }
}
