//! The ceiling of every comparison on a tabular problem.

use psr_gym_core::{Agent, Policy, Result, TabularModel, Training, options};
use psr_gym_planning::planners::{PlanOptions, Planner, plan};
use psr_gym_planning::policy::ModelPolicy;
use std::sync::Arc;
use std::time::Instant;

options! {
    /// The options of `oracle`.
    pub struct OracleOptions {
        /// The planner: "perseus", "pbvi", "exact", "qmdp" or "gap".
        planner: Planner = Planner::Perseus,
        /// The most planning to do, in billions of multiplications, each a few tenths of a second.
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
        let (clock, mut options) = (Instant::now(), PlanOptions::new(training.problem().discount));
        (options.planner, options.effort) = (self.options.planner, self.options.planning_effort);
        let found = plan(&*self.model, &options, training.recorder())?;
        training.recorder().planned(clock.elapsed().as_secs_f64());
        training.recorder().choice("planned_value", &format!("{:.6}", found.value()));
        Ok(Box::new(ModelPolicy::from_plan(&self.model, found)?))
    }
}
