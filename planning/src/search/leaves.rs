//! What the states at the leaves of a search are taken to be worth.

use super::belief::Belief;
use super::budget::horizon;
use super::sampled::{self, Table};
use crate::simd::dot;
use psr_gym_core::{Error, Problem, Result};

/// A rollout lasts this share of the horizon. Its later steps add more noise than knowledge, and cost as much.
const ROLLOUT_SHARE: f64 = 0.5;

/// Where the values come from, the best source first.
pub enum Leaves {
    /// The simulator's guesses, and its blind values if it has those too.
    Given { has_blind_values: bool },
    /// The simulator, sampled whole.
    Sampled(Table),
    /// Rollouts of random actions.
    Rollouts { steps: usize, discount: f64 },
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
    /// It is asked for guesses at a `few` first states.
    pub fn choose(start: &Belief, few: &Belief, problem: &Problem, calls: usize) -> Result<Self> {
        if few.particles.guesses()?.is_some() {
            return Ok(Self::Given { has_blind_values: few.particles.blind_values()?.is_some() });
        }
        if let Some(table) = sampled::values(start, problem, calls)? {
            return Ok(Self::Sampled(table));
        }

        let steps = (ROLLOUT_SHARE * horizon(problem.discount)).ceil() as usize;
        Ok(Self::Rollouts { steps, discount: problem.discount })
    }

    /// The most calls of the simulator that it takes to step a particle and value it.
    pub fn calls_per_step(&self) -> usize {
        if let Self::Rollouts { steps, .. } = self { 1 + steps } else { 1 }
    }

    pub fn in_words(&self) -> String {
        match self {
            Self::Given { .. } => "the simulator's guesses".to_owned(),
            Self::Sampled(table) => format!("values of {} sampled states", table.seen.len() - 1),
            Self::Rollouts { steps, .. } => format!("rollouts of {steps} random actions"),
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
            &Self::Rollouts { steps, discount } => {
                let (upper, work) = particles.roll_out(steps, discount, seeds)?;
                Ok(Values { upper, lower: Vec::new(), work })
            }
        }
    }
}
