//! The policy that an agent in Python has handed back. The bridge's `agent.py` describes the requests.

use super::{NO_TIMEOUT, append_observation};
use psr_gym_core::{Error, ObservationRef, Policy, Result, Rng, random_action};
use psr_gym_envs::Child;

pub struct PythonPolicy {
    child: Child,
    failure: Option<Error>,
}

impl PythonPolicy {
    pub fn new(child: Child) -> Self {
        Self { child, failure: None }
    }

    fn show(&mut self, kind: u8, action: usize, observation: Option<ObservationRef>) {
        let mut message = request(kind, action);
        append_observation(observation, &mut message);
        self.child.send_message(&message);
    }

    fn ask(&mut self, allowed: &[bool]) -> Result<usize> {
        let mut message = request(b'A', 0);
        message.extend(allowed.iter().map(|&is_allowed| u8::from(is_allowed)));
        self.child.send_message(&message);

        let action = self.child.reply(NO_TIMEOUT)?.try_into();
        let refusal = |_| Error::Learning("the policy used `env` after training; it may only act and observe".into());
        action.map(|action| u32::from_le_bytes(action) as usize).map_err(refusal)
    }
}

fn request(kind: u8, action: usize) -> Vec<u8> {
    [kind].into_iter().chain((action as u32).to_le_bytes()).collect()
}

impl Policy for PythonPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.show(b'R', 0, observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.act_among(&[], rng)
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        match self.ask(allowed) {
            Ok(action) if allowed.get(action) == Some(&false) => random_action(allowed.len(), Some(allowed), rng),
            Ok(action) => action,
            Err(error) => {
                self.failure = Some(error);
                0
            }
        }
    }

    fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.show(b'O', action, Some(observation));
    }
}
