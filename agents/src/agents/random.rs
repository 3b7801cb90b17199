//! The floor of every comparison.

use psr_gym_core::{Agent, Policy, Result, Training, random_policy};

pub struct RandomAgent;

impl Agent for RandomAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        Ok(random_policy(training.problem()))
    }
}
