//! What a policy is worth in an HMM, from some runs of it.
//!
//! Any policy has a *Markov twin*, which sees the hidden state and takes each action there as often as the policy
//! does. The twin has the same occupancy (Puterman 1994, Theorem 6.9.1), and its value is a matter of linear algebra. What
//! a time limit makes of that is put right by the advantages along the runs (Kakade and Langford 2002). Both use beliefs
//! in place of drawn states, so few runs are enough.

use super::filter::{self, Rewards};
use crate::assessment::moments::Moments;
use crate::em::Parameters;
use crate::sequences::{Event, Track};
use psr_gym_planning::simd::{add_scaled, dot};

/// A stretch of an episode, logged or simulated.
#[derive(Default)]
pub struct Run {
    pub from_reset: bool,
    pub first_symbol: Option<u16>,
    pub events: Vec<Event>,
    /// What each step counts for in a value: its discount, over the number of starts.
    pub weights: Vec<f64>,
    /// The steps of its episode before it.
    pub first_time: usize,
}

impl Run {
    pub fn track(&self) -> Track<'_> {
        Track { from_reset: self.from_reset, first_symbol: self.first_symbol, events: &self.events, weight: 1.0 }
    }
}

/// The discounted number of times that each action is taken in each state: `[actions, states]`
pub fn occupancy(model: &Parameters, runs: &[Run], rewards: Rewards) -> Vec<f64> {
    let mut counts = vec![0.0; model.actions * model.states];
    for run in runs {
        filter::follow(model, &run.track(), rewards, |at, belief| {
            let of_action = &mut counts[usize::from(run.events[at].action) * model.states..];
            of_action.iter_mut().zip(belief).for_each(|(count, &chance)| *count += run.weights[at] * f64::from(chance));
        });
    }
    counts
}

/// The values of a Markov twin.
pub struct Twin<'m> {
    model: &'m Parameters,
    discount: f64,
    time_limit: Option<usize>,
    /// With 0, 1, 2, … steps to go, or without a time limit only for ever: `[steps, states]`
    values: Vec<Vec<f64>>,
}

impl<'m> Twin<'m> {
    pub fn new(model: &'m Parameters, occupancy: &[f64], moments: &Moments) -> Self {
        let states = model.states;
        let overall: Vec<f64> = occupancy.chunks(states).map(|of_action| of_action.iter().sum()).collect();
        let (mut rewards, mut moves) = (vec![0.0; states], vec![0.0; states * states]);
        for (state, moves) in moves.chunks_mut(states).enumerate() {
            // In a state that the policy never meets, the twin acts as it does overall.
            let weight = |action: usize| occupancy[action * states + state] + f64::EPSILON * overall[action];
            let total: f64 = (0..model.actions).map(weight).sum();
            for action in (0..model.actions).filter(|&action| overall[action] > 0.0) {
                rewards[state] += weight(action) / total * reward(model, action, state);
                add_scaled(
                    moves,
                    weight(action) / total,
                    &going_on(model, action, filter::transitions(model, action, state)),
                );
            }
        }

        let (discount, time_limit) = (moments.discount(), moments.time_limit());
        let mut values = vec![vec![0.0; states]];
        for _ in 0..moments.horizon() {
            let later = &values[values.len() - 1];
            let now = rewards
                .iter()
                .zip(moves.chunks(states))
                .map(|(reward, moves)| reward + discount * dot(moves, later))
                .collect();
            if time_limit.is_none() {
                values.clear();
            }
            values.push(now);
        }
        Self { model, discount, time_limit, values }
    }

    /// The value of each state, when an episode has had so many steps.
    pub fn values_at(&self, time: usize) -> &[f64] {
        let steps_left = self.time_limit.map_or(0, |limit| limit.saturating_sub(time));
        &self.values[steps_left.min(self.values.len() - 1)]
    }

    pub fn value(&self, belief: &[f32], time: usize) -> f64 {
        belief.iter().zip(self.values_at(time)).map(|(&chance, value)| f64::from(chance) * value).sum()
    }

    /// The value of taking `action`, and then going on as the twin.
    pub fn action_value(&self, belief: &[f32], action: usize, time: usize) -> f64 {
        let now =
            belief.iter().enumerate().map(|(state, &chance)| f64::from(chance) * reward(self.model, action, state));
        let next = going_on(self.model, action, &filter::moved(self.model, belief, action));
        now.sum::<f64>() + self.discount * dot(&next, self.values_at(time + 1))
    }

    /// What each of `runs` adds to the policy's lead over its twin.
    pub fn advantages(&self, runs: &[Run], rewards: Rewards) -> Vec<f64> {
        let of_run = |run: &Run| {
            let mut sum = 0.0;
            filter::follow(self.model, &run.track(), rewards, |at, belief| {
                let (action, time) = (run.events[at].action.into(), run.first_time + at);
                sum += run.weights[at] * (self.action_value(belief, action, time) - self.value(belief, time));
            });
            sum
        };
        runs.iter().map(of_run).collect()
    }
}

fn reward(model: &Parameters, action: usize, state: usize) -> f64 {
    model.tables.rewards[action * model.width + state].into()
}

/// The chance of each state that `action` leads to, and of the episode's going on there.
fn going_on(model: &Parameters, action: usize, next: &[f32]) -> Vec<f64> {
    let ends = filter::emissions(model, action, model.end as u16);
    next.iter().zip(ends).map(|(&chance, &end)| f64::from(chance) * (1.0 - f64::from(end))).collect()
}
