//! Action values on a predictive state that is found in closed form.

use crate::baselines::Saved;
use crate::experience::Experience;
use crate::race::{self, Learner, Schedule};
use crate::value::{StateOptions, ValueLearner, ValueOptions};
use crate::{diagnosis, tensor};
use psr_gym_core::{Agent, Policy, Result, Training, options};
use psr_gym_planning::ModelPolicy;

/// The shares of the budget for random actions at the start, for all the trials between rounds, and for those at the end.
const RANDOM_SHARE: f64 = 0.1;
const TRIAL_SHARE: f64 = 0.04;
const FINAL_SHARE: f64 = 0.04;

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

    fn can_resume(&self) -> bool {
        true
    }
}

impl PsrQAgent {
    fn online(&self, training: &mut Training) -> Result<ModelPolicy> {
        let (budget, saved) = (training.remaining(), Saved::given_to(training)?);
        let schedule = Schedule::of_shares(budget, TRIAL_SHARE, FINAL_SHARE);
        let experience = Experience::open(diagnosis::opening_steps(RANDOM_SHARE, budget), training)?;
        let values = self.learner(&experience, schedule.planned_steps(&experience, training), training)?;
        race::run(saved.into_iter().chain([Box::new(values) as _]).collect(), schedule, experience, training)
    }

    fn on_log(&self, training: &mut Training) -> Result<ModelPolicy> {
        let log = Experience::of_log(diagnosis::checked_data(training)?);
        let mut values = self.learner(&log, log.steps(), training)?;
        let mut only = values.favourite(&log, training.recorder())?;
        if !training.is_draft() {
            values.complete(&mut only.policy, &log)?;
        }
        only.log.replay(training.recorder());
        Ok(only.policy)
    }

    fn learner(&self, experience: &Experience, planned_steps: usize, training: &Training) -> Result<ValueLearner> {
        ValueLearner::new((&self.0.state, &self.0.values), experience, planned_steps, training.seed())
    }
}
