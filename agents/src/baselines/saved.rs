//! The policy that training starts from. It is never changed, and its trials are experience for the learners.

use crate::experience::Experience;
use crate::race::{Candidate, Effort, Learner, Turn};
use psr_gym_core::{Error, Log, Recorder, Result, Training};
use psr_gym_planning::ModelPolicy;

const NAME: &str = "saved policy";

/// It holds the policy until that has entered the race.
pub struct Saved(Option<ModelPolicy>);

impl Saved {
    /// The policy that `training` was given, if any.
    pub fn given_to(training: &mut Training) -> Result<Option<Box<dyn Learner>>> {
        let Some(bytes) = training.given_policy() else { return Ok(None) };
        let (policy, warnings) = ModelPolicy::from_bytes(bytes)?.adapted_to(training.problem())?;
        if !training.can_explore() {
            return Err(Error::Input("a saved policy can be tried only in an environment; leave it out".to_owned()));
        }
        warnings.iter().for_each(|warning| training.recorder().warning(warning));
        Ok(Some(Box::new(Self(Some(policy)))))
    }
}

impl Learner for Saved {
    fn name(&self) -> &'static str {
        NAME
    }

    fn is_baseline(&self) -> bool {
        true
    }

    fn learn(&mut self, _: &Experience, _: &mut dyn Recorder) -> Result<()> {
        Ok(())
    }

    fn explore(&mut self, _: &mut Turn) -> Result<()> {
        Ok(())
    }

    fn candidates(&mut self, _: Effort, _: &Experience, _: &mut dyn Recorder) -> Result<Vec<Candidate>> {
        Ok(self.0.take().map(|policy| Candidate::new(NAME, policy, Log::default())).into_iter().collect())
    }
}
