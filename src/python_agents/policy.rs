//! The policy that an agent in Python has handed back. The bridge's `agent.py` describes the requests.

use super::{NO_TIMEOUT, append_observation, read_action};
use psr_gym_core::{Action, ActionRef, Error, ObservationRef, Policy, Problem, Result, Rng, random_action};
use psr_gym_envs::Child;

pub struct PythonPolicy {
    child: Child,
    problem: Problem,
    /// Whether it takes and gives real actions, rather than the indices of their grid.
    is_real: bool,
    failure: Option<Error>,
}

impl PythonPolicy {
    pub fn new(child: Child, problem: Problem, is_real: bool) -> Self {
        Self { child, problem, is_real, failure: None }
    }

    fn show(&mut self, mut message: Vec<u8>, observation: Option<ObservationRef>) {
        append_observation(observation, &mut message);
        self.child.send_message(&message);
    }

    /// After a failure, which is kept for [`Policy::check`], it is the first action.
    fn ask(&mut self, allowed: &[bool]) -> Action {
        let mut message = request(b'A', 0);
        message.extend(allowed.iter().map(|&is_allowed| u8::from(is_allowed)));
        self.child.send_message(&message);

        let action = self.child.reply(NO_TIMEOUT).and_then(|reply| read_action(&reply, &self.problem));
        action.map_err(|error| self.failure.get_or_insert(error)).unwrap_or_default()
    }
}

fn request(kind: u8, action: usize) -> Vec<u8> {
    [kind].into_iter().chain((action as u32).to_le_bytes()).collect()
}

impl Policy for PythonPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.show(request(b'R', 0), observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.act_among(&[], rng)
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        match self.ask(allowed).index {
            action if allowed.get(action) == Some(&false) => random_action(allowed.len(), Some(allowed), rng),
            action => action,
        }
    }

    fn act_real(&mut self, _: &mut Rng) -> Option<Vec<f32>> {
        self.is_real.then(|| self.ask(&[]).values.unwrap_or_default())
    }

    fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.observe_action(action.into(), observation);
    }

    /// The protocol has no gaps, so the episode starts again.
    fn observe_gap(&mut self, observation: ObservationRef) {
        self.reset(observation.known());
    }

    fn observe_action(&mut self, action: ActionRef, observation: ObservationRef) {
        let mut message = request(b'O', action.index);
        if let Some(space) = self.problem.real_actions.as_ref().filter(|_| self.is_real) {
            message.extend(space.values_of(action).into_iter().flat_map(f32::to_le_bytes));
        }
        self.show(message, Some(observation));
    }
}
