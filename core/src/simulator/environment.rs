//! Running a simulator as an environment.

use super::{AnySimulator, Simulator};
use crate::{Environment, Error, Observation, Result, Rng, Spec, Step};
use std::sync::Arc;

/// The environment of a [`Simulator`]. Learning agents see it as any other, and `search` plans in its simulator.
pub struct SimulatedEnv<S: Simulator> {
    simulator: Arc<S>,
    spec: Spec,
    /// There is none before the first reset.
    state: Option<S::State>,
    allowed: Option<Vec<bool>>,
}

impl<S: Simulator> SimulatedEnv<S> {
    /// The environment of `simulator`, with the limits of [`Spec::new`].
    pub fn new(simulator: S) -> Self {
        Self::shared(Arc::new(simulator))
    }

    /// The same for a simulator that others hold too.
    #[doc(hidden)]
    pub fn shared(simulator: Arc<S>) -> Self {
        Self { spec: Spec::new(simulator.problem().clone()), simulator, state: None, allowed: None }
    }
}

impl<S: Simulator> Environment for SimulatedEnv<S> {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        let state = self.state.insert(self.simulator.start(rng)?);
        self.allowed = self.simulator.allowed_actions(state)?;
        self.simulator.first_observation(state)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        let unstarted = || Error::Input("no episode has begun; call `reset` first".to_owned());
        let state = self.state.as_mut().ok_or_else(unstarted)?;
        let step = self.simulator.step(state, action, rng)?;
        self.allowed = if step.terminated { None } else { self.simulator.allowed_actions(state)? };
        Ok(step)
    }

    fn allowed_actions(&self) -> Option<&[bool]> {
        self.allowed.as_deref()
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        let simulator = self.simulator.clone();
        Ok(Some(Box::new(Self { simulator, spec: self.spec.clone(), state: None, allowed: None })))
    }

    fn simulator(&self) -> Option<AnySimulator> {
        Some(self.simulator.clone().into())
    }
}
