//! The built-in agents.

mod em_hmm;
mod memoryless;
mod oracle;
mod random;
mod tpsr;
mod tpsr_em;

use psr_gym_core::{NoOptions, Registry};

/// Adds the built-in agents to a registry.
pub fn register(registry: &mut Registry) {
    registry
        .add_agent("tpsr", "Spectral learning of a TPSR in closed form, then Perseus", tpsr::TpsrAgent::new)
        .add_agent("tpsr-em", "A spectral start, refined by EM and by rounds of exploration", tpsr_em::TpsrEmAgent::new)
        .add_agent("em-hmm", "An HMM by Baum-Welch from random restarts, then Perseus", em_hmm::EmHmmAgent::new)
        .add_agent("memoryless", "Acts on the last observation alone", memoryless::MemorylessAgent::new)
        .add_agent("random", "Takes uniformly random actions", |_: NoOptions| Ok(random::RandomAgent))
        .add_privileged_agent("oracle", "Plans in the true model", oracle::OracleAgent::new);
}
