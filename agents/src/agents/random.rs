//! The floor of every comparison.

use psr_gym_core::{Agent, Policy, RandomPolicy, Result, Training};

pub struct RandomAgent;

impl Agent for RandomAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        Ok(Box::new(RandomPolicy::new(training.problem().actions.len())))
    }
}
