//! Agents that are written in Python, with ids of the form `py:module:Class`. Each job runs in a Python process of its own.

mod class;
mod policy;
mod training;

pub use class::{Launch, PythonClass, Signature};

use policy::PythonPolicy;
use psr_gym_core::{Action, Agent, Error, ObservationRef, Policy, Problem, Result, Table, Training};
use psr_gym_envs::Child;
use std::time::Duration;

pub const PREFIX: &str = "py:";
/// An agent may think for as long as it likes.
const NO_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

struct PythonAgent {
    class: PythonClass,
    options: Table,
}

impl Agent for PythonAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let mut child = self.class.start(false)?;
        let is_real = training::serve(&mut child, &self.options, training)?;
        Ok(Box::new(PythonPolicy::new(child, training.problem().clone(), is_real)))
    }
}

/// The policy of the Python program that started this one. It is told the `problem`.
pub fn callers_policy(problem: &Problem) -> Result<impl Policy + use<>> {
    let caller = Child::caller(serde_json::json!(problem))?;
    Ok(PythonPolicy::new(caller, problem.clone(), problem.real_actions.is_some()))
}

/// Appends an observation as Python reads it. No observation adds nothing.
fn append_observation(observation: Option<ObservationRef>, message: &mut Vec<u8>) {
    match observation {
        Some(ObservationRef::Discrete(symbol)) => message.extend((symbol as u32).to_le_bytes()),
        Some(ObservationRef::Real(values)) => message.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        Some(ObservationRef::Bytes(values)) => message.extend(values),
        _ => {}
    }
}

/// An action as Python writes it: an index, which gives way to real values if any follow.
fn read_action(bytes: &[u8], problem: &Problem) -> Result<Action> {
    match (bytes.as_chunks(), &problem.real_actions) {
        (([index], []), _) => Ok((u32::from_le_bytes(*index) as usize).into()),
        (([_, values @ ..], []), Some(space)) => {
            Ok(space.action(values.iter().copied().map(f32::from_le_bytes).collect()))
        }
        _ => Err(Error::Learning("the policy used `env` after training; it may only act and observe".to_owned())),
    }
}
