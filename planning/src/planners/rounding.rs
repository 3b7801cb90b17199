//! How far double precision can have moved a value, so that bounds can be rounded outward.
//!
//! One backup errs by a small share of `|r| + γ E|V|`. So over a whole plan the error is at most that share, times
//! the steps that count, times `E Σ γᵗ |rₜ|`. As `|r| = 2 r⁺ − r`, that last sum is at most `2 V⁺ − V`, where `V⁺` is the
//! most that the positive rewards alone can earn. A penalty that the plan never pays plays no part.

use psr_gym_core::{Distribution, TabularModel, interrupt, total_weight};

/// `V⁺` need only be known to within this factor.
const LOOSEST_FACTOR: f64 = 1000.0;
const MOST_SWEEPS: usize = 100_000;

/// The default is for a model whose values bound nothing, and moves none.
#[derive(Clone, Copy, Default)]
pub struct Rounding {
    /// The error, as a share of `E Σ γᵗ |rₜ|`.
    share: f64,
    /// No less than `V⁺`.
    gains: f64,
}

impl Rounding {
    pub fn new(model: &TabularModel, horizon: Option<usize>) -> Self {
        let terms = 8 + model.hidden_count() + 4 * model.problem().observations.size();
        let per_step = terms as f64 * f64::EPSILON + 2.0 * largest_miss(model);
        Self { share: per_step * total_weight(model.problem().discount, horizon), gains: most_gains(model, horizon) }
    }

    /// A number that is certainly not above the exact result of which `value` is the rounded one.
    pub fn down(self, value: f64) -> f64 {
        value - self.error(value)
    }

    pub fn up(self, value: f64) -> f64 {
        value + self.error(value)
    }

    fn error(self, value: f64) -> f64 {
        self.share * (2.0 * self.gains - value).max(value.abs())
    }
}

fn pairs(model: &TabularModel) -> impl Iterator<Item = (usize, usize)> {
    (0..model.problem().actions.len()).flat_map(|action| (0..model.states().len()).map(move |state| (action, state)))
}

/// The most by which a row of chances misses 1.
fn largest_miss(model: &TabularModel) -> f64 {
    let miss = |row: &Distribution| (row.iter().map(|entry| entry.1).sum::<f64>() - 1.0).abs();
    let of_pair = |(action, state)| miss(model.transitions(action, state)).max(miss(model.observations(action, state)));
    pairs(model).map(of_pair).fold(miss(model.start()), f64::max)
}

/// An upper bound on `V⁺` at the start, by value iteration with the state visible.
fn most_gains(model: &TabularModel, horizon: Option<usize>) -> f64 {
    let discount = model.problem().discount;
    let mut values = vec![0.0; model.states().len()];
    let mut sweeps = 0;
    loop {
        let mut next = vec![0.0f64; values.len()];
        for (action, state) in pairs(model) {
            let outcomes = model.transitions(action, state).iter().zip(model.outcome_rewards(action, state));
            let gain = |rewards: &[f64]| rewards.iter().copied().fold(0.0, f64::max);
            let value = outcomes.map(|(&(to, chance), rewards)| chance * (gain(rewards) + discount * values[to])).sum();
            next[state] = next[state].max(value);
        }
        let largest_rise = next.iter().zip(&values).map(|(new, old)| new - old).fold(0.0, f64::max);
        values = next;
        sweeps += 1;

        let so_far: f64 = model.start().iter().map(|&(state, chance)| chance * values[state]).sum();
        let to_come = largest_rise * discount * total_weight(discount, horizon.map(|steps| steps - sweeps));
        if to_come <= LOOSEST_FACTOR * so_far || sweeps == MOST_SWEEPS || interrupt::is_requested() {
            return so_far + to_come;
        }
    }
}
