//! The built-in agents.

mod auto;
mod em_hmm;
pub mod memoryless;
mod oracle;
mod ppo_gru;
mod psr_q;
mod random;
mod search;
pub mod tpsr;
pub mod tpsr_em;

use psr_gym_core::{NoOptions, Registry};

/// Adds the built-in agents to a registry.
pub fn register(registry: &mut Registry) {
    registry
        .add_agent("auto", "Races a model, values and simple policies on one budget", |options| {
            Ok(auto::AutoAgent(options))
        })
        .add_agent("tpsr", "Spectral learning of a TPSR in closed form, then Perseus", tpsr::TpsrAgent::new)
        .add_agent("tpsr-em", "A spectral start, refined by EM and by rounds of exploration", tpsr_em::TpsrEmAgent::new)
        .add_agent("psr-q", "Action values on a spectral predictive state, with no table", |options| {
            Ok(psr_q::PsrQAgent(options))
        })
        .add_agent("ppo-gru", "Recurrent PPO, the deep baseline", |options| Ok(ppo_gru::PpoGruAgent(options)))
        .add_agent("em-hmm", "An HMM by Baum-Welch from random restarts, then Perseus", em_hmm::EmHmmAgent::new)
        .add_agent("memoryless", "Acts on the last observation alone", memoryless::MemorylessAgent::new)
        .add_agent("random", "Takes uniformly random actions", |_: NoOptions| Ok(random::RandomAgent))
        .add_privileged_agent("oracle", "Plans in the true model", oracle::OracleAgent::new)
        .add_searching_agent("search", "Plans while it acts, in the true simulator", search::SearchAgent::new);
}
