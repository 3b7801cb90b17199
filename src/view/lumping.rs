//! An HMM's states as a page shows them. EM often spends several on one situation, among which the chain flits at random.
//!
//! Those are lumped into one (Kemeny and Snell 1960), if they are worth about the same and have about the same future.

use super::symbols::Symbols;
use super::terms;
use super::trace::Trace;
use crate::pages::to_precision;
use psr_gym_core::{Result, TabularModel};
use psr_gym_planning::model::{Belief, Hmm};
use psr_gym_planning::simd::add_scaled;
use std::borrow::Cow;

/// The visits that every action is given in every state, so that one which the episodes lack can still be described.
const PRIOR_VISITS: f64 = 1e-9;
/// Two states are alike if their values differ by at most this share of the range of values,
/// and their distributions of states after so many steps by at most this total variation.
const VALUE_TOLERANCE: f64 = 0.1;
const FUTURE_STEPS: usize = 3;
const FUTURE_TOLERANCE: f64 = 0.15;
/// A model with more states is shown as it is.
const MOST_LUMPED: usize = 64;

/// How often each action was taken in each state, in expectation: `[actions, states]`
pub type Visits = Vec<Vec<f64>>;

pub struct Lumped<'a> {
    pub model: Cow<'a, TabularModel>,
    pub visits: Visits,
    /// For each of the HMM's own states, the one that it is part of here.
    pub lump_of: Vec<usize>,
    largest_reward: f64,
    symbols: &'a Symbols<'a>,
}

impl<'a> Lumped<'a> {
    /// States that have names of their own are `kept_apart`.
    pub fn new(hmm: &'a Hmm, kept_apart: bool, trace: &Trace, symbols: &'a Symbols) -> Result<Self> {
        let count = hmm.model.states().len();
        let mut visits = vec![vec![PRIOR_VISITS; count]; hmm.model.problem().actions.len()];
        for decision in &trace.decisions {
            decision.belief.iter().for_each(|&(state, chance)| visits[decision.taken][state] += chance);
        }
        let rewards = (0..visits.len()).flat_map(|action| hmm.model.expected_rewards(action));
        let largest_reward = rewards.fold(0.0, |largest, reward| reward.abs().max(largest));
        let apart =
            Self { model: Cow::Borrowed(&hmm.model), visits, lump_of: (0..count).collect(), largest_reward, symbols };
        if kept_apart || count > MOST_LUMPED {
            return Ok(apart);
        }
        let lumps = apart.lumps();
        if lumps.len() < count { apart.joined(&lumps) } else { Ok(apart) }
    }

    pub fn name(&self, state: usize) -> String {
        terms::state(&self.model, state)
    }

    /// A reward, with three digits of the largest.
    pub fn reward_in_words(&self, reward: f64) -> String {
        to_precision(reward, self.largest_reward / 10.0)
    }

    /// The expected steps in a state.
    pub fn time_in(&self, state: usize) -> f64 {
        self.visits.iter().map(|of_action| of_action[state]).sum()
    }

    /// What the plan expects if it is sure of a state, or of the first in a lump.
    pub fn value(&self, state: usize) -> f64 {
        let own = self.lump_of.iter().position(|&lump| lump == state).unwrap_or_default();
        self.symbols.member.vectors.best_at(&Belief::sparse([(own, 1.0)]), 0).1
    }

    /// Each state joins the first lump to all of whose states it is alike.
    fn lumps(&self) -> Vec<Vec<usize>> {
        let states = 0..self.lump_of.len();
        let values: Vec<f64> = states.clone().map(|state| self.value(state)).collect();
        let futures: Vec<Vec<f64>> = states.clone().map(|state| self.future(state)).collect();
        let is_met = |&state: &usize| self.time_in(state) >= 1.0 && !self.model.is_terminal(state);
        let met_values = || states.clone().filter(is_met).map(|state| values[state]);
        let range = met_values().fold(f64::MIN, f64::max) - met_values().fold(f64::MAX, f64::min);
        let are_alike = |first: usize, second: usize| {
            let variation = futures[first].iter().zip(&futures[second]).map(|(a, b)| (a - b).abs()).sum::<f64>() / 2.0;
            let is_as_good = (values[first] - values[second]).abs() < VALUE_TOLERANCE * range;
            is_met(&first) && is_met(&second) && is_as_good && variation <= FUTURE_TOLERANCE
        };

        let mut lumps: Vec<Vec<usize>> = Vec::new();
        for state in states.clone() {
            match lumps.iter_mut().find(|lump| lump.iter().all(|&other| are_alike(state, other))) {
                Some(lump) => lump.push(state),
                None => lumps.push(vec![state]),
            }
        }
        lumps
    }

    /// The chances of the states a few steps after `start`, under the actions that were taken in each.
    fn future(&self, start: usize) -> Vec<f64> {
        let count = self.lump_of.len();
        let mut chances = Belief::sparse([(start, 1.0)]).to_dense(count);
        for _ in 0..FUTURE_STEPS {
            let before = std::mem::replace(&mut chances, vec![0.0; count]);
            for (state, mass) in before.into_iter().enumerate().filter(|&(_, mass)| mass > 0.0) {
                let for_each_visit = mass / self.time_in(state);
                for (action, visits) in self.visits.iter().enumerate() {
                    let moves = self.model.transitions(action, state).iter();
                    moves.for_each(|&(next, chance)| chances[next] += for_each_visit * visits[state] * chance);
                }
            }
        }
        chances
    }

    /// Each lump's tables are the means of its states', weighted by how often each was left or reached by that action.
    fn joined(&self, lumps: &[Vec<usize>]) -> Result<Self> {
        let model = &*self.model;
        let mut lump_of = vec![0; self.lump_of.len()];
        for (lump, states) in lumps.iter().enumerate() {
            states.iter().for_each(|&state| lump_of[state] = lump);
        }
        let mean = |weights: &[f64], lump: usize, row: &dyn Fn(usize) -> Vec<f64>| {
            let weight = |state: usize| weights[state] + PRIOR_VISITS;
            let total: f64 = lumps[lump].iter().map(|&state| weight(state)).sum();
            let mut sum = vec![0.0; row(lumps[lump][0]).len()];
            lumps[lump].iter().for_each(|&state| add_scaled(&mut sum, weight(state) / total, &row(state)));
            sum
        };
        let by_lump = |chances: &[(usize, f64)]| {
            let mut sums = vec![0.0; lumps.len()];
            chances.iter().for_each(|&(state, chance)| sums[lump_of[state]] += chance);
            sums
        };
        let sparse = |row: Vec<f64>| row.into_iter().enumerate().filter(|&(_, chance)| chance > 0.0).collect();

        let (arrivals, symbols) = (self.arrivals(), model.problem().observations.size());
        let seen = |action, next| Belief::sparse(model.observations(action, next).iter().copied()).to_dense(symbols);
        let names = lumps.iter().map(|states| Vec::from_iter(states.iter().map(|&state| self.name(state))).join(", "));
        let joined =
            TabularModel::builder(names, model.problem().clone()).start(sparse(by_lump(model.start()))).build(
                |action, lump| {
                    sparse(mean(&self.visits[action], lump, &|state| by_lump(model.transitions(action, state))))
                },
                |action, lump| sparse(mean(&arrivals[action], lump, &|next| seen(action, next))),
                |action, lump, _| {
                    mean(&self.visits[action], lump, &|state| vec![model.expected_rewards(action)[state]])[0]
                },
            )?;
        let visits = self.visits.iter().map(|own| by_lump(&Vec::from_iter(own.iter().copied().enumerate()))).collect();
        Ok(Self { model: Cow::Owned(joined), visits, lump_of, ..*self })
    }

    /// How often each action led to each state.
    pub fn arrivals(&self) -> Visits {
        let after = |(action, own): (usize, &Vec<f64>)| {
            let mut arrivals = vec![0.0; own.len()];
            for (state, times) in own.iter().enumerate() {
                self.model
                    .transitions(action, state)
                    .iter()
                    .for_each(|&(next, chance)| arrivals[next] += times * chance);
            }
            arrivals
        };
        self.visits.iter().enumerate().map(after).collect()
    }
}
