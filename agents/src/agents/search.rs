//! What is within reach where no table fits: online planning in the true simulator.

use psr_gym_core::{Agent, AnySimulator, Policy, Result, Training};
use psr_gym_planning::{SearchOptions, SearchPolicy};
use std::time::Instant;

pub struct SearchAgent {
    options: SearchOptions,
    simulator: AnySimulator,
}

impl SearchAgent {
    pub fn new(options: SearchOptions, simulator: AnySimulator) -> Result<Self> {
        Ok(Self { options, simulator })
    }
}

impl Agent for SearchAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let clock = Instant::now();
        let policy = SearchPolicy::new(self.simulator.clone(), &self.options, training.seed())?;
        training.recorder().planned(clock.elapsed().as_secs_f64());
        training.recorder().choice("leaves", &policy.leaves());
        Ok(Box::new(policy))
    }
}
