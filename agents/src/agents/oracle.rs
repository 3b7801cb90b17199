//! The ceiling of every comparison on a tabular problem.

use crate::planning::{PlanOptions, Planner, plan};
use crate::policy::ModelPolicy;
use psr_gym_core::{Agent, Policy, Result, TabularModel, Training, options};
use std::sync::Arc;
use std::time::Instant;

options! {
    /// The options of `oracle`.
    pub struct OracleOptions {
        /// The planner: "perseus", "pbvi", "exact" or "qmdp".
        planner: Planner = Planner::Perseus,
        /// The most planning to do, in units of about 0.1 s.
        planning_effort: f64 = 100.0 => (0.01, 1e6),
    }
}

pub struct OracleAgent {
    options: OracleOptions,
    model: Arc<TabularModel>,
}

impl OracleAgent {
    pub fn new(options: OracleOptions, model: Arc<TabularModel>) -> Result<Self> {
        Ok(Self { options, model })
    }
}

impl Agent for OracleAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let (clock, problem) = (Instant::now(), training.problem().clone());
        let OracleOptions { planner, planning_effort: effort } = self.options;
        let found = plan(
            &*self.model,
            &PlanOptions { planner, effort, ..PlanOptions::new(problem.discount) },
            training.recorder(),
        )?;
        training.recorder().planned(clock.elapsed().as_secs_f64());
        training.recorder().choice("planned_value", &format!("{:.6}", found.value()));
        Ok(Box::new(ModelPolicy::from_plan(&self.model, found)?))
    }
}
