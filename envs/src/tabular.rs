//! Running a tabular model as an environment.

use psr_gym_core::{Environment, Observation, Result, Rng, Simulator, Spec, Step, TabularModel};
use std::sync::Arc;

/// Simulates a [`TabularModel`]. Only its fully observed variables, if any, show at reset. An episode terminates on
/// reaching a state that nothing leaves and nothing is earned in, which changes no value.
#[derive(Clone, Debug)]
pub struct TabularEnv {
    model: Arc<TabularModel>,
    spec: Spec,
    state: usize,
}

impl TabularEnv {
    /// The simulator of `model`.
    pub fn new(model: impl Into<Arc<TabularModel>>) -> Self {
        let model = model.into();
        Self { spec: Spec::new(model.problem().clone()), model, state: 0 }
    }
}

impl Environment for TabularEnv {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.state = self.model.sample_start(rng);
        Ok(self.model.first_observation(self.state).map(Observation::Discrete))
    }

    #[inline]
    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.model.step(&mut self.state, action, rng)
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }

    fn model(&self) -> Option<Arc<TabularModel>> {
        Some(self.model.clone())
    }
}
