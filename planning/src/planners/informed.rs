//! The fast informed bound (Hauskrecht 2000): the values of an agent that learns each state one step late.
//!
//! `Q(s, a) = r(s, a) + γ Σ_o max_a' Σ_s' T(s' | s, a) O(o | a, s') Q(s', a')`

use super::budget::Budget;
use crate::model::{Belief, OperatorModel};
use crate::simd::add_scaled;
use psr_gym_core::TabularModel;

/// Sweeps stop when values fall by less than this share of what they did in the first, or after this much work.
const TOLERANCE: f64 = 1e-7;
const MOST_WORK: usize = 3_000_000_000;
/// A fall of this share of the bound at the start is rounding.
const ROUNDING: f64 = 1e-12;

pub struct InformedBound {
    actions: usize,
    /// `[states, actions]`
    values: Vec<f64>,
    /// Each state's greatest.
    pub corners: Vec<f64>,
    pub work: usize,
}

impl InformedBound {
    /// Starts from the action values with the state visible, `[actions, states]`. It is a bound after every step.
    pub fn new(model: &TabularModel, visible_values: &[Vec<f64>], budget: Budget) -> Self {
        let of_state = |state: usize| visible_values.iter().map(move |own| own[state]);
        let values: Vec<f64> = (0..model.states().len()).flat_map(of_state).collect();
        let corners = values.chunks_exact(visible_values.len()).map(greatest).collect();
        let mut bound = Self { actions: visible_values.len(), values, corners, work: 0 };

        let mut fall = bound.sweep(model);
        let first_fall = fall;
        while bound.work <= MOST_WORK && !budget.is_spent(4 * bound.work) {
            let size = bound.at_corners(&model.start_belief()).abs();
            if fall <= (TOLERANCE * first_fall.min(size)).max(ROUNDING * size) {
                break;
            }
            fall = bound.sweep(model);
        }
        bound
    }

    /// Updates every value in place, and gives the largest fall.
    fn sweep(&mut self, model: &TabularModel) -> f64 {
        let (actions, mut largest_fall) = (self.actions, 0.0f64);
        // For each observation that has come up, the expected value of each next action.
        let (mut sums, mut seen) = (Vec::new(), Vec::new());
        let mut places = vec![usize::MAX; model.problem().observations.size()];
        for state in (0..self.corners.len()).rev() {
            for action in 0..actions {
                let future = match model.transitions(action, state) {
                    &[(certain, _)] => self.corners[certain],
                    row => {
                        for &(next, moved) in row {
                            for &(observation, shown) in model.observations(action, next) {
                                if places[observation] == usize::MAX {
                                    places[observation] = sums.len();
                                    seen.push(observation);
                                    sums.resize(sums.len() + actions, 0.0);
                                }
                                add_scaled(
                                    &mut sums[places[observation]..][..actions],
                                    moved * shown,
                                    self.of_state(next),
                                );
                                self.work += 2 * actions + 20;
                            }
                        }
                        seen.drain(..).for_each(|observation| places[observation] = usize::MAX);
                        let future = sums.chunks_exact(actions).map(greatest).sum();
                        sums.clear();
                        future
                    }
                };
                let value = &mut self.values[state * actions + action];
                let new = value.min(model.expected_rewards(action)[state] + model.problem().discount * future);
                (largest_fall, *value) = (largest_fall.max(*value - new), new);
            }
            self.corners[state] = greatest(self.of_state(state));
        }
        self.work += 20 * self.values.len();
        largest_fall
    }

    /// Takes in other bounds on each action's value where `state` is certain. Values are convex, so those hold in mixtures too.
    pub fn lower(&mut self, state: usize, bounds: impl Iterator<Item = f64>) {
        let own = &mut self.values[state * self.actions..][..self.actions];
        own.iter_mut().zip(bounds).for_each(|(value, bound)| *value = value.min(bound));
        self.corners[state] = greatest(own);
    }

    fn of_state(&self, state: usize) -> &[f64] {
        &self.values[state * self.actions..][..self.actions]
    }

    /// The bound on each action's value, for masses that need not sum to 1.
    pub fn action_values(&self, masses: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut values = vec![0.0; self.actions];
        masses
            .filter(|entry| entry.1 != 0.0)
            .for_each(|(state, mass)| add_scaled(&mut values, mass, self.of_state(state)));
        values
    }

    /// The looser bound that is linear in the belief.
    pub fn at_corners(&self, belief: &Belief) -> f64 {
        belief.dot(&self.corners)
    }

    /// `[actions, states]`
    pub fn by_action(&self) -> Vec<Vec<f64>> {
        (0..self.actions)
            .map(|action| self.values.iter().skip(action).step_by(self.actions).copied().collect())
            .collect()
    }
}

pub fn greatest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max)
}
