//! A simulator with few states, sampled into a Markov decision process, whose values then guide the search.

use super::belief::Belief;
use super::budget::simulation_steps;
use psr_gym_core::{Particles, Problem, Result, Seed};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Each action is tried in each state between these numbers of times, as the work allows.
const TRIES: [usize; 2] = [2, 64];
/// The most steps that are stored.
const MOST_STEPS: usize = 4_000_000;
/// Value iteration goes on for so many times the steps of a simulation.
const SWEEPS_PER_STEP: usize = 2;
/// But it updates no more than this many actions' values in all, which takes seconds.
const MOST_BACKUPS: usize = 300_000_000;

/// The values of the states that were found, and last their means, which stand for any state that was missed.
pub struct Table {
    numbers: FxHashMap<u64, usize>,
    /// If the state were seen.
    pub seen: Vec<f64>,
    /// Of repeating an action, for each that is the best to repeat somewhere: `[actions, states + 1]`
    pub blind: Vec<Vec<f64>>,
}

impl Table {
    /// The place of a state's values.
    #[inline]
    pub fn place(&self, key: u64) -> usize {
        self.numbers.get(&key).copied().unwrap_or(self.numbers.len())
    }
}

/// What an action did in a state.
#[derive(Clone, Default)]
struct Tries {
    count: usize,
    rewards: f64,
    /// The next states, each with its count.
    arrivals: Vec<(usize, usize)>,
}

/// The states are numbered as they are found.
struct Process {
    actions: usize,
    numbers: FxHashMap<u64, usize>,
    /// The states in batches, each with the number of its first and its size.
    batches: Vec<(Arc<dyn Particles>, usize, usize)>,
    /// `[states, actions]`
    tries: Vec<Tries>,
}

/// The values of every state that `start` can lead to, unless they have no keys or are too many for so many `steps`.
pub fn values(start: &Belief, problem: &Problem, steps: usize) -> Result<Option<Table>> {
    let (actions, discount) = (problem.actions.len(), problem.discount);
    let Some(keys) = start.particles.keys() else { return Ok(None) };
    let mut process = Process { actions, numbers: FxHashMap::default(), batches: Vec::new(), tries: Vec::new() };
    process.number(&*start.particles, &keys);

    let affordable_tries = |process: &Process| steps.min(MOST_STEPS) / (process.numbers.len() * actions);
    for round in 0..TRIES[1] {
        if round >= TRIES[0].max(affordable_tries(&process)) {
            break;
        }
        let mut batch = 0;
        while batch < process.batches.len() {
            if affordable_tries(&process) < TRIES[0] {
                return Ok(None);
            }
            process.try_batch(batch, start.seeds[0].index(round as u64))?;
            batch += 1;
        }
    }

    let values_of = |repeated| {
        let mut values = process.iterate(repeated, discount, SWEEPS_PER_STEP * simulation_steps(discount));
        values.push(values.iter().sum::<f64>() / values.len() as f64);
        values
    };
    let is_below = |own: &[f64], other: &[f64]| own.iter().zip(other).all(|(own, other)| own <= other);
    let mut blind: Vec<Vec<f64>> = Vec::new();
    for values in (0..actions).map(Some).map(values_of) {
        if !blind.iter().any(|kept| is_below(&values, kept)) {
            blind.retain(|kept| !is_below(kept, &values));
            blind.push(values);
        }
    }
    Ok(Some(Table { seen: values_of(None), blind, numbers: process.numbers }))
}

impl Process {
    /// The number of each of `particles`. Those that are new make a batch.
    fn number(&mut self, particles: &dyn Particles, keys: &[u64]) -> Vec<usize> {
        let first = self.numbers.len();
        let mut new = Vec::new();
        let mut numbers = Vec::with_capacity(keys.len());
        for (place, &key) in keys.iter().enumerate() {
            numbers.push(*self.numbers.entry(key).or_insert_with(|| {
                new.push(place);
                first + new.len() - 1
            }));
        }
        if !new.is_empty() {
            self.batches.push((particles.select(&new), first, new.len()));
        }
        numbers
    }

    /// Tries each allowed action once in each state of a batch.
    fn try_batch(&mut self, batch: usize, seed: Seed) -> Result<()> {
        let (particles, first, size) = self.batches[batch].clone();
        self.tries.resize(self.numbers.len() * self.actions, Tries::default());
        let masks = particles.masks()?;
        for action in 0..self.actions {
            let is_able =
                |&place: &usize| masks.as_ref().and_then(|masks| masks[place].as_ref()).is_none_or(|own| own[action]);
            let places: Vec<usize> = (0..size).filter(is_able).collect();
            let cells: Vec<usize> = places.iter().map(|place| (first + place) * self.actions + action).collect();
            let seeds: Vec<Seed> = cells.iter().map(|&cell| seed.index(cell as u64)).collect();
            let stepped = particles.select(&places).step(action, &seeds)?;

            for (&cell, reward) in cells.iter().zip(&stepped.rewards) {
                self.tries[cell].count += 1;
                self.tries[cell].rewards += reward;
            }
            let numbers = self.number(&*stepped.particles, &stepped.particles.keys().unwrap_or_default());
            for (&origin, next) in stepped.origins.iter().zip(numbers) {
                let arrivals = &mut self.tries[cells[origin]].arrivals;
                match arrivals.iter_mut().find(|arrival| arrival.0 == next) {
                    Some(arrival) => arrival.1 += 1,
                    None => arrivals.push((next, 1)),
                }
            }
        }
        Ok(())
    }

    /// Value iteration: of the best actions, or of one that is `repeated`, and of the worst where that is not allowed.
    fn iterate(&self, repeated: Option<usize>, discount: f64, sweeps: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.numbers.len()];
        for _ in 0..sweeps.min(MOST_BACKUPS / self.tries.len()) {
            let backup = |tries: &Tries| {
                let later: f64 = tries.arrivals.iter().map(|&(next, count)| count as f64 * values[next]).sum();
                (tries.count > 0).then(|| (tries.rewards + discount * later) / tries.count as f64)
            };
            let value = |of_actions: &[Tries]| match repeated {
                Some(action) => {
                    backup(&of_actions[action]).or_else(|| of_actions.iter().filter_map(backup).reduce(f64::min))
                }
                None => of_actions.iter().filter_map(backup).reduce(f64::max),
            };
            values = self.tries.chunks(self.actions).map(|of_actions| value(of_actions).unwrap_or(0.0)).collect();
        }
        values
    }
}
