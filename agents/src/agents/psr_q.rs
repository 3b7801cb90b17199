//! Action values on a predictive state that is found in closed form.

use crate::value::{StateOptions, ValueOptions, Values};
use crate::{diagnosis, playoff, tensor};
use psr_gym_core::{Agent, Policy, Result, Training, options};
use psr_gym_planning::ModelPolicy;

/// The shares of the budget for random actions at the start, and for the playoff at the end.
const RANDOM_SHARE: f64 = 0.1;
const PLAYOFF_SHARE: f64 = 0.04;
/// The standard errors by which another finalist must beat the one that led in training.
const UPSET: f64 = 1.0;

options! {
    /// The options of `psr-q`.
    pub struct PsrQOptions {}
    with {
        /// Learn the state
        state: StateOptions,
        /// Learn values
        values: ValueOptions,
    }
    usual [lags, planning_discount, replays]
}

pub struct PsrQAgent(pub PsrQOptions);

impl Agent for PsrQAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let learn = || if training.can_explore() { self.online(training) } else { self.on_log(training) };
        Ok(Box::new(tensor::guarded(learn)?))
    }
}

impl PsrQAgent {
    fn online(&self, training: &mut Training) -> Result<ModelPolicy> {
        diagnosis::require_room(training)?;
        let budget = training.remaining();
        let data = training.first_steps(diagnosis::opening_steps(RANDOM_SHARE, budget))?;
        diagnosis::require_steps(&data)?;
        let mut values = Values::new(data, &self.0.state, &self.0.values, training)?;

        let playoff_steps = ((PLAYOFF_SHARE * budget as f64) as usize).min(training.remaining());
        values.learn_online(training.remaining() - playoff_steps, training)?;
        diagnosis::check_data(&values.data().collect::<Vec<_>>(), training.recorder());

        let mut finalists = values.finalists()?;
        playoff::play(&mut finalists, playoff_steps, training)?;
        Ok(playoff::winner(finalists, UPSET, "policy", training.recorder()).policy)
    }

    fn on_log(&self, training: &mut Training) -> Result<ModelPolicy> {
        let data = diagnosis::checked_data(training)?;
        let mut values = Values::new(data, &self.0.state, &self.0.values, training)?;
        values.learn_from_log(training.recorder())?;
        let only = values.finalists()?.remove(0);
        only.log.replay(training.recorder());
        Ok(only.policy)
    }
}
