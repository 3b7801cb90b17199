//! Where a policy stands in its episode, apart from what it has learned, so that a service can stop and go on.

use super::loops::LoopBreaker;
use super::{Learned, ModelPolicy};
use crate::model::Belief;
use crate::network::History;
use psr_gym_core::{Error, Result};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Progress {
    own: Memory,
    /// That of the log's policy, if it keeps near one.
    log: Option<History>,
    /// Of a finite horizon.
    #[serde(default)]
    step: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Memory {
    Plan(Vec<Belief>, LoopBreaker),
    Values(History, LoopBreaker),
    /// The states of the actor and of the critic.
    Recurrent(Vec<f32>, Vec<f32>),
}

impl ModelPolicy {
    #[doc(hidden)]
    pub fn progress(&self) -> Progress {
        let own = match &self.learned {
            Learned::Plan(policy) => Memory::Plan(policy.states.clone(), policy.loops.clone()),
            Learned::Values(policy) => Memory::Values(policy.history.clone(), policy.loops.clone()),
            Learned::Recurrent(policy) => Memory::Recurrent(policy.actor_state.clone(), policy.critic_state.clone()),
        };
        Progress {
            own,
            log: self.cautious.as_ref().map(|(log_policy, _)| log_policy.history.clone()),
            step: self.step(),
        }
    }

    /// Goes on from the `progress` of a policy with the same model file.
    #[doc(hidden)]
    pub fn resume(&mut self, progress: Progress) -> Result<()> {
        match (&mut self.learned, progress.own) {
            (Learned::Plan(policy), Memory::Plan(states, loops)) => (policy.states, policy.loops) = (states, loops),
            (Learned::Values(policy), Memory::Values(history, loops)) => {
                (policy.history, policy.loops) = (history, loops)
            }
            (Learned::Recurrent(policy), Memory::Recurrent(actor, critic)) => {
                (policy.actor_state, policy.critic_state) = (actor, critic);
            }
            _ => return Err(Error::Input("the episode is that of another policy; save it again".to_owned())),
        }
        if let Some(((log_policy, _), history)) = self.cautious.as_mut().zip(progress.log) {
            log_policy.history = history;
        }
        if progress.step > 0 { self.set_step(progress.step) } else { Ok(()) }
    }
}
