//! What the states at the leaves of a search are taken to be worth.

use super::belief::Belief;
use super::budget::{horizon, simulation_steps};
use super::sampled::{self, Table};
use crate::simd::{argmax, dot};
use psr_gym_core::{BlindPolicy, Error, Problem, Result};

/// The shares of random actions that are tried beside the best action to repeat.
const NOISES: [f64; 5] = [0.0, 0.125, 0.25, 0.5, 1.0];

/// Where the values come from, the best source first.
pub enum Leaves {
    /// The simulator's guesses, and its blind values if it has those too.
    Given { has_blind_values: bool },
    /// The simulator, sampled whole.
    Sampled(Table),
    /// Rollouts of the best blind policy that was found.
    Rollouts { policy: BlindPolicy, steps: usize, discount: f64 },
}

/// Of each particle. Where there is only one estimate, it is the `upper`.
pub struct Values {
    pub upper: Vec<f64>,
    /// Those of each blind policy: `[policies, particles]`
    pub lower: Vec<Vec<f64>>,
    /// The simulator's steps that they took.
    pub work: usize,
}

impl Values {
    /// The lower and upper value of a belief with these `weights`.
    pub fn of(&self, weights: &[f64]) -> [f64; 2] {
        let upper = dot(&self.upper, weights);
        [self.lower.iter().map(|lower| dot(lower, weights)).reduce(f64::max).unwrap_or(upper), upper]
    }
}

impl Leaves {
    /// Finds the best source for beliefs that begin as `start`, in about so many `calls` of the simulator at most.
    /// Blind policies are compared on a `few` first states.
    pub fn choose(start: &Belief, few: &Belief, problem: &Problem, calls: usize) -> Result<Self> {
        if few.particles.guesses()?.is_some() {
            return Ok(Self::Given { has_blind_values: few.particles.blind_values()?.is_some() });
        }
        if let Some(table) = sampled::values(start, problem, calls)? {
            return Ok(Self::Sampled(table));
        }

        let discount = problem.discount;
        let best_of = |rivals: Vec<BlindPolicy>| -> Result<BlindPolicy> {
            let earned = |&policy| {
                let (returns, _) = few.particles.roll_out(policy, simulation_steps(discount), discount, &few.seeds)?;
                Ok(returns.iter().sum())
            };
            Ok(rivals[argmax(rivals.iter().map(earned).collect::<Result<Vec<f64>>>()?)])
        };
        let repeated = best_of((0..problem.actions.len()).map(|action| BlindPolicy { action, noise: 0.0 }).collect())?;
        let policy = best_of(NOISES.map(|noise| BlindPolicy { noise, ..repeated }).into())?;
        Ok(Self::Rollouts { policy, steps: horizon(discount).round() as usize, discount })
    }

    /// About how many calls of the simulator it takes to step a particle and value it. Rollouts may end early.
    pub fn calls_per_step(&self) -> f64 {
        if let Self::Rollouts { steps, .. } = self { 1.0 + *steps as f64 / 2.0 } else { 1.0 }
    }

    pub fn in_words(&self, problem: &Problem) -> String {
        match self {
            Self::Given { .. } => "the simulator's guesses".to_owned(),
            Self::Sampled(table) => format!("values of {} sampled states", table.seen.len() - 1),
            Self::Rollouts { policy, .. } => {
                format!(
                    "rollouts of `{}`, with {}% random actions",
                    problem.actions[policy.action],
                    100.0 * policy.noise
                )
            }
        }
    }

    /// Whether a value is known to lie between two.
    pub fn has_bounds(&self) -> bool {
        matches!(self, Self::Given { has_blind_values: true } | Self::Sampled(_))
    }

    pub fn values(&self, Belief { particles, seeds, .. }: &Belief) -> Result<Values> {
        let lacking = |what: &str| {
            Error::Environment(format!("the simulator has a {what} for only some states; give one for all, or none"))
        };
        match self {
            Self::Given { has_blind_values } => {
                let upper = particles.guesses()?.ok_or_else(|| lacking("guess"))?;
                let lower = has_blind_values.then(|| particles.blind_values()?.ok_or_else(|| lacking("blind value")));
                Ok(Values { upper, lower: lower.into_iter().collect::<Result<_>>()?, work: 0 })
            }
            Self::Sampled(table) => {
                let keys = particles.keys().ok_or_else(|| lacking("key"))?;
                let places: Vec<usize> = keys.into_iter().map(|key| table.place(key)).collect();
                let at_places = |values: &Vec<f64>| places.iter().map(|&place| values[place]).collect();
                Ok(Values {
                    upper: at_places(&table.seen),
                    lower: table.blind.iter().map(at_places).collect(),
                    work: 0,
                })
            }
            &Self::Rollouts { policy, steps, discount } => {
                let (upper, work) = particles.roll_out(policy, steps, discount, seeds)?;
                Ok(Values { upper, lower: Vec::new(), work })
            }
        }
    }
}
